"""The population of haloes: abundance, bias and concentration, for masses at 200 times the mean density."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import special

from covsis.common.arrays import HUBBLE_DISTANCE, Floats
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import graded_grid, ramp, spline
from covsis.common.physics.universe import Universe
from covsis.common.records.halo_model import Z_LIMIT
from covsis.halo_model.options import HaloModelOptions

DELTA_C = 1.686
"""This is the linear overdensity at which a sphere collapses."""
OVERDENSITY = 200
"""A halo's mean density is this many times that of the matter in the universe."""
MASS_RANGE = 1e6, 1e17
"""The mass integrals span this range, in Msun/h. `HaloLegs.linear` makes up for the matter in lighter haloes."""
OWN_FIT = "Tinker10"
"""The default mass function is written out here, because importing hmf takes longer than a whole covariance."""
COEFFICIENTS = {
    "Watson": {"alpha_a": 5.907, "alpha_b": 3.599, "alpha_c": 2.344, "beta_a": 3.136, "beta_b": 3.058, "beta_c": 2.349},
    "Bocquet200mDMOnly": {
        "A": 0.175, "b": 1.53, "e": 2.55, "d": 1.19, "A_z": -0.012, "b_z": -0.040, "e_z": -0.194, "d_z": -0.021,
    },
    "Bocquet200mHydro": {
        "A": 0.228, "b": 2.15, "e": 1.69, "d": 1.30, "A_z": 0.285, "b_z": -0.058, "e_z": -0.366, "d_z": -0.045,
    },
}  # fmt: skip
"""Those of Watson et al. 2013 and Bocquet et al. 2016, under hmf's names. hmf's own differ between its versions."""
SMOOTH_BETWEEN = {"Watson": (1e-9, 6 - 1e-9)}
"""Watson et al. have separate fits for z = 0 and for z >= 6, which do not join their evolving one."""


