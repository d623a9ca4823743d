"""A HEALPix map in memory (Gorski et al. 2005). Each value is constant across its pixel."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from covsis.common.arrays import Floats

MAX_NSIDE = 8192
CHUNK = 4**9
"""Pixels handled at a time, to stay in the cache. Chunks of zeros are never written, and so take no memory."""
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

    @cached_property
    def peak(self) -> float:
        """This is its largest value."""
        return float(self.values.max())

    def at_nside(self, nside: int) -> Floats:
        """Return the mean of the mask in each NESTED pixel of another resolution."""
        if nside >= self.nside:
            return np.repeat(self.values, (nside // self.nside) ** 2).astype(float)
        children, means = self.values.reshape(12 * nside**2, -1), np.zeros(12 * nside**2)
        for rows in _filled_chunks(children):
            means[rows] = np.einsum("pc->p", children[rows], dtype=float) / children.shape[1]
        return means

    def at(self, vectors: Floats) -> Floats:
        """Return the mask in the directions vectors[3, point]."""
        import healpy

        return self.values[healpy.vec2pix(self.nside, *vectors, nest=True)]


def combined(first: MaskMap, second: MaskMap, operation: np.ufunc) -> MaskMap:
    """Return the pointwise minimum or product of two masks, at the finer resolution."""
    parents, children = _aligned(first, second)
    result = np.zeros(children.shape, np.float32)
    for rows in _filled_chunks(children, parents):
        operation(children[rows], parents[rows], out=result[rows])
    return MaskMap(result.ravel(), first.frame or second.frame)


def area_of_product(first: MaskMap, second: MaskMap) -> float:
    """Return Int dOmega W_1 W_2 in sr, without making that map."""
    parents, children = _aligned(first, second)
    sums = (np.sum(children[rows] * parents[rows], dtype=float) for rows in _filled_chunks(children, parents))
    return 4 * np.pi * float(sum(sums)) / children.size


def _aligned(first: MaskMap, second: MaskMap) -> tuple[Floats, Floats]:
    """Return the coarser map as [pixel, 1], and the finer one as [pixel, child]."""
    coarse, fine = sorted((first, second), key=lambda mask: mask.nside)
    return coarse.values[:, None], fine.values.reshape(len(coarse.values), -1)


def _filled_chunks(children: Floats, *others: Floats) -> Iterator[slice]:
    """Yield runs of the pixels of `children[pixel, child]`, but for those in which it or any other map is all zero."""
    step = max(CHUNK // children.shape[1], 1)
    for start in range(0, len(children), step):
        if all((values[start : start + step] != 0).any() for values in (*others, children)):
            yield slice(start, start + step)


def frame_named(coordsys: object) -> str:
    """Return the frame that a file's COORDSYS stands for. A word that is not known is kept, in capitals."""
    word = str(coordsys).strip().upper()
    known = (frame for frame, words in FRAMES.items() if word in words or word == frame.upper())
    return next(known, "" if word == "UNKNOWN" else word)
