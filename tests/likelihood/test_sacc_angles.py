"""The unit of the angles in SACC files, which the standard library's sacc_like takes for radians."""

import numpy as np
import pytest
import sacc
from astropy.io import fits

import covsis
from covsis.common.errors import Stop
from tests.likelihood import toy
from tests.likelihood.test_data_files import MODULES, ini_for
from tests.support.data_files import CENTRES, EDGES, SHEAR_ROWS, shear_points, write_sacc, write_twopoint
from tests.support.pipelines import COSMOLOGY, MODULE_FILES, ROOT, STAGES, merged, run

RADIAN = 10800 / np.pi
BINNED = {"xi": {"types": "xi_plus", "theta_edges": " ".join(map(str, EDGES))}}


def file_in(path, per_arcmin, **tags):
    return write_sacc(path, [(*row[:3], {"theta": row[3]["theta"] * per_arcmin} | tags) for row in shear_points()])


def saved(source, target, *more, **options):
    run(
        ini_for(source, *more, {"save_covariance": {"filename": target} | options}), modules=f"{STAGES} save_covariance"
    )
    return sacc.Sacc.load_fits(str(target))


def test_a_stated_unit_gives_the_same_matrix_and_a_copy_may_change_it(tmp_path):
    usual = saved(file_in(tmp_path / "a.sacc", 1), tmp_path / "a_out.sacc", BINNED, theta_unit="rad")
    stated = {"survey": {"data_theta_unit": "rad"}}
    other = saved(file_in(tmp_path / "r.sacc", 1 / RADIAN), tmp_path / "r_out.sacc", BINNED, stated)
    np.testing.assert_allclose(other.covariance.dense, usual.covariance.dense, rtol=1e-9)
    for name, stored in (("a_out.sacc", usual), ("r_out.sacc", other)):
        np.testing.assert_allclose(stored.get_tag("theta"), np.tile(CENTRES, 3) / RADIAN)
        np.testing.assert_allclose(covsis.load(tmp_path / name).scale, np.tile(CENTRES, 3))


@pytest.mark.parametrize(
    ("per_arcmin", "tags", "unit", "message"),
    [
        (1, {}, "rad", "cannot be in rad.* data_theta_unit"),
        (1 / RADIAN, {}, None, "cannot be in arcmin.* data_theta_unit"),
        (1 / RADIAN, {}, "arcmin", "cannot be in arcmin"),
        (1, {"theta_unit": "arcmin"}, "deg", "data_theta_unit = deg, but .* says arcmin"),
    ],
)
def test_a_unit_that_is_plainly_wrong_stops_the_run(tmp_path, per_arcmin, tags, unit, message):
    path = file_in(tmp_path / "in.sacc", per_arcmin, **tags)
    with pytest.raises(Stop, match=message):
        run(ini_for(path, BINNED, {"survey": {"data_theta_unit": unit}}), modules=MODULES)


def test_both_ways_with_sacc_like(tmp_path):
    """Our mock of its own theory is fitted by sacc_like, which then gets our matrix."""
    source = write_twopoint(tmp_path / "in.fits", {"xip": SHEAR_ROWS, "xim": SHEAR_ROWS})
    with fits.open(source, "update") as file:  # The stand-in's theory is at the geometric centres.
        for name in ("xip", "xim"):
            file[name].data["ANG"] = np.tile(np.sqrt(EDGES[1:] * EDGES[:-1]), 3)

    def fit(path):
        values = {"cosmological_parameters": COSMOLOGY | {"sigma_8": "0.5 0.7 1.1"}}
        ini = {
            "runtime": {"sampler": "iterate_covariance"},
            "pipeline": {
                "modules": "cosmology library sacc_like survey projection terms filters save_covariance",
                "values": toy.write_ini(tmp_path / "values.ini", values),
            },
            "cosmology": {"file": ROOT / "tests/support/analytic_cosmology.py"},
            "library": {"data_file": source},
            "sacc_like": {"file": toy.STAND_INS / "sacc_like.py", "data_file": path},
            "save_covariance": {"filename": tmp_path / "fit.npz"},
        }
        return toy.sample(toy.write_ini(tmp_path / "pipeline.ini", merged(MODULE_FILES, ini_for(path), ini)))

    saved(source, tmp_path / "arcmin.sacc", data_vector="theory")
    with pytest.raises(Stop, match=r"\[sacc_like\] takes the angles .* for radians, but they are in arcmin"):
        fit(tmp_path / "arcmin.sacc")
    stored = saved(source, tmp_path / "rad.sacc", data_vector="theory", theta_unit="rad")
    for point in stored.data:  # A file that was made for sacc_like states no unit.
        del point.tags["theta_unit"]
    stored.save_fits(str(tmp_path / "bare.sacc"))
    likelihood = toy.module(fit(tmp_path / "bare.sacc"), "sacc_like")
    assert toy.history(tmp_path)[-1, 1] == pytest.approx(COSMOLOGY["sigma_8"], abs=0.01)
    np.testing.assert_array_equal(likelihood.sacc_data.covariance.dense, np.load(tmp_path / "fit.npz")["total"])
