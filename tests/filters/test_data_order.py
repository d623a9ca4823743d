"""A data file picks and orders the rows. The reference is the same pipeline with its rows given in the ini."""

import numpy as np
import pytest
import sacc

import covsis
from covsis.common.errors import Stop
from covsis.common.records.data_file import DataRows
from covsis.common.records.result import Covariance
from covsis.formats.data_files.reading import read_data_covariance, read_data_file
from tests.support.data_files import CENTRES, EDGES, NZ, SHEAR_ROWS, Z, shear_points, write_sacc, write_twopoint
from tests.support.pipelines import SHARED, STAGES, merged, needs_shared, run

SOURCES = {"area": 1000, "source_n_eff": "2 3", "source_sigma_e": "0.26 0.28"}
LENSES = {"survey": {"lens_n_eff": "0.5 0.7"}, "halo_model": {"galaxies": "linear_bias"}}
BIAS = {"bias_lens": {"b1": 1.2, "b2": 1.7}}
BINNING = {"theta_min": 5, "theta_max": 80, "n_theta": 4}
BASE = {"survey": SOURCES, "terms": {"include": "gaussian"}, "filters": {"statistics": "s", "accuracy": "fast"}}
GGL_ROWS = [(i, j, n) for i in (1, 2) for j in (1, 2) for n in range(4)]
TYPES = {"xip": "xi_plus", "xim": "xi_minus", "gammat": "gamma_t", "wtheta": "w"}


def block_of(path, section, *more, lenses=False, modules=STAGES):
    ini = merged(BASE, {"survey": {"data_file": path}, "s": section}, LENSES if lenses else {}, *more)
    return run(ini, BIAS if lenses else None, modules)


def covariance_of(*arguments, **named):
    return Covariance.read(block_of(*arguments, **named))


@pytest.fixture(scope="module")
def nz_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("nz") / "nz.txt"
    np.savetxt(path, np.transpose([Z, *NZ]))
    return path


@pytest.fixture(scope="module")
def full(nz_file):
    survey = {"survey": {"source_nz": nz_file, "lens_nz": nz_file}}
    return covariance_of(None, {"types": " ".join(TYPES.values()), **BINNING}, survey, lenses=True)


def assert_rows_of(full, found, labels):
    """`labels` are the (type, bin1, bin2, angular bin from 0) that `found` should have, in order."""
    known = list(zip(full.type, full.bin1, full.bin2, full.index - 1, strict=True))
    rows = [known.index(label) for label in labels]
    sigma = np.sqrt(np.diag(full.total))[rows]
    np.testing.assert_allclose((found.total - full.total[np.ix_(rows, rows)]) / np.outer(sigma, sigma), 0, atol=1e-7)
    np.testing.assert_allclose((found.signal - full.signal[rows]) / sigma, 0, atol=1e-7)
    for key in ("type", "bin1", "bin2"):
        np.testing.assert_array_equal(getattr(found, key), getattr(full, key)[rows])


@pytest.mark.parametrize(("seed", "edges"), [(0, True), (1, False)])
def test_a_permuted_and_cut_file_gives_the_permuted_and_cut_matrix(tmp_path, full, seed, edges):
    generator, tables = np.random.default_rng(seed), {}
    for name in generator.permutation(list(TYPES)).tolist():
        rows = GGL_ROWS if name == "gammat" else SHEAR_ROWS
        tables[name] = [rows[n] for n in generator.permutation(len(rows))[:9]]
    path = write_twopoint(tmp_path / "data.fits", tables, edges=edges, unit="deg", per_arcmin=1 / 60)
    found = covariance_of(path, {"types": " ".join(TYPES.values())} | ({} if edges else BINNING), lenses=True)
    assert_rows_of(full, found, [(TYPES[name], *row) for name, rows in tables.items() for row in rows])
    np.testing.assert_allclose(found.scale, [CENTRES[row[2]] for rows in tables.values() for row in rows])


def test_sacc_rows_may_be_mixed_and_have_their_tracers_either_way_round(tmp_path, full):
    labels = [("xi_plus", *row) for row in SHEAR_ROWS] + [("gamma_t", *row) for row in GGL_ROWS]
    generator, points = np.random.default_rng(2), []
    labels = [labels[n] for n in generator.permutation(len(labels))[:20]]
    for kind, i, j, n in labels:
        tracers = [f"{'src' if kind == 'xi_plus' else 'lens'}{i - 1}", f"src{j - 1}"][:: generator.choice([1, -1])]
        data_type = "galaxy_shear_xi_plus" if kind == "xi_plus" else "galaxy_shearDensity_xi_t"
        points.append((data_type, *tracers, {"theta": CENTRES[n], "window": sacc.TopHatWindow(*EDGES[n : n + 2])}))
    path = write_sacc(tmp_path / "data.sacc", points)
    assert_rows_of(full, covariance_of(path, {"types": "gamma_t xi_plus"}, lenses=True), labels)


