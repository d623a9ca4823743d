"""The factors of the connected term: the distances at which the trispectrum is projected."""

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.frozen import held_size
from covsis.common.numerics.grids import graded_grid, plateau, spline_weights
from covsis.common.physics.universe import Universe
from covsis.common.records.projection import Kernels
from covsis.common.records.terms import TrispectrumNodes

Z_NEAREST = 3e-4
"""The connected term starts here, at about 1 Mpc/h."""
REFINED_TAIL = 1e-3
"""The share of a lens sample, at each end, for which the connected term's nodes are not drawn closer."""


def trispectrum_nodes(universe: Universe, kernels: Kernels, table_z: Floats, accuracy: Accuracy) -> TrispectrumNodes:
    """Cov = (1/A) Int dchi K_i K_j K_m K_n T(k1, k2) / f_K^6, over the table's redshifts.

    This is Limber's integral of the trispectrum T, in (Mpc/h)^9 (Cooray & Hu 2001), with distances in Mpc/h.
    Once it has passed through two filters, T is smooth in chi. It is a spline between a few nodes, after its
    steepest trends, f_K^3 D^6, are divided out; the kernels keep their fine grid.
    """
    low, high = max(table_z[0], Z_NEAREST), min(table_z[-1], kernels.z[-1])
    high = max(high, 1.01 * low)
    last = min(_rounded_up("end", np.log(high), 0.1), np.log(max(table_z[-1], high)))
    ln_z, _ = graded_grid(np.log(low), last, lambda x: accuracy.step(1) * _step_in_ln_z(x, kernels))
    z = np.exp(ln_z)
    growth = universe.growth(z)[:, None]
    z_weights = spline_weights(np.log1p(table_z), np.log1p(z)) / universe.growth(table_z) ** 6
    inside = (kernels.z >= low) & (kernels.z <= high)
    chi_weights = np.zeros((len(z), len(kernels.z)))
    chi_weights[:, inside] = spline_weights(ln_z, np.log(kernels.z[inside])).T
    chi_weights *= kernels.weight * universe.growth(kernels.z) ** 6 / kernels.f_k**3
    f_k = universe.f_k(z)
    return TrispectrumNodes(f_k, z_weights * growth**6, chi_weights / (f_k[:, None] ** 3 * growth**6))


def _step_in_ln_z(ln_z: Floats, kernels: Kernels) -> Floats:
    """The step between nodes in ln z: 0.2, and twice that below z = 0.03, where there is little volume.

    It is three times shorter among the lenses, because a thin, dense bin shows how the BAO and the haloes pass a
    filter's edge. These numbers are empirical: `make sweep` holds them against finer grids.
    """
    step = 0.2 * (1 + 1 / (1 + np.exp(ln_z) / 0.03))
    counts = np.cumsum(np.abs(kernels.galaxy[kernels.galaxy.any(axis=1)]) * kernels.weight, axis=1)
    if not len(counts):
        return step
    ends = np.log([np.interp([REFINED_TAIL, 1 - REFINED_TAIL], below / below[-1], kernels.z) for below in counts])
    first, last = -_rounded_up("first", -ends.min(), 0.2), _rounded_up("last", ends.max(), 0.1)
    return step / (1 + 2 * plateau(ln_z, first - 0.3, last + 0.3, 0.3))


def _rounded_up(name: str, ln_z: float, step: float) -> float:
    """Small changes of the n(z) must leave the nodes where they are, so that the filtered tables can be reused."""
    return step * float(np.ceil(held_size((__name__, name), ln_z / step)))
