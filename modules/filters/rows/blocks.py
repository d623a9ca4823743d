"""Adding blocks to a symmetric matrix on the base rows. Every probe, statistic and cross-block takes this one path.

A caller adds the blocks above the diagonal, and half of those on it. `MatrixSum.finished` adds the transpose, so the
matrix is exactly symmetric. Rows are given as `rows[pair, filter]`, with -1 for a row that is cut.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from covsis.common.arrays import Floats, Ints
from covsis.cython_ext.blocks import add_block, add_transpose
from covsis.filters.rows.layout import Group

CHUNK = 500_000
"""The numbers in a temporary block. They are enough for fast matrix products, and few enough to stay in the cache."""

BlockFunction = Callable[[slice, slice], Floats]
"""A function from some pairs of the rows and some pairs of the columns to their block [p, q, f, g]."""


@dataclass(frozen=True, eq=False)
class WickBlock:
    """What is fixed in the Wick products of two groups: a `weight` in 1/sr, and `moment[l, f, g]` of their filters."""

    left: Group
    right: Group
    weight: float
    moment: Floats

    def of(self, products: Sequence[tuple[Floats, Floats]]) -> BlockFunction:
        """The block is weight Sum_l moment[l] (X_im Y_jn + X_in Y_jm), summed over the (X, Y) of `products`.

        In odd groups, Y joins the two B modes, so only the first product is there.
        """

        odd = self.left.odd

        def block(mine: slice, theirs: slice) -> Floats:
            (i, j), (m, n) = self.left.tracers[mine].T[:, :, None], self.right.tracers[theirs].T
            wick = np.sum([x[i, m] * y[j, n] + (0 if odd else x[i, n] * y[j, m]) for x, y in products], axis=0)
            return np.tensordot(self.weight * wick, self.moment, 1)

        return block


class MatrixSum:
    """A matrix of `size` base rows, to which terms are added."""

    def __init__(self, size: int) -> None:
        self.half = np.zeros((size, size))
        self._wick: dict[WickBlock, list[tuple[Floats, Floats]]] = {}

    def add(self, rows: Ints, columns: Ints, values: Floats, on_diagonal: bool) -> None:
        """Add `values[p, q, f, g]`. A block `on_diagonal` has the same rows and columns, and is symmetric."""
        add_block(self.half, rows, columns, values, on_diagonal)

    def add_in_chunks(self, rows: Ints, columns: Ints, on_diagonal: bool, block: BlockFunction) -> None:
        """Add a large block, a few pairs at a time. On the diagonal, only the pairs q >= p are computed."""
        step = max(1, CHUNK // (rows.shape[1] * columns.size))
        step = min(step, max(len(rows) // 4, 4)) if on_diagonal else step
        for start in range(0, len(rows), step):
            mine, theirs = slice(start, start + step), slice(start if on_diagonal else 0, None)
            self.add(rows[mine], columns[theirs], block(mine, theirs), on_diagonal)

    def add_gram(self, rows: Ints, columns: Ints, on_diagonal: bool, left: Floats, right: Floats) -> None:
        """Add Sum_x left[p, f, x] right[q, g, x]."""

        def block(mine: slice, theirs: slice) -> Floats:
            return np.tensordot(left[mine], right[theirs], axes=(2, 2)).swapaxes(1, 2)

        self.add_in_chunks(rows, columns, on_diagonal, block)

    def add_wick(self, blocks: Sequence[WickBlock], first: Floats, second: Floats) -> None:
        """Add the Wick products of two spectra, both [tracer, tracer, l].

        The work waits until the end, so that terms with the same moments share one matrix product.
        """
        for block in blocks:
            products = self._wick.setdefault(block, [])
            if products and products[-1][0] is first:
                products[-1] = first, products[-1][1] + second
            else:
                products.append((first, second))

    def finished(self, jacobian: sparse.csr_array | None = None) -> Floats:
        """The symmetric matrix, or J Cov J^T if the rows of the result are not the base rows. Add nothing after it."""
        for block, products in self._wick.items():
            self.add_in_chunks(block.left.rows, block.right.rows, block.left is block.right, block.of(products))
        matrix = self.half if jacobian is None else np.ascontiguousarray(jacobian @ (jacobian @ self.half).T)
        add_transpose(matrix)
        return matrix
