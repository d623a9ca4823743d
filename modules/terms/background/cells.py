"""A function on the nodes of the radial quadrature, as a function of a continuous coordinate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from covsis.common.arrays import Floats


@dataclass(frozen=True)
class Cells:
    """Each two nodes make a cell, and each node stands for a linear density in it with a unit integral.

    The density's mean is the node's position. For Gauss nodes, this is the line that the quadrature integrates.

    centre, width  [cell]
    offset         [cell, 2] of the nodes from the centre, in widths
    """

    centre: Floats
    width: Floats
    offset: Floats

    @classmethod
    def of(cls, position: Floats, weight: Floats) -> "Cells":
        """Make the cells of an even number of nodes, from their `position` and their `weight` in that coordinate."""
        position, weight = position.reshape(-1, 2), weight.reshape(-1, 2)
        width = weight.sum(axis=1)
        centre = np.vecdot(position, weight) / width
        return cls(centre, width, (position - centre[:, None]) / width[:, None])

    def transform(self, frequency: Floats, cells: slice = slice(None)) -> Any:
        """Return Int dx density(x) exp(i frequency x), as [node, frequency], for the nodes of some cells.

        It is exp(i frequency centre) [j_0(y) + 6 i offset j_1(y)], with y = frequency width / 2.
        """
        y = np.maximum(self.width[cells, None] * frequency / 2, 1e-30)
        even = np.sin(y) / y
        odd = np.where(y < 1e-3, y / 3, (even - np.cos(y)) / y)
        phase = np.exp(1j * self.centre[cells, None] * frequency)
        both = (even * phase)[:, None] + self.offset[cells, :, None] * (6j * odd * phase)[:, None]
        return both.reshape(-1, len(frequency))
