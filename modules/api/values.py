"""The values of the parameters and their names, in the forms in which people hold them."""

import numbers
import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from cosmosis.runtime.parameter import Parameter

from covsis.api.sections import FileName
from covsis.common.errors import InputError, suggestion, warn
from covsis.common.pipeline.ini_files import check_values, read_ini

Key = tuple[str, str]
"""The section and the name of a parameter, both in lower case."""
Numbers = dict[Key, float]
Values = FileName | Mapping[Any, Any]
"""A values file, or numbers by section and name."""
LINK = "--"


def full_name(key: Key) -> str:
    """Return the name that CosmoSIS gives a parameter in its chains."""
    return LINK.join(key)


def key_of(name: str) -> Key:
    section, _, own = name.partition(LINK)
    return section, own


def is_file(values: Any) -> bool:
    return isinstance(values, str | os.PathLike)


def read_values(path: FileName) -> tuple[Numbers, list[Key]]:
    """Return the starting values in a values file, and those of its parameters that have a range."""
    ini = read_ini(Path(path).expanduser())
    check_values(ini, os.fspath(path))
    found = {(p.section.lower(), p.name.lower()): p for p in Parameter.load_parameters(ini)}
    return {key: p.start for key, p in found.items()}, [key for key, p in found.items() if p.is_varied()]


def changes_in(values: Any, known: Collection[Key] = (), argument: str = "values") -> dict[Key, float | None]:
    """Flatten `{section: {name: number}}` or `{"section--name": number}`. None asks to take a parameter out.

    One of the `known` parameters may be named without its section.
    """
    changes: dict[Key, float | None] = {}
    for name, value in entries(values, argument):
        if LINK not in name and name in (own for _, own in known):
            name = find(name, list(map(full_name, known)), argument)
        if LINK not in name:
            raise InputError(
                f"{argument}: '{name}' must be a section, as in {{'cosmological_parameters': {{'h0': 0.7}}}}, or a "
                "full name, as in {'cosmological_parameters--h0': 0.7}. Only a parameter that already has a value "
                "can be named without its section."
            )
        section, own = key_of(name)
        if not name.isascii() or not section or not own:
            raise InputError(f"{argument}: '{name}' needs a section and a name, without accents.")
        changes[section, own] = None if value is None else number(value, f"{argument}: [{section}] {own}")
    return changes


def changed(start: Numbers, changes: Mapping[Key, float | None]) -> Numbers:
    for section, name in (key for key, value in changes.items() if value is None and key not in start):
        warn(f"values: [{section}] {name} = None has no effect, as there is no such parameter.")
    return {key: value for key, value in {**start, **changes}.items() if value is not None}


def entries(given: Any, argument: str) -> Iterator[tuple[str, Any]]:
    """Yield each name and value of a dictionary or a pandas Series. The names in a section become `section--name`."""
    if given is not None and not hasattr(given, "items"):
        raise InputError(f"{argument} must be a dictionary by the names of parameters, not {type(given).__name__}.")
    for key, value in () if given is None else given.items():
        if hasattr(value, "items"):
            yield from ((_spelt((key, name)), own) for name, own in value.items())
        else:
            yield _spelt(key), value


def _spelt(name: Any) -> str:
    return (LINK.join(map(str, name)) if isinstance(name, tuple) else str(name)).strip().lower()


def number(value: Any, what: str) -> float:
    """Return one finite number. A whole number stays one, as in a values file, since some modules need that."""
    value = value.item() if isinstance(value, np.ndarray) and not value.ndim else value
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
        raise InputError(f"{what} = {value!r} must be one finite number.")
    return int(value) if isinstance(value, numbers.Integral) else float(value)


def find(name: Any, known: Collection[str], argument: str, remedy: str = "") -> str:
    """Return the one of the `known` full names that `name` stands for. Its section may be left out."""
    spelt = _spelt(name)
    found = [full for full in known if spelt in (full, key_of(full)[1])]
    if len(found) > 1:
        raise InputError(f"{argument}: '{spelt}' could be {' or '.join(found)}. Give its full name.")
    if not found:
        section, own = key_of(spelt) if LINK in spelt else ("", spelt)
        beside = [key_of(full)[1] for full in known if section in ("", key_of(full)[0])]
        hint = suggestion(own, beside) if beside else suggestion(spelt, known) if known else ""
        raise InputError(f"{argument}: there is no parameter '{spelt}'. {hint} {remedy}".strip())
    return found[0]


def find_all(names: Any, known: Collection[str], remedy: str = "") -> list[str]:
    """Return the full names of a list of parameters. One string may hold several, with spaces between them."""
    if not isinstance(names, Iterable):
        raise InputError(f"parameters must be a list of names, not {type(names).__name__}.")
    found = [find(name, known, "parameters", remedy) for name in (names.split() if isinstance(names, str) else names)]
    if not found:
        raise InputError("parameters: give at least one name.")
    if twice := [name for name in found if found.count(name) > 1]:
        raise InputError(f"parameters lists {twice[0]} twice.")
    return found
