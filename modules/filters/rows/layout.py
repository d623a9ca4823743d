"""Where each row comes from.

The terms are computed on *base rows*: each is one filter on one pair of tracers, or one bin of a stellar mass
function. Usually the base rows are the rows of the result. Where the bins are mixed, or a statistic is a function of
several base rows, the result is J Cov J^T instead.
"""

import copy
import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from covsis.common.arrays import Bools, Floats, Ints
from covsis.common.errors import InputError, OptionError
from covsis.common.physics.probes import FOOTPRINT, LEGS
from covsis.common.records.result import Theory
from covsis.common.records.survey import LENS, SOURCE
from covsis.filters.options import StatisticOptions
from covsis.filters.rows.requests import BinCounts, Request, all_pairs
from covsis.filters.statistics.forms import Filters, Scales, is_odd
from covsis.filters.statistics.interface import Pair

Transform = Callable[[Floats, Floats | None], tuple[Floats, sparse.csr_array]]
"""From the base signal and the tracers' mixing matrix, to the signal and the Jacobian [row, base row]."""


@dataclass(frozen=True, eq=False)
class Group:
    """The filters of `sets`, in turn, on the pairs `tracers[pair, 2]`. `rows[pair, filter]` is -1 for a cut row.

    All its pairs are measured on one footprint. That is the probe's, unless the group has its `own_footprint`.
    """

    probe: str
    tracers: Ints
    sets: tuple[Filters, ...]
    rows: Ints
    own_footprint: int | None = None

    @property
    def footprint(self) -> int:
        return FOOTPRINT[self.probe] if self.own_footprint is None else self.own_footprint

    @property
    def odd(self) -> bool:
        """Its statistics change sign in a mirror. They have no signal, and no connected terms."""
        return is_odd(self.sets[0])

    def split(self, of_pair: Ints) -> list["Group"]:
        """Return a group for each footprint that its pairs have. `of_pair` is the footprint of [tracer, tracer]."""
        own = of_pair[*self.tracers.T]
        return [
            Group(self.probe, self.tracers[own == footprint], self.sets, self.rows[own == footprint], footprint)
            for footprint in dict.fromkeys(own.tolist())
        ]


@dataclass(frozen=True)
class Piece:
    """The rows of one type of a section. It has `size` base rows: those of `groups`, or else counts of galaxies."""

    labels: Theory
    kept: Bools
    size: int
    groups: tuple[Group, ...] = ()
    transform: Transform | None = None


def labels_of(
    section: str, name: str, pairs: Sequence[Pair], scales: Scales, source_legs: Ints | None = None
) -> Theory:
    """A row for each pair and scale, the scale fastest, with no signal yet."""
    size, bins = len(pairs) * len(scales.centre), np.repeat(pairs, len(scales.centre), axis=0)
    index = np.tile(np.arange(len(scales.centre)) + 1, len(pairs))
    centre, low, high = (np.tile(values, len(pairs)) for values in dataclasses.astuple(scales))
    legs = np.zeros((size, 2), int) if source_legs is None else np.repeat(source_legs, len(scales.centre), axis=0)
    strings = np.full(size, section), np.full(size, name)
    return Theory(np.zeros(size), *strings, bins[:, 0], bins[:, 1], index, centre, low, high, source_legs=legs)


def within_cuts(labels: Theory, options: StatisticOptions) -> Bools:
    limits = np.full((len(labels.scale), 2), (-np.inf, np.inf))
    for (name, first, second), cut in sorted(options.cuts().items()):
        limits[(labels.type == name) & ((first == 0) | ((labels.bin1 == first) & (labels.bin2 == second)))] = cut
    return (limits[:, 0] <= labels.scale) & (labels.scale <= limits[:, 1])


def require_cut_pairs(options: StatisticOptions, pieces: Sequence[Piece]) -> None:
    """A cut on a pair that the section does not have would pass unnoticed."""
    if not options.scale_range:
        return
    have = {
        row for piece in pieces for row in zip(piece.labels.type, piece.labels.bin1, piece.labels.bin2, strict=True)
    }
    if absent := [cut for cut in options.cuts() if cut[1] and cut not in have]:
        name, first, second = absent[0]
        raise OptionError(
            f"scale_range_{name}_{first}_{second}: there is no such pair. Pairs have i <= j, or the lens first."
        )


def tracers_of(probe: str, pairs: Sequence[Pair], counts: BinCounts) -> Ints:
    return np.array(pairs) - 1 + counts[SOURCE] * (np.array(LEGS[probe]) == LENS)


