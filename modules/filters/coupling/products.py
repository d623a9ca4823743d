"""Wick products on a masked sky. Two pairs (i, j) and (m, n) meet in four ways, one for each choice of a leg of each:

    X_im Y_jn,    X_in Y_jm,    X_jm Y_in,    X_jn Y_im.

Every Gaussian term is a sum of such products of two spectra, each with fixed moments of the two filters.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from covsis.common.arrays import Bools, Floats, Ints
from covsis.filters.coupling.traces import Leg
from covsis.filters.moments.stacks import Stack, joined
from covsis.filters.rows.blocks import MatrixSum
from covsis.filters.rows.layout import Group

Way = tuple[int, int]
"""The leg of the left pair and the leg of the right pair that X joins. Y joins the other two."""
WAYS: tuple[Way, ...] = ((0, 0), (0, 1), (1, 0), (1, 1))


@dataclass(frozen=True, eq=False)
class MaskedGroup:
    """Those pairs of the layout's group number `parent` that lie alike on the sky.

    shape  the number of their shapes in `MaskCoupling`
    legs   the kinds of their two tracers
    cells  [2, pair] their cells, with the legs in order and swapped
    """

    group: Group
    parent: int
    shape: int
    legs: tuple[Leg, Leg]
    cells: Ints


@dataclass(frozen=True)
class Product:
    """The spectra called `x` and `y`, joined in these `ways`, with their `moment[entry, f, g]`.

    With a table `weight[cell, cell]`, both are taken at the same node, and an entry is a node. Without one, an entry is
    a node of X and a node of Y, the latter fastest.
    """

    x: str
    y: str
    ways: Sequence[Way]
    moment: Stack
    weight: Floats | None = None


class MaskedBlock:
    """The block of two groups. Its `products` share one matrix product."""

    def __init__(self, left: MaskedGroup, right: MaskedGroup, products: Sequence[Product]) -> None:
        self.left, self.right = left, right
        self.moment = joined([product.moment for product in products])
        self.products = [(product.x, product.y, product.ways, product.weight) for product in products]

    def add_to(self, total: MatrixSum, spectra: Mapping[str, Floats]) -> None:
        """Add the block of these `spectra`, each [tracer, tracer, node]."""
        rows, columns, entries = self.left.group.rows, self.right.group.rows, partial(self.entries, spectra)
        total.add_separable(rows, columns, self.left is self.right, self.wanted(spectra), entries, self.moment)

    def wanted(self, spectra: Mapping[str, Floats]) -> Bools:
        """Return [p, q], whether two pairs share a product. In the mixed term, most do not."""
        left, right = self.left.group.tracers.T[..., None], self.right.group.tracers.T
        present = {name: np.asarray(spectrum.any(axis=-1)) for name, spectrum in spectra.items()}
        return np.logical_or.reduce([
            present[x][left[a], right[b]] & present[y][left[1 - a], right[1 - b]]
            for x, y, ways, _ in self.products
            for a, b in ways
        ])  # fmt: skip

    def entries(self, spectra: Mapping[str, Floats], p: Ints, q: Ints) -> Floats:
        """Return the products [n, entry] for the lists `p[n]` and `q[n]` of the left and the right pairs."""
        left, right = self.left.group.tracers[p].T, self.right.group.tracers[q].T
        parts = []
        for x, y, ways, weight in self.products:
            a, b = np.transpose(ways)
            first, second = spectra[x][left[a].T, right[b].T], spectra[y][left[1 - a].T, right[1 - b].T]
            if weight is None:
                parts.append((first.swapaxes(1, 2) @ second).reshape(len(p), -1))
            else:
                cells = weight[self.left.cells[a, p[:, None]], self.right.cells[b, q[:, None]]]
                parts.append((cells[:, None] @ (first * second))[:, 0])
        return np.concatenate(parts, axis=-1)
