"""Named columns of a FITS, HDF5 or Parquet table. The format is told from the file's first bytes."""

import importlib
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import InputError, suggestion
from covsis.formats.signatures import BinaryFormat, explained_read_errors, format_of_file


@dataclass(frozen=True)
class Column:
    """A column has NaN for its missing values. `unit` is the one that the file states, if any."""

    values: Floats
    unit: str = ""


def optional_library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        extra = "mpi" if name.startswith("mpi4py") else "catalogues"
        raise InputError(f"{name.split('.')[0]} is needed for this. Run: pip install 'covsis[{extra}]'") from None


def read_columns(path: Path, names: Sequence[str], table: str | None = None) -> dict[str, Column]:
    """Read the named columns of a table.

    `table` is a FITS extension's name or number, or the path of an HDF5 group or compound data set.
    """
    if not path.is_file():
        raise InputError(f"there is no file '{path}'.")
    with explained_read_errors(path):
        content = format_of_file(path)
    if content is BinaryFormat.FITS:
        kind, reader = "FITS", _read_fits
    elif content is BinaryFormat.HDF5:
        kind, reader = "HDF5", _read_hdf5
    elif content is BinaryFormat.PARQUET:
        kind, reader = "Parquet", _read_parquet
    else:
        raise InputError(f"{path} is not a FITS, HDF5 or Parquet file. Convert the catalogue to one of these.")
    try:
        columns = reader(path, names, table)
    except InputError:
        raise
    except Exception as error:  # Each library has its own ways of saying that a file is damaged.
        raise InputError(f"{path} cannot be read as {kind}, and may be truncated: {error}") from None
    if len({column.values.size for column in columns.values()}) > 1:
        lengths = ", ".join(f"{name} has {column.values.size}" for name, column in columns.items())
        raise InputError(f"{path}: the columns differ in their number of rows ({lengths}). Name columns of one table.")
    return columns


def _match(path: Path, name: str, present: Iterable[str], what: str = "column") -> str:
    """Return the name as the file spells it: an exact match, or else the only one in another case."""
    known = list(present)
    matches = [name] if name in known else [other for other in known if other.lower() == name.lower()]
    if len(matches) != 1:
        raise InputError(f"{path} has no {what} '{name}'. {suggestion(name, known) if known else 'It has none.'}")
    return matches[0]


def _numbers(path: Path, name: str, array: Any) -> Floats:
    array = np.asarray(array)
    if array.dtype.kind not in "fiub" or array.ndim == 0 or array.size != len(array):
        raise InputError(f"{path}: column '{name}' must hold one real number a row, not {array.dtype} {array.shape}.")
    return array.astype(float).ravel()


def _read_fits(path: Path, names: Sequence[str], table: str | None) -> dict[str, Column]:
    from astropy.io import fits

    with warnings.catch_warnings():
        warnings.filterwarnings("error", "File may have been truncated")
        with fits.open(path) as hdus:
            tables = {str(n): hdu for n, hdu in enumerate(hdus) if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)}
            if table is None:
                tables = {n: hdu for n, hdu in tables.items() if _has(hdu.columns.names, names[0])} or tables
                hdu = _only(path, {f"{n} {hdu.name}".strip(): hdu for n, hdu in tables.items()})
            else:
                tables |= {hdu.name: hdu for hdu in tables.values() if hdu.name}
                hdu = tables[_match(path, table, tables, "table")]
            columns = {}
            for name in names:
                column = hdu.columns[_match(path, name, hdu.columns.names)]
                values = _numbers(path, name, hdu.data[column.name])
                if isinstance(column.null, int):
                    values[values == column.null] = np.nan
                columns[name] = Column(values, column.unit or "")
            return columns


def _has(present: Iterable[str], name: str) -> bool:
    return name.lower() in (other.lower() for other in present)


def _only(path: Path, tables: dict[str, Any]) -> Any:
    if not tables:
        raise InputError(f"{path} holds no table.")
    if len(tables) > 1:
        raise InputError(
            f"{path} holds several tables: {', '.join(tables)}. Choose one with --source-table or --lens-table."
        )
    return next(iter(tables.values()))


def _read_hdf5(path: Path, names: Sequence[str], table: str | None) -> dict[str, Column]:
    h5py = optional_library("h5py")

    def fields(node: Any) -> list[str]:
        if isinstance(node, h5py.Group):
            return [name for name, child in node.items() if isinstance(child, h5py.Dataset) and not child.dtype.names]
        return list(node.dtype.names or ())

    with h5py.File(path, "r") as file:
        nodes = {"/": file}
        file.visititems(lambda name, node: nodes.update({f"/{name}": node}))
        tables = {name: node for name, node in nodes.items() if fields(node)}
        if table is None:
            node = _only(path, {name: node for name, node in tables.items() if _has(fields(node), names[0])} or tables)
        else:
            node = tables[_match(path, "/" + table.strip("/"), tables, "table")]
        columns = {}
        for name in names:
            data = node[_match(path, name, fields(node))]
            unit = getattr(data, "attrs", {}).get("unit", "")
            columns[name] = Column(_numbers(path, name, data), unit.decode() if isinstance(unit, bytes) else str(unit))
        return columns


def _read_parquet(path: Path, names: Sequence[str], table: str | None) -> dict[str, Column]:
    if table is not None:
        raise InputError(f"{path} is a Parquet file, which is one table. Leave out the table's name.")
    with optional_library("pyarrow.parquet").ParquetFile(path) as file:
        spelt = {name: _match(path, name, file.schema_arrow.names) for name in names}
        data = file.read(columns=sorted(set(spelt.values())))
    return {name: Column(_numbers(path, name, data[spelling].to_numpy())) for name, spelling in spelt.items()}
