"""The iteration on datablocks that the standard library wrote, with stand-ins for its likelihood modules."""

import numpy as np
import pytest
from astropy.io import fits
from scipy.optimize import minimize

from covsis.common.errors import Stop
from tests.likelihood import toy
from tests.likelihood.stand_ins.recorded_filters import formula
from tests.support.pipelines import MODULE_FILES, SHARED, merged, needs_shared

pytestmark = needs_shared
RECORDED = SHARED / "library/recorded"
MODES = {
    "none": {},
    "by lens": {"do_pm_marg": "T", "do_pm_sigcritinv": "T"},
    "by pair": {"do_pm_marg": "T", "do_pm_sigcritinv": "F"},
}
PRIOR_WIDTH = 1e4
DISTANCE_ERROR = 0.02


def write_file(path, name, codes, columns, matrix, *more):
    table = [fits.Column(key, "D" if a.dtype.kind == "f" else "K", "arcmin", array=a) for key, a in columns.items()]
    table, image = fits.BinTableHDU.from_columns(table), fits.ImageHDU(matrix)
    table.header.update({"EXTNAME": name, "2PTDATA": True, "QUANT1": codes[0], "QUANT2": codes[1]})
    table.header.update({"KERNEL_1": "nz_source_kids", "KERNEL_2": "nz_source_kids"} if more else {})
    image.header.update({"EXTNAME": "COVMAT", "COVDATA": True, "NAME_0": name, "STRT_0": 0})
    fits.HDUList([fits.PrimaryHDU(), image, table, *more]).writeto(path)
    return path


@pytest.fixture(scope="module")
def des():
    """The gamma_t of DES Y3's first two lens bins, after its cuts, with the factors of the point masses."""
    file = np.load(RECORDED / "des_y3_tatt.npz")
    chosen = (file["data_vector/2pt_name"] == "gammat") & (file["data_vector/2pt_bin1"] < 3)
    rows = {key: file[f"data_vector/2pt_{key}"][chosen] for key in ("bin1", "bin2", "angle", "theory", "data")}
    rows["bin"] = np.searchsorted(file["galaxy_shear_xi/theta_edges"], rows["angle"]) - 1
    pairs = zip(rows["bin1"].astype(int), rows["bin2"].astype(int), strict=True)
    return rows | {"factor": np.array([file[f"sigma_crit_inv_lens_source/sigma_crit_inv_{i}_{j}"] for i, j in pairs])}


def des_ini(folder, des, like, *more):
    whole = {"BIN1": des["bin1"].astype(int), "BIN2": des["bin2"].astype(int), "ANGBIN": des["bin"]}
    columns = whole | {"VALUE": des["data"], "ANG": np.degrees(des["angle"]) * 60}
    path = write_file(folder / "des.fits", "gammat", ("GPR", "G+R"), columns, np.diag(des["theory"] ** 2))
    values = {"replay": {"amplitude": "0.1 2.0 3.0", "distance": "0.8 1.0 1.2"}}
    priors = {"replay": {"distance": f"gaussian 1.0 {DISTANCE_ERROR}"}}
    ini = {
        "runtime": {"sampler": "iterate_covariance"},
        "pipeline": {
            "modules": "replay 2pt_like rows save_covariance",
            "values": toy.write_ini(folder / "values.ini", values),
            "priors": toy.write_ini(folder / "priors.ini", priors),
        },
        "replay": {"file": toy.STAND_INS / "replay.py", "recording": RECORDED / "des_y3_tatt.npz"},
        "2pt_like": {"file": toy.STAND_INS / "library_point_mass.py", "data_file": path, "data_sets": "gammat"} | like,
        "rows": {"file": toy.STAND_INS / "recorded_filters.py"},
        "iterate_covariance": {"tolerance": 0.01},
        "save_covariance": {"filename": folder / "fit.npz"},
    }
    return toy.write_ini(folder / "pipeline.ini", merged(MODULE_FILES, ini, *more))


def chi2_and_log_det(des, mode, matrix, amplitude, distance):
    """Fit the point masses as ordinary parameters, by least squares. Their priors are far too wide to matter."""
    whiten = np.linalg.inv(np.linalg.cholesky(matrix))
    residuals = whiten @ (amplitude * des["theory"] - des["data"])
    if mode == "none":
        return residuals @ residuals, 0.0
    group = des["bin1"] if mode == "by lens" else 10 * des["bin1"] + des["bin2"]
    factor = des["factor"] ** distance if mode == "by lens" else 1
    templates = whiten @ ((np.unique(group)[:, None] == group) * factor / des["angle"] ** 2).T
    basis, triangle = np.linalg.qr(templates)
    assert np.abs(np.diag(triangle)).min() * PRIOR_WIDTH > 1e3
    return residuals @ residuals - np.sum((basis.T @ residuals) ** 2), np.sum(np.log(np.diag(triangle) ** 2))


