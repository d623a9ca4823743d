"""Checks on the matrix: that there is room for it, and that it is a covariance."""

import numpy as np
from scipy.linalg.lapack import dpotrf

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import ImpossiblePoint, InputError
from covsis.common.numerics.memory import machine_memory
from covsis.common.records.result import Theory
from covsis.cython_ext.blocks import factorise_scaled
from covsis.filters.moments.stacks import worth_forming

ROUNDING = 1e-9
"""How far below zero an eigenvalue of the correlation matrix may be. Joint statistics can be singular."""
SCREEN_FROM = 500
"""Rows from which a first try in single precision saves time."""
QUADRATURE = 5500
"""The multipoles at which a real-space filter is held, at default accuracy."""
DOUBTFUL = 0.2
"""The share of a variance that the connected term may take away without a note."""
MAX_ROWS = 46_000
"""CosmoSIS counts the numbers in an array with 32 bits."""


def require_size(n_rows: int) -> None:
    """`n_rows` is counted before scale cuts, which do not save any work."""
    if n_rows > MAX_ROWS:
        raise InputError(f"[filters] statistics give {n_rows} rows, and the limit is {MAX_ROWS}. Use fewer of them.")


def require_memory(n_rows: int, n_matrices: int, n_filters: int, n_nodes: int, ridge: bool = False) -> None:
    """Each matrix is held here and in the datablock, which copies it once more.

    Second moments take up to thrice their own size, or else the responses do, from which their sums are made. The
    trispectrum's `ridge` takes about as much again.
    """
    require_size(n_rows)
    of_a_filter = n_nodes * n_filters if worth_forming(n_rows, n_filters, n_nodes) else QUADRATURE + n_filters
    moments, available = 24 * (1 + ridge) * of_a_filter * n_filters, machine_memory()
    needed = 8 * (2 * n_matrices + 1) * n_rows**2 + moments
    if needed > available:
        remedy = "Use fewer scales" if moments > available else "Use fewer scales or pairs"
        if 24 * n_rows**2 + moments <= available:
            remedy += ", or set split_terms = F"
        raise InputError(
            f"[filters] statistics give {n_rows} rows from {n_filters} filters, which need {needed / 2**30:.3g} GB; "
            f"this machine has {available / 2**30:.3g} GB for the run, within any ulimit or cgroup. {remedy}."
        )


def require_covariance(total: Floats, labels: Theory, positive: bool, keep_indefinite: bool = False) -> str | None:
    """The total must be finite. If it holds the Gaussian terms, it can be asked to be `positive` semi-definite too.

    With `keep_indefinite`, a total that is not positive passes, and the result says where it fails.
    """
    if positive and _plainly_positive(total):
        return None
    if not np.isfinite(total.sum()):
        first = int(np.argmin(np.isfinite(total).all(axis=1)))
        raise ImpossiblePoint(
            f"The covariance is not finite in {_name(labels, first)}. Check the parameters and tables."
        )
    if not positive or (row := _first_indefinite(total)) is None:
        return None
    block = np.flatnonzero((labels.statistic == labels.statistic[row]) & (labels.type == labels.type[row]))
    where = "by itself" if _fails(total, block) else "together with the blocks before it"
    fault = f"The covariance is not positive semi-definite: the block of {_name(labels, row)} fails {where}."
    if keep_indefinite:
        return f"{fault} It is kept unrepaired, and cannot serve in a likelihood."
    raise ImpossiblePoint(
        f"{fault} Known causes: [terms] model = standard, which lacks terms that samples of centrals and thin or very "
        "near lens bins need (use complete, or for near bins [halo_model] one_loop = T); tables that contradict each "
        "other or the halo model; a lens_n_eff above what the HOD holds (lower it). Otherwise try accuracy = high. "
        "To have the matrix all the same, set [filters] keep_indefinite = T."
    )


def negative_variance_note(total: Floats, ng: Floats, labels: Theory, complete: bool = False) -> dict[str, str]:
    """Where the connected term cancels much of a variance, its own errors matter more.

    The standard model then needs the next order of its perturbation theory. The `complete` model has that already.
    """
    rest = total.diagonal() - ng.diagonal()
    removed = np.divide(-ng.diagonal(), rest, out=np.zeros(len(rest)), where=rest > 0)
    if removed.max() < DOUBTFUL:
        return {}
    advice = (
        "The lenses' own mean density and long modes can do that. What is left is less certain than other variances."
        if complete
        else "The tree level alone is not to be trusted there. Use [halo_model] one_loop = T, or cut those scales."
    )
    return {
        "negative": f"The connected term is negative, and takes away over {DOUBTFUL:.0%} of the variance of "
        f"{np.sum(removed >= DOUBTFUL)} row(s): {removed.max():.0%} in {_name(labels, int(removed.argmax()))}. {advice}"
    }


def _plainly_positive(matrix: Floats) -> bool:
    """Whether the correlation matrix can be factorised in single precision, with that precision's error to spare."""
    if len(matrix) < SCREEN_FROM or not 0 < matrix.diagonal().min() <= matrix.diagonal().max() < np.inf:
        return False
    diagonal, factor = 1 - 4 * np.finfo(np.float32).eps * np.sqrt(len(matrix)), np.empty(matrix.shape, np.float32, "F")
    return factorise_scaled(matrix, matrix.diagonal() ** -0.5, diagonal, factor) == 0


def _fails(total: Floats, rows: Ints) -> bool:
    return _first_indefinite(total[np.ix_(rows, rows)]) is not None


def _first_indefinite(matrix: Floats) -> int | None:
    """The row at which Cholesky's method fails. It does not mind the rows' scales, so they need not be divided out."""
    shifted = matrix.copy()
    variance = matrix.diagonal()
    np.fill_diagonal(shifted, np.where(variance == 0, 1, variance * (1 + ROUNDING)))
    status = dpotrf(shifted.T, lower=True, overwrite_a=True, clean=False)[1]
    return status - 1 if status else None


def _name(labels: Theory, row: int) -> str:
    place = f"pair {labels.bin1[row]}-{labels.bin2[row]}, scale {labels.index[row]}"
    return f"[{labels.statistic[row]}] {labels.type[row]} (at {place})"
