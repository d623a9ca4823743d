"""The one-loop term of long modes, against the kernels' recursion and a closed form; and what it does to a matrix."""

import numpy as np
import pytest

from covsis.common.errors import Stop
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import gauss_panels, gauss_rule
from covsis.common.physics.universe import Power
from covsis.common.records.halo_model import Trispectra
from covsis.common.records.result import Covariance
from covsis.halo_model.polyspectra.one_loop import long_mode_loop, power_response
from covsis.halo_model.polyspectra.tree_level import averages_at
from tests.support.matter import universe
from tests.support.perturbation import power, symmetric
from tests.support.pipelines import build, merged, run

TURN = np.pi * (np.arange(12) + 0.5) / 12


def by_recursion(k, p, mu):
    """Two vectors always share a plane."""
    short, long = np.full(mu.size, k, np.clongdouble), p * np.exp(1j * np.arccos(mu.ravel().astype(np.longdouble)))
    second = 4 * symmetric(long, short - long) ** 2 * power(short - long)
    return (second + 6 * symmetric(short, long, -long) * power(short)).astype(float).reshape(mu.shape)


@pytest.mark.parametrize(("k", "p"), [(0.1, 0.06), (0.3, 0.02), (2.0, 0.03)])
def test_the_response_against_the_recursion(k, p):
    mu = np.array([0.05, 0.4, 0.75, 0.99]) * [[1], [-1]]
    ours = power_response(universe().linear, np.array(k), np.array(p / k), mu)
    assert ours.mean(axis=0) == pytest.approx(by_recursion(k, p, mu).mean(axis=0), rel=1e-6)


@pytest.mark.parametrize("n", [-2.5, -1.0, 1.0])
def test_the_mean_response_of_a_power_law(n):
    """rho / P tends to 2519/2205 - (47/105) k P' / P + k^2 P'' / (10 P) for a long mode of any direction."""
    ln_k = np.linspace(-3, 3, 10)
    linear, (half, weight) = Power(np.arange(4.0), ln_k, np.tile(n * ln_k, (4, 1))), gauss_rule(16)
    ours = power_response(linear, np.array(1.0), np.array(1e-3), 2 * half - 1) @ weight
    assert ours == pytest.approx(2519 / 2205 - 47 / 105 * n + n * (n - 1) / 10, rel=1e-4)


def test_the_tree_level_is_the_cross_term_of_the_same_square():
    linear, k, p = universe().linear, np.array([1.0]), np.array([0.02])
    cross_term = 2 * power(p) ** 2 * power_response(linear, k, p / k, np.cos(TURN)).mean()
    assert averages_at(linear, p, k, Accuracy())[2] == pytest.approx(cross_term, rel=2e-3)


def test_the_loop_against_brute_force_in_three_dimensions():
    k = np.array([0.03, 0.2, 1.5])
    ln_p, step = (array.ravel() for array in gauss_panels(np.linspace(np.log(1e-3), 0, 16), 4))
    cosine, weight = gauss_rule(6)
    mu, expected = np.sqrt(1 - cosine**2)[:, None] * np.cos(TURN), np.zeros((3, 3))
    for p, dln_p in zip(np.exp(ln_p), step, strict=True):
        fade = np.cos(np.pi / 2 * np.clip(np.log2(3 * p / k), 0, 1)) ** 2
        rho = fade[:, None] * [by_recursion(short, p, mu).mean(axis=1) for short in k]
        expected += 2 * p**3 * dln_p / (2 * np.pi**2) * power(np.array([p])) ** 2 * (rho * weight) @ rho.T
    error = np.abs(long_mode_loop(universe().linear, k, Accuracy()) / expected - 1).max()
    print(f"One loop against brute force: {error:.3%}")
    assert error < 3e-3


NEAR_LENSES = {
    "survey": {"area": 5000, "lens_parent": "0.2 2 1.5", "lens_z_edges": "0.08 0.14", "lens_n_eff": 0.002},
    "terms": {"include": "gaussian ng", "model": "standard"},
    "filters": {"statistics": "bands"},
    "bands": {
        "types": "bandpowers_clustering", "theta_min": 2, "theta_max": 170, "ell_min": 12, "ell_max": 1500, "n_ell": 13,
    },
}  # fmt: skip
BIAS, WITH_LOOP = {"bias_lens": {"b1": 1.5}}, {"halo_model": {"one_loop": "T"}}


def test_the_table_gains_the_loop_with_the_growth_of_four_spectra():
    ini = merged(NEAR_LENSES, {"terms": {"include": "ng"}})
    without, table = (Trispectra.read(run(merged(ini, more), BIAS)).tables[0] for more in ({}, WITH_LOOP))
    large = (table.k > 0.01) & (table.k < 0.04)  # Here each matter leg's I is 1.
    expected = long_mode_loop(universe().linear, table.k[large], Accuracy())
    gained = (table.values - without.values)[0][:, large][..., large]
    assert gained == pytest.approx(universe().growth(table.z)[:, None, None] ** 8 * expected, rel=2e-3)


def test_the_loop_cures_an_indefinite_matrix():
    """Dwarf galaxies have little variance from single haloes, so the tree level can cancel their Gaussian term."""
    ini = merged(NEAR_LENSES, {"survey": {"lens_stellar_mass_edges": "9 9.3"}, "halo_model": {"galaxies": "csmf"}})
    hod = {"log10_m0": 10.55, "log10_m1": 11.5, "gamma1": 6.35, "gamma2": 0.19, "sigma_c": 0.24, "alpha_s": -0.74}
    values = {
        "hod_parameters": hod | {"b0": -0.39, "b1": 0.82},
        "cosmological_parameters": {"h0": 0.6, "omega_m": 0.19, "sigma_8": 1.3},
    }
    with pytest.raises(Stop, match=r"not positive semi-definite.*one_loop = T"):
        run(ini, values)
    total = Covariance.read(run(merged(ini, WITH_LOOP), values)).total
    sigma = np.sqrt(total.diagonal())
    assert np.linalg.eigvalsh(total / np.outer(sigma, sigma))[0] > -1e-10


def test_the_option_is_not_ignored_in_silence(capsys):
    build(merged(merged(NEAR_LENSES, WITH_LOOP), {"terms": {"include": "gaussian"}}), BIAS)
    assert "one_loop has no effect" in capsys.readouterr().err


def test_the_complete_model_has_the_loop_and_says_that_it_cannot_be_turned_off(capsys):
    def matter_table(*changes):
        return Trispectra.read(run(merged(NEAR_LENSES, {"terms": {"include": "ng"}}, *changes), BIAS)).tables[0].values

    standard = matter_table(WITH_LOOP)
    assert "one_loop" not in capsys.readouterr().err
    complete = matter_table({"terms": {"model": "complete"}, "halo_model": {"one_loop": "F"}})
    assert "one_loop has no effect, as the complete model always has it" in capsys.readouterr().err
    assert np.allclose(complete, standard, rtol=1e-9, atol=0)
