"""Which galaxies each lens sample holds: those of its HOD, or of a table."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import OptionError
from covsis.common.records.survey import Samples
from covsis.formats.ingredients.table_files import TableKind
from covsis.formats.ingredients.user_tables import UserTable
from covsis.halo_model.galaxies.linear_bias import tabulated_bias
from covsis.halo_model.galaxies.populations import Population
from covsis.halo_model.occupation import ConditionalStellarMassFunction, Occupation
from covsis.halo_model.options import HaloModelOptions
from covsis.halo_model.user_tables.halo_relations import tabulated_occupations
from covsis.halo_model.user_tables.kinds import BIAS, BY_FIELD, MASS_OBSERVABLE, OCCUPATION, redshift_spans

UNMODELLED_LENS_SHARE = 1e-4
"""This share of a lens sample, at each end in redshift, lies outside the model's tables of its galaxies."""


def check_galaxies(
    options: HaloModelOptions, hod: type[Occupation] | None, given: Mapping[TableKind, UserTable], samples: Samples
) -> None:
    """The model of the galaxies must suit the lenses and the tables."""
    name = options.galaxies
    if options.lens_populations and not given.keys() & {OCCUPATION, *BY_FIELD}:
        raise OptionError("lens_populations has no effect without a table that names populations. Remove it.")
    if name != "linear_bias" and not samples.lenses:
        raise OptionError(f"galaxies = {name} needs lenses. Add them to [survey].")
    if hod and name != "linear_bias" and hod.has_stellar_mass != (samples.lens_stellar_mass is not None):
        remedy = "needs" if hod.has_stellar_mass else "has no stellar masses, so it cannot take"
        raise OptionError(f"galaxies = {name} {remedy} [survey] lens_stellar_mass_edges.")
    if BIAS in given and not samples.lenses:
        raise OptionError("bias_table needs lenses.")
    if OCCUPATION in given and name == "linear_bias":
        raise OptionError("occupation_table needs galaxies = table, or an HOD for the samples that it leaves out.")
    if MASS_OBSERVABLE in given and hod is not ConditionalStellarMassFunction:
        raise OptionError("mass_observable_table needs galaxies = csmf.")


def lens_populations(
    hods: Sequence[Occupation], tables: UserTable | None, numbers: Sequence[int], samples: Samples
) -> tuple[Population, ...]:
    """Find the population of each lens sample: that of a table which names it, or else that of its HOD.

    `hods` has the HOD of each redshift bin, if there are any, and `numbers` has each lens's number in the `tables`.
    """
    tabulated = tabulated_occupations(tables, numbers, samples.lenses) if tables else {}
    limits, populations = samples.lens_stellar_mass, []
    for lens, number in enumerate(numbers):
        if number in tabulated:
            populations.append(Population(tabulated[number], None))
        elif hods:
            stellar_mass = None if limits is None else (limits[lens, 0], limits[lens, 1])
            populations.append(Population(hods[samples.lens_redshift_bin[lens]], stellar_mass))
        else:
            raise OptionError(f"galaxies = table needs an occupation_table with i = {number}, for lens {lens + 1}.")
    return tuple(populations)


def with_given_bias(populations: Sequence[Population], table: UserTable, samples: Samples) -> tuple[Population, ...]:
    """Give the population of each lens sample the large-scale bias of its column of a table."""
    curves = tabulated_bias(table, samples.lenses)
    return tuple(
        dataclasses.replace(population, bias=(tuple(curves.z.tolist()), tuple(bias)))
        for population, bias in zip(populations, curves.kernel_bias.tolist(), strict=True)
    )


def modelled_redshifts(samples: Samples, smf_z_min: float | None = None, smf_z_max: float = 0.0) -> Floats:
    """Find the lowest and highest redshift [lens, 2] at which the galaxies of each lens sample are modelled.

    The range holds the sample but for its tails. It also holds the redshifts of a stellar mass function, if given.
    """
    low, high = redshift_spans(samples.lenses, UNMODELLED_LENS_SHARE).T
    return np.column_stack([low if smf_z_min is None else np.minimum(low, smf_z_min), np.maximum(high, smf_z_max)])
