"""What the `survey` stage writes. Angles are in radians, areas in sr and densities in 1/sr; arrays count from 0."""

from dataclasses import dataclass

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.records.storage import Record

SOURCE, LENS, OVERLAP = 0, 1, 2
"""The footprints: of source-source pairs, of lens-lens pairs, and of lens-source pairs."""


@dataclass(frozen=True)
class Distribution:
    """An n(z) of unit integral, after its photo-z shift: linear between rising nodes z >= 0, and zero outside."""

    z: Floats
    n: Floats


@dataclass(frozen=True)
class Samples(Record):
    """The galaxy samples. A lens sample is a redshift bin, or one stellar-mass bin of it (redshift slowest).

    source_sigma_e     per ellipticity component
    lens_shared        [lens, lens] the density of galaxies that are in both samples; its diagonal is lens_n_eff
    lens_redshift_bin  [lens] the redshift bin that each sample is cut from
    lens_stellar_mass  [lens, 2] log10 of each sample's limits in stellar mass, if it has any
    m_covariance       [source, source] of the shear calibration, if given
    source_sections    the datablock sections that hold the sources' n(z), in turn; none if it is the survey's alone
    lens_sections      the same for the lenses
    z_needed           how far another module's tables of P(k) and distances are continued, if they end sooner
    counted            the n(z) of a stellar mass function that does not count the lenses, if there is one
    counted_fractions  [counted] the share of its galaxies in each of those redshift bins
    """

    section, stage = "covsis_samples", "survey"
    sources: tuple[Distribution, ...]
    lenses: tuple[Distribution, ...]
    source_n_eff: Floats
    source_sigma_e: Floats
    lens_n_eff: Floats
    lens_shared: Floats
    lens_redshift_bin: Ints
    lens_stellar_mass: Floats | None = None
    m_covariance: Floats | None = None
    source_sections: tuple[str, ...] = ()
    lens_sections: tuple[str, ...] = ()
    z_needed: float | None = None
    counted: tuple[Distribution, ...] = ()
    counted_fractions: Floats | None = None


@dataclass(frozen=True)
class Footprints(Record):
    """The footprints on which pairs are measured. The first three are SOURCE, LENS and OVERLAP.

    SOURCE holds all source bins, and LENS all lens samples. A survey of one family gives its own for all three. More
    footprints follow only if the bins of a family differ, and only then are `n_source`, `of_pair` and
    `with_family` there.

    area           [footprint]; zero for pairs whose bins do not overlap
    shared_area    [footprint, footprint] the area common to two, so that "1/A" is shared_area / (area area')
    mask_power     [footprint, footprint, l] Sum_m a_lm(u)* a_lm(v) for l = 0, 1, ..., if there are masks
    pixel_window   [2, l] the factor on each source leg and each lens leg for l = 0, 1, ..., and zero beyond
    n_source       how many of the samples are sources; they come first
    of_pair        [sample, sample] the footprint that two galaxy samples share
    with_family    [2, sample] the footprint that a sample shares with SOURCE, and with LENS
    cap_centre     [footprint] without masks: where the centre of each cap lies along one great circle
    ssc_window     [footprint, footprint, l] for masks that shape the super-sample term alone: their `mask_power` over
                   their own two areas. It is zero wherever that spectrum is not known
    """

    section, stage = "covsis_footprints", "survey"
    area: Floats
    shared_area: Floats
    mask_power: Floats | None = None
    pixel_window: Floats | None = None
    n_source: int | None = None
    of_pair: Ints | None = None
    with_family: Ints | None = None
    cap_centre: Floats | None = None
    ssc_window: Floats | None = None

    def of_tracers(self, counts: tuple[int, int]) -> Ints:
        """Return the footprint of each pair, as [tracer, tracer], for these numbers of spin-2 and spin-0 tracers.

        A tracer beyond the galaxy samples, such as CMB lensing, covers the whole footprint of its family.
        """
        family = np.repeat([SOURCE, LENS], counts)
        table = np.where(family[:, None] == family, family, OVERLAP)
        if self.n_source is None or self.of_pair is None or self.with_family is None:
            return table
        galaxies = np.append(np.arange(self.n_source), counts[SOURCE] + np.arange(len(self.of_pair) - self.n_source))
        table[:, galaxies] = self.with_family[family]
        table[galaxies] = self.with_family[family].T
        table[np.ix_(galaxies, galaxies)] = self.of_pair
        return table

    def of_bins(self, family: int, count: int) -> Ints:
        """Return the footprint of each of the first `count` tracers of a family, which is SOURCE or LENS."""
        own = np.full(count, family)
        if self.of_pair is not None:
            of_samples = np.split(self.of_pair.diagonal(), [self.n_source or 0])[family][:count]
            own[: len(of_samples)] = of_samples
        return own


@dataclass(frozen=True)
class PairRatio:
    """The density of ordered pairs over the ideal 2 pi theta A n_i n_j, with the A of that pair's footprint.

    probe        "shear", "ggl" or "clustering"
    bin1, bin2   from 1, lens first, else bin1 <= bin2; both 0 for every pair of the probe that has no entry of its own,
                 and one of them 0 for the other bin with any tracer beyond the galaxy samples
    edges        [row + 1] of the rows of the table
    theta, ratio [row] positive; the ratio is linear in ln theta between rows
    below, above the ratio held outside the edges
    """

    probe: str
    bin1: int
    bin2: int
    edges: Floats
    theta: Floats
    ratio: Floats
    below: float
    above: float


@dataclass(frozen=True)
class PairCounts(Record):
    """Pairs with no entry have the ideal count. The section is absent if all have."""

    section, stage = "covsis_pair_counts", "survey"
    ratios: tuple[PairRatio, ...]
