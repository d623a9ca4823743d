"""HEALPix masks (Gorski et al. 2005). Each value is the observed share of its pixel, and is constant across it."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import InputError
from covsis.common.numerics.memory import machine_memory

MAX_NSIDE = 8192
MAX_TABLE_BYTES = 16 * 2**30
UNSEEN = -1.6375e30
ROUNDING = 1e-5
CHUNK = 4**11
"""Pixels handled at a time. Chunks that hold only zeros are never written, and so take no memory."""
FRAMES = {"equatorial": ("C", "Q", "CELESTIAL", "ICRS", "FK5"), "Galactic": ("G",), "ecliptic": ("E",)}


@dataclass(frozen=True, eq=False)
class MaskMap:
    """`values` are in NESTED order. `frame` is the coordinate system, or "" if the file does not say."""

    values: Floats
    frame: str = ""

    @property
    def nside(self) -> int:
        return round((len(self.values) / 12) ** 0.5)

    @cached_property
    def area(self) -> float:
        """This is the area A = Int W dOmega = 4 pi <W> of the mask W, in sr."""
        return 4 * np.pi * float(self.values.mean(dtype=float))

    def at_nside(self, nside: int) -> Floats:
        """Return the mean of the mask in each NESTED pixel of another resolution."""
        if nside >= self.nside:
            return np.repeat(self.values, (nside // self.nside) ** 2).astype(float)
        return self.values.reshape(12 * nside**2, -1).mean(axis=1, dtype=float)

    def at(self, vectors: Floats) -> Floats:
        """Return the mask in the directions vectors[3, point]."""
        import healpy

        return self.values[healpy.vec2pix(self.nside, *vectors, nest=True)]


def combined(first: MaskMap, second: MaskMap, operation: np.ufunc) -> MaskMap:
    """Return the pointwise minimum or product of two masks, at the finer resolution."""
    coarse, fine = sorted((first, second), key=lambda mask: mask.nside)
    children = fine.values.reshape(len(coarse.values), -1)
    result = np.zeros(children.shape, np.float32)
    step = max(CHUNK // children.shape[1], 1)
    for start in range(0, len(children), step):
        rows = slice(start, start + step)
        if coarse.values[rows].any() and children[rows].any():
            operation(children[rows], coarse.values[rows, None], out=result[rows])
    return MaskMap(result.ravel(), first.frame or second.frame)


def read_mask_map(path: Path) -> MaskMap:
    """Read the first map in a HEALPix FITS file, of the full sky or a part. UNSEEN and unlisted pixels are zero."""
    from astropy.io import fits

    try:
        with warnings.catch_warnings(), open(path, "rb") as file:
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", "(?s).*truncated")
            with fits.open(file) as hdus:
                table = next((hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU)), None)
                if table is None or str(hdus[0].header.get("PIXTYPE", "")).upper() == "HEALSPARSE":
                    raise InputError("it holds no HEALPix table. Save the map with healpy.write_map.")
                return MaskMap(_nested_values(table), _frame(table.header))
    except InputError as error:
        raise InputError(f"The mask {path}: {error}") from None
    except MemoryError:
        raise InputError(f"The mask {path} does not fit in memory. Degrade it with healpy.ud_grade.") from None
    except Exception as error:  # astropy fails on a damaged file in any way.
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"The mask {path} is damaged or truncated ({cause}). Copy the file again.") from error


def _nested_values(table: Any) -> Floats:
    import healpy

    header = table.header
    ordering = str(header.get("ORDERING", "")).strip().upper()
    if ordering not in ("RING", "NESTED", "NEST"):
        raise InputError("its header must have ORDERING = RING or NESTED. Save the map with healpy.write_map.")
    # A gzipped table is unpacked whole, and the map needs as much again.
    size, memory = header["NAXIS1"] * header["NAXIS2"], machine_memory()
    if size > (limit := min(MAX_TABLE_BYTES, memory / 2)):
        raise InputError(
            f"its table of {size / 2**30:.3g} GiB is over the limit on this machine, {limit / 2**30:.3g} GiB. "
            "Save it with partial=True or a smaller type, or degrade it with healpy.ud_grade."
        )
    nside = header.get("NSIDE")
    if nside not in [2**order for order in range(MAX_NSIDE.bit_length())]:
        raise InputError(f"NSIDE is {nside}, and must be a power of two up to {MAX_NSIDE}. Use healpy.ud_grade.")
    nside = int(nside)
    listed, column = _pixels_and_column(table, 12 * nside**2)
    values = np.zeros(12 * nside**2, np.float32)
    step, count = max(CHUNK // column.shape[1], 1), 0
    for row in range(0, len(column), step):
        chunk = column[row : row + step].ravel()
        places = np.flatnonzero(chunk)
        shares = chunk[places].astype(float)
        seen = ~np.isclose(shares, UNSEEN, rtol=1e-4) & (shares != header.get("BAD_DATA", UNSEEN))
        places, shares = places[seen] + row * column.shape[1], shares[seen]
        pixels = places + listed if isinstance(listed, int) else listed[places]
        _refuse_values(pixels, shares)
        values[healpy.ring2nest(nside, pixels) if ordering == "RING" else pixels] = shares
        count += int(np.count_nonzero(shares > ROUNDING))
    if not count:
        raise InputError("it is zero or UNSEEN everywhere. Observed pixels must be 1, or the share that is observed.")
    return values


def _pixels_and_column(table: Any, pixel_count: int) -> tuple[Ints | int, Any]:
    """Return the pixels that the table lists, or only the first if they run on, and its values [row, entry]."""
    header, names = table.header, [name.upper() for name in table.columns.names]
    explicit = str(header.get("INDXSCHM", "")).upper() == "EXPLICIT" or names[0] in ("PIXEL", "PIX", "HPIX")
    if len(names) <= explicit or not header["NAXIS2"]:
        raise InputError("its table holds no values.")
    column = table.data.field(int(explicit)).reshape(header["NAXIS2"], -1)
    if not explicit:
        first, last = header.get("FIRSTPIX", 0), header.get("LASTPIX", pixel_count - 1)
        if column.size == pixel_count:
            return 0, column
        partial = str(header.get("OBJECT", "")).upper() == "PARTIAL"
        if partial and 0 <= first <= last < pixel_count and column.size == last - first + 1:
            return int(first), column
        raise InputError(f"it has {column.size} values and no PIXEL column, but its NSIDE has {pixel_count} pixels.")
    pixels = table.data.field(0).ravel()
    if pixels.dtype.kind not in "iu" or pixels.size != column.size or pixels.min() < 0 or pixels.max() >= pixel_count:
        raise InputError(f"its first column must number the pixels, from 0 to {pixel_count - 1} for its NSIDE.")
    pixels = pixels.astype(np.int64)
    if np.any(np.diff(np.sort(pixels)) == 0):
        raise InputError("it lists a pixel twice.")
    return pixels, column


def _refuse_values(pixels: Ints, shares: Floats) -> None:
    if (bad := np.flatnonzero(~((shares >= -ROUNDING) & (shares <= 1 + ROUNDING)))).size:
        place = bad[0]
        raise InputError(
            f"pixel {pixels[place]} is {shares[place]:g}. Each value must be the observed share of its pixel, "
            "from 0 to 1, or UNSEEN."
        )


def _frame(header: Any) -> str:
    word = str(header.get("COORDSYS", "")).strip().upper()
    known = (frame for frame, words in FRAMES.items() if word in words or word == frame.upper())
    return next(known, "" if word == "UNKNOWN" else word)
