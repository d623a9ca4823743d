"""Whole pipelines, against closed forms, brute force and the properties that any covariance has."""

import functools
from contextlib import nullcontext

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.special import j1

from covsis.common.arrays import ARCMIN, DEG2
from covsis.common.errors import ImpossiblePoint, Stop
from covsis.common.numerics.grids import gauss_panels
from covsis.common.records.projection import Spectra
from covsis.common.records.result import Covariance, Theory
from covsis.filters.checks import SCREEN_FROM, negative_variance_note, require_covariance
from covsis.filters.rows.layout import labels_of
from covsis.filters.statistics.cosebis import cosebis_filters
from covsis.filters.statistics.forms import Scales
from tests.support.pipelines import COARSE, build, merged, run

AREA, N_EFF, SIGMA_E = 800 * DEG2, np.array([2.0, 3.0]) / ARCMIN**2, np.array([0.26, 0.29])
NOISE = SIGMA_E**2 / N_EFF
SURVEY = {
    "survey": {
        "area": 800,
        "source_parent": "0.5 2 1.5",
        "source_photoz_scatter": 0.05,
        "source_z_edges": "0.2 0.7 1.5",
        "source_n_eff": "2 3",
        "source_sigma_e": "0.26 0.29",
    }
}
RANGE = {"theta_min": 2, "theta_max": 200}
XI = {"types": "xi_plus xi_minus", "n_theta": 5, **RANGE}
COSEBIS = {"types": "cosebis_e cosebis_b", "n_modes": 4, **RANGE}
BANDS = {"types": "bandpowers_e bandpowers_b", "ell_min": 100, "ell_max": 1000, "n_ell": 3, **RANGE}
CL = {"types": "cl_e cl_b", "ell_min": 20, "ell_max": 2000, "n_ell": 5}


def ini(sections, **changes):
    return merged(SURVEY, {"filters": {"statistics": " ".join(sections)}}, sections, changes)


def covariance(sections, values=None, **changes):
    return Covariance.read(run(ini(sections, **changes), values))


def rows(result, name, pair=None):
    chosen = result.type == name
    return np.flatnonzero(chosen if pair is None else chosen & (result.bin1 == pair[0]) & (result.bin2 == pair[1]))


def largest_error(got, wanted):
    return np.abs((got - wanted) / np.sqrt(np.outer(wanted.diagonal(), wanted.diagonal()))).max()


@functools.cache
def joint():
    block = run(ini({"xi": XI, "cosebis": COSEBIS, "bands": BANDS, "cl": CL}))
    spectra = Spectra.read(block)
    return Covariance.read(block), lambda ell: CubicSpline(np.log(spectra.ell + 0.5), spectra.cl, axis=2)(
        np.log(ell + 0.5)
    )


def test_joint_matrix_is_symmetric_positive_and_the_sum_of_its_terms():
    result, _ = joint()
    assert np.array_equal(result.total, result.total.T)
    assert largest_error(sum(result.terms.values()), result.total) < 1e-14
    sigma = np.sqrt(result.total.diagonal())
    for name in ("sva", "mix", "sn", "ssc"):
        assert np.linalg.eigvalsh(result.terms[name] / np.outer(sigma, sigma))[0] > -1e-7
    assert np.linalg.eigvalsh(result.total / np.outer(sigma, sigma))[0] > 0


def test_rows_run_by_section_type_pair_and_scale():
    result, _ = joint()
    labels = list(zip(result.statistic, result.type, result.bin1, result.bin2, result.index, strict=True))
    assert labels[:30] == [
        ("xi", t, *p, i) for t in ("xi_plus", "xi_minus") for p in ((1, 1), (1, 2), (2, 2)) for i in range(1, 6)
    ]
    np.testing.assert_allclose(result.scale[:5], np.geomspace(2, 200, 11)[1::2])


