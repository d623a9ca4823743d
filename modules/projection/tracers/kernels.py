"""Radial kernels: lensing, intrinsic alignments, galaxy counts and magnification."""

from dataclasses import dataclass

import numpy as np

from covsis.common.arrays import HUBBLE_DISTANCE, Floats
from covsis.common.errors import ImpossiblePoint
from covsis.common.library.galaxy_parameters import ALIGNMENT_SCALE, UNMAGNIFIED
from covsis.common.physics.universe import Universe
from covsis.common.records.halo_model import MATTER, Galaxies
from covsis.common.records.projection import Kernels
from covsis.projection.tracers.cmb_lensing import LastScattering
from covsis.projection.tracers.radial_grid import RadialGrid
from covsis.projection.tracers.tracer_samples import TracerSamples

ABSURD_KERNEL = 1e30
"""In h/Mpc. The terms hold products of four kernels, which must stay within floating point."""
OWN_CELL_WEIGHT = (1 - 1 / np.sqrt(3)) ** 2 / 2
"""Two Gauss nodes miss this much of Int (z' - z) dz' behind either of them, in units of their weight squared.

The later node of a cell lies (1 - 1/sqrt(3)) weights before its end, with no node behind it to count those sources.
"""


@dataclass(frozen=True)
class Alignments:
    """The non-linear alignment model: an amplitude `a` that evolves as ((1 + z) / (1 + z0))^alpha.

    `scale` is C1 rho_crit. Each field is one number for all sources, or is [source, 1].
    """

    a: Floats | float = 0.0
    alpha: Floats | float = 0.0
    z0: Floats | float = 0.62
    scale: Floats | float = ALIGNMENT_SCALE

    def factor(self, universe: Universe, z: Floats) -> Floats:
        """Return the dimensionless factor on n(chi) in a source's kernel, as [z] or [source, z] (Bridle & King 2007).

        F_IA(z) = -a ((1 + z) / (1 + z0))^alpha C1 rho_crit Omega_m / D(z),    with D(0) = 1
        """
        return -self.a * ((1 + z) / (1 + self.z0)) ** self.alpha * self.scale * universe.omega_m / universe.growth(z)


def lensing_kernel(universe: Universe, grid: RadialGrid, n: Floats) -> Floats:
    """Return the lensing kernel W[bin, z] in h/Mpc, from n[bin, z] per unit redshift on the nodes of `grid`.

        W = (3/2) Omega_m (H0/c)^2 (1 + z) f_K(chi) Int_z dz' n(z') f_K(chi' - chi) / f_K(chi')

    This is the weight of Reischke et al. (2025). With C = sqrt(1 + Omega_k (f_K H0/c)^2), the last ratio is C(chi) -
    f_K(chi) C(chi') / f_K(chi'), so two running sums give the integral at every node.
    """
    z, share = grid.z, n * grid.weight
    f_k = universe.f_k(z)
    cosine = universe.cosine(f_k)
    behind, cotangent = np.cumsum(np.array([share, share * cosine / f_k])[..., ::-1], axis=-1)[..., ::-1]
    efficiency = cosine * behind - f_k * cotangent + OWN_CELL_WEIGHT * share * grid.weight * universe.dchi_dz(z) / f_k
    return 1.5 * universe.omega_m / HUBBLE_DISTANCE**2 * (1 + z) * f_k * efficiency


def bias_at(galaxies: Galaxies, z: Floats) -> tuple[Floats, Floats]:
    """Return the bias in the kernel and the mean large-scale bias, each as [lens, z] and linear between its nodes."""
    kernel, mean = (
        [np.interp(z, galaxies.z, row) for row in bias] for bias in (galaxies.kernel_bias, galaxies.mean_bias)
    )
    return np.array(kernel), np.array(mean)


def radial_kernels(
    universe: Universe,
    grid: RadialGrid,
    tracers: TracerSamples,
    alignments: Alignments,
    count_slope: Floats,
    cmb: LastScattering | None = None,
) -> Kernels:
    """Return the kernel of every tracer on the nodes of `grid`, as [tracer, chi] in h/Mpc (Reischke et al. 2025).

        source    W + F_IA n(chi)    on the matter
        lens      b n(chi)           on its galaxy field, and (5 s - 2) W on the matter

    Here n(chi) = n(z) dz/dchi, W is the `lensing_kernel`, and F_IA is `Alignments.factor`. `count_slope[lens]` is s
    for the survey's own lenses; further ones are not magnified. A source whose kernel is tabulated has n(chi) alone.
    With `cmb`, the convergence of the CMB is appended as the last tracer.
    """
    galaxies, direct = tracers.galaxies, tracers.direct
    slope = np.pad(count_slope, (0, len(grid.lenses) - len(count_slope)), constant_values=UNMAGNIFIED)
    z, dchi_dz, n_source = grid.z, universe.dchi_dz(grid.z), len(grid.sources)
    matter = lensing_kernel(universe, grid, np.vstack([grid.sources, grid.lenses]))
    matter[:n_source] += alignments.factor(universe, z) * grid.sources / dchi_dz
    given = np.flatnonzero(direct[:n_source])
    matter[given] = grid.sources[given] / dchi_dz
    matter[n_source:] *= 5 * slope[:, None] - 2
    if not np.abs(matter).max() < ABSURD_KERNEL:
        raise ImpossiblePoint("A radial kernel overflows. Check the alignments, the magnification and any table.")
    galaxy, mean_bias, field = np.zeros(matter.shape), np.zeros(matter.shape), np.full(len(matter), MATTER)
    if galaxies is not None:
        kernel_bias, mean_bias[n_source:] = bias_at(galaxies, z)
        galaxy[n_source:], field[n_source:] = kernel_bias * grid.lenses / dchi_dz, galaxies.field
    kernels = Kernels(z, universe.f_k(z), grid.weight * dchi_dz, matter, galaxy, field, mean_bias)
    return cmb.appended_to(kernels) if cmb else kernels
