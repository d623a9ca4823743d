"""Rotating a map between equatorial (J2000), Galactic and ecliptic coordinates."""

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import InputError
from covsis.formats.healpix.sky_map import CHUNK, FRAMES, MaskMap

CELL_NSIDE = 256
"""The new map is filled in cells of this size, and only near the footprint. It is also the coarsest new map."""
FINEST_DOUBLED = 2048
"""A map finer than this keeps its N_side, as four times its pixels would cost too much memory."""


def in_frame(mask: MaskMap, frame: str) -> MaskMap:
    """Return the map in the coordinates `frame`. It is returned as it is if its own frame, or `frame`, is "".

    Each new pixel takes the old map's value at its centre. Nothing is averaged, so a binary mask stays binary, and
    <W^2> / <W>, which is the density of close pairs, is kept. Interpolation would lower that at every edge. The new
    pixels are half as wide as the old, so that a hole of one pixel is not lost between their centres.
    """
    import healpy

    if not mask.frame or not frame or mask.frame == frame:
        return mask
    to_old = rotation_matrix(frame, mask.frame)
    nside = max(CELL_NSIDE, 2 * mask.nside if mask.nside <= FINEST_DOUBLED else mask.nside)
    children = (nside // CELL_NSIDE) ** 2
    values = np.zeros(12 * nside**2, np.float32)
    cells, step = _cells_near(mask, to_old), CHUNK // children
    for start in range(0, cells.size, step):
        pixels = (cells[start : start + step, None] * children + np.arange(children)).ravel()
        values[pixels] = mask.at(to_old @ np.array(healpy.pix2vec(nside, pixels, nest=True)))
    return MaskMap(values, frame)


def rotation_matrix(start: str, end: str) -> Floats:
    """Return the matrix [3, 3] that takes a direction's components in the frame `start` to those in `end`."""
    import healpy

    if unknown := [name for name in (start, end) if name not in FRAMES]:
        raise InputError(f"a map in '{unknown[0]}' coordinates cannot be rotated. Its COORDSYS must be C, G or E.")
    return np.asarray(healpy.Rotator(coord=[FRAMES[start][0], FRAMES[end][0]]).mat)


def _cells_near(mask: MaskMap, to_old: Floats) -> Ints:
    """Return every cell of the new map that may touch the footprint.

    The footprint is widened by one coarse pixel, which is more than the radius of a cell.
    """
    import healpy

    coarse = CELL_NSIDE // 4
    near = mask.at_nside(coarse) != 0
    neighbours = healpy.get_all_neighbours(coarse, np.flatnonzero(near), nest=True)
    near[neighbours[neighbours >= 0]] = True
    centres = np.array(healpy.pix2vec(CELL_NSIDE, np.arange(12 * CELL_NSIDE**2), nest=True))
    return np.flatnonzero(near[healpy.vec2pix(coarse, *(to_old @ centres), nest=True)])
