"""Mass functions against their published formulas, written out here so that a change inside hmf cannot hide."""

import numpy as np
import pytest
from scipy.integrate import quad

from covsis.halo_model.haloes.abundance import halo_population, multiplicity
from covsis.halo_model.options import MASS_FUNCTIONS, HaloModelOptions
from tests.support.matter import universe

SIGMA = np.array([0.45, 0.6, 0.9, 1.5, 3.0])
NU = 1.686 / SIGMA
OMEGA_M = 0.3


def tinker_form(amplitude, exponent, scale, cut_off):
    return amplitude * ((scale / SIGMA) ** exponent + 1) * np.exp(-cut_off / SIGMA**2)


def tinker10(z):
    """Tinker et al. 2010, for 200 times the mean density, with all the mass in haloes. It stops evolving at z = 3."""
    evolution = (1 + min(z, 3)) ** np.array([0.20, -0.08, 0.27, -0.01])
    beta, phi, eta, gamma = np.array([0.589, -0.729, -0.243, 0.864]) * evolution

    def shape(nu):
        return (1 + (beta * nu) ** (-2 * phi)) * nu ** (2 * eta) * np.exp(-gamma * nu**2 / 2)

    return NU * shape(NU) * (0.368 if z == 0 else 1 / quad(shape, 0, 15)[0])


def watson13(z):
    """Watson et al. 2013: three fits for 178 times the mean density, and the factor that takes them to 200."""
    omega = OMEGA_M / (OMEGA_M + (1 - OMEGA_M) / (1 + z) ** 3)
    if z == 0:
        fit = tinker_form(0.194, 1.805, 2.267, 1.287)
    elif z >= 6:
        fit = tinker_form(0.563, 3.810, 0.874, 1.453)
    else:
        amplitude = omega * (1.097 * (1 + z) ** -3.216 + 0.074)
        exponent = omega * (5.907 * (1 + z) ** -3.599 + 2.344)
        scale = omega * (3.136 * (1 + z) ** -3.058 + 2.349)
        fit = tinker_form(amplitude, exponent, scale, 1.318)
    ratio = 200 / 178
    return fit * ratio ** (-0.456 * omega - 0.139) * np.exp((ratio - 1) * (0.023 - 0.072 / SIGMA**2.130))


def bocquet16(today, slopes):
    """Bocquet et al. 2016, in which each coefficient is a power of 1 + z."""
    return lambda z: tinker_form(*np.array(today) * (1 + z) ** np.array(slopes))


def sheth_tormen99(z):
    x = 0.707 * NU**2
    return 0.32218 * np.sqrt(2 * x / np.pi) * (1 + x**-0.3) * np.exp(-x / 2)


PUBLISHED = {
    "Tinker10": tinker10,
    "Watson": watson13,
    "Bocquet200mDMOnly": bocquet16((0.175, 1.53, 2.55, 1.19), (-0.012, -0.040, -0.194, -0.021)),
    "Bocquet200mHydro": bocquet16((0.228, 2.15, 1.69, 1.30), (0.285, -0.058, -0.366, -0.045)),
    "PS": lambda z: np.sqrt(2 / np.pi) * NU * np.exp(-(NU**2) / 2),
    "ST": sheth_tormen99,
    "Jenkins": lambda z: 0.315 * np.exp(-(np.abs(0.61 - np.log(SIGMA)) ** 3.8)),
    "Warren": lambda z: 0.7234 * (SIGMA**-1.625 + 0.2538) * np.exp(-1.1982 / SIGMA**2),
    "Angulo": lambda z: tinker_form(0.201, 1.7, 2.08, 1.172),
    "Watson_FoF": lambda z: tinker_form(0.282, 2.163, 1.406, 1.210),
}


@pytest.mark.parametrize("z", [0, 0.3, 1.5, 6.1])
@pytest.mark.parametrize("name", PUBLISHED)
def test_the_fit_is_the_published_one(name, z):
    mass, slope = np.geomspace(1e15, 1e11, len(NU)), np.full((1, len(NU)), 0.1)
    (ours,) = multiplicity(name, universe(), np.array([float(z)]), mass, NU[None], slope)
    assert ours == pytest.approx(PUBLISHED[name](z), rel=1e-4, abs=0)


@pytest.mark.parametrize("name", MASS_FUNCTIONS)
def test_no_table_jumps_in_redshift(name):
    z, mass = np.array([0, 1e-6, 3 - 1e-6, 3, 6 - 1e-6, 6]), np.geomspace(1e9, 1e12, 4)
    number = halo_population(universe(), z, mass, np.ones(4), HaloModelOptions(name)).number
    np.testing.assert_allclose(number[::2], number[1::2], rtol=1e-3)
