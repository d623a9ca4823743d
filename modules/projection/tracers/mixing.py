"""Linear mixes of tomographic bins."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from covsis.common.arrays import Floats
from covsis.common.errors import ImpossiblePoint
from covsis.common.physics.universe import Universe
from covsis.formats.ingredients.user_tables import UserTable


def bnt_matrix(universe: Universe, z: Floats, share: Floats) -> Floats:
    """p[a, i] of Bernardeau, Nishimichi & Taruya (2014), from the `share[i, z]` of each source bin at each node.

    In front of its sources, a lensing kernel is a mix of two functions of distance, with the coefficients Int n dz and
    Int n dz cot_K(chi). Row a cancels both with the two bins before it, and so sees no matter in front of those.
    """
    f_k = universe.f_k(z)
    moments = np.array([np.ones(len(z)), universe.cosine(f_k) / f_k]) @ share.T
    nearness = moments[1] / moments[0]
    for number in np.flatnonzero(nearness[1:] >= nearness[:-1] * (1 - 1e-6))[:1] + 1:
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
    """`sizes` are the numbers of bins of the family, without and with its extra tracers."""
    matrix = given.only.values[0]
    if matrix.shape[0] != matrix.shape[1] or len(matrix) not in sizes:
        wanted = " or ".join(f"{size} x {size}" for size in sorted(set(sizes)))
        raise given.error(
            given.only, f"is {matrix.shape[0]} x {matrix.shape[1]}. It needs {wanted}: a row for each mix."
        )
    for row in np.flatnonzero(~matrix.any(axis=1))[:1]:
        raise given.error(given.only, f"has only zeros in row {row + 1}. Fill it, and leave that mix out of the pairs.")
    return matrix


def mixing_matrix(by_family: Sequence[Floats | None], counts: Sequence[int]) -> Floats | None:
    """[tracer, tracer] from the matrices of the first bins of each family; None if there are none."""
    if all(matrix is None for matrix in by_family):
        return None
    blocks = [np.eye(count) for count in counts]
    for block, matrix in zip(blocks, by_family, strict=True):
        if matrix is not None:
            block[: len(matrix), : len(matrix)] = matrix
    return block_diag(*blocks)
