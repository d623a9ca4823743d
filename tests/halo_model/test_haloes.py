"""Mass functions, halo bias, concentrations and profiles, against hmf, pyccl and direct quadrature."""

import functools

import hmf
import numpy as np
import pyccl
import pytest
from astropy.cosmology import FlatLambdaCDM
from hmf.halos.mass_definitions import SOMean
from scipy.integrate import quad
from scipy.special import erf

from covsis.common.numerics.accuracy import Accuracy
from covsis.common.options import declared
from covsis.halo_model.haloes.abundance import COEFFICIENTS, halo_population, mass_grid, multiplicity, peak_height
from covsis.halo_model.haloes.profiles import nfw_transform
from covsis.halo_model.model import HaloModel
from covsis.halo_model.options import HaloModelOptions
from tests.support import ccl
from tests.support.matter import H, universe

MASS = 10 ** np.arange(10, 14.6, 0.5)
Z = np.array([0, 0.5, 1.5])
CHOICES = {field.name: rules.choices for field, _, rules in declared(HaloModelOptions)}
halos = pyccl.halos


def population(**options):
    """Its `number` is dn/dlnM."""
    return halo_population(universe(), Z, MASS, np.ones(len(MASS)), HaloModelOptions(**options))


def from_pyccl(model):
    return np.array([model(ccl.analytic(), MASS / H, 1 / (1 + z)) for z in Z])


def test_the_variance_is_that_of_a_top_hat():
    nu, slope = peak_height(universe(), Z, MASS)
    sigma = functools.partial(pyccl.sigmaM, ccl.analytic())
    assert 1.686 / nu == pytest.approx(from_pyccl(pyccl.sigmaM), rel=3e-4)
    assert slope[0] == pytest.approx(
        np.log(sigma(MASS / H / 1.1, 1) / sigma(MASS / H * 1.1, 1)) / np.log(1.21), rel=2e-3
    )
    within_8 = 4 / 3 * np.pi * 8**3 * universe().mean_density
    assert 1.686 / peak_height(universe(), Z, np.array([within_8, 2 * within_8]))[0][0, 0] == pytest.approx(
        0.8, rel=1e-4
    )


@pytest.mark.parametrize(("z", "alpha"), [(0, 0.368), (0.5, 0.3308), (1, 0.3026), (2, 0.2593)])
def test_tinker_has_all_the_mass_in_haloes(z, alpha):
    beta, phi, eta, gamma = np.array([0.589, -0.729, -0.243, 0.864]) * (1 + z) ** np.array([0.2, -0.08, 0.27, -0.01])

    def shape(nu):
        return (1 + (beta * nu) ** (-2 * phi)) * nu ** (2 * eta) * np.exp(-gamma * nu**2 / 2)

    nu = np.array([[0.3, 1, 2, 4]])
    ours = multiplicity("Tinker10", universe(), np.array([float(z)]), MASS[:4], nu, np.full(nu.shape, 0.1))
    assert ours == pytest.approx(alpha * nu * shape(nu), rel=3e-4)
    assert alpha * quad(shape, 0, 12)[0] == pytest.approx(1, abs=1e-3)


@pytest.fixture(scope="module")
def framework():
    """hmf's whole chain, from our linear spectrum to dn/dlnM."""
    k = np.geomspace(1e-5, 1e4, 500)
    return hmf.MassFunction(
        cosmo_model=FlatLambdaCDM(H0=100 * H, Om0=0.3, Ob0=0.05, Tcmb0=0),
        transfer_model="FromArray",
        transfer_params={"k": k, "T": np.sqrt(universe().linear(Z[:1], k)[0] / k**0.96)},
        growth_model="GrowthFactor",
        n=0.96,
        sigma_8=0.8,
        lnk_min=-9,
        lnk_max=8,
        dlnk=0.02,
        Mmin=10,
        Mmax=14.6,
        dlog10m=0.5,
    )


@pytest.mark.parametrize("name", CHOICES["mass_function"])
def test_each_mass_function_is_that_of_hmf(name, framework):
    # Masses are not converted, so a fit that has one definition of its own keeps it.
    definition = SOMean if name in ("Tinker10", "Tinker08", "Watson") else None
    for z, ours in zip(Z, population(mass_function=name).number, strict=True):
        framework.update(hmf_params={})
        framework.update(hmf_model=name, z=max(z, 1e-9), mdef_model=definition, hmf_params=COEFFICIENTS.get(name, {}))
        common = framework.nu < 16
        assert ours[common] == pytest.approx(framework.dndlnm[common], rel=5e-3)
    # A fit that is used far outside its range must still give a usable model.
    haloes = HaloModel(universe(), HaloModelOptions(mass_function=name)).matter_haloes
    assert np.isfinite(haloes.number).all() and (haloes.number >= 0).all()
    assert 0.3 < haloes.number[0] @ haloes.mass / haloes.mean_density < 1.1


