import dataclasses
import tracemalloc

import numpy as np
import pytest

from covsis.common.errors import InputError
from covsis.output.report import diagnostics
from covsis.output.report.diagnostics import conditioning, noise_draw
from covsis.output.report.summary import summary
from tests.support.random_covariance import random_result


@pytest.fixture(params=[10**6, 0], ids=["exact", "iterative"])
def either_method(request, monkeypatch):
    monkeypatch.setattr(diagnostics, "EXACT_UP_TO", request.param)


def equicorrelated(size, rho):
    """The eigenvalues of its correlation matrix are 1 - rho and 1 + (size - 1) rho."""
    sigma = np.geomspace(1e-12, 1, size)
    return (rho + (1 - rho) * np.eye(size)) * np.outer(sigma, sigma), sigma


@pytest.mark.parametrize("rho", [0.3, 1 - 1e-7])
def test_closed_form(either_method, rho):
    total, sigma = equicorrelated(40, rho)
    found = conditioning(total, sigma)
    assert found.smallest == pytest.approx(1 - rho, rel=1e-3)
    assert found.signal_to_noise == pytest.approx(np.sqrt(40 / (1 + 39 * rho)))


@pytest.mark.parametrize("seed", range(4))
def test_iteration_agrees_with_the_full_solver(monkeypatch, seed):
    total = np.cov(np.random.default_rng(seed).normal(size=(150, 160 + 300 * seed)))
    exact = conditioning(total, None).smallest
    monkeypatch.setattr(diagnostics, "EXACT_UP_TO", 0)
    assert conditioning(total, None).smallest == pytest.approx(exact, rel=0.02)


def test_a_singular_matrix_is_reported_and_not_inverted(either_method):
    result = random_result().take([*range(24), 0])
    result = dataclasses.replace(result, statistic=np.array(["xi"] * 24 + ["again"]))
    lines = summary(result)
    assert "The matrix is singular" in " ".join(lines)
    ratios = {line.split()[0]: line.split()[-1] for line in lines[2:6]}
    assert ratios["all"] == "-" and float(ratios["xi_minus"]) > 0


def test_an_indefinite_matrix_is_reported(either_method):
    total, sigma = equicorrelated(40, -0.1)
    found = conditioning(total, sigma)
    assert found.smallest < -1 and found.signal_to_noise is None
    with pytest.raises(InputError, match="not positive definite"):
        noise_draw(total, np.random.default_rng(0))


def test_rows_without_variance_are_named():
    result = random_result()
    result.total[24, :] = result.total[:, 24] = 0
    assert "the first being cosebis_e 1-1 at 1" in " ".join(" ".join(summary(result)).split())


@pytest.mark.parametrize("rho", [0.3, 1.0])
def test_one_copy_of_the_matrix_is_enough(monkeypatch, rho):
    monkeypatch.setattr(diagnostics, "EXACT_UP_TO", 0)
    conditioning(*equicorrelated(20, 0.3))
    total, sigma = equicorrelated(600, rho)
    tracemalloc.start()
    conditioning(total, sigma)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.2 * total.nbytes


def test_draws_have_the_covariance():
    result, generator = random_result(), np.random.default_rng(1)
    draws = np.array([noise_draw(result.total, generator) for _ in range(4000)]) / result.sigma
    np.testing.assert_allclose(draws.T @ draws / len(draws), result.correlation, atol=5 * np.sqrt(2 / len(draws)))


def test_a_quick_summary_factorises_only_the_small_blocks(monkeypatch):
    result = random_result()
    most = min(map(len, result.blocks().values()))
    monkeypatch.setattr("covsis.output.report.summary.FACTORISED_UP_TO", most)
    full, quick = summary(result), summary(result, quick=True)
    sizes = [*map(len, result.blocks().values()), len(result)]
    for size, whole, cut in zip(sizes, full[2:], quick[2:], strict=False):
        assert cut.split() == [*whole.split()[:-1], whole.split()[-1] if size <= most else "-"]
    assert "covsis show" in " ".join(quick)
    assert "covsis show" not in " ".join(full)
