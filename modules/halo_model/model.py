"""The halo model at one cosmology: it computes each product on request, keeps it, and shares the work between them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.memo import kept
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import spline
from covsis.common.numerics.threads import side_by_side
from covsis.common.physics.mass_bins import common_limits
from covsis.common.physics.simulated_responses import logarithmic_responses
from covsis.common.physics.universe import Universe
from covsis.common.records.halo_model import (
    MATTER,
    Bispectra,
    ChannelTable,
    CountedLenses,
    Galaxies,
    GalaxySpectra,
    MeanDensities,
    Responses,
    StellarMassCounts,
    Trispectra,
)
from covsis.halo_model.galaxies.populations import OccupiedHaloes, Population, halo_legs, stellar_mass_counts
from covsis.halo_model.haloes.abundance import Haloes, halo_population, mass_grid, redshift_grid
from covsis.halo_model.haloes.cold_matter import ColdMatter
from covsis.halo_model.haloes.integrals import HaloLegs, PairIntegrals, halo_wavenumbers, spectrum_wavenumbers
from covsis.halo_model.haloes.profiles import nfw_transform
from covsis.halo_model.occupation import Occupation
from covsis.halo_model.options import HaloModelOptions
from covsis.halo_model.polyspectra.one_loop import long_mode_loop
from covsis.halo_model.polyspectra.tree_level import tree_level
from covsis.halo_model.polyspectra.trispectrum import FourFields, blocks_by_redshift, covering_nodes, trispectrum_table
from covsis.halo_model.shot_noise.bispectrum import bispectrum_table, coexisting_fields
from covsis.halo_model.shot_noise.counted import counted_lenses, mean_densities

ALL_MATTER: FourFields = (MATTER, MATTER, MATTER, MATTER)


@dataclass(frozen=True)
class HaloModel:
    """The halo model at one cosmology. Without `lenses` it holds only the matter.

    `lenses` has the population of each lens sample, and `lens_z_range[lens, 2]` the redshifts that it spans. Galaxies
    get a grid of their own, which is finer in mass and short in redshift. If `concentration` is given, it maps z and M
    to c[z, M], in place of the relation that the options name. `complete` asks for the responses and trispectra of the
    complete model. With `cold`, haloes form from the cold matter alone.
    """

    universe: Universe
    options: HaloModelOptions = HaloModelOptions()
    accuracy: Accuracy = Accuracy()
    lenses: tuple[Population, ...] = ()
    lens_z_range: Floats | None = None
    matter_concentration: float = 1.0
    satellite_concentration: float = 1.0
    concentration: Callable[[Floats, Floats], Floats] | None = None
    complete: bool = False
    cold: ColdMatter | None = None

    @cached_property
    def populations(self) -> list[Population]:
        """These are the distinct populations of the lenses. They are the fields 1, 2, ..., as the matter is field 0."""
        return list(dict.fromkeys(self.lenses))

    @cached_property
    def lens_fields(self) -> Ints:
        """This is the field [lens] that each lens sample traces."""
        return np.array([1 + self.populations.index(lens) for lens in self.lenses])

    @cached_property
    def matter_haloes(self) -> Haloes:
        """These are the haloes on the matter's grid, which starts at z = 0."""
        return self._haloes(redshift_grid(0, self.universe.z_max, self.accuracy), for_galaxies=False)

    @cached_property
    def galaxy_haloes(self) -> Haloes:
        """These are the haloes on the galaxies' grid, which spans the redshifts of the lenses."""
        assert self.lens_z_range is not None
        low, high = np.minimum([self.lens_z_range.min(), self.lens_z_range.max()], self.universe.z_max)
        return self._haloes(redshift_grid(0.99 * low, high, self.accuracy, for_galaxies=True), for_galaxies=True)

    @cached_property
    def _occupied(self) -> dict[Population, OccupiedHaloes]:
        return {}

    def occupied(self, population: Population) -> OccupiedHaloes:
        """Put a population into the galaxies' haloes. Several products need it, so the model keeps it."""
        if population not in self._occupied:
            self._occupied[population] = population.in_haloes(self.galaxy_haloes)
        return self._occupied[population]

    def _haloes(self, z: Floats, for_galaxies: bool) -> Haloes:
        universe = self.cold.universe(self.universe) if self.cold else self.universe
        haloes = halo_population(universe, z, *mass_grid(self.accuracy, for_galaxies), self.options)
        haloes = replace(haloes, mean_density=self.universe.mean_density)
        return replace(haloes, concentration=self.concentration(z, haloes.mass)) if self.concentration else haloes

    @cached_property
    def matter(self) -> PairIntegrals:
        """These are the halo integrals of the matter alone, on its own grid."""
        return self._integrals(self.matter_haloes, [])

    @cached_property
    def with_galaxies(self) -> PairIntegrals:
        """These are the halo integrals of every pair of fields, on the galaxies' grid."""
        return self._integrals(self.galaxy_haloes, [self.occupied(own) for own in self.populations])

    def _integrals(self, haloes: Haloes, populations: list[OccupiedHaloes]) -> PairIntegrals:
        k = halo_wavenumbers(self.accuracy)
        legs = halo_legs(haloes, k, populations, self.matter_concentration, self.satellite_concentration)
        if self.cold:
            legs = replace(legs, cold_transfer=np.exp(self.cold.ln_excess(haloes.z, np.log(k)) / 2))
        fields = np.transpose(np.tril_indices(len(legs.spread)))
        return PairIntegrals(legs, fields, spectrum_wavenumbers(self.accuracy), self.universe.linear)

    @kept
    def galaxies(self) -> Galaxies:
        """Tabulate each lens's large-scale bias, at redshifts close enough to be joined by straight lines."""
        haloes = self.galaxy_haloes
        z = np.linspace(haloes.z[0], haloes.z[-1], 10 * len(haloes.z))
        bias = spline(haloes.z, np.array([self.occupied(population).bias for population in self.populations]), z)
        return Galaxies(self.lens_fields, z, np.ones((len(self.lenses), len(z))), bias[self.lens_fields - 1])

    @kept
    def galaxy_spectra(self) -> GalaxySpectra:
        """Tabulate `PairIntegrals.power` for each pair of fields that has a galaxy leg."""
        return GalaxySpectra((self.with_galaxies.power(self.options.one_halo_damping).without(MATTER),))

    @kept
    def responses(self) -> Responses:
        """Tabulate `PairIntegrals.response` for each pair of fields, or that of simulations for the matter."""
        galaxies = (self.with_galaxies.response().without(MATTER),) if self.lenses else ()
        return Responses((self._simulated_response() if self.complete else self.matter.response(), *galaxies))

    def _simulated_response(self) -> ChannelTable:
        z, k = redshift_grid(0, self.universe.z_max, self.accuracy), spectrum_wavenumbers(self.accuracy)
        response = logarithmic_responses(self.universe, z, k)[0] * self.universe.nonlinear(z, k)
        return ChannelTable(np.array([MATTER]), z, k, response[None])

    @kept
    def stellar_mass_counts(self, occupation: Occupation, limits: Floats, covariance: bool) -> StellarMassCounts:
        """Count the galaxies of an HOD within `limits[bin, 2]`, which are log10 of the stellar mass."""
        bins = [self.occupied(Population(occupation, (low, high))) for low, high in limits]
        counts = stellar_mass_counts(bins, self.with_galaxies if covariance else None)
        common, overlap = common_limits(limits, limits)
        if not covariance or overlap.sum() == len(limits):
            return counts
        in_both = np.zeros((*overlap.shape, len(counts.z)))
        in_both[overlap] = [self.occupied(Population(occupation, (low, high))).density for low, high in common[overlap]]
        return replace(counts, in_both=in_both)

    @kept
    def trispectra(self) -> Trispectra:
        """Tabulate `trispectrum_table` for the matter, and for each set of four fields whose redshifts overlap."""
        grid = self.universe.linear, halo_wavenumbers(self.accuracy), self.accuracy
        with_loop = self.complete or self.options.one_loop
        tree, loop = side_by_side(lambda: tree_level(*grid), lambda: long_mode_loop(*grid) if with_loop else None)
        work: list[tuple[HaloLegs, list[FourFields], slice]] = [(self.matter.legs, [ALL_MATTER], slice(None))]
        if self.lenses:
            for (start, stop), blocks in blocks_by_redshift(self.galaxy_haloes.z, self._field_z_range()).items():
                if with_galaxies := [block for block in blocks if block != ALL_MATTER]:
                    work.append((self.with_galaxies.legs, with_galaxies, slice(start, stop)))
        tables = (trispectrum_table(legs, self.universe, tree, blocks, z, loop) for legs, blocks, z in work)
        return Trispectra(tuple(tables))

    @cached_property
    def satellite_profile(self) -> Floats:
        """This is the transform u_s[z, k, M] of the satellites' profile, on the galaxies' grid."""
        haloes, k = self.galaxy_haloes, self.with_galaxies.legs.k
        return nfw_transform(k, haloes.radius, self.satellite_concentration * haloes.concentration)

    def bispectra(self, lens_z_range: Floats) -> Bispectra:
        """Tabulate `bispectrum_table` where there are lenses, [lens, 2]. With linear bias, all legs are matter."""
        if self.lenses:
            return self._bispectra(0, len(self.galaxy_haloes.z))
        low, high = float(lens_z_range.min()), float(lens_z_range.max())
        return self._bispectra(*covering_nodes(self.matter_haloes.z, low, high))

    @kept
    def _bispectra(self, start: int, stop: int) -> Bispectra:
        if self.lenses:
            integrals, profile = self.with_galaxies, self.satellite_profile
            fields = coexisting_fields(self._field_z_range())
        else:
            integrals, profile, fields = self.matter, None, np.full((1, 3), MATTER)
        z = slice(start, stop)
        return Bispectra((bispectrum_table(integrals.legs, profile, integrals.linear_power, fields, z, self.accuracy),))

    @kept
    def mean_densities(self, n_lenses: int) -> MeanDensities:
        """Tabulate how the mean density of each of `n_lenses` samples varies with the haloes inside the survey."""
        if self.lenses:
            return mean_densities(self.with_galaxies, self.lens_fields)
        return mean_densities(self.matter, np.full(n_lenses, MATTER))

    @kept
    def counted_lenses(
        self, occupation: Occupation, limits: Floats, lens_limits: Floats | None, count: int
    ) -> CountedLenses:
        """Tabulate what the bins of `stellar_mass_counts` share with `count` lenses of the stellar masses [lens, 2].

        Without `lens_limits`, no lens is among the counted galaxies, and the two share only their haloes.
        """
        return counted_lenses(
            lambda low, high: self.occupied(Population(occupation, (low, high))), limits, lens_limits,
            self.lens_fields if self.lenses else np.full(count, MATTER), self.with_galaxies, self.satellite_profile,
            self.options.one_halo_damping,
        )  # fmt: skip

    def _field_z_range(self) -> Floats:
        """Find the lowest and highest redshift [field, 2] at which each field is observed."""
        assert self.lens_z_range is not None
        spans = [self.lens_z_range[self.lens_fields == field] for field in range(1, len(self.populations) + 1)]
        return np.array([(0, np.inf), *((span.min(), span.max()) for span in spans)])
