"""The halo model of one survey, put together from its samples, its HODs and the user's tables."""

from collections.abc import Mapping, Sequence

from covsis.common.arrays import Floats
from covsis.common.errors import ImpossiblePoint
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.physics.universe import Universe
from covsis.common.records.halo_model import Z_LIMIT
from covsis.common.records.survey import Samples
from covsis.formats.ingredients.table_files import TableKind
from covsis.formats.ingredients.user_tables import UserTable
from covsis.halo_model.galaxies.lens_samples import lens_populations, with_given_bias
from covsis.halo_model.model import HaloModel
from covsis.halo_model.occupation import Occupation
from covsis.halo_model.options import HaloModelOptions
from covsis.halo_model.user_tables import kinds
from covsis.halo_model.user_tables.fields import population_numbers
from covsis.halo_model.user_tables.halo_relations import concentration_relation

CONCENTRATION_SECTION = "concentration_factors"


def model_for_survey(
    universe: Universe,
    options: HaloModelOptions,
    accuracy: Accuracy,
    samples: Samples,
    tables: Mapping[TableKind, UserTable],
    hods: Sequence[Occupation],
    lens_z_range: Floats | None,
    matter: float = 1.0,
    satellites: float = 1.0,
) -> HaloModel:
    """Make the model at one cosmology. Linearly biased lenses take no part in it.

    `hods` has the HOD of each lens redshift bin, and `lens_z_range[lens, 2]` the redshifts at which each sample is
    modelled. The factors `matter` and `satellites` multiply the concentrations of those two profiles.
    """
    if min(matter, satellites) <= 0:
        raise ImpossiblePoint(f"[{CONCENTRATION_SECTION}] matter and satellites must be greater than 0.")
    numbers = population_numbers(options.lens_populations, len(samples.lenses))
    in_haloes = options.galaxies != "linear_bias"
    lenses = lens_populations(hods, tables.get(kinds.OCCUPATION), numbers, samples) if in_haloes else ()
    if lenses and (table := tables.get(kinds.BIAS)):
        lenses = with_given_bias(lenses, table, samples)
    relation = None
    if table := tables.get(kinds.CONCENTRATION):
        relation = concentration_relation(table, kinds.matter_table_depth(samples, min(universe.z_max, Z_LIMIT)))
    return HaloModel(universe, options, accuracy, lenses, lens_z_range, matter, satellites, relation)
