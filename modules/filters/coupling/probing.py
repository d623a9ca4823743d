"""A few fields that stand for all modes of one band: Sum_k u_k u_k^T has the band's covariance as its mean.

A small footprint sees few modes of a band, and they would carry the sampling error of plain random fields. So they are
found with a randomised range finder (Halko, Martinsson & Tropp 2011). Each then joins one field, with a random sign,
which makes its own part of a trace exact. Only what is left of the band is drawn at random (Hutchinson 1989).
"""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from covsis.common.arrays import Floats
from covsis.filters.coupling.rings import RingGrid

MODES_PER_FIELD = 3
"""The range finder looks for this many modes for each field."""
NEGLIGIBLE = 2e-3
"""The modes that together hold this share of a band's power on the footprint get no field of their own."""


class Band:
    """The modes of the band `phi[l]`, as real vectors of unit variance."""

    def __init__(self, phi: Floats) -> None:
        self.phi, self.l_max = phi, max(int(np.flatnonzero(phi)[-1]), 2)
        ell, m, imaginary = np.indices((self.l_max + 1, self.l_max + 1, 2))
        self.used = (m <= ell) & (phi[ell] > 0) & ((m > 0) | (imaginary == 0))
        self.amplitude = np.sqrt(phi[ell[self.used]])
        self.sharers = np.sqrt(1 + (m[self.used] > 0))  # A real mode is shared between m and -m.

    def variance(self, spin: int) -> float:
        """Return the variance of the band's field at a point: Sum_l (2 l + 1) phi_l / (4 pi), from l = `spin`."""
        return float(((2 * np.arange(len(self.phi)) + 1) * self.phi)[spin:].sum() / (4 * np.pi))

    def coefficients(self, vector: Floats, components: int) -> Any:
        """Return the a_lm of a scalar field, or of a field of E modes if it has two `components`."""
        alm = np.zeros((components, *self.used.shape), np.float32)
        alm[0][self.used] = vector * self.amplitude / self.sharers
        return alm.view(np.complex64)[..., 0]

    def on_footprint(self, vector: Floats, grid: RingGrid, coverage: Floats, spins: Collection[int]) -> Floats:
        """Apply the matrix whose quadratic form is Int dOmega `coverage` |field|^2, summed over the `spins`."""
        result = np.zeros(len(vector))
        for components in (1 + spin // 2 for spin in spins):
            alm = grid.coefficients(coverage * grid.field(self.coefficients(vector, components)), self.l_max)
            result += alm[0, ..., None].view(np.float32)[self.used] * self.amplitude * self.sharers
        return result


def probes(
    band: Band, grid: RingGrid, coverage: Floats, spins: Collection[int], count: int, random: np.random.Generator
) -> Iterator[Floats]:
    """Yield at most `count` vectors of the band. `coverage[pixel]` is the squared weight of all maps together."""
    size = len(band.amplitude)
    seen = size * grid.pixel_area * coverage.sum() ** 2 / np.sum(coverage**2) / (4 * np.pi)
    modes: Floats = np.zeros((0, size))
    power: Floats = np.zeros(0)
    if seen < 2 * MODES_PER_FIELD * count:
        rank = min(size, MODES_PER_FIELD * count, int(3 * seen + np.sqrt(size)) + 8)
        modes, power = _leading_modes(band, grid, coverage, spins, random.standard_normal((rank, size)))
        kept = np.cumsum(power[::-1])[::-1] > NEGLIGIBLE * power.sum()
        modes, power, count = modes[kept], power[kept], int(np.clip(kept.sum(), 1, count))
    load, field_of = np.zeros(count), np.zeros(len(modes), int)
    for number, own in enumerate(power):
        field_of[number] = load.argmin()
        load[field_of[number]] += own
    for field in range(count):
        rest, own = random.choice([-1.0, 1.0], size), modes[field_of == field]
        yield random.choice([-1.0, 1.0], len(own)) @ own + (rest - modes @ rest @ modes) / np.sqrt(count)


def _leading_modes(
    band: Band, grid: RingGrid, coverage: Floats, spins: Collection[int], start: Floats
) -> tuple[Floats, Floats]:
    """Return orthonormal modes [mode, vector] that the footprint sees most of, and their falling power there."""

    def applied(vectors: Floats) -> Floats:
        return np.array([band.on_footprint(vector, grid, coverage, spins) for vector in vectors])

    basis = np.linalg.qr(applied(start).T)[0].T
    power, rotation = np.linalg.eigh(basis @ applied(basis).T)
    # The sign of an eigenvector follows the rounding, so the random start fixes it.
    modes = rotation.T[::-1] @ basis
    return modes * np.sign(modes @ start[0])[:, None], np.abs(power[::-1])
