"""Occupations, mass-observable relations and concentrations from a user's tables. Masses are log10 of Msun/h."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from covsis.common.arrays import Floats
from covsis.common.numerics.resampling import resampled, with_ends
from covsis.common.records.cosmology import LATEST_START
from covsis.common.records.survey import Distribution
from covsis.formats.ingredients.table_files import TableGrid
from covsis.formats.ingredients.user_tables import UserTable
from covsis.halo_model.haloes.abundance import MASS_RANGE
from covsis.halo_model.occupation import ConditionalStellarMassFunction, Occupation, StellarMass
from covsis.halo_model.user_tables.kinds import LENS_SHARE_PAST_TABLE, LOG10_MASSES, redshift_spans

NEGLIGIBLE_OCCUPATION = 1e-6
"""A table of occupations may start at any mass at which they are below this. Lighter haloes are then empty."""
RELATION_PARAMETERS = ("log10_m0", "log10_m1", "gamma1", "gamma2", "satellite_ratio")
"""Those of the CSMF for which a mass-observable table stands in."""

Relation = Callable[[Floats], Floats]


def _require_masses(given: UserTable, grid: TableGrid, lightest: float = LOG10_MASSES[0]) -> None:
    masses = grid.axes[-1]
    if len(masses) < 2 or masses[-1] > 30:
        raise given.error(grid, "needs two or more masses, as log10 of Msun/h.")
    given.require(grid, len(grid.axes) - 1, lightest, LOG10_MASSES[1])


def _require_redshifts(given: UserTable, grid: TableGrid, low: float, high: float) -> None:
    """A table with a single redshift holds at all."""
    if len(grid.axes[0]) > 1:
        given.require(grid, 0, max(low, LATEST_START), high)


def concentration_relation(given: UserTable, z_needed: float) -> Callable[[Floats, Floats], Floats]:
    """Make the function from z and masses in Msun/h to c[z, M], as a spline of ln c in ln(1 + z) and ln M."""
    grid = given.only
    _require_masses(given, grid)
    _require_redshifts(given, grid, 0, z_needed)
    if (grid.values <= 0).any():
        raise given.error(grid, "holds a concentration that is not positive.")
    (nodes, masses), beyond = grid.axes, given.extrapolation or "power_law"

    def concentration(z: Floats, mass: Floats) -> Floats:
        by_z = resampled(masses, grid.values[0], np.log10(mass), beyond)
        if len(nodes) == 1:
            return np.repeat(by_z, len(z), axis=0)
        return resampled(np.log1p(nodes), by_z.T, np.log1p(z), beyond).T

    return concentration


def _monotone(x: Floats, values: Floats, points: Floats, beyond: str) -> Floats:
    """Interpolate as `resampled` does, but with a cubic that stays between its neighbouring rows."""
    with np.errstate(over="ignore", under="ignore"):
        inside = PchipInterpolator(x, values, axis=-1)(np.clip(points, x[0], x[-1]))
    return with_ends(x, values, points, np.abs(inside), beyond)


@dataclass(frozen=True, eq=False)
class TabulatedOccupation(Occupation):
    """An HOD whose N_c and N_s are interpolated in z and log10 M. `beyond` names the extrapolation in mass."""

    grid: TableGrid
    beyond: str | None

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __post_init__(self) -> None:
        """It has no parameters to check."""

    def _at(self, values: Floats, mass: Floats, z: Floats) -> Floats:
        nodes, masses = self.grid.axes
        by_z = _monotone(masses, values, np.log10(mass), self.beyond or "constant")
        if not self.beyond:
            by_z[:, np.log10(mass) < masses[0] - 1e-9] = 0
        return by_z if len(nodes) == 1 else _monotone(nodes, by_z.T, z[:, 0], "constant").T

    def centrals(self, mass: Floats, z: Floats, stellar_mass: StellarMass) -> Floats:
        """A power law stops at one central."""
        return np.minimum(self._at(self.grid.values[0], mass, z), 1)

    def satellites(self, mass: Floats, z: Floats, stellar_mass: StellarMass) -> Floats:
        return self._at(self.grid.values[1], mass, z)


def tabulated_occupations(
    given: UserTable, numbers: Sequence[int], lenses: Sequence[Distribution]
) -> dict[int, Occupation]:
    """Make the HOD of each population in the table, by its number. `numbers` has that of each lens sample."""
    occupations: dict[int, Occupation] = {}
    for (number,), grid in given.by_labels().items():
        if not number or number not in numbers:
            raise given.error(grid, "names a population that no lens sample has. Check it, or lens_populations.")
        if (grid.values < 0).any() or (grid.values[0] > 1 + 1e-12).any():
            raise given.error(grid, "needs centrals between 0 and 1, and satellites that are not negative.")
        starts_empty = grid.values[..., 0].max() < NEGLIGIBLE_OCCUPATION
        _require_masses(given, grid, grid.axes[1][0] if starts_empty else np.log10(MASS_RANGE[0]))
        ranges = redshift_spans(
            [lens for lens, own in zip(lenses, numbers, strict=True) if own == number], LENS_SHARE_PAST_TABLE
        )
        _require_redshifts(given, grid, float(ranges.min()), float(ranges.max()))
        occupations[number] = TabulatedOccupation(grid, given.extrapolation)
    return occupations


@dataclass(frozen=True, kw_only=True)
class TabulatedMasses(ConditionalStellarMassFunction):
    """The CSMF, with log10 M_c and log10 M_s as given functions of the halo's mass."""

    central: Relation
    satellite: Relation

    def __post_init__(self) -> None:
        """The parameters are those of a CSMF that has been checked."""

    def log10_central_mass(self, mass: Floats) -> Floats:
        return self.central(mass)

    def satellites(self, mass: Floats, z: Floats, stellar_mass: StellarMass) -> Floats:
        at_cut_off = dataclasses.replace(self, central=self.satellite, satellite_ratio=1.0)
        return ConditionalStellarMassFunction.satellites(at_cut_off, mass, z, stellar_mass)


def with_tabulated_masses(given: UserTable, occupations: Sequence[Occupation]) -> list[Occupation]:
    """Give each CSMF the table's M_c(M) and M_s(M), in place of its own formula for them."""
    grid = given.only
    _require_masses(given, grid)
    if grid.values.max() > 30:
        raise given.error(grid, "needs log10 of the stellar masses.")

    def relation(values: Floats) -> Relation:
        return lambda mass: resampled(grid.axes[0], values, np.log10(mass), "linear")

    central, satellite = map(relation, grid.values)
    return [TabulatedMasses(**vars(own), central=central, satellite=satellite) for own in occupations]


def mass_observable(occupation: ConditionalStellarMassFunction, mass: Floats) -> Floats:
    """Compute log10 M_c and log10 M_s [2, M], the CSMF's two stellar masses, in haloes of `mass[M]` in Msun/h."""
    central = occupation.log10_central_mass(mass)
    if isinstance(occupation, TabulatedMasses):
        return np.array([central, occupation.satellite(mass)])
    return np.array([central, central + np.log10(occupation.satellite_ratio)])
