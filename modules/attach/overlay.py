"""The ini that `attach` writes: options laid over the user's own, each with a word on where it came from."""

import re
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from covsis.common.errors import InputError
from covsis.common.options import TO_BE_GIVEN
from covsis.onecovariance.draft import option_text


@dataclass
class Overlay:
    """
    taken     the names of sections that are in use, in lower case
    sections  the lines of each section
    missing   what the user must still give
    remarks   what the user should check or know
    """

    taken: set[str]
    sections: dict[str, list[str]] = field(default_factory=dict)
    missing: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def new_section(self, name: str) -> str:
        """Return `name`, with `covsis_` in front if the user's ini has such a section already."""
        while name.lower() in self.taken:
            name = f"covsis_{name}"
        self.taken.add(name.lower())
        self.sections[name] = []
        return name

    def put(self, section: str, comment: str = "", /, **options: Any) -> None:
        lines = self.sections.setdefault(section, [])
        lines += _commented([comment])
        lines += [f"{name} = {option_text(value, len(name) + 3)}".rstrip() for name, value in options.items()]

    def ask(self, section: str, names: Iterable[str], what: str, flag: str) -> None:
        """Mark options that nothing records. The stages refuse the mark, so a run stops until they are given."""
        marks = dict.fromkeys(names, TO_BE_GIVEN)
        self.put(section, f"Give {what}.", **marks)
        self.missing.append(f"[{section}] {', '.join(marks)}{f' ({flag})' if flag else ''}: {what}.")

    def text(self, heading: str, original: Path) -> str:
        if re.search(r"""[\s$"']""", str(original)):
            raise InputError(
                f"CosmoSIS cannot include '{original}', whose path has a space, a quotation mark or a $. "
                "Give a relative path without one, or rename it."
            )
        parts = [[*_commented([heading]), f"%include {original}"]]
        parts += [[f"[{section}]", *lines] for section, lines in self.sections.items() if lines]
        return "\n\n".join("\n".join(lines) for lines in parts) + "\n"


def path_text(path: Path | str) -> str:
    """Return a path as an ini must hold it. CosmoSIS expands a $, and ends a line at a ; or # after a space."""
    text = str(path)
    if re.search(r"""[$"\n]|\s[;#]""", text):
        raise InputError(f"an ini cannot hold the path '{text}'. Rename it, or make a link with a plain name.")
    text = text.replace("%", "%%")
    return f'"{text}"' if re.search(r"[\s']", text) else text


def _commented(paragraphs: Iterable[str]) -> list[str]:
    return [f"; {line}" for text in paragraphs for line in textwrap.wrap(text, 118, break_on_hyphens=False)]
