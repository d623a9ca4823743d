"""How two covariances of the same rows differ. `covsis compare` and the error report share this."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, eigvalsh, lapack

from covsis.common.arrays import Floats, Ints
from covsis.common.numerics.correlation import in_units_of_errors
from covsis.formats.results.result import Result
from covsis.output.report.summary import paragraph, table

MATTERS = 0.01
"""A term's own ratio counts where the term is more than this share of the variance."""
DEPENDENT = 1e-9
"""A row repeats others if they leave less than this share of its variance unexplained."""


@dataclass(frozen=True)
class Directions:
    """The directions are the solutions of A v = lambda B v. Along v, the variance in A is lambda times that in B.

    eigenvalues  rising; None if B is not positive semi-definite
    left_out     the number of rows that repeat others in B: there both variances are rounding errors
    shift        the chi-squared under B of the difference between the two signals, if both have one
    """

    eigenvalues: Floats | None
    left_out: int = 0
    shift: float | None = None

    @property
    def chi_squared_change(self) -> float | None:
        """Return the largest |chi^2_A / chi^2_B - 1| that any residual r can have, where chi^2_C = r^T C^-1 r.

        It equals max |1 / lambda - 1|, and is infinite if A is not positive definite.
        """
        if self.eigenvalues is None:
            return None
        return float(np.abs(1 / self.eigenvalues - 1).max()) if self.eigenvalues[0] > 0 else np.inf


@dataclass(frozen=True)
class Comparison:
    """A comparison says how a covariance A differs from a reference B. All of its figures are dimensionless.

    reference  B
    ratios     [row] variance in A over variance in B, for each shared term and the total; NaN where it does not matter
    elements   the largest |A - B| of any element of each, in units of the two rows' total standard deviations in B
    joint      of all rows together
    sections   of each section on its own, if there are several
    asymmetry  of A and of B, in the units of `elements`. The directions are those of the symmetric parts.
    """

    reference: Result
    ratios: dict[str, Floats]
    elements: dict[str, float]
    joint: Directions
    sections: dict[str, Directions]
    asymmetry: tuple[float, float]


def compare(first: Result, reference: Result) -> Comparison:
    """Compare A (`first`) with B (`reference`), which have the same rows in the same order.

    For each term T and for the total, the ratios are A^T_ii / B^T_ii, as [row], and the largest difference is max
    |A^T_ij - B^T_ij| / sqrt(B_ii B_jj).
    """
    pairs = {name: (first.terms[name], matrix) for name, matrix in reference.terms.items() if name in first.terms}
    pairs["total"] = (first.total, reference.total)
    variance = np.abs(np.diag(reference.total))
    ratios: dict[str, Floats] = {
        name: np.diag(a) / np.where(np.abs(np.diag(b)) > MATTERS * variance, np.diag(b), np.nan)
        for name, (a, b) in pairs.items()
    }
    elements = {name: _largest_difference(a, b, variance) for name, (a, b) in pairs.items()}
    names = list(dict.fromkeys(reference.statistic.tolist()))
    rows = {name: np.flatnonzero(reference.statistic == name) for name in names if len(names) > 1}
    sections = {name: directions(first, reference, own) for name, own in rows.items()}
    joint = directions(first, reference, np.arange(len(reference)))
    skew_a, skew_b = (_largest_difference(matrix, matrix.T, variance) for matrix in pairs["total"])
    return Comparison(reference, ratios, elements, joint, sections, (skew_a, skew_b))


