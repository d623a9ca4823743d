"""Adding blocks to a symmetric matrix on the base rows. Every probe, statistic and cross-block takes this one path.

A caller adds the blocks above the diagonal, and half of those on it. `MatrixSum.finished` adds the transpose, so the
matrix is exactly symmetric. Rows are given as `rows[pair, filter]`, with -1 for a row that is cut.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from covsis.common.arrays import Bools, Floats, Ints
from covsis.common.numerics.threads import shared_out
from covsis.cython_ext.blocks import add_blocks, add_transpose, add_wick_products
from covsis.filters.moments.stacks import Stack, weighted_sums
from covsis.filters.rows.layout import Group

CHUNK = 400_000
"""The numbers in a temporary block. They are enough for fast matrix products, and few enough to stay in the cache."""
STRIP = 192
"""The rows in one piece of a Gram matrix, or of a pass over the whole matrix."""
SHARED_FROM = 2_000_000
"""The multiplications from which a product is split in two, so that threads can share it."""

Coefficients = Callable[[Ints, Ints], Floats]
"""A function from lists p[n] and q[n], of pairs of the rows and of the columns, to their coefficients [n, x]."""


@dataclass(frozen=True, eq=False)
class WickBlock:
    """What is fixed in the Wick products of two groups: a `weight` in 1/sr, and `moment[l, f, g]` of their filters.

    The block is weight Sum_l moment[l] (X_im Y_jn + X_in Y_jm), summed over some products (X, Y) of two spectra. In
    odd groups, Y joins the two B modes, so only the first of the two is there.
    """

    left: Group
    right: Group
    weight: float
    moment: Stack

    def add_to(self, total: "MatrixSum", products: Sequence[tuple[Floats, Floats]]) -> None:
        """Add the block. Pairs that share no spectrum, as most do in the mixed term, cost nothing."""
        (i, j), (m, n) = self.left.tracers.T.astype(np.intp), self.right.tracers.T.astype(np.intp)
        ways = [(m, n)] if self.left.odd else [(m, n), (n, m)]
        present = [(np.any(x, axis=-1)[i], np.any(y, axis=-1)[j]) for x, y in products]
        wanted = np.logical_or.reduce([x[:, a] & y[:, b] for x, y in present for a, b in ways])
        spectra = [[np.broadcast_to(x, (*x.shape[:2], len(self.moment))) for x in both] for both in products]

        def coefficients(p: Ints, q: Ints) -> Floats:
            wick = np.zeros((len(p), len(self.moment)))
            for a, b in ways:
                tracers = np.column_stack([i[p], j[p], a[q], b[q]])
                for x, y in spectra:
                    add_wick_products(wick, x, y, tracers)
            return self.weight * wick

        total.add_separable(self.left.rows, self.right.rows, self.left is self.right, wanted, coefficients, self.moment)


class MatrixSum:
    """A matrix of `size` base rows, to which terms are added.

    Threads share a large block by its pairs or its rows, so no two of them add to one element.
    """

    def __init__(self, size: int) -> None:
        self.half = np.zeros((size, size))
        self._wick: dict[WickBlock, list[tuple[Floats, Floats]]] = {}

    def add(self, rows: Ints, columns: Ints, values: Floats, on_diagonal: bool) -> None:
        """Add `values[p, q, f, g]`. A block `on_diagonal` has the same rows and columns, and is symmetric."""
        p, q = _listed(np.ones(values.shape[:2], bool), on_diagonal)
        listed = values[p, q] if len(p) < len(rows) * len(columns) else values.reshape(len(p), *values.shape[2:])
        self._add_listed(rows, columns, p, q, listed, on_diagonal)

    def _add_listed(self, rows: Ints, columns: Ints, p: Ints, q: Ints, values: Floats, on_diagonal: bool) -> None:
        rows, columns, p, q = (np.ascontiguousarray(index, np.intp) for index in (rows, columns, p, q))
        add_blocks(self.half, rows, columns, p, q, np.ascontiguousarray(values), on_diagonal)

    def add_separable(
        self, rows: Ints, columns: Ints, on_diagonal: bool, wanted: Bools, coefficients: Coefficients, shapes: Stack
    ) -> None:
        """Add Sum_x coefficients[p, q, x] shapes[x, f, g] for the pairs that are `wanted[p, q]`."""
        p, q = _listed(wanted, on_diagonal)

        def add_chunk(own: slice) -> None:
            values = weighted_sums(coefficients(p[own], q[own]), shapes)
            self._add_listed(rows, columns, p[own], q[own], values, on_diagonal)

        most = len(p) // 2 + 1 if len(p) * shapes.size > SHARED_FROM else len(p)
        shared_out(add_chunk, _chunks(len(p), min(most, CHUNK // max(len(shapes), shapes.size // len(shapes)))))

    def add_gram(
        self, rows: Ints, columns: Ints, on_diagonal: bool, left: Floats, right: Floats, weight: Floats | None = None
    ) -> None:
        """Add Sum_x left[p, f, x] right[q, g, x], times any `weight[p, q]`."""
        if weight is not None and (weight == weight[0, 0]).all():
            left, weight = weight[0, 0] * left, None
        (p, f), (q, g) = _in_matrix_order(rows), _in_matrix_order(columns)
        rows, columns, left, right = rows[p, f], columns[q, g], left[p, f], right[q, g]

        def add_strip(own: slice) -> None:
            theirs = slice(own.start if on_diagonal else 0, None)
            values = left[own] @ right[theirs].T
            if weight is not None:
                values *= weight[p[own]][:, q[theirs]]
            if on_diagonal:
                values[:, : len(values)] /= 2
            self.add(rows[None, own], columns[None, theirs], values[None, None], False)

        shared_out(add_strip, _chunks(len(rows), STRIP))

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
            block.add_to(self, products)
        matrix = self.half if jacobian is None else np.ascontiguousarray(jacobian @ (jacobian @ self.half).T)
        parts = len(matrix) // (2 * STRIP) + 1
        shared_out(lambda part: add_transpose(matrix, part, parts), range(parts))
        return matrix


def sum_of(matrices: Sequence[Floats]) -> Floats:
    """Add up whole matrices, a few rows at a time, so that the sum is written to memory only once."""
    total = np.empty_like(matrices[0])

    def add_strip(strip: slice) -> None:
        for start in range(strip.start, strip.stop, 16):
            own = slice(start, min(start + 16, strip.stop))
            total[own] = matrices[-1][own]
            for matrix in matrices[:-1]:
                total[own] += matrix[own]

    shared_out(add_strip, _chunks(len(total), 2 * STRIP))
    return total


def _listed(wanted: Bools, on_diagonal: bool) -> tuple[Ints, ...]:
    """List the p and the q at which `wanted[p, q]` holds, with q >= p on the diagonal."""
    return np.nonzero(np.triu(wanted) if on_diagonal else wanted)


def _in_matrix_order(rows: Ints) -> tuple[Ints, ...]:
    """List the pair and the filter of each of the `rows[pair, filter]` that is not cut, by rising row."""
    return np.divmod(np.argsort(rows, axis=None)[np.count_nonzero(rows < 0) :], rows.shape[1])


def _chunks(count: int, most: int) -> list[slice]:
    """Cut `count` items into equal runs of `most` or fewer."""
    pieces = -(-count // max(most, 1))
    return [slice(count * piece // pieces, count * (piece + 1) // pieces) for piece in range(pieces)]
