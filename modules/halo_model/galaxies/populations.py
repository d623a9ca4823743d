"""Galaxies in haloes: the populations that the lens samples need, their legs, and the counts by stellar mass."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import ImpossiblePoint
from covsis.common.records.halo_model import StellarMassCounts
from covsis.halo_model.haloes.abundance import Haloes, without_underflow
from covsis.halo_model.haloes.integrals import HaloLegs, PairIntegrals, galaxy_pairs
from covsis.halo_model.haloes.profiles import nfw_transform
from covsis.halo_model.occupation import Occupation, StellarMass

LEAST_DENSITY = 1e-12
"""A density below this, in (h/Mpc)^3, is less than one galaxy in the observable universe."""


@dataclass(frozen=True)
class Population:
    """One galaxy field. Lens samples with the same HOD and the same limits in stellar mass share it.

    `bias` may hold redshifts and the large-scale bias at each, in place of the HOD's own.
    """

    occupation: Occupation
    stellar_mass: StellarMass
    bias: tuple[tuple[float, ...], tuple[float, ...]] | None = None

    def in_haloes(self, haloes: Haloes) -> "OccupiedHaloes":
        """Evaluate the HOD on the grid of `haloes`, and refuse numbers of galaxies that are not possible."""
        arguments = haloes.mass, haloes.z[:, None], self.stellar_mass
        centrals = np.broadcast_to(self.occupation.centrals(*arguments), haloes.number.shape)
        satellites = np.broadcast_to(self.occupation.satellites(*arguments), haloes.number.shape)
        if not ((centrals >= 0) & (centrals <= 1 + 1e-12) & (satellites >= 0) & np.isfinite(satellites)).all():
            raise ImpossiblePoint(
                "[hod_parameters] give a number of centrals outside 0 to 1, or a negative or infinite number of "
                "satellites. Check the parameters, and the HOD's class if it is your own."
            )
        numbers = without_underflow(centrals), without_underflow(satellites)
        return OccupiedHaloes(
            haloes, self.stellar_mass, *numbers, np.interp(haloes.z, *self.bias) if self.bias else None
        )


@dataclass(frozen=True, eq=False)
class OccupiedHaloes:
    """One population on a grid of haloes. `centrals` and `satellites` are the mean numbers N_c and N_s [z, M]."""

    haloes: Haloes
    stellar_mass: StellarMass
    centrals: Floats
    satellites: Floats
    given_bias: Floats | None = None

    @cached_property
    def density(self) -> Floats:
        """The comoving number density is n[z] = Int dM (dn/dM) (N_c + N_s), in (h/Mpc)^3 (Cooray & Sheth 2002)."""
        density = np.sum(self.haloes.number * (self.centrals + self.satellites), axis=1)
        if density.max() < LEAST_DENSITY or density.min() < 1e-60:
            which = (
                "" if self.stellar_mass is None else " of stellar mass 10^{:g} to 10^{:g}".format(*self.stellar_mass)
            )
            raise ImpossiblePoint(
                f"[hod_parameters] give no galaxies{which} at z = {self.haloes.z[density.argmin()]:.2f} "
                f"({density.min():.1e} per (Mpc/h)^3). Check the parameters; masses are log10 of Msun/h."
            )
        return density

    @property
    def bias(self) -> Floats:
        """This is the large-scale bias [z]: the given one, or else the HOD's."""
        return self.own_bias if self.given_bias is None else self.given_bias

    @property
    def bias_ratio(self) -> Floats:
        """This is the large-scale bias [z] over the HOD's own."""
        return np.ones(len(self.haloes.z)) if self.given_bias is None else self.given_bias / self.own_bias

    @property
    def own_bias(self) -> Floats:
        """The large-scale bias is b_g[z] = Int dM (dn/dM) b (N_c + N_s) / n (Cooray & Sheth 2002)."""
        return np.sum(self.haloes.biased_number * (self.centrals + self.satellites), axis=1) / self.density


def halo_legs(
    haloes: Haloes, k: Floats, populations: Sequence[OccupiedHaloes], matter_factor: float, satellite_factor: float
) -> HaloLegs:
    """Compute the legs of the matter and of each population in `haloes`, at `k` in h/Mpc (Cooray & Sheth 2002).

        matter:    spread = M u / rho,      central = 0
        galaxies:  spread = N_s u_s / n,    central = N_c / n

    The NFW transforms u and u_s have the haloes' concentration times `matter_factor` and `satellite_factor`.
    `HaloLegs` gives the units and axes.
    """
    profile = nfw_transform(k, haloes.radius, matter_factor * haloes.concentration)
    spread, central = [profile * haloes.mass / haloes.mean_density], [np.zeros(haloes.number.shape)]
    if populations and satellite_factor != matter_factor:
        profile = nfw_transform(k, haloes.radius, satellite_factor * haloes.concentration)
    for population in populations:
        centrals, satellites = np.array([population.centrals, population.satellites]) / population.density[:, None]
        spread.append(satellites[:, None] * profile)
        central.append(centrals)
    factor = np.array([np.ones(len(haloes.z)), *(population.bias_ratio for population in populations)])
    return HaloLegs(haloes, k, np.array(spread), np.array(central)[:, :, None], linear_factor=factor[..., None])


def stellar_mass_counts(bins: Sequence[OccupiedHaloes], integrals: PairIntegrals | None) -> StellarMassCounts:
    """Count the galaxies in `bins` of stellar mass. With `integrals`, add what the covariance of the counts needs.

        density[a, z]           = Int dM (dn/dM) N_a,    N = N_c + N_s
        biased_density[a, z]    = Int dM (dn/dM) b N_a
        shared_haloes[a, b, z]  = Int dM (dn/dM) (N_ca N_sb + N_sa N_cb + N_sa N_sb)

    All three are in (h/Mpc)^3. The first two are as in Reischke et al. 2025, but summed over each bin. The last counts
    the pairs of galaxies in one halo, which has one central at most.
    """
    haloes, density = bins[0].haloes, np.array([population.density for population in bins])
    if integrals is None:
        return StellarMassCounts(haloes.z, density)
    centrals, satellites = np.array([(own.centrals, own.satellites) for own in bins]).swapaxes(0, 1)
    return StellarMassCounts(
        z=haloes.z,
        density=density,
        biased_density=np.sum((centrals + satellites) * haloes.biased_number, axis=-1),
        shared_haloes=galaxy_pairs(haloes.number, centrals, satellites, centrals, satellites),
        bispectra=integrals.count_bispectra(centrals, satellites),
    )
