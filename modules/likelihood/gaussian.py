"""A covariance, factorised through its correlation matrix, and what to say when that is close to singular."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import ImpossiblePoint, warn
from covsis.common.numerics.correlation import correlation, correlation_factor, gaussian_draw
from covsis.cython_ext.blocks import add_transpose
from covsis.likelihood.rows import Rows

NEARLY_SINGULAR = 1e-4
"""Along an eigenvector of the correlation matrix with this eigenvalue, 1 % of an error bar adds 1 to chi-squared."""
SINGULAR = 1e-12
"""Below this eigenvalue, rounding errors in the matrix reach the chi-squared."""


@dataclass(frozen=True)
class Gaussian:
    """matrix = D L L^T D, where D holds the `errors` and L is the lower Cholesky `factor` of the correlation matrix."""

    matrix: Floats
    errors: Floats
    factor: Floats

    @classmethod
    def of(cls, matrix: Floats) -> "Gaussian":
        """Raises `numpy.linalg.LinAlgError` unless the matrix is positive definite."""
        if not np.isfinite(matrix).all() or (factor := correlation_factor(matrix)) is None:
            raise np.linalg.LinAlgError("the matrix is not finite and positive definite")
        return cls(matrix, np.sqrt(np.diag(matrix)), factor)

    def whiten(self, residuals: Floats) -> Floats:
        """Return L^-1 D^-1 r for the residuals r [row, ...]. Its entries are independent, with unit variance."""
        return linalg.solve_triangular(self.factor, (residuals.T / self.errors).T, lower=True, check_finite=False)

    def chi2(self, residuals: Floats) -> float:
        """Return r^T C^-1 r for the residuals r [row]."""
        return float(np.sum(self.whiten(residuals) ** 2))

    def draw(self, generator: np.random.Generator) -> Floats:
        return gaussian_draw(self.errors, self.factor, generator)

    @property
    def log_determinant(self) -> float:
        """This is ln det C = 2 Sum_i ln(D_ii L_ii)."""
        return float(2 * np.sum(np.log(self.errors) + np.log(np.diag(self.factor))))

    @cached_property
    def lower(self) -> Floats:
        """This is D L, the lower Cholesky factor of the matrix itself."""
        return self.errors[:, None] * self.factor

    @cached_property
    def inverse(self) -> Floats:
        half: Floats = linalg.lapack.dpotri(self.factor, lower=True)[0].T  # Its other triangle is the factor's zeros.
        half /= self.errors
        half /= self.errors[:, None]
        half[np.diag_indices(len(half))] /= 2
        add_transpose(half)
        return half

    def may_have_eigenvalue_below(self, limit: float) -> bool:
        """Say whether the correlation matrix could have so small an eigenvalue, without solving for any.

        The 1-norm of the inverse exceeds 1 / (smallest eigenvalue). LAPACK estimates it, and we allow a factor of 10.
        """
        return bool(linalg.lapack.dpocon(self.factor, 1.0, uplo="L")[0] < 10 * limit)


def factorise(matrix: Floats, rows: Rows, report: bool = True) -> Gaussian:
    """Refuses a singular matrix and, if asked to `report`, warns of a nearly singular one. No mode is ever dropped."""
    try:
        gaussian = Gaussian.of(matrix)
    except np.linalg.LinAlgError:
        gaussian = None
    if gaussian and not gaussian.may_have_eigenvalue_below(NEARLY_SINGULAR if report else SINGULAR):
        return gaussian
    if (bad := np.flatnonzero(~(np.isfinite(matrix).all(axis=1) & (np.diag(matrix) > 0)))).size:
        raise ImpossiblePoint(f"The covariance has no finite, positive variance in {rows.describe(bad)}. Cut them.")
    values, vectors = np.linalg.eigh(correlation(matrix))
    if gaussian is None or values[0] < SINGULAR:
        state = "not positive definite" if values[0] < -SINGULAR else "singular"
        raise ImpossiblePoint(f"The covariance is {state}. {_advice(values, vectors, rows)}")
    if report and values[0] < NEARLY_SINGULAR:
        warn(
            "the covariance is nearly singular, so small errors of the model or the estimator will dominate "
            f"chi-squared. {_advice(values, vectors, rows)}"
        )
    return gaussian


def redundant_rows(values: Floats, vectors: Floats) -> Ints:
    """Rows whose removal lifts every eigenvalue of the correlation matrix to `NEARLY_SINGULAR` or more.

    Each pass drops one row for each low mode: those on which the modes are most independent, by pivoted QR.
    """
    matrix, kept = (vectors * values) @ vectors.T, np.arange(len(values))
    while count := int(np.sum(values < NEARLY_SINGULAR)):
        kept = np.delete(kept, linalg.qr(vectors[:, :count].T, mode="r", pivoting=True)[1][:count])
        values, vectors = np.linalg.eigh(matrix[np.ix_(kept, kept)])
    return np.setdiff1d(np.arange(len(matrix)), kept)


def _advice(values: Floats, vectors: Floats, rows: Rows) -> str:
    low = values < NEARLY_SINGULAR
    weight = np.mean(vectors[:, low] ** 2, axis=1)
    shares = {name: weight[rows.name == name].sum() for name in dict.fromkeys(rows.name)}
    where = ", ".join(f"{name} ({share:.0%})" for name, share in shares.items() if share >= 0.01)
    return (
        f"Its correlation matrix has {low.sum()} of {low.size} eigenvalues below {NEARLY_SINGULAR:g}, the smallest "
        f"{values[0]:.2g}, and those modes lie in {where}. Drop a statistic with data_sets, or cut with angle_range: "
        f"it is enough to cut {rows.describe(redundant_rows(values, vectors))}."
    )