@dataclass(frozen=True, eq=False)
class Haloes:
    """The haloes on a grid in z and M. A mass integral Int dM (dn/dM) X is the sum of `number * X` over the last axis.

    mass                         [M] in Msun/h
    number, bias, concentration  [z, M]; the number is in (h/Mpc)^3
    bias_factor                  [z, 1] multiplies the bias everywhere but in the matter's I^1_1
    mean_density                 the comoving density of matter, rho, in (Msun/h) / (Mpc/h)^3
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
        """The comoving radius is R[M] = (3 M / (4 pi 200 rho))^(1/3), in Mpc/h."""
        return np.cbrt(3 * self.mass / (4 * np.pi * OVERDENSITY * self.mean_density))

    @property
    def biased_number(self) -> Floats:
        """These are the weights [z, M] of the integral Int dM (dn/dM) b X, in (h/Mpc)^3."""
        return self.number * self.bias * self.bias_factor


def redshift_grid(low: float, high: float, accuracy: Accuracy, for_galaxies: bool = False) -> Floats:
    """Choose the redshifts from `low` to `high`, or to `Z_LIMIT`, at which the halo model is tabulated.

    The matter's steps in x = ln(1 + z) are 0.12 (1 + 0.6 x). A fixed HOD picks ever rarer haloes at higher z, so the
    galaxies' steps stay at 0.1. These numbers are empirical: they must let a cubic spline follow the growth of the
    spectra and trispectra. `make sweep` guards them, by comparing default with high accuracy.
    """
    top = np.log1p(min(high, Z_LIMIT))
    return np.expm1(
        graded_grid(
            np.log1p(low),
            top,
            lambda x: accuracy.step(0.1 if for_galaxies else 0.12) * (1 + 0.6 * x * (not for_galaxies)),
        )[0]
    )


def mass_grid(accuracy: Accuracy, for_galaxies: bool) -> tuple[Floats, Floats]:
    """Choose the masses [M], in Msun/h, and the weights [M] of Int dln M.

    The step in ln M is 0.3 for the matter. An HOD can switch on within a tenth of a dex, so galaxies get 0.11. The
    step grows by 0.6 below 2e9 Msun/h, where the integrands are smooth, and by 0.1 above e^34 = 6e14 Msun/h. These
    numbers are empirical. `test_the_mass_grid_integrates_press_and_schechter` holds both grids to 0.1 % of a closed
    form, and `make sweep` compares them with finer ones.
    """
    fine = 0.11 if for_galaxies else 0.3

    def step(ln_mass: Floats) -> Floats:
        return accuracy.step(1) * (fine + 0.6 * (1 - ramp(ln_mass, np.log(2e9), 1.5)) + 0.1 * ramp(ln_mass, 34, 1.5))

    ln_mass, weights = graded_grid(np.log(MASS_RANGE[0]), np.log(MASS_RANGE[1]), step)
    return np.exp(ln_mass), weights


def halo_population(
    universe: Universe, z: Floats, mass: Floats, ln_mass_weight: Floats, options: HaloModelOptions
) -> Haloes:
    """Tabulate the haloes at the redshifts `z` and at `mass[M]`, in Msun/h, with the fits that `options` names.

        dn/dln M = (rho / M) nu f(nu) dln nu / dln M

    This is the form of Press & Schechter 1974, in (h/Mpc)^3. The result's `number[z, M]` is this times
    `ln_mass_weight[M]`, so weights of 1 give the mass function itself.
    """
    nu, slope = peak_height(universe, z, mass)
    fraction = _smooth_multiplicity(options.mass_function, universe, z, mass, nu, slope) * slope * ln_mass_weight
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
    """Set `values` to zero where products of them could be subnormal numbers, which are very slow."""
    return np.where(np.abs(values) < 1e-50, 0, values)


def peak_height(universe: Universe, z: Floats, mass: Floats) -> tuple[Floats, Floats]:
    """Compute the peak height nu = delta_c / sigma and its slope dln nu / dln M, both [z, M], at `mass` in Msun/h.

        sigma^2(M, z) = Int dln k k^3 P(k, z) W(k R)^2 / (2 pi^2),    W(x) = 3 (sin x - x cos x) / x^3

    P is the linear spectrum, and W is the window of a sphere of radius R = (3 M / (4 pi rho))^(1/3) (Cooray & Sheth
    2002). The steps of 0.04 in ln k must follow the BAO and the window's first oscillations, while sigma is smooth
    enough for four times that in ln R. They are empirical, and `test_the_variance_is_that_of_a_top_hat` guards them.
    """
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
    """Compute nu f(nu) [z, M], the fraction of all mass that is in haloes, per unit of ln nu.

    `name` is a fit of the hmf package (Murray, Power & Robotham 2013). `nu` and `slope` are the two results of
    `peak_height`, and `mass[M]` is in Msun/h.
    """
    if name == OWN_FIT:
        return tinker10_multiplicity(z, nu)
    from hmf.mass_function import fitting_functions

    fixed = {"m": mass, "delta_c": DELTA_C, "mass_definition": _mass_definition(), **COEFFICIENTS.get(name, {})}
    fit = functools.partial(getattr(fitting_functions, name), **fixed)
    omega_m = universe.omega_m * (1 + z) ** 3 * (universe.dchi_dz(z) / HUBBLE_DISTANCE) ** 2
    cosmologies = [_DensitiesForHmf(universe.omega_m, value) for value in omega_m]
    return np.array(
        [fit(nu2=nu[i] ** 2, z=z[i], n_eff=6 * slope[i] - 3, cosmo=cosmologies[i]).fsigma for i in range(len(z))]
    )


def tinker10_multiplicity(z: Floats, nu: Floats) -> Floats:
    """Compute nu f(nu) [z, M] of Tinker et al. 2010 (equations 8 to 12), at the peak heights `nu[z, M]`.

        f = alpha [1 + (beta nu)^(-2 phi)] nu^(2 eta) exp(-gamma nu^2 / 2)

    The coefficients stop evolving at z = 3. alpha makes Int f dnu = 1; at z = 0 it is the paper's rounded value, as in
    hmf.
    """
    epoch = 1 + np.minimum(z, 3)[:, None]
    beta, phi, eta, gamma = 0.589 * epoch**0.2, -0.729 * epoch**-0.08, -0.243 * epoch**0.27, 0.864 * epoch**-0.01

    def integral(power: Floats) -> Floats:
        """This is Int nu^(2 power) exp(-gamma nu^2 / 2) dnu."""
        return (2 / gamma) ** (power + 0.5) * special.gamma(power + 0.5) / 2

    alpha = np.where(epoch == 1, 0.368, 1 / (integral(eta) + beta ** (-2 * phi) * integral(eta - phi)))
    return alpha * (1 + (beta * nu) ** (-2 * phi)) * nu ** (2 * eta + 1) * np.exp(-gamma * nu**2 / 2)


def _smooth_multiplicity(name: str, universe: Universe, z: Floats, mass: Floats, nu: Floats, slope: Floats) -> Floats:
    """Tables are splined in z, so they need one fit without jumps. Outside its range, its coefficients are held."""
    return multiplicity(name, universe, np.clip(z, *SMOOTH_BETWEEN.get(name, (0, np.inf))), mass, nu, slope)


@functools.cache
def _mass_definition() -> object:
    """Tell hmf that our haloes have 200 times the mean density."""
    from hmf.halos.mass_definitions import SOMean

    class FixedOverdensity(SOMean):
        """hmf would find this ratio from two densities with units, which costs more than all the rest of a fit."""

        def halo_overdensity_mean(self, z: float = 0, cosmo: object = None) -> float:
            return OVERDENSITY

    return FixedOverdensity(overdensity=OVERDENSITY)


@dataclass(frozen=True)
class _DensitiesForHmf:
    """This holds all that hmf's fits ask of an astropy cosmology: Omega_m today, and at the one redshift of a fit."""

    Om0: float
    at_z: float

    def Om(self, z: float) -> float:
        return self.at_z


