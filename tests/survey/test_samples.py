"""Densities, shape noise, calibration, stellar-mass bins, shared galaxies and areas."""

import numpy as np
import pytest
from cosmosis.datablock import DataBlock

from covsis.common.records.nz import write_nz
from covsis.common.records.survey import Footprints, PairCounts, Samples
from tests.survey.helpers import AREA, LENSES, SOURCES, refusal, saved, stage, survey

PER_ARCMIN2 = 1.18181e7
DEG2_PER_SR = 3282.80635
THREE_LENSES = LENSES | {"lens_z_edges": "0.2 0.4 0.6 0.8", "lens_n_eff": "1 1 1"}


@pytest.mark.parametrize("families, counts", [((SOURCES,), (2, 0)), ((LENSES,), (0, 2)), ((SOURCES, LENSES), (2, 2))])
def test_either_family_may_stand_alone(families, counts):
    block = survey(AREA, *families)
    samples = Samples.read(block)
    assert (len(samples.sources), len(samples.lenses)) == counts
    np.testing.assert_allclose(samples.source_n_eff / PER_ARCMIN2, [2, 3][: counts[0]], rtol=1e-5)
    np.testing.assert_allclose(samples.lens_n_eff / PER_ARCMIN2, [0.5, 0.8][: counts[1]], rtol=1e-5)
    np.testing.assert_allclose(Footprints.read(block).shared_area * DEG2_PER_SR, 1000)
    assert samples.m_covariance is None and not PairCounts.is_in(block)


def test_lists_may_come_from_files(tmp_path):
    table = saved(tmp_path / "bins.txt", [1, 2], [4, 5], [0.25, 0.26], header="bin n_eff sigma_e")
    files = {"source_n_eff_file": table, "source_sigma_e_file": table}
    files |= {"source_sigma_m_file": saved(tmp_path / "m.txt", [0.01], [0.02])}
    samples = Samples.read(survey(AREA, SOURCES, {"source_n_eff": None, "source_sigma_e": None}, files))
    np.testing.assert_allclose(samples.source_n_eff / PER_ARCMIN2, [4, 5], rtol=1e-5)
    np.testing.assert_allclose(samples.source_sigma_e, [0.25, 0.26])
    np.testing.assert_allclose(samples.m_covariance, [[1e-4, 2e-4], [2e-4, 4e-4]])
    assert "column named sigma_m" in refusal(AREA, SOURCES, {"source_sigma_m_file": table})


def test_one_number_serves_all_source_bins_but_not_from_a_file(tmp_path):
    samples = Samples.read(survey(AREA, SOURCES, {"source_sigma_e": 0.27, "source_sigma_m": 0.01}))
    np.testing.assert_array_equal(samples.source_sigma_e, [0.27, 0.27])
    np.testing.assert_allclose(samples.m_covariance, np.full((2, 2), 1e-4))
    short = {"source_sigma_e": None, "source_sigma_e_file": saved(tmp_path / "e.txt", [0.27])}
    assert "source_sigma_e has 1 value(s)" in refusal(AREA, SOURCES, short)


def test_calibration_errors(tmp_path):
    partly = Samples.read(survey(AREA, SOURCES, {"source_sigma_m": "0.01 0.02", "source_m_correlation": 0.5}))
    np.testing.assert_allclose(partly.m_covariance, [[1e-4, 1e-4], [1e-4, 4e-4]])
    matrix = {"source_m_covariance": saved(tmp_path / "m.txt", [1e-4, 1e-4], [1e-4, 4e-4])}
    np.testing.assert_allclose(Samples.read(survey(AREA, SOURCES, matrix)).m_covariance, partly.m_covariance)
    for columns, message in [
        (([1, 2], [2, 1]), "semi-definite"),
        (([2, 1], [0, 2]), "symmetric"),
        (([1, 2],), "2 x 1"),
    ]:
        saved(tmp_path / "m.txt", *columns)
        assert message in refusal(AREA, SOURCES, matrix)


def test_a_total_dispersion_gets_a_warning(capsys):
    stage(AREA, SOURCES)
    assert "warning" not in capsys.readouterr().err
    stage(AREA, SOURCES, {"source_sigma_e": "0.37 0.38"})
    assert "looks like the total dispersion" in capsys.readouterr().err


@pytest.mark.parametrize("from_block", [False, True])
def test_each_stellar_mass_bin_is_a_sample_with_its_redshift_bins_shift(from_block):
    masses = {"lens_stellar_mass_edges": "10 10.5 11", "lens_stellar_mass_edges_2": "10.2 10.6 11 12"}
    block = DataBlock()
    if from_block:
        write_nz(block, "lens", np.array([0.2, 0.3, 0.5, 0.6]), np.array([[1.0, 1, 0, 0], [0, 0, 1, 1]]))
    else:
        block["lens_photoz_errors", "bias_2"] = -0.1
    stage(AREA, {} if from_block else LENSES, masses, {"lens_n_eff": "1 2 3 4 5"}).run(block)
    samples = Samples.read(block)
    assert samples.lens_redshift_bin.tolist() == [0, 0, 1, 1, 1]
    assert samples.lens_stellar_mass.tolist() == [[10, 10.5], [10.5, 11], [10.2, 10.6], [10.6, 11], [11, 12]]
    assert [d.z[0] for d in samples.lenses] == pytest.approx([0.2, 0.2, 0.3, 0.3, 0.3])


