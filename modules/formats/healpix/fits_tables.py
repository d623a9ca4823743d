"""The HEALPix FITS table, as healpy.write_map writes it."""

from pathlib import Path
from typing import Any

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import InputError
from covsis.common.numerics.memory import machine_memory
from covsis.formats.healpix.kinds import UNSEEN, MapKind, is_seen
from covsis.formats.healpix.sky_map import CHUNK, FRAMES, MAX_NSIDE, MaskMap, frame_named

MAX_TABLE_BYTES = 16 * 2**30


def read_table(table: Any, kind: MapKind) -> MaskMap:
    """Read the first map in an astropy table, of the full sky or a part. UNSEEN and unlisted pixels are zero."""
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
    step = max(CHUNK // column.shape[1], 1)
    for row in range(0, len(column), step):
        chunk = column[row : row + step].ravel()
        places = np.flatnonzero(chunk != 0)
        shares = chunk[places].astype(float)
        seen = is_seen(shares, header.get("BAD_DATA", UNSEEN))
        places, shares = places[seen] + row * column.shape[1], shares[seen]
        pixels = places + listed if isinstance(listed, int) else listed[places]
        kind.check(pixels, shares)
        values[healpy.ring2nest(nside, pixels) if ordering == "RING" else pixels] = shares
    return MaskMap(values, frame_named(header.get("COORDSYS", "")))


def write_partial_map(path: Path, nside: int, pixels: Ints, values: Floats, frame: str, comments: list[str]) -> None:
    """Write the values of some NESTED pixels. With a `frame` of "" the file names no coordinates."""
    from astropy.io import fits

    columns = [fits.Column("PIXEL", "J", array=pixels), fits.Column("VALUE", "E", array=values)]
    table = fits.BinTableHDU.from_columns(columns)
    table.header.update(PIXTYPE="HEALPIX", ORDERING="NESTED", NSIDE=nside, INDXSCHM="EXPLICIT", OBJECT="PARTIAL")
    if frame:
        table.header["COORDSYS"] = FRAMES[frame][0]
    for comment in comments:
        table.header.add_comment(comment)
    table.writeto(path)


def map_names(table: Any) -> list[str]:
    """Return the names of the columns that hold maps."""
    return list(table.columns.names[_lists_pixels(table) :])


def _lists_pixels(table: Any) -> bool:
    scheme = str(table.header.get("INDXSCHM", "")).upper()
    return scheme == "EXPLICIT" or table.columns.names[0].upper() in ("PIXEL", "PIX", "HPIX")


def _pixels_and_column(table: Any, pixel_count: int) -> tuple[Ints | int, Any]:
    """Return the pixels that the table lists, or only the first if they run on, and its values [row, entry]."""
    header, explicit = table.header, _lists_pixels(table)
    if not map_names(table) or not header["NAXIS2"]:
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
