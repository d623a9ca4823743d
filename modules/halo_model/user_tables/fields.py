"""Fields of their own for the lenses that a user's tables name, so that one table can be given without the rest."""

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import OptionError
from covsis.common.records.halo_model import MATTER, Z_LIMIT, Galaxies
from covsis.common.records.survey import Samples
from covsis.formats.ingredients.user_tables import UserTable
from covsis.halo_model.user_tables.kinds import LENS_SHARE_PAST_TABLE, matter_table_depth, redshift_spans

UNNAMED = -1


@dataclass(frozen=True)
class TableFields:
    """Whatever is not given for a field is its `parent`'s in the model.

    number    [field] its number in the tables, or UNNAMED
    observed  [field, 2] the redshifts at which it has any weight
    needed    [field, 2] those that a table must cover
    z_limit   to which the matter's tables are extrapolated, where that is allowed
    """

    galaxies: Galaxies | None
    number: Ints
    parent: Ints
    observed: Floats
    needed: Floats
    z_limit: float

    def needed_by(self, legs: Sequence[int]) -> tuple[float, float]:
        """Find the range of redshifts that a table of these fields must cover."""
        return float(self.needed[list(legs), 0].max()), float(self.needed[list(legs), 1].min())

    def reach_of(self, legs: Sequence[int]) -> tuple[float, float]:
        """Find the range of redshifts over which a table of these fields is extrapolated, where that is allowed."""
        return float(self.observed[list(legs), 0].max()), min(float(self.observed[list(legs), 1].min()), self.z_limit)


def kernel_bias(galaxies: Galaxies | None, legs: Sequence[int], z: Floats) -> Floats:
    """Multiply the linear biases [z] of these fields' lenses, which a file holds but a record does not."""
    product = np.ones(len(z))
    for leg in (leg for leg in legs if leg != MATTER):
        assert galaxies
        product *= np.interp(z, galaxies.z, galaxies.kernel_bias[np.argmax(galaxies.field == leg)])
    return product


def population_numbers(listed: Sequence[int] | None, count: int) -> list[int]:
    """List the number by which the tables name each lens sample."""
    if listed is not None and len(listed) != count:
        raise OptionError(f"lens_populations has {len(listed)} numbers. Give one for each of the {count} lens samples.")
    return list(listed or range(1, count + 1))


def named_populations(tables: Iterable[UserTable], numbers: Sequence[int]) -> set[int]:
    """Collect the populations that the tables name, and refuse any that no lens sample has."""
    named = set()
    for given in tables:
        for grid in given.grids:
            if unknown := set(grid.labels) - {MATTER, *numbers}:
                have = " ".join(map(str, sorted(set(numbers)))) or "none"
                raise given.error(
                    grid,
                    f"names population {min(unknown)}, and the lenses' are: {have}. Check it, or lens_populations.",
                )
            named |= set(grid.labels) - {MATTER}
    return named


def table_fields(
    galaxies: Galaxies | None, numbers: Sequence[int], named: set[int], samples: Samples, observed: Floats, z_max: float
) -> TableFields:
    """Give a field of its own to each population that is `named` in a table.

    `observed[lens, 2]` is the range of redshifts of each lens sample, and `z_max` is the cosmology's highest.
    """
    z_limit = min(z_max, Z_LIMIT)
    keys: list[tuple[int, int, bytes]] = [(UNNAMED, MATTER, b"")]
    field = np.zeros(len(numbers), int)
    if galaxies:
        for lens, (own, old) in enumerate(zip(numbers, galaxies.field.tolist(), strict=True)):
            key = (own, old, galaxies.kernel_bias[lens].tobytes()) if own in named else (UNNAMED, old, b"")
            keys += [] if key in keys else [key]
            field[lens] = keys.index(key)
        galaxies = dataclasses.replace(galaxies, field=field)

    def by_field(ranges: Floats, top: float) -> Floats:
        own = (ranges[field == number] for number in range(1, len(keys)))
        return np.array([(0, top), *((part.min(), part.max()) for part in own)])

    number, parent = np.transpose([key[:2] for key in keys])
    number[MATTER] = MATTER
    needed = by_field(
        np.minimum(redshift_spans(samples.lenses, LENS_SHARE_PAST_TABLE), z_limit), matter_table_depth(samples, z_limit)
    )
    return TableFields(galaxies, number, parent, by_field(observed, np.inf), needed, z_limit)
