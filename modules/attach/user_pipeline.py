"""The user's ini, as CosmoSIS reads it. No module is loaded or run: each is known by the name of its file."""

import configparser
import contextlib
import io
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from covsis.common.errors import InputError
from covsis.common.options import BOOLEANS, in_section, input_file


@dataclass(frozen=True)
class PipelineModule:
    """One entry of `[pipeline] modules`.

    position  from 0 in that list, where a section may stand more than once
    kind      the name of its file, without the ending
    options   the text of each option that has a value, with those of [DEFAULT]
    """

    position: int
    section: str
    kind: str
    options: dict[str, str]

    def words(self, name: str, default: str = "") -> list[str]:
        return self.options.get(name, default).split()

    def numbers(self, name: str) -> list[float]:
        try:
            return [float(word) for word in self.words(name)]
        except ValueError:
            raise InputError(f"[{self.section}] {name} = {self.options[name]}: this must hold numbers.") from None

    def number(self, name: str, default: float | None = None) -> float:
        """`default` is the module's own. Without one, the option is required."""
        values = self.numbers(name) or ([] if default is None else [default])
        if len(values) != 1:
            raise InputError(f"[{self.section}] {name} must be one number.")
        return values[0]

    def flag(self, name: str, default: bool = False) -> bool:
        if name in self.options and self.options[name].lower() not in BOOLEANS:
            raise InputError(f"[{self.section}] {name} = {self.options[name]}: write T or F.")
        return BOOLEANS[self.options[name].lower()] if name in self.options else default

    def file(self, name: str) -> Path:
        if name not in self.options:
            raise InputError(f"[{self.section}] has no {name}.")
        with in_section(self.section):
            return input_file(name, self.options[name])


@dataclass(frozen=True)
class UserPipeline:
    """`ini` is CosmoSIS's Inifile."""

    path: Path
    ini: Any
    modules: tuple[PipelineModule, ...]

    def text(self, section: str, name: str) -> str:
        return _unquoted(self.ini.get(section, name, fallback=""))

    @property
    def files(self) -> list[Path]:
        """These are the ini, those that it includes, and its values and priors."""
        inis = [self.path]
        for ini in inis:
            lines = os.path.expandvars(ini.read_text(errors="replace")).splitlines()
            inis += [Path(_unquoted(line.split()[1])) for line in lines if line.lower().startswith("%include")]
        return inis + [Path(word) for name in ("values", "priors") for word in self.text("pipeline", name).split()]

    def of_kind(self, *kinds: str) -> list[PipelineModule]:
        return [module for module in self.modules if module.kind in kinds]

    def reference(self, module: PipelineModule, name: str) -> str | None:
        """Return a text such as `%(2PT_FILE)s`, if the option is just one variable of [DEFAULT]."""
        raw = self.ini.get(module.section, name, raw=True).strip()
        variable = raw.removeprefix("%(").removesuffix(")s")
        shared = raw == f"%({variable})s" and self.text("DEFAULT", variable) == module.options[name]
        return raw if shared else None


def read_pipeline(path: Path) -> UserPipeline:
    from cosmosis.runtime import Inifile

    if not path.is_file():
        raise InputError(f"there is no file '{path}'.")
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # CosmoSIS announces the files that included files include.
            ini = Inifile(str(path))
        sections = ini.get("pipeline", "modules", fallback="").split()
        modules = tuple(_module(ini, position, section) for position, section in enumerate(sections))
    except InputError:
        raise
    except (configparser.Error, ValueError, RecursionError) as error:
        advice = " Run this from the folder in which you run cosmosis." if "non-existent" in str(error) else ""
        cause = " ".join(str(error).split())[:300].rstrip(".")
        raise InputError(f"CosmoSIS cannot read '{path}': {cause}.{advice}") from None
    if not modules:
        raise InputError(f"'{path}' has no [pipeline] modules. Give the ini that you give to cosmosis.")
    if ours := [module.section for module in modules if module.kind == "covsis_survey"]:
        raise InputError(f"'{path}' already has covsis's stages, from [{ours[0]}] on. Attach to the original.")
    return UserPipeline(path, ini, modules)


def _module(ini: Any, position: int, section: str) -> PipelineModule:
    if not ini.has_option(section, "file"):
        raise InputError(f"[pipeline] modules lists '{section}', but the ini has no [{section}] file.")
    options = {name: text for name, value in ini.items(section) if (text := _unquoted(value))}
    return PipelineModule(position, section, Path(options.get("file", "")).stem, options)


def _unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text
