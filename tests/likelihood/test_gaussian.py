"""The factorised covariance, against exact arithmetic, and its reports of near-singularity."""

import mpmath
import numpy as np
import pytest

from covsis.common.errors import ImpossiblePoint
from covsis.common.numerics.correlation import correlation
from covsis.likelihood.gaussian import NEARLY_SINGULAR, Gaussian, factorise, redundant_rows
from covsis.likelihood.rows import Rows


def labels(**sizes):
    names = np.repeat(list(sizes), list(sizes.values()))
    ones = np.ones(len(names), int)
    return Rows(names, ones, ones, np.concatenate([np.arange(1.0, size + 1) for size in sizes.values()]), ones > 0)


def joint(seed, leak):
    """Twelve independent rows, three that are combinations of them up to `leak`, and four more independent ones."""
    generator = np.random.default_rng(seed)
    first = generator.normal(size=(12, 60))
    second = generator.normal(size=(3, 12)) @ first + leak * generator.normal(size=(3, 60))
    root = np.r_[first, 1e-9 * second, generator.normal(size=(4, 60))]
    return root @ root.T, labels(xi=12, En=3, other=4)


def test_no_mode_is_lost_when_the_variances_span_forty_decades():
    generator = np.random.default_rng(0)
    scale = np.geomspace(1e-20, 1, 8)
    root = generator.normal(size=(8, 20)) * scale[:, None]
    matrix, residuals = root @ root.T, scale * generator.normal(size=8)
    gaussian = Gaussian.of(matrix)
    with mpmath.workdps(100):
        exact, vector = mpmath.matrix(matrix.tolist()), mpmath.matrix(residuals.tolist())
        assert gaussian.chi2(residuals) == pytest.approx(float((vector.T * exact**-1 * vector)[0]), rel=1e-12)
        assert gaussian.log_determinant == pytest.approx(float(mpmath.log(mpmath.det(exact))), rel=1e-12)
        np.testing.assert_allclose(gaussian.inverse, np.array((exact**-1).tolist(), float), rtol=1e-9)


def test_a_sound_matrix_passes_in_silence(capsys):
    factorise(*joint(0, 1.0))
    assert not capsys.readouterr().err


@pytest.mark.parametrize("seed", range(5))
def test_a_nearly_singular_matrix_is_reported_with_a_cut_that_mends_it(seed, capsys):
    matrix, rows = joint(seed, 1e-3)
    factorise(matrix, rows)
    message = capsys.readouterr().err
    assert "nearly singular" in message and "3 of 19 eigenvalues" in message
    assert "xi (" in message and "En (" in message and "other" not in message
    cut = redundant_rows(*np.linalg.eigh(correlation(matrix)))
    kept = np.setdiff1d(np.arange(19), cut)
    assert len(cut) == 3 and np.linalg.eigvalsh(correlation(matrix[np.ix_(kept, kept)]))[0] > NEARLY_SINGULAR


@pytest.mark.parametrize("report", [True, False])
@pytest.mark.parametrize("leak", [0, 1e-6])
def test_a_singular_matrix_is_refused(leak, report):
    with pytest.raises(ImpossiblePoint, match="is singular.*it is enough to cut .*of En"):
        factorise(*joint(0, leak), report=report)


def test_an_indefinite_matrix_and_a_bad_variance_are_refused():
    with pytest.raises(ImpossiblePoint, match="not positive definite"):
        factorise(np.array([[1, 1.1], [1.1, 1]]), labels(xi=2))
    with pytest.raises(ImpossiblePoint, match=r"positive variance in 1 row of xi \(scales 2;"):
        factorise(np.diag([1.0, 0.0]), labels(xi=2))
