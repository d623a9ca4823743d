"""Writing a covariance of angular spectra in the layout of Heracles, which euclidlib reads.

Each pair of spectra has an extension, such as POS-SHE-SHE-SHE-1-2-1-1: the four fields, and then their bins. Its
array is [mode, ..., band, band], with an axis for E and B for each field of shears.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import OptionError
from covsis.common.records.data_file import EUCLID, DataFile
from covsis.formats.data_files.row_names import describe_rows
from covsis.formats.euclid.spectra import read_spectra
from covsis.formats.euclid.tables import BAND_COLUMNS, Key
from covsis.formats.results.result import Result

PLACES = {
    "cl_e": ("SHE", "SHE", (0, 0)),
    "cl_eb": ("SHE", "SHE", (0, 1)),
    "cl_b": ("SHE", "SHE", (1, 1)),
    "cl_ggl": ("POS", "SHE", (0,)),
    "cl_ggl_b": ("POS", "SHE", (1,)),
    "cl_clustering": ("POS", "POS", ()),
}
"""These are the two fields of each type, and its place on their axes for E and B."""
FITS_BLOCK = 2880


@dataclass(frozen=True)
class PlacedSpectrum:
    """`rows[mode, ..., band]` are a spectrum's rows of the result, or -1. `bands` are those of an `EuclidTable`."""

    key: Key
    bands: Floats
    rows: Ints


def require_spectra(types: Iterable[str]) -> None:
    if others := sorted(set(types) - PLACES.keys()):
        raise OptionError(f"filename: a .euclid.fits file holds the cl types alone, and not {others[0]}. Use .npz.")


def write_euclid_covariance(path: Path, result: Result, data: DataFile | None, file_row: Ints | None) -> str:
    """Write the blocks on and above the diagonal, and return a remark on what they lack.

    With Euclid's spectra for a data file, the keys and shapes are theirs. Elements that were not computed are NaN.
    """
    require_spectra(result.type.tolist())
    follows_file = data is not None and file_row is not None and data.format == EUCLID
    spectra = _of_file(data, file_row) if data and file_row is not None and follows_file else _of_result(result)
    for spectrum in spectra:
        if spectrum.rows.ndim == 3 and spectrum.key[::2] == spectrum.key[1::2]:  # Here BE is EB.
            spectrum.rows[0, 1] = spectrum.rows[1, 0] = np.maximum(spectrum.rows[0, 1], spectrum.rows[1, 0])
    written = [spectrum for spectrum in spectra if spectrum.rows.max() >= 0]
    with path.open("wb") as file:
        file.write(_header({"SIMPLE": True, "BITPIX": 8, "NAXIS": 0, "EXTEND": True}))
        for first, second in itertools.combinations_with_replacement(written, 2):
            file.write(_extension(first, second, result.total))
    absent = np.flatnonzero(np.concatenate([spectrum.rows.ravel() for spectrum in spectra]) < 0)
    remark = "The modes and bands that this run does not have are NaN." if len(absent) else ""
    if data and follows_file and len(absent):
        remark = f"{len(absent)} rows (in {describe_rows(data, absent)}) are not modelled, and are NaN or left out."
    if np.any((result.type == "cl_eb") & (result.bin1 == result.bin2)):
        remark += " BE of a bin with itself repeats its EB: leave one of them out before you invert the matrix."
    return remark.strip()


def _of_file(data: DataFile, file_row: Ints) -> list[PlacedSpectrum]:
    spectra, position = read_spectra(Path(data.path)), np.full(len(data.value), -1)
    position[file_row] = np.arange(len(file_row))
    parts = np.split(position, np.cumsum([one.array.size for one in spectra])[:-1])
    return [
        PlacedSpectrum(one.key, one.bands, own.reshape(one.array.shape))
        for one, own in zip(spectra, parts, strict=True)
    ]


