"""The ini of a pipeline, from a file and from the sections that a caller gives as Python objects."""

import dataclasses
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from cosmosis.runtime import Inifile

from covsis.common.errors import InputError, suggestion, warn
from covsis.common.options import declared, stated_options
from covsis.common.pipeline.context import STAGES, Context
from covsis.common.pipeline.ini_files import check_variables, read_ini
from covsis.common.pipeline.provenance import option_values
from covsis.formats.python_tables import write_if_table

Sections = Mapping[str, Any]
FileName = str | os.PathLike[str]
CHAIN = STAGES[: STAGES.index("filters") + 1]
EXAMPLE = "{'survey': {'area': 1000}}"
PAIR_OPTIONS = {"pairs": "-", "onecovariance_reduced_": "-", "cut_": ","}
"""The options, or the starts of their names, that list pairs of bins, and what stands between the two bins."""


def ini_of(pipeline: FileName | Sections, options: Sections | None, folder: Path) -> Inifile:
    """Return the pipeline's ini with the `options` applied. Tables that are given as arrays are written to `folder`."""
    if not isinstance(pipeline, Mapping | str | os.PathLike):
        raise InputError(f"pipeline must be an ini file, or a dictionary of sections, not {type(pipeline).__name__}.")
    if not isinstance(options, Mapping | None):
        raise InputError(f"options must be a dictionary of sections, as in {EXAMPLE}.")
    ini = Inifile(None) if isinstance(pipeline, Mapping) else read_ini(Path(pipeline).expanduser())
    for sections in (pipeline, options):
        if isinstance(sections, Mapping):
            _add(ini, sections, folder)
    check_variables(ini)
    return ini


def _add(ini: Inifile, sections: Sections, folder: Path) -> None:
    for name, entries in sections.items():
        if not isinstance(name, str):
            raise InputError(f"{name!r} is not the name of a section. Write sections as in {EXAMPLE}.")
        section = next((own for own in ("DEFAULT", *ini.sections()) if own.lower() == name.lower()), name.lower())
        if _is_options(entries):
            entries = _entries_of(entries, ini, section)
        if not hasattr(entries, "items"):
            raise InputError(f"[{section}] must be a dictionary of options, or a stage's options dataclass.")
        if section != "DEFAULT" and not ini.has_section(section):
            ini.add_section(section)
        for option, value in entries.items():
            if not isinstance(option, str):
                raise InputError(f"[{section}] {option!r} is not the name of an option. Give names as text.")
            ini.remove_option(section, option)
            if value is not None:
                ini.set(section, option, option_text(option, value, folder / f"{section}.{option}").replace("%", "%%"))
            elif ini.has_option(section, option):
                ini.set(section, option, "")  # An empty entry keeps out that of [DEFAULT].


def _is_options(entries: Any) -> bool:
    if not dataclasses.is_dataclass(entries) or isinstance(entries, type):
        return False
    return all("declaration" in field.metadata for field in dataclasses.fields(entries))


def _entries_of(options: Any, ini: Inifile, section: str) -> dict[str, Any]:
    """Return the options that were named when a dataclass was made. The others stay as the ini has them."""
    defaults = {field.name: field.default for field, _, _ in declared(type(options))}
    entries, stated = option_values(options), stated_options(options)
    at_default = {name for name, value in entries.items() if _is_default(value, defaults.get(name))}
    if stated == defaults.keys():  # It is a copy, which does not tell what its maker meant.
        stated = frozenset()
        if kept := sorted(name for name in at_default if ini.get(section, name, fallback="")):
            warn(
                f"[{section}] keeps the ini's {', '.join(kept)}: in a copied dataclass, an option at its default has "
                "no effect. To change it, give a dictionary."
            )
    return {name: value for name, value in entries.items() if name in stated or name not in at_default}


def _is_default(value: Any, default: Any) -> bool:
    return value is default or (isinstance(value, bool | int | float | str) and value == default)


def option_text(option: str, value: Any, table: Path) -> str:
    """Return the value of an option as an ini spells it. A table is written to the file `table`."""
    link = next((link for start, link in PAIR_OPTIONS.items() if option.lower().startswith(start)), None)
    if option.lower() == "lens_shared" and isinstance(value, Mapping):
        return " ".join(f"{_pairs(option, [pair], '-')}:{density}" for pair, density in value.items())
    if link and np.iterable(value) and not isinstance(value, str):
        return _pairs(option, list(value.to_numpy() if hasattr(value, "to_numpy") else value), link)
    return _text(value, table)


def _pairs(option: str, items: list[Any], link: str) -> str:
    """Spell one pair of bins, or a list of them. Text is left for the option's own reader to judge."""
    is_one = len(items) == 2 and all(isinstance(item, int | np.integer) for item in items)
    words = []
    for pair in [items] if is_one else items:
        if not isinstance(pair, str) and (np.shape(pair) != (2,) or np.asarray(pair).dtype.kind not in "iu"):
            raise InputError(f"{option}: {pair!r} is not a pair of bins. Give two whole numbers, as in (1, 2).")
        words.append(pair if isinstance(pair, str) else link.join(map(str, pair)))
    if not words:
        raise InputError(f"{option}: the list of pairs is empty. Give at least one, or leave the option out.")
    return " ".join(words)