def test_noise_of_xi_is_that_of_counted_pairs():
    result, _ = joint()
    annulus = np.pi * np.diff((np.geomspace(2, 200, 6) * ARCMIN) ** 2)
    for (i, j), twice in (((0, 0), 2), ((0, 1), 1)):
        exact = twice * 2 * SIGMA_E[i] ** 2 * SIGMA_E[j] ** 2 / (annulus * AREA * N_EFF[i] * N_EFF[j])
        own = np.concatenate([rows(result, name, (i + 1, j + 1)) for name in ("xi_plus", "xi_minus")])
        assert largest_error(result.sn[np.ix_(own, own)], np.diag(np.tile(exact, 2))) < 1e-10


def test_gaussian_terms_of_binned_spectra_are_sums_over_integers():
    result, cl = joint()
    ell = np.arange(np.ceil(20 * 100**0.2), np.ceil(20 * 100**0.4))
    weight, signal = (2 * ell + 1) / (2 * ell + 1).sum(), cl(ell)
    noisy = signal + np.diag(NOISE)[..., None]
    modes = weight**2 * 4 * np.pi / (AREA * (2 * ell + 1))
    gaussian = result.sva + result.mix + result.sn
    cross, auto, b = (rows(result, *key)[1] for key in (("cl_e", (1, 2)), ("cl_e", (2, 2)), ("cl_b", (1, 2))))
    assert result.signal[cross] == pytest.approx(signal[0, 1] @ weight, rel=1e-8, abs=0)
    assert gaussian[cross, cross] == pytest.approx(
        (noisy[0, 0] * noisy[1, 1] + noisy[0, 1] ** 2) @ modes, rel=1e-5, abs=0
    )
    assert gaussian[cross, auto] == pytest.approx(2 * (noisy[0, 1] * noisy[1, 1]) @ modes, rel=1e-5, abs=0)
    assert result.total[b, b] == pytest.approx(NOISE.prod() * modes.sum(), rel=1e-10, abs=0)
    assert gaussian[cross, cross + 1] == gaussian[cross, b] == result.signal[b] == 0


def test_gaussian_terms_of_xi_match_brute_force():
    result, cl = joint()
    ell, step = (a.ravel() for a in gauss_panels(np.geomspace(1, 6e4, 3000), 8))
    x = ell[:, None] * np.geomspace(2, 200, 6) * ARCMIN
    w, c = 2 * np.diff(x * j1(x)) / np.diff(x**2), cl(ell)
    own, measure = rows(result, "xi_plus", (1, 2)), ell * step / (2 * np.pi * AREA)
    assert largest_error(result.sva[np.ix_(own, own)], (w.T * measure * (c[0, 0] * c[1, 1] + c[0, 1] ** 2)) @ w) < 1e-4
    assert (
        largest_error(result.mix[np.ix_(own, own)], (w.T * measure * (c[0, 0] * NOISE[1] + c[1, 1] * NOISE[0])) @ w)
        < 1e-4
    )


def test_xi_and_b_mode_spectra_share_noise_with_opposite_signs():
    result, _ = joint()
    plus, minus, e, b = (rows(result, name, (1, 2)) for name in ("xi_plus", "xi_minus", "cl_e", "cl_b"))
    ell = np.arange(np.ceil(20 * 100**0.2), np.ceil(20 * 100**0.4))
    x = ell[:, None] * np.geomspace(2, 200, 6) * ARCMIN
    exact = (
        NOISE.prod()
        / AREA
        * (np.sqrt(ell * (ell + 0.5)) / (ell + 0.5).sum())
        @ (2 * np.diff(x * j1(x)) / np.diff(x**2))
    )
    np.testing.assert_allclose(result.sn[plus, e[1]], exact, rtol=1e-6)
    np.testing.assert_allclose(result.sn[plus, b[1]], exact, rtol=1e-6)
    np.testing.assert_allclose(result.sn[minus, b[1]], -result.sn[minus, e[1]], rtol=1e-10)


