"""Writing twopoint FITS."""

import itertools
import re
from pathlib import Path
from typing import Any

import numpy as np

from covsis.common.arrays import Bools, Floats, Ints
from covsis.formats.data_files.contents import Copy, DataFileSample, NewFile, distinct_names
from covsis.formats.data_files.one_point import one_point_copy
from covsis.formats.data_files.twopoint_reader import (
    PROVENANCE_KEY,
    TYPE_KEY,
    covariance_hdu,
    data_tables,
    is_one_point,
    open_fits,
)
from covsis.formats.data_files.type_names import FILE_TYPES

MAX_NZ_NODES = 20_000


def write_copy(path: Path, copy: Copy) -> None:
    """Every extension keeps its place, its header and its columns. A statistic with no rows left is taken out."""

    data = copy.data
    with open_fits(Path(data.path)) as hdus:
        old = covariance_hdu(hdus)
        replacements: dict[int, Any] = {}
        lengths = {}
        for number, table in enumerate(data_tables(hdus)):
            staying = data.data_set[copy.rows] == number
            replacements[id(table)] = None
            if staying.any():
                kept_rows = np.isin(np.flatnonzero(data.data_set == number), copy.rows)
                values = None if copy.values is None else copy.values[staying]
                replacements[id(table)] = _copied_table(table, kept_rows, values)
                lengths[table.name] = int(staying.sum())
        image = _covariance(copy.covariance, lengths, copy.provenance, None if old is None else old.header)
        replacements[id(old)] = image
        kept = [new for hdu in hdus if (new := replacements.get(id(hdu), hdu)) is not None]
        _save(path, kept + ([image] if old is None else []), checksum=any("CHECKSUM" in hdu.header for hdu in hdus))


def _copied_table(table: Any, kept: Bools, values: Floats | None) -> Any:
    """Return an extension with the rows that are `kept`, and with new `values` for them if any are given."""
    from astropy.io import fits

    if values is not None and np.isnan(values).all():  # An unknown table with no column of values.
        values = None
    if values is None and kept.all():
        return table
    if is_one_point(table):
        return one_point_copy(table, kept, values)
    rows = table.data[kept]
    if values is not None:
        rows["VALUE"] = values
    return fits.BinTableHDU(rows, table.header)


def write_new(path: Path, new: NewFile) -> None:
    """The format wants the rows of each statistic together, so those of a SACC file that mixes them are sorted."""
    from astropy.io import fits

    usual = {kind: names.extensions.split()[0] for kind, names in FILE_TYPES.items()}
    names = distinct_names(new.result, usual, may_share=False)
    blocks = {names[rows[0]]: rows for rows in new.result.blocks().values()}
    order = np.concatenate(list(blocks.values()))
    total = new.result.total[np.ix_(order, order)] if np.any(np.diff(order) < 0) else new.result.total
    image = _covariance(total, {name: len(rows) for name, rows in blocks.items()}, new.provenance)
    tables = [_statistic(name, new, rows) for name, rows in blocks.items()]
    _save(path, [fits.PrimaryHDU(), image, *tables, *itertools.starmap(_distributions, new.samples.items())])


def _save(path: Path, hdus: list[Any], checksum: bool = False) -> None:
    from astropy.io import fits

    with path.open("wb") as file:
        fits.HDUList(hdus).writeto(file, output_verify="ignore", checksum=checksum)


def _covariance(matrix: Floats, lengths: dict[str, int], provenance: str, earlier: Any = None) -> Any:
    from astropy.io import fits

    image = fits.ImageHDU(matrix, earlier)
    header = image.header
    for key in [key for key in header if re.fullmatch(r"(NAME|STRT)_\d+", key)]:
        del header[key]
    header["EXTNAME"], header["COVDATA"] = header.get("EXTNAME", "COVMAT"), True
    for number, (name, start) in enumerate(zip(lengths, np.cumsum([0, *lengths.values()]), strict=False)):
        header[f"STRT_{number}"], header[f"NAME_{number}"] = int(start), name
    header[PROVENANCE_KEY] = provenance
    return image


def _statistic(name: str, new: NewFile, rows: Ints) -> Any:
    from astropy.io import fits

    result = new.result
    kind = str(result.type[rows[0]])
    names = FILE_TYPES[kind]
    whole = {"BIN1": result.bin1, "BIN2": result.bin2, "ANGBIN": result.index}
    scales = {"ANG": result.scale}
    if np.any(result.scale_max[rows] > result.scale_min[rows]):
        scales |= {"ANGLEMIN": result.scale_min, "ANGLEMAX": result.scale_max}
    unit = "arcmin" if names.tag == "theta" else None
    table = fits.BinTableHDU.from_columns(
        [fits.Column(key, "K", array=column[rows]) for key, column in whole.items()]
        + [fits.Column("VALUE", "D", array=new.values[rows])]
        + [fits.Column(key, "D", unit, array=column[rows]) for key, column in scales.items()]
    )
    header = {"EXTNAME": name, "2PTDATA": True, "WINDOWS": "SAMPLE", "N_ANG": len(np.unique(result.index[rows]))}
    legs = zip(names.quantities.split(), names.roles or ("", ""), (result.bin1, result.bin2), strict=True)
    for leg, (code, role, bins) in enumerate(legs, 1):
        header |= {f"QUANT{leg}": code, f"KERNEL_{leg}": f"nz_{role or 'none'}", f"N_ZBIN_{leg}": int(bins[rows].max())}
    table.header.update(header | {TYPE_KEY: kind})
    return table


def _distributions(role: str, sample: DataFileSample) -> Any:
    from astropy.io import fits

    z = _common_grid([one.z for one in sample.bins])
    edges = np.r_[max(0, 1.5 * z[0] - 0.5 * z[1]), (z[1:] + z[:-1]) / 2, 1.5 * z[-1] - 0.5 * z[-2]]
    columns = {"Z_LOW": edges[:-1], "Z_MID": z, "Z_HIGH": edges[1:]}
    columns |= {f"BIN{n}": np.interp(z, one.z, one.n, left=0, right=0) for n, one in enumerate(sample.bins, 1)}
    table = fits.BinTableHDU.from_columns([fits.Column(key, "D", array=values) for key, values in columns.items()])
    table.header.update({"EXTNAME": f"nz_{role}", "NZDATA": True})
    for key, values, meaning in (("NGAL", sample.n_eff, "1/arcmin^2"), ("SIG_E", sample.sigma_e, "per component")):
        for number, value in enumerate(() if values is None else values[:99], 1):
            table.header[f"{key}_{number}"] = float(value), meaning
    return table


def _common_grid(grids: list[Floats]) -> Floats:
    """The format has one grid for all bins: theirs if they share it, else an even one that is finer than any."""
    if all(np.array_equal(grid, grids[0]) for grid in grids):
        return grids[0]
    low, high = min(grid[0] for grid in grids), max(grid[-1] for grid in grids)
    step = min(float(np.median(np.diff(grid))) for grid in grids) / 8
    return np.linspace(low, high, min(MAX_NZ_NODES, round((high - low) / step) + 1))
