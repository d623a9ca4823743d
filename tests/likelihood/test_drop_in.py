"""Our stages after stand-ins for the standard library, whose unmodified Gaussian likelihood gets our covariance."""

import json

import numpy as np
import pytest
from astropy.io import fits
from cosmosis import run_cosmosis

from covsis.common.errors import Stop
from covsis.common.pipeline.context import context_of
from covsis.likelihood.calibration import warn_of_double_counting
from covsis.likelihood.iterate.posterior import shares_by_start
from tests.likelihood import toy
from tests.likelihood.test_data_files import SURVEY, ini_for
from tests.support.data_files import SHEAR_ROWS, write_twopoint
from tests.support.pipelines import COSMOLOGY, MODULE_FILES, ROOT, build, merged, run

MODULES = "cosmology library 2pt_like survey halo_model projection terms filters save_covariance"
TRUTH = {"source_errors": {"bias_2": 0.03}}
# The module follows the extensions: xi- without its first two angles in the pair 1,2, and then xi+. Ours follow COVMAT.
ITS_ROWS = [12, 13, 14, 15, *range(18, 24), *range(12)]
WITHOUT_FILE = {"survey": {"data_file": None}, "xi": {"theta_edges": SURVEY["library"]["theta_edges"]}}


@pytest.fixture(scope="module")
def data_file(tmp_path_factory):
    """The stand-in's own theory at the true values, with a matrix that is far from right."""
    path = tmp_path_factory.mktemp("data") / "shear.fits"
    write_twopoint(path, {"xip": SHEAR_ROWS, "xim": SHEAR_ROWS}, covariance=1e-9 * np.eye(24))
    block = run(ini_for(path), TRUTH, "cosmology library")
    with fits.open(path, "update") as file:
        for name, section in (("xip", "shear_xi_plus"), ("xim", "shear_xi_minus")):
            file[name].data["VALUE"] = [block[section, f"bin_{j}_{i}"][n] for i, j, n in SHEAR_ROWS]
        file.insert(2, file.pop(file.index_of("xim")))
    return path


def drop_in(folder, data_file, *more):
    values = {
        "cosmological_parameters": COSMOLOGY | {"sigma_8": "0.5 0.7 1.1"},
        "source_errors": {"bias_2": "-0.2 0.0 0.2"},
    }
    like = {"file": toy.STAND_INS / "library_like.py", "data_file": data_file, "data_sets": "xim xip"}
    ini = {
        "runtime": {"sampler": "iterate_covariance"},
        "pipeline": {"modules": MODULES, "values": toy.write_ini(folder / "values.ini", values)},
        "cosmology": {"file": ROOT / "tests/support/analytic_cosmology.py"},
        "2pt_like": like | {"angle_range_xim_1_2": "20. 99."},
        "save_covariance": {"filename": folder / "fit.npz"},
    }
    return toy.write_ini(folder / "pipeline.ini", merged(MODULE_FILES, ini_for(data_file), ini, *more))


@pytest.mark.parametrize(
    "more",
    [
        {"pipeline": {"fast_slow": "T", "first_fast_module": "library"}},
        WITHOUT_FILE | {"2pt_like": {"likelihood_only": "T", "include_norm": "T"}},
    ],
)
def test_the_module_ends_with_our_matrix_at_the_truth_in_its_own_order(tmp_path, data_file, more):
    pipeline = toy.sample(drop_in(tmp_path, data_file, more))
    peak = toy.history(tmp_path)[-1, 1:3]
    np.testing.assert_allclose(peak, [0.8, 0.03], atol=1e-3)
    values = {"cosmological_parameters": {"sigma_8": peak[0]}, "source_errors": {"bias_2": peak[1]}}
    direct = run(ini_for(data_file), values, "cosmology library survey halo_model projection terms filters")
    total = direct["covariance", "total"]
    np.testing.assert_allclose(np.load(tmp_path / "fit.npz")["total"], total, rtol=1e-6)

    expected, likelihood = total[np.ix_(ITS_ROWS, ITS_ROWS)], toy.module(pipeline, "2pt_like")
    np.testing.assert_allclose(likelihood.chol @ likelihood.chol.T, expected, rtol=1e-6)
    assert likelihood.likelihood_only == ("2pt_like" in more)
    like, _, block = pipeline.likelihood([0.75, 0.0], return_data=True)
    theory = [block[f"shear_xi_{sign}", f"bin_{j}_{i}"][n] for sign in ("plus", "minus") for i, j, n in SHEAR_ROWS]
    residuals = np.array(theory)[ITS_ROWS] - likelihood.data_y
    norm = np.linalg.slogdet(expected)[1] if "2pt_like" in more else 0
    assert -2 * like == pytest.approx(residuals @ np.linalg.solve(expected, residuals) + norm)
    assert not block.has_section("covariance")


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"xi": {"types": "xi_plus"}}, "fits xim, bins 1,1, at scale 7.778, and our covariance has no such row"),
        (WITHOUT_FILE | {"xi": {"theta_edges": "5 10 20 40"}}, "fits xim, bins 1,1, at scale 62.22"),
        (WITHOUT_FILE | {"xi": {"theta_edges": "5 20 80"}}, "several rows in one of our bins"),
        ({"cosmology": {"z_max": 1.0}}, "distances end at z = 1, but"),
        ({"2pt_like": {"sellentin": "T"}}, "sellentin is for a covariance from simulations"),
    ],
)
def test_rows_and_modules_that_cannot_take_our_matrix(tmp_path, data_file, more, message):
    with pytest.raises(Stop, match=message):
        toy.sample(drop_in(tmp_path, data_file, more))