@pytest.mark.parametrize("sky", ["flat", "curved"])
def test_cosebis_built_from_fine_xi_bins_have_the_covariance_of_the_direct_ones(sky):
    sections = {"xi": XI | {"n_theta": 150, "pairs": "2-2"}, "cosebis": COSEBIS | {"pairs": "2-2", "n_modes": 3}}
    result = covariance(sections, projection={"sky": sky}, **COARSE)
    theta, step = gauss_panels(np.geomspace(2, 200, 151) * ARCMIN, 4)
    plus, minus = (
        (p.values(theta.ravel()).reshape(3, 150, 4) * theta * step).sum(-1)
        for _, p in cosebis_filters(2, 200, 3, 1).parts.values()
    )
    build_from_xi, direct = np.block([[plus, minus], [plus, -minus]]), result.total[300:, 300:]
    scale = np.sqrt(np.outer(direct.diagonal(), direct.diagonal()))
    for term in result.terms.values():
        assert np.abs((build_from_xi @ term[:300, :300] @ build_from_xi.T - term[300:, 300:]) / scale).max() < 0.01
    np.testing.assert_allclose((build_from_xi @ result.signal[:300])[:3], result.signal[300:303], rtol=0.01)


def test_a_section_does_not_depend_on_its_neighbours_and_cuts_only_remove_rows():
    result, _ = joint()
    cuts = {"scale_range_xi_minus": "10 1000", "scale_range_xi_minus_1_2": "30 100", "pairs": "2-2 2-1"}
    cut = covariance({"xi": XI | cuts})
    wanted = [
        *rows(result, "xi_plus", (2, 2)),
        *rows(result, "xi_plus", (1, 2)),
        *rows(result, "xi_minus", (2, 2))[2:],
        rows(result, "xi_minus", (1, 2))[3],
    ]
    assert np.array_equal(cut.index, result.index[wanted])
    assert largest_error(cut.total, result.total[np.ix_(wanted, wanted)]) < 1e-5


def test_terms_scale_with_area_and_density():
    base, other = covariance({"cl": CL}), covariance({"cl": CL}, survey={"area": 1600, "source_n_eff": "6 9"})
    for name, factor in {"sva": 2, "ng": 2, "mix": 6, "sn": 18}.items():
        np.testing.assert_allclose(other.terms[name] * factor, base.terms[name], rtol=1e-9, atol=1e-40)
    e = rows(base, "cl_e")
    assert (other.ssc.diagonal()[e] < 0.6 * base.ssc.diagonal()[e]).all()


def test_total_alone_is_the_same_total():
    whole, alone = (covariance({"xi": XI}, filters={"accuracy": "fast", "split_terms": split}) for split in "TF")
    assert not alone.terms
    assert largest_error(alone.total, whole.total) < 1e-13


def test_calibration_term_matches_a_monte_carlo():
    survey = {"source_sigma_m": "0.002 0.003", "source_m_correlation": 0.4}
    result = covariance({"xi": XI}, survey=survey, terms={"include": "mult"})
    m = np.random.default_rng(3).multivariate_normal([0, 0], [[4e-6, 2.4e-6], [2.4e-6, 9e-6]], 40_000)
    draws = result.signal * (1 + m[:, result.bin1 - 1]) * (1 + m[:, result.bin2 - 1])
    assert largest_error(result.mult, np.cov(draws.T)) < 0.02


def test_curved_sky_tends_to_the_flat_one():
    small = {"theta_min": 1, "theta_max": 30}
    sections = {"xi": XI | small, "cosebis": COSEBIS | small, "bands": BANDS | small | {"ell_min": 400}}
    flat, curved = (covariance(sections, projection={"sky": sky}) for sky in ("flat", "curved"))
    assert largest_error(curved.total, flat.total) < 0.01
    assert np.abs((curved.signal - flat.signal) / np.sqrt(flat.total.diagonal())).max() < 0.1


def write_counts(folder, edges, ratio):
    for i, j in ((1, 1), (1, 2), (2, 2)):
        ideal = np.pi * np.diff((edges * ARCMIN) ** 2) * AREA * N_EFF[i - 1] * N_EFF[j - 1]
        np.savetxt(folder / f"n_{i}_{j}.txt", np.c_[np.sqrt(edges[1:] * edges[:-1]), ideal * ratio])
    return {"shear_pair_counts": folder / "n_{i}_{j}.txt"}


