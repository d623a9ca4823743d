"""Means of a function of p = |k + q| over the angle between k and q in the plane of the sky.

Such a mean has a ridge along k = q, which no affordable grid in ln k resolves. So it is taken at *places* [k, place]:
first at each q of the grid, and then at some offsets u = ln(q / k) across the diagonal. `ThirdSide.split` turns values
at the places into a smooth table and the ridge, in the form of `TrispectrumTable`.
"""

import functools
from collections.abc import Callable
from functools import cached_property

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import gauss_rule, summed_spline_weights
from covsis.common.numerics.ridge_profile import ridge_rule, ridge_weights

AngleFactor = Callable[[Floats, Floats, Floats], Floats]
"""A function of k, q and h = cos^2(phi / 2), where phi is the angle between them, so that p^2 = (k - q)^2 + 4 k q h."""


def crowded_angles(count: int) -> tuple[Floats, Floats]:
    """Return sin^2(psi / 2) and the weights for psi = pi t^3, as P(s) peaks where k and q are nearly opposite."""
    t, weight = gauss_rule(count)
    return np.sin(np.pi * t**3 / 2) ** 2, 3 * t**2 * weight


def even_angles(count: int) -> tuple[Floats, Floats]:
    """Return sin^2(psi / 2) and the weights of the midpoint rule, for the mean over 0 < psi < pi."""
    return np.sin(np.pi * (np.arange(count) + 0.5) / (2 * count)) ** 2, np.full(count, 1 / count)


class ThirdSide:
    """The table is on the rising nodes `k`. The function is a spline in ln p on the nodes `p`, held past their ends.

    low, high  [pair] the distinct pairs at which a mean is taken, as places in the list of `wavenumbers`
    pair       [k, place] which of them each place has
    q          [k, place] the node at which a smooth factor of q is read: its own on the grid, and k on the ridge
    """

    def __init__(self, k: Floats, p: Floats, accuracy: Accuracy) -> None:
        self.k, self.p, self.accuracy, count = k, p, accuracy, len(k)
        self._u, self._to_crest, self._to_ridge, self._thinning = ridge_rule(accuracy)
        self.ridge_offset = self._u[1::2]
        upper, across = np.triu_indices(count, 1), count + np.arange(2 * count * len(self._u)).reshape(2, -1)
        self.wavenumbers = np.append(k, [np.outer(k, np.exp(sign * self._u / 2)) for sign in (-1, 1)])
        self.low, self.high = np.hstack([upper, across])
        on_grid = np.zeros((count, count), int)
        on_grid[upper] = on_grid[upper[::-1]] = np.arange(len(upper[0]))
        self.pair = np.hstack([on_grid, np.arange(len(upper[0]), len(self.low)).reshape(count, -1)])
        nodes = np.arange(count)
        self.q = np.hstack([np.tile(nodes, (count, 1)), np.repeat(nodes[:, None], len(self._u), axis=1)])
        distance = np.abs(np.log(k[:, None] / k))
        self._near = np.nonzero((distance > 0) & (distance < self._u[-1]))
        self._ridge_on_grid = (self._to_ridge @ ridge_weights(self._u, distance[self._near]) / 2).T

    def weights(self, *factors: AngleFactor) -> Floats:
        """Return matrices [factor, pair, node] that take f at the nodes to the mean of f(p) factor(low, high, h).

        The numbers of angles are those of the tree level.
        """
        ln_nodes, result = np.log(self.p), np.empty((len(factors), len(self.low), len(self.p)))
        lows, highs = self.wavenumbers[self.low, None], self.wavenumbers[self.high, None]
        near, count = (highs < 2 * lows).ravel(), self.accuracy.count
        for chosen, (h, weight) in ((near, crowded_angles(count(56))), (~near, even_angles(count(16)))):
            low, high = lows[chosen], highs[chosen]
            ln_p = np.clip(np.log((high - low) ** 2 + 4 * low * high * h) / 2, ln_nodes[0], ln_nodes[-1])
            result[:, chosen] = summed_spline_weights(ln_nodes, ln_p, [weight * f(low, high, h) for f in factors])
        return result

    @cached_property
    def mean(self) -> Floats:
        """These are the `weights` of the plain mean."""
        return self.weights(lambda k, q, h: np.ones(1))[0]

    def split(self, values: Floats) -> tuple[Floats, Floats]:
        """Turn `values[..., k, place]` into the smooth table [..., k, q] and its ridge [..., k, offset]."""
        count, (row, column) = len(self.k), self._near
        table, across = values[..., :count].copy(), values[..., count:]
        table[..., range(count), range(count)] = across @ self._to_crest
        on_grid = np.vecdot(across[..., row, :], self._ridge_on_grid)
        table[..., row, column] -= on_grid
        table[..., column, row] -= on_grid
        return table, across @ (self._to_ridge @ self._thinning)


@functools.lru_cache(maxsize=2)
def _third_side(k: bytes, p: bytes, accuracy: Accuracy) -> ThirdSide:
    return ThirdSide(np.frombuffer(k), np.frombuffer(p), accuracy)


def third_side(k: Floats, p: Floats, accuracy: Accuracy) -> ThirdSide:
    """Return the `ThirdSide` of two grids. It does not depend on the cosmology, so it is kept."""
    return _third_side(k.tobytes(), p.tobytes(), accuracy)
