"""The correlation matrix of a covariance, whose rows can differ in scale by many powers of ten, and its factor."""

import numpy as np
from scipy.linalg import blas

from covsis.common.arrays import Floats, Ints
from covsis.cython_ext.blocks import factorise_scaled


def in_units_of_errors(matrix: Floats, errors: Floats) -> Floats:
    """Return M_ij / (sigma_i sigma_j) as a new array [row, row], for any matrix M and the `errors` sigma [row]."""
    return _divided(np.array(matrix, float), errors)


def correlation(matrix: Floats, rows: Ints | None = None) -> Floats:
    """Return the correlation matrix R_ij = C_ij / sqrt(C_ii C_jj) of a covariance C, or of some of its `rows`.

    R is [row, row] and has no unit. It is a new array in Fortran's order, which LAPACK works on without a copy.
    """
    result = np.array(matrix, float, order="C") if rows is None else matrix[np.ix_(rows, rows)]
    return _divided(result, np.sqrt(np.diag(result))).T


def _divided(matrix: Floats, errors: Floats) -> Floats:
    matrix /= errors
    matrix /= errors[:, None]
    return matrix


def asymmetry(matrix: Floats) -> float:
    """Return the largest |C_ij - C_ji| / sqrt(|C_ii C_jj|), leaving out rows whose variance is zero."""
    errors = np.sqrt(np.abs(np.diag(matrix)))
    return float(np.abs(in_units_of_errors(matrix - matrix.T, np.where(errors > 0, errors, np.inf))).max())


def gaussian_draw(errors: Floats, factor: Floats, generator: np.random.Generator) -> Floats:
    """Draw x = D L u, a Gaussian vector [row] with zero mean and the covariance D L L^T D.

    D is diagonal and holds the `errors`, whose units x has. L is the `factor` from `correlation_factor`, and u holds
    independent standard normal numbers.
    """
    return errors * blas.dtrmv(factor, generator.standard_normal(len(errors)), lower=True)


def correlation_factor(matrix: Floats, rows: Ints | None = None, shift: float = 0.0) -> Floats | None:
    """Return the lower Cholesky factor L [row, row] in L L^T = R + `shift` I, or None if there is none.

    R is the correlation matrix of the covariance `matrix`, or of some of its `rows`.
    """
    matrix = np.ascontiguousarray(matrix if rows is None else submatrix(matrix, rows), float)
    if not (np.isfinite(variance := np.diag(matrix)) & (variance > 0)).all():
        return None
    factor = np.zeros(matrix.shape, order="F")
    return None if factorise_scaled(matrix, variance**-0.5, 1 + shift, factor) else factor


def submatrix(matrix: Floats, rows: Ints) -> Floats:
    """Return some `rows` and the same columns of a matrix. If they are all of them in order, nothing is copied."""
    return matrix if np.array_equal(rows, np.arange(len(matrix))) else matrix[np.ix_(rows, rows)]
