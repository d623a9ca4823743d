"""The figures of the summary. Each holds at most one copy of the matrix, which it factorises in place."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, eigvalsh

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import InputError
from covsis.common.numerics.correlation import correlation, correlation_factor, gaussian_draw

EXACT_UP_TO = 1000
"""Up to this many rows, a full eigenvalue solver is as quick as iterating."""
ROUNDING = 1e-11
"""An eigenvalue of a correlation matrix that is smaller than this cannot be told from zero."""
SHIFT = 1e-8


@dataclass(frozen=True)
class Conditioning:
    """These two figures say how safely a covariance C can be inverted, and how well it detects the signal s.

    smallest         eigenvalue of the correlation matrix. None if a variance is not positive; -inf if it is
                     negative and the matrix is too large to say by how much.
    signal_to_noise  sqrt(s C^-1 s); None if there is no signal, or the matrix has no inverse
    """

    smallest: float | None
    signal_to_noise: float | None


def conditioning(total: Floats, signal: Floats | None) -> Conditioning:
    """Return the smallest eigenvalue of R_ij = C_ij / sqrt(C_ii C_jj), and S/N = sqrt(s^T C^-1 s).

    C is `total`, [row, row], and s is `signal`, [row]. Both figures are dimensionless, whatever units the rows have.
    """
    if np.any(np.diag(total) <= 0):
        return Conditioning(None, None)
    exact = len(total) <= EXACT_UP_TO
    factor = correlation_factor(total)
    ratio = None if factor is None or signal is None else _whitened_norm(factor, signal / np.sqrt(np.diag(total)))
    if exact:
        smallest = float(eigvalsh(correlation(total), subset_by_index=(0, 0), overwrite_a=True)[0])
    elif factor is not None:
        smallest = _smallest_eigenvalue(factor)
    else:
        factor = correlation_factor(total, shift=SHIFT)
        smallest = -np.inf if factor is None else _smallest_eigenvalue(factor) - SHIFT
    return Conditioning(smallest, ratio if smallest > ROUNDING else None)


def signal_to_noise(total: Floats, signal: Floats, rows: Ints) -> float | None:
    """Return the dimensionless S/N = sqrt(s^T C^-1 s) of some rows alone, or None if their matrix has no inverse.

    C is `total`, [row, row], and s is `signal`, [row]. Both are cut to `rows` before C is inverted.
    """
    variance = np.diag(total)[rows]
    factor = correlation_factor(total, rows)
    if factor is None or np.diag(factor).min() ** 2 < ROUNDING:
        return None
    return _whitened_norm(factor, signal[rows] / np.sqrt(variance))


def variance_shares(total: Floats, terms: dict[str, Floats]) -> dict[str, Floats]:
    """Return each term's dimensionless share of the variance, C^term_ii / C_ii, as [row].

    The share is NaN where the total variance C_ii is not positive.
    """
    variance = np.where(np.diag(total) > 0, np.diag(total), np.nan)
    return {name: np.diag(matrix) / variance for name, matrix in terms.items()}


def noise_draw(total: Floats, generator: np.random.Generator) -> Floats:
    """Draw the noise [row] of a mock data vector, with zero mean and the covariance `total`."""
    factor = correlation_factor(total)
    if factor is None:
        raise InputError(
            "noise_seed: the covariance is not positive definite, so no noise can be drawn from it. "
            "Include the Gaussian terms, and leave out statistics that repeat one another."
        )
    return gaussian_draw(np.sqrt(np.diag(total)), factor, generator)


def _whitened_norm(factor: Floats, vector: Floats) -> float:
    """Return |L^-1 v|, which is sqrt(v^T R^-1 v) for the Cholesky factorisation R = L L^T."""
    return float(np.linalg.norm(blas.dtrsv(factor, vector, lower=True)))


def _smallest_eigenvalue(factor: Floats) -> float:
    """Estimate the smallest eigenvalue of L L^T as one over the largest eigenvalue of its inverse.

    Lanczos iteration finds that, and gives an upper limit which is good to about a per cent.
    """
    from scipy.sparse.linalg import LinearOperator, eigsh

    def solve(vector: Floats) -> Floats:
        return blas.dtrsv(factor, blas.dtrsv(factor, vector.ravel(), lower=True), lower=True, trans=1)

    start = np.random.default_rng(0).standard_normal(len(factor))
    inverse = LinearOperator(factor.shape, matvec=solve, dtype=float)
    return 1 / float(eigsh(inverse, k=1, which="LA", v0=start, ncv=12, tol=1e-2, return_eigenvectors=False)[0])
