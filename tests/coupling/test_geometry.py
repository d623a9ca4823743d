"""`[terms] mask_coupling` in whole pipelines. Few modes are traced, to keep this quick."""

import healpy
import numpy as np
import pytest

from covsis.common.errors import Stop
from covsis.common.records.report import StageReport
from covsis.common.records.result import Covariance
from covsis.survey.coupling import from_maps
from tests.support.pipelines import merged, run
from tests.survey.helpers import LENSES, SOURCES

XI = {"types": "xi_plus xi_minus gamma_t w", "theta_min": 60, "theta_max": 600, "n_theta": 2}
COSEBIS = {"types": "cosebis_e cosebis_b", "theta_min": 60, "theta_max": 600, "n_modes": 2}
BASE = {"survey": SOURCES | LENSES, "terms": {"include": "gaussian"}, "xi": XI}
BASE["filters"] = {"statistics": "xi", "accuracy": "fast"}
BIAS = {"bias_lens": {"b1": 1.2, "b2": 1.5}}
FEW_MODES = {"pairs": (0, 0, 5, 5), "exact": (0, 0, 8, 8)}


@pytest.fixture(autouse=True)
def few_modes(monkeypatch):
    monkeypatch.setattr(from_maps, "TRACED_MODES", FEW_MODES)


def compute(survey, terms=None, **sections):
    block = run(merged(BASE, {"survey": survey, "terms": terms or {}}, sections), BIAS)
    return Covariance.read(block), " ".join(StageReport.read(block, "filters").notes)


def saved(path, values):
    healpy.write_map(path, np.asarray(values, float), dtype=float, overwrite=True)
    return path


def cap(radius, nside=16):
    return 1.0 * (healpy.pix2ang(nside, np.arange(12 * nside**2))[0] < radius)


def in_errors(matrix, reference):
    sigma = np.sqrt(reference.total.diagonal())
    return matrix / np.outer(sigma, sigma)


def test_the_full_sky_is_that_of_no_coupling(tmp_path):
    survey, sky = {"mask": saved(tmp_path / "sky.fits", np.ones(48))}, {"sky": "curved"}
    plain, _ = compute(survey, {"mask_coupling": "none"}, projection=sky)
    for method in ("pairs", "exact"):
        coupled, _ = compute(survey, {"mask_coupling": method}, projection=sky)
        assert np.abs(in_errors(coupled.total - plain.total, plain)).max() < 1e-3


def test_holes_below_the_resolution_only_thin_the_galaxies(tmp_path):
    """Half of each pixel, with twice the density on what is left, is the same survey."""
    terms = {"include": "gaussian ng"}
    whole, note = compute({"mask": saved(tmp_path / "whole.fits", cap(0.8))}, terms)
    denser = {"source_n_eff": "4 6", "lens_n_eff": "1.0 1.6"}
    holed, _ = compute({"mask": saved(tmp_path / "holed.fits", cap(0.8) / 2)} | denser, terms)
    assert "mask_coupling = pairs" in note
    for name, matrix in whole.terms.items():
        np.testing.assert_allclose(holed.terms[name].diagonal(), matrix.diagonal(), rtol=2e-3, err_msg=name)


def test_small_holes_in_a_binary_mask_do_not_raise_the_connected_term(tmp_path):
    """Holes of 7 arcmin take 30 % of the area. Without the coupling, the term is 1 / 0.7 of that of the outline."""
    outline, xi = cap(0.25, 512), {"types": "xi_plus", "theta_min": 5, "theta_max": 50}
    holed = outline * (np.random.default_rng(2).random(outline.size) > 0.3)
    survey, terms = {"mask": saved(tmp_path / "holed.fits", holed)}, {"include": "ng", "model": "standard"}
    whole, _ = compute({"area": outline.mean() * 41252.96}, terms, xi=xi)
    coupled, _ = compute(survey, terms | {"mask_coupling": "pairs"}, xi=xi)
    np.testing.assert_allclose(coupled.ng.diagonal(), whole.ng.diagonal(), rtol=0.06)


def test_a_survey_of_two_patches_loses_one_mean_density(tmp_path, monkeypatch):
    """For bins of w that are narrow against a patch, the mean takes 2 / (n A)^2 from every element of the noise."""
    monkeypatch.setattr(from_maps, "TRACED_MODES", FEW_MODES | {"pairs": (0, 0, 21, 21)})  # These resolve the edge.
    mask, xi = cap(0.3) + cap(0.3)[::-1], {"types": "w", "theta_min": 150, "theta_max": 300}
    power = healpy.anafast(healpy.ud_grade(mask, 128), iter=0) * (2 * np.arange(384) + 1)
    np.savetxt(tmp_path / "spectrum.txt", np.column_stack([np.arange(384), power]))
    lenses = 0.5 * mask.mean() * 41252.96 * 3600
    for path, tolerance in ((saved(tmp_path / "two.fits", mask), 0.1), (tmp_path / "spectrum.txt", 0.3)):
        result, _ = compute({"mask": path}, {"include": "sn"}, xi=xi, projection={"sky": "curved"})
        assert result.sn[0, 1] * lenses**2 == pytest.approx(-2, rel=tolerance)


