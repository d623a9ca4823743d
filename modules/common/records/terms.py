"""What the `terms` stage writes: the factors of each term. `chi` runs over the nodes of the `Kernels` record."""

from dataclasses import dataclass

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.records.storage import Record
from covsis.common.records.survey import LENS


@dataclass(frozen=True)
class Terms(Record):
    """Which terms are wanted. With the `Spectra`, this is all that the Gaussian and calibration terms need.

    inverse_area  [footprint, footprint] the "1/A" between statistics on two footprints, in 1/sr
    m_covariance  [source, source] of the shear calibration, where `mult` is wanted
    of_pair       [tracer, tracer] the footprint of each pair, if the bins of a family differ
    """

    section, stage = "covsis_terms", "terms"
    names: tuple[str, ...]
    inverse_area: Floats
    m_covariance: Floats | None = None
    of_pair: Ints | None = None


@dataclass(frozen=True)
class SuperSample(Record):
    """Cov = Sum_chi variance[u, v, chi] X X', where X = K_i K_j (response - (b_i + b_j) power) / f_K^3.

    response, power  [channel, chi, l] for the listed channels; `power` is left out if there are no lenses
    variance         [footprint, footprint, chi] of the background mode, in (Mpc/h)^3, times the weight of dchi

    Only the complete model has the rest. With them, X has -O mean_kernel / f_K for each leg in place of its local mean,
    where O is the projection of `power`, and it goes on with a second half, `tide` times the first without that term.
    With Y = X modes, Cov = Y [Sum_s mixing[u, v, s] covariance[s]] Y'. A module's change to `variance` rescales that.

    tide            [chi, l] the response to the tide over that to the density
    mean_kernel     [tracer, chi] by which the mean density of a lens sample answers the background, in h/Mpc
    modes           [2 chi, mode] the shapes of the background's density and tide along the line of sight
    covariance      [s, mode, mode] of their amplitudes, beyond Limber's approximation
    mixing          [footprint, footprint, s]
    model_variance  the `variance` that goes with that covariance
    exact_share     [tracer, l] if any slice is thin; the greater of a pair's two multiplies `response` and `power`
    """

    section, stage = "covsis_super_sample", "terms"
    channels: Ints
    response: Floats
    variance: Floats
    power: Floats | None = None
    tide: Floats | None = None
    mean_kernel: Floats | None = None
    modes: Floats | None = None
    covariance: Floats | None = None
    mixing: Floats | None = None
    model_variance: Floats | None = None
    exact_share: Floats | None = None


@dataclass(frozen=True)
class TrispectrumNodes:
    """The few distances at which one table of the `Trispectra` record is projected.

    Cov = (1/A) Sum_node [Sum_chi chi_weights K_i K_j K_m K_n] [Sum_z z_weights T_z((l + 1/2) / f_k, (l' + 1/2) / f_k)]
    """

    f_k: Floats
    z_weights: Floats
    chi_weights: Floats


@dataclass(frozen=True)
class NonGaussian(Record):
    """One entry for each table of the `Trispectra` record, in its order.

    leg_scale  [tracer, l] in the complete model, the factor on each leg of a connected term, if any slice is thin
    """

    section, stage = "covsis_non_gaussian", "terms"
    nodes: tuple[TrispectrumNodes, ...]
    leg_scale: Floats | None = None


@dataclass(frozen=True)
class ShotNoise(Record):
    """What the complete model adds to the connected term. The covariances here are times the area, and so are in sr.

    The galaxies that two different samples share are further tracers, which follow those of the `Kernels` record.

    lenses         [lens] the tracers that are samples of counted galaxies
    level          [tracer, tracer] N = n_shared / (n_i n_j), in sr
    common         [tracer, tracer] the tracer of the galaxies in both, where N is not zero
    field, kernel  [any tracer] and [any tracer, chi] its field in the `Bispectra` record, and its counts
    cl             [any tracer, any tracer, l] as in the `Spectra` record
    nodes          for the table of the `Bispectra` record, with three kernels in place of four
    mean_variance  [lens, lens] the covariance of the mean densities, from different galaxies in one halo
    with_mean      [lens, tracer, tracer, l] their covariance with the spectra, likewise
    """

    section, stage = "covsis_shot_noise", "terms"
    lenses: Ints
    level: Floats
    common: Ints
    field: Ints
    kernel: Floats
    cl: Floats
    nodes: tuple[TrispectrumNodes, ...]
    mean_variance: Floats
    with_mean: Floats


@dataclass(frozen=True)
class CountTerms(Record):
    """A stellar mass function, per dex, with a row for each redshift bin and mass bin, mass fastest.

    noise       [row] its Poisson variance
    one_halo    [row, row] from galaxies that share a halo
    response    [row, chi] the X of the `SuperSample` record
    bispectrum  [row, tracer, tracer, l] its covariance with each spectrum measured on the same footprint
    footprint   [row] on which it is counted, if the lens bins differ
    shared_noise  [row, row] the Poisson covariance of different rows, if their masses overlap
    sample_variance  [row, row] from the background modes, if it is wanted in a run that has no super-sample term
    All but the signal are left out where no covariance is wanted. Only the complete model has these three:

    with_mean     [row, tracer] its covariance with each lens sample's mean density, from different galaxies in one halo
    as_lens       what `bispectrum` gains because a counted galaxy may be one of a pair
    as_lens_mean  what `with_mean` gains because a counted galaxy may be a lens
    """

    section, stage = "covsis_count_terms", "terms"
    signal: Floats
    noise: Floats | None = None
    one_halo: Floats | None = None
    response: Floats | None = None
    bispectrum: Floats | None = None
    footprint: Ints | None = None
    with_mean: Floats | None = None
    as_lens: Floats | None = None
    as_lens_mean: Floats | None = None
    shared_noise: Floats | None = None
    sample_variance: Floats | None = None

    def by_footprint(self) -> list[tuple[int, Ints]]:
        """Return each footprint on which galaxies are counted, with its rows."""
        own = np.full(len(self.signal), LENS) if self.footprint is None else self.footprint
        return [(int(footprint), np.flatnonzero(own == footprint)) for footprint in np.unique(own)]
