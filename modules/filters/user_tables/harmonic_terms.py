"""A ready covariance of angular spectra, which is only mapped to the statistics: M1 Cov(l, l') M1^T.

Its tables number the tracers from 1, the sources first and then the lenses.
"""

import dataclasses
from collections.abc import Mapping
from functools import partial
from itertools import compress

import numpy as np

from covsis.common.arrays import Bools, Floats, Ints
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.resampling import envelope_weights
from covsis.common.physics.probes import LEGS
from covsis.common.records.halo_model import Bispectra, Trispectra
from covsis.common.records.projection import Spectra
from covsis.common.records.result import TERMS
from covsis.filters.assembly.covariance import matrices, own_term
from covsis.filters.assembly.factors import Factors
from covsis.filters.checks import require_memory
from covsis.filters.geometry.pair_clustering import PairClustering
from covsis.filters.moments.filter_bank import FilterBank
from covsis.filters.rows.blocks import MatrixSum
from covsis.filters.rows.layout import Group, Layout, Piece, labels_of, tracers_of
from covsis.filters.rows.multipole_range import needed_multipoles
from covsis.filters.rows.requests import all_pairs
from covsis.filters.statistics.harmonic import single_filters
from covsis.formats.ingredients.table_files import TableGrid, TableKind
from covsis.formats.ingredients.user_tables import Labels, UserTable, with_ordered_pairs

KINDS = tuple(
    TableKind(term, ("ell1", "ell2"), ("i", "j", "m", "n"), ("covariance",), ("power_law",)) for term in ("ng", "ssc")
)


def with_given_terms(factors: Factors, given: Mapping[TableKind, UserTable]) -> Factors:
    """The same factors, in which each table stands in for its term."""
    computed = factors.terms.names
    stand_ins = {kind.name: partial(_add, table, kind.name in computed) for kind, table in given.items()}
    terms = dataclasses.replace(factors.terms, names=tuple(name for name in TERMS if name in (*computed, *stand_ins)))
    return dataclasses.replace(factors, terms=terms, stand_ins=stand_ins)


def _add(given: UserTable, with_model: bool, total: MatrixSum, factors: Factors) -> None:
    """Each element comes from the table if that has its block, and otherwise from the model, if `with_model`."""
    values, covered = _mapped_blocks(given, factors.bank, factors.spectra, complete=not with_model)
    if with_model:
        model = MatrixSum(len(values))
        own_term(given.kind.name)(model, factors)
        values = np.where(covered, values, model.finished())
    rows = np.arange(len(values))[None]
    total.add(rows, rows, values[None, None], True)


def _mapped_blocks(given: UserTable, bank: FilterBank, spectra: Spectra, complete: bool) -> tuple[Floats, Bools]:
    """M1 Cov M1^T on the base rows, and which elements the tables cover. They must cover all if `complete`."""
    grids = _checked_grids(given, len(spectra.cl))
    if complete and len(bank.layout.count_rows):
        raise given.error(given.grids[0], f"has no stellar mass function. Add {given.kind.name} to [terms] include.")
    shape = (bank.layout.size + 1,) * 2  # Cut rows all go to the last place.
    values, covered = np.zeros(shape), np.zeros(shape, bool)
    rows = _moments_on_table(given, grids, bank, spectra)
    for key, own, left in rows:
        for other, theirs, right in (row for row in rows if row[0] >= key):
            if grid := grids.get((*key, *other)):
                assert left is not None and right is not None
                block = left @ grid.values[0] @ right.T
                values[np.ix_(own, theirs)], values[np.ix_(theirs, own)] = block, block.T
                covered[np.ix_(own, theirs)] = covered[np.ix_(theirs, own)] = True
            elif complete:
                raise given.error(
                    TableGrid((*key, *other), (), np.zeros(0), given.grids[0].source),
                    f"is missing. Give that block, or add {given.kind.name} to [terms] include to compute the rest.",
                )
    return values[:-1, :-1], covered[:-1, :-1]


def _moments_on_table(
    given: UserTable, grids: Mapping[Labels, TableGrid], bank: FilterBank, spectra: Spectra
) -> list[tuple[Labels, Ints, Floats | None]]:
    """For each pair of each group: its labels, its rows, and M1[f, l] on the table's multipoles, if it has a table."""
    ln_ell, points = np.log(given.grids[0].axes[0] + 0.5), np.log(spectra.ell + 0.5)
    weights: dict[Labels, Floats] = {}
    rows: list[tuple[Labels, Ints, Floats | None]] = []
    for group, first in zip(bank.groups, bank.windowed(spectra), strict=True):
        pairs = np.sort(group.tracers + 1).tolist()
        for pair, own, needed in zip(pairs, group.rows, needed_multipoles(group), strict=True):
            if (own < 0).all():
                continue
            key = tuple(pair)
            if involved := [grid for labels, grid in grids.items() if key in (labels[:2], labels[2:])]:
                given.require(involved[0], 0, needed[0], min(needed[1], spectra.ell[-1]))
                guide = grids.get((*key, *key), involved[0])
                values = guide.values[0] if guide.labels[:2] == key else guide.values[0].T
                weights.setdefault(key, envelope_weights(ln_ell, values, points))
            rows.append((key, own, first @ weights[key] if involved else None))
    return rows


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
    pieces, of_pair = [], factors.terms.of_pair
    for probe in dict.fromkeys(group.probe for group in factors.bank.groups):
        first, second = (list(range(1, counts[family] + 1)) for family in LEGS[probe])
        pairs = all_pairs(probe, first, second)
        if of_pair is not None:
            overlap = factors.terms.inverse_area.diagonal()[of_pair[*tracers_of(probe, pairs, counts).T]] > 0
            pairs = list(compress(pairs, overlap))
        rows = np.arange(len(pairs) * len(ell)).reshape(len(pairs), -1)
        group = Group(probe, tracers_of(probe, pairs, counts), (filters,), rows)
        pieces.append(Piece(labels_of("", "", pairs, filters.scales), np.ones(rows.size, bool), rows.size, (group,)))
    require_memory(sum(piece.size for piece in pieces), 2, len(ell), len(ell))
    trispectra = factors.trispectra and Trispectra(
        tuple(dataclasses.replace(table, ridge=None) for table in factors.trispectra.tables)
    )
    bispectra = factors.bispectra and Bispectra(
        tuple(dataclasses.replace(table, ridge=None) for table in factors.bispectra.tables)
    )
    bank = FilterBank(Layout(pieces).on_footprints(of_pair), ell, spectra.curved_sky, accuracy)
    on_nodes = dataclasses.replace(
        factors,
        bank=bank,
        spectra=dataclasses.replace(spectra, leg_window=np.ones(spectra.leg_window.shape)),
        terms=dataclasses.replace(factors.terms, names=tuple(k.name for k in KINDS if k.name in factors.terms.names)),
        trispectra=trispectra,
        bispectra=bispectra,
        pair_clustering=PairClustering(bank, (), spectra.n_source, spectra.curved_sky, with_ridge=False),
        counts=None,
    )
    if not on_nodes.terms.names:
        return {}
    result = matrices(on_nodes, None, True)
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
