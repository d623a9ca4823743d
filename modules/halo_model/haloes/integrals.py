"""The halo integrals I^a_n for any mix of matter and galaxy legs, and the spectra and responses made from them.

In one halo, each leg falls on a *spread* part (the matter, or a Poisson satellite), or on the *central* galaxy, which
at most one leg can. So a product of legs is: every leg spread, plus each choice of one leg that is the central.
With X for such a product of n legs, and b^0 = 1 and b^1 = b for the halo bias (Cooray & Hu 2001),

    I^a_n = Int dM (dn/dM) b^a X,    in (Mpc/h)^(3 n - 3).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import erf

from covsis.common.arrays import Floats, Ints
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import graded_grid, ramp, spline_weights
from covsis.common.physics.universe import Power
from covsis.common.records.halo_model import MATTER, ChannelTable, channel
from covsis.halo_model.haloes.abundance import Haloes

K_RANGE = 1e-4, 3e3
"""The tables of the halo model span these wavenumbers, in h/Mpc."""


def halo_wavenumbers(accuracy: Accuracy) -> Floats:
    """Choose the wavenumbers, in h/Mpc, at which profiles and trispectra are tabulated.

    The step in ln k is 0.11 through the BAO and the one-halo transition. It grows by 0.25 below k = 0.004 and by 0.18
    above k = 50, where the tables are smooth. It narrows by 0.052 around k = 0.27, as the last wiggles of the BAO are
    the shortest in ln k. Aliased, they would show in w near the BAO's own angle, and in the connected term of Psi for
    near lenses. The numbers are empirical, and `make sweep` guards them by comparing default with high accuracy.
    """

    def step(ln_k: Floats) -> Floats:
        ends = 0.25 * (1 - ramp(ln_k, np.log(0.004))) + 0.18 * ramp(ln_k, np.log(50), 1.3)
        return accuracy.step(1) * (0.11 + ends - 0.052 * np.exp(-(((ln_k - np.log(0.27)) / 0.7) ** 2)))

    return np.exp(graded_grid(np.log(K_RANGE[0]), np.log(K_RANGE[1]), step)[0])


def spectrum_wavenumbers(accuracy: Accuracy) -> Floats:
    """Choose the finer wavenumbers, in h/Mpc, at which spectra and responses are tabulated.

    These tables hold the BAO and their slope, so the step in ln k is 0.03 between k = 0.005 and 4, and grows by 0.25
    outside. The numbers are empirical, and `make sweep` guards them by comparing default with high accuracy.
    """

    def step(ln_k: Floats) -> Floats:
        return accuracy.step(1) * (0.03 + 0.25 * (1 - ramp(ln_k, np.log(0.005), 0.7) + ramp(ln_k, np.log(4), 0.7)))

    return np.exp(graded_grid(np.log(K_RANGE[0]), np.log(K_RANGE[1]), step)[0])


@dataclass(frozen=True)
class HaloLegs:
    """What one halo adds to each field's overdensity, in (Mpc/h)^3, at `k` in h/Mpc. Field 0 is the matter.

        spread   [field, z, k, M]: M u / rho for the matter, and N_s u_s / n for galaxies
        central  [field, z, 1, M]: zero for the matter, and N_c / n for galaxies

    Here u is the Fourier transform of a profile, and n is the mean density of the galaxies. `cold_transfer[z, k]`
    is the linear overdensity of the cold matter, which haloes trace, over that of all matter.
    `linear_factor[field, z, 1]` multiplies I^1_1, for galaxies whose large-scale bias is given.
    """

    haloes: Haloes
    k: Floats
    spread: Floats
    central: Floats
    cold_transfer: Floats | float = 1.0
    linear_factor: Floats | float = 1.0

    def pair(self, a: int, b: int, z: slice = slice(None)) -> tuple[Floats, Floats]:
        """Multiply the legs of the fields `a` and `b` at one k, over a slice of the redshifts.

            X_ab = s_a s_b + (c_a s_b + c_b s_a)

        Here s is the spread part and c the central. The result is the term with no central and the term with one, each
        [z, k, M] in (Mpc/h)^6.
        """
        spread, central = self.spread[:, z], self.central[:, z]
        return spread[a] * spread[b], central[a] * spread[b] + central[b] * spread[a]

    @property
    def totals(self) -> tuple[Floats, Floats]:
        """These are the central and the spread part [field, z, M] of each leg at k = 0."""
        return self.central[:, :, 0], self.spread[:, :, 0]

    @cached_property
    def linear(self) -> Floats:
        """Compute I^1_1 = Int dM (dn/dM) b (s + c) [field, z, k], the dimensionless bias of each field.

        The matter gains [1 - Int dM (dn/dM) b M / rho] u(k | M_min) for the haloes below the grid, so that its I^1_1
        tends to 1 at low k (Mead et al. 2020).
        """
        haloes = self.haloes
        result = mass_integral(self.spread + self.central, haloes.biased_number)
        result[MATTER + 1 :] *= self.cold_transfer
        result[MATTER] /= haloes.bias_factor
        missing = 1 - np.sum(haloes.number * haloes.bias * haloes.mass, axis=1) / haloes.mean_density
        result[MATTER] += missing[:, None] * self.spread[MATTER, :, :, 0] * haloes.mean_density / haloes.mass[0]
        return result * self.linear_factor


def mass_integral(values: Floats, weight: Floats) -> Floats:
    """Sum values[..., z, k, M] times weight[z, M] over the masses, which leaves the axes [..., z, k]."""
    return (values @ weight[:, :, None])[..., 0]


def mass_integrals(values: Floats, weights: Floats) -> Floats:
    """Take the `mass_integral` of `values` with each of `weights[count, z, M]`, to give [count, ..., z, k]."""
    return np.moveaxis(values @ np.moveaxis(weights, 0, -1), -1, 0)


def galaxy_pairs(
    number: Floats, centrals: Floats, satellites: Floats, other_centrals: Floats, other_satellites: Floats
) -> Floats:
    """Count the ordered pairs of two different galaxies in one halo, which has one central at most.

        Int dM (dn/dM) (N_ca N_sb + N_sa N_cb + N_sa N_sb)

    `number[z, M]` has the integral's weights, the numbers are [a, z, M] and [b, z, M], and the result is [a, b, z].
    """
    with_satellite = np.einsum("azm,bzm->abz", (centrals + satellites) * number, other_satellites)
    return with_satellite + np.einsum("azm,bzm->abz", satellites * number, other_centrals)


def one_halo_damping(k: Floats, damping: float) -> Floats:
    """Return erf(k / damping), the factor on the one-halo power of galaxies. A `damping` of 0 leaves it out."""
    return erf(k / damping) if damping else np.ones(len(k))


@dataclass(frozen=True)
class PairIntegrals:
    """The integrals of the pairs of fields `fields[channel, 2]`, interpolated to the finer wavenumbers `k` in h/Mpc."""

    legs: HaloLegs
    fields: Ints
    k: Floats
    linear_power: Power

    @cached_property
    def refine(self) -> Floats:
        """This matrix interpolates from the wavenumbers of the legs to `k`."""
        return spline_weights(np.log(self.legs.k), np.log(self.k)).T

    @cached_property
    def _pairs(self) -> Floats:
        return np.array([np.add(*self.legs.pair(a, b)) for a, b in self.fields])

    @cached_property
    def _linear(self) -> tuple[Floats, Floats, Floats]:
        """These are I^1_1 [channel, z, k] of each channel's two legs, and the linear spectrum P[z, k]."""
        linear = self.legs.linear @ self.refine
        return linear[self.fields[:, 0]], linear[self.fields[:, 1]], self.linear_power(self.legs.haloes.z, self.k)

    def _table(self, values: Floats) -> ChannelTable:
        return ChannelTable(channel(*self.fields.T), self.legs.haloes.z, self.k, values)

    def power(self, damping: float) -> ChannelTable:
        """Compute the power spectra [channel, z, k], in (Mpc/h)^3 (Reischke et al. 2025).

            P_ab = I_a I_b P + erf(k / damping) I^0_2(a, b)

        P is the linear spectrum, and I_a is I^1_1 of field a. `damping` is in h/Mpc, and 0 leaves the erf out.
        """
        first, second, power = self._linear
        one_halo = mass_integral(self._pairs, self.legs.haloes.number) @ self.refine
        return self._table(first * second * power + one_halo * one_halo_damping(self.k, damping))

    def response(self) -> ChannelTable:
        """Compute how the spectra answer a background overdensity, [channel, z, k] in (Mpc/h)^3 (Takada & Hu 2013).

            dP_ab / d(delta_b) = [47/21 - (1/3) dln P / dln k] I_a I_b P + I^1_2(a, b)

        P is the linear spectrum. The change of the galaxies' mean density inside the survey is not included here.
        """
        first, second, power = self._linear
        z, ln_k, shift = self.legs.haloes.z, np.log(self.k), 0.01
        slope = (self.linear_power.log(z, ln_k + shift) - self.linear_power.log(z, ln_k - shift)) / (2 * shift)
        one_halo = mass_integral(self._pairs, self.legs.haloes.biased_number) @ self.refine
        return self._table((47 / 21 - slope / 3) * first * second * power + one_halo)

    def count_bispectra(self, centrals: Floats, satellites: Floats) -> tuple[ChannelTable, ...]:
        """Compute the bispectrum [channel, z, k] of each count of galaxies with two legs.

            B_ab = Int dn X_Nab + P [I_a Int dn b X_Nb + I_b Int dn b X_Na],    dn = dM (dn/dM)

        The count N is one more leg of X, at k = 0, whose parts are `centrals` and `satellites[count, z, M]`. So a
        counted central never shares its halo with a leg's central. If they are numbers of galaxies, B is in (Mpc/h)^3.
        P is the linear spectrum. This extends the matter's formula (Takada & Bridle 2007; Reischke et al. 2025).
        """
        first, second, power = self._linear
        legs, haloes = self.legs, self.legs.haloes
        spread_pairs = legs.spread[self.fields[:, 0]] * legs.spread[self.fields[:, 1]]

        def with_count(every: Floats, without_central: Floats, weight: Floats) -> Floats:
            total = mass_integrals(every, satellites * weight) + mass_integrals(without_central, centrals * weight)
            return total @ self.refine

        one_halo = with_count(self._pairs, spread_pairs, haloes.number)
        single = with_count(legs.spread + legs.central, legs.spread, haloes.biased_number)
        two_halo = first * single[:, self.fields[:, 1]] + second * single[:, self.fields[:, 0]]
        return tuple(map(self._table, one_halo + power * two_halo))
