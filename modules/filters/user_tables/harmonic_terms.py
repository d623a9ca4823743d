"""A ready covariance of angular spectra, which is only mapped to the statistics: M1 Cov(l, l') M1^T.

Its tables number the tracers from 1, the sources first and then the lenses.
"""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.resampling import envelope_weights
from covsis.common.physics.probes import LEGS
from covsis.common.records.halo_model import Trispectra
from covsis.common.records.projection import Spectra
from covsis.common.records.result import TERMS
from covsis.filters.assembly.blocks import Assembly
from covsis.filters.assembly.covariance import Factors, matrices
from covsis.filters.checks import require_memory
from covsis.filters.rows.layout import Group, Layout, Piece, labels_of, tracers_of
from covsis.filters.rows.multipole_range import needed_multipoles
from covsis.filters.rows.requests import all_pairs
from covsis.filters.statistics.harmonic import single_filters
from covsis.formats.ingredients.table_files import TableGrid, TableKind
from covsis.formats.ingredients.user_tables import Labels, UserTable, with_ordered_pairs

KINDS = tuple(
    TableKind(term, ("ell1", "ell2"), ("i", "j", "m", "n"), ("covariance",), ("power_law",)) for term in ("ng", "ssc")
)


@dataclass(frozen=True)
class GivenFactors(Factors):
    """`given` has the tables by term. Where that term is also `computed`, they stand in for their own blocks alone."""

    given: Mapping[str, UserTable]
    computed: tuple[str, ...]

    def ng(self, matrix: Floats) -> None:
        self._add("ng", super().ng, matrix)

    def ssc(self, matrix: Floats) -> None:
        self._add("ssc", super().ssc, matrix)

    def _add(self, name: str, compute: Callable[[Floats], None], matrix: Floats) -> None:
        if name not in self.given:
            return compute(matrix)
        term = np.zeros(matrix.shape)
        if name in self.computed:
            compute(term)
        term = np.pad(term + term.T, (0, 1))  # Cut rows all go to the last place.
        _put_blocks(term, self.given[name], self.assembly, self.spectra, complete=name not in self.computed)
        matrix += term[:-1, :-1] / 2
        return None


def with_given_terms(factors: Factors, given: Mapping[TableKind, UserTable]) -> Factors:
    if not given:
        return factors
    tables, computed = {kind.name: own for kind, own in given.items()}, factors.terms.names
    terms = dataclasses.replace(factors.terms, names=tuple(name for name in TERMS if name in (*computed, *tables)))
    fields: dict[str, Any] = {field.name: getattr(factors, field.name) for field in dataclasses.fields(factors)} | {
        "terms": terms
    }
    return GivenFactors(**fields, given=tables, computed=computed)


def _put_blocks(term: Floats, given: UserTable, assembly: Assembly, spectra: Spectra, complete: bool) -> None:
    grids = _checked_grids(given, len(spectra.cl))
    if complete and len(assembly.layout.count_rows):
        raise given.error(given.grids[0], f"has no stellar mass function. Add {given.kind.name} to [terms] include.")
    ln_ell, points = np.log(given.grids[0].axes[0] + 0.5), np.log(spectra.ell + 0.5)
    weights: dict[Labels, Floats] = {}
    rows: list[tuple[Labels, Ints, Floats | None]] = []
    for group, first in zip(assembly.groups, assembly.windowed(spectra), strict=True):
        for pair, own, needed in zip(
            np.sort(group.tracers + 1).tolist(), group.rows, needed_multipoles(group), strict=True
        ):
            if (own < 0).all():
                continue
            key = tuple(pair)
            if involved := [grid for labels, grid in grids.items() if key in (labels[:2], labels[2:])]:
                given.require(involved[0], 0, needed[0], min(needed[1], spectra.ell[-1]))
                guide = grids.get((*key, *key), involved[0])
                values = guide.values[0] if guide.labels[:2] == key else guide.values[0].T
                weights.setdefault(key, envelope_weights(ln_ell, values, points))
            rows.append((key, own, first @ weights[key] if involved else None))
    for key, own, left in rows:
        for other, theirs, right in (row for row in rows if row[0] >= key):
            if grid := grids.get((*key, *other)):
                assert left is not None and right is not None
                block = left @ grid.values[0] @ right.T
                term[np.ix_(own, theirs)], term[np.ix_(theirs, own)] = block, block.T
            elif complete:
                raise given.error(
                    TableGrid((*key, *other), (), np.zeros(0), given.grids[0].source),
                    f"is missing. Give that block, or add {given.kind.name} to [terms] include to compute the rest.",
                )