def test_shared_galaxies():
    shared = Samples.read(survey(AREA, THREE_LENSES, {"lens_shared": "3-1:0.5 1-2:1e-1"})).lens_shared
    np.testing.assert_allclose(shared / PER_ARCMIN2, [[1, 0.1, 0.5], [0.1, 1, 0], [0.5, 0, 1]], rtol=1e-5)


@pytest.mark.parametrize("overlap, common", [(None, 400), (150, 150), (0, 0)])
def test_separate_footprints(overlap, common):
    footprints = Footprints.read(survey(AREA, SOURCES, LENSES, {"lens_area": 400, "overlap_area": overlap}))
    expected = [[1000, common, common], [common, 400, common], [common, common, common]]
    np.testing.assert_allclose(footprints.shared_area * DEG2_PER_SR, expected)
    np.testing.assert_allclose(footprints.area * DEG2_PER_SR, [1000, 400, common])


def test_the_whole_sky_may_be_rounded_up():
    assert Footprints.read(survey(SOURCES, LENSES, {"area": 41253})).area == pytest.approx([4 * np.pi] * 3, rel=1e-14)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"source_neff": "1 1"}, "Did you mean 'source_n_eff'?"),
        ({"area": None}, "area is required"),
        ({"area": 0}, "greater than 0"),
        ({"area": 42000}, "at most 41253"),
        ({"area": None, "source_area": 10}, "lens_area is required"),
        ({"source_area": 10, "lens_area": 10}, "area has no effect"),
        ({"lens_area": 400, "overlap_area": 500}, "larger than the smaller footprint, of 400"),
        ({"area": 30000, "overlap_area": 100}, "share at least 18747"),
        ({"source_n_eff": "1 2 3"}, "source_n_eff has 3 value(s), but there are 2"),
        ({"source_n_eff": "1 0"}, "greater than 0"),
        ({"source_n_eff": "1 1e-200"}, "must be in arcmin^-2"),
        ({"source_n_eff": None}, "source_n_eff is required"),
        ({"source_sigma_e": None}, "source_sigma_e is required"),
        ({"source_sigma_e": "0.3 0.3 0.3"}, "source_sigma_e has 3 value(s)"),
        ({"source_sigma_m": "0.01 0.01 0.01"}, "source_sigma_m has 3 value(s)"),
        ({"source_m_correlation": 0}, "no effect without source_sigma_m"),
        ({"source_sample": "des"}, "Give only one"),
        ({"source_z_is": "left"}, "applies to the files"),
        ({"source_nz": "absent.txt", "source_parent": None}, "there is no file 'absent.txt'"),
        ({"source_parent": None}, "source_z_edges has no effect without source_parent"),
        ({"source_parent": "0.5 2"}, "three numbers"),
        ({"source_parent": "2 1.5 0.3"}, "The order is z0 alpha beta"),
        ({"source_z_edges": "1 0.5 2"}, "must rise"),
        ({"source_z_edges": "0 9 10"}, "no galaxies between 9 and 10"),
        ({"source_equal_bins": 2}, "two outer edges"),
        ({"lens_n_eff": 1}, "lens_n_eff has 1 value(s), but there are 3"),
        ({"lens_stellar_mass_edges": "10 11 12"}, "lens_n_eff has 3 value(s), but there are 6"),
        ({"lens_stellar_mass_edges": "11 10"}, "rising edges"),
        ({"lens_stellar_mass_edges": "1e10 1e11"}, "at most 16"),
        ({"lens_stellar_mass_edges_1": "10 11"}, "lens_stellar_mass_edges_2 is missing"),
        ({"lens_stellar_mass_edges": "10 11", "lens_stellar_mass_edges_4": "10 11"}, "only 3 lens redshift bins"),
        ({"lens_stellar_mass_egdes": "10 11"}, "Did you mean 'lens_stellar_mass_edges'?"),
        ({"lens_shared": "1,2"}, "must read like"),
        ({"lens_shared": "1-4:0.1"}, "from 1 to 3"),
        ({"lens_shared": "1-2:0.1 2-1:0.1"}, "a new pair"),
        ({"lens_shared": "1-2:1.5"}, "sparser sample"),
        ({"lens_shared": "1-2:0.9 1-3:0.9"}, "not positive definite"),
        ({"auto_pairs_counted": "once"}, "no effect without shear_pair_counts"),
        (dict.fromkeys(LENSES) | {"lens_area": 5}, "there is no lens sample"),
        (dict.fromkeys(LENSES) | {"overlap_area": 5}, "needs both"),
        (dict.fromkeys(LENSES | SOURCES), "there are no galaxies"),
    ],
)
def test_bad_options_stop_the_set_up(change, message):
    found = refusal(AREA, SOURCES, THREE_LENSES, change)
    assert found.startswith("covsis error: [survey] ") and message in found
