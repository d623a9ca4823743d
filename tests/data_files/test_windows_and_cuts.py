"""Windows in l and in theta, and the checks that a scale cut switches off."""

import numpy as np
import pytest
import sacc

from covsis.common.arrays import ARCMIN
from covsis.common.errors import Stop
from covsis.common.records.result import Covariance
from tests.data_files.running import NOISE, SKY_FRACTION, notes_of, with_file
from tests.support.data_files import write_sacc

NOISE_ALONE = {"terms": {"include": "sn"}}
PAIR = ("src0", "src0")
XI = {"types": "xi_plus", "theta_edges": "5 10 20 40 80"}


def flat_bands(path, height):
    ell = np.arange(100)
    window = sacc.BandpowerWindow(ell, height * np.c_[(ell >= 20) & (ell < 40), ell >= 40] / [20, 60])
    return write_sacc(path, [("cl_ee", *PAIR, {"ell": 30 + 40 * n, "window": window, "window_ind": n}) for n in (0, 1)])


@pytest.mark.parametrize("height", [20.0, 0.1, np.array([1, 5.0])])
def test_windows_that_are_far_from_normalised_stop_the_run(tmp_path, height):
    with pytest.raises(Stop, match="far from 1.*data_windows = normalise"):
        with_file(flat_bands(tmp_path / "data.sacc", height), {"types": "cl_e"})


@pytest.mark.parametrize(
    ("rule", "height", "used"), [("normalise", 20, 1), ("as_stored", 20, 20), ("check", 0.95, 0.95)]
)
def test_windows_are_rescaled_on_request_alone(tmp_path, rule, height, used):
    path, survey = flat_bands(tmp_path / "data.sacc", height), {"survey": {"data_windows": rule}}
    found = Covariance.read(with_file(path, {"types": "cl_e"}, survey, NOISE_ALONE))
    expected = 2 * (used * NOISE[0] / 20) ** 2 * np.sum(1 / (2 * np.arange(20, 40) + 1)) / SKY_FRACTION
    np.testing.assert_allclose(found.total[0, 0], expected, rtol=1e-6)


@pytest.mark.parametrize(("unit", "per_arcmin", "logarithmic"), [("arcmin", 1, False), ("rad", ARCMIN, True)])
def test_windows_in_theta_that_follow_the_area_give_the_binned_statistic(tmp_path, unit, per_arcmin, logarithmic):
    cells = np.geomspace(10, 40, 13) if logarithmic else np.linspace(10, 40, 13)
    theta = np.sqrt(cells[1:] * cells[:-1]) if logarithmic else (cells[1:] + cells[:-1]) / 2
    weight = np.diff(cells**2)[:, None] * np.c_[theta < 20, theta > 20]
    window, types = sacc.BandpowerWindow(per_arcmin * theta, weight / weight.sum(axis=0)), "xi_plus xi_minus gamma_t"
    names = [("galaxy_shear_xi_plus", *PAIR), ("galaxy_shear_xi_minus", *PAIR), ("xi_e0", "src0", "lens0")]

    def covariance(tags):
        points = [(*name, {"theta": per_arcmin * 15 * (n + 1)} | tags(n)) for name in names for n in (0, 1)]
        path, survey = write_sacc(tmp_path / "data.sacc", points), {"survey": {"data_theta_unit": unit}}
        return Covariance.read(with_file(path, {"types": types}, survey, lenses=True))

    found = covariance(lambda n: {"window": window, "window_ind": n})
    binned = covariance(lambda n: {"window": sacc.TopHatWindow(per_arcmin * 10 * 2**n, per_arcmin * 20 * 2**n)})
    sigma = np.sqrt(np.diag(binned.total))
    np.testing.assert_allclose((found.total - binned.total) / np.outer(sigma, sigma), 0, atol=2e-3)
    np.testing.assert_allclose(found.signal, binned.signal, rtol=2e-3)


def test_the_noise_of_a_window_in_theta_is_that_of_the_pairs_in_its_cells(tmp_path):
    theta, weight = np.array([11.0, 13, 15]), np.array([0.6, 0.1, 0.3])
    tags = {"theta": 13.0, "window": sacc.BandpowerWindow(theta, weight[:, None]), "window_ind": 0}
    path = write_sacc(tmp_path / "data.sacc", [("galaxy_shear_xi_plus", "src0", "src1", tags)])
    pairs = 2 * np.pi * theta * 2 * (1000 * 3600) * 2 * 3
    expected = 2 * (0.26 * 0.28) ** 2 * np.sum(weight**2 / pairs)
    np.testing.assert_allclose(
        Covariance.read(with_file(path, {"types": "xi_plus"}, NOISE_ALONE)).total, expected, 1e-4
    )


def at_angles(path, tags):
    return write_sacc(path, [("galaxy_shear_xi_plus", *PAIR, own) for own in tags])


@pytest.mark.parametrize(
    ("angles", "warns"), [((7.7, 15.3, 29, 40.5), False), ((5.1, 19.9, 21, 41), True), ((5.5, 11, 22, 44), True)]
)
def test_mean_separations_may_lie_anywhere_in_their_bins(tmp_path, capsys, angles, warns):
    path = at_angles(tmp_path / "data.sacc", [{"theta": float(theta)} for theta in angles])
    assert Covariance.read(with_file(path, XI, NOISE_ALONE)).index.tolist() == [1, 2, 3, 4]
    assert ("off the centres" in capsys.readouterr().err) == warns


def test_rows_that_are_cut_are_not_checked_and_are_named(tmp_path):
    """The last two would share a bin."""
    path = at_angles(tmp_path / "data.sacc", [{"theta": theta} for theta in (7.7, 15.4, 42.0, 45.0)])
    with pytest.raises(Stop, match="fall in one bin"):
        with_file(path, XI, NOISE_ALONE)
    block = with_file(path, XI | {"scale_range_xi_plus": "5 20"}, NOISE_ALONE)
    assert Covariance.read(block).scale.tolist() == [7.7, 15.4]
    assert "galaxy_shear_xi_plus: 1-1 at scales among 42, 45." in notes_of(block)


def test_the_edges_of_rows_that_are_cut_may_overlap_or_start_at_zero(tmp_path):
    edges = [(0.0, 5.0), (5.0, 10.0), (10.0, 20.0), (15.0, 60.0)]
    path = at_angles(tmp_path / "data.sacc", [{"theta": (a + b) / 2, "theta_min": a, "theta_max": b} for a, b in edges])
    found = Covariance.read(with_file(path, {"types": "xi_plus", "scale_range_xi_plus": "5 20"}, NOISE_ALONE))
    assert (found.scale_min.tolist(), found.scale_max.tolist()) == ([5, 10], [10, 20])
