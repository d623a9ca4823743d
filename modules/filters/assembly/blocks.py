"""Multiply out the factors of each term. Every probe, statistic and cross-block takes this one path.

Each `add_` method adds the upper blocks of its term to a matrix on the base rows, and half of those on the diagonal.
`add_transpose` then completes the matrix, which is so exactly symmetric.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.memo import Memo
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import spline_weights
from covsis.common.physics.limber import PairKernels, of_channel, pair_kernels
from covsis.common.physics.probes import LEGS
from covsis.common.records.halo_model import TrispectrumTable
from covsis.common.records.projection import Kernels, Spectra
from covsis.common.records.survey import LENS
from covsis.common.records.terms import CountTerms, SuperSample, TrispectrumNodes
from covsis.cython_ext.blocks import add_block
from covsis.filters.geometry.pair_noise import NoiseBlock
from covsis.filters.moments.ridge import RidgeMoments
from covsis.filters.moments.splines import Moments
from covsis.filters.rows.layout import Layout

CHUNK = 500_000
"""Numbers in a temporary block: enough for fast matrix products, and few enough to stay in the cache."""


def add_in_chunks(
    matrix: Floats, rows: Ints, columns: Ints, same: bool, block: Callable[[slice, slice], Floats]
) -> None:
    """Add `block(pairs, other pairs)[p, q, f, g]` a few pairs at a time; for the `same` rows, only q >= p."""
    step = max(1, CHUNK // (rows.shape[1] * columns.size))
    step = min(step, max(len(rows) // 4, 4)) if same else step
    for start in range(0, len(rows), step):
        mine, theirs = slice(start, start + step), slice(start if same else 0, None)
        add_block(matrix, rows[mine], columns[theirs], block(mine, theirs), same)


def add_gram(matrix: Floats, rows: Ints, columns: Ints, same: bool, left: Floats, right: Floats) -> None:
    """Add Sum_x left[p, f, x] right[q, g, x]."""

    def block(mine: slice, theirs: slice) -> Floats:
        return np.tensordot(left[mine], right[theirs], axes=(2, 2)).swapaxes(1, 2)

    add_in_chunks(matrix, rows, columns, same, block)


def add_noise(matrix: Floats, blocks: Sequence[NoiseBlock]) -> None:
    for block in blocks:
        add_block(matrix, block.rows[None], block.columns[None], block.values[None, None], block.on_diagonal)


@dataclass(frozen=True)
class Source:
    """The part of a group that one channel feeds."""

    number: int
    rows: Ints
    kernels: PairKernels


class Assembly:
    """Holds what is fixed: the layout, and the moments of its filters."""

    def __init__(self, layout: Layout, nodes: Floats, curved_sky: bool, accuracy: Accuracy) -> None:
        self.layout, self.groups = layout, layout.groups
        sets = {filters: group.probe == "shear" for group in self.groups for filters in group.sets}
        self.moments = Moments(sets, nodes, curved_sky, accuracy)
        self.filters = [self.moments.indices(group.sets) for group in self.groups]
        self.first = [self.moments.first[index] for index in self.filters]
        self.group_pairs = list(combinations_with_replacement(range(len(self.groups)), 2))
        self.accuracy = accuracy
        self._ridges: dict[bytes, Memo[..., RidgeMoments]] = {}

    def signal(self, cl: Floats) -> Floats:
        """On the base rows, from `cl[i, j, l]`; zero for counts of galaxies."""
        signal = np.zeros(self.layout.size + 1)  # Cut rows all go to the last place.
        for group, first in zip(self.groups, self.first, strict=True):
            signal[group.rows] = cl[*group.tracers.T] @ first.T
        return signal[:-1]

    def _by_group_pair(self, second: Floats) -> list[Floats]:
        return [np.ascontiguousarray(second[:, self.filters[a][:, None], self.filters[b]]) for a, b in self.group_pairs]

    @cached_property
    def second(self) -> list[Floats]:
        return self._by_group_pair(self.moments.second)

    @cached_property
    def second_of_noise(self) -> list[Floats]:
        return self._by_group_pair(self.moments.second_of_noise)

    def add_wick(
        self, matrix: Floats, products: Sequence[tuple[Floats, Floats]], second: Sequence[Floats], inverse_area: Floats
    ) -> None:
        """Add (1/A) Int l dl / (2 pi) W W' [X_im Y_jn + X_in Y_jm], for each (X, Y) of `products`, both [i, j, l]."""
        for (a, b), moment in zip(self.group_pairs, second, strict=True):
            left, right = self.groups[a], self.groups[b]
            if weight := inverse_area[left.footprint, right.footprint]:
                block = _wick_block(left.tracers, right.tracers, products, weight, moment)
                add_in_chunks(matrix, left.rows, right.rows, a == b, block)

    def _windows(self, spectra: Spectra) -> Floats:
        """[group, l]: the factors in l that the non-Gaussian terms do not hold yet."""
        return np.array([spectra.leg_window[list(LEGS[group.probe])].prod(axis=0) for group in self.groups])

    def windowed(self, spectra: Spectra) -> list[Floats]:
        """The first moments of each group, with those factors."""
        return [first * window for first, window in zip(self.first, self._windows(spectra), strict=True)]

    def sources(self, kernels: Kernels) -> list[Source]:
        return [
            Source(number, group.rows[part.pairs], part)
            for number, group in enumerate(self.groups)
            for part in pair_kernels(kernels, group.tracers)
        ]

    def add_super_sample(
        self, matrix: Floats, term: SuperSample, sources: Sequence[Source], kernels: Kernels, spectra: Spectra,
        counts: CountTerms | None,
    ) -> None:  # fmt: skip
        windowed, position = self.windowed(spectra), dict(zip(term.channels.tolist(), term.response, strict=True))
        power = {} if term.power is None else dict(zip(position, term.power, strict=True))
        shifts: list[Floats] = [np.zeros((*group.rows.shape, len(kernels.z))) for group in self.groups]
        for source in sources:
            part, first = source.kernels, windowed[source.number]
            shift = part.kernel[:, None] * (first @ of_channel(position, part.channel, "a response").T / kernels.f_k**3)
            if part.local_mean.any():
                shift -= part.local_mean[:, None] * (first @ power[part.channel].T / kernels.f_k**3)
            shifts[source.number][part.pairs] += shift
        parts = [(group.rows, group.footprint, shift) for group, shift in zip(self.groups, shifts, strict=True)]
        if counts is not None and counts.response is not None:
            parts.append((self.layout.count_rows[:, None], LENS, counts.response[:, None]))
        for (rows, u, left), (columns, v, right) in combinations_with_replacement(parts, 2):
            add_gram(matrix, rows, columns, left is right, left * term.variance[u, v], right)

    def _ridge(self, offset: Floats, spectra: Spectra) -> RidgeMoments:
        """A user's tables can have other offsets than the model's."""
        memo = self._ridges.setdefault(offset.tobytes(), Memo(RidgeMoments))
        return memo(self.moments, tuple(self.filters), self._windows(spectra), offset, self.accuracy)

    def add_connected(
        self, matrix: Floats, table: TrispectrumTable, nodes: TrispectrumNodes, sources: Sequence[Source],
        spectra: Spectra, inverse_area: Floats,
    ) -> None:  # fmt: skip
        """Add (1/A) Sum_node [Int dchi K_i K_j K_m K_n L_node / f_K^6] [M1 T(node) M1^T], for one table."""
        if not sources:
            return
        to_table = _from_table(table.k, spectra.ell, nodes.f_k)
        in_k = [first @ to_table for first in self.windowed(spectra)]
        ridge = None
        if table.ridge is not None and table.ridge_offset is not None:
            ridge = self._ridge(table.ridge_offset, spectra)
            to_ridge = ridge.to_splines @ _from_table(table.k, ridge.nodes, nodes.f_k)
        for block, channels in enumerate(table.channels):
            pairs = list(_pairs_of_sources(sources, *channels))
            if not pairs:
                continue
            at_nodes = np.tensordot(nodes.z_weights, table.values[block], 1)
            if ridge and table.ridge is not None:
                profile = to_ridge @ np.tensordot(nodes.z_weights, table.ridge[block], 1)
            for left, right in pairs:
                a, b = left.number, right.number
                filtered = in_k[a] @ at_nodes @ in_k[b].swapaxes(1, 2)
                if ridge:
                    filtered += ridge.filtered(profile, a, b)
                filtered *= inverse_area[self.groups[a].footprint, self.groups[b].footprint]
                product = _connected_block(left.kernels.kernel, right.kernels.kernel, nodes.chi_weights, filtered)
                add_in_chunks(matrix, left.rows, right.rows, left is right, product)

    def add_count_bispectrum(self, matrix: Floats, bispectrum: Floats, spectra: Spectra, inverse_area: Floats) -> None:
        """Between counts and two-point statistics, in the share of their footprint that the lenses cover."""
        for group, first in zip(self.groups, self.windowed(spectra), strict=True):
            share = inverse_area[LENS, group.footprint] / inverse_area[LENS, LENS]
            values = share * bispectrum[:, *group.tracers.T] @ first.T
            add_block(matrix, self.layout.count_rows[:, None], group.rows, values[:, :, None], False)

    def add_between_counts(self, matrix: Floats, values: Floats) -> None:
        add_block(matrix, self.layout.count_rows[None], self.layout.count_rows[None], values[None, None], True)

    def add_calibration(self, matrix: Floats, signal: Floats, m_covariance: Floats) -> None:
        """Add O O' Sum Cov(m_a, m_b), over the source legs a of one row and b of the other."""
        slope = np.zeros((self.layout.size + 1, len(m_covariance)))
        for group in self.groups:
            slope[group.rows] = (group.tracers[:, None, :, None] == np.arange(len(m_covariance))).sum(axis=2)
        slope = (slope[:-1] * signal[:, None])[:, None]
        rows = np.arange(len(signal))[:, None]
        add_gram(matrix, rows, rows, True, slope @ m_covariance, slope)


