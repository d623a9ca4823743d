"""What the `survey` stage writes for `[terms] mask_coupling`. Angles are in radians, and areas in sr.

Sample i has a map w_i of its weight and a map v_i of its noise, and a * b is the correlation function of two maps.
"""

from dataclasses import dataclass

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.records.storage import Record

PAIRS, SIGNAL, MIXED, NOISE = range(4)
"""The shapes of a pair of samples: w_i * w_j; w_i^2 * w_j^2; the mean of v_i * w_j^2 and w_i^2 * v_j; and v_i * v_j."""


@dataclass(frozen=True)
class CoarseMaps:
    """The maps on which the long modes are traced. Samples whose maps nearly agree share one.

    last_mode       the multipole at which the traced modes end, for `pairs` and for the method in use
    pixels          [pixel] the NESTED numbers, at `nside`, of the pixels that any map touches
    weight, noise   [map, pixel] the means of w and of v in each pixel
    of_sample       [sample] the map of each sample
    product         [map, map] Int dOmega w w' at the full resolution
    finest_nside    that resolution
    """

    last_mode: Ints
    nside: int
    pixels: Ints
    weight: Floats
    noise: Floats
    of_sample: Ints
    product: Floats
    finest_nside: int


@dataclass(frozen=True)
class MaskCoupling(Record):
    """The footprint as the Gaussian terms see it. A *cell* stands for the ordered pairs of samples that lie alike.

    method         `pairs` or `exact`; or `none`, where the record only serves to say what `pairs` would change
    by_default     whether the user left the method open
    origin         what the footprint is known from, in words
    n_source       how many of the samples are sources; the lenses follow them
    area           [sample]
    cell           [sample, sample]
    shapes         [shape, 4, theta] PAIRS, SIGNAL, MIXED and NOISE, each over its value at theta = 0
    shape_of_cell  [cell]

    Four tables [cell, cell] stand in for 1/A, in 1/sr. For the pairs (i, j) and (m, n), each is an integral over the
    sky, divided by Int w_i w_j Int w_m w_n:

    signal_weight     of w_i w_j w_m w_n
    mixed_weight      of sqrt(v_i v_m) w_j w_n, in which the first legs carry the noise
    noise_weight      of sqrt(v_i v_j v_m v_n)
    connected_weight  as `signal_weight`, for maps in which small holes only thin the galaxies

    maps           one entry if the footprint is a map, and otherwise none
    for_b_modes    one more if band powers of masked maps hold B modes. Its `last_mode` is the highest l that it serves
    file, seed     where the traces of `exact` are kept, and the seed of their random fields
    """

    section, stage = "covsis_mask_coupling", "survey"

    method: str
    by_default: bool
    origin: str
    n_source: int
    area: Floats
    cell: Ints
    theta: Floats
    shapes: Floats
    shape_of_cell: Ints
    signal_weight: Floats
    mixed_weight: Floats
    noise_weight: Floats
    connected_weight: Floats
    maps: tuple[CoarseMaps, ...] = ()
    file: str | None = None
    seed: int = 0
    for_b_modes: tuple[CoarseMaps, ...] = ()


@dataclass(frozen=True)
class MaskSpectra(Record):
    """What band powers of masked maps need. `n_source` and `area` are as in `MaskCoupling`.

    of_pair  [sample, sample] which of the spectra is that of two samples
    spectra  [spectrum, l] Sum_m a_lm(w_i)* a_lm(w_j) for l = 0, 1, ..., over Int dOmega w_i w_j
    """

    section, stage = "covsis_mask_spectra", "survey"

    n_source: int
    area: Floats
    of_pair: Ints
    spectra: Floats


def samples_of_tracers(n_source: int, area: Floats, counts: tuple[int, int]) -> Ints:
    """Return the sample on whose maps each tracer lies, for these numbers of tracers of spin 2 and of spin 0.

    A tracer beyond the galaxy samples, such as CMB lensing, takes the widest sample of its spin, or else of all.
    """
    every, samples = np.arange(len(area)), list[int]()
    for count, own in zip(counts, np.split(every, [n_source]), strict=True):
        among = own if len(own) else every
        samples += [*own, *[among[area[among].argmax()]] * (count - len(own))]
    return np.array(samples)
