"""The factors of the super-sample term."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.numerics.grids import Bicubic
from covsis.common.numerics.threads import side_by_side
from covsis.common.physics.limber import Sightline, of_channel
from covsis.common.physics.simulated_responses import logarithmic_responses
from covsis.common.physics.universe import Universe
from covsis.common.records.halo_model import ChannelTable, Galaxies, Responses
from covsis.common.records.projection import Kernels, Spectra
from covsis.common.records.terms import SuperSample
from covsis.terms.background.covariance import BackgroundModes
from covsis.terms.background_variance import Window

TIDE_WAVENUMBERS = np.exp(np.concatenate([np.arange(-9, -5, 0.25), np.arange(-5, 1.5, 0.04), np.arange(1.5, 8, 0.25)]))
"""The ratio of the two responses is tabulated at these k, in h/Mpc, which follow the BAO. It is held outside them."""


def super_sample(
    universe: Universe,
    kernels: Kernels,
    ell: Floats,
    responses: Responses,
    galaxy_tables: Sequence[ChannelTable],
    window: Window,
) -> SuperSample:
    """The factors of Cov = Int dchi K_i K_j K_m K_n R_ij(k1) R_mn(k2) S / f_K^6 (Takada & Hu 2013).

    The responses R, and the spectra that the lenses' local mean needs, are read at k = (l + 1/2) / f_K as
    [channel, chi, l]. They and the variance S of the background mode are in (Mpc/h)^3.
    """
    sightline = Sightline(universe.nonlinear, kernels.z, kernels.f_k, ell)
    response, local_mean = sightline.tables(responses.tables), None
    if kernels.mean_bias.any():
        power = sightline.power(galaxy_tables)
        local_mean = np.array([of_channel(power, number, "a spectrum") for number in response])
    variance = window.variance(universe.linear, kernels.z, kernels.f_k) * kernels.weight
    return SuperSample(np.array(list(response)), np.array(list(response.values())), variance, local_mean)


def completed(
    standard: Callable[[], SuperSample],
    universe: Universe,
    kernels: Kernels,
    spectra: Spectra,
    galaxies: Galaxies | None,
    counts: Floats | None,
    background: BackgroundModes,
) -> SuperSample:
    """Add the factors of the complete model to those that `standard` makes meanwhile.

    `counts[row, chi]` is the response of any stellar mass function.
    """
    whole = kernels.matter + kernels.galaxy
    sharpest = np.vstack([whole**2, kernels.galaxy, *(() if counts is None else (counts * kernels.f_k,))])
    (modes, covariance), term, tide = side_by_side(
        lambda: background.modes(universe, kernels, sharpest[sharpest.any(axis=1)]),
        standard,
        lambda: _tidal_ratio(universe, kernels, spectra.ell),
    )
    return dataclasses.replace(
        term,
        tide=tide,
        mean_kernel=None if term.power is None else _mean_kernels(kernels, galaxies),
        modes=modes,
        covariance=covariance,
        mixing=background.multipoles.mixing,
        model_variance=term.variance,
        exact_share=spectra.exact_share,
    )


def _tidal_ratio(universe: Universe, kernels: Kernels, ell: Floats) -> Floats:
    """Return the matter's R_K / R_1 at k = (l + 1/2) / f_K, as [chi, l]. Every channel is given this ratio."""
    nodes = np.linspace(0, np.log1p(kernels.z[-1]), 8 + int(6 * np.log1p(kernels.z[-1])))
    density, tide = logarithmic_responses(universe, np.expm1(nodes), TIDE_WAVENUMBERS)
    ratio = Bicubic.through(nodes, np.log(TIDE_WAVENUMBERS), (tide / density)[None])
    return ratio(np.log1p(kernels.z), np.log(ell + 0.5) - np.log(kernels.f_k)[:, None])[0]


def _mean_kernels(kernels: Kernels, galaxies: Galaxies | None) -> Floats:
    """Return b n(chi) + (5 s - 2) W for each lens sample, as [tracer, chi] in h/Mpc, and zero for other tracers.

    The kernel of the counts already holds a linear bias, but not the bias of an HOD.
    """
    lenses = np.flatnonzero(kernels.mean_bias.any(axis=1))
    in_kernel = np.ones(kernels.galaxy.shape)
    if galaxies:
        biased = galaxies.kernel_bias[galaxies.mean_bias.any(axis=1)]
        for tracer, bias in zip(lenses, biased, strict=False):
            in_kernel[tracer] = np.interp(kernels.z, galaxies.z, bias)
    counts = np.divide(kernels.galaxy, in_kernel, out=np.zeros(in_kernel.shape), where=in_kernel != 0)
    mean = np.zeros(counts.shape)
    mean[lenses] = (counts * kernels.mean_bias + kernels.matter)[lenses]
    return mean
