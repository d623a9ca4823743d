"""Saved ingredients give the same covariance, even where the parameters that made them have changed."""

import numpy as np
import pytest
from cosmosis.runtime import Inifile

from covsis.common.errors import Stop
from covsis.common.records.halo_model import Responses
from tests.ingredients.helpers import (
    BIAS,
    CSMF,
    GAUSSIAN,
    JOINT,
    SHEAR,
    STANDARD,
    XI,
    covariance_in,
    difference,
    result,
    table,
)
from tests.ingredients.test_custom import GAUSSIAN_R, THETA, custom
from tests.support.pipelines import COARSE, STAGES, merged, run

OTHER = {"cosmological_parameters": {"sigma_8": 0.6, "n_s": 0.9}}


def saved(folder, ini, values=None, **options):
    """The result, and the sections of the saved ini."""
    output = {"filename": folder / "c.npz", "summary": "F", "ingredients": f"'{folder / 'my tables'}'", **options}
    found = result(ini, {"save_covariance": output}, values=values, modules=f"{STAGES} save_covariance")
    written = Inifile(str(folder / "my tables/ingredients.ini"))
    return found, {section: dict(written.items(section)) for section in written.sections()}


def only(sections, section, *names):
    return {section: {name: text for name, text in sections[section].items() if name.startswith(names)}}


@pytest.mark.parametrize("ending", ["npz", "fits", "txt"])
def test_everything_in_each_format(tmp_path, ending):
    ell = np.geomspace(2, 3000, 30)
    projection = {"bnt": "T", "cmb_lensing": "T", "extrapolation_cmb_lensing": "linear_growth"}
    projection["cmb_lensing_noise_table"] = table(tmp_path / "n.txt", ell, 1e-7 + 1e-5 / ell)
    terms = {"include": "gaussian ssc" if ending == "txt" else "gaussian ng ssc"}
    ini = merged(JOINT, COARSE, {"projection": projection, "survey": {"pixel_window_nside": 2048}, "terms": terms})
    first, sections = saved(tmp_path, ini, BIAS, ingredients_format=ending)
    assert {path.suffix for path in (tmp_path / "my tables").iterdir()} == {f".{ending}", ".ini"}
    assert difference(result(ini, sections, values=BIAS | OTHER), first) < 1e-9


def test_the_halo_model_with_an_hod(tmp_path):
    ini = merged(JOINT, {"survey": {"lens_stellar_mass_edges_1": "10 10.5", "lens_stellar_mass_edges_2": "10.5 11"}})
    ini = merged(ini, COARSE, {"halo_model": {"galaxies": "csmf"}, "filters": {"statistics": "cl smf"}})
    ini["smf"] = {"types": "smf", "mass_edges": "10 10.5 11"}
    first, sections = saved(tmp_path, ini, {"hod_parameters": CSMF})
    relations = only(sections, "halo_model", "mass_obs", "concentration", "occupation", "lens_pop")
    assert difference(result(ini, relations, values={"hod_parameters": CSMF | {"gamma1": 4.0}}), first) < 1e-4
    products = only(sections, "halo_model", "galaxy_power", "response", "trispectrum", "lens_pop")
    assert difference(result(ini, products, values={"hod_parameters": CSMF}), first) < 1e-9
    # The complete model's bispectra are no ingredient, and so would follow the satellites' profile.
    ini = merged(ini, STANDARD)
    first, sections = saved(tmp_path / "standard", ini, {"hod_parameters": CSMF})
    products = only(sections, "halo_model", "galaxy_power", "response", "trispectrum", "lens_pop")
    found = result(ini, products, values={"hod_parameters": CSMF, "concentration_factors": {"satellites": 0.5}})
    spectra = np.ix_(*[np.array(first["type"]) != "smf"] * 2)
    assert (
        difference(*({name: own[name][spectra] for name in ("sva", "ng", "ssc", "total")} for own in (found, first)))
        < 1e-9
    )


def test_harmonic_terms_kernels_and_bias(tmp_path):
    ini = merged(JOINT, XI, {"xi": {"types": "xi_minus gamma_t"}, "projection": {"sky": "curved"}})
    first, sections = saved(tmp_path, ini, BIAS, ingredients_harmonic_terms="T")
    found = result(ini, GAUSSIAN, only(sections, "filters", "ng", "ssc"), values=BIAS | OTHER)
    assert difference(found, first, ["ssc"]) < 1e-9
    # A table on the nodes in l has no room for the fine structure of the ridge.
    assert difference(found, first, ["ng"]) < 2e-3
    folder = tmp_path / "my tables"
    files = {
        name: " ".join(f"'{path}'" for path in sorted(folder.glob(f"{name}*")))
        for name in ("source_kernel", "lens_kernel", "bias")
    }
    kernels = {f"{family}_kernel_table": files[f"{family}_kernel"] for family in ("source", "lens")}
    kernels |= {"source_kernel_bins": "1 2", "lens_kernel_bins": "1 2"}
    found = result(ini, {"projection": kernels, "halo_model": {"bias_table": files["bias"]}})
    assert difference(found, first) < 3e-3


def test_custom_filters_and_their_transform(tmp_path):
    ini = merged(SHEAR, GAUSSIAN, custom("shear", r_minus=table(tmp_path / "r.txt", THETA, *THETA**4 * GAUSSIAN_R)))
    first, sections = saved(tmp_path, ini)
    assert difference(result(ini, sections), first) < 1e-9
    transforms = {name: f"'{tmp_path / 'my tables' / f'own_{name}.npz'}'" for name in ("w", "w_b")}
    assert difference(result(ini, {"own": {"r_minus": None, **transforms}}), first) < 1e-3
    with pytest.raises(Stop, match="holds the input"):
        saved(tmp_path, merged(ini, sections))


def test_one_table_beside_an_evolving_bias(tmp_path):
    """The lens that it names gets tables of its own, which change nothing else, and are saved with the bias in them."""
    z = np.linspace(0, 2, 21)
    ini = merged(JOINT, COARSE, {"halo_model": {"bias_table": table(tmp_path / "b.txt", z, 1 + z, 1.2 + 2 * z**2)}})
    block = run(ini)
    (matter,) = Responses.read(block).tables
    response = matter.values[0] * np.interp(matter.z, z, 1.2 + 2 * z**2)[:, None]
    np.savez(tmp_path / "r.npz", z=matter.z, k=matter.k, i=0, j=2, response=response)
    first, sections = saved(tmp_path, merged(ini, {"halo_model": {"response_table": tmp_path / "r.npz"}}))
    assert difference(first, covariance_in(block)) < 3e-3
    assert difference(result(ini, only(sections, "halo_model", ""), values=OTHER), first) < 1e-9
