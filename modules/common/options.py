"""Options, each declared once as a field of a frozen dataclass, and read from the text of an ini section.

The annotation gives the type: bool, int, float, str, Path (an input file, which must exist), a tuple of one of
these, any of those `| None`, or `dict[str, ...]` for a family of options that start with the field's name and `_`.
Checks that involve several options go in `__post_init__`, and raise `OptionError`.
"""

import dataclasses
import functools
import math
import os
import shlex
import types
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar, get_args, get_origin, get_type_hints

from covsis.common.errors import InputError, OptionError, suggestion

Options = TypeVar("Options")
REQUIRED: Any = dataclasses.MISSING
TO_BE_GIVEN = "TO_BE_GIVEN"
"""`covsis attach` writes this for a value that it cannot know. No option accepts it."""
OTHER_NAMES = {
    **dict.fromkeys(("fsky", "f_sky"), "Give [survey] area, which is 41253 deg^2 times the share of the sky."),
    **dict.fromkeys(("bias", "lens_bias", "galaxy_bias"), "Give [bias_lens] b1, b2, ... in the values file."),
    "lens_sigma_e": "Lenses have no shape noise. Remove it.",
    "source_bias": "Sources have no bias. Their shifts are [source_photoz_errors] bias_1, ... in the values file.",
}
"""Advice on names whose nearest option means something else."""
BOOLEANS = dict.fromkeys(("t", "true", "y", "yes", "on", "1"), True) | dict.fromkeys(
    ("f", "false", "n", "no", "off", "0"), False
)


@dataclass(frozen=True)
class Declaration:
    """What an option means and which values it takes. Bounds and choices apply to each item of a list.

    needs      the features of a run without which it has no effect, from `inputs.effects.LACKING`; `a|b` is either
    inherited  for a family: whether a section takes this key from [DEFAULT], given the text of all its entries
    """

    meaning: str
    unit: str = ""
    choices: tuple[str, ...] = ()
    above: float | None = None
    minimum: float | None = None
    maximum: float | None = None
    needs: tuple[str, ...] = ()
    inherited: Callable[[str, Mapping[str, str]], bool] = lambda key, entries: True


class StatedOptions:
    """The base of an options dataclass. It remembers which options were named when it was made from Python.

    Without that, `sky="flat"` could not be told from a `sky` that was left at its default.
    """

    _stated: frozenset[str]

    def __new__(cls, *values: Any, **named: Any) -> Self:
        options, fields = super().__new__(cls), dataclasses.fields(cls)  # type: ignore[arg-type]
        object.__setattr__(options, "_stated", frozenset([*(field.name for field in fields[: len(values)]), *named]))
        return options


def stated_options(options: Any) -> frozenset[str]:
    """Return the names that were given to make an options dataclass. `dataclasses.replace` gives them all."""
    return getattr(options, "_stated", frozenset())


