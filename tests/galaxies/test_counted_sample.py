"""Stellar mass functions of a sample of their own, and bins of stellar mass with gaps or overlaps."""

import numpy as np
import pytest

from covsis.common.arrays import DEG2
from covsis.common.errors import Stop
from covsis.common.records.halo_model import Galaxies, GalaxySpectra
from tests.galaxies.surveys import CSMF, RANGE, SOURCES, covariance, ini, largest_error, nz_files, rows, top_hat
from tests.support.analytic_cosmology import comoving_distance
from tests.support.pipelines import run
from tests.support.tolerance import near

ONE_SOURCE = SOURCES | {"source_z_edges": "0.7 1.2", "source_n_eff": 3, "source_sigma_e": 0.27}
XI = {"types": "xi_plus gamma_t w", "n_theta": 2, **RANGE}
SMF = {"types": "smf", "mass_edges": "10.2 10.6 11.2"}
HOD = {"hod_parameters": CSMF}
TERMS = ("sva", "sn", "ng", "ssc")


def hod_survey(folder, **more):
    lenses = {"lens_nz": nz_files(folder, top_hat(0.2, 0.4)), "lens_stellar_mass_edges": "10.2 11.2"}
    return ONE_SOURCE | lenses | {"lens_n_eff": 0.1} | more


def counted(folder, *distributions):
    (folder / "counted").mkdir(exist_ok=True)
    return nz_files(folder / "counted", *distributions)


def with_hod(sections, survey, **terms):
    return covariance(sections, survey, HOD, halo_model={"galaxies": "csmf"}, terms=terms)


def test_overlapping_mass_bins_are_sums_of_their_parts(tmp_path):
    survey, terms = hod_survey(tmp_path), {"model": "complete"}
    parts = with_hod({"xi": XI, "smf": SMF | {"mass_edges": "10 10.2 10.5 10.6 10.9 11.2"}}, survey, **terms)
    found = with_hod(
        {"xi": XI, "smf": {"types": "smf", "mass_limits": "10 10.5  10.2 10.6  10.9 11.2"}}, survey, **terms
    )
    mean = np.zeros((9, 11))
    mean[:6, :6], mean[6, 6:8], mean[7, 7:9], mean[8, 10] = np.eye(6), [0.4, 0.6], [0.75, 0.25], 1
    assert found.signal == near(mean @ parts.signal, rel=1e-4)
    assert found.scale[6:] == near([10.25, 10.4, 11.05])
    scale = np.sqrt(np.outer(*[found.total.diagonal()] * 2))
    for term in TERMS:
        assert np.abs((getattr(found, term) - mean @ getattr(parts, term) @ mean.T) / scale).max() < 1e-4
    assert largest_error(found.sn[6:, 6:], (mean @ parts.sn @ mean.T)[6:, 6:]) < 1e-4 and found.sn[6, 7] > 0


def test_a_sample_of_its_own_is_counted_in_its_own_volumes(tmp_path):
    """It reaches past the lenses. Its bins share 0.3 < z < 0.5, where the second has 3/4 of the galaxies."""
    own = {"counted_nz": counted(tmp_path, top_hat(0.1, 0.5), top_hat(0.3, 0.7)), "counted_fractions": "1 3"}
    found = with_hod({"xi": XI, "smf": SMF | {"z_min": 0.1, "z_max": 0.7}}, hod_survey(tmp_path, **own))
    shells = np.diff(comoving_distance(np.array([0.1, 0.3, 0.5, 0.7]), 0.3) ** 3) * 500 * DEG2 / 3
    volume = np.repeat([shells[0] + shells[1] / 4, 3 * shells[1] / 4 + shells[2]], 2)
    smf = rows(found, "smf")
    assert found.sn.diagonal()[smf] == near(found.signal[smf] / (volume * np.tile([0.4, 0.6], 2)), rel=2e-3)
    assert list(found.bin1[smf]) == [1, 1, 2, 2]


def test_linear_lenses_leave_the_counts_as_they_are_and_scale_with_their_bias(tmp_path):
    sections, survey, terms = {"xi": XI, "smf": SMF}, hod_survey(tmp_path), {"model": "standard"}
    reference = with_hod(sections, survey, **terms)
    survey |= {"lens_stellar_mass_edges": None, "counted_nz": counted(tmp_path, top_hat(0.2, 0.4))}
    one, two = (
        covariance(
            sections, survey, HOD | {"bias_lens": {"b1": b}}, halo_model={"counted_galaxies": "csmf"}, terms=terms
        )
        for b in (1, 2)
    )
    same = np.ix_(*[np.append(rows(one, "xi_plus"), rows(one, "smf"))] * 2)
    assert largest_error(one.total[same], reference.total[same]) < 3e-3
    assert one.sva[6:, :2] == near(reference.sva[6:, :2], rel=0.01)
    assert two.sva[6:, :6] == near(one.sva[6:, :6] * np.repeat([1, 2, 4], 2), rel=1e-9)


