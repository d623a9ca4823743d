"""The twopoint FITS format, read through astropy: two different packages answer to the name `twopoint`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import InputError
from covsis.common.records.data_file import CMB, TWOPOINT, DataFile, DataSet, FileBin, FileSample
from covsis.formats.data_files.one_point import log10_masses, one_point_cells
from covsis.formats.data_files.type_names import ARCMIN_PER_UNIT, CMB_CODE

ROLES = {"GP": "lens", "GE": "source", "GB": "source", "G+": "source", "G-": "source", CMB_CODE: CMB}
DATA_FLAGS = ("2PTDATA", "1PTDATA", "COUNTDATA")
TYPE_KEY, PROVENANCE_KEY = "MD_TYPE", "COVSIS"


@contextmanager
def open_fits(path: Path) -> Iterator[Any]:
    """Open the file ourselves, since astropy would fetch a name that looks like an address."""
    from astropy.io import fits

    with path.open("rb") as file, fits.open(file, lazy_load_hdus=False) as hdus:
        yield hdus


def read_rows(path: Path) -> DataFile:
    with open_fits(path) as hdus:
        tables = data_tables(hdus)
        stored = {hdu.name.lower(): _distributions(hdu) for hdu in hdus if _flag(hdu, "NZDATA")}
        kernels = [[_kernel(hdu, leg) for leg in (1, 2)] for hdu in tables]
        codes = [[str(hdu.header.get(f"QUANT{leg}", "")) for leg in (1, 2)] for hdu in tables]
        data_sets = tuple(_data_set(hdu, code) for hdu, code in zip(tables, codes, strict=True))
        columns = [_any_columns(hdu) for hdu in tables]
    names = list(dict.fromkeys([*stored, *(name for pair in kernels for name in pair)]))
    samples = tuple(FileSample(name, _role(name, kernels, codes), stored.get(name, ())) for name in names)
    data_set = np.repeat(np.arange(len(tables)), [len(table["value"]) for table in columns])
    sample1, sample2 = np.array([[names.index(name) for name in pair] for pair in kernels])[data_set].T
    rows: dict[str, Any] = {key: np.concatenate([table[key] for table in columns]) for key in columns[0]}
    none = np.full(len(data_set), -1)
    return DataFile(str(path), TWOPOINT, samples, data_sets, data_set, sample1, sample2, **rows, window=none, band=none)


def read_samples(path: Path) -> tuple[FileSample, ...]:
    """Read the n(z) alone, from a file that need hold no statistics."""
    with open_fits(path) as hdus:
        return tuple(FileSample(hdu.name.lower(), "", _distributions(hdu)) for hdu in hdus if _flag(hdu, "NZDATA"))


def read_covariance(path: Path) -> Floats | None:
    with open_fits(path) as hdus:
        if (image := covariance_hdu(hdus)) is None:
            return None
        blocks = covariance_blocks(hdus)
        rows = np.concatenate([blocks[name] for hdu in data_tables(hdus) if (name := hdu.name.lower()) in blocks])
        return np.asarray(image.data[np.ix_(rows, rows)], float)


def read_provenance(path: Path) -> str:
    with open_fits(path) as hdus:
        return "" if (image := covariance_hdu(hdus)) is None else str(image.header.get(PROVENANCE_KEY, ""))


def data_tables(hdus: Any) -> list[Any]:
    """Return the statistics in the order of the covariance's blocks, which can differ from that of the extensions.

    Any table that has a block is one, whatever it holds, so that its rows can be kept or named.
    """
    blocks = covariance_blocks(hdus)
    tables = [hdu for hdu in hdus if any(_flag(hdu, key) for key in DATA_FLAGS) or hdu.name.lower() in blocks]
    if not any(_length(hdu) for hdu in tables if _flag(hdu, "2PTDATA") or is_one_point(hdu)):
        raise InputError("no extension with 2PTDATA = T holds any rows. Give a twopoint FITS or SACC file.")
    names = [hdu.name.lower() for hdu in tables]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two extensions are called '{repeated[0]}'. Rename one.")
    order = [*blocks, *names]
    return sorted(tables, key=lambda hdu: order.index(hdu.name.lower()))


def covariance_hdu(hdus: Any) -> Any:
    """Find the extension COVMAT, which some files do not flag, or else the only one that is flagged."""
    found = [hdu for hdu in hdus if hdu.name.upper() == "COVMAT"] or [hdu for hdu in hdus if _flag(hdu, "COVDATA")]
    if len(found) > 1:
        raise InputError(f"it holds several covariances ({', '.join(hdu.name for hdu in found)}). Call one COVMAT.")
    return found[0] if found else None


def covariance_blocks(hdus: Any) -> dict[str, Ints]:
    """Return each extension's rows of the stored matrix, by its name in lower case and in the matrix's order."""
    if (image := covariance_hdu(hdus)) is None:
        return {}
    header, starts = image.header, dict[str, int]()
    while f"NAME_{len(starts)}" in header:
        name = str(header[f"NAME_{len(starts)}"]).lower()
        if name in starts:
            raise InputError(f"{image.name} lists '{name}' twice. Mend its header.")
        starts[name] = int(header[f"STRT_{len(starts)}"])
    if not image.is_image or len(image.shape) != 2 or image.shape[0] != image.shape[1] or not starts:
        raise InputError(f"{image.name} must be a square image whose header has NAME_0 and STRT_0. Mend the file.")
    lengths = {hdu.name.lower(): _length(hdu) for hdu in hdus}
    names = sorted(starts, key=lambda name: starts[name])
    edges = [*(starts[name] for name in names), image.shape[0]]
    for name, length in zip(names, np.diff(edges), strict=True):
        if name not in lengths:
            raise InputError(f"{image.name} has a block for '{name}', but that extension is missing. Is it cut short?")
        if length != lengths[name] or edges[0] != 0:
            raise InputError(
                f"'{name}' has {lengths[name]} rows, but its block of {image.name} does not. Mend the file."
            )
    return {name: np.arange(edges[number], edges[number + 1]) for number, name in enumerate(names)}


def is_one_point(hdu: Any) -> bool:
    return _flag(hdu, "1PTDATA")


def _length(hdu: Any) -> int:
    """Return the number of data points in an extension."""
    return len(one_point_cells(hdu)[0]) if is_one_point(hdu) else int(hdu.header.get("NAXIS2", 0))


def _kernel(hdu: Any, leg: int) -> str:
    """The CMB has no n(z), and files fill its kernel's name in any way."""
    is_cmb = str(hdu.header.get(f"QUANT{leg}", "")).startswith(CMB_CODE)
    return "cmb_convergence" if is_cmb else str(hdu.header.get(f"KERNEL_{leg}", "")).lower()