def _of_result(result: Result) -> list[PlacedSpectrum]:
    """A band holds the integers LOWER <= l < UPPER. WEIGHT is their number, and 1 for a single multipole."""
    cells: dict[Key, dict[tuple[tuple[int, ...], tuple[float, ...]], int]] = {}
    for row, (kind, i, j) in enumerate(zip(result.type, result.bin1, result.bin2, strict=True)):
        a, b, modes = PLACES[kind]
        if kind == "cl_eb" and i > j:
            i, j, modes = j, i, modes[::-1]
        scale, low, high = result.scale[row], result.scale_min[row], result.scale_max[row]
        band = (scale, low, high, np.ceil(high) - np.ceil(low)) if high > low else (scale, scale, scale + 1, 1)
        if cells.setdefault((a, b, str(i), str(j)), {}).setdefault((modes, band), row) != row:
            raise OptionError(f"filename: two sections have {result.label(row)}, and a .euclid.fits file holds one.")
    spectra = []
    for key, own in cells.items():
        bands = {band: number for number, band in enumerate(sorted({band for _, band in own}))}
        rows = np.full((2,) * key.count("SHE") + (len(bands),), -1)
        for cell, row in own.items():
            rows[*cell[0], bands[cell[1]]] = row
        spectra.append(PlacedSpectrum(key, np.transpose(list(bands)), rows))
    return spectra


def _extension(first: PlacedSpectrum, second: PlacedSpectrum, total: Floats) -> bytes:
    """Return one block as a FITS table, whose rows are the longer of its axes in l.

    Thirteen bins have 62 000 blocks, so the bytes are put together here, which is far quicker than astropy.
    """
    rows, columns = first.rows.ravel(), second.rows.ravel()
    block = np.where((rows < 0)[:, None] | (columns < 0), np.nan, total[np.ix_(rows, columns)])
    block = block.reshape(first.rows.shape + second.rows.shape)
    axes, spectra = [first.rows.ndim - 1, block.ndim - 1], [first, second]
    final = [block.ndim - 2, block.ndim - 1]
    if first.rows.shape[-1] < second.rows.shape[-1]:
        axes, spectra, final = axes[::-1], spectra[::-1], final[::-1]
    block = np.moveaxis(block, axes, (0, 1))
    bands = np.zeros((len(block), len(BAND_COLUMNS), 2))
    for side, spectrum in enumerate(spectra):
        bands[: spectrum.bands.shape[1], :, side] = spectrum.bands.T
    table = np.hstack([block.reshape(len(block), -1), bands.reshape(len(block), -1)]).astype(">f8")
    cards = {"XTENSION": "BINTABLE", "BITPIX": 8, "NAXIS": 2, "NAXIS1": table[0].nbytes, "NAXIS2": len(table)}
    cards |= {"PCOUNT": 0, "GCOUNT": 1, "TFIELDS": 5, "TTYPE1": "ARRAY", "TFORM1": f"{block[0].size}D"}
    cards["TDIM1"] = f"({','.join(map(str, block.shape[:0:-1]))})"
    for number, name in enumerate(BAND_COLUMNS, 2):
        cards |= {f"TTYPE{number}": name, f"TFORM{number}": "2D"}
    cards["EXTNAME"] = "-".join(first.key[:2] + second.key[:2] + first.key[2:] + second.key[2:])
    cards["ELLAXIS"] = f"({final[0]},{final[1]})"
    return _header(cards) + table.tobytes() + bytes(-table.nbytes % FITS_BLOCK)


def _header(cards: dict[str, object]) -> bytes:
    """Return a FITS header in the fixed format: strings are quoted, and other values end in column 30."""
    text = ""
    for key, value in cards.items():
        field = f"'{value:<8}'" if isinstance(value, str) else f"{'T' if value is True else value:>20}"
        text += f"{key:<8}= {field}".ljust(80)
    text += "END"
    return (text + " " * (-len(text) % FITS_BLOCK)).encode("ascii")
