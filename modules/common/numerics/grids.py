"""Grids, quadratures and splines. Nothing here has a unit of its own.

The spline is the same curve as SciPy's `CubicSpline`, and a test holds it to that. It is written out because every
point of a chain builds many small splines, for which setting up is most of the cost. With SciPy 1.17 on one core
(the best of 7 repeats of 40 calls), building and evaluating one took, in microseconds:

    nodes, points   spline   CubicSpline   spline_weights   CubicSpline of the identity
    50, 100             67           250              190                           420
    120, 1000          165           467              915                          3569
"""

import functools
from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgtsv
from scipy.sparse import csr_array

from covsis.common.arrays import Floats, Ints
from covsis.common.numerics.frozen import held_size


def graded_grid(start: float, stop: float, step: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
    """Return nodes [node] from `start` to `stop` that are about `step(x)` apart, and their quadrature weights [node].

    The nodes are even in s(x) = Int dx / step(x), and the weights are those of the trapezoid rule in s, times dx/ds.
    The rule converges fast if `step` is smooth and the integrand dies away at both ends. On frozen grids the number of
    nodes is that of the fiducial point, so they move smoothly with the parameters.
    """
    fine = np.linspace(start, stop, 2001)
    count = np.concatenate([[0], np.cumsum(np.diff(fine) / step((fine[1:] + fine[:-1]) / 2))])
    intervals = max(3, int(np.ceil(held_size(getattr(step, "__code__", None), count[-1]))))
    nodes = np.interp(np.linspace(0, count[-1], intervals + 1), count, fine)
    weights = step(nodes) * count[-1] / intervals
    weights[[0, -1]] /= 2
    return nodes, weights


def ramp(x: Floats, centre: float, width: float = 1.0) -> Floats:
    """Return (1 + tanh((x - centre) / width)) / 2, a smooth step from 0 to 1 for the `step` of a graded grid."""
    return 0.5 + 0.5 * np.tanh((x - centre) / width)


def plateau(x: Floats, start: float, stop: float, width: float) -> Floats:
    """Return a function of `x` that ramps up from 0 to 1 at `start`, and down again at `stop`."""
    return ramp(x, start, width) - ramp(x, stop, width)


@functools.cache
def gauss_rule(order: int) -> tuple[Floats, Floats]:
    """Return the Gauss-Legendre nodes and weights on [0, 1], which are exact up to the degree 2 `order` - 1."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def gauss_panels(edges: Floats, order: int) -> tuple[Floats, Floats]:
    """Return the Gauss-Legendre nodes and weights, both [panel, node], on the panels between `edges`."""
    nodes, weights = gauss_rule(order)
    width = np.diff(edges)[:, None]
    return edges[:-1, None] + width * nodes, width * weights


def gauss_mixed(edges: Floats, orders: Floats) -> tuple[Floats, Floats]:
    """Return rising Gauss-Legendre nodes and weights, both [node]. Each panel's order is rounded up from `orders`."""
    rules = [gauss_rule(int(order)) for order in np.ceil(orders)]
    counts = [len(rule[0]) for rule in rules]
    nodes, weights = (np.concatenate(part) for part in zip(*rules, strict=True))
    width = np.repeat(np.diff(edges), counts)
    return np.repeat(edges[:-1], counts) + width * nodes, width * weights


def from_gauss_mixed(edges: Floats, orders: Floats, values: Floats, x: Floats) -> Floats:
    """Return [point, column]: at rising `x`, the polynomials through `values[node, column]` on `gauss_mixed` nodes.

    Each panel has its own polynomial, and the result is zero outside the edges. It is evaluated in barycentric form,
    p(t) = Sum_j [b_j / (t - t_j)] y_j / Sum_j [b_j / (t - t_j)]. For the nodes t_j and weights w_j of the rule on [0,
    1], b_j = (-1)^j sqrt(t_j (1 - t_j) w_j) (Wang & Xiang 2012, Math. Comp. 81, 861).
    """
    counts, result = np.ceil(orders).astype(int), np.zeros((len(x), values.shape[1]))
    bounds = np.searchsorted(x, edges)
    for panel, own in enumerate(np.split(values, np.cumsum(counts)[:-1])):
        points, (t, weight) = slice(*bounds[panel : panel + 2]), gauss_rule(len(own))
        distance = (x[points, None] - edges[panel]) / (edges[panel + 1] - edges[panel]) - t
        share = (-1) ** np.arange(len(t)) * np.sqrt(t * (1 - t) * weight) / np.where(distance, distance, 1e-100)
        result[points] = share @ own / share.sum(axis=1, keepdims=True)
    return result


def subdivided(edges: Floats, pieces: Floats) -> Floats:
    """Return `edges` with each interval split evenly into its number of `pieces`, rounded up."""
    position = np.concatenate([[0], np.cumsum(np.maximum(np.ceil(pieces), 1))])
    return np.interp(np.arange(position[-1] + 1), position, edges)


def spline_curvature(nodes: Floats, values: Floats) -> Floats:
    """Return the second derivatives M [..., node] of the cubic spline through the `values` y [..., node].

    With the steps h_i = x_(i+1) - x_i and the slopes d_i = (y_(i+1) - y_i) / h_i, they solve h_(i-1) M_(i-1) + 2
    (h_(i-1) + h_i) M_i + h_i M_(i+1) = 6 (d_i - d_(i-1)). The ends are not-a-knot: the first two intervals share one
    cubic, and so do the last two (de Boor 1978, A Practical Guide to Splines, chapter IV). Three nodes give a parabola,
    and two a line.
    """
    h = np.diff(nodes)
    bend = 6 * np.diff(np.diff(values) / h)
    if len(nodes) < 4:
        return np.zeros(values.shape) + bend.sum(axis=-1, keepdims=True) / (3 * h.sum())
    first, last = h[0] / h[1], h[-1] / h[-2]
    below, diagonal, above = h[1:-1].copy(), 2 * (h[:-1] + h[1:]), h[1:-1].copy()
    diagonal[0] += h[0] * (1 + first)
    above[0] -= h[0] * first
    diagonal[-1] += h[-1] * (1 + last)
    below[-1] -= h[-1] * last
    inner = dgtsv(below, diagonal, above, bend.reshape(-1, len(h) - 1).T, overwrite_b=True)[3].T.reshape(bend.shape)
    left = inner[..., :1] + first * (inner[..., :1] - inner[..., 1:2])
    right = inner[..., -1:] + last * (inner[..., -1:] - inner[..., -2:-1])
    return np.concatenate([left, inner, right], axis=-1)


def _spline_terms(nodes: Floats, x: Floats) -> tuple[Ints, Floats]:
    """Return the interval i of each point, and the weights [4, ...] of y_i, y_(i+1), M_i and M_(i+1)."""
    i = np.searchsorted(nodes[1:-1], x)
    width = nodes[i + 1] - nodes[i]
    b = (x - nodes[i]) / width
    a = 1 - b
    return i, np.array([a, b, (a * a - 1) * a * width**2 / 6, (b * b - 1) * b * width**2 / 6])


def spline(nodes: Floats, values: Floats, x: Floats) -> Floats:
    """Return the cubic spline through `values[..., node]` at `x`, shaped [..., *x.shape].

    In an interval of width h, y = a y_i + b y_(i+1) + [(a^3 - a) M_i + (b^3 - b) M_(i+1)] h^2 / 6, where b = (x - x_i)
    / h, a = 1 - b, and M is `spline_curvature`. The end cubics go on outside the nodes.
    """
    i, (a, b, bend_a, bend_b) = _spline_terms(nodes, x)
    curvature = spline_curvature(nodes, values)
    return a * values[..., i] + b * values[..., i + 1] + bend_a * curvature[..., i] + bend_b * curvature[..., i + 1]


def spline_weights(nodes: Floats, x: Floats) -> Floats:
    """Return the matrix [point, node] that takes values at `nodes` to their cubic spline at `x[point]`."""
    i, terms = _spline_terms(nodes, x)
    count, identity = len(nodes), np.eye(len(nodes))
    columns = i[:, None] + np.array([0, 1, count, count + 1])
    local = csr_array((terms.T.ravel(), columns.ravel(), np.arange(0, terms.size + 1, 4)), shape=(len(x), 2 * count))
    return local @ np.vstack([identity, spline_curvature(nodes, identity).T])


def summed_spline_weights(nodes: Floats, x: Floats, weight: Floats) -> Floats:
    """Return the matrix [row, node] that takes values at `nodes` to the sum of `weight` times their spline.

    The sum runs over the last axis of `x[row, point]`.
    """
    i, terms = _spline_terms(nodes, x)
    count, identity = len(nodes), np.eye(len(nodes))
    places = i + 2 * count * np.arange(len(x))[:, None] + np.array([0, 1, count, count + 1])[:, None, None]
    local = np.bincount(places.ravel(), (terms * weight).ravel(), 2 * count * len(x)).reshape(len(x), -1)
    return local[:, :count] + local[:, count:] @ spline_curvature(nodes, identity).T


def table_weights(k: Floats, ell: Floats, f_k: Floats) -> Floats:
    """Return the weights [distance, l, k] that read a table at (l + 1/2) / f_K. It is held below, and zero above."""
    ln_k, points = np.log(k), np.log(ell + 0.5) - np.log(f_k)[:, None]
    weights = spline_weights(ln_k, np.clip(points.ravel(), ln_k[0], ln_k[-1])).reshape(*points.shape, -1)
    weights[points > ln_k[-1]] = 0
    return weights
