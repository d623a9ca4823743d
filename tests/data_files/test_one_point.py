"""Stellar mass functions, and tables of unknown kinds, beside the two-point statistics of a file."""

import numpy as np
import pytest
import sacc
from astropy.io import fits

from covsis.common.errors import Stop
from covsis.common.records.result import Covariance
from covsis.formats.data_files.reading import read_data_covariance, read_data_file
from tests.data_files.running import notes_of, with_file
from tests.support.data_files import NZ, Z, write_twopoint

MASS_EDGES = np.array([10, 10.3, 10.6, 10.9])
MASSES = 10 ** (MASS_EDGES[:-1] + 0.15)
CENTRALS = {"log10_m0": 10.51, "log10_m1": 11.38, "gamma1": 7.1, "gamma2": 0.2, "sigma_c": 0.2}
HOD = {"hod_parameters": CENTRALS | {"alpha_s": -0.86, "b0": -0.024, "b1": 1.15}}
COUNTS = {
    "survey": {
        "lens_n_eff": "0.1 0.1",
        "lens_stellar_mass_edges": "10 11",
        "source_n_eff": None,
        "source_sigma_e": None,
    },
    "halo_model": {"galaxies": "csmf"},
    "terms": {"include": "gaussian ssc"},
}
SMF = {"types": "smf", "mass_edges": "10 10.3 10.6 10.9"}
ROWS = [0, 1, 2, 4, 5]
"""The second redshift bin lacks the lowest mass."""


def write_one_point(path, edges=MASS_EDGES):
    """The covariance has the mass function first, then w, then counts of clusters."""
    write_twopoint(path, {"wtheta": [(1, 1, 2)]}, covariance=None)
    columns = {"ANG": MASSES, "ANGLEMIN": 10 ** edges[:-1], "ANGLEMAX": 10 ** edges[1:], "VALUE": np.arange(1.0, 4)}
    stored = [fits.Column(f"{key}{n + 1}", "D", array=a[n:]) for n in (0, 1) for key, a in columns.items()]
    blocks = {"STRT_0": 0, "NAME_0": "1pt", "STRT_1": 5, "NAME_1": "wtheta", "STRT_2": 6, "NAME_2": "clusters"}
    with fits.open(path, mode="append") as hdus:
        hdus.append(fits.BinTableHDU.from_columns(stored, fits.Header({"1PTDATA": True}), name="1pt"))
        hdus.append(fits.BinTableHDU.from_columns([fits.Column("VALUE", "D", array=[7, 8])], name="clusters"))
        hdus.append(fits.ImageHDU(np.diag(np.arange(1.0, 9)), fits.Header(blocks), name="COVMAT"))
    return path


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("nz") / "nz.txt"
    np.savetxt(path, np.transpose([Z, *NZ]))
    return Covariance.read(with_file(None, SMF, COUNTS, {"survey": {"lens_nz": path}}, values=HOD))


def test_a_one_point_extension_is_modelled_with_its_cross_terms(tmp_path, whole):
    more = {"filters": {"statistics": "w s"}, "w": {"types": "w"}}
    output = {"save_covariance": {"filename": tmp_path / "copy.fits", "data_vector": "theory"}}
    found = Covariance.read(with_file(write_one_point(tmp_path / "data.fits"), SMF, COUNTS, more, output, values=HOD))
    np.testing.assert_allclose(found.total[:5, :5], whole.total[np.ix_(ROWS, ROWS)], rtol=1e-8)
    copy = read_data_covariance(tmp_path / "copy.fits")
    np.testing.assert_array_equal(copy[:6, :6], found.total)
    assert found.total[0, 5] != 0 and np.diag(copy)[6:].tolist() == [7, 8]
    np.testing.assert_array_equal(read_data_file(tmp_path / "copy.fits").value, [*found.signal, 7, 8])


def test_tables_that_are_not_modelled_keep_their_matrix_and_are_named(tmp_path, capsys):
    output = {"save_covariance": {"filename": tmp_path / "copy.fits", "summary": "F"}}
    block = with_file(write_one_point(tmp_path / "data.fits"), {"types": "w"}, output, lenses=True)
    assert "no covariance here: 1PT, CLUSTERS. Further types would model some: smf." in notes_of(block)
    assert "7 rows of data.fits (in 1PT, CLUSTERS) are not modelled" in " ".join(capsys.readouterr().out.split())
    assert np.delete(np.diag(read_data_covariance(tmp_path / "copy.fits")), 5).tolist() == [1, 2, 3, 4, 5, 7, 8]


def test_stored_edges_of_the_masses_are_checked(tmp_path):
    with pytest.raises(Stop, match="has a row from 10.05 to 10.35, and this section has no such bin"):
        with_file(write_one_point(tmp_path / "data.fits", MASS_EDGES + 0.05), SMF, COUNTS, values=HOD)


def test_a_mass_function_as_the_standard_library_reads_it_from_sacc(tmp_path, whole):
    """KiDS's scripts put the edges at a fixed distance from each mass, so they are not those of the bins."""
    stored, half = sacc.Sacc(), (MASSES[1] - MASSES[0]) / 2
    for number, n in enumerate(NZ):
        stored.add_tracer("NZ", f"lens_{number}", Z, n)
        for mass in MASSES[number:]:
            tags = {"mass": mass, "mass_min": mass - half, "mass_max": mass + half}
            stored.add_data_point("galaxy_stellarmassfunction", (f"lens_{number}",), 1.0, **tags)
    stored.add_data_point("galaxy_luminosityfunction", ("lens_0",), 1.0, luminosity=1e10)
    stored.save_fits(str(tmp_path / "data.sacc"))
    block = with_file(tmp_path / "data.sacc", SMF, COUNTS, values=HOD)
    np.testing.assert_allclose(Covariance.read(block).total, whole.total[np.ix_(ROWS, ROWS)], rtol=1e-8)
    assert "no covariance here: galaxy_luminosityfunction." in notes_of(block)
