"""The filters, integrated once against the trispectrum's ridge at k = q, which the basis in l cannot resolve.

Let x = ln(l + 1/2), and let w(x) dx = W l dl / (2 pi) be a filter's weight. The ridge is [r(x, u) + r(x', u)] / 2 with
u = |x - x'|, and r is a spline B_a(x) times a spline S_o(u). So the filters enter through

    moments[a, o, f, g] = Int dx dx' w_f(x) w_g(x') S_o(|x - x'|) [B_a(x) + B_a(x')] / 2

Narrow bins in l feel the ridge, and so does any real-space filter, wherever it oscillates fast.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement

import numpy as np
from scipy import fft

from covsis.common.arrays import Floats, Ints
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import graded_grid, plateau
from covsis.common.numerics.ridge_profile import area_weights
from covsis.common.progress import progress
from covsis.filters.moments.splines import Basis, Moments

SLOPE = 3
"""The spline in x is of r l^SLOPE. r falls faster than the ringing of a spline of r itself would."""
CELL = 1e-3
"""The resolution in x of harmonic filters. The ridge is flat across it up to k = 20 h/Mpc."""


class RidgeMoments:
    """For kinds of groups that have these `filters`, times `windows[kind, l]` on the nodes of `moments`."""

    def __init__(
        self, moments: Moments, filters: Sequence[Ints], windows: Floats, offset: Floats, accuracy: Accuracy
    ) -> None:
        x, cell, weights = _on_cells(moments, accuracy)
        self.nodes = _nodes_along(x[0] - cell, x[-1] + cell, accuracy)
        ell, counts = np.exp(x) - 0.5, [len(own) for own in filters]
        on_cells = np.repeat([np.interp(ell, moments.nodes, window) for window in windows], counts, axis=0)
        weights = np.ascontiguousarray((weights[np.concatenate(filters)] * on_cells).T)
        basis = Basis(self.nodes)
        self.to_splines = basis.to_nodes * (self.nodes + 0.5) ** SLOPE
        pairs, self.columns = _distinct_pairs(counts)
        self.moments = {groups: np.empty((len(self.nodes), len(offset), len(own))) for groups, own in pairs.items()}
        splines = basis.local(ell).toarray().T * np.exp(-SLOPE * x) / 2
        supports = [_samples(np.flatnonzero(spline), ell, cell, moments) for spline in splines]
        for o, smoothed in enumerate(progress(_smoothed(weights, offset, cell), "Ridge", len(offset))):
            for a, (spline, rows) in enumerate(zip(splines, supports, strict=True)):
                one_sided = (weights[rows].T * (rows.step * spline[rows])) @ smoothed[rows]
                both = (one_sided + one_sided.T).ravel()
                for groups, own in pairs.items():
                    self.moments[groups][a, o] = both[own]

    def filtered(self, ridge: Floats, a: int, b: int) -> Floats:
        """[node, f, g] for the filters of the kinds `a` and `b`.

        `ridge[node, spline, offset]` is `to_splines` times its values at the multipoles `nodes`.
        """
        if a > b:
            return self.filtered(ridge, b, a).swapaxes(1, 2)
        return np.tensordot(ridge, self.moments[a, b], 2)[:, self.columns[a, b]]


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


def _smoothed(weights: Floats, offset: Floats, cell: float) -> Iterator[Floats]:
    """For each o: `weights[cell, filter]`, convolved with S_o(|u|)."""
    kernels = _cell_means(offset, cell)
    size = fft.next_fast_len(len(weights) + kernels.shape[1], real=True)
    transformed = fft.rfft(weights, size, axis=0)
    for kernel in kernels:
        even = 2 * fft.rfft(kernel, size).real - kernel[0]
        yield fft.irfft(transformed * even[:, None], size, axis=0)[: len(weights)]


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


def _on_cells(moments: Moments, accuracy: Accuracy) -> tuple[Floats, float, Floats]:
    """The centres and the width of equal cells in x, and each filter's weight in them, [filter, cell]."""
    spans = [(filters.ell[0], filters.ell[-1], accuracy.step(CELL)) for filters in moments.harmonic]
    if moments.real:
        spans.append((moments.ell[0], moments.ell[-1], np.pi / moments.sky.reach))
    first, last, cells = np.transpose(spans)
    low, cell = np.log(first.min() + 0.5), cells.min()
    x = low + cell * np.arange(round((np.log(last.max() + 0.5) - low) / cell) + 1)
    weights = np.zeros((moments.count, len(x)))
    if moments.real:
        nu = np.exp(x) - 0.5 * (not moments.sky.curved)
        weights[moments.real_span] = moments.interpolated_responses(nu).T * nu * np.exp(x) * cell / (2 * np.pi)
    for filters in moments.harmonic:
        place = np.round((np.log(filters.ell + 0.5) - low) / cell).astype(int)
        weights[moments.span[filters]] = [np.bincount(place, row, len(x)) for row in filters.e]
    return x, cell, weights


def _cell_means(offset: Floats, cell: float) -> Floats:
    """[o, lag]: the mean of S_o over the cell around u = lag x `cell`."""
    t = np.linspace(0, np.cbrt(offset[-1]), 2001)
    area = np.cumsum(area_weights(offset, (t[1:] + t[:-1]) / 2), axis=1) * t[1]
    edges = np.cbrt(cell * (np.arange(offset[-1] / cell + 1) + 0.5))
    below = np.array([np.interp(edges, t, np.append(0, row)) for row in area])
    return np.diff(below, prepend=-below[:, :1]) / cell
