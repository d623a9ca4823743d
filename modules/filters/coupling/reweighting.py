"""The filters as a mask reweights them. Angles are in radians.

An estimator divides each pair by the pair density rho(theta). Two estimators meet on the pairs that they share, whose
density is Q(theta). So in a Gaussian term a profile R becomes R sqrt(Q) / rho. On a plain mask Q is rho.
"""

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import j0

from covsis.common.arrays import Floats
from covsis.common.numerics.grids import gauss_panels
from covsis.cython_ext.bessel import NODES
from covsis.filters.pseudo_cl.master import PseudoFilters
from covsis.filters.statistics.forms import Filters, HarmonicFilters, Profile, RealSpaceFilters

AngleFunction = Callable[[Floats], Floats]


def of_angle(theta: Floats, values: Floats) -> AngleFunction:
    """Return the function that is a monotone cubic in ln theta between the rows of a table, and is held outside."""
    cubic = PchipInterpolator(np.log(theta), values)
    return lambda angle: cubic(np.log(np.clip(angle, theta[0], theta[-1])))


class Reweighting:
    """Multiplies profiles by `factor`. A mean over pairs is first weighted by their density `rho`, as its estimator is.

    Filters that shared a profile still do, so that it is transformed only once.
    """

    def __init__(self, rho: AngleFunction, factor: AngleFunction, curved_sky: bool) -> None:
        self.rho, self.factor, self.curved_sky = rho, factor, curved_sky
        self._band_powers: dict[PseudoFilters, HarmonicFilters] = {}
        self._profiles: dict[Profile, Profile] = {}
        self._filters: dict[RealSpaceFilters, RealSpaceFilters] = {}

    def __call__(self, filters: Filters) -> RealSpaceFilters:
        assert isinstance(filters, RealSpaceFilters)
        if filters not in self._filters:
            for _, profile in filters.parts.values():
                if profile not in self._profiles:
                    self._profiles[profile] = self._profile(profile)
            parts = {order: (sign, self._profiles[profile]) for order, (sign, profile) in filters.parts.items()}
            self._filters[filters] = RealSpaceFilters(filters.scales, parts)
        return self._filters[filters]

    def of_band_powers(self, filters: PseudoFilters) -> HarmonicFilters:
        """Return the same for band powers of masked maps. Their R is rho times their own profile, which gives sqrt(Q).

        The masks' own rho is used, as its table ends at the footprint's diameter. Rounding takes it below zero there.
        """

        def root(theta: Floats, rho: Floats) -> Floats:
            return np.sqrt(np.maximum(rho, 0) * self.rho(theta)) * self.factor(theta)

        if filters not in self._band_powers:
            nu = np.arange(filters.masks.l_max + 1) + 0.5
            e, b = filters.responses(root, len(nu) - 1).swapaxes(0, 1) * nu / (2 * np.pi)
            self._band_powers[filters] = HarmonicFilters(
                filters.scales, nu[1:] - 0.5, nu[1:], e[:, 1:], b[:, 1:], monopole=e[:, 0]
            )
        return self._band_powers[filters]

    def _density(self, theta: Floats) -> Floats:
        return self.rho(theta) * (np.sin(theta) / theta if self.curved_sky else 1)

    def _profile(self, profile: Profile) -> Profile:
        if profile.parts:
            return Profile.joined([self._profile(part) for part in profile.parts])
        if not profile.pair_weighted:
            return dataclasses.replace(profile, values=lambda theta: profile.values(theta) * self.factor(theta))
        nodes, step = (array.ravel() for array in gauss_panels(profile.edges, NODES))
        pairs = (profile.values(nodes) @ (self._density(nodes) * nodes * step))[:, None]

        def values(theta: Floats) -> Floats:
            return profile.values(theta) * (self._density(theta) * self.factor(theta)) / pairs

        return dataclasses.replace(profile, values=values, pair_weighted=False)


def short_filter_response(filters: RealSpaceFilters, boost: AngleFunction, ell: Floats) -> Floats:
    """Return what the sample variance adds to W[l, f], in E and in B, where a filter is shorter than the mode.

    The two correlation functions of such a ring lie side by side, so the mask cuts them together, and less often than
    their damping g^2 says. With `boost` = Q / g^2 and r = 1 / l, R gains the factor sqrt(boost(r) / boost(theta)) at
    theta < r. Only the part on J_0 responds there.
    """
    if 0 not in filters.parts:
        return np.zeros((len(ell), len(filters.scales.centre)))
    sign, profile = filters.parts[0]
    reach = 1 / ell[:, None]

    def of_piece(piece: Profile) -> Floats:
        theta, step = (array.ravel() for array in gauss_panels(piece.edges, NODES))
        gain = np.where(theta < reach, np.sqrt(boost(reach) / boost(theta)) - 1, 0)
        return (gain * j0(theta / reach) * theta * step) @ piece.values(theta).T

    return sign * np.hstack([of_piece(piece) for piece in profile.pieces])
