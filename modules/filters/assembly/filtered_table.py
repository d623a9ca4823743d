"""A table in (k, q), such as the trispectrum, after it has passed through two filters.

t(chi) = Int l dl / (2 pi) W(l) Int l' dl' / (2 pi) W'(l') T((l + 1/2) / f_K, (l' + 1/2) / f_K)
"""

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.numerics.grids import table_weights
from covsis.common.records.halo_model import BispectrumTable, TrispectrumTable
from covsis.common.records.terms import TrispectrumNodes
from covsis.filters.assembly.factors import Factors


class FilteredTable:
    """This gives t at the distances of `nodes`. The ridge at k = q has moments of its own."""

    def __init__(self, table: TrispectrumTable | BispectrumTable, nodes: TrispectrumNodes, factors: Factors) -> None:
        self.table, self.nodes = table, nodes
        to_table = table_weights(table.k, factors.spectra.ell, nodes.f_k)
        windowed = factors.bank.windowed(factors.spectra)
        self.in_k = [windowed[number] @ to_table for number in factors.bank.one_of_each_kind]
        self.ridge = None
        if table.ridge is not None and table.ridge_offset is not None:
            self.ridge = factors.bank.ridge(table.ridge_offset, factors.spectra)
            self.to_ridge = self.ridge.to_splines @ table_weights(table.k, self.ridge.nodes, nodes.f_k)
        self._known: dict[tuple[int, int, int], Floats] = {}
        self._last: tuple[int, Floats, Floats | None] | None = None

    def __call__(self, block: int, a: int, b: int) -> Floats:
        """Return t[node, f, g] of one block of the table, for the filters of the kinds `a` and `b`."""
        if (block, a, b) not in self._known:
            values, profile = self._at_nodes(block)
            result = self.in_k[a] @ values @ self.in_k[b].swapaxes(1, 2)
            if self.ridge and profile is not None:
                result += self.ridge.filtered(profile, a, b)
            self._known[block, a, b] = result
        return self._known[block, a, b]

    def forget(self) -> None:
        """Free the results so far, which are large if there are many filters."""
        self._known.clear()

    def _at_nodes(self, block: int) -> tuple[Floats, Floats | None]:
        if self._last is None or self._last[0] != block:
            weights, ridge = self.nodes.z_weights, self.table.ridge
            profile = (
                self.to_ridge @ np.tensordot(weights, ridge[block], 1) if self.ridge and ridge is not None else None
            )
            self._last = block, np.tensordot(weights, self.table.values[block], 1), profile
        return self._last[1:]
