"""The tracers as continuous functions of distance, which is how the exact linear spectra need them."""

import numpy as np

from covsis.common.arrays import HUBBLE_DISTANCE, Floats
from covsis.common.errors import OptionError
from covsis.common.numerics.grids import spline
from covsis.common.physics.redshifts import evaluate
from covsis.common.physics.universe import Universe
from covsis.common.records.projection import Kernels
from covsis.projection.spectra.non_limber import MULTIPOLE_RANGE, ExactLinear, highest_multipole
from covsis.projection.tracers.cmb_lensing import LastScattering
from covsis.projection.tracers.kernels import Alignments, bias_at
from covsis.projection.tracers.radial_grid import RadialGrid
from covsis.projection.tracers.tabulated_kernels import Tracers


def exact_multipoles(ell: Floats, tracers: Tracers, aligned: bool) -> Floats:
    """The nodes `ell` that need the correction, and then the multipole at which it has faded out.

    The sharpest n(z) that is a kernel decides, and that of a source is one if the galaxies are `aligned`. A rough
    chi(z) is enough, so that this depends on the survey alone.
    """
    sources = [d for d, direct in zip(tracers.samples.sources, tracers.direct, strict=False) if aligned or direct]
    needed = (highest_multipole(HUBBLE_DISTANCE * np.log1p(d.z), d.n) for d in (*sources, *tracers.samples.lenses))
    last = max(needed, default=MULTIPOLE_RANGE[0])
    return np.append(ell[ell < last], last)


def exact_correction(
    exact: ExactLinear,
    universe: Universe,
    tracers: Tracers,
    grid: RadialGrid,
    kernels: Kernels,
    alignments: Alignments,
    rsd: bool,
    cmb: LastScattering | None,
) -> Floats:
    """exact[P_lin] - Limber[P_lin] as [tracer, tracer, l], on the multipoles of `exact`."""
    if abs(universe.omega_k) > 1e-8:
        raise OptionError("limber = F needs flat space. Set omega_k = 0, or limber = T.")
    samples, n_source, count = tracers.samples, tracers.n_source, len(kernels.matter)
    direct, lenses = tracers.direct[:, None], slice(n_source, len(tracers.direct))

    def intrinsic(z: Floats) -> Floats:
        return np.where(direct[:n_source], 1, alignments.factor(universe, z))

    z_nodes = np.linspace(0, np.log1p(universe.z_max), 200)
    chi_nodes = universe.f_k(np.expm1(z_nodes))
    # Lensing is smooth, so it can be read from the radial grid. The alignments are not, so they are taken out first.
    lensing = kernels.matter.copy()
    lensing[:n_source] -= intrinsic(grid.z) * grid.sources / universe.dchi_dz(grid.z)
    smooth = lensing / (kernels.f_k * (1 + grid.z))
    known: dict[str, Floats] = {}

    def at(chi: Floats) -> dict[str, Floats]:
        if known:
            return known
        z = np.expm1(spline(chi_nodes, z_nodes, np.minimum(chi, chi_nodes[-1])))
        growth, dchi_dz = universe.growth(z), universe.dchi_dz(z)
        counts = np.array([evaluate(d, z) for d in (*samples.sources, *samples.lenses)]) * growth / dchi_dz
        lensed = np.array([np.interp(chi, kernels.f_k, row, right=0) for row in smooth]) * chi * (1 + z) * growth
        known.update({name: np.zeros((count, len(chi))) for name in ("density", "shear", "convergence", "rsd")})
        known["shear"][:n_source] = lensed[:n_source] + intrinsic(z) * counts[:n_source]
        known["convergence"][n_source:] = lensed[n_source:]
        if tracers.galaxies is not None:
            known["density"][lenses] = np.where(direct[lenses], 1, bias_at(tracers.galaxies, z)[1]) * counts[lenses]
            known["rsd"][lenses] = rsd * universe.growth_rate(z) * counts[lenses] * ~direct[lenses]
        if cmb:
            # Past the tables (1 + z) D is constant, so z can stay at their end.
            known["convergence"][-1] = cmb.kernel(z, chi) * growth
        return known

    kinks = np.concatenate([[0, grid.z[-1]], *(d.z for d in (*samples.sources, *samples.lenses))])
    return exact.correction(
        chi=np.append(np.maximum(universe.f_k(np.minimum(kinks, universe.z_max)), 0), cmb.reach if cmb else []),
        density=lambda chi: at(chi)["density"],
        shear=lambda chi: at(chi)["shear"],
        convergence=lambda chi: at(chi)["convergence"],
        rsd=lambda chi: at(chi)["rsd"],
        power=lambda k: universe.linear(np.zeros(1), k)[0],
    )