def _checked_grids(given: UserTable, n_tracers: int) -> dict[Labels, TableGrid]:
    grids, ell = given.by_labels(with_ordered_pairs), given.grids[0].axes[0]
    for labels, grid in grids.items():
        if not 1 <= min(labels) <= max(labels) <= n_tracers:
            raise given.error(
                grid, f"is not of the tracers 1 to {n_tracers}, which are the sources and then the lenses."
            )
        if len(ell) < 2 or any(axis.shape != ell.shape or not np.allclose(axis, ell, rtol=1e-6) for axis in grid.axes):
            raise given.error(grid, "needs one list of two or more multipoles, for both axes of every block.")
        values = grid.values[0]
        if labels[:2] == labels[2:] and (np.abs(values - values.T) > 1e-3 * np.abs(values).max(axis=0)).any():
            raise given.error(grid, "is not symmetric in ell1 and ell2. Give both triangles.")
    return grids


def harmonic_terms(factors: Factors, accuracy: Accuracy) -> dict[TableKind, list[TableGrid]]:
    """The non-Gaussian terms of every pair of the probes that the statistics use, on the nodes in l.

    They have no spin factors or pixel windows, and the connected term lacks the fine structure of its ridge.
    """
    spectra, ell = factors.spectra, factors.spectra.ell
    counts, filters = (spectra.n_source, len(spectra.cl) - spectra.n_source), single_filters(ell, None, 1)
    pieces = []
    for probe in dict.fromkeys(group.probe for group in factors.assembly.groups):
        pairs = all_pairs(probe, *(list(range(1, counts[family] + 1)) for family in LEGS[probe]))
        rows = np.arange(len(pairs) * len(ell)).reshape(len(pairs), -1)
        group = Group(probe, tracers_of(probe, pairs, counts), (filters,), rows)
        pieces.append(Piece(labels_of("", "", pairs, filters.scales), np.ones(rows.size, bool), rows.size, (group,)))
    require_memory(sum(piece.size for piece in pieces), 2, len(ell), len(ell))
    trispectra = factors.trispectra and Trispectra(
        tuple(dataclasses.replace(table, ridge=None) for table in factors.trispectra.tables)
    )
    on_nodes = dataclasses.replace(
        factors,
        assembly=Assembly(Layout(pieces), ell, spectra.curved_sky, accuracy),
        spectra=dataclasses.replace(spectra, leg_window=np.ones(spectra.leg_window.shape)),
        terms=dataclasses.replace(factors.terms, names=tuple(k.name for k in KINDS if k.name in factors.terms.names)),
        trispectra=trispectra,
        counts=None,
    )
    if not on_nodes.terms.names:
        return {}
    result = matrices(on_nodes, None, True, {})
    labels = [tuple(pair) for piece in pieces for pair in (piece.groups[0].tracers + 1).tolist()]
    shape = len(labels), len(ell), len(labels), len(ell)
    return {
        kind: [
            TableGrid((*labels[p], *labels[q]), (ell, ell), result[kind.name].reshape(shape)[None, p, :, q])
            for p, q in zip(*np.triu_indices(len(labels)), strict=True)
        ]
        for kind in KINDS
        if kind.name in result
    }