def option(default: Any, meaning: str, **rules: Any) -> Any:
    """A dataclass field that is an ini option; `rules` are the fields of `Declaration`."""
    metadata = {"declaration": Declaration(meaning, **rules)}
    if isinstance(default, dict):
        return dataclasses.field(default_factory=dict, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


def declared(options: Any) -> tuple[tuple[dataclasses.Field[Any], Any, Declaration], ...]:
    """Each field of an options class, with its type (less `| None`) and its declaration."""
    return _declared(options)


@functools.cache
def _declared(options: Any) -> tuple[tuple[dataclasses.Field[Any], Any, Declaration], ...]:
    hints = get_type_hints(options)
    kinds = {name: get_args(kind)[0] if isinstance(kind, types.UnionType) else kind for name, kind in hints.items()}
    return tuple((field, kinds[field.name], field.metadata["declaration"]) for field in dataclasses.fields(options))


def applicable(options: Any, entries: Mapping[str, str]) -> set[str]:
    """Return the names among a section's `entries` that mean something to an options class."""
    names = set()
    for field, kind, rules in declared(options):
        if get_origin(kind) is dict:
            keys = (name.removeprefix(f"{field.name}_") for name in entries if name.startswith(f"{field.name}_"))
            names |= {f"{field.name}_{key}" for key in keys if rules.inherited(key, entries)}
        elif field.name in entries:
            names.add(field.name)
    return names


def of_a_table(key: str, entries: Mapping[str, str]) -> bool:
    """A section inherits `extrapolation_<name>` if it gives the table, or the thing, of that name."""
    return f"{key}_table" in entries or key in entries


@contextmanager
def in_section(section: str) -> Iterator[None]:
    """Put the section's name in front of any `OptionError` raised inside."""
    try:
        yield
    except OptionError as error:
        raise InputError(f"[{section}] {error}") from None


def read_options(options: type[Options], section: str, text: Mapping[str, str]) -> Options:
    """Build an options dataclass from the `name: text` entries of a section. An unknown name is an error."""
    left = dict(text)
    values: dict[str, Any] = {}
    names, missing = [], []
    with in_section(section):
        for field, kind, rules in declared(options):
            name = field.name
            names.append(name)
            if get_origin(kind) is dict:
                family = [key for key in left if key.startswith(f"{name}_")]
                item = get_args(kind)[1]
                values[name] = {key[len(name) + 1 :]: _parse(key, left.pop(key), item, rules) for key in family}
            elif name in left:
                values[name] = _parse(name, left.pop(name), kind, rules)
            elif field.default is REQUIRED:
                missing.append(f"{name} is required. {rules.meaning}")
        if left:
            name = next(iter(left))
            raise OptionError(f"{name} is not an option. {OTHER_NAMES.get(name) or suggestion(name, names)}")
        if missing:
            raise OptionError(missing[0])
        return options(**values)


def split_words(text: str) -> list[str]:
    """Split at white space. Quotes hold together a word with spaces in it, and backslashes are plain text."""
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.commenters, lexer.escape = True, "", ""
    return list(lexer)


def _parse(name: str, text: str, kind: Any, rules: Declaration) -> Any:
    if text == TO_BE_GIVEN:
        unit = f" It is in {rules.unit}." if rules.unit else ""
        raise OptionError(f"{name} is still {TO_BE_GIVEN}. Write its value in the ini. {rules.meaning}{unit}")
    if get_origin(kind) is tuple:
        item = get_args(kind)[0]
        is_one_file = item in (str, Path) and not rules.choices and os.path.isfile(os.path.expanduser(text))
        try:
            words = [text] if is_one_file else split_words(text)
        except ValueError:
            raise OptionError(f"{name} = {text}: a quotation mark is not closed.") from None
        return tuple(_parse(name, word, item, rules) for word in words)
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        text = text[1:-1]
    if kind is bool:
        if text.lower() not in BOOLEANS:
            raise OptionError(f"{name} = {text}: write T or F.")
        return BOOLEANS[text.lower()]
    if kind is Path:
        return input_file(name, text)
    if kind is str:
        return _choice(name, text, rules.choices) if rules.choices else text
    return _number(name, text, kind, rules)


def input_file(name: str, text: str) -> Path:
    """The path that option `name` gives, which must be a file."""
    path = Path(text).expanduser()
    if not os.path.isfile(path):
        remedy = "Set the variable in it." if "$" in text else "Relative paths start at the working directory."
        raise OptionError(f"{name}: there is no file '{text}'. {remedy}")
    return path


def _choice(name: str, text: str, choices: tuple[str, ...]) -> str:
    for choice in choices:
        if choice.lower() == text.lower():
            return choice
    raise OptionError(f"{name}: '{text}' is not known. {suggestion(text, choices)}")


def _number(name: str, text: str, kind: type, rules: Declaration) -> float:
    try:
        value = float(text)
    except ValueError:
        hint = " Lists are separated by spaces, and decimals by a point." if "," in text else ""
        raise OptionError(f"{name}: '{text}' is not a number.{hint}") from None
    if not math.isfinite(value) or (kind is int and not value.is_integer()):
        raise OptionError(f"{name}: '{text}' must be a {'whole' if kind is int else 'finite'} number.")
    unit = f" {rules.unit}" if rules.unit else ""
    if rules.above is not None and value <= rules.above:
        raise OptionError(f"{name}: {text} must be greater than {rules.above:g}{unit}.")
    if rules.minimum is not None and value < rules.minimum:
        raise OptionError(f"{name}: {text} must be at least {rules.minimum:g}{unit}.")
    if rules.maximum is not None and value > rules.maximum:
        raise OptionError(f"{name}: {text} must be at most {rules.maximum:g}{unit}.")
    return kind(value)
