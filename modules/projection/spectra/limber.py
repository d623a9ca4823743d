"""Angular spectra in the Limber approximation, their noise, and the factors that depend on l alone."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from covsis.common.arrays import Floats
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import graded_grid, plateau, ramp
from covsis.common.physics.limber import Sightline, project
from covsis.common.physics.sphere import lensing_factors
from covsis.common.physics.universe import Universe
from covsis.common.records.halo_model import ChannelTable
from covsis.common.records.projection import Kernels
from covsis.common.records.survey import Samples

ELL_MAX = 1.5e6
"""The last node. Filters fade out well before it, unless they hold angles below 0.03 arcmin."""


def multipole_nodes(accuracy: Accuracy, curved_sky: bool) -> Floats:
    """The nodes of the spline basis, closest where the BAO of near lenses fall.

    On the curved sky the first are the integers, where spin factors change fast.
    """

    def step(x: Floats) -> Floats:
        ends = 0.07 * (1 - ramp(x, 2.0)) + 0.25 * ramp(x, 10.5, 1.5)
        return accuracy.step(1) * (0.085 + ends - 0.022 * plateau(x, np.log(25), np.log(600), 0.5))

    first = accuracy.count(11) if curved_sky else 1
    nodes = np.exp(graded_grid(np.log(first + 0.5), np.log(ELL_MAX + 0.5), step)[0]) - 0.5
    return np.concatenate([np.arange(1.0, first + 1), nodes[1:]])


def limber_spectra(
    universe: Universe, kernels: Kernels, galaxy_tables: Sequence[ChannelTable], ell: Floats
) -> tuple[Floats, Floats]:
    """C[i, j, l] = Int dchi K_i K_j P((l + 1/2) / f_K, z) / f_K^2, and its part from beyond the table of P(k)."""
    sightline = Sightline(universe.nonlinear, kernels.z, kernels.f_k, ell)
    # The ramp is as wide as a step of the basis, which could not follow a sharp edge.
    beyond = ramp(sightline.ln_k, universe.nonlinear.ln_k[-1], 0.2)
    tables = {number: np.stack([p, p * beyond], axis=1) for number, p in sightline.power(galaxy_tables).items()}
    both = project(kernels, tables, kernels.weight / kernels.f_k**2)
    return both[:, :, 0], both[:, :, 1]


def with_lensing_factor(
    universe: Universe, kernels: Kernels, galaxy_tables: Sequence[ChannelTable], ell: Floats, n_source: int
) -> tuple[Floats, Floats]:
    """`limber_spectra`, with l (l + 1) / (l + 1/2)^2 on the convergence in each spin-0 tracer, as on the sphere."""
    count = len(kernels.matter)
    lensed = n_source + np.flatnonzero(kernels.matter[n_source:].any(axis=1))
    if not len(lensed):
        return limber_spectra(universe, kernels, galaxy_tables, ell)
    rows = np.concatenate([np.arange(count), lensed])
    galaxy = np.vstack([kernels.galaxy, np.zeros((len(lensed), len(kernels.z)))])
    split = dataclasses.replace(
        kernels,
        matter=kernels.matter[rows],
        galaxy=galaxy,
        field=kernels.field[rows],
        mean_bias=kernels.mean_bias[rows],
    )
    deficit = lensing_factors(ell)[1] / (ell + 0.5) ** 2 - 1
    spectra = np.array(limber_spectra(universe, split, galaxy_tables, ell))
    spectra[:, lensed] += deficit * spectra[:, count:]
    spectra[:, :, lensed] += deficit * spectra[:, :, count:]
    return spectra[0, :count, :count], spectra[1, :count, :count]


def spin_factors(ell: Floats) -> Floats:
    """[2, l] for a source leg and a lens leg."""
    return np.array([lensing_factors(ell)[0] / (ell + 0.5) ** 2, np.ones(len(ell))])


def pixel_factor(window: Floats | None, ell: Floats) -> Floats:
    """[2, l] for a source leg and a lens leg, from a table on l = 0, 1, ..."""
    if window is None:
        return np.ones((2, len(ell)))
    return np.array([np.interp(ell, np.arange(len(row)), row, right=0) for row in window])


def on_both_legs(cl: Floats, factor: Floats, n_source: int) -> Floats:
    """Multiply `cl[i, j, l]` by `factor[2, l]`, the first row for each source leg and the second for each lens leg."""
    by_tracer = factor[(np.arange(len(cl)) >= n_source).astype(int)]
    return cl * by_tracer[:, None] * by_tracer


def white_noise(samples: Samples, counts: Sequence[int]) -> Floats:
    """N[i, j] in sr: sigma_e^2 / n for a source bin, and n_shared / (n_i n_j) between lenses.

    `counts` has the numbers of tracers of spin 2 and of spin 0. Those that are not galaxies get none.
    """
    count = len(samples.lenses)
    lenses = samples.lens_shared.reshape(count, count) / np.outer(samples.lens_n_eff, samples.lens_n_eff)
    families = np.diag(samples.source_sigma_e**2 / samples.source_n_eff), lenses
    return block_diag(*(np.pad(own, (0, size - len(own))) for own, size in zip(families, counts, strict=True)))
