"""The ways in which a stage can fail, and its warnings."""

import difflib
import re
import sys
from collections.abc import Iterable

OPPOSITES = (({"source", "sources", "src", "wl"}, {"lens", "lenses"}), ({"min"}, {"max"}))


class InputError(ValueError):
    """Something that the user gave is wrong. The message names where it is, and the remedy."""


class OptionError(InputError):
    """An option is wrong. The message starts with its name; the reader of the ini adds the section."""


class ImpossiblePoint(ValueError):
    """The model does not exist at these parameter values. A sampler rejects the point and goes on."""


class Stop(SystemExit):
    """Ends a CosmoSIS run with one message and status 1. Samplers swallow ordinary exceptions, but not this one."""


def warn(message: str) -> None:
    print(f"covsis warning: {message}", file=sys.stderr, flush=True)


def suggestion(word: str, known: Iterable[str], or_all: bool = True) -> str:
    """A sentence that names the nearest known word, or else all of them.

    A word with another meaning is never suggested: that of another bin, or of the other family or limit.
    """
    choices = sorted(set(known))
    alike = [choice for choice in choices if not _differs_in_meaning(word, choice)]
    nearest = [choice for choice in alike if choice in (f"source_{word}", f"lens_{word}")]
    if nearest := nearest or difflib.get_close_matches(word, alike, n=1):
        return f"Did you mean {' or '.join(map(repr, nearest))}?"
    return f"Choose from: {', '.join(choices)}." if or_all else ""


def _differs_in_meaning(word: str, other: str) -> bool:
    numbers = [re.findall(r"\d+$", text) for text in (word, other)]
    if all(numbers) and int(numbers[0][0]) != int(numbers[1][0]):
        return True
    words, others = set(word.split("_")), set(other.split("_"))
    return any(words & one and others & two for pair in OPPOSITES for one, two in (pair, pair[::-1]))
