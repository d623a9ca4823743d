"""The factors of the super-sample term."""

from collections.abc import Sequence

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.physics.limber import Sightline, of_channel
from covsis.common.physics.universe import Universe
from covsis.common.records.halo_model import ChannelTable, Responses
from covsis.common.records.projection import Kernels
from covsis.common.records.terms import SuperSample
from covsis.terms.background_variance import Window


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