def _text(value: Any, table: Path) -> str:
    """A value as an ini spells it. A table is written to the file `table`."""
    if isinstance(value, bool | np.bool_):
        return "T" if value else "F"
    if isinstance(value, os.PathLike):
        return str(os.fspath(value))
    if isinstance(value, str) or not np.iterable(value):
        return str(value)
    if isinstance(value, set | frozenset) and len(value) > 1 and not all(isinstance(item, str) for item in value):
        raise InputError(f"{table.name}: a set has no order. Give a list.")
    value = list(value) if isinstance(value, Iterator) else value
    if write_if_table(value, table, table.name):
        return f'"{table}"'
    if isinstance(value, np.ndarray) and table.name.endswith(("mask", "_map")) and value.dtype.kind in "biuf":
        raise InputError(f"{table.name}: give a file, which says how the pixels are ordered. Use healpy.write_map.")
    words = [_text(item, table.with_name(f"{number}.{table.name}")) for number, item in enumerate(value, 1)]
    return " ".join(f'"{word}"' if " " in word and word[0] != '"' else word for word in words)


def listed_modules(ini: Inifile) -> list[tuple[str, Path]]:
    """Return the section and the file of each module. A stage that has no `file` is given its own."""
    for section in ("runtime", "pipeline"):
        if not ini.has_section(section):
            ini.add_section(section)
    stages = dict(zip((*STAGES[:-1], "save_covariance"), STAGES, strict=True))
    modules = []
    for name in ini.get("pipeline", "modules", fallback=" ".join(CHAIN)).split():
        if name in stages and not ini.has_option(name, "file"):
            if not ini.has_section(name):
                ini.add_section(name)
            entry_file = Path(__file__).parents[1] / stages[name] / f"covsis_{stages[name]}.py"
            ini.set(name, "file", str(entry_file).replace("%", "%%"))
        modules.append((name, Path(ini.get("runtime", "root", fallback=""), ini.get(name, "file", fallback=""))))
    return modules


def covariance_modules(modules: list[tuple[str, Path]]) -> list[tuple[str, Path]]:
    """Return the modules as far as the last one that makes a covariance, without our likelihood and output stages."""
    stems, later = [file.stem for _, file in modules], ("covsis_likelihood", "covsis_output")
    ends = [place + 1 for place, stem in enumerate(stems) if stem == "covsis_filters"]
    end = ends[-1] if ends else next((place for place, stem in enumerate(stems) if stem in later), len(stems))
    kept = [(name, file) for name, file in modules[:end] if file.stem not in later]
    for name, file in kept:
        if not file.name:
            hint = suggestion(name, CHAIN, or_all=False)
            raise InputError(f"[pipeline] modules: '{name}' is no stage, and [{name}] names no file. {hint}".strip())
        if not file.is_file():
            raise InputError(
                f"[{name}] file: there is no module '{file}'. Relative paths start at the working directory."
            )
        if file.suffix not in (".py", ".so", ".dylib", ".jl"):
            raise InputError(f"[{name}] file: '{file}' is no CosmoSIS module. Name a Python file or a shared library.")
    return kept


def run_only(ini: Inifile, modules: list[str]) -> None:
    """Make the ini run these modules once, with no likelihood and none of CosmoSIS's caches."""
    ini.set("runtime", "sampler", "test")
    for name, text in {"modules": " ".join(modules), "debug": "T", "fast_slow": "F", "timing": "F"}.items():
        ini.set("pipeline", name, text)
    for name in ("likelihoods", "extra_output", "shortcut"):
        ini.remove_option("pipeline", name)


def refuse_unread(sections: list[str], context: Context, idle: list[str]) -> None:
    """A misspelt section would leave a stage on its defaults, and the result would look right."""
    known = {*idle, *context.options, *(module.name.lower() for module in context.pipeline.modules)}
    for section in sections:
        if section.lower() not in known and "types" not in context.ini[section.lower()]:
            remedy = "Add it to [pipeline] modules." if section.lower() in CHAIN else suggestion(section, known)
            raise InputError(f"[{section}] is not read by this pipeline. {remedy}")


def warn_of_idle(options: Sections, context: Context, read_elsewhere: Collection[str]) -> None:
    """A pipeline may hold sections that `compute` does not run, but whoever changes one expects an effect."""
    run = {"default", "pipeline", "runtime", *context.options, *(m.name.lower() for m in context.pipeline.modules)}
    for section, entries in options.items():
        if section.lower() not in {*run, *read_elsewhere}:
            warn(f"options: [{section}] has no effect. Only the modules up to filters run, for the listed statistics.")
        elif isinstance(entries, Mapping) and (read := context.options.get(section.lower())):
            known = {"accuracy", "file", *(field.name for field in dataclasses.fields(read))}
            for name in (name.lower() for name, value in entries.items() if value is None):
                if not any(name == option or name.startswith(f"{option}_") for option in known):
                    warn(f"options: [{section}] {name} = None has no effect. {suggestion(name, known)}")


def warn_of_empty(given: Sequence[Sections], context: Context) -> None:
    """An ini cannot spell an empty list, so an option that is given one has its default, which may mean all."""
    for section, entries in (item for sections in given for item in sections.items()):
        read = context.options.get(section.lower())
        for name, value in entries.items() if isinstance(entries, Mapping) else ():
            is_empty = isinstance(value, list | tuple | range) and not value or getattr(value, "shape", None) == (0,)
            if is_empty and getattr(read, name.lower(), ()) != ():
                warn(f"[{section}] {name} is an empty list, which has no effect: the option has its default.")
