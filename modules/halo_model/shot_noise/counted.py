"""Counts of galaxies beside the lenses: the lenses' own number, and the stellar mass function."""

from collections.abc import Callable

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.physics.mass_bins import common_limits
from covsis.common.records.halo_model import CountedLenses, MeanDensities
from covsis.halo_model.galaxies.populations import OccupiedHaloes
from covsis.halo_model.haloes.integrals import PairIntegrals, galaxy_pairs, mass_integrals, one_halo_damping


def mean_densities(integrals: PairIntegrals, lens_fields: Ints) -> MeanDensities:
    """Tabulate how each field's mean density varies with the haloes that a survey happens to hold.

    The mean density is a leg at k = 0, so this is I^0_2(0, 0) and `PairIntegrals.count_bispectra`.
    """
    haloes, (central, spread) = integrals.legs.haloes, integrals.legs.totals
    pairs = galaxy_pairs(haloes.number, central, spread, central, spread)
    return MeanDensities(lens_fields, haloes.z, pairs, integrals.count_bispectra(central, spread))


def counted_lenses(
    occupied: Callable[[float, float], OccupiedHaloes],
    bins: Floats,
    lens_limits: Floats | None,
    lens_fields: Ints,
    integrals: PairIntegrals,
    satellite_profile: Floats,
    damping: float,
) -> CountedLenses:
    """Tabulate what the `bins[bin, 2]` of a stellar mass function have in common with each lens sample.

    `occupied` gives the galaxies between two limits in log10 of the stellar mass, and `lens_limits[lens, 2]` are those
    of the samples, if their galaxies are counted. `satellite_profile` is u_s[z, k, M], and `damping` is that of
    `PairIntegrals.power`.
    """
    legs, number = integrals.legs, integrals.legs.haloes.number

    def numbers(ranges: Floats) -> Floats:
        """N_c and N_s, as [2, range, z, M]."""
        both = [(own.centrals, own.satellites) for own in (occupied(low, high) for low, high in ranges)]
        return np.reshape(both, (len(ranges), 2, *number.shape)).swapaxes(0, 1)

    fields, example = np.unique(lens_fields, return_index=True)
    limits = np.zeros((0, 2)) if lens_limits is None else lens_limits[example]
    common, overlap = common_limits(bins, limits)
    mass, met = np.nonzero(overlap)
    lens_density = np.sum(numbers(limits).sum(axis=0) * number, axis=-1)
    centrals, satellites = numbers(common[overlap]) / lens_density[met, :, None]

    def summed(values: Floats, weights: Floats) -> Floats:
        return mass_integrals(values, weights) @ integrals.refine

    biased, counted = legs.haloes.biased_number, numbers(bins)
    linear = summed(satellite_profile[None], satellites * biased) + np.vecdot(centrals, biased)[:, None, :, None]
    one_halo = summed(satellite_profile * (legs.spread + legs.central), satellites * number)
    one_halo += summed(legs.spread, centrals * number)
    two_halo = linear * (legs.linear @ integrals.refine) * integrals.linear_power(legs.haloes.z, integrals.k)
    return CountedLenses(
        field=lens_fields,
        z=legs.haloes.z,
        k=integrals.k,
        shared_haloes=galaxy_pairs(number, counted[0], counted[1], *legs.totals),
        meeting=np.column_stack([mass, fields[met]]),
        fraction=np.vecdot(centrals + satellites, number),
        power=two_halo + one_halo * one_halo_damping(integrals.k, damping),
    )