def directions(first: Result, reference: Result, rows: Ints) -> Directions:
    """Solve A v = lambda B v on some rows. The eigenvalues are dimensionless, and come in rising order.

    Both matrices are divided by B's standard deviations. With B = L L^T, the eigenvalues are then those of L^-1 A L^-T
    (Golub & Van Loan 2013, section 8.7). The Cholesky factorisation is pivoted, so it picks independent rows where B is
    singular. The shift is |L^-1 (s_A - s_B)|^2, for the two signals s scaled in the same way.
    """
    variance = np.diag(reference.total)[rows]
    if np.any(variance <= 0):
        return Directions(None)
    sigma = np.sqrt(variance)
    factor, pivots, rank, _ = lapack.dpstrf(
        _scaled(reference.total, rows, sigma), DEPENDENT, lower=True, overwrite_a=True
    )
    kept, rest = pivots[:rank] - 1, pivots[rank:] - 1
    unexplained = _scaled(reference.total, rows[rest], sigma[rest]) - factor[rank:, :rank] @ factor[rank:, :rank].T
    if np.abs(unexplained).max(initial=0) > 10 * DEPENDENT:
        return Directions(None)
    factor = np.asfortranarray(factor[:rank, :rank])
    whitened, _ = lapack.dsygst(_scaled(first.total, rows[kept], sigma[kept]), factor, lower=True, overwrite_a=True)
    shift = None
    if first.signal is not None and reference.signal is not None:
        difference = (first.signal - reference.signal)[rows[kept]] / sigma[kept]
        shift = float(np.sum(blas.dtrsv(factor, difference, lower=True) ** 2))
    return Directions(eigvalsh(whitened, lower=True, overwrite_a=True), len(rest), shift)


def describe_comparison(comparison: Comparison) -> list[str]:
    """Return the lines of the tables that `covsis compare` prints."""
    spread, blocks = ["lowest", "median", "highest"], comparison.reference.blocks()
    terms = [[name, *_spread(ratio), f"{comparison.elements[name]:.3g}"] for name, ratio in comparison.ratios.items()]
    by_block = [[f"  {name}", *_spread(comparison.ratios["total"][rows]), ""] for name, rows in blocks.items()]
    parts = {f"{name} alone": part for name, part in comparison.sections.items()} | {"all rows": comparison.joint}
    eigenvalues = [
        [name, *_spread(part.eigenvalues), "-" if (change := part.chi_squared_change) is None else f"{change:.2%}"]
        for name, part in parts.items()
    ]
    lines = [
        f"Variance in A over variance in B on {len(comparison.reference)} shared rows"
        + (f"; a term counts where it is over {MATTERS:.0%} of B" if len(terms) > 1 else ""),
        *table([["", *spread, "largest |A - B| / (sigma_i sigma_j)"], *terms, *(by_block if len(blocks) > 1 else [])]),
        "Generalised eigenvalues: the same ratio along any direction",
        *table([["", *spread, "largest change of chi-squared"], *eigenvalues]),
    ]
    if comparison.joint.eigenvalues is None:
        lines += paragraph("B is not positive semi-definite, or has a row of no variance, so it gives no eigenvalues.")
    if count := comparison.joint.left_out:
        lines += paragraph(f"B is singular. The eigenvalues of all rows leave out {count} rows that repeat others.")
    for name, asymmetry in zip("AB", comparison.asymmetry, strict=True):
        if asymmetry > 1e-6:
            lines += paragraph(
                f"{name} is asymmetric by up to {asymmetry:.2g} sigma_i sigma_j. Eigenvalues use its symmetric part."
            )
    return lines


def _spread(values: Floats | None) -> list[str]:
    if values is None or not np.isfinite(values).any():
        return ["-"] * 3
    return [
        f"{value:.4f}" if 0.01 < abs(value) < 1e4 else f"{value:.3g}" for value in np.nanquantile(values, [0, 0.5, 1])
    ]


def _scaled(matrix: Floats, rows: Ints, sigma: Floats) -> Floats:
    """Return (M_ij + M_ji) / (2 sigma_i sigma_j) on these rows, in Fortran's order."""
    part = matrix[np.ix_(rows, rows)]
    part += part.T
    part /= 2
    return in_units_of_errors(part, sigma).T


def _largest_difference(first: Floats, second: Floats, variance: Floats) -> float:
    """Return max |A_ij - B_ij| / sqrt(variance_i variance_j), taking a strip at a time to save memory."""
    weight = 1 / np.sqrt(np.where(variance > 0, variance, np.inf))
    strips = (slice(start, start + 256) for start in range(0, len(weight), 256))
    return max(float((np.abs(first[s] - second[s]) * weight * weight[s, None]).max()) for s in strips)
