"""A OneCovariance configuration, read as that code reads it, with a record of what became of each key."""

import configparser
import math
from collections.abc import Collection
from pathlib import Path
from typing import Any

from covsis.common.arrays import Floats
from covsis.common.errors import InputError, suggestion
from covsis.common.options import REQUIRED
from covsis.formats.tables import read_table
from covsis.formats.text import read_lines

Key = tuple[str, str]


class Config:
    """Reading a key counts it as translated, unless it is also ignored or refused. Both of those hold the reason."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.parser = configparser.ConfigParser()
        try:
            self.parser.read_file(read_lines(path), source=str(path))
            defaults = self.parser.defaults()
            self.entries = {(s, key): text for s in self.parser.sections() for key, text in self.parser.items(s)}
        except configparser.Error as error:
            raise InputError(f"{path} is not a valid ini file. {' '.join(str(error).split())}") from None
        self.keys = [(section, key) for section, key in self.entries if key not in defaults]
        self.read: set[Key] = set()
        self.ignored: dict[Key, str] = {}
        self.refused: dict[Key, str] = {}

    def __getitem__(self, name: str) -> "Section":
        return Section(self, name)


class Section:
    """This reads one section, which may be absent. Keys are in lower case, and the defaults are OneCovariance's."""

    def __init__(self, config: Config, name: str) -> None:
        self.config, self.name = config, name

    @property
    def exists(self) -> bool:
        return self.config.parser.has_section(self.name)

    def __contains__(self, key: str) -> bool:
        return (self.name, key) in self.config.entries

    def is_set(self, key: str) -> bool:
        """Tell whether a key is given and is not empty. Pipelines that write configurations leave unused keys empty."""
        return key in self and bool(self.config.entries[self.name, key].strip(" ,"))

    def first(self, *keys: str) -> str:
        """Return the first of `keys` that is given, since each overrides those after it, or else the last."""
        return next((key for key in keys if key in self), keys[-1])

    def error(self, key: str, message: str) -> InputError:
        return InputError(f"{self.config.path}: [{self.name}] {key} {message}")

    def ignore(self, key: str, reason: str) -> None:
        if key in self:
            self.config.ignored[self.name, key] = reason

    def refuse(self, key: str, reason: str) -> None:
        self.config.refused[self.name, key] = reason

    def text(self, key: str, default: Any = REQUIRED) -> Any:
        if key not in self:
            if default is REQUIRED:
                raise self.error(key, "is missing, and this configuration needs it.")
            return default
        self.config.read.add((self.name, key))
        return self.config.entries[self.name, key].strip()

    def words(self, key: str, default: Any = REQUIRED) -> list[str]:
        """Read a list with commas. As in OneCovariance, it loses all its spaces."""
        if key not in self:
            return list(self.text(key, default))
        return [word for word in "".join(self.text(key).split()).split(",") if word]

    def flag(self, key: str, default: bool) -> bool:
        if (text := str(self.text(key, default)).lower()) not in self.config.parser.BOOLEAN_STATES:
            raise self.error(key, f"= {text}: write True or False.")
        return self.config.parser.BOOLEAN_STATES[text]

    def choice(self, key: str, choices: Collection[str], default: Any = REQUIRED) -> str:
        if (text := self.text(key, default)) not in choices:
            raise self.error(key, f"= {text} is not known. {suggestion(text, choices)}")
        return str(text)

    def numbers(self, key: str, default: Any = REQUIRED) -> list[float]:
        try:
            values = [float(word) for word in self.words(key, default)]
        except ValueError:
            values = [math.nan]
        if not all(map(math.isfinite, values)) or (key in self and not values):
            raise self.error(key, f"= {self.text(key)}: write numbers, with commas between them and no comment.")
        return values

    def number(self, key: str, default: Any = REQUIRED) -> float:
        if len(values := self.numbers(key, default if default is REQUIRED else [default])) != 1:
            raise self.error(key, f"= {self.text(key)}: give one number.")
        return values[0]

    def count(self, key: str, default: Any = REQUIRED) -> int:
        if not (value := self.number(key, default)).is_integer() or not 1 <= value <= 100_000:
            raise self.error(key, f"= {value:g} must be a whole number from 1 to 100000.")
        return int(value)

    def limits(self, low: str, high: str, defaults: tuple[Any, Any] = (REQUIRED, REQUIRED)) -> tuple[float, float]:
        values = self.number(low, defaults[0]), self.number(high, defaults[1])
        if not 0 < values[0] < values[1]:
            raise self.error(low, f"= {values[0]:g} must be positive, and below {high} = {values[1]:g}.")
        return values

    def for_each(self, key: str, count: int, what: str, default: Any = REQUIRED) -> list[float]:
        """Read one number for each of `count` things, or one for them all."""
        if len(values := self.numbers(key, default)) not in (1, count):
            raise self.error(key, f"has {len(values)} values, for {count} {what}.")
        return values * (count // len(values))

    def expect(self, key: str, value: str | float, reason: str) -> None:
        """Refuse any but the one value that covsis has."""
        given = "".join(self.text(key, value).split()) if isinstance(value, str) else self.number(key, value)
        if given != value:
            self.refuse(key, reason)

    def folder(self, *keys: str) -> Path:
        """Return the directory that the first given key names. It starts at the working directory."""
        return Path(self.text(self.first(*keys), "")).absolute()

    def files(self, key: str, *folder_keys: str) -> list[Path]:
        """Return the input files that a key names, which must exist."""
        paths = [(self.folder(*folder_keys) if folder_keys else Path.cwd()) / name for name in self.words(key)]
        for path in paths:
            if not path.is_file():
                raise self.error(key, f"names '{path}', which is not a file. Paths start at the working directory.")
        if not paths:
            raise self.error(key, "is empty. Name a file, or remove the key.")
        return paths

    def table(self, key: str, folder_key: str, width: int) -> Floats:
        """Read the one table that a key of [tabulated inputs files] names."""
        path, *others = self.files(key, folder_key, "input_directory")
        if (table := read_table(path).values).shape[1] != width or others:
            raise self.error(key, f"must be one file of {width} columns, but '{path}' has {table.shape[1]}.")
        return table

    def matching_files(self, key: str, *folder_keys: str) -> list[list[Path]]:
        """Return, for each pattern, the files whose names hold the text before its `?`, sorted as strings.

        A pattern may start with a subfolder. One that matches nothing is refused, so that all such are named at once.
        """
        folder, groups, lacking = self.folder(*folder_keys), [], []
        for pattern in self.words(key):
            if "?" not in pattern:
                raise self.error(key, f"= {pattern} needs a `?` in place of the number.")
            subfolder, start = pattern[: pattern.rfind("/") + 1], pattern.partition("?")[0]
            paths = (folder / subfolder).glob("*")
            groups.append(sorted(path for path in paths if start in subfolder + path.name and path.is_file()))
            lacking += [] if groups[-1] else [pattern]
        if lacking:
            self.refuse(key, f"no file in '{folder}' matches {' or '.join(lacking)}")
        return groups
