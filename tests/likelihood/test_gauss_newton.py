"""The fit alone, against scipy's least squares, and the order of the Jacobian's columns."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from covsis.common.errors import InputError
from covsis.likelihood.iterate.gauss_newton import bounded_step, fit
from covsis.likelihood.iterate.posterior import column_shares
from covsis.likelihood.iterate.priors import Priors


class Curved:
    """A random model with a curved degeneracy, and `noise` that is a fixed but wild function of the point.

    The noise is constant in cells 1e-6 wide, far below any step of the fit and far above rounding. Without the cells,
    each step would magnify the last bits of the point, and each processor would see another draw of the noise.
    """

    def __init__(self, seed, size=6, noise=0.0):
        generator = np.random.default_rng(seed)
        self.names, self.noise, self.calls = [f"p{number}" for number in range(size)], noise, 0
        mixing = np.linalg.qr(generator.normal(size=(size, size)))[0]
        self.rates = generator.normal(size=(40, size)) * np.geomspace(0.3, 0.01, size) @ mixing
        self.wild = 1e6 * generator.normal(size=(40, size))
        self.data = self.theory(generator.uniform(-0.9, 0.9, size)) + generator.normal(size=40)
        self.start = generator.uniform(-1, 1, size)
        self.priors = Priors([lambda x: 0.0] * size, -np.ones(size), np.ones(size))

    def theory(self, point):
        return 10 * np.exp(self.rates @ point)

    def residuals(self, point):
        self.calls += 1
        assert (np.abs(point) <= 1).all()
        return self.theory(point) - self.data + self.noise * np.sin(self.wild @ np.round(point, 6))

    def neighbours(self, point, steps):
        return self.residuals_at(point + np.diag(steps))

    def residuals_at(self, points):
        return [self.residuals(point) for point in points]

    def whiten(self, residuals):
        return residuals

    def fit(self, tolerance=0.025, max_steps=60):
        return fit(self, self.priors, self.start, self.residuals(self.start), None, tolerance, max_steps)


@pytest.mark.parametrize(("noise", "excess"), [(0, 0.02), (0.002, 0.1)])
@pytest.mark.parametrize("seed", range(10))
def test_reaches_the_bounded_minimum_in_few_runs(seed, noise, excess):
    model = Curved(seed, noise=noise)
    result = model.fit()
    best = least_squares(lambda x: model.theory(x) - model.data, result.point, bounds=(-1, 1), xtol=1e-12)
    assert result.finished and model.calls < 100
    assert np.sum((model.theory(result.point) - model.data) ** 2) - 2 * best.cost < excess


@pytest.mark.parametrize("seed", range(10))
def test_the_noisy_fit_does_not_follow_the_last_bits(seed):
    model, moved = Curved(seed, noise=0.002), Curved(seed, noise=0.002)
    generator = np.random.default_rng(seed)
    for array in (moved.rates, moved.data, moved.start):
        array += np.spacing(array) * generator.integers(-4, 5, array.shape)
    np.testing.assert_allclose(moved.fit().point, model.fit().point, rtol=0, atol=1e-7)
    assert moved.calls == model.calls


def test_a_jacobian_is_reused_at_the_peak():
    model = Curved(1)
    first = model.fit()
    residuals, model.calls = model.residuals(first.point), 0
    assert fit(model, model.priors, first.point, residuals, first.jacobian, 0.025, 60).finished
    assert model.calls <= 1


def test_running_out_of_steps_is_told():
    assert not Curved(2).fit(max_steps=1).finished


def test_a_model_that_fails_on_both_sides_is_named():
    model = Curved(3)
    model.residuals = lambda point: model.theory(point) if point[2] == model.start[2] else None
    with pytest.raises(InputError, match="both sides of p2"):
        model.fit()


@pytest.mark.parametrize("seed", range(5))
def test_a_bounded_step_meets_the_conditions_of_a_minimum(seed):
    generator = np.random.default_rng(seed)
    scale = 10 ** generator.uniform(-9, 3, 8)
    root, gradient = generator.normal(size=(12, 8)) / scale, 5 * generator.normal(size=8) / scale
    lower, upper = -scale * generator.integers(0, 2, 8), scale
    step = bounded_step(root.T @ root, gradient, lower, upper)
    slope = (gradient + root.T @ root @ step) * scale
    at_lower, at_upper = np.abs(step - lower) < 1e-9 * scale, np.abs(step - upper) < 1e-9 * scale
    assert (slope[at_lower] > -1e-7).all() and (slope[at_upper] < 1e-7).all()
    assert np.abs(slope[~at_lower & ~at_upper]).max(initial=0) < 1e-7


def test_columns_that_need_no_new_solve_come_first_and_stay_on_the_first_rank():
    cosmology = [("cosmological_parameters", name) for name in ("omch2", "s_8", "h0", "ombh2")]
    parameters = [*cosmology, ("halo_model_parameters", "a"), ("source_photoz_errors", "bias_1")]
    assert column_shares(parameters, 1, cached=True) == [[5, 1, 4, 0, 2, 3]]
    assert column_shares(parameters, 2, cached=True) == [[5, 1, 4, 2], [0, 3]]
    for ranks in (2, 4, 9):
        shares = column_shares(parameters, ranks, cached=False)
        assert sorted(sum(shares, [])) == list(range(6)) and np.ptp([len(share) for share in shares]) <= 1
