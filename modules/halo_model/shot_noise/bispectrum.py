"""The halo-model bispectrum that two pairs of galaxies see when they share one galaxy.

The shared galaxy is the leg x. Its partners b and d carry k and q, so that it carries p = |k + q|. With the spread
parts s and the centrals c of `HaloLegs`, and dn = dM (dn/dM) (Cooray & Sheth 2002; Scoccimarro et al. 2001):

    B1h = Int dn {c_x s_b(k) s_d(q) + s_x(p) [s_b(k) s_d(q) + c_b s_d(q) + s_b(k) c_d]}
    B2h = P(k) I_b I_xd(p, q) + P(q) I_d I_xb(p, k) + P(p) I_x(p) I_bd(k, q)
    B3h = B_tree(k, q, p) I_x(p) I_b I_d

B is in (Mpc/h)^6, and is averaged over the angle between k and q. As in the trispectrum, nothing is damped and there
is no second-order halo bias.
"""

import functools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import graded_grid, ramp, spline_weights
from covsis.common.numerics.third_side import ThirdSide, third_side
from covsis.common.numerics.threads import shared_out
from covsis.common.physics.universe import Power
from covsis.common.records.halo_model import MATTER, BispectrumTable
from covsis.halo_model.haloes.integrals import HaloLegs

DENSE_K = 0.1, 2.0
"""Between these k, in h/Mpc, the BAO and the ridge need all the trispectrum's nodes. Outside, B has every second."""
LN_MASS_STEP = 0.8
"""Means over the angle are taken at masses this far apart, and interpolated. Unlike an HOD, a profile is smooth in M.

These numbers are empirical. `test_the_bispectrum_against_brute_force` and `make sweep` guard them.
"""


def bispectrum_table(
    legs: HaloLegs, satellite_profile: Floats | None, linear: Power, fields: Ints, z: slice, accuracy: Accuracy
) -> BispectrumTable:
    """Tabulate B for each of `fields[block, 3]`, which are x, b and d, over a slice of the haloes' redshifts.

    `satellite_profile[z, k, M]` is u_s, if there are galaxies.
    """
    haloes, kept = legs.haloes, _kept_wavenumbers(legs.k)
    redshifts, k = haloes.z[z], legs.k[kept]
    sides, (coarse, to_coarse) = third_side(k, legs.k, accuracy), _coarse_masses(haloes.mass, accuracy)
    profiles = [legs.spread[MATTER, z][..., coarse] * haloes.mean_density / haloes.mass[coarse]]
    profiles += [] if satellite_profile is None else [satellite_profile[z][..., coarse]]
    power = linear(redshifts, legs.k)
    two_point, tree = _shared_alone(sides, legs.linear[:, z], power, linear(redshifts, sides.wavenumbers))
    values = np.empty((len(fields), len(redshifts), len(k), len(k)))
    ridge = np.empty((*values.shape[:-1], len(sides.ridge_offset)))

    def at_redshift(place: int) -> None:
        node = range(len(haloes.z))[z][place]
        epoch = _Epoch(
            haloes.number[node], haloes.biased_number[node], legs.spread[:, node, kept], legs.central[:, node, 0],
            legs.linear[:, node, kept], power[place, kept], sides, fields,
        )  # fmt: skip
        # The shared legs of one table are all matter, or all galaxies.
        mean = sides.mean @ profiles[-1][place]
        at_places = epoch.shared_spread(mean, [profile[place, kept] for profile in profiles], to_coarse)
        at_places += epoch.shared_alone(two_point[:, place], tree[:, place])
        values[:, place], ridge[:, place] = sides.split(at_places)
        values[:, place] += epoch.shared_central()

    shared_out(at_redshift, range(len(redshifts)))
    return BispectrumTable(fields, redshifts, k, values, sides.ridge_offset, ridge)


def _kept_wavenumbers(k: Floats) -> Ints:
    first, last = np.searchsorted(k, DENSE_K)
    return np.concatenate([np.arange(first % 2, first, 2), np.arange(first, last), np.arange(last, len(k), 2)])


def _coarse_masses(mass: Floats, accuracy: Accuracy) -> tuple[Ints, Floats]:
    """Choose some of the masses, and return them with the weights [M, chosen] of a spline through them.

    Below 1e11 Msun/h the step is thrice as long, as those haloes are points for all but the highest k.
    """
    ln_mass = np.log(mass)
    wanted, _ = graded_grid(
        ln_mass[0], ln_mass[-1], lambda x: accuracy.step(LN_MASS_STEP) * (3 - 2 * ramp(x, np.log(1e11), 2))
    )
    coarse = np.unique(np.abs(ln_mass[:, None] - wanted).argmin(axis=0))
    return coarse, spline_weights(ln_mass[coarse], ln_mass)


def _shared_alone(sides: ThirdSide, bias: Floats, power: Floats, power_of_pairs: Floats) -> tuple[Floats, Floats]:
    """Return <P(p) I_x(p)> and <B_tree I_x(p)>, both [field, z, pair], where

        B_tree = 2 F2(k, q) P(k) P(q) + 2 P(p) [P(k) F2(-k, k + q) + P(q) F2(-q, k + q)].

    `bias[field, z, p]` is I^1_1. The linear spectrum is given as [z, p], and as [z, node] at `sides.wavenumbers`.
    """
    between, of_low, of_high = _tree_weights(sides)
    low, high, around = power_of_pairs[:, sides.low], power_of_pairs[:, sides.high], bias * power

    def mean(values: Floats, weights: Floats) -> Floats:
        return np.tensordot(values, weights, (2, 1))

    tree = low * high * mean(bias, between) + low * mean(around, of_low) + high * mean(around, of_high)
    return mean(around, sides.mean), 2 * tree


