import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.special import sici

from covsis.common.numerics.grids import Bicubic, gauss_rule, spline_curvature
from covsis.cython_ext.blocks import add_blocks, factorise_scaled
from covsis.cython_ext.haloes import angle_averages
from covsis.cython_ext.tables import spline_rows
from covsis.halo_model.haloes.profiles import nfw_transform


def test_nfw_matches_the_sine_and_cosine_integrals():
    k, radius, c = np.geomspace(1e-4, 3e3, 300), np.array([0.002, 0.3, 8.0]), np.array([[40.0, 7.0, 1.5]])
    x = k[:, None] * radius / c
    (si_out, ci_out), (si_in, ci_in) = sici((1 + c) * x), sici(x)
    exact = np.sin(x) * (si_out - si_in) + np.cos(x) * (ci_out - ci_in) - np.sin(c * x) / ((1 + c) * x)
    exact /= np.log(1 + c) - c / (1 + c)
    assert np.abs(nfw_transform(k, radius, c)[0] / exact - 1).max() < 1e-6


def test_angle_averages_match_vector_algebra():
    def power(k):
        return k / (1 + (k / 0.05) ** 2) ** 1.8

    def f2(a, b):
        dot, a2, b2 = (a * b).sum(0), (a * a).sum(0), (b * b).sum(0)
        return 5 / 7 + dot / 2 * (1 / a2 + 1 / b2) + 2 / 7 * dot**2 / (a2 * b2)

    k, q = np.array([0.02, 0.3, 1.0]), np.array([0.5, 0.31, 0.2])
    t, weight = gauss_rule(200)
    ln_k = np.arange(-12, 4, 0.02)
    got = angle_averages(
        k, q, power(k), power(q), np.cos(np.pi * t / 2) ** 2, weight, -12, 0.02, np.log(power(np.exp(ln_k)))
    )
    for i in range(3):
        first, second = np.array([[k[i]], [0]]), q[i] * np.array([np.cos(np.pi * t), np.sin(np.pi * t)])
        total = first + second
        g = power(k[i]) * f2(-first, total) + power(q[i]) * f2(-second, total)
        exact = [power(np.hypot(*total)) * g**n @ weight for n in range(3)]
        np.testing.assert_allclose(got[:, i], exact, rtol=1e-6)


def test_spline_rows_match_scipy_and_hold_the_last_value():
    rng = np.random.default_rng(1)
    nodes, values = np.cumsum(rng.uniform(0.2, 1, 12)), rng.normal(size=(2, 3, 12))
    points = rng.uniform(nodes[0], nodes[-1], (3, 20))
    points[:, -1] = nodes[-1] + 2
    held = spline_rows(nodes, values, spline_curvature(nodes, values), points)
    for row in range(3):
        np.testing.assert_allclose(
            held[:, row, :-1], CubicSpline(nodes, values[:, row], axis=1)(points[row, :-1]), atol=1e-12
        )
    np.testing.assert_allclose(held[..., -1], values[..., -1])


def test_bicubic_splines_match_scipy_and_hold_the_last_value():
    rng = np.random.default_rng(2)
    row_nodes, nodes = (np.cumsum(rng.uniform(0.2, 1, count)) for count in (6, 12))
    values, rows = rng.normal(size=(2, 6, 12)), rng.uniform(row_nodes[0] - 0.1, row_nodes[-1] + 0.1, 5)
    points = rng.uniform(nodes[0] - 1, nodes[-1] + 1, (5, 20))
    found = Bicubic.through(row_nodes, nodes, values)(rows, points)
    for row, own in enumerate(CubicSpline(row_nodes, values, axis=1)(rows).swapaxes(0, 1)):
        expected = CubicSpline(nodes, own, axis=1)(points[row].clip(nodes[0], nodes[-1]))
        np.testing.assert_allclose(found[:, row], expected, atol=1e-11)


@pytest.mark.parametrize(("precision", "tolerance"), [(np.float32, 1e-5), (float, 1e-13)])
def test_the_scaled_factor_is_choleskys_and_names_the_row_that_fails(precision, tolerance):
    draws = np.random.default_rng(3).normal(size=(70, 200))
    matrix, factor = np.cov(draws * np.geomspace(1e-30, 1, 70)[:, None]), np.zeros((70, 70), precision, "F")
    scale = matrix.diagonal() ** -0.5
    assert factorise_scaled(matrix, scale, 1, factor) == 0
    np.testing.assert_allclose(factor, np.linalg.cholesky(np.corrcoef(draws)), atol=tolerance)
    for wrong in (2, np.nan, np.inf):
        matrix[5, 40] = matrix[40, 5] = wrong / (scale[5] * scale[40])
        assert factorise_scaled(matrix, scale, 1, factor) == 41


def test_an_index_outside_the_matrix_is_refused():
    first = np.zeros(1, int)
    for row, pair in ((2, first), (0, first + 1)):
        with pytest.raises(ValueError, match="outside"):
            add_blocks(np.zeros((2, 2)), np.array([[row]]), first[None], pair, first, np.ones((1, 1, 1)), False)
