"""Wick products on a masked sky. Two pairs (i, j) and (m, n) meet in four ways, one for each choice of a leg of each:

    X_im Y_jn,    X_in Y_jm,    X_jm Y_in,    X_jn Y_im.

Every Gaussian term is a sum of such products of two spectra, each with fixed moments of the two filters.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.filters.coupling.traces import Leg
from covsis.filters.moments.stacks import Stack, joined, weighted_sums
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

    def entries(self, spectra: Mapping[str, Floats], mine: slice, theirs: slice) -> Floats:
        """Return the products [p, q, entry] of `spectra`, each [tracer, tracer, node], for some of the pairs."""
        left, right = self.left.group.tracers[mine].T[..., None], self.right.group.tracers[theirs].T
        parts = []
        for x, y, ways, weight in self.products:
            first = np.stack([spectra[x][left[a], right[b]] for a, b in ways], axis=-1)
            second = np.stack([spectra[y][left[1 - a], right[1 - b]] for a, b in ways], axis=-1)
            if weight is None:
                parts.append((first @ second.swapaxes(-1, -2)).reshape(*first.shape[:2], -1))
            else:
                cells = [weight[self.left.cells[a, mine, None], self.right.cells[b, theirs]] for a, b in ways]
                parts.append(((first * second) @ np.stack(cells, axis=-1)[..., None])[..., 0])
        return np.concatenate(parts, axis=-1)

    def values(self, spectra: Mapping[str, Floats], mine: slice, theirs: slice) -> Floats:
        """Return the block [p, q, f, g] for some of the pairs."""
        return weighted_sums(self.entries(spectra, mine, theirs), self.moment)
