"""Files that release 0.1.0 (commit 10fa7e8) wrote still open. Never write them anew: a new format gets a new file."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from cosmosis import run_cosmosis

import covsis
from tests.support import analytic_cosmology
from tests.support.pipelines import COSMOLOGY, MODULE_FILES, merged

FILES = Path(__file__).with_name("files")
TERMS = ("sva", "mix", "sn", "ng", "ssc", "mult")
LABELS = ("statistic", "type", "bin1", "bin2", "index", "scale", "scale_min", "scale_max")
STAND_IN = {"cosmology": {"file": analytic_cosmology.__file__}}
VALUES = {"cosmological_parameters": COSMOLOGY, "bias_lens": {"b1": 1.5}}
# The run that wrote result.* and ingredients/, less its terms ng, ssc and mult.
RUN = STAND_IN | {
    "survey": {
        "accuracy": "fast",
        "area": 1000,
        "source_parent": [0.5, 2, 1.5],
        "source_z_edges": [0.2, 0.6, 1.2],
        "source_photoz_scatter": 0.05,
        "source_n_eff": [3, 5],
        "source_sigma_e": [0.26, 0.29],
        "lens_parent": [0.5, 2, 1.5],
        "lens_z_edges": [0.2, 0.5],
        "lens_n_eff": 0.3,
    },
    "terms": {"include": "gaussian"},
    "filters": {"statistics": "xi"},
    "xi": {"types": ["xi_plus", "xi_minus", "gamma_t", "w"], "theta_edges": [5, 20, 80]},
}


def stored(name):
    """The arrays of an npz, as NumPy alone reads them."""
    with np.load(FILES / name) as arrays:
        return dict(arrays)


def assert_close(found, expected, limit):
    sigma = np.sqrt(np.diag(expected))
    assert np.abs((found - expected) / np.outer(sigma, sigma)).max() < limit


def test_the_result_file():
    result, arrays = covsis.load(FILES / "result.npz"), stored("result.npz")
    for key in ("total", "signal", *LABELS):
        np.testing.assert_array_equal(getattr(result, key), arrays[key])
    for term in TERMS:
        np.testing.assert_array_equal(result.terms[term], arrays[term])
    assert result.provenance == json.loads(str(arrays["provenance"]))
    assert result.total.trace() == pytest.approx(7.243567302137636e-06, rel=1e-12, abs=0)
    assert len(result) == 18 and len(result.select("gamma_t", bins=(1, 2), scale=(20, None))) == 1


def test_a_result_file_that_is_written_today_has_the_released_keys(tmp_path):
    covsis.save(covsis.load(FILES / "result.npz"), tmp_path / "again.npz")
    with np.load(tmp_path / "again.npz") as again:
        for key, values in stored("result.npz").items():
            if key not in ("provenance", "format_version"):
                np.testing.assert_array_equal(again[key], values)
        assert {"provenance", "format_version"} <= set(again)


@pytest.mark.parametrize("name", ["result.fits", "result.sacc"])
def test_data_files(name):
    result, arrays = covsis.load(FILES / name), stored("result.npz")
    for key in ("total", "signal", "type", "bin1", "bin2"):
        np.testing.assert_array_equal(getattr(result, key), arrays[key])
    for key in ("scale", "scale_min", "scale_max"):
        np.testing.assert_allclose(getattr(result, key), arrays[key], rtol=1e-12)


def test_the_text_matrix():
    np.testing.assert_array_equal(covsis.load(FILES / "result.txt").total, stored("result.npz")["total"])


@pytest.mark.parametrize("ending", ["txt", "npz", "fits"])
def test_angular_tables_give_the_gaussian_terms_of_their_run(ending):
    """The amplitude and the densities are changed, so only the tables can give the released numbers."""
    names = ("shear_cl", "ggl_cl", "clustering_cl", "shear_noise", "clustering_noise")
    tables = {f"{name}_table": FILES / f"ingredients/{name}.{ending}" for name in names}
    options = {"projection": tables, "survey": {"source_n_eff": [1, 1], "lens_n_eff": 1}}
    result = covsis.compute(RUN, merged(VALUES, {"cosmological_parameters": {"sigma_8": 0.6}}), options=options)
    expected = stored("result.npz")
    np.testing.assert_allclose(result.signal, expected["signal"], rtol=1e-3)
    for term in ("sva", "mix", "sn"):
        assert_close(result.terms[term], expected[term], 1e-3)


def test_a_table_on_a_grid_gives_the_super_sample_term_of_its_run():
    """The concentrations are changed, so only the table can give the released numbers."""
    options = {"halo_model": {"response_table": FILES / "ingredients/response.npz"}}
    options["terms"] = {"include": "sn ssc", "model": "standard"}
    result = covsis.compute(RUN, VALUES | {"concentration_factors": {"matter": 3.0}}, options=options)
    assert_close(result.terms["ssc"], stored("result.npz")["ssc"], 1e-2)


def test_pair_and_triplet_counts_give_the_terms_of_their_run(monkeypatch):
    monkeypatch.chdir(FILES)
    result = covsis.compute("triplets.ini", {"cosmological_parameters": COSMOLOGY}, options=STAND_IN)
    for term in ("mix", "sn"):
        assert_close(result.terms[term], stored("triplets_result.npz")[term], 1e-3)
    # The noise of the two lowest rings of xi+ between the bins, from the numbers in the text files.
    noise = np.diag(result.select("xi_plus", bins=(1, 2)).terms["sn"])[:2]
    np.testing.assert_allclose(noise, 2 * (0.2634900342 * 0.2801302421) ** 2 / np.array([4799.019617, 18578.88988]))


def test_an_iteration_resumes_from_its_state(tmp_path, monkeypatch, capsys):
    shutil.copytree(FILES / "fit", tmp_path, dirs_exist_ok=True)
    shutil.copy(analytic_cosmology.__file__, tmp_path)
    (tmp_path / "modules.ini").write_text("".join(f"[{s}]\nfile = {o['file']}\n" for s, o in MODULE_FILES.items()))
    monkeypatch.chdir(tmp_path)
    run_cosmosis("pipeline.ini")
    printed, history = capsys.readouterr().out, np.loadtxt("fit_history.txt")
    assert "resuming after round 1" in printed and "round 1:" not in printed
    saved = json.loads((FILES / "fit/fit_state.json").read_text())["rounds"]
    rows = [[*entry["point"], entry["chi2"], entry["log_posterior"], entry["shift"], entry["runs"]] for entry in saved]
    np.testing.assert_array_equal(history[:2, 1:7], rows)
    # The release itself went on to this peak, with these errors. The state's last round is 0.5 errors from it.
    peak = covsis.load("fit.npz").provenance["parameters"]["power_law"]
    assert abs(peak["amplitude"] - 2.0465) < 0.1 * 0.16 and abs(peak["slope"] - 1.3145) < 0.1 * 0.079
