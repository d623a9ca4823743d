"""The pipeline that a conversion builds up, and its text."""

import contextlib
import io
import os
import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.pipeline.selection import TermsOptions

PLAIN_PATH = re.compile(r"[A-Za-z0-9_./+=@,:~-]+")
"""What CosmoSIS's ini files carry unchanged: they give meanings to $, %, ; and #, and hold ASCII alone."""


@dataclass
class Draft:
    """A draft collects the pipeline while the translators fill it in.

    ini, values  the options and the parameters, by section and name
    inputs       files to write into the folder, by name
    copies       the number of each file that is copied there, by its full path
    differences  how the results will differ from OneCovariance's, and why
    remarks      what else the user should know
    warnings     what is probably a mistake in the configuration, and is translated as OneCovariance would run it
    gains        what covsis could add to OneCovariance's model
    commands     what must be run in the folder before the pipeline
    made_later   the options that name a file which those commands make, by section and name
    """

    ini: dict[str, dict[str, Any]] = field(default_factory=lambda: defaultdict(dict))
    values: dict[str, dict[str, Any]] = field(default_factory=lambda: defaultdict(dict))
    inputs: dict[str, bytes] = field(default_factory=dict)
    copies: dict[str, int] = field(default_factory=dict)
    differences: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    gains: list[str] = field(default_factory=list)
    commands: list[str] = field(default_factory=list)
    made_later: dict[tuple[str, str], str] = field(default_factory=dict)

    @property
    def terms(self) -> tuple[str, ...]:
        return TermsOptions(tuple(self.ini["terms"]["include"])).names

    def remark(self, text: str) -> None:
        self.remarks.append(text)

    def warn(self, text: str) -> None:
        self.warnings.append(text)

    @contextlib.contextmanager
    def in_folder(self) -> Iterator[None]:
        """Work in a temporary folder that holds the inputs, as the pipeline's will."""
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            Path("inputs").mkdir()
            for name, contents in self.inputs.items():
                Path(name).write_bytes(contents)
            yield

    def statistic(self, section: str, **options: Any) -> None:
        self.ini["filters"].setdefault("statistics", []).append(section)
        self.ini[section] |= options

    def differs(self, text: str) -> None:
        if text not in self.differences:
            self.differences.append(text)

    def path(self, path: Path) -> str:
        """Return the name by which the pipeline reads an input: its full path, or a copy's if an ini cannot hold it."""
        if PLAIN_PATH.fullmatch(full := os.path.realpath(path)):
            return full
        number = self.copies.setdefault(full, len(self.copies) + 1)
        return self.file(f"{number}_{re.sub(r'[^A-Za-z0-9_.-]', '_', path.name)}", path.read_bytes())

    def file(self, name: str, contents: bytes) -> str:
        self.inputs[f"inputs/{name}"] = contents
        return f"inputs/{name}"

    def table(self, name: str, header: str, *columns: Floats) -> str:
        """Write an input anew, in the layout that covsis reads."""
        text = io.BytesIO()
        np.savetxt(text, np.column_stack(columns), fmt="%.12g", header=header)
        return self.file(name, text.getvalue())


def ini_text(sections: dict[str, dict[str, Any]]) -> str:
    return "\n".join(
        f"[{section}]\n" + "".join(f"{name} = {option_text(value, len(name) + 3)}\n" for name, value in options.items())
        for section, options in sections.items()
        if options
    )


def option_text(value: Any, indent: int = 0) -> str:
    if isinstance(value, bool):
        return "T" if value else "F"
    if isinstance(value, list | tuple | np.ndarray):
        lines = [""]
        for word in (option_text(item, indent) for item in value):
            if lines[-1] and indent + len(lines[-1]) + len(word) > 118:
                lines.append("")
            lines[-1] = f"{lines[-1]} {word}".strip()
        return ("\n" + " " * indent).join(lines)
    return repr(float(f"{value:.12g}")) if isinstance(value, float) else str(value)
