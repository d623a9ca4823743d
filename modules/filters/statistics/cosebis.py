"""Logarithmic COSEBIs (Schneider, Eifler & Krause 2010) and Psi statistics (Buddendiek et al. 2016)."""

import functools

import numpy as np
from numpy.polynomial import Legendre, chebyshev, legendre

from covsis.common.arrays import ARCMIN, Floats
from covsis.common.numerics.grids import gauss_rule
from covsis.filters.statistics.forms import Profile, RealSpaceFilters, Scales, smooth_panels


def cosebis_filters(theta_min: float, theta_max: float, n_modes: int, sign: int) -> RealSpaceFilters:
    """R+ = T+n / 2 and R- = sign T-n / 2, so that E_n and B_n are in rad^2. Angles are in arcmin."""
    plus, minus = _cosebis_profiles(theta_min * ARCMIN, theta_max * ARCMIN, n_modes)
    return RealSpaceFilters(Scales.of_modes(n_modes), {0: (1, plus), 4: (sign, minus)}, pure_b=sign < 0)


@functools.lru_cache(maxsize=8)
def _cosebis_profiles(low: float, high: float, n_modes: int) -> tuple[Profile, Profile]:
    span = np.log(high / low)
    plus = _plus_series(span, n_modes)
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


def _plus_series(span: float, n_modes: int) -> Floats:
    """[degree, n]: T+n as a Legendre series in 2 z / Z - 1, where z = ln(theta / theta_min) runs to Z = `span`.

    T+n has degree n + 1, is orthogonal to e^(2z) and e^(4z), and Int e^z T+n T+m dz = (e^Z - 1) delta_nm. In a basis
    that is orthonormal under e^z, each is a null vector, and double precision is enough.
    """
    t, weight = gauss_rule(2 * n_modes + 120)
    root = np.sqrt(weight * span * np.exp(span * t) / np.expm1(span))
    orthonormal, triangle = np.linalg.qr(root[:, None] * legendre.legvander(2 * t - 1, n_modes + 1))
    # These two span the same as e^z and e^(3z), and stay independent when the range is short.
    rising = np.exp(span * (t - 1))
    conditions = (root * np.array([rising, rising * np.expm1(2 * span * (t - 1))])) @ orthonormal
    solutions = np.zeros((n_modes, n_modes + 2))
    for n in range(n_modes):
        rows = np.vstack([conditions, solutions[:n]])[:, : n + 3]
        null = np.linalg.svd(rows / np.linalg.norm(rows, axis=1, keepdims=True))[2][-1]
        solutions[n, : n + 3] = null * np.sign(null[-1] * triangle[n + 2, n + 2])
    return np.linalg.solve(triangle, solutions.T)


def _minus_series(span: float, plus: Floats) -> Floats:
    """T-n(z) = T+n(z) + 4 Int_0^z dy T+n(y) [e^(2(y - z)) - 3 e^(4(y - z))], as a Chebyshev series [degree, n]."""
    degree = len(plus) + 20 + int(3 * span)
    t, weight = gauss_rule(degree)
    x = chebyshev.chebpts1(degree + 1)
    z = span * (x[:, None] + 1) / 2
    decay = np.exp(2 * z * (t - 1))
    integral = np.sum(legendre.legval(2 * z * t / span - 1, plus) * (decay - 3 * decay**2) * z * weight, axis=-1)
    return chebyshev.chebfit(x, (legendre.legval(x, plus) + 4 * integral).T, degree)


def psi_filters(theta_min: float, theta_max: float, n_modes: int, order: int) -> RealSpaceFilters:
    """R = U_n on w (order 0), or Q_n = (2 / theta^2) Int t U_n dt - U_n on gamma_t (order 2). Psi is dimensionless."""
    domain = np.array([theta_min, theta_max]) * ARCMIN
    width, middle = np.ptp(domain), domain.mean()
    first = Legendre([-1, 6 * middle / width], domain) / np.sqrt(2 + 24 * (middle / width) ** 2)
    modes = [first, *(Legendre.basis(n, domain) * np.sqrt(n + 0.5) for n in range(2, n_modes + 1))]
    inside = [(mode * Legendre.identity(domain)).integ(lbnd=domain[0]) for mode in modes]

    def values(theta: Floats) -> Floats:
        u = np.array([mode(theta) for mode in modes])
        return (u if order == 0 else 2 * np.array([part(theta) for part in inside]) / theta**2 - u) / width**2

    breaks = middle + width / 2 * chebyshev.chebpts2(n_modes // 2 + 2)
    return RealSpaceFilters(Scales.of_modes(n_modes), {order: (1, Profile(smooth_panels(breaks), values))})
