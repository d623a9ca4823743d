"""What every term is made from, at one point."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

from covsis.common.arrays import Floats, Ints
from covsis.common.physics.limber import PairKernels, pair_kernels
from covsis.common.records.halo_model import Bispectra, Trispectra
from covsis.common.records.projection import Kernels, Spectra
from covsis.common.records.terms import CountTerms, NonGaussian, ShotNoise, SuperSample, Terms
from covsis.filters.geometry.choice import Geometry
from covsis.filters.geometry.pair_clustering import PairClustering
from covsis.filters.geometry.triplets import TripletGeometry
from covsis.filters.moments.filter_bank import FilterBank
from covsis.filters.rows.blocks import MatrixSum


class Term(Protocol):
    """The one interface of a term. Each file of this folder that `Covariance` names has such a function, `add`."""

    def __call__(self, total: MatrixSum, factors: "Factors") -> None: ...


@dataclass(frozen=True)
class ChannelPart:
    """The `rows[pair, filter]` of the group with this number that one channel feeds, and their kernels."""

    group: int
    rows: Ints
    kernels: PairKernels


@dataclass(frozen=True)
class Factors:
    """The records of the earlier stages, with the filters and geometries. What no wanted term needs may be None.

    signal       the theory vector on the base rows
    geometry     how the footprint enters the Gaussian terms
    triplets     the geometry of a catalogue's triplet counts, if there are any
    stand_ins    by name, the terms that come from a user's tables instead
    The last three belong to the complete model.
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

    @cached_property
    def channel_parts(self) -> list[ChannelPart]:
        """Every group that has a signal, split by the pairs of fields that its tracers see."""
        return [
            ChannelPart(number, group.rows[part.pairs], part)
            for number, group in enumerate(self.bank.groups)
            if not group.odd
            for part in pair_kernels(self.kernels, group.tracers)
        ]
