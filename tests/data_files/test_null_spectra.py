"""EB, BE and density x B in other people's files. The reference is the count of modes."""

import numpy as np
import pytest
import sacc

import covsis
from covsis.common.arrays import ARCMIN
from covsis.common.records.result import Covariance
from tests.data_files.running import NOISE, SKY_FRACTION, notes_of, with_file
from tests.support.data_files import write_sacc

ELL = 300
BAND = {"ell": ELL, "window": sacc.TopHatWindow(ELL, ELL + 1)}
POINTS = [
    ("galaxy_shear_cl_ee", "src0", "src0"),
    ("galaxy_shear_cl_ee", "src1", "src1"),
    ("galaxy_density_cl", "lens1", "lens1"),
    ("galaxy_shear_cl_eb", "src0", "src1"),
    ("galaxy_shear_cl_be", "src0", "src1"),
    ("galaxy_shear_cl_eb", "src1", "src1"),
    ("galaxy_shear_cl_be", "src1", "src1"),
    ("galaxy_shear_cl_be", "src0", "src0"),
    ("cl_b0", "src0", "lens1"),
]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("null")
    path = write_sacc(folder / "data.sacc", [(*point, BAND) for point in POINTS])
    names = " ".join(str(folder / name) for name in ("copy.sacc", "new.fits"))
    section = {"types": "cl_e cl_clustering cl_eb cl_ggl_b"}
    return folder, with_file(path, section, {"save_covariance": {"filename": names}}, lenses=True)


def test_each_null_spectrum_has_the_variance_of_its_own_two_fields(run):
    found = Covariance.read(run[1])
    e1, e2, density = found.signal[:3] + [*NOISE, ARCMIN**2 / 0.7]
    b1, b2 = NOISE
    expected = np.array([e1 * b2, e2 * b1, e2 * b2, e1 * b1, density * b1]) / ((2 * ELL + 1) * SKY_FRACTION)
    np.testing.assert_allclose(np.diag(found.total)[3:], expected, rtol=1e-3)
    assert list(zip(found.bin1, found.bin2, strict=True))[3:] == [(1, 2), (2, 1), (2, 2), (1, 1), (2, 1)]
    assert not found.signal[3:].any() and not found.total[:3, 3:].any()


def test_be_of_one_bin_is_left_out_and_named_if_the_file_has_its_eb(run):
    assert "galaxy_shear_cl_be: all of 2-2. BE of a bin with itself repeats its EB" in notes_of(run[1])
    copy = sacc.Sacc.load_fits(str(run[0] / "copy.sacc"))
    assert copy.mean.tolist() == [0, 1, 2, 3, 4, 5, 7, 8]
    assert np.linalg.eigvalsh(covsis.load(run[0] / "copy.sacc").correlation).min() > 0.01


@pytest.mark.parametrize("name", ["copy.sacc", "new.fits"])
def test_the_order_of_e_and_b_survives_in_either_format(run, name):
    found, loaded = Covariance.read(run[1]), covsis.load(run[0] / name)
    for key in ("type", "bin1", "bin2", "total"):
        np.testing.assert_array_equal(getattr(loaded, key), getattr(found, key))
