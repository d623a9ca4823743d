"""The response W(l) of a real-space profile, on the flat and on the curved sky, and the quadrature in l.

Both use nu, the radius of a ring of modes: l on the flat sky, and l + 1/2 on the curved one.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import gauss_mixed, gauss_panels, subdivided
from covsis.cython_ext.bessel import NODES
from covsis.filters.moments.log_hankel import tapered_hankel
from covsis.filters.statistics.forms import Profile, RealSpaceFilters

FADE = 1.45
"""A taper exp(-(x / x0)^8) has fallen to 3e-9 at FADE x0."""
LEAST_TAPER = 9e4
"""The lowest l around which responses fade. It ends the integrals near l = 1e5, as Reischke et al. 2025 do."""
LEAST_REACH = 1500
"""The l theta around which the responses fade at default accuracy, unless a filter itself oscillates that fast."""
WIGNER_INDICES = {(0, False): (0, 0), (2, False): (2, 0), (0, True): (2, 2), (4, True): (2, -2)}
"""(m, n) of d^l_mn, by Bessel order and by whether both legs are shears."""


@dataclass(frozen=True)
class Sky:
    """Responses are tapered twice, smoothly and alike for all filters, so the covariance stays a Gram matrix.

    taper       the l around which all fade out
    reach       the l theta around which each angle stops contributing: W^2 has fallen as (l theta)^-3 by then
    theta_max   the largest angle of any filter
    last_exact  curved sky: the last l that is summed with exact Wigner functions; above, the sum is an integral
    """

    curved: bool
    taper: float
    reach: float
    theta_max: float
    last_exact: int

    @classmethod
    def for_profiles(cls, profiles: Iterable[Profile], curved: bool, ell_max: float, accuracy: Accuracy) -> "Sky":
        """The tapers that these profiles need, if the spectra end at `ell_max`.

        The factors are empirical. They keep each taper past the angles and frequencies of every filter, and the tests
        of the responses hold them against brute force.
        """
        low, high, frequency = np.transpose([(p.edges[0], p.edges[-1], p.frequency) for p in profiles])
        taper = min(max(LEAST_TAPER, 9 / low.min(), 3 * frequency.max()), ell_max / FADE)
        reach = max(LEAST_REACH * accuracy.refinement, 3.5 * np.max(frequency * high))
        return cls(curved, taper, reach, high.max(), accuracy.count(400) if curved else 0)

    def panels(self, knots: Floats) -> tuple[Floats, Floats]:
        """The edges in l and the orders of Gauss rules for a product of two responses and a spline on `knots`.

        A rule needs one node for about every two radians of x, the width of its panel times the largest angle.
        The orders 0.68 x + 7 have an empirical margin, and x stays below 36 so that the rules stay short.
        """
        start, stop = self.last_exact + 0.5 if self.curved else knots[0], FADE * self.taper
        edges = np.array([start, *knots[(knots > start) & (knots < stop)], stop])
        edges = subdivided(edges, self._half_phase(edges) / 36)
        return edges, 0.68 * self._half_phase(edges) + 7

    def quadrature(self, knots: Floats) -> tuple[Floats, Floats, Floats]:
        """l, nu and the weights of Int nu dnu / (2 pi): the integers up to `last_exact`, and then the `panels`."""
        ell, step = gauss_mixed(*self.panels(knots))
        ell, step = np.append(np.arange(1.0, self.last_exact + 1), ell), np.append(np.ones(self.last_exact), step)
        nu = ell + 0.5 * self.curved
        return ell, nu, nu * step / (2 * np.pi)

    def _half_phase(self, edges: Floats) -> Floats:
        return np.diff(edges) * np.minimum(self.theta_max, 1.3 * self.reach / edges[:-1])

    def response(self, profile: Profile, order: int, shear: bool, nu: Floats) -> Floats:
        """W[nu, filter] at rising `nu`: Int theta dtheta R times J_order(nu theta), or times d^l_mn(theta)."""
        return np.hstack([self._of_piece(piece, order, shear, nu) for piece in profile.pieces])

    def _of_piece(self, profile: Profile, order: int, shear: bool, nu: Floats) -> Floats:
        theta, step = gauss_panels(profile.edges, NODES)
        if not self.curved:
            values = profile.values(theta.ravel()).reshape(-1, *theta.shape)
            found = tapered_hankel(order, nu, profile.edges, values, self.reach)
            return found * np.exp(-((nu[:, None] / self.taper) ** 8))
        m, n = WIGNER_INDICES[order, shear]
        low, high = nu[nu <= self.last_exact + 0.5], nu[nu > self.last_exact + 0.5]
        # Hilb's formula, with Olver's shift of the argument: d = sqrt(theta / sin theta) J(nu' theta) + O(theta^3 / l).
        values = _on_sphere(profile, theta, step) * np.sqrt(theta / np.sin(theta))
        shifted = np.sqrt(high**2 - (order**2 - 0.25) / 3 - m * n)
        above = tapered_hankel(order, shifted, profile.edges, values, self.reach)
        return np.vstack([_exact_response(profile, m, n, low - 0.5), above]) * np.exp(
            -((nu[:, None] / self.taper) ** 8)
        )


def whole_sky_responses(filters: RealSpaceFilters, shear: bool, l_max: int) -> Floats:
    """Return W[f, E or B, l] for l = 0 ... `l_max` on the sphere, from Wigner's functions and with no taper."""
    result = np.zeros((len(filters.scales.centre), 2, l_max + 1))
    for order, (sign, profile) in filters.parts.items():
        indices, ell = WIGNER_INDICES[order, shear], np.arange(l_max + 1.0)
        response = sign * np.vstack([_exact_response(piece, *indices, ell).T for piece in profile.pieces])
        result[:, 0] += response
        result[:, 1] += shear * (-response if order == 4 else response)
    return result


