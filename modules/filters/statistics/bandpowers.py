"""Band powers from apodised correlation functions (Schneider et al. 2002; Joachimi et al. 2021)."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.special import j0, j1

from covsis.common.arrays import ARCMIN, Floats
from covsis.common.errors import OptionError
from covsis.common.options import option
from covsis.filters.statistics.forms import BESSEL_ORDER, Profile, RealSpaceFilters, Scales, smooth_panels
from covsis.filters.statistics.interface import PairStatistic, StatisticType
from covsis.filters.statistics.shared_options import AngularRange, MultipoleBins, bin_edges

MAX_PHASE = 20_000.0
"""l_max theta_max may reach this many radians. It limits the cost: a profile then has about 2500 panels."""


@dataclass(frozen=True)
class BandPowerOptions(MultipoleBins, AngularRange):
    apodisation: float = option(
        0.5,
        "Band powers: the full width in ln theta of the Hann ramps centred on the two limits.",
        minimum=0,
        maximum=3,
    )


class BandPowers(PairStatistic[BandPowerOptions]):
    types = {
        "bandpowers_e": StatisticType("shear"),
        "bandpowers_b": StatisticType("shear", -1),
        "bandpowers_ggl": StatisticType("ggl"),
        "bandpowers_clustering": StatisticType("clustering"),
    }
    option_class = BandPowerOptions
    scale_axis = "ell"

    def filters(self) -> RealSpaceFilters:
        options = self.options
        low, high = options.require("theta_min", "theta_max")
        signs = {0: 1, 4: self.sign} if self.probe == "shear" else {BESSEL_ORDER[self.probe]: 1}
        edges = bin_edges(options, "ell", options.spacing)
        return bandpower_filters(edges, low, high, options.apodisation, signs, options.spacing)


def bandpower_filters(
    ell_edges: Floats, theta_min: float, theta_max: float, apodisation: float, signs: dict[int, int], spacing: str
) -> RealSpaceFilters:
    """Return the filters that estimate the mean of l^2 C over ln l in each band, with no factor of 2 pi.

        R = (2 pi / N_L) T(theta) Int_band l dl J(l theta),   N_L = ln(l_up / l_lo)   (Joachimi et al. 2021)

    T is the Hann window. There is one R for each Bessel order in `signs`, and the shear's two orders get half each.
    The limits are in arcmin, and R[band, theta] is in rad^-2, so a band power is dimensionless.
    """
    if apodisation > np.log(theta_max / theta_min):
        raise OptionError("apodisation is wider than ln(theta_max / theta_min). Narrow it, or widen the range.")
    if ell_edges[-1] * theta_max * ARCMIN > MAX_PHASE:
        raise OptionError(f"theta_max is too large for these bands: l theta must stay below {MAX_PHASE:g} radians.")
    window = theta_min * ARCMIN, theta_max * ARCMIN, apodisation
    parts = {order: (sign, _profile(tuple(ell_edges), *window, order, len(signs))) for order, sign in signs.items()}
    return RealSpaceFilters(Scales.of_bins(ell_edges, spacing), parts)


@functools.lru_cache(maxsize=16)
def _profile(
    edges: tuple[float, ...], low: float, high: float, apodisation: float, order: int, sharers: int
) -> Profile:
    ell = np.array(edges)[:, None]
    norm = 2 * np.pi / sharers / np.diff(np.log(ell), axis=0)

    def values(theta: Floats) -> Floats:
        return (
            norm
            * hann_window(theta, low, high, apodisation)
            * np.diff(_primitive(order, ell * theta), axis=0)
            / theta**2
        )

    breaks = np.unique(np.round(np.log([[low], [high]]) + np.array([-0.5, 0.5]) * apodisation, 12))
    return Profile(smooth_panels(np.exp(breaks), edges[-1]), values, frequency=edges[-1])


def hann_window(theta: Floats, low: float, high: float, width: float) -> Floats:
    """Return T = sin^2[(pi / 2) (d / width + 1/2)] on the ramps, 1 between them, and 0 outside (Joachimi et al. 2021).

    d is the distance in ln theta from the nearer limit, positive inwards. The three angles share any one unit.
    """
    inside = np.minimum(np.log(theta / low), np.log(high / theta))
    return np.sin(np.pi / 2 * np.clip(inside / width + 0.5, 0, 1)) ** 2 if width else 1.0 * (inside >= 0)


def _primitive(order: int, x: Floats) -> Floats:
    """Return Int x J_order(x) dx, up to a constant, for the orders 0, 2 and 4."""
    if order == 0:
        return x * j1(x)
    if order == 2:
        return -x * j1(x) - 2 * j0(x)
    return (x - 24 / x) * j1(x) + 8 * j0(x)
