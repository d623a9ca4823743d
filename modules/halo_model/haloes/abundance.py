"""The population of haloes: abundance, bias and concentration, for masses at 200 times the mean density."""

import functools
from dataclasses import dataclass

import numpy as np

from covsis.common.arrays import HUBBLE_DISTANCE, Floats
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import graded_grid, ramp, spline
from covsis.common.physics.universe import Universe
from covsis.common.records.halo_model import Z_LIMIT
from covsis.halo_model.options import HaloModelOptions

DELTA_C = 1.686
OVERDENSITY = 200
MASS_RANGE = 1e6, 1e17


@dataclass(frozen=True, eq=False)
class Haloes:
    """Haloes on a grid. A mass integral Int dM (dn/dM) X is the sum of `number * X` over the last axis.

    mass                         [M] in Msun/h
    number, bias, concentration  [z, M]; the number is in (h/Mpc)^3
    bias_factor                  [z, 1] multiplies the bias everywhere but in the matter's I^1_1
    """

    z: Floats
    mass: Floats
    number: Floats
    bias: Floats
    concentration: Floats
    bias_factor: Floats
    mean_density: float

    @property
    def radius(self) -> Floats:
        """[M], comoving, in Mpc/h."""
        return np.cbrt(3 * self.mass / (4 * np.pi * OVERDENSITY * self.mean_density))

    @property
    def biased_number(self) -> Floats:
        return self.number * self.bias * self.bias_factor


def redshift_grid(low: float, high: float, accuracy: Accuracy, for_galaxies: bool = False) -> Floats:
    """A fixed HOD picks ever rarer haloes at higher z, so its steps in ln(1 + z) must not grow as the matter's do."""
    top = np.log1p(min(high, Z_LIMIT))
    return np.expm1(
        graded_grid(
            np.log1p(low),
            top,
            lambda x: accuracy.step(0.1 if for_galaxies else 0.12) * (1 + 0.6 * x * (not for_galaxies)),
        )[0]
    )


def mass_grid(accuracy: Accuracy, for_galaxies: bool) -> tuple[Floats, Floats]:
    """Masses, and the weights of Int dln M. An HOD can switch on within a tenth of a dex, so it needs finer steps."""
    fine = 0.11 if for_galaxies else 0.3

    def step(ln_mass: Floats) -> Floats:
        return accuracy.step(1) * (fine + 0.6 * (1 - ramp(ln_mass, np.log(2e9), 1.5)) + 0.1 * ramp(ln_mass, 34, 1.5))

    ln_mass, weights = graded_grid(np.log(MASS_RANGE[0]), np.log(MASS_RANGE[1]), step)
    return np.exp(ln_mass), weights


def halo_population(
    universe: Universe, z: Floats, mass: Floats, ln_mass_weight: Floats, options: HaloModelOptions
) -> Haloes:
    nu, slope = peak_height(universe, z, mass)
    fraction = multiplicity(options.mass_function, universe, z, mass, nu, slope) * slope * ln_mass_weight
    return Haloes(
        z=z,
        mass=mass,
        number=without_underflow(fraction) * universe.mean_density / mass,
        bias=BIASES[options.halo_bias](nu),
        concentration=concentration(options.concentration, z, mass, nu, universe.growth(z)),
        bias_factor=1 / _bias_integral(universe, z, options) if options.rescale_bias else np.ones((len(z), 1)),
        mean_density=universe.mean_density,
    )


def without_underflow(values: Floats) -> Floats:
    """Zero where `values` are so small that products of them would be subnormal numbers, which are very slow."""
    return np.where(np.abs(values) < 1e-50, 0, values)


def peak_height(universe: Universe, z: Floats, mass: Floats) -> tuple[Floats, Floats]:
    """nu = delta_c / sigma(M, z) and dln nu / dln M, both [z, M], with a top-hat window."""
    ln_radius = np.log(3 * mass / (4 * np.pi * universe.mean_density)) / 3
    # With one step in ln k and in ln R, the window is needed at a single row of arguments.
    step, stride = 0.04, 4
    nodes = ln_radius[0] + stride * step * np.arange(-1, np.ptp(ln_radius) / (stride * step) + 2)
    ln_k = np.arange(np.log(1e-4), np.log(100) - nodes[0], step)
    x = np.exp(ln_k[0] + nodes[0] + step * np.arange(len(ln_k) + stride * len(nodes)))
    window = np.where(x < 1e-2, 1 - x * x / 10, 3 * (np.sin(x) - x * np.cos(x)) / x**3) ** 2
    window = np.where(x < 60, window, 4.5 / x**4)  # The mean of oscillations that the grid cannot follow.
    kernel = window[np.arange(len(ln_k))[:, None] + stride * np.arange(len(nodes))]
    variance = np.exp(universe.linear.log(z, ln_k) + 3 * ln_k) @ kernel * step / (2 * np.pi**2)
    shift = 0.03
    ln_sigma = spline(nodes, np.log(variance) / 2, ln_radius + np.array([[-shift], [0], [shift]]))
    return DELTA_C * np.exp(-ln_sigma[:, 1]), (ln_sigma[:, 0] - ln_sigma[:, 2]) / (6 * shift)


