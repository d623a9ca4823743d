"""Band powers from apodised correlation functions (Schneider et al. 2002; Joachimi et al. 2021)."""

import functools

import numpy as np
from scipy.special import j0, j1

from covsis.common.arrays import ARCMIN, Floats
from covsis.common.errors import OptionError
from covsis.filters.statistics.forms import Profile, RealSpaceFilters, Scales, smooth_panels

MAX_PHASE = 20_000.0
"""Of l_max theta_max, in radians."""


def bandpower_filters(
    ell_edges: Floats, theta_min: float, theta_max: float, apodisation: float, signs: dict[int, int], spacing: str
) -> RealSpaceFilters:
    """The mean of l^2 C over ln l in each band, with no 2 pi. Angles are in arcmin.

    R = (2 pi / N_L) T(theta) Int_band l dl J(l theta), with N_L = ln(l_up / l_lo), on each Bessel order of `signs`.
    The shear's two orders get half of that each.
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
    """1 between the limits, with a cos^2 ramp of full `width` in ln theta centred on each."""
    inside = np.minimum(np.log(theta / low), np.log(high / theta))
    return np.sin(np.pi / 2 * np.clip(inside / width + 0.5, 0, 1)) ** 2 if width else 1.0 * (inside >= 0)


def _primitive(order: int, x: Floats) -> Floats:
    """Int x J_order(x) dx, up to a constant."""
    if order == 0:
        return x * j1(x)
    if order == 2:
        return -x * j1(x) - 2 * j0(x)
    return (x - 24 / x) * j1(x) + 8 * j0(x)
