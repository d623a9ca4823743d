"""The filters, integrated once against the trispectrum's ridge at k = q, which the basis in l cannot resolve.

Let x = ln(l + 1/2), and let w(x) dx = W l dl / (2 pi) be a filter's weight. The ridge is [r(x, u) + r(x', u)] / 2 with
u = |x - x'|, and r is a spline B_a(x) times a spline S_o(u). So the filters enter through

    moments[a, o, f, g] = Int dx dx' w_f(x) w_g(x') S_o(|x - x'|) [B_a(x) + B_a(x')] / 2

Narrow bins in l feel the ridge, and so does any real-space filter, wherever it oscillates fast.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
from scipy import fft

from covsis.common.accuracy import Accuracy
from covsis.common.arrays import Floats, Ints
from covsis.common.progress import progress
from covsis.common.ridge import area_weights
from covsis.filters.moments import E_MODE, Basis, Moments

NODE_STEP = 0.35
"""In x. The ridge changes slowly along its length."""
SLOPE = 3
"""The spline in x is of r l^SLOPE. r falls faster than the ringing of a spline of r itself would."""
CELL = 1e-3
"""The resolution in x of harmonic filters. The ridge is flat across it up to k = 20 h/Mpc."""


class RidgeMoments:
    """For groups that have these `filters`, times `windows[group, l]` on the nodes of `moments`."""

    def __init__(
        self, moments: Moments, filters: Sequence[Ints], windows: Floats, offset: Floats, accuracy: Accuracy
    ) -> None:
        x, cell, weights = _on_cells(moments, accuracy)
        ends = x[0] - cell, x[-1] + cell
        self.nodes = np.exp(np.linspace(*ends, 4 + int(np.ptp(ends) / accuracy.step(NODE_STEP)))) - 0.5
        ell, counts = np.exp(x) - 0.5, [len(own) for own in filters]
        on_cells = np.repeat([np.interp(ell, moments.nodes, window) for window in windows], counts, axis=0)
        weights = (weights[np.concatenate(filters)] * on_cells).T
        pairs, self.columns = _distinct_pairs(counts)
        self.moments = {groups: np.empty((len(self.nodes), len(offset), own.shape[1])) for groups, own in pairs.items()}
        kernels, basis = _cell_means(offset, cell), Basis(self.nodes)
        size = fft.next_fast_len(len(x) + kernels.shape[1], real=True)
        transformed, tilted = fft.rfft(weights, size, axis=0), weights * np.exp(-SLOPE * x[:, None])
        for o, kernel in enumerate(progress(kernels, "Ridge")):
            even = 2 * fft.rfft(kernel, size).real - kernel[0]
            one_sided = basis.second(ell, tilted, fft.irfft(transformed * even[:, None], size, axis=0)[: len(x)])
            one_sided *= (self.nodes[:, None, None] + 0.5) ** SLOPE / 2
            for groups, (f, g) in pairs.items():
                self.moments[groups][:, o] = one_sided[:, f, g] + one_sided[:, g, f]

    def filtered(self, ridge: Floats, a: int, b: int) -> Floats:
        """[node, f, g] for the filters of the groups `a` and `b`, from `ridge[node, l, offset]` on `self.nodes`."""
        if a > b:
            return self.filtered(ridge, b, a).swapaxes(1, 2)
        return np.tensordot(ridge, self.moments[a, b], 2)[:, self.columns[a, b]]


def _distinct_pairs(counts: Sequence[int]) -> tuple[dict[tuple[int, int], Ints], dict[tuple[int, int], Ints]]:
    """For each two groups: their unordered pairs of filters [2, column], and the column of each [f, g]."""
    members = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
    pairs: dict[tuple[int, int], Ints] = {}
    columns: dict[tuple[int, int], Ints] = {}
    for a, b in combinations_with_replacement(range(len(counts)), 2):
        f, g = np.sort(np.meshgrid(members[a], members[b], indexing="ij"), axis=0)
        distinct, column = np.unique((f * sum(counts) + g).ravel(), return_inverse=True)
        pairs[a, b], columns[a, b] = np.array(np.divmod(distinct, sum(counts))), column.reshape(f.shape)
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
        weights[moments.real_span] = moments.real_responses(nu)[E_MODE].T * nu * np.exp(x) * cell / (2 * np.pi)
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