def test_the_ini_cuts_on_the_scales_of_the_file(tmp_path, full):
    """The file's second scale is 15.6, and the geometric centre of its bin is 14.1."""
    path = write_twopoint(tmp_path / "data.fits", {"xim": SHEAR_ROWS, "odd_name": SHEAR_ROWS})
    section = {"types": "xi_plus", "data_sets": "ODD_NAME", "pairs": "auto", "scale_range_xi_plus_2_2": "15 1000"}
    block = block_of(path, section | {"theta_max": 40}, lenses=True)
    assert DataRows.read(block).file_row.tolist() == [12, 13, 14, 21, 22]
    assert_rows_of(full, Covariance.read(block), [("xi_plus", *SHEAR_ROWS[n]) for n in (0, 1, 2, 9, 10)])


def test_windows_that_are_top_hats_give_the_binned_spectra(tmp_path, nz_file):
    ell, edges = np.arange(200), np.array([20, 50, 100, 200])
    weights = ((edges[:-1] <= ell[:, None]) & (ell[:, None] < edges[1:])) * (2.0 * ell[:, None] + 1)
    window = sacc.BandpowerWindow(ell, weights / weights.sum(axis=0))
    points = [
        ("cl_ee", f"src{i}", f"src{j}", {"ell": 1.4 * edges[n], "window": window, "window_ind": n})
        for i, j in ((0, 0), (0, 1), (1, 1))
        for n in range(3)
    ]
    every_term = {"terms": {"include": "gaussian ssc"}}
    found = covariance_of(write_sacc(tmp_path / "data.sacc", points[::-1]), {"types": "cl_e"}, every_term)
    direct = covariance_of(
        None, {"types": "cl_e", "ell_edges": "20 50 100 200"}, {"survey": {"source_nz": nz_file}}, every_term
    )
    np.testing.assert_allclose(found.total, direct.total[::-1, ::-1], rtol=1e-9)


@pytest.mark.parametrize("ending", ["fits", "sacc"])
def test_a_forecast_serves_as_the_data_file_of_its_own_pipeline(tmp_path, nz_file, ending):
    """The second time, every binning that the file can store is left to it."""
    names, angles = "s coarse modes bands cl", {"theta_min": 5, "theta_max": 80}
    needed = {
        "filters": {"statistics": names},
        "coarse": {"types": "xi_plus"},
        "modes": {"types": "cosebis_e cosebis_b psi_ggl", **angles},
        "bands": {"types": "bandpowers_ggl", **angles},
        "cl": {"types": "cl_clustering"},
    }
    stored = {
        "survey": {"source_nz": nz_file, "lens_nz": nz_file},
        "s": {"theta_edges": "1 2 4"},
        "coarse": {"theta_edges": "90 200"},
        "modes": {"n_modes": 2},
        "bands": {"ell_edges": "200 500 900"},
        "cl": {"ell_edges": "1000 1100"},
        "save_covariance": {"filename": tmp_path / f"forecast.{ending}"},
    }
    section, modules = {"types": "xi_plus w"}, f"{STAGES} save_covariance"
    first = covariance_of(None, section, needed, stored, lenses=True, modules=modules)
    output = {"save_covariance": {"filename": f"{tmp_path}/again.fits {tmp_path}/again.sacc"}}
    second = covariance_of(tmp_path / f"forecast.{ending}", section, needed, output, lenses=True, modules=modules)
    np.testing.assert_array_equal(second.statistic, first.statistic)
    scale = np.sqrt(np.outer(np.diag(first.total), np.diag(first.total)))
    for name in ("again.fits", "again.sacc"):
        np.testing.assert_array_equal(read_data_file(tmp_path / name).value, first.signal)
        np.testing.assert_allclose(read_data_covariance(tmp_path / name) / scale, first.total / scale, atol=1e-9)


@pytest.mark.parametrize(
    ("file", "section", "message"),
    [
        ({"edges": False}, {}, "theta_edges, are required: 'xip' in data.fits stores no edges"),
        ({"edges": False}, BINNING | {"theta_max": 77}, "is not the centre of this section's bin"),
        ({"edges": False}, BINNING | {"n_theta": 2}, "fall in one bin"),
        ({"edges": False, "per_arcmin": 1e-3}, BINNING, "no row of 'xip'"),
        ({}, BINNING | {"theta_max": 79}, "has a row from 5 to 10, and this section has no such bin"),
        ({}, {"theta_min": 6}, "theta_min = 6 is not an edge"),
        ({}, {"n_theta": 5}, "has 4 bins"),
        ({"unit": None}, {}, "have no unit"),
        ({}, {"types": "xi_minus"}, "no data set .* has a usual name for xi_minus. It holds xip"),
        ({}, {"types": "xi_minus", "data_sets": "xip"}, "'xip' holds xi_plus, not xi_minus"),
        ({}, {"data_sets": "xipp"}, "Did you mean 'xip'"),
        ({}, {"pairs": "1-1 2-2"}, "has no pair 2-2"),
    ],
)
def test_the_ini_is_checked_against_the_file(tmp_path, file, section, message):
    path = write_twopoint(tmp_path / "data.fits", {"xip": SHEAR_ROWS[:8]}, **file)
    with pytest.raises(Stop, match=rf"\[s\] .*{message}"):
        block_of(path, {"types": "xi_plus"} | section)


