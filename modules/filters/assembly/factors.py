"""What every term is made from, at one point."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import Protocol

import numpy as np

from covsis.common.arrays import Bools, Floats, Ints
from covsis.common.memo import Memo
from covsis.common.physics.limber import PairKernels, pair_kernels
from covsis.common.records.halo_model import Bispectra, Trispectra
from covsis.common.records.projection import Kernels, Spectra
from covsis.common.records.terms import CountTerms, NonGaussian, ShotNoise, SuperSample, Terms
from covsis.filters.geometry.choice import Geometry
from covsis.filters.geometry.pair_clustering import PairClustering
from covsis.filters.geometry.triplets import TripletGeometry
from covsis.filters.moments.filter_bank import FilterBank
from covsis.filters.moments.stacks import Stack
from covsis.filters.rows.blocks import MatrixSum


class Term(Protocol):
    """The one interface of a term. Each file of this folder that `Covariance` names has such a function, `add`."""

    def __call__(self, total: MatrixSum, factors: "Factors") -> None: ...


ThinLegs = tuple[int, ...]
"""Those of a pair's two tracers that are thin slices."""


@dataclass(frozen=True)
class ChannelPart:
    """The `rows[pair, filter]` of the group with this number that one channel feeds, and their kernels."""

    group: int
    rows: Ints
    kernels: PairKernels
    thin: ThinLegs = ()


class FilteredSoFar:
    """This keeps what each table gave when it was filtered, for as long as the inputs of that stay the same."""

    def __init__(self) -> None:
        self._memos: dict[Hashable, Memo[..., dict[tuple[int, ...], Stack]]] = {}

    def of(self, name: Hashable, *inputs: object) -> dict[tuple[int, ...], Stack]:
        """Return the results of the table with this name, to be read and added to. Changed inputs leave none."""
        return self._memos.setdefault(name, Memo(lambda *_: {}))(*inputs)


@dataclass(frozen=True)
class Factors:
    """The records of the earlier stages, with the filters and geometries. What no wanted term needs may be None.

    signal       the theory vector on the base rows
    geometry     how the footprint enters the Gaussian terms
    triplets     the geometry of a catalogue's triplet counts, if there are any
    stand_ins    by name, the terms that come from a user's tables instead
    filtered     what earlier points have left of the filtered trispectra and bispectra
    `shot_noise`, `bispectra` and `pair_clustering` belong to the complete model.
    """

    bank: FilterBank
    terms: Terms
    spectra: Spectra
    signal: Floats
    kernels: Kernels
    geometry: Geometry
    triplets: TripletGeometry | None
    super_sample: SuperSample | None
    non_gaussian: NonGaussian | None
    trispectra: Trispectra | None
    counts: CountTerms | None
    stand_ins: Mapping[str, Term] = field(default_factory=dict)
    shot_noise: ShotNoise | None = None
    bispectra: Bispectra | None = None
    pair_clustering: PairClustering | None = None
    filtered: FilteredSoFar = field(default_factory=FilteredSoFar)

    @cached_property
    def channel_parts(self) -> list[ChannelPart]:
        """Every group that has a signal, split by the pairs of fields that its tracers see."""
        return [
            ChannelPart(number, group.rows[part.pairs], part)
            for number, group in enumerate(self.bank.groups)
            if not group.odd
            for part in pair_kernels(self.kernels, group.tracers)
        ]

    @cached_property
    def leg_scale(self) -> Floats:
        """The factor [tracer, l] on each leg of a connected term. It is one, but for thin slices."""
        scale = self.non_gaussian.leg_scale if self.non_gaussian else None
        return np.ones(self.spectra.cl.shape[1:]) if scale is None else scale

    @cached_property
    def _is_thin(self) -> Bools:
        return (self.leg_scale != 1).any(axis=1)

    def by_thin_legs(self, tracers: Ints) -> Iterator[tuple[ThinLegs, Ints]]:
        """Sort the pairs `tracers[pair, 2]` by their thin legs, and yield each sort's legs and positions."""
        sorts: dict[ThinLegs, list[int]] = {}
        for position, (pair, thin) in enumerate(zip(tracers.tolist(), self._is_thin[tracers].tolist(), strict=True)):
            sorts.setdefault(tuple(compress(pair, thin)), []).append(position)
        return ((legs, np.array(positions)) for legs, positions in sorts.items())

    @cached_property
    def connected_parts(self) -> list[ChannelPart]:
        """The `channel_parts`, split further by their thin legs."""
        return [
            ChannelPart(part.group, part.rows[own], part.kernels.of(own), legs)
            for part in self.channel_parts
            for legs, own in self.by_thin_legs(self.bank.groups[part.group].tracers[part.kernels.pairs])
        ]
