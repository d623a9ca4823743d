"""What every Limber integral shares: tables read at k = (l + 1/2) / f_K, and the kernels of pairs of tracers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import InputError
from covsis.common.numerics.grids import Bicubic
from covsis.common.physics.universe import Power
from covsis.common.records.halo_model import MATTER, ChannelTable, channel
from covsis.common.records.projection import Kernels


@dataclass(frozen=True)
class Sightline:
    """A sightline reads three-dimensional tables at each distance `f_k[chi]`, `z[chi]` and multipole `ell[l]`.

    The wavenumber is k = (l + 1/2) / f_K (LoVerde & Afshordi 2008, arXiv:0809.5112). With f_K in Mpc/h, it is in h/Mpc.
    """

    nonlinear: Power
    z: Floats
    f_k: Floats
    ell: Floats

    @cached_property
    def ln_k(self) -> Floats:
        """This is ln k [chi, l]."""
        return np.log(self.ell + 0.5) - np.log(self.f_k)[:, None]

    @cached_property
    def matter_power(self) -> Floats:
        """This is the matter's non-linear P(k, z) [chi, l], in (Mpc/h)^3."""
        return np.exp(self.nonlinear.log(self.z, self.ln_k))

    def table(self, table: ChannelTable) -> Floats:
        """Return a table's values [channel, chi, l], in the table's own unit.

        Their ratio to the matter's P is what is interpolated, in ln(1 + z) and ln k. It is held past the table's ends.
        """
        ratio = Bicubic.through(np.log1p(table.z), np.log(table.k), table.values / self.nonlinear(table.z, table.k))
        result = ratio(np.log1p(np.clip(self.z, table.z[0], table.z[-1])), self.ln_k)
        result *= self.matter_power
        return result

    def tables(self, tables: Sequence[ChannelTable]) -> dict[int, Floats]:
        """Return the values [chi, l] of each channel. Of two tables of one channel, the later holds."""
        return {int(c): values for table in tables for c, values in zip(table.channels, self.table(table), strict=True)}

    def power(self, galaxy_tables: Sequence[ChannelTable]) -> dict[int, Floats]:
        """Return the power spectrum [chi, l] of each channel, the matter's included, in (Mpc/h)^3."""
        return {MATTER: self.matter_power} | self.tables(galaxy_tables)


@dataclass(frozen=True)
class PairKernels:
    """This is the part of K_i K_j that multiplies one channel, for those `pairs` that have such a part.

    A channel is a pair of three-dimensional fields, and `pairs` holds positions in a list of pairs of tracers. `kernel`
    is [pair, chi], in (h/Mpc)^2. In `local_mean`, each product is multiplied by the summed bias of its galaxy legs.
    """

    channel: int
    pairs: Ints
    kernel: Floats
    local_mean: Floats

    def of(self, chosen: Ints) -> "PairKernels":
        """Return the same for some of its pairs."""
        return PairKernels(self.channel, self.pairs[chosen], self.kernel[chosen], self.local_mean[chosen])


def pair_kernels(kernels: Kernels, tracers: Ints) -> Iterator[PairKernels]:
    """Split the kernels of the pairs `tracers[pair, 2]` by channel.

    Tracer i sees m_i delta_m + g_i delta_f(i), with its matter kernel m, its galaxy kernel g and its field f. So a pair
    has the four products m_i m_j, m_i g_j, g_i m_j and g_i g_j, and those of one channel are added.
    """
    parts = [(kernels.matter, np.zeros_like(kernels.field), np.zeros_like(kernels.matter))]
    if kernels.galaxy.any():
        parts.append((kernels.galaxy, kernels.field, kernels.mean_bias))
    i, j = tracers.T
    products = [
        (channel(field[i], other_field[j]), kernel[i] * other[j], bias[i] + other_bias[j])
        for kernel, field, bias in parts
        for other, other_field, other_bias in parts
    ]
    alive = [np.where(product.any(axis=1), channels, -1) for channels, product, _ in products]
    for number in np.setdiff1d(alive, [-1]):
        pairs = np.flatnonzero(np.any(np.equal(alive, number), axis=0))
        kernel, local_mean = np.zeros((2, len(pairs), len(kernels.z)))
        for channels, (_, product, bias) in zip(alive, products, strict=True):
            chosen = channels == number
            kernel[chosen[pairs]] += product[chosen]
            local_mean[chosen[pairs]] += product[chosen] * bias[chosen]
        yield PairKernels(int(number), pairs, kernel, local_mean)


def of_channel(tables: dict[int, Floats], number: int, what: str) -> Floats:
    """Return the table of one channel. `what` names it in the error if there is none."""
    if number not in tables:
        raise InputError(
            f"The tracers need {what} of channel {number}, but no table has it. Give one for each channel."
        )
    return tables[number]


def project(kernels: Kernels, tables: dict[int, Floats], weight: Floats) -> Floats:
    """Return Sum_chi weight[chi] Sum_c (K_i K_j)_c tables[c][chi, ...] over the channels c, as [tracer, tracer, ...].

    With weight = dchi / f_K^2 in h/Mpc and tables of P in (Mpc/h)^3, this is Limber's angular spectrum, C_ij(l) = Int
    dchi K_i K_j P((l + 1/2) / f_K, z) / f_K^2, in sr (LoVerde & Afshordi 2008, arXiv:0809.5112).
    """
    count = len(kernels.matter)
    tracers = np.transpose(np.triu_indices(count))
    values = np.zeros((len(tracers), *tables[MATTER].shape[1:]))
    for part in pair_kernels(kernels, tracers):
        values[part.pairs] += np.tensordot(part.kernel * weight, of_channel(tables, part.channel, "a spectrum"), 1)
    result = np.empty((count, count, *values.shape[1:]))
    result[*tracers.T] = result[*tracers.T[::-1]] = values
    return result
