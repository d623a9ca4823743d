"""Weight and noise maps of a catalogue, which say how its depth varies across the sky."""

from dataclasses import dataclass

import numpy as np

from covsis.catalogues.catalogue import Catalogue
from covsis.common.arrays import Floats, Ints
from covsis.formats.healpix.sky_map import MAX_NSIDE

ENOUGH_GALAXIES = 200
"""With this many galaxies in a pixel, Poisson noise adds 0.5 % to the density of pairs within it."""


@dataclass(frozen=True)
class PixelSums:
    """These are the sums over one bin's galaxies, in the NESTED pixels that hold any. All are dimensionless.

    pixels      [pixel] rising
    weight      [pixel] Sum w
    noise       [pixel] Sum w^2 sigma^2, where sigma^2 is (e1^2 + e2^2) / 2 for a source and 1 for a lens
    self_pairs  Sum w^2 over the whole bin
    """

    nside: int
    pixels: Ints
    weight: Floats
    noise: Floats
    self_pairs: float

    @property
    def occupancy(self) -> float:
        """Return the effective number n of other galaxies that share a galaxy's pixel.

        The map's pair weight within pixels, Sum_p (Sum w)^2, also pairs each galaxy with itself. That is its Poisson
        noise, and makes it too high by the factor 1 + 1 / n. So n = Sum_p (Sum w)^2 / Sum w^2 - 1.
        """
        return float(self.weight @ self.weight) / self.self_pairs - 1

    def merged(self, nside: int) -> "PixelSums":
        """Return the sums in pixels that are as large or larger."""
        parents = self.pixels // (self.nside // nside) ** 2
        starts = np.flatnonzero(np.diff(parents, prepend=-1))
        weight, noise = np.add.reduceat(self.weight, starts), np.add.reduceat(self.noise, starts)
        return PixelSums(nside, parents[starts], weight, noise, self.self_pairs)


def make_maps(catalogue: Catalogue, nside: int | None) -> list[PixelSums]:
    """Return the maps of each bin. By default they are the finest in which every bin has ENOUGH_GALAXIES a pixel."""
    maps = [_sums(catalogue.take(catalogue.bin == number), nside or MAX_NSIDE) for number in range(catalogue.n_bin)]
    while nside is None and maps[0].nside > 1 and min(sums.occupancy for sums in maps) < ENOUGH_GALAXIES:
        maps = [sums.merged(sums.nside // 2) for sums in maps]
    return maps


def _sums(galaxies: Catalogue, nside: int) -> PixelSums:
    import healpy

    pixels, place = np.unique(healpy.vec2pix(nside, *galaxies.position.T, nest=True), return_inverse=True)
    squares = galaxies.weight**2
    variance = squares if galaxies.ellipticity is None else squares * np.mean(galaxies.ellipticity**2, axis=1)
    weight, noise = (np.asarray(np.bincount(place, values), float) for values in (galaxies.weight, variance))
    return PixelSums(nside, pixels, weight, noise, float(squares.sum()))
