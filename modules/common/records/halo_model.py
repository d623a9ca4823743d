"""What the `halo_model` stage writes. k is in h/Mpc, P in (Mpc/h)^3 and T in (Mpc/h)^9.

A *field* is something with its own three-dimensional spectra: 0 is the matter, and 1, 2, ... are populations of
galaxies. A *channel* is an unordered pair of fields.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.pipeline.cosmosis_compat import DataBlock
from covsis.common.records.storage import Record, missing_product

MATTER = 0
"""The matter field, and the matter-matter channel."""
Z_LIMIT = 10.0
"""Haloes are followed to this redshift. Beyond it, the non-Gaussian terms get no contribution."""


def channel(first: Any, second: Any) -> Any:
    """The number of the channel of two fields: (0, 0), (0, 1), (1, 1), (0, 2), ... Takes arrays too."""
    low, high = np.minimum(first, second), np.maximum(first, second)
    return high * (high + 1) // 2 + low


@dataclass(frozen=True)
class Galaxies(Record):
    """How each lens sample traces a field. Both biases are [lens, z], linear between nodes.

    field        [lens]; with linear bias every lens traces the matter
    kernel_bias  multiplies the lens's radial kernel: b with linear bias, and 1 where the field holds the bias
    mean_bias    the large-scale bias, by which the mean density in the survey answers a background mode
    """

    section, stage = "covsis_galaxies", "halo_model"
    field: Ints
    z: Floats
    kernel_bias: Floats
    mean_bias: Floats


@dataclass(frozen=True)
class ChannelTable:
    """values[channel, z, k] for the listed channels."""

    channels: Ints
    z: Floats
    k: Floats
    values: Floats

    def without(self, number: int) -> "ChannelTable":
        kept = self.channels != number
        return ChannelTable(self.channels[kept], self.z, self.k, self.values[kept])


@dataclass(frozen=True)
class GalaxySpectra(Record):
    """P(k, z) of every channel but the matter's, which is the cosmology's. Absent with linear bias."""

    section, stage = "covsis_galaxy_spectra", "halo_model"
    tables: tuple[ChannelTable, ...]


@dataclass(frozen=True)
class Responses(Record):
    """dP/d(delta_b) of every channel, without the local-mean term, which the `terms` stage subtracts."""

    section, stage = "covsis_responses", "halo_model"
    tables: tuple[ChannelTable, ...]


@dataclass(frozen=True)
class TrispectrumTable:
    """The angle-averaged T(k, -k, q, -q) of some pairs of channels.

    channels      [block, 2] the channel that carries k and the one that carries q; the transposed block is implied
    values        [block, z, k, q]. The ridge along k = q is narrower than the grid, so the values near the diagonal
                  are those that make integrals across it right.
    ridge         [block, z, k, offset] what the interpolated table lacks at |ln(q/k)| = ridge_offset, as the mean of
                  the rows k and q. Only filters with fine structure in l can tell. `common/ridge.py` interpolates it.
    """

    channels: Ints
    z: Floats
    k: Floats
    values: Floats
    ridge_offset: Floats | None = None
    ridge: Floats | None = None


class _LargeTables(Record):
    """A record whose field `tables` is too large to be read without need."""

    @classmethod
    def redshifts(cls, block: DataBlock) -> list[Floats]:
        """Each table's `z`, without copying the tables."""
        if not cls.is_in(block):
            raise missing_product(cls.section, cls.stage)
        return [block[cls.section, f"tables_{n}_z"] for n in range(1, block[cls.section, "tables"] + 1)]


@dataclass(frozen=True)
class Trispectra(_LargeTables):
    """Each pair of channels is in one table, which covers the redshifts at which it is needed."""

    section, stage = "covsis_trispectra", "halo_model"
    tables: tuple[TrispectrumTable, ...]


@dataclass(frozen=True)
class StellarMassCounts(Record):
    """The galaxies in each mass bin of a stellar mass function. Densities are in (h/Mpc)^3.

    density         [bin, z]
    biased_density  [bin, z] its response to a background mode
    shared_haloes   [bin, bin, z] the density of ordered pairs of galaxies in one halo
    bispectra       for each bin, the collapsed bispectrum of its counts with each channel
    in_both         [bin, bin, z] the density of the galaxies that lie in two bins, if any bins overlap
    The last four are left out where no covariance is wanted.
    """

    section, stage = "covsis_stellar_mass_counts", "halo_model"
    z: Floats
    density: Floats
    biased_density: Floats | None = None
    shared_haloes: Floats | None = None
    bispectra: tuple[ChannelTable, ...] = ()
    in_both: Floats | None = None


@dataclass(frozen=True)
class BispectrumTable:
    """The angle-averaged B(|k + q|, k, q), in (Mpc/h)^6, in the form of a `TrispectrumTable`.

    fields  [block, 3] that of a galaxy which two pairs share, and those of its partners, which carry k and q. The
            first partner's number is not above the second's, as the transposed block is implied.
    """

    fields: Ints
    z: Floats
    k: Floats
    values: Floats
    ridge_offset: Floats | None = None
    ridge: Floats | None = None


@dataclass(frozen=True)
class Bispectra(_LargeTables):
    """One table, for the connected shot noise of the complete model. Its fields are those of `MeanDensities`."""

    section, stage = "covsis_bispectra", "halo_model"
    tables: tuple[BispectrumTable, ...]


@dataclass(frozen=True)
class MeanDensities(Record):
    """How the mean density of each field varies with the haloes inside a survey. Only the complete model has it.

    field          [lens] as in `Galaxies`, before a user's tables renumber the fields
    shared_haloes  [field, field, z] I^0_2(0, 0), in (Mpc/h)^3
    bispectra      for each field, B(0, k, k) of its mean density with each channel, in (Mpc/h)^6
    """

    section, stage = "covsis_mean_densities", "halo_model"
    field: Ints
    z: Floats
    shared_haloes: Floats
    bispectra: tuple[ChannelTable, ...]


@dataclass(frozen=True)
class CountedLenses(Record):
    """What a stellar mass function has in common with the lens samples. Only the complete model has it.

    field          [lens] as in `MeanDensities`
    shared_haloes  [bin, field, z] the counted galaxies in the halo of one of the field's, besides that one
    meeting        [meeting, 2] each bin and field whose stellar masses overlap; x are the galaxies in both
    fraction       [meeting, z] n_x / n_field
    power          [meeting, field, z, k] that fraction times the spectrum of x with each field, in (Mpc/h)^3
    """

    section, stage = "covsis_counted_lenses", "halo_model"
    field: Ints
    z: Floats
    k: Floats
    shared_haloes: Floats
    meeting: Ints
    fraction: Floats
    power: Floats