def test_two_sections_cannot_share_a_row(tmp_path):
    path, section = write_sacc(tmp_path / "data.sacc", shear_points()), {"types": "xi_plus", **BINNING}
    with pytest.raises(Stop, match=r"xi_plus of \[s\] and xi_plus of \[t\] both claim a row"):
        block_of(path, section, {"filters": {"statistics": "s t"}, "t": section})


def survey_of(sources, lenses=0, **more):
    densities = {"source_n_eff": "1.5 " * sources, "source_sigma_e": "0.27 " * sources}
    return densities | ({"lens_n_eff": "0.03 " * lenses} if lenses else {}) | more


KIDS, LEGACY = {"theta_min": 0.5, "theta_max": 300}, {"theta_min": 2, "theta_max": 300}
BANDS = {"types": "bandpowers_e bandpowers_ggl", "ell_min": 100, "ell_max": 1500, "n_ell": 8, **KIDS}
HSC = {"types": "xi_plus xi_minus", "theta_min": 2.967, "theta_max": 247.7, "n_theta": 15}
DES_Y1 = {"types": "xi_plus xi_minus gamma_t w", "theta_min": 2.5, "theta_max": 250, "n_theta": 20}


@needs_shared
@pytest.mark.parametrize(
    ("name", "survey", "section", "rows"),
    [
        ("kids1000/xipm_m.fits", survey_of(5), {"types": "xi_plus xi_minus", "n_theta": 9, **KIDS}, 270),
        ("kids1000/cosebis_m.fits", survey_of(5), {"types": "cosebis_e", "n_modes": 5, **KIDS}, 75),
        ("kids1000/bp_m.fits", survey_of(5, 2), BANDS, 200),
        ("other/legacy/cosebis.fits", survey_of(6), {"types": "cosebis_e", **LEGACY}, 126),
        ("other/desy3_kids1000.fits", survey_of(4, source_sample="source_des"), {"types": "xi_plus xi_minus"}, 400),
        ("other/hsc_y3_real.fits", survey_of(4, source_parent="0.5 2 1.5", source_equal_bins=4), HSC, 230),
        ("other/desy1_sacc.fits", survey_of(4, 5), DES_Y1, 457),
    ],
)
def test_published_files_run_in_their_own_order(name, survey, section, rows):
    path, count = SHARED / "data" / name, len(survey.get("lens_n_eff", "").split())
    ini = merged(BASE, LENSES if count else {}, {"survey": survey | {"data_file": path}, "s": section})
    block = run(ini, {"bias_lens": {f"b{n + 1}": 1.7 for n in range(count)}} if count else None)
    ours, theirs = Covariance.read(block), covsis.load(path).take(DataRows.read(block).file_row)
    assert len(theirs) == rows
    for key in ("type", "bin1", "bin2", "scale"):
        np.testing.assert_array_equal(getattr(ours, key), getattr(theirs, key))


@needs_shared
def test_the_statistics_of_one_survey_are_not_given_the_sources_of_another():
    survey = {"survey": survey_of(5, source_sample="source_kids")}
    with pytest.raises(Stop, match="measured on nz_source, but the survey is nz_source_kids"):
        block_of(SHARED / "data/other/desy3_kids1000.fits", {"types": "xi_plus"}, survey)


@needs_shared
def test_more_modes_than_the_file_has_are_refused():
    section = {"types": "cosebis_e", "n_modes": 7, **LEGACY}
    with pytest.raises(Stop, match="n_modes = 7, but 'En' in cosebis.fits has 6"):
        block_of(SHARED / "data/other/legacy/cosebis.fits", section, {"survey": survey_of(6)})


def test_a_cut_file_cuts_a_stellar_mass_function(tmp_path, nz_file):
    ini = {
        "survey": {"area": 500, "lens_nz": nz_file, "lens_n_eff": "0.1 0.1", "lens_stellar_mass_edges": "10 11"},
        "halo_model": {"galaxies": "csmf"},
        "terms": {"include": "sn ssc"},
        "filters": {"statistics": "masses", "accuracy": "fast"},
        "masses": {"types": "smf", "mass_edges": "10 10.3 10.6 11"},
        "save_covariance": {"filename": tmp_path / "all.sacc"},
    }
    centrals = {"log10_m0": 10.51, "log10_m1": 11.38, "gamma1": 7.1, "gamma2": 0.2, "sigma_c": 0.2}
    values = {"hod_parameters": centrals | {"alpha_s": -0.86, "b0": -0.024, "b1": 1.15}}
    whole = Covariance.read(run(ini, values, f"{STAGES} save_covariance"))
    stored, rows = sacc.Sacc.load_fits(str(tmp_path / "all.sacc")), [5, 0, 3, 1]
    stored.reorder(rows)
    stored.save_fits(str(tmp_path / "cut.sacc"))
    cut = Covariance.read(run(merged(ini, {"survey": {"data_file": tmp_path / "cut.sacc"}}), values))
    np.testing.assert_allclose(cut.total, whole.total[np.ix_(rows, rows)], rtol=1e-10)
