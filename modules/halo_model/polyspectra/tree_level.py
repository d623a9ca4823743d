"""The tree-level spectra of the configuration (k, -k, q, -q), averaged over the angle in the plane of the sky."""

from dataclasses import dataclass

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import spline
from covsis.common.numerics.ridge_profile import ridge_rule, ridge_weights
from covsis.common.numerics.third_side import crowded_angles, even_angles
from covsis.common.physics.universe import Power
from covsis.cython_ext.haloes import angle_averages

LN_K_STEP = 0.04
LN_K = np.arange(np.log(1e-7), np.log(1e5), LN_K_STEP)
"""The averages look up ln P at these ln k, with k in h/Mpc. The empirical step must follow the BAO.

`test_the_averages` guards it, and the numbers of angles in `averages_at`, with a brute-force average.
"""
MAX_RATIO = 100.0
"""Beyond this q / k the two parts of <T> cancel so far that interpolation errors would show; its limit is held."""


@dataclass(frozen=True)
class TreeLevel:
    """`averages[3, k, q]` are <P(|k + q|)>, <B> and <T> at z = 0; they grow as D^2, D^4 and D^6.

    `ridge[3, k, offset]` is as in `TrispectrumTable`. The diagonal of `averages` is without it; the rest still holds
    it, as `ridge_on_grid[3, k, q]` plus its transpose.
    """

    averages: Floats
    ridge_on_grid: Floats
    ridge_offset: Floats
    ridge: Floats


def third_order_average(r: Floats) -> Floats:
    """Average the third-order kernel F3(k, -k, q) over the angle in the plane, at ratios r = q / k of any shape.

        f3 = r^4 / 126 - r^2 / 14  for r <= 1,    f3 = 1 / 21 - r^2 / 12 - 1 / (36 r^2)  for r >= 1

    This follows from the recursion for the symmetrised kernels (Bernardeau et al. 2002).
    """
    return np.where(r <= 1, r**4 / 126 - r**2 / 14, 1 / 21 - r**2 / 12 - 1 / (36 * r**2))


def averages_at(linear: Power, k: Floats, q: Floats, accuracy: Accuracy) -> Floats:
    """Average the tree-level spectra at z = 0 over the angle between `k[pair]` and `q[pair]`, both in h/Mpc.

        <B> = (12/7) P(k) P(q) + 2 <P(s) G>
        <T> = 8 <P(s) G^2> + 12 P(k) P(q) [P(k) f3(q/k) + P(q) f3(k/q)]
        G = P(k) F2(-k, k + q) + P(q) F2(-q, k + q),    s = |k + q|

    P is the linear spectrum (Scoccimarro, Zaldarriaga & Hui 1999). The result [3, pair] holds <P(s)>, <B> and <T>, in
    (Mpc/h)^3, (Mpc/h)^6 and (Mpc/h)^9. Within a factor 2 of k = q, 56 angles resolve the peak of P(s) at small s;
    elsewhere 16 do. Both counts are empirical.
    """
    ln_power = linear.log(np.zeros(1), LN_K)[0]
    true_low, high = np.minimum(k, q), np.maximum(k, q)
    low = np.maximum(true_low, high / MAX_RATIO)
    p_true, p_low, p_high = np.exp(spline(LN_K, ln_power, np.log([true_low, low, high])))
    means = np.empty((3, len(k)))
    near = high < 2 * low
    for chosen, rule in ((near, crowded_angles(accuracy.count(56))), (~near, even_angles(accuracy.count(16)))):
        pairs = (low[chosen], high[chosen], p_low[chosen], p_high[chosen])
        means[:, chosen] = angle_averages(*pairs, *rule, LN_K[0], LN_K_STEP, ln_power)
    bispectrum = 12 / 7 * p_low * p_high + 2 * means[1]
    third_order = p_low * third_order_average(high / low) + p_high * third_order_average(low / high)
    trispectrum = 8 * means[2] + 12 * p_low * p_high * third_order
    return np.array([means[0], bispectrum * p_true / p_low, trispectrum * (p_true / p_low) ** 2])


def tree_level(linear: Power, k: Floats, accuracy: Accuracy) -> TreeLevel:
    """Tabulate `averages_at` for all pairs of `k`, in h/Mpc, and split off the ridge at q = k.

    The ridge is about 0.1 h/Mpc wide, so no affordable grid in ln k resolves it. Under a window a few steps wide, the
    table keeps the parabola in u = ln(q / k) that has the same area and second moment, and the ridge is the rest. So
    the table is smooth on the scale of its steps, and is right by itself for a filter that is smooth too.
    """
    u, to_crest, to_ridge, thinning = ridge_rule(accuracy)
    upper = np.triu_indices(len(k), 1)
    low, high = (
        np.append(k[index], np.outer(k, np.exp(sign * u / 2))) for index, sign in zip(upper, (-1, 1), strict=True)
    )
    apart, across = np.split(averages_at(linear, low, high, accuracy), [len(upper[0])], axis=1)
    across = across.reshape(3, len(k), len(u))
    table, on_grid = np.zeros((2, 3, len(k), len(k)))
    table[:, *upper] = table[:, *upper[::-1]] = apart
    table[:, range(len(k)), range(len(k))] = across @ to_crest
    ridge, distance = across @ to_ridge, np.abs(np.log(k[:, None] / k))
    row, column = np.nonzero((distance > 0) & (distance < u[-1]))
    on_grid[:, row, column] = np.einsum("apu,up->ap", ridge[:, row], ridge_weights(u, distance[row, column]) / 2)
    return TreeLevel(table, on_grid, u[1::2], ridge @ thinning)
