"""Two surveys in one pipeline give the matrices that each gives alone, side by side."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import covsis
from covsis.common.errors import Stop
from covsis.formats.data_files.reading import read_data_covariance
from tests.support.data_files import NZ, SHEAR_ROWS, write_twopoint
from tests.support.pipelines import MODULE_FILES, merged, run

NORTH, SOUTH = (f"{name} halo_model projection terms filters_{name}" for name in ("north", "south"))
BOTH = f"cosmology {NORTH} {SOUTH}"


def two_surveys(north_file, south_file, *more):
    """The first survey has the file's second data set, so that the rows are not in the file's order."""
    noise = {"source_n_eff": "3 3", "source_sigma_e": "0.27 0.27"}
    ini = {
        "north": MODULE_FILES["survey"] | noise | {"area": 1000, "data_file": north_file},
        "south": MODULE_FILES["survey"] | noise | {"area": 300, "data_file": south_file},
        "terms": {"include": "gaussian"},
        "filters_north": MODULE_FILES["filters"] | {"statistics": "xi_north"},
        "filters_south": MODULE_FILES["filters"] | {"statistics": "xi_south"},
        "xi_north": {"types": "xi_minus"},
        "xi_south": {"types": "xi_plus"},
    }
    return merged(ini, *more)


def shear_file(path):
    return write_twopoint(path, {"xip": SHEAR_ROWS, "xim": SHEAR_ROWS})


def alone(ini):
    return [run(ini, modules=f"cosmology {stages}")["covariance", "total"] for stages in (NORTH, SOUTH)]


def test_one_data_file_gives_one_block_diagonal_copy(tmp_path):
    path, saved = shear_file(tmp_path / "data.fits"), f"{tmp_path}/out.npz {tmp_path}/out.fits"
    ini = two_surveys(path, path, {"save_covariance": {"filename": saved}})
    block, (north, south) = run(ini, modules=f"{BOTH} save_covariance"), alone(ini)
    result = covsis.load(tmp_path / "out.npz")
    for total in (block["covariance", "total"], result.total, sum(result.terms.values())):
        np.testing.assert_allclose(total, block_diag(north, south), rtol=1e-10)
    assert result.statistic.tolist() == ["xi_north"] * 12 + ["xi_south"] * 12
    assert "[south] The rows follow data.fits: 12 of 12 of xip, 0 of 12 of xim." in " ".join(result.provenance["notes"])
    np.testing.assert_allclose(read_data_covariance(tmp_path / "out.fits"), block_diag(south, north), rtol=1e-10)


def test_two_data_files_keep_their_own_redshifts_and_get_a_copy_each(tmp_path):
    from astropy.io import fits

    paths = shear_file(tmp_path / "a.fits"), shear_file(tmp_path / "b.fits")
    with fits.open(paths[1], "update") as file:  # Both files call their n(z) nz_source.
        file["nz_source"].data["BIN1"] = NZ[1]
    ini = two_surveys(*paths, {"save_covariance": {"filename": tmp_path / "out.fits"}})
    run(ini, modules=f"{BOTH} save_covariance")
    for name, expected in zip(("north", "south"), alone(ini), strict=True):
        np.testing.assert_allclose(read_data_covariance(tmp_path / f"out_{name}.fits"), expected, rtol=1e-10)


def test_each_survey_may_have_a_likelihood_stage(tmp_path):
    path = shear_file(tmp_path / "data.fits")
    likes = {f"like_{name}": MODULE_FILES["likelihood"] | {"like_name": name} for name in ("north", "south")}
    ini = two_surveys(path, path, likes, {"save_covariance": {"filename": tmp_path / "out.npz", "error_report": "T"}})
    block = run(ini, modules=f"cosmology {NORTH} like_north {SOUTH} like_south save_covariance")
    matrices = [block["data_vector", f"{name}_covariance"] for name in ("north", "south")]
    np.testing.assert_allclose(block_diag(*matrices), block_diag(*alone(ini)), rtol=1e-10)
    np.testing.assert_allclose(covsis.load(tmp_path / "out.npz").total, block_diag(*matrices), rtol=1e-10)


@pytest.mark.parametrize(
    ("modules", "more", "message"),
    [
        (f"cosmology north {SOUTH}", {}, "'north' has no filters stage"),
        (f"{NORTH} cosmology {SOUTH} filters_north", {}, "out of order"),
        (BOTH, {"filters_south": {"statistics": "xi_north"}}, r"\[xi_north\] is used by both"),
        (f"{BOTH} save_covariance", {"save_covariance": {"ingredients": "tables"}}, "describes one survey"),
        (f"{BOTH} save_covariance", {"xi_north": {"types": "xi_plus"}}, "model the same rows of 'xip'"),
    ],
)
def test_bad_input(tmp_path, modules, more, message):
    path = shear_file(tmp_path / "data.fits")
    with pytest.raises(Stop, match=message):
        run(two_surveys(path, path, {"save_covariance": {"filename": tmp_path / "out.fits"}}, more), modules=modules)
