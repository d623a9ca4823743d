"""A profile R(theta) from a table: a cubic spline between its rows, on panels that resolve it."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import legendre
from scipy.interpolate import CubicSpline, PPoly

from covsis.common.arrays import ARCMIN, Floats
from covsis.common.errors import OptionError
from covsis.common.numerics.grids import gauss_panels, gauss_rule
from covsis.cython_ext.bessel import NODES
from covsis.filters.statistics.bandpowers import MAX_PHASE
from covsis.filters.statistics.forms import Profile, smooth_panels
from covsis.filters.statistics.shared_options import THETA
from covsis.formats.ingredients.table_files import TableGrid

TOLERANCE = 1e-4
"""A panel's polynomial may miss this share of the root-mean-square of R, in the panel or overall."""
MAX_PANELS = 5000
"""This limits the cost. A table that needs more panels is refused."""
SMALLEST, LARGEST = THETA["minimum"], THETA["maximum"]


def tabulated_profile(option: str, grids: Sequence[TableGrid]) -> Profile:
    """Return R[grid, theta], a cubic spline through each grid of theta (arcmin) and R, and zero outside the grid.

    A theta that is given twice marks a jump or a kink. The profile takes its angles in radians.
    """
    for grid in grids:
        theta = grid.axes[0]
        if theta[-1] > LARGEST or theta[-1] < 10 * SMALLEST:
            raise OptionError(
                f"{option}: {grid.source} ends at theta = {theta[-1]:g}. Give theta in arcmin, ending between "
                f"{10 * SMALLEST:g} and {LARGEST:g}."
            )
    splines = [_piecewise(grid.axes[0] * ARCMIN, grid.values[0]) for grid in grids]

    def values(theta: Floats) -> Floats:
        return np.array([np.where((theta < s.x[0]) | (theta > s.x[-1]), 0, s(theta)) for s in splines])

    axes = [np.maximum(grid.axes[0], SMALLEST) * ARCMIN for grid in grids]
    breaks = np.unique(np.concatenate([np.append(x[[0, -1]], x[1:][np.diff(x) == 0]) for x in axes]))
    breaks = breaks[np.append(True, np.diff(np.log(breaks)) > 1e-9)]
    edges = _resolved(option, values, smooth_panels(breaks), np.unique(np.concatenate(axes)))
    return Profile(edges, values, frequency=min(max(map(_phase, grids)), MAX_PHASE) / edges[-1])


def _piecewise(theta: Floats, r: Floats) -> PPoly:
    cuts = np.flatnonzero(np.diff(theta) == 0) + 1
    pieces = [CubicSpline(x, y) for x, y in zip(np.split(theta, cuts), np.split(r, cuts), strict=True)]
    return PPoly(np.hstack([piece.c for piece in pieces]), np.unique(theta))


def _resolved(option: str, values: Callable[[Floats], Floats], edges: Floats, rows: Floats) -> Floats:
    """Halve, at a row, each panel over which the polynomial through its nodes misses the table."""
    to_series = np.linalg.inv(legendre.legvander(2 * gauss_rule(NODES)[0] - 1, NODES - 1))
    table, measure = values(rows), rows * np.gradient(rows)
    mean_square = table**2 @ measure / measure.sum()
    while len(edges) <= MAX_PANELS:
        inner = ~np.isin(rows, edges) & (np.abs(np.log(rows / edges[np.searchsorted(edges[:-1], rows)])) > 1e-9)
        inner &= np.abs(np.log(rows / edges[np.maximum(np.searchsorted(edges, rows) - 1, 0)])) > 1e-9
        theta, panel = rows[inner], np.searchsorted(edges, rows[inner]) - 1
        nodes = gauss_panels(edges, NODES)[0]
        basis = legendre.legvander(2 * (theta - edges[panel]) / np.diff(edges)[panel] - 1, NODES - 1)
        rough = np.zeros(len(nodes), bool)
        for own, at_nodes, overall in zip(table[:, inner], values(nodes.ravel()), mean_square, strict=True):
            fit = np.sum(basis * (at_nodes.reshape(nodes.shape) @ to_series.T)[panel], axis=1)
            miss, size = (np.bincount(panel, weights, len(nodes)) for weights in ((fit - own) ** 2, own**2 + overall))
            rough |= miss > TOLERANCE**2 * size
        if not rough.any():
            return edges
        first, last = np.searchsorted(panel, np.flatnonzero(rough) + [[0], [1]])
        edges = np.union1d(edges, theta[(first + last) // 2])
    raise OptionError(f"{option}: the table is too rough for {MAX_PANELS} panels. Smooth it, or give more digits.")


def _phase(grid: TableGrid) -> float:
    """Return the largest l theta = 2 pi theta / period of R itself, where a period spans two changes of sign."""
    (theta,), (r,) = grid.axes, grid.values
    weighted = np.abs(r) * theta**2
    alive = weighted > 1e-3 * weighted.max()
    crossings = theta[alive][1:][np.diff(np.sign(r[alive])) != 0]
    return float(np.max(2 * np.pi * crossings[2:] / (crossings[2:] - crossings[:-2]), initial=0))
