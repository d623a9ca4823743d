import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from covsis.common.numerics.grids import gauss_mixed, graded_grid, ramp, spline, subdivided
from covsis.common.physics.redshifts import central_range, cumulative_moments, evaluate, mean_and_width
from covsis.common.records.survey import Distribution


@pytest.mark.parametrize("count", [2, 3, 4, 5, 30])
def test_spline_matches_scipy_inside_and_outside(count):
    rng = np.random.default_rng(count)
    nodes, values = np.cumsum(rng.uniform(0.2, 1, count)), rng.normal(size=(3, count))
    x = rng.uniform(-0.5, nodes[-1] + 0.5, (4, 5))
    np.testing.assert_allclose(spline(nodes, values, x), CubicSpline(nodes, values, axis=1)(x), atol=1e-10)


def test_graded_weights_integrate_a_gaussian():
    x, weight = graded_grid(-9, 9, lambda x: 0.2 + 0.3 * ramp(x, 1.0, 2.0))
    assert np.exp(-(x**2) / 2) @ weight == pytest.approx(np.sqrt(2 * np.pi), rel=1e-5)


def test_mixed_orders_are_exact_for_cubics():
    x, weight = gauss_mixed(subdivided(np.array([0.0, 1, 3]), np.array([0.5, 1.2])), np.array([2, 1.5, 6]))
    assert len(x) == 10
    assert x**3 @ weight == pytest.approx(81 / 4)


def test_moments_of_a_jagged_distribution_match_a_fine_sum():
    rng = np.random.default_rng(5)
    distribution = Distribution(0.2 + np.cumsum(rng.uniform(0.01, 0.1, 15)), rng.uniform(-0.1, 1, 15))
    z = np.linspace(0, 2, 400_001)
    n = evaluate(distribution, z)
    exact = np.cumsum([n, z * n, n * n], axis=1)[:, ::40_000] * 5e-6
    np.testing.assert_allclose(cumulative_moments(distribution, z[::40_000]), exact, atol=1e-5)


def test_a_top_hat_has_its_own_centre_width_and_range():
    top_hat = Distribution(np.array([0.3, 0.5]), np.full(2, 5.0))
    assert mean_and_width(top_hat) == pytest.approx((0.4, 0.2))
    assert central_range(top_hat, 1e-3) == (0.3, 0.5)