@dataclass(frozen=True)
class _Epoch:
    """The haloes at one redshift. The parts of B differ in where the shared galaxy is.

    number, biased  [M] the weights of Int dn and of Int dn b
    spread          [field, k, M]
    central         [field, M]
    linear          [field, k] I^1_1
    power           [k] the linear spectrum
    """

    number: Floats
    biased: Floats
    spread: Floats
    central: Floats
    linear: Floats
    power: Floats
    sides: ThirdSide
    fields: Ints

    @cached_property
    def _around(self) -> Floats:
        """P I [field, k] is what other haloes add around a halo of unit bias."""
        return self.power * self.linear

    def shared_central(self) -> Floats:
        """It is the central of a halo that holds a partner. This part [block, k, q] has no angle in it."""
        result = np.zeros((len(self.fields), *self.power.shape * 2))
        for x in np.unique(self.fields[:, 0]):
            if self.central[x].any():
                # The three terms are one product, over the masses and two more columns.
                in_halo, around = (self.spread @ (self.biased * self.central[x]))[..., None], self._around[..., None]
                left = np.concatenate([self.spread * (self.number * self.central[x]), around, in_halo], axis=-1)
                right = np.concatenate([self.spread, in_halo, around], axis=-1)
                for block in np.flatnonzero(self.fields[:, 0] == x):
                    np.matmul(left[self.fields[block, 1]], right[self.fields[block, 2]].T, out=result[block])
        return result

    def shared_spread(self, mean: Floats, profiles: list[Floats], to_coarse: Floats) -> Floats:
        """It is a satellite, or matter, in a halo that holds a partner. The result is [block, k, place].

        `mean[pair, mass]` is <u_x(p)>, and `profiles` are u[k, mass] of the matter and of any satellites, at the masses
        to which `to_coarse` leads.
        """
        (x, b, d), sides = self.fields.T, self.sides
        amplitude, kind = self.spread[:, 0], (np.arange(len(self.spread)) != MATTER).astype(int)
        plain, biased = self.number * amplitude[x], self.biased * amplitude[x]
        profile = np.array(profiles)[kind[b]]

        def on_coarse(weight: Floats) -> Floats:
            return (weight @ to_coarse)[:, None]

        def with_first(partner: Floats) -> Floats:
            """The leg b is spread in the same halo, or is in another, as [block, k, mass]."""
            same_halo = on_coarse(plain * partner * amplitude[b]) * profile
            return same_halo + on_coarse(biased * partner) * self._around[b, :, None]

        second_spread = with_first(amplitude[d]) + on_coarse(plain * amplitude[d] * self.central[b])
        second_elsewhere = on_coarse(biased * amplitude[b]) * profile + on_coarse(biased * self.central[b])
        mean = mean[sides.pair]
        result = _over_masses(second_elsewhere, mean) * self._around[:, sides.q][d]
        if self.central.any():
            result += _over_masses(with_first(self.central[d]), mean)
        for number, own in enumerate(profiles):
            if (chosen := kind[d] == number).any():
                result[chosen] += _over_masses(second_spread[chosen], mean * own[sides.q])
        return result

    def shared_alone(self, two_point: Floats, tree: Floats) -> Floats:
        """It is in a halo that holds neither partner. The result is [block, k, place].

        The arguments are those of `_shared_alone`, as [field, pair].
        """
        sides = self.sides
        two_point, tree = two_point[:, sides.pair], tree[:, sides.pair]

        @functools.cache
        def partners(b: int, d: int) -> tuple[Floats, Floats]:
            """I_bd and I_b I_d, both [k, place]."""
            weighted = self.spread[b] * self.biased
            together = (weighted + self.central[b] * self.biased) @ self.spread[d].T
            together += (weighted @ self.central[d])[:, None]
            return np.take_along_axis(together, sides.q, 1), self.linear[b, :, None] * self.linear[d, sides.q]

        return np.array([two_point[x] * partners(b, d)[0] + tree[x] * partners(b, d)[1] for x, b, d in self.fields])


def _over_masses(weight: Floats, values: Floats) -> Floats:
    """Sum weight[block, k, mass] values[k, place, mass] over the masses, to give [block, k, place]."""
    return (weight.swapaxes(0, 1) @ values.swapaxes(1, 2)).swapaxes(0, 1)


@functools.lru_cache(maxsize=2)
def _tree_weights(sides: ThirdSide) -> Floats:
    """Return the weights of the means with F2(k, q), F2(-k, k + q) and F2(-q, k + q), where k < q."""

    def between(k: Floats, q: Floats, h: Floats) -> Floats:
        return 5 / 7 + (h - 0.5) * (k / q + q / k) + 2 / 7 * (2 * h - 1) ** 2

    def with_sum(k: Floats, q: Floats, h: Floats) -> Floats:
        along, square = k - q + 2 * q * h, (k - q) ** 2 + 4 * k * q * h
        return 5 / 7 - along / 2 * (1 / k + k / square) + 2 / 7 * along**2 / square

    return sides.weights(between, with_sum, lambda k, q, h: with_sum(q, k, h))


def coexisting_fields(z_range: Floats) -> Ints:
    """List the blocks (x, b, d) with b <= d, in which x is a galaxy field and all three are seen at some redshift.

    `z_range[field, 2]` says where each field is observed.
    """
    x, b, d = every = np.indices((len(z_range),) * 3).reshape(3, -1)
    together = z_range[every, 0].max(axis=0) < z_range[every, 1].min(axis=0)
    return every.T[(x != MATTER) & (b <= d) & together]
