"""The one form of every ingredient that a user can bring, in text, npz or FITS, or as arrays in the datablock.

An ingredient is a set of *grids*. Each has whole-number labels, such as a pair of bins, and values on every
combination of its axes. A table has a row for each point: the axes, then the labels, then the values. Arrays may hold
those columns, or each axis once with values[grid, *axes]. A *wide* ingredient has one axis and a column for each grid.
"""

import warnings
import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import InputError
from covsis.formats.headers import is_auxiliary, refuse_other_conventions, refuse_other_units, role_of
from covsis.formats.signatures import BinaryFormat, explained_read_errors, format_of_file
from covsis.formats.tables import Table, read_table

FORMAT_VERSION = 1
MAX_ARRAY_BYTES = 4 * 2**30
"""The most that an npz or FITS ingredient may hold, after decompression."""
MAX_GRIDS = 200_000
MAX_LABEL = 10_000

Locate = Callable[[int], str]
"""Such a function turns the number of a row into the words that find it in the file."""


@dataclass(frozen=True)
class TableKind:
    """A kind of table lists the columns of one ingredient, whose option is its name and `suffix`.

    extrapolations  the continuations that a user may name
    wide            one axis, then a column of the one value for each grid. With no axis, a plain matrix.
    jumps           a point of the axis may be given twice, with the values on its two sides
    """

    name: str
    axes: tuple[str, ...]
    labels: tuple[str, ...]
    values: tuple[str, ...]
    extrapolations: tuple[str, ...] = ()
    wide: bool = False
    jumps: bool = False
    suffix: str = "_table"

    @property
    def option(self) -> str:
        return self.name + self.suffix

    @property
    def columns(self) -> tuple[str, ...]:
        return self.axes + self.labels + self.values


@dataclass(frozen=True)
class TableGrid:
    """A grid holds `values[value, *axes]` on rising axes. `source` names its file or datablock section in messages."""

    labels: tuple[int, ...]
    axes: tuple[Floats, ...]
    values: Floats
    source: str = ""


def read_grids(kind: TableKind, path: Path) -> list[TableGrid]:
    """The format is told by the file's first bytes, or by its ending."""
    with explained_read_errors(path):
        content = format_of_file(path)
    if content is BinaryFormat.ZIP or path.suffix == ".npz":
        return grids_of(kind, _guarded(_npz_arrays, kind, path), str(path))
    if content is BinaryFormat.FITS or path.name.lower().endswith((".fits", ".fits.gz")):
        return grids_of(kind, _guarded(_fits_arrays, kind, path), str(path))
    table = read_table(path)
    width = table.values.shape[1]
    refuse_other_conventions(table, kind.columns)
    if kind.wide:
        _refuse_stray_columns(kind, table)
        return _wide(kind, table.values.T[: len(kind.axes)], _after_axis(kind, table.values), str(path), table.where)
    if width != len(kind.columns):
        raise InputError(f"{table.where(0)}: there are {width} columns. It needs these: {' '.join(kind.columns)}.")
    named = [table.find(name) for name in kind.columns]
    # Columns that the header does not name fill the other places, in their usual order.
    unnamed = (index for index in range(width) if index not in named)
    order = [next(unnamed) if index is None else index for index in named]
    return _from_rows(kind, [table.values[:, index] for index in order], str(path), table.where)


def _refuse_stray_columns(kind: TableKind, table: Table) -> None:
    """Each column after the axis becomes a bin or a mode, so an error bar or an edge must not be among them."""
    for axis in kind.axes:
        for number, name in list(enumerate(table.names))[1:]:
            is_axis = role_of(name, axis) and (np.diff(table.values[:, number]) > 0).all()
            if is_axis or is_auxiliary(name):
                raise InputError(
                    f"{table.path}: column {number + 1} ({name}) would be read as a {kind.values[0]}. Give {axis} in "
                    f"the first column, and a {kind.values[0]} in each other. If it is one, rename it."
                )


def _after_axis(kind: TableKind, rows: Floats) -> Floats:
    return rows.T[1:] if kind.axes else rows


def _guarded(reader: Callable[[TableKind, Path], dict[str, Any]], kind: TableKind, path: Path) -> dict[str, Any]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return reader(kind, path)
    except InputError:
        raise
    except Exception as error:  # The libraries raise a dozen unrelated types on a damaged file.
        raise InputError(
            f"{path} is damaged or truncated, or holds something other than numbers ({error}). Write it again."
        ) from None


def _require_size(path: Path, size: int) -> None:
    if size > MAX_ARRAY_BYTES:
        raise InputError(f"{path} holds more than {MAX_ARRAY_BYTES // 2**30} GiB, the limit for an ingredient.")


def _npz_arrays(kind: TableKind, path: Path) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        _require_size(path, sum(member.file_size for member in archive.infolist()))
    with np.load(path, allow_pickle=False) as arrays:
        wanted = (*kind.columns, "format_version")
        return {name.lower(): arrays[name] if name.lower() in wanted else None for name in arrays}


