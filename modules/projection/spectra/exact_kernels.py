"""The tracers as continuous functions of distance, which is how the exact linear spectra need them."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from covsis.common.arrays import HUBBLE_DISTANCE, Floats
from covsis.common.errors import OptionError
from covsis.common.memo import Memo
from covsis.common.numerics.grids import spline
from covsis.common.physics.redshifts import evaluate
from covsis.common.physics.universe import Universe
from covsis.common.records.projection import Kernels
from covsis.common.records.survey import Distribution
from covsis.projection.spectra.non_limber import (
    CONVERGENCE,
    DENSITY,
    MULTIPOLE_RANGE,
    RSD,
    SHEAR,
    ExactLinear,
    highest_multipole,
)
from covsis.projection.tracers.cmb_lensing import LastScattering
from covsis.projection.tracers.kernels import Alignments, bias_at
from covsis.projection.tracers.radial_grid import RadialGrid
from covsis.projection.tracers.tracer_samples import TracerSamples

DISTANCE_NODES = 200
"""z(chi) is a cubic spline through this many nodes, which are even in ln(1 + z)."""


def distributions_in_kernels(tracers: TracerSamples, aligned: bool) -> tuple[Distribution, ...]:
    """Return the n(z) that enter a kernel as they are, and so can make it sharp.

    Those of all lenses do. Lensing smooths that of a source, unless it is tabulated or the galaxies are `aligned`.
    """
    sources = (d for d, direct in zip(tracers.samples.sources, tracers.direct, strict=False) if aligned or direct)
    return (*sources, *tracers.samples.lenses)


class LastExactMultipole:
    """Finds the multipole at which the correction to Limber's approximation has faded out.

    Each bin has its own `Memo`, because the n(z) that stands for a tabulated kernel moves with the cosmology.
    """

    def __init__(self) -> None:
        self.by_bin: dict[int, Memo[[Distribution], float]] = defaultdict(lambda: Memo(_multipole_needed))

    def __call__(self, distributions: Sequence[Distribution]) -> float:
        """Return what the sharpest of these n(z) needs."""
        return max((self.by_bin[number](d) for number, d in enumerate(distributions)), default=MULTIPOLE_RANGE[0])


def _multipole_needed(distribution: Distribution) -> float:
    """Return `highest_multipole` of an n(z). The rough chi = (c / H0) ln(1 + z) is enough, and needs no cosmology."""
    return highest_multipole(HUBBLE_DISTANCE * np.log1p(distribution.z), distribution.n)


class ContinuousKernels:
    """The kernels of one point in flat space, at any distance. `kernels` has them on the nodes of `grid` alone."""

    def __init__(
        self,
        universe: Universe,
        grid: RadialGrid,
        tracers: TracerSamples,
        alignments: Alignments,
        kernels: Kernels,
        rsd: bool = False,
        cmb: LastScattering | None = None,
    ) -> None:
        if abs(universe.omega_k) > 1e-8:
            raise OptionError("limber = F needs flat space. Set omega_k = 0, or limber = T.")
        self.universe, self.tracers, self.alignments, self.rsd, self.cmb = universe, tracers, alignments, rsd, cmb
        self.distributions = (*tracers.samples.sources, *tracers.samples.lenses)
        self.z_end, self.chi_grid = grid.z[-1], kernels.f_k
        self.ln_stretch_nodes = np.linspace(0, np.log1p(universe.z_max), DISTANCE_NODES)
        self.chi_nodes = universe.f_k(np.expm1(self.ln_stretch_nodes))
        # Lensing is smooth, so it can be read from the radial grid. The alignments are not, so they are taken out.
        lensing = kernels.matter.copy()
        lensing[: tracers.n_source] -= self._intrinsic(grid.z) * grid.sources / universe.dchi_dz(grid.z)
        self.efficiency = lensing / (kernels.f_k * (1 + grid.z))

    def _intrinsic(self, z: Floats) -> Floats:
        """Return the factor on n(chi) in each source's kernel, as [source, z]. It is one for a tabulated kernel."""
        return np.where(self.tracers.direct[: self.tracers.n_source, None], 1, self.alignments.factor(self.universe, z))

    @property
    def breaks(self) -> Floats:
        """Return every distance at which a kernel has a jump, a kink or an end, in Mpc/h and in no order."""
        z = np.concatenate([[0, self.z_end], *(d.z for d in self.distributions)])
        chi = np.maximum(self.universe.f_k(np.minimum(z, self.universe.z_max)), 0)
        return np.append(chi, self.cmb.reach if self.cmb else [])

    def at(self, chi: Floats) -> Floats:
        """Return the kernels at the distances `chi` in Mpc/h, as [kind, tracer, chi] in h/Mpc.

            DENSITY      b D n(chi)            of a lens
            SHEAR        D (W + F_IA n(chi))   of a source
            CONVERGENCE  D (5 s - 2) W         of a lens, or D W of the CMB
            RSD          f D n(chi)            of a lens, if there are redshift-space distortions

        D is the growth factor and f the growth rate. The other symbols are those of `radial_kernels`.
        """
        universe, tracers, n_source = self.universe, self.tracers, self.tracers.n_source
        z = np.expm1(spline(self.chi_nodes, self.ln_stretch_nodes, np.minimum(chi, self.chi_nodes[-1])))
        growth = universe.growth(z)
        counts = np.array([evaluate(d, z) for d in self.distributions]) * growth / universe.dchi_dz(z)
        efficiency = np.array([np.interp(chi, self.chi_grid, row, right=0) for row in self.efficiency])
        lensed = efficiency * chi * (1 + z) * growth
        values = np.zeros((4, *lensed.shape))
        values[SHEAR, :n_source] = lensed[:n_source] + self._intrinsic(z) * counts[:n_source]
        values[CONVERGENCE, n_source:] = lensed[n_source:]
        if tracers.galaxies is not None:
            lenses = slice(n_source, len(tracers.direct))
            direct = tracers.direct[lenses, None]
            values[DENSITY, lenses] = np.where(direct, 1, bias_at(tracers.galaxies, z)[1]) * counts[lenses]
            values[RSD, lenses] = self.rsd * universe.growth_rate(z) * counts[lenses] * ~direct
        if self.cmb:
            # Past the tables (1 + z) D is constant, so z can stay at their end.
            values[CONVERGENCE, -1] = self.cmb.kernel(z, chi) * growth
        return values


def exact_correction(exact: ExactLinear, kernels: ContinuousKernels, last: float) -> Floats:
    """Return exact[P_lin] - Limber[P_lin] in sr, as [tracer, tracer, l] on the multipoles of `exact` below `last`.

    The linear spectrum is taken to separate, as P(k, z) = D(z)^2 P(k, 0) (Fang et al. 2020).
    """
    at = Memo(kernels.at)  # The four kinds are asked for at the same distances.
    return exact.correction(
        chi=kernels.breaks,
        density=lambda chi: at(chi)[DENSITY],
        shear=lambda chi: at(chi)[SHEAR],
        convergence=lambda chi: at(chi)[CONVERGENCE],
        rsd=lambda chi: at(chi)[RSD],
        power=lambda k: kernels.universe.linear(np.zeros(1), k)[0],
        last=last,
    )[..., :-1]
