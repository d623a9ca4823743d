"""The correlation matrix of a covariance, whose rows can differ in scale by many powers of ten, and its factor."""

import numpy as np
from scipy.linalg import lapack

from covsis.common.arrays import Floats, Ints


def correlation(matrix: Floats, rows: Ints | None = None) -> Floats:
    """Of all or some `rows`. It is a new array in Fortran's order, which LAPACK works on without a copy."""
    result = np.array(matrix, float, order="C") if rows is None else matrix[np.ix_(rows, rows)]
    errors = np.sqrt(np.diag(result))
    result /= errors
    result /= errors[:, None]
    return result.T


def correlation_factor(matrix: Floats, rows: Ints | None = None, shift: float = 0.0) -> Floats | None:
    """The lower Cholesky factor of the correlation matrix plus `shift` times the identity, or None if it has none."""
    if not (np.diag(matrix)[slice(None) if rows is None else rows] > 0).all():
        return None
    shifted = correlation(matrix, rows)
    shifted[np.diag_indices(len(shifted))] += shift
    factor, failed = lapack.dpotrf(shifted, lower=True, overwrite_a=True)
    return None if failed else factor