def test_the_diagonal_is_a_choice_of_rows_and_a_measured_volume_sets_the_noise(tmp_path, capfd):
    """The last V_max is more than the survey holds."""
    own = {"counted_nz": counted(tmp_path, top_hat(0.1, 0.3), top_hat(0.3, 0.4)), "counted_fractions": "1 1"}
    found = []
    for name, volumes in (("all", [5e6, 9e6, 1e6, 9e7]), ("diagonal", [5e6, 0, 0, 9e7]), ("short", [5e6, 9e7])):
        np.savetxt(tmp_path / name, volumes)
        smf = SMF | {"v_max": tmp_path / name, "diagonal": name != "all"}
        shear = {"xi": XI | {"types": "xi_plus"}, "smf": smf}
        terms = {"include": "gaussian ssc", "model": "standard"}
        changes = {"halo_model": {"counted_galaxies": "csmf"}, "terms": terms}
        found.append(covariance(shear, ONE_SOURCE | own, HOD, **changes))
    kept = np.ix_(*[[0, 1, 2, 5]] * 2)
    # Only the standard model is exact here: the complete one fits its background modes to all rows.
    assert max(largest_error(one.total, found[0].total[kept]) for one in found[1:]) < 1e-10
    assert found[1].sn[3, 3] == near(found[1].signal[3] / (9e7 * 0.6)) and list(found[1].index[2:]) == [1, 2]
    assert "v_max: row 4 is" in capfd.readouterr().err


def test_lens_samples_may_have_gaps_and_must_state_what_they_share(tmp_path):
    def lensing(**cuts):
        survey = hod_survey(tmp_path, lens_stellar_mass_edges=None) | cuts
        return with_hod({"xi": XI | {"types": "gamma_t"}}, survey, include="gaussian")

    every = lensing(lens_stellar_mass_edges="10 10.4 10.6 11", lens_n_eff="0.1 0.05 0.03")
    gap = lensing(lens_stellar_mass_limits="10 10.4  10.6 11", lens_n_eff="0.1 0.03")
    assert largest_error(gap.total, every.total[np.ix_(*[[0, 1, 4, 5]] * 2)]) < 1e-9
    overlap = {"lens_stellar_mass_limits": "10 10.6  10.4 11", "lens_n_eff": "0.15 0.08"}
    with pytest.raises(Stop, match="samples 1 and 2 overlap in stellar mass"):
        lensing(**overlap)
    mix = np.kron([[2 / 3, 1 / 3, 0], [0, 5 / 8, 3 / 8]], np.eye(2))
    assert largest_error(lensing(**overlap, lens_shared="1-2:0.05").sn, mix @ every.sn @ mix.T) < 1e-9


def test_a_table_of_the_bias_sets_the_two_halo_term_of_an_hod(tmp_path):
    np.savetxt(tmp_path / "bias.txt", [[0, 2], [1, 3]])
    sections, survey = {"xi": XI}, hod_survey(tmp_path)
    own, given = (
        run(ini(sections, survey, halo_model={"galaxies": "csmf"} | table, terms={"include": "gaussian"}), HOD)
        for table in ({}, {"bias_table": tmp_path / "bias.txt"})
    )
    before, after = (GalaxySpectra.read(block).tables[0] for block in (own, given))
    galaxies = Galaxies.read(own)
    ratio = (2 + before.z) / np.interp(before.z, galaxies.z, galaxies.mean_bias[0])
    assert (after.values / before.values)[..., 0] == near(np.array([ratio, ratio**2]), rel=2e-3)
    assert after.values[..., after.k.searchsorted(30)] == near(before.values[..., after.k.searchsorted(30)], 0.05)


def test_the_counts_may_keep_their_sample_variance_without_the_super_sample_term(tmp_path):
    """It is their block of that term, which test_monte_carlo.py and test_against_pyccl.py check."""
    smf = {"types": "smf", "mass_edges": "10.2 10.6", "z_min": 0.2, "z_max": 0.4}
    survey, sections = hod_survey(tmp_path), {"xi": XI | {"types": "w"}, "smf": smf}
    whole = with_hod(sections, survey, include="gaussian ssc", model="standard")
    kept = with_hod(sections | {"smf": smf | {"sample_variance": True}}, survey, include="gaussian")
    assert kept.sva[2, 2] == near(whole.ssc[2, 2], rel=1e-6) and kept.sva[2, 2] > 10 * kept.sn[2, 2]
    assert not kept.total[2, :2].any() and kept.sva[:2, :2] == near(whole.sva[:2, :2], rel=1e-6)
