"""A table in (k, q), such as the trispectrum, after it has passed through two filters.

t(chi) = Int l dl / (2 pi) W(l) Int l' dl' / (2 pi) W'(l') T((l + 1/2) / f_K, (l' + 1/2) / f_K)
"""

from collections.abc import Collection, Hashable
from functools import cached_property

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.numerics.grids import table_weights
from covsis.common.numerics.threads import shared_out
from covsis.common.records.halo_model import BispectrumTable, TrispectrumTable
from covsis.common.records.terms import TrispectrumNodes
from covsis.filters.assembly.factors import Factors, ThinLegs
from covsis.filters.moments.stacks import Stack, added, sandwiched

MOST_KEPT = 4_000_000
"""The numbers of one filtered table that may stay in memory for the next point."""
NODES_AT_A_TIME = 8
"""The table is interpolated to so few distances at a time that it is still in the cache when it is filtered."""


class FilteredTable:
    """This gives t at the distances of `nodes`. The ridge at k = q has moments of its own.

    The legs of thin slices multiply the filters by their `leg_scale`. Without them, t depends on no kernel, so a step
    in the nuisance parameters finds it where the last point left it, under the table's `name`.
    """

    def __init__(
        self, name: Hashable, table: TrispectrumTable | BispectrumTable, nodes: TrispectrumNodes, factors: Factors
    ) -> None:
        self.table, self.nodes, self.ell, self.leg_scale = table, nodes, factors.spectra.ell, factors.leg_scale
        windowed = factors.bank.windowed(factors.spectra)
        self.first = [windowed[number] for number in factors.bank.one_of_each_kind]
        self.ridge, self.formed = None, factors.bank.moments.formed
        if table.ridge is not None and table.ridge_offset is not None:
            self.ridge = factors.bank.ridge(table.ridge_offset, factors.spectra)
            self.ridge_scale = np.array([np.interp(self.ridge.nodes, self.ell, m) for m in self.leg_scale])
        inputs = nodes.f_k, nodes.z_weights, factors.bank, factors.spectra.leg_window, table
        self._known = factors.filtered.of(name, *inputs)
        self._in_k: dict[tuple[int, ThinLegs], Floats] = {}
        self._halves: dict[tuple[int, int, ThinLegs], Floats] = {}

    @cached_property
    def _to_table(self) -> Floats:
        return table_weights(self.table.k, self.ell, self.nodes.f_k)

    @cached_property
    def _to_ridge(self) -> Floats:
        assert self.ridge
        return table_weights(self.table.k, self.ridge.nodes, self.nodes.f_k)

    def __call__(self, block: int, a: int, b: int, thin: ThinLegs = (), other_thin: ThinLegs = ()) -> Stack:
        """Return t[node, f, g] of one block of the table, for the filters of the kinds `a` and `b` with these legs."""
        plain = not (thin or other_thin)
        if plain and (block, a, b) in self._known:
            return self._known[block, a, b]
        result = self._smooth(block, a, b, thin, other_thin)
        if self.ridge and self.table.ridge is not None:
            profile = self._to_ridge @ np.tensordot(self.nodes.z_weights, self.table.ridge[block], 1)
            scale = self.ridge_scale[[*thin, *other_thin]].prod(axis=0)
            result = added(result, self.ridge.filtered(self.ridge.to_splines * scale @ profile, a, b))
        if plain:
            self._known[block, a, b] = result
        return result

    def prepare(self, wanted: Collection[tuple[int, int, int]]) -> None:
        """Let the threads make t for each `wanted` (block, a, b) ahead of its use, if there is room to keep them."""
        size = len(self.nodes.f_k) * sum(len(self.first[a]) * len(self.first[b]) for _, a, b in wanted)
        missing = sorted(key for key in wanted if key not in self._known) if self.formed and size <= MOST_KEPT else []

        def fill(start: tuple[int, int]) -> None:
            for key in (key for key in missing if key[:2] == start):
                self(*key)
            del self._halves[*start, ()]

        shared_out(lambda kind: self._filters(kind, ()), {kind for key in missing for kind in key[1:]})
        shared_out(fill, dict.fromkeys(key[:2] for key in missing))

    def forget(self) -> None:
        """Free the work so far, and its results too if they are large, as they are for many filters."""
        self._halves.clear()
        if sum(result.size for result in self._known.values()) > MOST_KEPT:
            self._known.clear()

    def _smooth(self, block: int, a: int, b: int, thin: ThinLegs, other_thin: ThinLegs) -> Stack:
        """Return t without its ridge."""
        if not self.formed:
            in_ell = self._times_table(self._to_table, block) @ self._to_table.swapaxes(1, 2)
            return sandwiched(self._in_ell(a, thin), in_ell, self._in_ell(b, other_thin), formed=False)
        if (block, a, thin) not in self._halves:
            self._halves[block, a, thin] = self._times_table(self._filters(a, thin), block)
        return self._halves[block, a, thin] @ self._filters(b, other_thin).swapaxes(1, 2)

    def _times_table(self, weights: Floats, block: int) -> Floats:
        """Return Sum_k weights[node, any, k] T[node, k, q], for one block of the table at the nodes' redshifts."""
        values, result = self.table.values[block], np.empty(weights.shape)
        for start in range(0, len(result), NODES_AT_A_TIME):
            own = slice(start, start + NODES_AT_A_TIME)
            at_nodes = self.nodes.z_weights[own] @ values.reshape(len(values), -1)
            np.matmul(weights[own], at_nodes.reshape(-1, *values.shape[1:]), out=result[own])
        return result

    def _in_ell(self, kind: int, thin: ThinLegs) -> Floats:
        """Return the filters of a kind as weights [f, l]."""
        return self.first[kind] * self.leg_scale[list(thin)].prod(axis=0)

    def _filters(self, kind: int, thin: ThinLegs) -> Floats:
        """Return the filters of a kind as weights [node, f, k] on the table."""
        if (kind, thin) not in self._in_k:
            self._in_k[kind, thin] = self._in_ell(kind, thin) @ self._to_table
        return self._in_k[kind, thin]