def _fits_arrays(kind: TableKind, path: Path) -> dict[str, Any]:
    from astropy.io import fits

    with open(path, "rb") as file, fits.open(file, memmap=False) as units:
        table = next((unit for unit in units if isinstance(unit, fits.BinTableHDU | fits.TableHDU)), None)
        if table is None:
            raise InputError(f"{path} has no table extension. It needs one with the columns {' '.join(kind.columns)}.")
        _require_size(path, table.size)
        refuse_other_units(path, " ".join(f"{one.name} [{one.unit or ''}]" for one in table.columns), kind.columns)
        arrays = {name.lower(): np.array(table.data[name]) for name in table.columns.names}
        version = {"format_version": table.header.get("COVSIS", FORMAT_VERSION)}
    if kind.wide:
        axes = {name: arrays.pop(name) for name in kind.axes if name in arrays}
        rest = np.column_stack(list(arrays.values()))
        arrays = axes | {kind.values[0]: rest.T if kind.axes else rest}
    return arrays | version


def grids_of(kind: TableKind, arrays: Mapping[str, Any], source: str) -> list[TableGrid]:
    """From arrays by name: columns, or axes with values[grid, *axes]."""
    if not np.array_equal(arrays.get("format_version", FORMAT_VERSION), FORMAT_VERSION):
        raise InputError(f"{source} is not in format {FORMAT_VERSION}, which is the one that this covsis reads.")
    if missing := [name for name in kind.columns if name not in arrays]:
        found = " ".join(arrays) or "nothing"
        raise InputError(f"{source} lacks '{missing[0]}'. It needs {' '.join(kind.columns)}, and has {found}.")
    axes, labels, values = (
        [_numbers(arrays[name], name, source) for name in names] for names in (kind.axes, kind.labels, kind.values)
    )

    def locate(row: int) -> str:
        return f"{source}, row {row + 1}"

    if any(array.ndim > 1 for array in (*axes, *labels)):
        raise InputError(f"{source}: each of {' '.join(kind.axes + kind.labels)} must be a number or a 1-D array.")
    if kind.wide:
        return _wide(kind, axes, np.atleast_2d(values[0]), source, locate)
    rows = values[0].shape
    if (
        len(rows) == 1
        and all(a.shape in (rows, (1,)) for a in (*axes, *labels))
        and all(v.shape == rows for v in values)
    ):
        return _from_rows(kind, np.broadcast_arrays(*axes, *labels, *values), source, locate)
    count = max((len(label) for label in labels), default=1)
    shape = count, *(len(axis) for axis in axes)
    for name, array in zip(kind.labels + kind.values, labels + values, strict=True):
        wanted = shape if name in kind.values else (count,)
        if array.shape != (1,) * (name in kind.labels) and np.squeeze(array).shape != tuple(n for n in wanted if n > 1):
            order = ", ".join(("grid", *kind.axes)[: len(wanted)])
            raise InputError(f"{source}: '{name}' has the shape {array.shape}. It needs [{order}], which is {wanted}.")
    for name, axis in zip(kind.axes, axes, strict=True):
        _require_rising(kind, name, axis, locate)
    numbers = _labels(kind, [np.broadcast_to(label, count) for label in labels], count, locate)
    stacked = np.stack([array.reshape(shape) for array in values], axis=1)
    return [
        TableGrid(tuple(own), tuple(axes), part, source) for own, part in zip(numbers.tolist(), stacked, strict=True)
    ]


def _numbers(array: Any, name: str, source: str) -> Floats:
    array = np.atleast_1d(array)
    if array.dtype.kind not in "fiu" or not array.size:
        raise InputError(f"{source}: '{name}' must hold real numbers.")
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"{source}: {name}{place} is {array[*place]}, and must be a finite number.")
    return np.asarray(array, float)


def _require_sign(name: str, axis: Floats, locate: Locate) -> None:
    if (bad := np.flatnonzero((axis <= 0) if name in ("k", "q") else (axis < 0))).size:
        row = bad[0]
        raise InputError(f"{locate(row)}: {name} = {axis[row]:g} must be positive. Give {name}, not its logarithm.")


def _require_rising(kind: TableKind, name: str, axis: Floats, locate: Locate) -> None:
    _require_sign(name, axis, locate)
    step = np.diff(axis)
    jump = (step == 0) & (np.append(0, step[:-1]) > 0) & (np.append(step[1:], 0) > 0) & kind.jumps
    if (falling := np.flatnonzero((step <= 0) & ~jump)).size:
        row = falling[0] + 1
        raise InputError(f"{locate(row)}: {name} = {axis[row]:g} follows {axis[row - 1]:g}. Sort by rising {name}.")


