import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.special import sici

from covsis.common.numerics.grids import gauss_rule, spline_curvature
from covsis.cython_ext.blocks import add_block, add_transpose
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


def test_blocks_build_a_cut_and_permuted_symmetric_matrix():
    rng = np.random.default_rng(2)
    full = rng.normal(size=(70, 70))
    full += full.T
    kept = rng.permutation(70)[:50]
    position = np.full(70, -1)
    position[kept] = np.arange(50)
    matrix, rows = np.zeros((50, 50)), position.reshape(10, 7)
    add_block(matrix, rows, rows, full.reshape(10, 7, 10, 7).swapaxes(1, 2), True)
    add_transpose(matrix)
    np.testing.assert_allclose(matrix, full[np.ix_(kept, kept)])


def test_an_index_outside_the_matrix_is_refused():
    with pytest.raises(ValueError, match="outside"):
        add_block(np.zeros((2, 2)), np.array([[2]]), np.array([[0]]), np.ones((1, 1, 1, 1)), False)