def piece_of(request: Request, counts: BinCounts, n_galaxy_sources: int, mixed: bool) -> Piece:
    """`mixed` says that the bins of the request are linear mixes of the tracers."""
    probe, n_filters = request.probe, len(request.filters.scales.centre)
    bins = np.array(request.pairs)
    source_legs = bins * ((np.array(LEGS[probe]) == SOURCE) & (bins <= n_galaxy_sources))
    labels = labels_of(request.section, request.type, request.pairs, request.filters.scales, source_legs)
    wanted = tracers = tracers_of(probe, request.pairs, counts)
    transform = None
    if mixed:
        first, second = (list(range(1, counts[family] + 1)) for family in LEGS[probe])
        odd = is_odd(request.filters)
        tracers = tracers_of(probe, all_pairs(probe, first, second, odd), counts)
        transform = _mixing_transform(wanted, tracers, n_filters, ordered=odd)
    rows = np.arange(len(tracers) * n_filters).reshape(-1, n_filters)
    group = Group(probe, tracers, (request.filters,), rows)
    return Piece(labels, within_cuts(labels, request.options), rows.size, (group,), transform)


def _mixing_transform(wanted: Ints, base: Ints, n_filters: int, ordered: bool) -> Transform:
    """O'_ab = Sum_ij A_ai A_bj O_ij, where the base has each unordered pair once, unless it is `ordered`."""
    (a, b), (i, j) = wanted.T[:, :, None], base.T

    def transform(signal: Floats, mixing: Floats | None) -> tuple[Floats, sparse.csr_array]:
        assert mixing is not None
        by_pair = mixing[a, i] * mixing[b, j] + ((i != j) & (not ordered)) * mixing[a, j] * mixing[b, i]
        jacobian = sparse.csr_array(sparse.kron(by_pair, sparse.eye_array(n_filters)))
        return jacobian @ signal, jacobian

    return transform


def select(labels: Theory, rows: Ints) -> Theory:
    return Theory(**{name: values[rows] for name, values in vars(labels).items() if values is not None})


class Layout:
    """All pieces together. `order` picks and orders the rows that their cuts keep, as a data file may ask.

    labels      of the rows of the result
    size        the number of base rows
    groups      the base rows of two-point statistics, merged where they have the same pairs
    count_rows  the base row of each row of the stellar mass function, or -1
    """

    def __init__(self, pieces: Sequence[Piece], order: Callable[[Theory], Ints] | None = None) -> None:
        self.pieces = pieces
        fields = (field.name for field in dataclasses.fields(Theory))
        every = Theory(**{name: np.concatenate([getattr(p.labels, name) for p in pieces]) for name in fields})
        self.chosen = np.flatnonzero(np.concatenate([piece.kept for piece in pieces]))
        if order:
            self.chosen = self.chosen[order(select(every, self.chosen))]
        if not len(self.chosen):
            raise InputError("The scale cuts leave no rows. Widen them.")
        self.labels = select(every, self.chosen)
        self.transformed = any(piece.transform for piece in pieces)
        self.starts = np.cumsum([0, *(piece.size for piece in pieces)])
        position = np.arange(self.starts[-1])
        if not self.transformed:
            position[:] = -1
            position[self.chosen] = np.arange(len(self.chosen))
        self.size = int(position.max()) + 1
        merged: dict[tuple[str, bool, bytes], Group] = {}
        self.count_rows = np.zeros(0, int)
        for piece, start in zip(pieces, self.starts, strict=False):
            if not piece.groups:
                self.count_rows = position[start : start + piece.size]
            for group in piece.groups:
                key, sets, rows = (
                    (group.probe, group.odd, group.tracers.tobytes()),
                    group.sets,
                    position[start + group.rows],
                )
                if key in merged:
                    sets, rows = merged[key].sets + sets, np.hstack([merged[key].rows, rows])
                merged[key] = Group(group.probe, group.tracers, sets, rows)
        self.groups = tuple(merged.values())

    def on_footprints(self, of_pair: Ints | None) -> "Layout":
        """Return the same rows, in groups that have one footprint each. None leaves each probe on its own."""
        layout = copy.copy(self)
        if of_pair is not None:
            layout.groups = tuple(part for group in self.groups for part in group.split(of_pair))
        return layout

    @property
    def n_filters(self) -> int:
        """The number of filters. Groups that differ in their pairs alone share theirs."""
        return sum({(group.probe, group.sets): group.rows.shape[1] for group in self.groups}.values())

    @property
    def base_rows(self) -> Ints:
        """The base row of each row of the result, or -1 where that row is a function of several."""
        if not self.transformed:
            return np.arange(self.size)
        by_piece = [
            np.full(len(piece.kept), -1) if piece.transform else start + np.arange(piece.size)
            for piece, start in zip(self.pieces, self.starts, strict=False)
        ]
        return np.concatenate(by_piece)[self.chosen]

    def from_base(self, signal: Floats, mixing: Floats | None) -> tuple[Floats, sparse.csr_array | None]:
        """The signal of the result's rows, and their Jacobian, which is None where they are the base rows."""
        if not self.transformed:
            return signal, None
        parts = [
            piece.transform(own, mixing) if piece.transform else (own, sparse.eye_array(piece.size))
            for piece, own in zip(self.pieces, np.split(signal, self.starts[1:-1]), strict=True)
        ]
        values, jacobians = zip(*parts, strict=True)
        return np.concatenate(values)[self.chosen], sparse.csr_array(sparse.block_diag(jacobians))[self.chosen]
