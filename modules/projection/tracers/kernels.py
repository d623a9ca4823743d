"""Radial kernels: lensing, intrinsic alignments, galaxy counts and magnification."""

from dataclasses import dataclass

import numpy as np

from covsis.common.arrays import HUBBLE_DISTANCE, Bools, Floats
from covsis.common.physics.universe import Universe
from covsis.common.records.halo_model import MATTER, Galaxies
from covsis.common.records.projection import Kernels
from covsis.projection.tracers.radial_grid import RadialGrid

ALIGNMENT_SCALE = 0.0134
"""C1 rho_crit, in the normalisation of Bridle & King 2007."""
OWN_CELL = (1 - 1 / np.sqrt(3)) ** 2 / 2
"""What two Gauss nodes miss of Int (z' - z) dz' behind either of them, in units of their weight squared."""


@dataclass(frozen=True)
class Alignments:
    """The non-linear alignment model: an amplitude `a` that evolves as ((1 + z) / (1 + z0))^alpha."""

    a: float = 0.0
    alpha: float = 0.0
    z0: float = 0.62

    def factor(self, universe: Universe, z: Floats) -> Floats:
        """What multiplies n(chi) in a source's kernel."""
        return (
            -self.a * ((1 + z) / (1 + self.z0)) ** self.alpha * ALIGNMENT_SCALE * universe.omega_m / universe.growth(z)
        )


def lensing_kernel(universe: Universe, grid: RadialGrid, n: Floats) -> Floats:
    """W[bin, z] = (3/2) Omega_m (H0/c)^2 (1 + z) f_K Int_z dz' n[bin, z'] f_K(chi' - chi) / f_K(chi').

    With C = sqrt(1 + Omega_k (f_K H0/c)^2), the last ratio is C(chi) - f_K(chi) C(chi') / f_K(chi').
    """
    z, share = grid.z, n * grid.weight
    f_k = universe.f_k(z)
    cosine = universe.cosine(f_k)
    behind, cotangent = np.cumsum(np.array([share, share * cosine / f_k])[..., ::-1], axis=-1)[..., ::-1]
    efficiency = cosine * behind - f_k * cotangent + OWN_CELL * share * grid.weight * universe.dchi_dz(z) / f_k
    return 1.5 * universe.omega_m / HUBBLE_DISTANCE**2 * (1 + z) * f_k * efficiency


def bias_at(galaxies: Galaxies, z: Floats) -> tuple[Floats, Floats]:
    """The kernel bias and the mean bias, each [lens, z]."""
    kernel, mean = (
        [np.interp(z, galaxies.z, row) for row in bias] for bias in (galaxies.kernel_bias, galaxies.mean_bias)
    )
    return np.array(kernel), np.array(mean)


def radial_kernels(
    universe: Universe, grid: RadialGrid, alignments: Alignments, galaxies: Galaxies | None, count_slope: Floats,
    direct: Bools,
) -> Kernels:  # fmt: skip
    """`count_slope[lens]` is s: a lens's kernel gains (5 s - 2) times its lensing kernel.

    A source that is `direct[tracer]` has n(chi) itself for its kernel.
    """
    z, dchi_dz, n_source = grid.z, universe.dchi_dz(grid.z), len(grid.sources)
    matter = lensing_kernel(universe, grid, np.vstack([grid.sources, grid.lenses]))
    matter[:n_source] += alignments.factor(universe, z) * grid.sources / dchi_dz
    given = np.flatnonzero(direct[:n_source])
    matter[given] = grid.sources[given] / dchi_dz
    matter[n_source:] *= 5 * count_slope[:, None] - 2
    galaxy, mean_bias, field = np.zeros(matter.shape), np.zeros(matter.shape), np.full(len(matter), MATTER)
    if galaxies is not None:
        kernel_bias, mean_bias[n_source:] = bias_at(galaxies, z)
        galaxy[n_source:], field[n_source:] = kernel_bias * grid.lenses / dchi_dz, galaxies.field
    return Kernels(z, universe.f_k(z), grid.weight * dchi_dz, matter, galaxy, field, mean_bias)
