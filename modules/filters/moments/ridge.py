"""The filters, integrated once against the trispectrum's ridge at k = q, which the basis in l cannot resolve.

Let x = ln(l + 1/2), and let w(x) dx = W l dl / (2 pi) be a filter's weight. The ridge is [r(x, u) + r(x', u)] / 2 with
u = |x - x'|, and r is a spline B_a(x) times a spline S_o(u). So the filters enter through

    moments[a, o, f, g] = Int dx dx' w_f(x) w_g(x') S_o(|x - x'|) [B_a(x) + B_a(x')] / 2

Narrow bins in l feel the ridge, and so does any real-space filter, wherever it oscillates fast.
"""

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement

import numpy as np
from scipy import fft

from covsis.common.arrays import Floats, Ints
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import graded_grid, plateau
from covsis.common.numerics.ridge_profile import area_weights
from covsis.common.numerics.threads import shared_out
from covsis.filters.moments.splines import Basis, Moments, Run, runs_of
from covsis.filters.moments.stacks import Stack, Unformed, transposed
from covsis.filters.statistics.forms import Filters, HarmonicFilters

SLOPE = 3
"""The spline in x is of r l^SLOPE. r falls faster than the ringing of a spline of r itself would."""
CELL = 1e-3
"""The resolution in x of harmonic filters. The ridge is flat across it up to k = 20 h/Mpc."""
MOST_SMOOTHED = 4_000_000
"""The numbers of the smoothed weights that are held at a time, where the moments are not formed."""


