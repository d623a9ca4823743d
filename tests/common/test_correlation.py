import numpy as np
import pytest

from covsis.common.numerics.correlation import asymmetry, correlation

MATRIX = np.array([[4e-20, 3e-10, 0], [3e-10, 9, 0], [0, 0, 1]])


def test_rows_of_very_different_scale_give_their_correlation():
    np.testing.assert_allclose(correlation(MATRIX, np.array([1, 0])), [[1, 0.5], [0.5, 1]])


def test_asymmetry_is_in_units_of_correlation_and_skips_rows_without_variance():
    assert asymmetry(MATRIX) == 0
    assert asymmetry(MATRIX + [[0, 6e-12, 0], [0, 0, 5], [0, 0, -1]]) == pytest.approx(0.01)