def _wide(kind: TableKind, axes: Any, columns: Floats, source: str, locate: Locate) -> list[TableGrid]:
    if columns.ndim > 2:
        raise InputError(f"{source}: '{kind.values[0]}' has {columns.ndim} dimensions, and may have two.")
    if not kind.axes:
        return [TableGrid((), (), columns[None], source)]
    (name,), (axis,) = kind.axes, axes
    if not len(columns) or columns.shape[1] != len(axis) or len(axis) < 2:
        raise InputError(
            f"{source} needs two or more values of {name}, and one or more columns of {kind.values[0]} beside them. "
            f"As an array, {kind.values[0]} is [column, {name}]."
        )
    _require_rising(kind, name, axis, locate)
    return [TableGrid((), (axis,), column[None], source) for column in columns]


def _labels(kind: TableKind, columns: Sequence[Floats], count: int, locate: Locate) -> Any:
    """Check that the labels are whole numbers, and return them as [row, label]."""
    for name, column in zip(kind.labels, columns, strict=True):
        if (bad := np.flatnonzero((column != np.round(column)) | (column < 0) | (column > MAX_LABEL))).size:
            row = bad[0]
            raise InputError(
                f"{locate(row)}: {name} = {column[row]:g} must be a whole number from 0 to {MAX_LABEL}. "
                f"The columns are {' '.join(kind.columns)}."
            )
    return np.array(columns, int).reshape(len(columns), count).T


def _from_rows(kind: TableKind, columns: Sequence[Floats], source: str, locate: Locate) -> list[TableGrid]:
    n_axes, count = len(kind.axes), len(columns[0])
    axes, values = columns[:n_axes], np.array(columns[-len(kind.values) :])
    for name, axis in zip(kind.axes, axes, strict=True):
        _require_sign(name, axis, locate)
    labels = _labels(kind, columns[n_axes : -len(kind.values)], count, locate)
    keys = np.column_stack([labels, *axes])
    order = np.lexsort(keys.T[::-1])
    changes = np.diff(keys[order], axis=0) != 0
    if (repeated := order[1:][~changes.any(axis=1)]).size:
        row = repeated[0]
        raise InputError(f"{locate(row)}: an earlier row has the same {' '.join(kind.axes + kind.labels)}. Remove one.")
    starts = np.flatnonzero(changes[:, : len(kind.labels)].any(axis=1)) + 1
    if len(starts) >= MAX_GRIDS:
        raise InputError(f"{source} has more than {MAX_GRIDS} combinations of {' '.join(kind.labels)}, the limit.")
    grids = []
    for rows in np.split(order, starts):
        nodes = tuple(np.unique(axis[rows]) for axis in axes)
        if np.prod([float(len(own)) for own in nodes]) != len(rows):
            sizes = " x ".join(f"{len(own)} {name}" for own, name in zip(nodes, kind.axes, strict=True))
            raise InputError(
                f"{locate(int(rows.min()))}: the grid that starts here has {len(rows)} rows for {sizes}. "
                "Give a row for every combination; the file may be truncated."
            )
        grids.append(
            TableGrid(tuple(labels[rows[0]].tolist()), nodes, values[:, rows].reshape(-1, *map(len, nodes)), source)
        )
    return grids


def write_grids(path: Path, kind: TableKind, grids: Sequence[TableGrid]) -> None:
    """Write grids that share their axes. The ending picks the format: .npz, .fits, or else text."""
    axes, values = grids[0].axes, np.array([grid.values for grid in grids]).swapaxes(0, 1)
    labels = np.array([grid.labels for grid in grids]).T
    if not kind.wide and not kind.labels or not kind.axes:
        values = values[:, 0]
    if path.suffix == ".npz":
        arrays: dict[str, Any] = dict(zip(kind.columns, (*axes, *labels, *values), strict=True))
        np.savez(path, format_version=FORMAT_VERSION, **arrays)
        return
    if kind.wide:
        rest = values[0] if kind.axes else values[0].T
        names, columns = [*kind.axes, *(f"{kind.values[0]}_{n + 1}" for n in range(len(rest)))], [*axes, *rest]
    else:
        number, *points = (array.ravel() for array in np.meshgrid(np.arange(len(grids)), *axes, indexing="ij"))
        names = list(kind.columns)
        columns = [*points, *(label[number] for label in labels), *(array.ravel() for array in values)]
    if path.suffix == ".fits":
        from astropy.io import fits

        table = fits.BinTableHDU(
            np.ascontiguousarray(np.transpose(columns), float).view([(name, float) for name in names])[:, 0],
            name=kind.name,
        )
        table.header["COVSIS"] = FORMAT_VERSION, "format version"
        table.writeto(path)
    else:
        header = f"covsis {kind.option}, format {FORMAT_VERSION}.\n{' '.join(names)}"
        np.savetxt(
            path, np.transpose(columns), ["%d" if name in kind.labels else "%.16e" for name in names], header=header
        )