def test_a_step_in_a_nuisance_parameter_skips_the_cosmology_and_changes_nothing(tmp_path, data_file):
    histories, solves = {}, {}
    for cache in "TF":
        path = drop_in(tmp_path, data_file, {"iterate_covariance": {"cache": cache}})
        pipeline, calls = toy.pipeline_of(path), []
        cosmology = pipeline.modules[0]
        cosmology.execute = lambda block, run=cosmology.execute, calls=calls: calls.append(1) or run(block)
        run_cosmosis(str(path), pipeline=pipeline)
        histories[cache], solves[cache] = toy.history(tmp_path), len(calls)
        assert pipeline.slow_subspace_cache is None  # Later samplers have the pipeline as the user set it up.
    np.testing.assert_allclose(histories["T"], histories["F"], rtol=1e-12)
    # Each round after the first is spared the run that checks its matrix, and each Jacobian one column.
    assert solves["T"] < solves["F"] - len(histories["T"]) and solves["F"] == histories["F"][:, -1].sum()


def test_one_likelihood_of_two_surveys_gets_a_block_diagonal_matrix(tmp_path, data_file):
    stages = "survey projection terms filters other projection terms filters_other"
    more = {
        "pipeline": {"modules": f"cosmology library 2pt_like {stages} save_covariance"},
        "other": MODULE_FILES["survey"] | SURVEY["survey"] | {"data_file": data_file, "area": 200},
        "filters_other": MODULE_FILES["filters"] | {"statistics": "xi_other"},
        "xi": {"types": "xi_plus"},
        "xi_other": {"types": "xi_minus"},
    }
    likelihood = toy.module(toy.sample(drop_in(tmp_path, data_file, more)), "2pt_like")
    total = np.load(tmp_path / "fit.npz")["total"]
    assert not total[:12, 12:].any()
    np.testing.assert_array_equal(likelihood.cov, total[np.ix_(ITS_ROWS, ITS_ROWS)])
    np.testing.assert_allclose(toy.history(tmp_path)[-1, 1:3], [0.8, 0.03], atol=1e-3)


def test_a_calibration_that_varies_under_another_name_is_seen_to_count_twice(data_file, capsys):
    more = {"library": {"cal_section": "m_des"}, "terms": {"include": "gaussian mult"}}
    ini = ini_for(data_file, more, {"survey": {"source_sigma_m": "0.01 0.01"}})
    pipeline = build(ini, {"m_des": {"m1": "-0.1 0 0.1"}}, "cosmology library survey projection terms filters")
    warn_of_double_counting(context_of(pipeline))
    assert "counted twice: [m_des] m1 can vary" in "".join(capsys.readouterr())


def test_the_first_rank_takes_the_columns_that_start_from_its_checkpoints():
    starts = {("cosmological_parameters", "h0"): 0, ("bias", "b1"): 5, ("cosmological_parameters", "n_s"): 1}
    assert shares_by_start([*starts, ("m", "m1")], starts | {("m", "m1"): 8}, ranks=2) == [[3, 1, 0], [2]]


def test_the_theories_are_compared_on_the_fitted_rows_with_m_applied_once(tmp_path, data_file):
    ini = drop_in(tmp_path, data_file, {"runtime": {"sampler": "test"}, "test": {"fatal_errors": "T", "save_dir": ""}})
    with (tmp_path / "values.ini").open("a") as values:
        values.write("\n[shear_calibration_parameters]\nm1 = 0.2\nm2 = 0.2\n")
    toy.sample(ini)
    result = np.load(tmp_path / "fit.npz")
    check = json.loads(str(result["provenance"]))["theory_check"]
    assert check["rows"] == len(ITS_ROWS) and check["delta_chi2"] < 0.1
    without_m = run(ini_for(data_file), {"cosmological_parameters": {"sigma_8": 0.7}}, "cosmology library")
    np.testing.assert_allclose(result["signal"][:4], without_m["shear_xi_plus", "bin_1_1"], rtol=0.02)