def test_pair_counts_in_the_bins_themselves_give_the_noise_exactly(tmp_path):
    ratio = np.array([1.0, 0.9, 0.95, 0.7, 0.5])
    measured = covariance({"xi": XI}, survey=write_counts(tmp_path, np.geomspace(2, 200, 6), ratio))
    np.testing.assert_allclose(measured.sn.diagonal() * np.tile(ratio, 6), joint()[0].sn.diagonal()[:30], rtol=1e-9)


def test_fine_pair_counts_are_summed_over_each_bin(tmp_path):
    edges = np.geomspace(2, 200, 501)
    ratio = 1 / (1 + np.sqrt(edges[1:] * edges[:-1]) / 150)
    block = run(ini({"xi": XI, "bands": BANDS}, survey=write_counts(tmp_path, edges, ratio)))
    rings = np.diff(edges**2).reshape(5, -1)
    mean = (rings * ratio.reshape(5, -1)).sum(axis=1) / rings.sum(axis=1)
    np.testing.assert_allclose(block["covariance", "sn"].diagonal()[:5] * mean, joint()[0].sn.diagonal()[:5], rtol=1e-4)
    assert "Past their ends" in block["covsis_report", "filters_notes"][0]


def test_nothing_stale_survives_a_change_of_cosmology():
    sections, free = (
        {"xi": XI, "cl": CL},
        {"cosmological_parameters": {"omega_m": "0.2 0.25 0.4"}, "source_photoz_errors": {"bias_1": "-1 0.02 1"}},
    )
    pipeline = build(ini(sections, **COARSE), free)
    pipeline.run_parameters([0.35, -0.03])
    assert np.array_equal(
        pipeline.run_parameters([0.25, 0.02])["covariance", "total"], covariance(sections, free, **COARSE).total
    )


def test_an_indefinite_total_names_its_block():
    result, _ = joint()
    total, (first, second) = result.total.copy(), rows(result, "cosebis_b")[:2]
    total[first, second] = total[second, first] = 2 * np.sqrt(total[first, first] * total[second, second])
    with pytest.raises(ImpossiblePoint, match=r"\[cosebis\] cosebis_b .* by itself"):
        require_covariance(total, Theory(**{k: getattr(result, k) for k in Theory.__dataclass_fields__}), True)


def test_a_connected_term_that_cancels_much_of_a_variance_gets_a_note():
    result, _ = joint()
    assert not negative_variance_note(result.total, -0.1 * result.total, result)
    ng, row = np.zeros(result.total.shape), rows(result, "cosebis_b")[0]
    ng[row, row] = -result.total[row, row]
    (note,) = negative_variance_note(result.total, ng, result).values()
    assert "1 row(s): 50% in [cosebis] cosebis_b" in note and "one_loop = T" in note
    (note,) = negative_variance_note(result.total, ng, result, complete=True).values()
    assert "1 row(s)" in note and "one_loop" not in note


@pytest.mark.parametrize(
    "section, message",
    [
        (XI | {"n_thetas": 3}, r"\[s\] n_thetas is not an option. Did you mean 'n_theta'"),
        (XI | {"types": "xi_pluss"}, "Did you mean 'xi_plus'"),
        (XI | {"theta_min": 300}, "theta_min = 300 must be less than"),
        (XI | {"n_theta": None}, "n_theta is required"),
        (XI | {"n_theta": 0}, "at least 1"),
        (XI | {"lens_bins": 1}, "lens_bins has no meaning"),
        (XI | {"n_modes": 3}, "n_modes has no meaning"),
        (XI | {"theta_edges": "1 2"}, "one or the other"),
        ({"types": "w", "theta_edges": "3 2"}, "rising"),
        (XI | {"pairs": "1,2"}, "list such as"),
        (XI | {"scale_range_w": "1 2"}, "not among the types"),
        (CL | {"ell_min": 2, "ell_max": 4}, "holds no integer"),
        (CL | {"ell_min": 2000, "ell_max": 2e5, "n_ell": 500}, "must stay below"),
        ({"types": "cl_e", "ell": "10 5"}, "must rise"),
        (BANDS | {"apodisation": 2.9, "theta_max": 20}, "apodisation is wider"),
    ],
)
def test_bad_sections_stop_the_set_up(section, message):
    with pytest.raises(Stop, match=message):
        build(ini({"s": section}))


