"""The part of the one-loop trispectrum in which a long mode inside the survey changes the power at both k and q.

A statistic with the weight w on a long mode p, and the answer r to that mode's power, varies as (w + r)^2. The
Gaussian term is w^2, the tree level holds 2 w r, and this is r^2 (Barreira & Schmidt 2017, arXiv:1705.01092):

    T(k, q) = 2 Int d^3p / (2 pi)^3 P(p)^2 <rho(k, p)> <rho(q, p)>,     rho = dP(k) / dP(p)

<.> turns k around the line of sight, while p has any direction. rho is that of perturbation theory, as in the tree
level, and not measured in simulations as it is in that paper.
"""

import numpy as np
from scipy.special import eval_legendre

from covsis.common.arrays import Floats
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import gauss_rule, spline_curvature
from covsis.common.physics.universe import Power
from covsis.cython_ext.tables import spline_rows
from covsis.halo_model.polyspectra.tree_level import MAX_RATIO

LONG_MODE_RANGE = 1e-4, 100.0
"""The integral over the long mode p spans this range, in h/Mpc."""
LONG_MODE_FADE = 1 / 3, 2 / 3
"""Between these p / k a mode ceases to be long. Nearer to k, other one-loop terms cancel this one."""


def power_response(linear: Power, k: Floats, r: Floats, mu: Floats) -> Floats:
    """Compute how P(k) answers the power of a mode p, in perturbation theory at z = 0 (Bernardeau et al. 2002).

        rho = 4 F2(p, k - p)^2 P(|k - p|) + 6 F3(k, p, -p) P(k),    in (Mpc/h)^3

    `k` is in h/Mpc, `r` is p / k, `mu` is the cosine between them, and the three broadcast. Only the part that is even
    in mu has a meaning, because F3 is taken as twice one of its two mirror images.
    """
    s2, along = 1 + r * r - 2 * r * mu, r * mu - r * r  # |k - p|^2 and p.(k - p), over k^2
    f2 = 5 / 7 + along / 2 * (1 / r**2 + 1 / s2) + 2 / 7 * along**2 / (r**2 * s2)
    inner = -mu / 2 * (r + 1 / r)
    inner_f, inner_g = inner + 5 / 7 + 2 / 7 * mu**2, inner + 3 / 7 + 4 / 7 * mu**2
    f3 = (7 * mu / r * inner_f + (7 * (1 - r * mu) + 2 * along / r**2) / s2 * inner_g) / 27
    shifted, own = (linear(np.zeros(1), np.ravel(x)).reshape(np.shape(x)) for x in (k * np.sqrt(s2), k))
    return 4 * f2**2 * shifted + 6 * f3 * own


def long_mode_loop(linear: Power, k: Floats, accuracy: Accuracy) -> Floats:
    """Compute this module's T[k, q] at z = 0, in (Mpc/h)^9, for `k` in h/Mpc. It is a Gram matrix, and grows as D^8.

    With rho = Sum_L rho_L P_L(mu), the mean over the direction of p is Sum_L P_L(0)^2 rho_L(k) rho_L(q) / (2 L + 1).
    rho_L is a spline in sqrt(p / k) through 32 nodes. These, the 200 values of p and the 24 of mu must follow the BAO
    in P(p) and in P(|k - p|). The counts are empirical, and `test_the_loop_against_brute_force_in_three_dimensions`
    guards them.
    """
    p = np.geomspace(*LONG_MODE_RANGE, accuracy.count(200))
    half, weight = gauss_rule(2 * accuracy.count(12))
    mu, order = 2 * half - 1, np.arange(0, len(half) // 2 + 1, 2)[:, None]
    to_multipoles = eval_legendre(order, 0) * np.sqrt(2 * order + 1) * eval_legendre(order, mu) * weight
    ratio, nodes = p / k[:, None], np.linspace(MAX_RATIO**-0.5, LONG_MODE_FADE[1] ** 0.5, accuracy.count(32))
    at_nodes = power_response(linear, k[:, None, None], nodes[:, None] ** 2, mu) @ to_multipoles.T
    at_nodes = np.ascontiguousarray(at_nodes.transpose(2, 0, 1))
    factor = spline_rows(nodes, at_nodes, spline_curvature(nodes, at_nodes), np.sqrt(ratio))
    fade = np.sin(np.interp(np.log(ratio), np.log(LONG_MODE_FADE), [np.pi / 2, 0])) ** 2
    factor *= fade * linear(np.zeros(1), p) * np.sqrt(p**3 * np.log(p[1] / p[0])) / np.pi
    return np.tensordot(factor, factor, axes=((0, 2), (0, 2)))
