"""The objects that stand for a text table in Python. Each is written out, so that the one reader of tables reads it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import InputError
from covsis.formats.headers import refuse_other_units

FORMS = "Give a NumPy array [row, column], a table with named columns, or the pair (z, n)."


def write_if_table(value: Any, path: Path, option: str) -> bool:
    """Write an iterable to `path` if it is one table, and say whether it was. `option` is its name in messages."""
    try:
        names, rows = _named_columns(value) or ((), _unnamed(value, option))
        rows = None if rows is None else np.asarray(rows, float)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{option}: the columns must hold numbers alone, and be equally long. {FORMS}") from None
    if rows is not None:
        np.savetxt(path, rows, fmt="%.17g", header=" ".join("_".join(name.split()) for name in names))
        _refuse_other_units(value, option)
    return rows is not None


def _refuse_other_units(value: Any, option: str) -> None:
    """The columns of an astropy table carry units, which the text would lose."""
    columns = value.columns if hasattr(value, "colnames") else value if isinstance(value, Mapping) else {}
    units = {name: getattr(column, "unit", None) for name, column in columns.items()}
    header = " ".join(f"{name} [{unit}]" for name, unit in units.items() if unit)
    refuse_other_units(option, header, ("theta", "k", "power", "n_eff"))


def _named_columns(value: Any) -> tuple[list[str], Floats] | None:
    """Return the names and rows of a DataFrame, an astropy table, a record array or a dictionary of columns."""
    if hasattr(value, "reset_index") and np.ndim(value) == 2:
        value = value.reset_index() if value.index.name else value
        return [str(name) for name in value.columns], value.to_numpy(float)
    names = list(value) if isinstance(value, Mapping) else getattr(getattr(value, "dtype", None), "names", None)
    if not names:
        return None
    columns: list[Floats] = [np.ma.filled(np.ma.asarray(value[name], float), np.nan) for name in names]
    if any(column.ndim != 1 for column in columns):
        raise ValueError
    return [str(name) for name in names], np.column_stack(columns)


def _unnamed(value: Any, option: str) -> Floats | None:
    if isinstance(value, np.ndarray) and value.ndim == 2:
        return value
    items, is_nz = list(value), option.endswith("_nz")
    if is_nz and _is_column(items):
        raise InputError(f"{option}: one list of numbers is no n(z), as it lacks the redshifts. {FORMS}")
    if not items or not _is_column(items[0]):
        return None
    # Nested lists could be rows or columns. Only for an n(z) are two of them plainly z and n.
    if len(items) != 2 or not (is_nz or (isinstance(value, tuple) and isinstance(items[0], np.ndarray))):
        raise InputError(f"{option}: these {len(items)} lists could be rows or columns. {FORMS}")
    z, n = items
    columns: list[Any] = [n] if _is_column(n) or not np.iterable(n) else list(n)
    if not columns or any(np.shape(column) != (len(z),) for column in columns):
        raise InputError(f"{option}: in (z, n), n must have the shape [z] or [bin, z], and z has {len(z)} values.")
    return np.column_stack([z, *columns])


def _is_column(value: Any) -> bool:
    is_list = np.iterable(value) and not isinstance(value, str | Mapping) and getattr(value, "ndim", 1) == 1
    return is_list and len(value) > 0 and all(isinstance(item, int | float | np.number) for item in value)
