"""Grids, quadratures and splines. Nothing here has a unit of its own.

The spline is the same curve as SciPy's `CubicSpline`, and a test holds it to that. It is written out, with its loops in
an extension, because every point of a chain builds hundreds of small splines, and SciPy takes long to set one up.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.numerics.frozen import held_size
from covsis.cython_ext.tables import bicubic_rows, curvatures, spline_matrix, spline_points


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
    if len(nodes) < 4:
        bend = 6 * np.diff(np.diff(values) / np.diff(nodes))
        return np.zeros(values.shape) + bend.sum(axis=-1, keepdims=True) / (3 * np.ptp(nodes))
    return curvatures(_doubles(nodes), _doubles(values).reshape(-1, values.shape[-1])).reshape(values.shape)


def _doubles(array: Floats) -> Floats:
    return np.ascontiguousarray(array, float)


@functools.lru_cache(maxsize=32)
def _to_curvature(nodes: bytes) -> Floats:
    """Return the matrix from values to `spline_curvature`. Most grids are the same at every point, so it is kept."""
    x = np.frombuffer(nodes)
    return _doubles(spline_curvature(x, np.eye(len(x))).T)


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
    rows = _doubles(values).reshape(-1, values.shape[-1])
    result = spline_points(_doubles(nodes), rows, spline_curvature(nodes, rows), _doubles(x).ravel())
    return result.reshape(values.shape[:-1] + np.shape(x))[()]


def spline_weights(nodes: Floats, x: Floats) -> Floats:
    """Return the matrix [point, node] that takes values at `nodes` to their cubic spline at `x[point]`."""
    nodes = _doubles(nodes)
    return spline_matrix(nodes, _to_curvature(nodes.tobytes()), _doubles(x))


@dataclass(frozen=True)
class Bicubic:
    """Some tables on one grid, each a `spline` along both axes. `corners` is as `bicubic_rows` takes it."""

    row_nodes: Floats
    nodes: Floats
    corners: Floats

    @classmethod
    def through(cls, row_nodes: Floats, nodes: Floats, values: Floats) -> "Bicubic":
        """Make the splines through `values[table, row node, node]`."""
        down, along = _to_curvature(_doubles(row_nodes).tobytes()), spline_curvature(nodes, values)
        corners = np.stack([values, down @ values, along, down @ along], axis=-1)
        return cls(_doubles(row_nodes), _doubles(nodes), _doubles(corners))

    def __call__(self, rows: Floats, points: Floats) -> Floats:
        """Return [table, row, point] at `rows[row]` and `points[row, point]`. Past `nodes`, the last value is held."""
        return bicubic_rows(self.row_nodes, self.nodes, self.corners, _doubles(rows), _doubles(points))


def summed_spline_weights(nodes: Floats, x: Floats, weights: Sequence[Floats]) -> Floats:
    """Return, for each of the `weights`, the matrix [row, node] from values at `nodes` to their spline's weighted sum.

    The sum runs over the last axis of `x[row, point]`.
    """
    (i, terms), count = _spline_terms(nodes, x), len(nodes)
    places = i + 2 * count * np.arange(len(x))[:, None] + np.array([0, 1, count, count + 1])[:, None, None]
    result = np.empty((len(weights), len(x), count))
    for own, weight in zip(result, weights, strict=True):
        local = np.bincount(places.ravel(), (terms * weight).ravel(), 2 * count * len(x)).reshape(len(x), -1)
        own[:] = local[:, :count] + local[:, count:] @ _to_curvature(_doubles(nodes).tobytes())
    return result


def table_weights(k: Floats, ell: Floats, f_k: Floats) -> Floats:
    """Return the weights [distance, l, k] that read a table at (l + 1/2) / f_K. It is held below, and zero above."""
    ln_k, points = np.log(k), np.log(ell + 0.5) - np.log(f_k)[:, None]
    weights = spline_weights(ln_k, np.clip(points.ravel(), ln_k[0], ln_k[-1])).reshape(*points.shape, -1)
    weights[points > ln_k[-1]] = 0
    return weights