def _wick_block(
    left: Ints, right: Ints, products: Sequence[tuple[Floats, Floats]], weight: float, moment: Floats
) -> Callable[[slice, slice], Floats]:
    def block(mine: slice, theirs: slice) -> Floats:
        (i, j), (m, n) = left[mine].T[:, :, None], right[theirs].T
        wick = np.sum([x[i, m] * y[j, n] + x[i, n] * y[j, m] for x, y in products], axis=0)
        return np.tensordot(weight * wick, moment, 1)

    return block


def _from_table(k: Floats, ell: Floats, f_k: Floats) -> Floats:
    """[node, l, k]: weights that read a table at (l + 1/2) / f_K. Below it, T is held; above it, T is negligible."""
    ln_k, points = np.log(k), np.log(ell + 0.5) - np.log(f_k)[:, None]
    weights = spline_weights(ln_k, np.clip(points.ravel(), ln_k[0], ln_k[-1])).reshape(*points.shape, -1)
    weights[points > ln_k[-1]] = 0
    return weights


def _connected_block(
    left: Floats, right: Floats, chi_weights: Floats, filtered: Floats
) -> Callable[[slice, slice], Floats]:
    used = chi_weights.any(axis=0) & left.any(axis=0) & right.any(axis=0)
    left, right, chi_weights = left[:, used], right[:, used], chi_weights[:, used]

    def block(mine: slice, theirs: slice) -> Floats:
        return np.tensordot(np.tensordot(left[mine, None] * right[theirs], chi_weights, axes=(2, 1)), filtered, 1)

    return block


def _pairs_of_sources(sources: Sequence[Source], first: int, second: int) -> Iterator[tuple[Source, Source]]:
    """Each unordered pair of sources that have these two channels, the one with `first` in front."""
    left, right = ([source for source in sources if source.kernels.channel == number] for number in (first, second))
    if first == second:
        return combinations_with_replacement(left, 2)
    return ((a, b) for a in left for b in right)
