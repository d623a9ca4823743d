"""Before a module's matrix is replaced: is it just its file's? Anything that the module has added would be lost."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import InputError, warn
from covsis.common.records.data_file import DataFile
from covsis.formats.data_files.reading import read_data_file, read_stored_covariance
from covsis.likelihood.iterate.receivers import BY_HAND, SAME, OtherModule


def rows_in_file(values: Floats, data: DataFile) -> Ints:
    """Return where a module's data are in a data file, if each value is there exactly once; otherwise nothing."""
    order = np.argsort(data.value)
    first, end = (np.searchsorted(data.value[order], values, side) for side in ("left", "right"))
    return order[first] if (end - first == 1).all() and len(set(first)) == len(first) else np.zeros(0, int)


def check_old_matrix(receiver: OtherModule, realisations: int, files: Iterable[Path]) -> None:
    """Refuse a module unless it has a file's matrix and the inverse of that. Either may have a Hartlap factor.

    That factor, (N - 1) / (N - p - 2) for p rows and N `realisations` (Hartlap et al. 2007, A&A 464, 399), corrects
    the noise of a simulated matrix. Ours has none, so the factor goes with the old matrix.
    """
    name, (matrix, inverse) = receiver.name, receiver.matrices
    size = len(receiver.data)
    factors = [1.0, (realisations - 1) / (realisations - size - 2)] if realisations > size + 2 else [1.0]
    advice = (
        f"That may be a marginalisation, which our matrix would drop. {BY_HAND} If nothing there need survive, "
        f"write [iterate_covariance] overwrite = {name}."
    )
    if matrix is None or not any(_is_inverse(factor * inverse, matrix) for factor in factors):
        raise InputError(f"[{name}] fits with a matrix that is not the inverse of its covariance. {advice}")
    compared = False
    for stored in _stored_matrices(receiver, files):
        compared = True
        if any(_agree(factor * stored, matrix) for factor in factors):
            break
    else:
        if compared:
            raise InputError(f"[{name}] has a covariance that is not its data file's. {advice}")
        warn(f"[{name}] has no data file to compare its matrix with. If it adds anything to that matrix, that is lost.")
    if len(factors) > 1:
        warn(
            f"[{name}] covariance_realizations describes the old matrix. Its Hartlap factor, {factors[1]:.4g}, is not "
            "applied to ours, which has no simulation noise."
        )


def _stored_matrices(receiver: OtherModule, files: Iterable[Path]) -> Iterator[Floats]:
    """The module's own copy is the last resort, as it may have changed that too."""
    found = False
    for path in files:
        try:
            rows, stored = rows_in_file(receiver.data, read_data_file(path)), read_stored_covariance(path)
        except InputError:  # Another module's data file may have any format.
            continue
        if rows.size and stored is not None and rows.max() < len(stored):
            found = True
            yield stored[np.ix_(rows, rows)]
    if not found and (held := receiver.matrix_as_read) is not None:
        yield held


def _agree(first: Floats, second: Floats) -> bool:
    """A module may have made a file's matrix symmetric."""
    if first.shape != second.shape:
        return False
    errors, difference = np.sqrt(np.diag(second)), first - second
    return bool(np.all(np.abs(difference + difference.T) <= 2 * SAME * np.outer(errors, errors)))


def _is_inverse(inverse: Floats, matrix: Floats) -> bool:
    """CosmoSIS's own pseudo-inverse passes too, though it drops modes where the rows differ widely in size."""
    errors = np.sqrt(np.diag(matrix))
    if np.abs(errors[:, None] * (inverse @ matrix) / errors - np.eye(len(matrix))).max() < SAME:
        return True
    difference = inverse - np.linalg.pinv(matrix, hermitian=True)
    return bool(np.abs(difference * np.outer(errors, errors)).max() < SAME)
