"""Logarithmic COSEBIs (Schneider, Eifler & Krause 2010): E and B modes on a finite range of angles."""

import functools
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.polynomial import chebyshev, legendre

from covsis.common.arrays import ARCMIN, Floats
from covsis.common.numerics.grids import gauss_rule
from covsis.common.options import option
from covsis.filters.statistics.forms import Profile, RealSpaceFilters, Scales, smooth_panels
from covsis.filters.statistics.interface import PairStatistic, StatisticType
from covsis.filters.statistics.shared_options import ModeOptions


@dataclass(frozen=True)
class CosebisOptions(ModeOptions):
    _: KW_ONLY
    dimensionless: bool = option(
        False,
        "COSEBIs: the basis that is orthogonal under theta dtheta, and not under dtheta, which OneCovariance calls "
        "dimensionless. The modes are still in rad^2.",
    )


class Cosebis(PairStatistic[CosebisOptions]):
    types = {"cosebis_e": StatisticType("shear"), "cosebis_b": StatisticType("shear", -1)}
    option_class = CosebisOptions
    scale_axis = "modes"

    def filters(self) -> RealSpaceFilters:
        low, high, n_modes = self.options.require("theta_min", "theta_max", "n_modes")
        return cosebis_filters(low, high, n_modes, self.sign, self.options.dimensionless)


def cosebis_filters(
    theta_min: float, theta_max: float, n_modes: int, sign: int, dimensionless: bool = False
) -> RealSpaceFilters:
    """Return the filters of the E modes (`sign` 1) or the B modes (`sign` -1).

        E_n, B_n = (1/2) Int theta dtheta [T+n xi+ + sign T-n xi-]

    T+n and T-n are the logarithmic filters of Schneider, Eifler & Krause (2010). The limits are in arcmin.
    R[mode, theta] = T / 2 is dimensionless, so E_n and B_n are in rad^2. With `dimensionless`, the T+n obey
    Int theta dtheta T+n T+m = delta_nm (theta_max^2 - theta_min^2) / 4 instead.
    """
    plus, minus = _cosebis_profiles(theta_min * ARCMIN, theta_max * ARCMIN, n_modes, dimensionless)
    return RealSpaceFilters(
        Scales.of_modes(n_modes), {0: (1, plus), 4: (sign, minus)}, pure_b=sign < 0, pure_e=sign > 0
    )


@functools.lru_cache(maxsize=8)
def _cosebis_profiles(low: float, high: float, n_modes: int, dimensionless: bool = False) -> tuple[Profile, Profile]:
    """Return T+n / 2 and T-n / 2 between two angles in radians. Panels end at the roots of the highest T+n."""
    span = np.log(high / low)
    plus = _plus_series(span, n_modes, dimensionless)
    minus = _minus_series(span, plus)
    roots = legendre.legroots(plus[:, -1]).real
    breaks = np.unique([-1, *roots[np.abs(roots) < 1], 1])
    edges = smooth_panels(low * np.exp(span * (breaks + 1) / 2))

    def position(theta: Floats) -> Floats:
        return 2 * np.log(theta / low) / span - 1

    return (
        Profile(edges, lambda theta: legendre.legval(position(theta), plus) / 2),
        Profile(edges, lambda theta: chebyshev.chebval(position(theta), minus) / 2),
    )


def _plus_series(span: float, n_modes: int, dimensionless: bool = False) -> Floats:
    """Return T+n as a Legendre series [degree, n] in 2 z / Z - 1, where z = ln(theta / theta_min) runs to Z = `span`.

    T+n has degree n + 1, is orthogonal to e^(2z) and e^(4z), and Int e^z T+n T+m dz = (e^Z - 1) delta_nm. In a basis
    that is orthonormal under e^z, each is a null vector, and double precision is enough. The `dimensionless` ones have
    Int e^(2z) T+n T+m dz = (e^(2Z) - 1) delta_nm / 4.
    """
    # n_modes + 2 nodes integrate the product of two polynomials exactly. The others are a margin for the exponentials.
    # Adding another 120 moves T+n by less than 2e-10 of its peak, for 5 to 100 modes and Z from 0.7 to 13.
    t, weight = gauss_rule(2 * n_modes + 120)
    power, norm = (2, np.expm1(2 * span) / 4) if dimensionless else (1, np.expm1(span))
    root = np.sqrt(weight * span * np.exp(power * span * t) / norm)
    orthonormal, triangle = np.linalg.qr(root[:, None] * legendre.legvander(2 * t - 1, n_modes + 1))
    # Times the weight, these two span the same as e^(2z) and e^(4z), and stay independent when the range is short.
    rising = np.exp((2 - power) * span * (t - 1))
    conditions = (root * np.array([rising, rising * np.expm1(2 * span * (t - 1))])) @ orthonormal
    solutions = np.zeros((n_modes, n_modes + 2))
    for n in range(n_modes):
        rows = np.vstack([conditions, solutions[:n]])[:, : n + 3]
        null = np.linalg.svd(rows / np.linalg.norm(rows, axis=1, keepdims=True))[2][-1]
        solutions[n, : n + 3] = null * np.sign(null[-1] * triangle[n + 2, n + 2])
    return np.linalg.solve(triangle, solutions.T)


def _minus_series(span: float, plus: Floats) -> Floats:
    """Return T-n as a Chebyshev series [degree, n] in 2 z / Z - 1, given the Legendre series `plus` of T+n.

    T-n(z) = T+n(z) + 4 Int_0^z dy T+n(y) [e^(2(y - z)) - 3 e^(4(y - z))]   (Schneider, Eifler & Krause 2010)
    """
    # T-n is a polynomial plus multiples of e^(-2z) and e^(-4z). The added degrees are for those, and grow with Z.
    # Doubling them moves T-n by less than 2e-13 of its peak, for 5 to 100 modes and Z from 0.7 to 13.
    degree = len(plus) + 20 + int(3 * span)
    t, weight = gauss_rule(degree)
    x = chebyshev.chebpts1(degree + 1)
    z = span * (x[:, None] + 1) / 2
    decay = np.exp(2 * z * (t - 1))
    integral = np.sum(legendre.legval(2 * z * t / span - 1, plus) * (decay - 3 * decay**2) * z * weight, axis=-1)
    return chebyshev.chebfit(x, (legendre.legval(x, plus) + 4 * integral).T, degree)
