"""The convergence of the CMB in other people's files. The reference is the same survey with its rows in the ini."""

import numpy as np
import pytest
import sacc
from astropy.io import fits

import covsis
from covsis.common.errors import Stop
from covsis.common.records.result import Covariance
from tests.data_files.running import notes_of, with_file
from tests.support.data_files import EDGES, NZ, Z, write_twopoint

SPECTRA = {"types": "cl_ggl cl_clustering", "ell_edges": "100 300"}
POINTS = {
    ("cl_clustering", 3, 3): ("cmb_convergence_cl", "ck", "ck"),
    ("cl_ggl", 3, 2): ("cl_e0", "src1", "ck"),
    ("cl_clustering", 1, 3): ("cmbGalaxy_convergenceDensity_cl", "ck", "lens0"),
    ("cl_clustering", 2, 2): ("galaxy_density_cl", "lens1", "lens1"),
    ("cl_ggl", 3, 1): ("cmbGalaxy_convergenceShear_cl_e", "ck", "src0"),
    ("cl_clustering", 2, 3): ("cl_00", "lens1", "ck"),
}


@pytest.fixture(scope="module")
def cmb(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cmb")
    np.savetxt(folder / "noise.txt", [[1, 1e-7], [1e6, 1e-7]], header="ell noise")
    np.savetxt(folder / "nz.txt", np.transpose([Z, *NZ]))
    lensing = {"cmb_lensing": "T", "cmb_lensing_noise_table": folder / "noise.txt"}
    return {"cosmology": {"z_max": 1100}, "projection": lensing}, dict.fromkeys(
        ("source_nz", "lens_nz"), folder / "nz.txt"
    )


def write_maps(path, points):
    stored = sacc.Sacc()
    for name, quantity in (("src", "galaxy_shear"), ("lens", "galaxy_density")):
        for number, n in enumerate(NZ):
            stored.add_tracer("NZ", f"{name}{number}", Z, n, quantity=quantity)
    for name, quantity in (("ck", "cmb_convergence"), ("act", "cmb_convergence"), ("y", "cmb_tSZ")):
        stored.add_tracer("Map", name, spin=0, ell=np.arange(500), beam=np.ones(500), quantity=quantity)
    for data_type, *tracers in points:
        stored.add_data_point(data_type, tracers, 1.0, ell=200.0)
    stored.save_fits(str(path), overwrite=True)
    return path


def assert_rows(found, whole, labels):
    known = list(zip(whole.type, whole.bin1, whole.bin2, strict=True))
    rows = [known.index(label) for label in labels]
    assert list(zip(found.type, found.bin1, found.bin2, strict=True)) == list(labels)
    np.testing.assert_allclose(found.total, whole.total[np.ix_(rows, rows)], rtol=1e-8)


def test_sacc_rows_with_the_convergence_are_modelled_and_those_with_other_maps_are_named(tmp_path, cmb):
    path = write_maps(tmp_path / "data.sacc", [*POINTS.values(), ("cl_00", "y", "lens0")])
    output = {"save_covariance": {"filename": tmp_path / "copy.sacc"}}
    block = with_file(path, SPECTRA, cmb[0], {"survey": cmb[1]}, output, lenses=True)
    whole = Covariance.read(with_file(None, SPECTRA, cmb[0], {"survey": cmb[1]}, lenses=True))
    assert_rows(Covariance.read(block), whole, POINTS)
    assert_rows(covsis.load(tmp_path / "copy.sacc"), whole, POINTS)
    assert "no covariance here: cl_00: all of y 1 x lens 1." in notes_of(block)


def test_without_cmb_lensing_the_summary_says_how_to_get_those_rows(tmp_path):
    path = write_maps(tmp_path / "data.sacc", POINTS.values())
    notes = notes_of(with_file(path, SPECTRA | {"types": "cl_clustering"}, lenses=True))
    assert "here: cmb_convergence_cl, cl_e0, " in notes and "need [projection] cmb_lensing = T" in notes


def test_one_of_two_maps_must_be_chosen(tmp_path, cmb):
    path = write_maps(tmp_path / "data.sacc", [("cl_00", "ck", "lens0"), ("cl_00", "act", "lens1")])
    section = SPECTRA | {"types": "cl_clustering"}
    with pytest.raises(Stop, match="maps ck and act.*data_cmb_tracer"):
        with_file(path, section, cmb[0], lenses=True)
    found = Covariance.read(with_file(path, section, cmb[0], {"survey": {"data_cmb_tracer": "act"}}, lenses=True))
    assert (found.bin1.tolist(), found.bin2.tolist()) == ([2], [3])


def test_the_codes_of_a_twopoint_file_mark_the_convergence(tmp_path, cmb):
    tables = {"wtheta": [(1, 1, 2)], "galaxy_kappa": [(2, 1, 2)], "shear_kappa": [(2, 1, 2)]}
    path = write_twopoint(tmp_path / "data.fits", tables)
    with fits.open(path, mode="update") as hdus:
        hdus["galaxy_kappa"].header.update(QUANT1="GPR", KERNEL_1="nz_lens", QUANT2="CKR", KERNEL_2="cmb")
        hdus["shear_kappa"].header.update(QUANT2="CKR", KERNEL_2="none")
    found = Covariance.read(with_file(path, {"types": "gamma_t w"}, cmb[0], lenses=True))
    section = {"types": "gamma_t w", "theta_edges": f"{EDGES[2]} {EDGES[3]}"}
    whole = Covariance.read(with_file(None, section, cmb[0], {"survey": cmb[1]}, lenses=True))
    assert_rows(found, whole, [("w", 1, 1), ("w", 2, 3), ("gamma_t", 3, 2)])
