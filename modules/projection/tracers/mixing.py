"""Linear mixes of tomographic bins."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from covsis.common.arrays import Floats
from covsis.common.errors import ImpossiblePoint, OptionError
from covsis.common.physics.universe import Universe
from covsis.common.records.survey import SOURCE, Samples
from covsis.formats.ingredients.user_tables import UserTable
from covsis.projection.options import ProjectionOptions
from covsis.projection.tracers.radial_grid import RadialGrid


def mixing_matrix(
    universe: Universe,
    samples: Samples,
    grid: RadialGrid,
    tables: Sequence[UserTable | None],
    counts: Sequence[int],
    options: ProjectionOptions,
) -> Floats | None:
    """Return M[tracer, tracer], such that the statistics are of the maps Sum_j M_ij tracer_j. None means no mixing.

    `tables` has the user's matrix for the sources and for the lenses, and `counts` the numbers of tracers of spin 2
    and of spin 0. With `options.bnt`, the survey's own source bins are mixed by `bnt_matrix`.
    """
    own = len(samples.sources), len(samples.lenses)
    matrices = [given_matrix(table, (own[f], counts[f])) if table else None for f, table in enumerate(tables)]
    if options.bnt:
        replaced = min(options.source_kernel_bins or (np.inf,)) <= own[SOURCE]
        if own[SOURCE] < 2 or replaced or matrices[SOURCE] is not None:
            raise OptionError("bnt needs two or more source bins with their own n(z), and no source_mixing_table.")
        matrices[SOURCE] = bnt_matrix(universe, grid.z, grid.sources[: own[SOURCE]] * grid.weight)
    return _joined(matrices, counts)


def bnt_matrix(universe: Universe, z: Floats, share: Floats) -> Floats:
    """Return the dimensionless p[mix, source] of Bernardeau, Nishimichi & Taruya (2014).

    `share[source, z]` is n dz at the nodes `z`. In front of its sources, a lensing kernel is a mix of two functions
    of distance, with the coefficients Int n dz and Int n dz cot_K(chi). Row a has p_aa = 1, and cancels both with
    the two bins before it, so that it sees no matter in front of those:

        Sum_i p_ai Int n_i dz = 0,    Sum_i p_ai Int n_i dz cot_K(chi) = 0,    for i = a - 2, a - 1, a.

    The first row is the first bin, and the second is the difference of the first two.
    """
    f_k = universe.f_k(z)
    moments = np.array([np.ones(len(z)), universe.cosine(f_k) / f_k]) @ share.T
    nearness = moments[1] / moments[0]
    out_of_order = nearness[1:] >= nearness[:-1] * (1 - 1e-6)
    if out_of_order.any():
        number = out_of_order.argmax() + 1
        raise ImpossiblePoint(
            f"bnt = T needs source bins in order of distance, but the mean of 1/chi in bin {number + 1} is not below "
            f"that in bin {number}. Sort the bins, or give the matrix as source_mixing_table."
        )
    matrix = np.eye(len(share))
    matrix[1:2, 0] = -1
    for row in range(2, len(share)):
        matrix[row, row - 2 : row] = np.linalg.solve(moments[:, row - 2 : row], -moments[:, row])
    return matrix


def given_matrix(given: UserTable, sizes: Sequence[int]) -> Floats:
    """Return a user's matrix [mix, bin]. `sizes` are the family's numbers of bins, without and with extra tracers."""
    matrix = given.only.values[0]
    if matrix.shape[0] != matrix.shape[1] or len(matrix) not in sizes:
        wanted = " or ".join(f"{size} x {size}" for size in sorted(set(sizes)))
        raise given.error(
            given.only, f"is {matrix.shape[0]} x {matrix.shape[1]}. It needs {wanted}: a row for each mix."
        )
    empty = ~matrix.any(axis=1)
    if empty.any():
        row = empty.argmax()
        raise given.error(given.only, f"has only zeros in row {row + 1}. Fill it, and leave that mix out of the pairs.")
    return matrix


def _joined(by_family: Sequence[Floats | None], counts: Sequence[int]) -> Floats | None:
    """Return [tracer, tracer] from the matrices of the first bins of each family, or None if there are none."""
    if all(matrix is None for matrix in by_family):
        return None
    blocks = [np.eye(count) for count in counts]
    for block, matrix in zip(blocks, by_family, strict=True):
        if matrix is not None:
            block[: len(matrix), : len(matrix)] = matrix
    return block_diag(*blocks)