def _data_set(hdu: Any, codes: list[str]) -> DataSet:
    count = hdu.header.get("N_ANG")
    count = count if isinstance(count, int) and 0 < count < 10**6 else 0
    return DataSet(hdu.name, " ".join(codes).strip(), _unit(hdu, "ANG"), str(hdu.header.get(TYPE_KEY, "")), count)


def _flag(hdu: Any, key: str) -> bool:
    """Some files write the text 'T' for the logical value."""
    return hdu.header.get(key) in (True, "T")


def _unit(hdu: Any, name: str) -> str:
    return next((str(column.unit or "").strip().lower() for column in hdu.columns if column.name.upper() == name), "")


def _column(hdu: Any, name: str, required: bool = True) -> Floats:
    if name not in [stored.upper() for stored in hdu.columns.names]:
        if required:
            raise InputError(f"'{hdu.name}' has no column {name}. Mend the file.")
        return np.full(len(hdu.data), np.nan)
    values = hdu.data[name]
    if values.ndim != 1 or values.dtype.kind not in "iuf":
        raise InputError(f"the column {name} of '{hdu.name}' must hold one number in each row. Mend the file.")
    return np.array(values, float)


def _any_columns(hdu: Any) -> dict[str, Any]:
    """Return the rows of an extension. One of an unknown kind, such as counts of clusters, has values alone."""
    if _flag(hdu, "2PTDATA"):
        return _columns(hdu)
    none, bins = np.full(_length(hdu), np.nan), np.zeros(_length(hdu), int)
    if is_one_point(hdu):
        bins, places = one_point_cells(hdu)
        stored = {
            name: np.concatenate(
                [_column(hdu, f"{name}{n}", name in ("ANG", "VALUE"))[places[bins == n]] for n in np.unique(bins)]
            )
            for name in ("ANG", "ANGLEMIN", "ANGLEMAX", "VALUE")
        }
        value, (scale, low, high) = stored.pop("VALUE"), log10_masses(*stored.values())
    else:
        value, scale, low, high = _column(hdu, "VALUE", required=False), none, none, none
    return {"value": value, "scale": scale, "scale_min": low, "scale_max": high, "bin1": bins, "bin2": bins}


def _columns(hdu: Any) -> dict[str, Any]:
    columns: dict[str, Any] = {"value": _column(hdu, "VALUE"), "scale": _column(hdu, "ANG", required=False)}
    for key, name in (("scale_min", "ANGLEMIN"), ("scale_max", "ANGLEMAX")):
        own, of_scale = _unit(hdu, name), _unit(hdu, "ANG")
        convertible = own in ARCMIN_PER_UNIT and of_scale in ARCMIN_PER_UNIT
        factor = ARCMIN_PER_UNIT[own] / ARCMIN_PER_UNIT[of_scale] if convertible else 1.0
        columns[key] = factor * _column(hdu, name, required=False)
    for key in ("bin1", "bin2"):
        bins = _column(hdu, key.upper())
        if not np.all((bins >= 0) & (bins < 1e6) & (bins == np.round(bins))):
            raise InputError(f"the column {key.upper()} of '{hdu.name}' must hold bin numbers. Mend the file.")
        columns[key] = bins.astype(int)
    return columns


def _distributions(hdu: Any) -> tuple[FileBin, ...]:
    z, names = _column(hdu, "Z_MID"), [name.upper() for name in hdu.columns.names]
    count = sum(name.startswith("BIN") and name[3:].isdigit() for name in names)
    return tuple(FileBin(z, _column(hdu, f"BIN{number}")) for number in range(1, count + 1))


def _role(name: str, kernels: list[list[str]], codes: list[list[str]]) -> str:
    uses = zip(np.ravel(kernels), np.ravel(codes), strict=True)
    roles = {ROLES.get(code[:2], "") for kernel, code in uses if kernel == name}
    return roles.pop() if len(roles) == 1 else ""
