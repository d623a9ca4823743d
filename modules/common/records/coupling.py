"""What the `survey` stage writes for `[terms] mask_coupling`. Angles are in radians, and areas in sr.

Sample i has a map w_i of its weight and a map v_i of its noise, and a * b is the correlation function of two maps.
"""

from dataclasses import dataclass

from covsis.common.arrays import Floats, Ints
from covsis.common.records.storage import Record

PAIRS, SIGNAL, MIXED = range(3)
"""The three shapes of a pair of samples: w_i * w_j, w_i^2 * w_j^2, and the mean of v_i * w_j^2 and w_i^2 * v_j."""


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
    cell           [sample, sample]
    shapes         [shape, 3, theta] PAIRS, SIGNAL and MIXED, each over its value at theta = 0
    shape_of_cell  [cell]

    Four tables [cell, cell] stand in for 1/A, in 1/sr. For the pairs (i, j) and (m, n), each is an integral over the
    sky, divided by Int w_i w_j Int w_m w_n:

    signal_weight     of w_i w_j w_m w_n
    mixed_weight      of sqrt(v_i v_m) w_j w_n, in which the first legs carry the noise
    noise_weight      of sqrt(v_i v_j v_m v_n)
    connected_weight  as `signal_weight`, for maps in which small holes only thin the galaxies

    maps           one entry if the footprint is a map, and otherwise none
    file, seed     where the traces of `exact` are kept, and the seed of their random fields
    """

    section, stage = "covsis_mask_coupling", "survey"

    method: str
    by_default: bool
    origin: str
    n_source: int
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
