"""Grids, quadratures and splines."""

import functools
from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgtsv
from scipy.sparse import csr_array

from covsis.common.arrays import Floats, Ints


def graded_grid(start: float, stop: float, step: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
    """Nodes about `step(x)` apart, and their trapezoid weights, which converge fast if `step` is smooth."""
    fine = np.linspace(start, stop, 2001)
    count = np.concatenate([[0], np.cumsum(np.diff(fine) / step((fine[1:] + fine[:-1]) / 2))])
    intervals = max(3, int(np.ceil(count[-1])))
    nodes = np.interp(np.linspace(0, count[-1], intervals + 1), count, fine)
    weights = step(nodes) * count[-1] / intervals
    weights[[0, -1]] /= 2
    return nodes, weights


def ramp(x: Floats, centre: float, width: float = 1.0) -> Floats:
    """A smooth step from 0 to 1, for building the `step` of a graded grid."""
    return 0.5 + 0.5 * np.tanh((x - centre) / width)


def plateau(x: Floats, start: float, stop: float, width: float) -> Floats:
    """A `ramp` up at `start`, and another down at `stop`."""
    return ramp(x, start, width) - ramp(x, stop, width)


@functools.cache
def gauss_rule(order: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def gauss_panels(edges: Floats, order: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights, both [panel, node], on the panels between `edges`."""
    nodes, weights = gauss_rule(order)
    width = np.diff(edges)[:, None]
    return edges[:-1, None] + width * nodes, width * weights


def gauss_mixed(edges: Floats, orders: Floats) -> tuple[Floats, Floats]:
    """Rising Gauss-Legendre nodes and their weights, with each panel's order rounded up from `orders`."""
    rules = [gauss_rule(int(order)) for order in np.ceil(orders)]
    counts = [len(rule[0]) for rule in rules]
    nodes, weights = (np.concatenate(part) for part in zip(*rules, strict=True))
    width = np.repeat(np.diff(edges), counts)
    return np.repeat(edges[:-1], counts) + width * nodes, width * weights


def from_gauss_mixed(edges: Floats, orders: Floats, values: Floats, x: Floats) -> Floats:
    """[point, column]: at rising `x`, the polynomial through `values[node, column]` in each panel of `gauss_mixed`.

    It is evaluated in barycentric form, and is zero outside the edges.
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
    """`edges`, with each interval split evenly into its number of `pieces`, rounded up."""
    position = np.concatenate([[0], np.cumsum(np.maximum(np.ceil(pieces), 1))])
    return np.interp(np.arange(position[-1] + 1), position, edges)


def spline_curvature(nodes: Floats, values: Floats) -> Floats:
    """Second derivatives, along the last axis, of the not-a-knot cubic spline; a parabola or a line below 4 nodes."""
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
    """The interval i of each point, and the weights of the values and the curvatures at i and i + 1."""
    i = np.searchsorted(nodes[1:-1], x)
    width = nodes[i + 1] - nodes[i]
    b = (x - nodes[i]) / width
    a = 1 - b
    return i, np.array([a, b, (a * a - 1) * a * width**2 / 6, (b * b - 1) * b * width**2 / 6])


def spline(nodes: Floats, values: Floats, x: Floats) -> Floats:
    """The cubic spline through `values[..., node]` at `x`, shaped [..., *x.shape]; the end cubics go on outside."""
    i, (a, b, bend_a, bend_b) = _spline_terms(nodes, x)
    curvature = spline_curvature(nodes, values)
    return a * values[..., i] + b * values[..., i + 1] + bend_a * curvature[..., i] + bend_b * curvature[..., i + 1]


def spline_weights(nodes: Floats, x: Floats) -> Floats:
    """[point, node]: the matrix that takes values at `nodes` to their cubic spline at `x[point]`."""
    i, terms = _spline_terms(nodes, x)
    count, identity = len(nodes), np.eye(len(nodes))
    columns = i[:, None] + np.array([0, 1, count, count + 1])
    local = csr_array((terms.T.ravel(), columns.ravel(), np.arange(0, terms.size + 1, 4)), shape=(len(x), 2 * count))
    return local @ np.vstack([identity, spline_curvature(nodes, identity).T])
