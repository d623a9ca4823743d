"""Galaxies in haloes: the populations that the lens samples need, their legs, and the counts by stellar mass."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import ImpossiblePoint
from covsis.common.numerics.grids import spline
from covsis.common.physics.redshifts import mean_and_width
from covsis.common.physics.universe import Universe
from covsis.common.records.halo_model import StellarMassCounts
from covsis.common.records.survey import Distribution
from covsis.halo_model.haloes.abundance import Haloes, without_underflow
from covsis.halo_model.haloes.integrals import Legs, PairIntegrals
from covsis.halo_model.haloes.profiles import nfw_transform
from covsis.halo_model.occupation import Occupation, StellarMass

LEAST_DENSITY = 1e-12
"""In (h/Mpc)^3: less than one galaxy in the observable universe."""


@dataclass(frozen=True)
class Population:
    """One galaxy field. Lens samples with the same HOD and the same limits in stellar mass share it."""

    occupation: Occupation
    stellar_mass: StellarMass

    def in_haloes(self, haloes: Haloes) -> tuple[Floats, Floats]:
        """The mean numbers [z, M] of centrals and of satellites."""
        return _occupied(self, haloes)

    def density(self, haloes: Haloes) -> Floats:
        """n[z], in (h/Mpc)^3."""
        density = np.sum(haloes.number * np.add(*self.in_haloes(haloes)), axis=1)
        if density.max() < LEAST_DENSITY or density.min() < 1e-60:
            which = (
                "" if self.stellar_mass is None else " of stellar mass 10^{:g} to 10^{:g}".format(*self.stellar_mass)
            )
            raise ImpossiblePoint(
                f"[hod_parameters] give no galaxies{which} at z = {haloes.z[density.argmin()]:.2f} "
                f"({density.min():.1e} per (Mpc/h)^3). Check the parameters; masses are log10 of Msun/h."
            )
        return density

    def bias(self, haloes: Haloes) -> Floats:
        """The large-scale bias [z]."""
        return np.sum(haloes.biased_number * np.add(*self.in_haloes(haloes)), axis=1) / self.density(haloes)


@functools.lru_cache(maxsize=64)
def _occupied(population: Population, haloes: Haloes) -> tuple[Floats, Floats]:
    """Several products ask for this at each point. The haloes are compared by identity, so none is ever stale."""
    arguments = haloes.mass, haloes.z[:, None], population.stellar_mass
    centrals = np.broadcast_to(population.occupation.centrals(*arguments), haloes.number.shape)
    satellites = np.broadcast_to(population.occupation.satellites(*arguments), haloes.number.shape)
    if not ((centrals >= 0) & (centrals <= 1 + 1e-12) & (satellites >= 0) & np.isfinite(satellites)).all():
        raise ImpossiblePoint(
            "[hod_parameters] give a number of centrals outside 0 to 1, or a negative or infinite number of "
            "satellites. Check the parameters, and the HOD's class if it is your own."
        )
    return without_underflow(centrals), without_underflow(satellites)


def halo_legs(
    haloes: Haloes, k: Floats, populations: Sequence[Population], matter_factor: float, satellite_factor: float
) -> Legs:
    """The legs of the matter and of each population. The factors multiply the concentration."""
    profile = nfw_transform(k, haloes.radius, matter_factor * haloes.concentration)
    spread, central = [profile * haloes.mass / haloes.mean_density], [np.zeros(haloes.number.shape)]
    if populations and satellite_factor != matter_factor:
        profile = nfw_transform(k, haloes.radius, satellite_factor * haloes.concentration)
    for population in populations:
        centrals, satellites = np.array(population.in_haloes(haloes)) / population.density(haloes)[:, None]
        spread.append(satellites[:, None] * profile)
        central.append(centrals)
    return Legs(haloes, k, np.array(spread), np.array(central)[:, :, None])


def predicted_density(universe: Universe, haloes: Haloes, population: Population, lens: Distribution) -> float:
    """Galaxies per sr in a complete slice that has the mean redshift and the width of `lens`."""
    mean, width = mean_and_width(lens)
    z = np.array([mean])
    return float(
        width * (universe.f_k(z) ** 2 * universe.dchi_dz(z) * spline(haloes.z, population.density(haloes), z))[0]
    )


def stellar_mass_counts(
    haloes: Haloes, occupation: Occupation, edges: Floats, integrals: PairIntegrals | None
) -> StellarMassCounts:
    """The counts in the bins between `edges`; with `integrals`, also what their covariance needs."""
    bins = [Population(occupation, (low, high)) for low, high in zip(edges[:-1], edges[1:], strict=True)]
    density = np.array([population.density(haloes) for population in bins])
    if integrals is None:
        return StellarMassCounts(haloes.z, density)
    centrals, satellites = np.array([population.in_haloes(haloes) for population in bins]).swapaxes(0, 1)
    counts = centrals + satellites
    with_satellite = np.einsum("azm,bzm->abz", (counts + centrals) * haloes.number, satellites)
    return StellarMassCounts(
        z=haloes.z,
        density=density,
        biased_density=np.sum(counts * haloes.biased_number, axis=-1),
        shared_haloes=(with_satellite + with_satellite.swapaxes(0, 1)) / 2,
        bispectra=tuple(integrals.count_bispectrum(occupied) for occupied in counts),
    )