@pytest.mark.parametrize(
    ("name", "model", "tolerance"),
    [
        ("Tinker10", ccl.Tinker10, 0.005),
        ("PS", halos.MassFuncPress74, 0.01),
        ("ST", halos.MassFuncSheth99, 0.01),
        ("Jenkins", halos.MassFuncJenkins01, 0.01),
        ("Angulo", halos.MassFuncAngulo12, 0.01),
        ("Tinker08", halos.MassFuncTinker08, 0.03),  # The two libraries hold different coefficients.
        ("Bocquet200mDMOnly", functools.partial(halos.MassFuncBocquet16, hydro=False), 0.01),
        ("Bocquet200mHydro", functools.partial(halos.MassFuncBocquet16, hydro=True), 0.01),
    ],
)
def test_mass_functions_are_those_of_pyccl(name, model, tolerance):
    theirs = from_pyccl(model(mass_def="200m", mass_def_strict=False)) / np.log(10) / H**3
    common = peak_height(universe(), Z, MASS)[0] < 4
    assert population(mass_function=name).number[common] == pytest.approx(theirs[common], rel=tolerance)


@pytest.mark.parametrize("name", CHOICES["halo_bias"])
def test_each_halo_bias(name):
    models = {"Tinker10": halos.HaloBiasTinker10, "SMT01": halos.HaloBiasSheth01, "ST99": halos.HaloBiasSheth99}
    if name in models:
        expected = from_pyccl(models[name](mass_def="200m", mass_def_strict=False))
    else:
        # The peak-background split of Press & Schechter's function: b = 1 - dln n / d(delta_c).
        nu = 1.686 / from_pyccl(pyccl.sigmaM)
        up, down = (np.log(x) - x**2 / 2 for x in (nu * 1.001, nu * 0.999))
        expected = 1 - (up - down) / (0.002 * 1.686)
    assert population(halo_bias=name).bias == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("name", CHOICES["concentration"])
def test_each_concentration(name):
    models = {
        "Duffy08": halos.ConcentrationDuffy08,
        "Bhattacharya13": halos.ConcentrationBhattacharya13,
        "constant": functools.partial(halos.ConcentrationConstant, c=1),
    }
    expected = from_pyccl(models[name](mass_def="200m"))
    assert population(concentration=name).concentration == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize("for_galaxies", [False, True])
def test_the_mass_grid_integrates_press_and_schechter(for_galaxies):
    mass, weight = mass_grid(Accuracy(), for_galaxies)
    haloes = halo_population(universe(), Z, mass, weight, HaloModelOptions(mass_function="PS"))
    expected = np.diff(erf(peak_height(universe(), Z, mass)[0][:, [0, -1]] / np.sqrt(2)))[:, 0]
    assert haloes.number @ mass / haloes.mean_density == pytest.approx(expected, rel=1e-3)


def test_the_matter_is_unbiased_on_large_scales():
    for options in (HaloModelOptions(), HaloModelOptions(mass_function="ST", halo_bias="ST99", rescale_bias=True)):
        assert HaloModel(universe(), options).matter.legs.linear[0, :, 0] == pytest.approx(1, abs=1e-6)


def test_the_nfw_transform_against_quadrature():
    k, concentration = np.geomspace(1e-4, 3e3, 23), np.array([[0.6, 3, 8, 40]])
    radius = np.array([9, 2, 0.4, 0.003])
    ours = nfw_transform(k, radius, concentration)[0]
    for column, c, scale in zip(ours.T, concentration[0], radius / concentration[0], strict=True):
        # The mass in a shell is x / (1 + x)^2 dx, and its transform sin(y x) / (y x).
        integrals = [quad(lambda x: (1 + x) ** -2, 0, c, weight="sin", wvar=y, epsabs=1e-13)[0] / y for y in k * scale]
        assert column == pytest.approx(np.array(integrals) / (np.log1p(c) - c / (1 + c)), abs=1e-6)