def multiplicity(name: str, universe: Universe, z: Floats, mass: Floats, nu: Floats, slope: Floats) -> Floats:
    """nu f(nu) [z, M]: the fraction of the mass in haloes, per unit ln nu, from the hmf package."""
    from hmf.mass_function import fitting_functions

    fit = functools.partial(
        getattr(fitting_functions, name), m=mass, delta_c=DELTA_C, mass_definition=_mass_definition()
    )
    omega_m = universe.omega_m * (1 + z) ** 3 * (universe.dchi_dz(z) / HUBBLE_DISTANCE) ** 2
    cosmologies = [_DensitiesForHmf(universe.omega_m, value) for value in omega_m]
    return np.array(
        [fit(nu2=nu[i] ** 2, z=z[i], n_eff=6 * slope[i] - 3, cosmo=cosmologies[i]).fsigma for i in range(len(z))]
    )


@functools.cache
def _mass_definition() -> object:
    from hmf.halos.mass_definitions import SOMean

    class FixedOverdensity(SOMean):
        """hmf would find this ratio from two densities with units, which costs more than all the rest of a fit."""

        def halo_overdensity_mean(self, z: float = 0, cosmo: object = None) -> float:
            return OVERDENSITY

    return FixedOverdensity(overdensity=OVERDENSITY)


@dataclass(frozen=True)
class _DensitiesForHmf:
    """All that hmf's fits ask of an astropy cosmology, at the one redshift for which they are made."""

    Om0: float
    at_z: float

    def Om(self, z: float) -> float:
        return self.at_z


def tinker10_bias(nu: Floats) -> Floats:
    """Tinker et al. 2010, equation 6."""
    y = np.log10(OVERDENSITY)
    cut = np.exp(-((4 / y) ** 4))
    a = 0.44 * y - 0.88
    low_mass = (1 + 0.24 * y * cut) * nu**a / (nu**a + DELTA_C**a)
    return 1 - low_mass + 0.183 * nu**1.5 + (0.019 + 0.107 * y + 0.19 * cut) * nu**2.4


def smt01_bias(nu: Floats) -> Floats:
    """Sheth, Mo & Tormen 2001, equation 8."""
    a, b, c = 0.707, 0.5, 0.6
    x = a * nu**2
    return 1 + (x + b * x ** (1 - c) - x**c / (x**c + b * (1 - c) * (1 - c / 2)) / np.sqrt(a)) / DELTA_C


def st99_bias(nu: Floats) -> Floats:
    """Sheth & Tormen 1999, equation 12."""
    x, p = 0.707 * nu**2, 0.3
    return 1 + (x - 1 + 2 * p / (1 + x**p)) / DELTA_C


def mw96_bias(nu: Floats) -> Floats:
    """Mo & White 1996, equation 20."""
    return 1 + (nu**2 - 1) / DELTA_C


BIASES = {"Tinker10": tinker10_bias, "SMT01": smt01_bias, "ST99": st99_bias, "MW96": mw96_bias}


def concentration(name: str, z: Floats, mass: Floats, nu: Floats, growth: Floats) -> Floats:
    """c[z, M]: Duffy et al. 2008 (table 1) or Bhattacharya et al. 2013 (table 2), for all haloes at 200 x mean."""
    if name == "Duffy08":
        return 10.14 * (mass / 2e12) ** -0.081 * (1 + z[:, None]) ** -1.01
    if name == "Bhattacharya13":
        return 9.0 * nu**-0.29 * growth[:, None] ** 1.15
    return np.ones(nu.shape)


def _bias_integral(universe: Universe, z: Floats, options: HaloModelOptions) -> Floats:
    """[z, 1]: Int f b dnu over 1e2 < M < 1e18."""
    mass = np.geomspace(1e2, 1e18, 120)
    nu, slope = peak_height(universe, z, mass)
    fraction = multiplicity(options.mass_function, universe, z, mass, nu, slope) * slope
    return np.trapezoid(fraction * BIASES[options.halo_bias](nu), np.log(mass))[:, None]