def _on_sphere(profile: Profile, theta: Floats, step: Floats) -> Floats:
    """R[filter, panel, node]. A mean over pairs weights by sin theta where the flat sky has theta."""
    values = profile.values(theta.ravel()).reshape(-1, *theta.shape)
    if not profile.pair_weighted:
        return values
    values = values * np.sin(theta) / theta
    return values / np.sum(values * theta * step, axis=(1, 2), keepdims=True)


def _exact_response(profile: Profile, m: int, n: int, ell: Floats) -> Floats:
    """W[l, filter] = Int theta dtheta R d^l_mn(theta), which is taken to be linear between the integers."""
    last = int(ell.max(initial=2)) + 1
    theta, step = gauss_panels(subdivided(profile.edges, np.diff(profile.edges) * last / 14), NODES)
    weighted = (_on_sphere(profile, theta, step) * theta * step).reshape(-1, theta.size)
    table = wigner_d(last, m, n, theta.ravel()) @ weighted.T
    below, share = ell.astype(int), ell[:, None] % 1
    return (1 - share) * table[below] + share * table[below + 1]


def wigner_d(last: int, m: int, n: int, theta: Floats) -> Floats:
    """Wigner's functions d^l_mn[l, theta] for l = 0 ... `last`, angles in radians, and (m, n) in WIGNER_INDICES.

    They follow from the three-term recurrence in l, which is stable upwards.
    """
    x, half = np.cos(theta), np.sin(theta / 2) ** 2
    d = np.zeros((last + 1, len(theta)))
    if m == 0:
        d[0], d[1] = 1, x
    else:
        d[2] = {2: (1 - half) ** 2, 0: np.sqrt(6) * half * (1 - half), -2: half**2}[n]
    ell = np.arange(last + 1.0)
    root = np.sqrt(np.abs((ell**2 - m * m) * (ell**2 - n * n))) / np.maximum(ell, 1)
    for j in range(max(m, 1), last):
        d[j + 1] = ((2 * j + 1) * (x - m * n / (j * (j + 1))) * d[j] - root[j] * d[j - 1]) / root[j + 1]
    return d