def tinker10_bias(nu: Floats) -> Floats:
    """Compute the linear halo bias of Tinker et al. 2010 (equation 6) at peak heights `nu` of any shape.

        b = 1 - A nu^a / (nu^a + delta_c^a) + 0.183 nu^1.5 + C nu^2.4

    A, a and C are that paper's functions of y = log10(200).
    """
    y = np.log10(OVERDENSITY)
    cut = np.exp(-((4 / y) ** 4))
    a = 0.44 * y - 0.88
    low_mass = (1 + 0.24 * y * cut) * nu**a / (nu**a + DELTA_C**a)
    return 1 - low_mass + 0.183 * nu**1.5 + (0.019 + 0.107 * y + 0.19 * cut) * nu**2.4


def smt01_bias(nu: Floats) -> Floats:
    """Compute the linear halo bias of Sheth, Mo & Tormen 2001 (equation 8) at peak heights `nu` of any shape.

    bias = 1 + [x + b x^(1 - c) - x^c / (sqrt(a) (x^c + b (1 - c) (1 - c / 2)))] / delta_c,    x = a nu^2
    """
    a, b, c = 0.707, 0.5, 0.6
    x = a * nu**2
    return 1 + (x + b * x ** (1 - c) - x**c / (x**c + b * (1 - c) * (1 - c / 2)) / np.sqrt(a)) / DELTA_C


def st99_bias(nu: Floats) -> Floats:
    """Compute the linear halo bias of Sheth & Tormen 1999 (equation 12) at peak heights `nu` of any shape.

    b = 1 + [x - 1 + 2 p / (1 + x^p)] / delta_c,    x = 0.707 nu^2,    p = 0.3
    """
    x, p = 0.707 * nu**2, 0.3
    return 1 + (x - 1 + 2 * p / (1 + x**p)) / DELTA_C


def mw96_bias(nu: Floats) -> Floats:
    """Compute the linear halo bias of Mo & White 1996 (equation 20) at peak heights `nu` of any shape.

    b = 1 + (nu^2 - 1) / delta_c
    """
    return 1 + (nu**2 - 1) / DELTA_C


BIASES = {"Tinker10": tinker10_bias, "SMT01": smt01_bias, "ST99": st99_bias, "MW96": mw96_bias}


def concentration(name: str, z: Floats, mass: Floats, nu: Floats, growth: Floats) -> Floats:
    """Compute the concentration c[z, M], which is a halo's radius over the scale radius of its NFW profile.

        Duffy08         c = 10.14 (M / 2e12)^-0.081 (1 + z)^-1.01    (Duffy et al. 2008, table 1)
        Bhattacharya13  c = 9.0 nu^-0.29 D^1.15                      (Bhattacharya et al. 2013, table 2)
        constant        c = 1

    Both fits are those for all haloes at 200 times the mean density. `mass[M]` is in Msun/h, `nu[z, M]` is the peak
    height, and `growth[z]` is the linear growth factor D, which is 1 today.
    """
    if name == "Duffy08":
        return 10.14 * (mass / 2e12) ** -0.081 * (1 + z[:, None]) ** -1.01
    if name == "Bhattacharya13":
        return 9.0 * nu**-0.29 * growth[:, None] ** 1.15
    return np.ones(nu.shape)


def _bias_integral(universe: Universe, z: Floats, options: HaloModelOptions) -> Floats:
    """Compute Int f b dnu [z, 1] over 1e2 < M < 1e18 Msun/h, by which the option `rescale_bias` divides the bias.

    The range is that of OneCovariance (Reischke et al. 2025), which the option exists to match.
    """
    mass = np.geomspace(1e2, 1e18, 120)
    nu, slope = peak_height(universe, z, mass)
    fraction = _smooth_multiplicity(options.mass_function, universe, z, mass, nu, slope) * slope
    return np.trapezoid(fraction * BIASES[options.halo_bias](nu), np.log(mass))[:, None]