@pytest.mark.parametrize(
    "section, message",
    [
        (XI | {"pairs": "1-3"}, "cannot form 1-3"),
        (XI | {"pairs": "1-2 2-1"}, "none twice"),
        (XI | {"types": "gamma_t"}, "needs lens bins"),
        (XI | {"source_bins": "3"}, "names bin 3"),
        (XI | {"scale_range_xi_plus_2_1": "1 2"}, "no such pair"),
        (XI | {"types": "xi_plus", "scale_range_xi_plus": "900 1000"}, "leave no rows"),
    ],
)
def test_rows_that_the_survey_cannot_form_are_refused(section, message):
    with pytest.raises(Stop, match=message):
        run(ini({"s": section}))


@pytest.mark.parametrize(
    "modules, message",
    [
        ("cosmology survey projection halo_model terms filters", "out of order"),
        ("cosmology survey projection terms filters", "Add 'halo_model'"),
        ("survey halo_model cosmology projection terms filters", "'cosmology'"),
    ],
)
def test_stages_out_of_order_or_missing(modules, message):
    with pytest.raises(Stop, match=message):
        run(ini({"xi": XI}), modules=modules)


@pytest.mark.parametrize("smallest, accepted", [(1e-2, True), (1e-8, True), (-1e-7, False)])
def test_single_precision_decides_nothing_that_it_cannot_resolve(smallest, accepted):
    size = SCREEN_FROM
    scale = np.geomspace(1e-12, 1, size)
    total = (np.eye(size) * (size - smallest) - (1 - smallest)) / (size - 1) * np.outer(scale, scale)
    labels = labels_of("s", "w", [(1, 1)], Scales.of_modes(size))
    with nullcontext() if accepted else pytest.raises(ImpossiblePoint):
        require_covariance(total, labels, True)


@pytest.mark.parametrize("n_theta, message", [(1000, "the limit is"), (100, "this machine has 8 GB")])
def test_a_matrix_that_is_too_large_is_refused_before_it_is_computed(monkeypatch, n_theta, message):
    monkeypatch.setattr("covsis.filters.checks.machine_memory", lambda: 8 * 2**30)
    bins = {
        "source_z_edges": "0.1 2",
        "source_equal_bins": 12,
        "source_n_eff": "1 " * 12,
        "source_sigma_e": "0.3 " * 12,
    }
    with pytest.raises(Stop, match=message):
        run(ini({"xi": XI | {"n_theta": n_theta}}, survey=bins))


@pytest.mark.parametrize(
    "changes, values, message",
    [
        ({"terms": {"include": "gaussian mult"}}, {}, "source_sigma_m"),
        ({"halo_model": {"one_halo_damping": 0}}, {}, "HOD's spectra alone"),
        ({}, {"lens_photoz_errors": {"bias_1": 0.1}}, "bias_1 in the values file is not used"),
    ],
)
def test_settings_that_could_have_no_effect_are_refused(changes, values, message):
    with pytest.raises(Stop, match=message):
        run(ini({"xi": XI}, **changes), values)


def test_calibration_is_checked_before_camb_runs(capsys):
    with pytest.raises(Stop, match="source_sigma_m"):
        build(ini({"xi": XI}, terms={"include": "mult"}), camb=True)
    build(ini({"xi": XI}), {"shear_calibration_parameters": {"m1": 0.01}}, camb=True)
    assert "no effect without the likelihood" in capsys.readouterr().err
