"""The factors of the two non-Gaussian terms, each a Limber integral of four kernels."""

from collections.abc import Sequence

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import graded_grid, plateau, spline_weights
from covsis.common.physics.limber import Sightline, of_channel
from covsis.common.physics.universe import Universe
from covsis.common.records.halo_model import ChannelTable, Responses
from covsis.common.records.projection import Kernels
from covsis.common.records.terms import SuperSample, TrispectrumNodes
from covsis.terms.background_variance import Window

Z_NEAREST = 3e-4
"""The connected term starts here, at about 1 Mpc/h."""
LENS_TAIL = 1e-3
"""The share of a lens sample, at each end, for which the connected term's nodes are not drawn closer."""


def super_sample(
    universe: Universe,
    kernels: Kernels,
    ell: Floats,
    responses: Responses,
    galaxy_tables: Sequence[ChannelTable],
    window: Window,
) -> SuperSample:
    """Cov = Int dchi K_i K_j K_m K_n R_ij(k1) R_mn(k2) S / f_K^6 (Takada & Hu 2013)."""
    sightline = Sightline(universe.nonlinear, kernels.z, kernels.f_k, ell)
    response, local_mean = sightline.tables(responses.tables), None
    if kernels.mean_bias.any():
        power = sightline.power(galaxy_tables)
        local_mean = np.array([of_channel(power, number, "a spectrum") for number in response])
    variance = window.variance(universe.linear, kernels.z, kernels.f_k) * kernels.weight
    return SuperSample(np.array(list(response)), np.array(list(response.values())), variance, local_mean)


def trispectrum_nodes(universe: Universe, kernels: Kernels, table_z: Floats, accuracy: Accuracy) -> TrispectrumNodes:
    """Cov = (1/A) Int dchi K_i K_j K_m K_n T(k1, k2) / f_K^6, over the table's redshifts.

    Once it has passed through two filters, T is smooth in chi. It is a spline between a few nodes, after its
    steepest trends, f_K^3 D^6, are divided out; the kernels keep their fine grid.
    """
    low, high = max(table_z[0], Z_NEAREST), min(table_z[-1], kernels.z[-1])
    high = max(high, 1.01 * low)
    ln_z, _ = graded_grid(np.log(low), np.log(high), lambda x: accuracy.step(1) * _step_in_ln_z(x, kernels))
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
    """Three times shorter among the lenses: a thin, dense bin shows how the BAO and the haloes pass a filter's edge."""
    step = 0.2 * (1 + 1 / (1 + np.exp(ln_z) / 0.03))
    counts = np.cumsum(np.abs(kernels.galaxy[kernels.galaxy.any(axis=1)]) * kernels.weight, axis=1)
    if not len(counts):
        return step
    ends = np.log([np.interp([LENS_TAIL, 1 - LENS_TAIL], below / below[-1], kernels.z) for below in counts])
    first, last = ends.min(), ends.max()
    return step / (1 + 2 * plateau(ln_z, first - 0.3, last + 0.3, 0.3))