def test_each_term_is_positive_on_two_masks_and_b_modes_gain_sample_variance(tmp_path):
    holes = np.random.default_rng(1).random(12 * 16**2) > 0.2
    masks = {
        "source_mask": saved(tmp_path / "s.fits", cap(0.7) * holes),
        "lens_mask": saved(tmp_path / "l.fits", cap(0.5)),
    }
    result, _ = compute(masks, filters={"statistics": "xi cosebis"}, cosebis=COSEBIS)
    for name, matrix in result.terms.items():
        assert np.linalg.eigvalsh(in_errors(matrix, result))[0] > -1e-7, name
    of_e, of_b = (result.sva.diagonal()[result.type == name] for name in ("cosebis_e", "cosebis_b"))
    assert np.all((of_b > 1e-3 * of_e) & (of_b < of_e))


def test_a_cap_is_the_same_as_an_area_and_as_a_map(tmp_path):
    """The first has the closure alone, and the second has its longest modes traced."""
    mask, sky = cap(0.6, 32), {"sky": "curved"}
    as_map, _ = compute({"mask": saved(tmp_path / "cap.fits", mask)}, projection=sky)
    as_area, note = compute({"area": mask.mean() * 41252.96}, {"mask_coupling": "pairs"}, projection=sky)
    assert "spherical cap" in note
    np.testing.assert_allclose(as_area.total.diagonal(), as_map.total.diagonal(), rtol=0.06)


def test_the_traces_are_read_back_and_refused_for_other_settings(tmp_path):
    survey, xi = {"mask": saved(tmp_path / "cap.fits", cap(0.5))}, {"types": "w"}
    terms = {"mask_coupling": "exact", "mask_coupling_file": tmp_path / "traces.npz"}
    (first, written), (second, read) = (compute(survey, terms, xi=xi) for _ in range(2))
    assert "written to" in written and "sampling error" in written and "`pairs` gives" in written
    assert "read from" in read and np.abs(in_errors(first.total - second.total, first)).max() < 1e-12
    with pytest.raises(Stop, match="differs in its filters"):
        compute(survey, terms, xi=xi | {"theta_max": 601})
    with pytest.raises(Stop, match="differs in its maps"):
        compute({"mask": saved(tmp_path / "other.fits", cap(0.6))}, terms, xi=xi)
    (tmp_path / "traces.npz").write_bytes((tmp_path / "traces.npz").read_bytes()[:900])
    with pytest.raises(Stop, match="is damaged"):
        compute(survey, terms, xi=xi)


def test_the_summary_says_what_an_area_and_pair_counts_leave_out(tmp_path):
    assert "pair counts are ideal" in compute({"area": 900}, xi={"types": "w"})[1]
    edges = np.geomspace(1, 600, 31)
    ratio = 1 / (1 + edges[1:] / 400)
    for i, j, product in ((1, 1, 4), (1, 2, 6), (2, 2, 9)):
        counts = 900 * 3600 * product * np.pi * np.diff(edges**2) * ratio
        np.savetxt(tmp_path / f"pairs_{i}_{j}.txt", np.column_stack([np.sqrt(edges[1:] * edges[:-1]), counts]))
    survey, xi = {"area": 900, "shear_pair_counts": tmp_path / "pairs_{i}_{j}.txt"}, {"types": "xi_plus xi_minus"}
    (plain, note), (coupled, _) = compute(survey, xi=xi), compute(survey, {"mask_coupling": "pairs"}, xi=xi)
    change = np.sqrt(coupled.total.diagonal() / plain.total.diagonal())
    assert f"{change.min():.3f} to {change.max():.3f}" in note and change.max() > 1.1
    np.testing.assert_allclose(coupled.sn, plain.sn, rtol=1e-12)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"mask_coupling": "exact"}, "needs the footprint as a map"),
        ({"mask_coupling_file": "a.npz"}, "needs mask_coupling = exact"),
        ({"mask_coupling_seed": 3}, "has no effect"),
    ],
)
def test_options_that_cannot_act_are_refused(terms, message):
    with pytest.raises(Stop, match=message):
        compute({"area": 900}, terms)
