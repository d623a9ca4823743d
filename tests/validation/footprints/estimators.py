"""The statistics as sums over pairs, from their definitions. Nothing here uses covsis. Angles are in radians."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from numpy.polynomial import legendre
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import null_space
from scipy.special import jv

ARCMIN = np.pi / 10800
N_THETA, N_MODES, ELL_EDGES, APODISATION = 4, 3, (20, 40, 80, 160), 0.5
TYPES = {
    "xi": ("xi_plus", "xi_minus", "gamma_t", "w"),
    "cosebis": ("cosebis_e", "cosebis_b"),
    "bandpowers": ("bandpowers_e", "bandpowers_b"),
    "psi": ("psi_ggl", "psi_clustering"),
}
SPINS = {"gamma_t": (0, 2), "w": (0, 0), "psi_ggl": (0, 2), "psi_clustering": (0, 0)}
WIGNER = {"xi_plus": (2, 2), "xi_minus": (2, -2), "gamma_t": (2, 0), "w": (0, 0)}


@dataclass(frozen=True)
class Estimator:
    """Int dOmega R(theta) x (the weighted sum of the products of tracers `pair` at theta), over each correlation.

    `profiles` holds R on the angles of `angle_grid`, by the correlation's name.
    """

    pair: tuple[int, int]
    profiles: dict[str, np.ndarray]


def angle_grid(angles):
    """Midpoints, and their solid angles. The grid has a break at every bin's edge, and covers the apodisation."""
    low, high = np.array(angles) * ARCMIN
    breaks = [low / np.exp(APODISATION / 2), *np.geomspace(low, high, N_THETA + 1), high * np.exp(APODISATION / 2)]
    edges = np.unique([np.linspace(a, b, 201) for a, b in zip(breaks[:-1], breaks[1:], strict=True)])
    return (edges[1:] + edges[:-1]) / 2, -2 * np.pi * np.diff(np.cos(edges))


def cosebis_weights(theta, low, high):
    """T+ and T- [mode, theta] of Schneider, Eifler & Krause (2010): T+ is a polynomial in ln theta."""
    t = np.geomspace(low, high, 20001)
    step, x = np.gradient(t) * np.r_[0.5, np.ones(t.size - 2), 0.5], np.linspace(-1, 1, t.size)
    plus = []
    for degree in range(2, N_MODES + 2):
        basis = legendre.legvander(x, degree)
        conditions = np.array([t / high, (t / high) ** 3, *plus]) * step @ basis
        (coefficients,) = null_space(conditions).T
        mode = basis @ coefficients * np.sign(coefficients[-1])
        plus.append(mode / np.sqrt(mode**2 @ step / (high - low)))
    first, third = (cumulative_trapezoid(np.array(plus) * t**power, t, initial=0) for power in (1, 3))
    minus = plus + 4 * first / t**2 - 12 * third / t**4
    return [np.array([np.interp(theta, t, row, left=0, right=0) for row in rows]) for rows in (plus, minus)]


def bandpower_weights(theta, low, high):
    """The same for the band powers of Joachimi et al. (2021), with their integral over l done by quadrature."""
    inside = np.minimum(np.log(theta / low), np.log(high / theta))
    window = (1 + np.sin(np.pi * np.clip(inside / APODISATION, -0.5, 0.5))) / 2
    nodes, weights = legendre.leggauss(64)
    bands = []
    for first, last in zip(ELL_EDGES[:-1], ELL_EDGES[1:], strict=True):
        ell = first + (last - first) * (nodes + 1) / 2
        measure = np.pi * (last - first) / np.log(last / first) * weights * ell
        bands.append([window * (measure @ jv(order, ell[:, None] * theta)) for order in (0, 4)])
    return np.swapaxes(bands, 0, 1)


def psi_weights(theta, low, high):
    """Q for gamma_t and U for w [mode, theta], of Buddendiek et al. (2016). U is compensated."""
    t, x, width = np.linspace(low, high, 20001), np.linspace(-1, 1, 20001), high - low
    slope = 3 * (high + low) / width
    first = (slope * x - 1) / np.sqrt(2 + 2 * slope**2 / 3)
    u = np.array([first, *(np.sqrt(n + 0.5) * legendre.Legendre.basis(n)(x) for n in range(2, N_MODES + 1))]) / width**2
    q = 2 * cumulative_trapezoid(u * t, t, initial=0) / t**2 - u
    return [np.array([np.interp(theta, t, row, left=0, right=0) for row in rows]) for rows in (q, u)]


def _profiles(kind, angles, pairs):
    """The profiles of each row of one type. `pairs` is the pair weight w * w' on the angles of `angle_grid`."""
    (theta, solid_angle), (low, high) = angle_grid(angles), np.array(angles) * ARCMIN
    if kind in WIGNER:
        number = np.digitize(theta, np.geomspace(low, high, N_THETA + 1))
        return [{kind: (number == n) / ((number == n) @ (pairs * solid_angle))} for n in range(1, N_THETA + 1)]
    if kind in TYPES["psi"]:
        q, u = psi_weights(theta, low, high)
        name, rows = ("gamma_t", q) if kind == "psi_ggl" else ("w", u)
        return [{name: row * theta / (2 * np.pi * np.sin(theta) * pairs)} for row in rows]
    weights = (cosebis_weights if kind.startswith("cosebis") else bandpower_weights)(theta, low, high)
    factor, sign = theta / (4 * np.pi * np.sin(theta) * pairs), 1 if kind.endswith("_e") else -1
    return [{"xi_plus": factor * a, "xi_minus": sign * factor * b} for a, b in zip(*weights, strict=True)]


def estimators(survey, pair_weight):
    """One for each row, in covsis's order. `pair_weight(i, j)` gives w_i * w_j."""
    spins, rows = [tracer.spin for tracer in survey.tracers], []
    for kind in (kind for family in survey.families for kind in TYPES[family]):
        for i, j in combinations_with_replacement(range(len(spins)), 2):
            if (spins[j], spins[i]) == SPINS.get(kind, (2, 2)):
                rows += [Estimator((i, j), own) for own in _profiles(kind, survey.angles, pair_weight(i, j))]
    return rows
