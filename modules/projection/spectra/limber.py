"""Angular spectra in the Limber approximation, their nodes in l, and the factors that depend on l alone."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import graded_grid, plateau, ramp
from covsis.common.physics.limber import Sightline, project
from covsis.common.physics.sphere import lensing_factors
from covsis.common.physics.universe import Universe
from covsis.common.records.halo_model import ChannelTable
from covsis.common.records.projection import Kernels

ELL_MAX = 1.5e6
"""This is the last node. Filters fade out well before it, unless they hold angles below 0.03 arcmin."""


def multipole_nodes(accuracy: Accuracy, curved_sky: bool) -> Floats:
    """Return the multipoles of the spline basis, from 1 to `ELL_MAX`.

    At default accuracy their step in ln(l + 1/2) is 0.085, with three smooth changes:

        + 0.07   below l = 7, where the nodes are about one multipole apart or closer
        + 0.25   above l = 36000, where the spectra are close to power laws
        - 0.022  from l = 25 to 600, where the BAO of near lenses fall

    The last came in, with closer grids in the other stages, to resolve the connected term of Psi statistics out to
    20 degrees at z = 0.1 to 0.2. The numbers follow from no formula. `make sweep` guards them, by holding whole
    matrices to 0.5 % of those at high accuracy.

    On the curved sky the first 11 nodes are the integers, because the spin factors change fast there.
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
    """Return Limber's spectra, and their part from beyond the table of P(k), both as [tracer, tracer, l] in sr.

        C_ij(l) = Int dchi K_i K_j P_ij((l + 1/2) / f_K, z) / f_K^2        (Reischke et al. 2025)

    The kernels K are in h/Mpc and f_K is in Mpc/h. P is in (Mpc/h)^3: it is the matter's non-linear spectrum, or
    that of `galaxy_tables` where a leg is a galaxy field.
    """
    sightline = Sightline(universe.nonlinear, kernels.z, kernels.f_k, ell)
    # The ramp is as wide as a step of the basis, which could not follow a sharp edge.
    beyond = ramp(sightline.ln_k, universe.nonlinear.ln_k[-1], 0.2)
    tables = {number: np.stack([p, p * beyond], axis=1) for number, p in sightline.power(galaxy_tables).items()}
    both = project(kernels, tables, kernels.weight / kernels.f_k**2)
    return both[:, :, 0], both[:, :, 1]


def with_lensing_factor(
    universe: Universe, kernels: Kernels, galaxy_tables: Sequence[ChannelTable], ell: Floats, n_source: int
) -> tuple[Floats, Floats]:
    """Return `limber_spectra` with the sphere's factor on the convergence in each spin-0 tracer.

        K = K_galaxy + l (l + 1) / (l + 1/2)^2 K_matter

    The matter's part of each such tracer is projected as one more tracer, which then makes up the difference.
    """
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
    """Return the sphere's dimensionless factor on a source leg and on a lens leg, as [2, l].

    It is sqrt((l + 2)(l + 1) l (l - 1)) / (l + 1/2)^2 for a source, and one for a lens.
    """
    return np.array([lensing_factors(ell)[0] / (ell + 0.5) ** 2, np.ones(len(ell))])


def on_both_legs(cl: Floats, factor: Floats, n_source: int) -> Floats:
    """Return f_i(l) f_j(l) C_ij(l) as [tracer, tracer, l].

    f is the first row of `factor[2, l]` for the first `n_source` tracers, and the second row for the rest.
    """
    by_tracer = factor[(np.arange(len(cl)) >= n_source).astype(int)]
    return cl * by_tracer[:, None] * by_tracer