class RidgeMoments:
    """For kinds of groups that have these `sets` of filters, times `windows[kind, l]` on the nodes of `moments`."""

    def __init__(
        self, moments: Moments, sets: Sequence[Sequence[Filters]], windows: Floats, offset: Floats, accuracy: Accuracy
    ) -> None:
        x, cell = _cells(moments, accuracy)
        self.nodes = _nodes_along(x[0] - cell, x[-1] + cell, accuracy)
        ell, basis = np.exp(x) - 0.5, Basis(self.nodes)
        self.to_splines = basis.to_nodes * (self.nodes + 0.5) ** SLOPE
        self.splines = basis.local(ell)
        self.splines.data *= np.exp(-SLOPE * x[self.splines.indices]) / 2
        self.kernels, self.counts = _cell_means(offset, cell), [len(moments.indices(own)) for own in sets]
        self.weights = np.empty((sum(self.counts), len(x)))
        for rows, own, window in zip(self._by_kind(), sets, windows, strict=True):
            np.concatenate([_on_cells(moments, run, x, cell) for run in runs_of(own)], out=rows)
            rows *= np.interp(ell, moments.nodes, window)
        self.moments = self._formed(lambda cells: _samples(cells, ell, cell, moments)) if moments.formed else None

    def _by_kind(self) -> list[Floats]:
        """Return a view of `weights[filter, cell]` for each kind."""
        return np.split(self.weights, np.cumsum(self.counts)[:-1])

    def _formed(self, samples: Callable[[Ints], slice]) -> dict[tuple[int, int], tuple[Floats, Ints]]:
        """For each two kinds: the moments [a, o, pair] of their distinct pairs of filters, and which pair is [f, g]."""
        (pairs, columns), smoothed = _distinct_pairs(self.counts), _smoothing(self.weights, self.kernels)
        found = {kinds: np.empty((len(self.nodes), len(self.kernels), len(own))) for kinds, own in pairs.items()}
        supports = [samples(cells) for cells in np.split(self.splines.indices, self.splines.indptr[1:-1])]
        splines = np.split(self.splines.data, self.splines.indptr[1:-1])
        under = [
            self.weights[:, cells] * (cells.step * spline[:: cells.step])
            for cells, spline in zip(supports, splines, strict=True)
        ]

        def fill(o: int) -> None:
            others = np.ascontiguousarray(smoothed(o).T)
            for a, cells in enumerate(supports):
                one_sided = under[a] @ others[cells]
                both = (one_sided + one_sided.T).ravel()
                for kinds, own in pairs.items():
                    found[kinds][a, o] = both[own]

        shared_out(fill, range(len(self.kernels)))
        return {kinds: (found[kinds], columns[kinds]) for kinds in pairs}

    def filtered(self, ridge: Floats, a: int, b: int) -> Stack:
        """[node, f, g] for the filters of the kinds `a` and `b`.

        `ridge[node, spline, offset]` is `to_splines` times its values at the multipoles `nodes`.
        """
        if a > b:
            return transposed(self.filtered(ridge, b, a))
        if self.moments is not None:
            moments, columns = self.moments[a, b]
            return np.tensordot(ridge, moments, 2)[:, columns]
        left, right = self._by_kind()[a], self._by_kind()[b]

        def sums(coefficients: Floats) -> Floats:
            along = np.array([(self.splines @ own).T for own in np.tensordot(coefficients, ridge, 1)])
            one_sided = self._one_sided(along, left, right)
            return one_sided + (one_sided if a == b else self._one_sided(along, right, left)).swapaxes(1, 2)

        return Unformed((len(ridge), len(left), len(right)), sums)

    def _one_sided(self, along: Floats, left: Floats, right: Floats) -> Floats:
        """Return [sum, f, g] for the ridges `along[sum, o, cell]`, read at the cells of the weights on the `left`."""
        result = np.empty((len(along), len(left), len(right)))
        step = max(MOST_SMOOTHED // (left.shape[1] * max(along.shape[:2])), 1)

        def fill(start: int) -> None:
            smoothed = _smoothing(right[start : start + step], self.kernels)
            others = np.einsum("soc,ogc->sgc", along, [smoothed(o) for o in range(len(self.kernels))])
            result[..., start : start + step] = left @ others.swapaxes(1, 2)

        shared_out(fill, range(0, len(right), step))
        return result


def _nodes_along(first: float, last: float, accuracy: Accuracy) -> Floats:
    """Multipoles between two values of x. The ridge changes slowly along its length, except from l = 8 to 800.

    There the BAO of near lenses can fall. The steps are empirical, and `make sweep` holds them against finer grids.
    """

    def step(x: Floats) -> Floats:
        return accuracy.step(0.37) * (1 - 0.55 * plateau(x, np.log(8), np.log(800), 0.5))

    return np.exp(graded_grid(first, last, step)[0]) - 0.5


def _samples(cells: Ints, ell: Floats, cell: float, moments: Moments) -> slice:
    """As few of these `cells` as follow a product of two filters. Real-space ones turn at most as fast as l theta."""
    fastest = np.inf if moments.harmonic else ell[cells[-1]] * moments.sky.theta_max + 150
    return slice(cells[0], cells[-1] + 1, max(int(np.pi / (cell * fastest)), 1))


def _smoothing(weights: Floats, kernels: Floats) -> Callable[[int], Floats]:
    """Return the function of o that gives `weights[filter, cell]`, convolved with S_o(|u|)."""
    count = weights.shape[1]
    size = fft.next_fast_len(count + kernels.shape[1], real=True)
    transformed = fft.rfft(weights, size)

    def smoothed(o: int) -> Floats:
        even = 2 * fft.rfft(kernels[o], size).real - kernels[o, 0]
        return fft.irfft(transformed * even, size)[:, :count]

    return smoothed


def _distinct_pairs(counts: Sequence[int]) -> tuple[dict[tuple[int, int], Ints], dict[tuple[int, int], Ints]]:
    """For each two groups: where their unordered pairs are in a flat matrix of all filters, and which is [f, g]."""
    members = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
    pairs: dict[tuple[int, int], Ints] = {}
    columns: dict[tuple[int, int], Ints] = {}
    for a, b in combinations_with_replacement(range(len(counts)), 2):
        f, g = np.sort(np.meshgrid(members[a], members[b], indexing="ij"), axis=0)
        pairs[a, b], column = np.unique((f * sum(counts) + g).ravel(), return_inverse=True)
        columns[a, b] = column.reshape(f.shape)
    return pairs, columns


def _cells(moments: Moments, accuracy: Accuracy) -> tuple[Floats, float]:
    """The centres and the width of equal cells in x."""
    spans = [(filters.ell[0], filters.ell[-1], accuracy.step(CELL)) for filters in moments.harmonic]
    if moments.real:
        step = np.pi / moments.sky.reach
        spans.append((moments.ell[0], moments.ell[-1], step * max(accuracy.step(CELL / 2) // step, 1)))
    first, last, cells = np.transpose(spans)
    low, cell = np.log(first.min() + 0.5), cells.min()
    return low + cell * np.arange(round((np.log(last.max() + 0.5) - low) / cell) + 1), cell


def _on_cells(moments: Moments, run: Run, x: Floats, cell: float) -> Floats:
    """The weights [filter, cell] of one run of filters. A cell may be wider than a response's fastest turn."""
    if isinstance(run, HarmonicFilters):
        place = np.round((np.log(run.ell + 0.5) - x[0]) / cell).astype(int)
        return np.array([np.bincount(place, row, len(x)) for row in run.e])
    count = max(round(cell * moments.sky.reach / np.pi), 1)
    points = np.ravel(x[:, None] + cell * (np.arange(count) - (count - 1) / 2) / count)
    radius = np.exp(np.maximum(points, x[0]))
    nu = radius - 0.5 * (not moments.sky.curved)
    weights = moments.interpolated_responses(nu, run).T
    weights *= nu * radius * cell / (2 * np.pi * count)
    if count > 1:
        return weights.reshape(len(weights), len(x), count).sum(axis=2)
    return weights


def _cell_means(offset: Floats, cell: float) -> Floats:
    """[o, lag]: the mean of S_o over the cell around u = lag x `cell`."""
    t = np.linspace(0, np.cbrt(offset[-1]), 2001)
    area = np.cumsum(area_weights(offset, (t[1:] + t[:-1]) / 2), axis=1) * t[1]
    edges = np.cbrt(cell * (np.arange(offset[-1] / cell + 1) + 0.5))
    below = np.array([np.interp(edges, t, np.append(0, row)) for row in area])
    return np.diff(below, prepend=-below[:, :1]) / cell