@pytest.mark.parametrize("mode", MODES)
def test_the_point_mass_survives_and_the_fit_finds_its_peak(tmp_path, capsys, des, mode):
    pipeline = toy.sample(des_ini(tmp_path, des, MODES[mode] | {"sigma_a": PRIOR_WIDTH, "include_norm": "T"}))
    rounds, matrix = toy.history(tmp_path), np.load(tmp_path / "fit.npz")["total"]
    peak = rounds[-1, 1:3]
    np.testing.assert_allclose(matrix, formula(peak[0] * des["theory"], peak[0]), rtol=1e-6)
    assert rounds[-1, 3] == pytest.approx(chi2_and_log_det(des, mode, matrix, *peak)[0], rel=1e-6)
    later = pipeline.run_parameters([0.7, 0.9])["data_vector", "2pt_chi2"]
    assert later == pytest.approx(chi2_and_log_det(des, mode, matrix, 0.7, 0.9)[0], rel=1e-6)

    def cost(point):
        return sum(chi2_and_log_det(des, mode, matrix, *point)) + ((point[1] - 1) / DISTANCE_ERROR) ** 2

    errors = np.sqrt(np.diag(np.loadtxt(tmp_path / "fit_parameter_covariance.txt")))
    expected = minimize(cost, [1, 1], method="Nelder-Mead", tol=1e-6).x
    assert np.abs((peak - expected) / errors).max() < 0.02
    assert (abs(expected[1] - 1) > 0.1 * errors[1]) == (mode == "by lens")  # There ln det moves the peak.
    assert "maxlike" not in capsys.readouterr().out and rounds[:, -1].sum() < 50


@pytest.mark.parametrize(
    ("fault", "message"),
    [("projects_inverse", "not the inverse of its covariance"), ("adds_to_matrix", "not its data file's")],
)
def test_an_unknown_treatment_of_the_matrix_is_refused_and_the_advice_works(tmp_path, des, fault, message):
    path = des_ini(tmp_path, des, {"file": toy.STAND_INS / "library_like.py", "fault": fault})
    with pytest.raises(Stop, match=f"{message}.* overwrite = 2pt_like"):
        toy.sample(path)
    path.write_text(path.read_text().replace("[iterate_covariance]\n", "[iterate_covariance]\noverwrite = 2pt_like\n"))
    fitted = toy.module(toy.sample(path), "2pt_like").cov
    np.testing.assert_array_equal(fitted, np.load(tmp_path / "fit.npz")["total"])


def test_a_hartlap_factor_goes_with_the_old_matrix(tmp_path, capsys, des):
    pipeline = toy.sample(des_ini(tmp_path, des, {"covariance_realizations": 500}))
    np.testing.assert_array_equal(toy.module(pipeline, "2pt_like").cov, np.load(tmp_path / "fit.npz")["total"])
    assert f"Hartlap factor, {499 / (498 - len(des['data'])):.4g}, is not" in "".join(capsys.readouterr())


def test_the_cosebis_likelihood_of_kids(tmp_path):
    file = np.load(RECORDED / "kids1000.npz")
    data, published = file["published/data"], file["published/covariance"]
    bin1, bin2 = np.repeat(np.triu_indices(5), 5, axis=1) + 1
    modes = np.tile(np.arange(1, 6), 15)
    columns = {"BIN1": bin1, "BIN2": bin2, "ANGBIN": modes, "VALUE": data, "ANG": modes.astype(float)}
    nz = {"Z_MID": file["nz_source_kids/z"][1:]} | {f"BIN{n}": file[f"nz_source_kids/bin_{n}"][1:] for n in range(1, 6)}
    nz = fits.BinTableHDU.from_columns([fits.Column(key, "D", array=values) for key, values in nz.items()])
    nz.header.update({"EXTNAME": "nz_source_kids", "NZDATA": True})
    path = write_file(tmp_path / "kids.fits", "En", ("GEF", "GBF"), columns, published, nz)
    noise = {"source_n_eff": "0.62 1.18 1.85 1.26 1.31", "source_sigma_e": "0.27 0.26 0.27 0.25 0.27"}
    ini = {
        "runtime": {"sampler": "iterate_covariance"},
        "pipeline": {
            "modules": "replay cosebis_like survey projection terms filters save_covariance",
            "values": toy.write_ini(tmp_path / "values.ini", {"replay": {"amplitude": "0.1 1.5 3.0"}}),
        },
        "replay": {"file": toy.STAND_INS / "replay.py", "recording": RECORDED / "kids1000.npz"},
        "cosebis_like": {"file": toy.STAND_INS / "library_cosebis_like.py", "data_file": path},
        "survey": {"data_file": path, "area": 777, "accuracy": "fast"} | noise,
        "terms": {"include": "gaussian"},
        "filters": {"statistics": "modes"},
        "modes": {"types": "cosebis_e", "theta_min": 2, "theta_max": 300},
        "save_covariance": {"filename": tmp_path / "fit.npz"},
    }
    pipeline = toy.sample(toy.write_ini(tmp_path / "pipeline.ini", merged(MODULE_FILES, ini)))
    theory = np.concatenate([file[f"cosebis/bin_{j}_{i}"] for i, j in zip(bin1[::5], bin2[::5], strict=True)])
    assert (theory - data) @ np.linalg.solve(published, theory - data) == pytest.approx(95.3, abs=0.05)
    inverse = np.linalg.inv(np.load(tmp_path / "fit.npz")["total"])
    best = theory @ inverse @ data / (theory @ inverse @ theory)
    assert toy.history(tmp_path)[-1, 1] == pytest.approx(best, abs=2e-3)
    chi2 = pipeline.run_parameters([1.0])["data_vector", "cosebis_chi2"]
    assert chi2 == pytest.approx((theory - data) @ inverse @ (theory - data))
