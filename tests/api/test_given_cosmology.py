"""A cosmology that is given as arrays, or as a pyccl object."""

import numpy as np
import pytest

import covsis
from covsis.common.arrays import HUBBLE_DISTANCE
from tests.api.survey import OWN_COSMOLOGY, VALUES, model, sections
from tests.support import analytic_cosmology as analytic
from tests.support.pipelines import COSMOLOGY, merged

NUISANCE = {name: own for name, own in VALUES.items() if name != "cosmological_parameters"}
H, Z, K_H = 0.7, np.linspace(0, 3, 31), np.geomspace(1e-4, 100, 280)


def arrays():
    linear = analytic.growth(Z, 0.3)[:, None] ** 2 * analytic.linear_power(K_H, **COSMOLOGY)
    nonlinear = analytic.halofit(Z, K_H, linear, analytic.linear_power(analytic.K_WIDE, **COSMOLOGY), 0.3)
    spectra = {"k": K_H * H, "linear": linear / H**3, "nonlinear": nonlinear / H**3}
    return {"h": H, "omega_m": 0.3, "z": Z, "distance": analytic.comoving_distance(Z, 0.3) / H} | spectra


def test_arrays_give_what_a_module_with_the_same_cosmology_gives():
    ini = sections({"terms": {"include": "gaussian ng ssc", "model": "standard"}})
    expected = covsis.compute(ini, VALUES)
    result = covsis.Model(merged(ini, OWN_COSMOLOGY), NUISANCE).compute(cosmology=covsis.CosmologyTables(**arrays()))
    np.testing.assert_allclose(result.signal, expected.signal, rtol=5e-4)
    np.testing.assert_allclose(result.total, expected.total, rtol=3e-3)
    assert "sigma_8 = 0.8000" in result.summary()


def test_they_replace_the_models_own_cosmology_and_serve_the_error_report():
    given = arrays()
    doubled = covsis.CosmologyTables(**given | {name: 2 * given[name] for name in ("linear", "nonlinear")})
    result = model().compute(cosmology=doubled, error_report=True)
    np.testing.assert_allclose(result.signal, 2 * model().compute().signal, rtol=5e-4)
    assert result.provenance["error_report"]["chi_squared_change"] < 0.01
    assert "n_s" not in result.provenance["parameters"]["cosmological_parameters"]
    with pytest.raises(covsis.InputError, match="omega_m has no effect beside `cosmology`"):
        model().compute({"cosmological_parameters--omega_m": 0.2}, cosmology=doubled)


@pytest.mark.parametrize("omega_k", [0, 0.1, -0.1])
def test_a_pyccl_cosmology_gives_pyccls_spectra(omega_k):
    ccl = pytest.importorskip("pyccl")
    cosmology = ccl.Cosmology(
        Omega_c=0.25, Omega_b=0.05, h=0.67, n_s=0.96, sigma8=0.85, Omega_k=omega_k, w0=-0.9,
        transfer_function="eisenstein_hu", matter_power_spectrum="linear",
    )  # fmt: skip
    result = model().compute(cosmology=cosmology)
    source, lens = result.samples["source"], result.samples["lens"]
    z = np.linspace(0, 2, 2001)
    shear = ccl.WeakLensingTracer(cosmology, dndz=(z, np.interp(z, source.z, source.nz[1], right=0)))
    counts = np.interp(z, lens.z, lens.nz[0], right=0)
    galaxies = ccl.NumberCountsTracer(cosmology, dndz=(z, counts), bias=(z, 1.5 + 0 * z), has_rsd=False)
    ours = result.select("cl_ggl", bins=(1, 2))
    np.testing.assert_allclose(ours.signal, ccl.angular_cl(cosmology, galaxies, shear, ours.scale), rtol=5e-3)
    assert result.provenance["parameters"]["cosmological_parameters"]["sigma_8"] == pytest.approx(0.85, rel=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a: {"distance": a["distance"] * H}, "Is it in Mpc/h"),
        (lambda a: {"distance": a["distance"] / (1 + Z)}, "another kind of distance"),
        (lambda a: {"distance": a["distance"] * (1 + Z)}, "another kind of distance"),
        (lambda a: {"distance": HUBBLE_DISTANCE * Z[:9]}, "give them as z_distance"),
        (lambda a: {"linear": a["linear"].T}, r"must be \[z, k\]"),
        (lambda a: {"linear": a["linear"][::-1]}, "rows reversed"),
        (lambda a: {"linear": a["nonlinear"], "nonlinear": a["linear"]}, "swapped"),
        (lambda a: {"nonlinear": np.log(a["nonlinear"])}, "not its logarithm"),
        (lambda a: {"nonlinear": a["nonlinear"] * np.nan}, "not finite"),
        (lambda a: {"z": Z[::-1]}, "that rise"),
        (lambda a: {"z": Z + 0.1}, "must start at 0"),
        (lambda a: {"k": a["k"] * 100}, "span at least"),
        (lambda a: {"h": 70}, "h is H0 / 100"),
    ],
)
def test_usual_slips_are_named(change, message):
    with pytest.raises(covsis.InputError, match=message):
        covsis.CosmologyTables(**arrays() | change(arrays()))


def test_parameters_are_no_cosmology():
    with pytest.raises(covsis.InputError, match="go in `values`"):
        model().compute(cosmology=COSMOLOGY)
