"""A HEALPix map in memory (Gorski et al. 2005). Each value is constant across its pixel."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from covsis.common.arrays import Floats

MAX_NSIDE = 8192
CHUNK = 4**11
"""Pixels handled at a time. Chunks that hold only zeros are never written, and so take no memory."""
FRAMES = {"equatorial": ("C", "Q", "CELESTIAL", "ICRS", "FK5"), "Galactic": ("G",), "ecliptic": ("E",)}


@dataclass(frozen=True, eq=False)
class MaskMap:
    """A mask holds the observed share of each pixel, and a weight map any values that are not negative.

    `values` are in NESTED order. `frame` is the coordinate system, or "" if the file does not say.
    """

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


def frame_named(coordsys: object) -> str:
    """Return the frame that a file's COORDSYS stands for. A word that is not known is kept, in capitals."""
    word = str(coordsys).strip().upper()
    known = (frame for frame, words in FRAMES.items() if word in words or word == frame.upper())
    return next(known, "" if word == "UNKNOWN" else word)
