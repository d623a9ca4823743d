"""Power spectra, responses and trispectra from a user's tables, completed by the model's."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.numerics.grids import subdivided
from covsis.common.numerics.resampling import envelope_weights, resampled, widened
from covsis.common.physics.universe import Universe
from covsis.common.records.cosmology import LATEST_START
from covsis.common.records.halo_model import MATTER, ChannelTable, StellarMassCounts, TrispectrumTable, channel
from covsis.formats.ingredients.table_files import TableGrid
from covsis.formats.ingredients.user_tables import Labels, UserTable, with_ordered_pairs, with_sorted_labels
from covsis.halo_model.haloes.integrals import K_RANGE
from covsis.halo_model.polyspectra.trispectrum import FourFields, blocks_by_redshift
from covsis.halo_model.user_tables.fields import TableFields, kernel_bias
from covsis.halo_model.user_tables.kinds import SPECTRUM_K, TRISPECTRUM_K

LEAST_NODES = 4
ADDED_NODE_STEP = 0.1
"""Nodes that are added to a table are this far apart in ln k and ln(1 + z), about as in the model's own tables."""
COARSE_LN_K_STEP = 0.2
"""A trispectrum whose steps in ln k are all wider than this, or any thrice as wide, is refined first."""


def _require_coverage(
    given: UserTable, grid: TableGrid, z_needed: tuple[float, float], k_needed: tuple[float, float]
) -> None:
    """Refuse a table that has too few nodes for a cubic, or that lacks some of the needed z or k."""
    if min(map(len, grid.axes)) < LEAST_NODES:
        raise given.error(grid, f"needs {LEAST_NODES} or more values of each of {' '.join(given.kind.axes)}.")
    given.require(grid, 0, max(z_needed[0], LATEST_START), z_needed[1])
    given.require(grid, 1, *k_needed)


def _extended_in_z(given: UserTable, grid: TableGrid, z_reach: tuple[float, float]) -> tuple[Floats, Floats]:
    """Return z and values[z, ...], continued over `z_reach` as a power law in 1 + z if that was asked for."""
    z, values = grid.axes[0], grid.values[0]
    if not given.extrapolation:
        return z, values
    nodes = widened(np.log1p(z), np.log1p(z_reach), ADDED_NODE_STEP)
    return np.expm1(nodes), np.moveaxis(resampled(np.log1p(z), np.moveaxis(values, 0, -1), nodes, "power_law"), -1, 0)


def _extended_ln_k(given: UserTable, ln_k: Floats) -> Floats:
    """A power law in k, if it was asked for, goes on over all the range of the model's own tables."""
    return widened(ln_k, np.log(K_RANGE), 2 * ADDED_NODE_STEP) if given.extrapolation else ln_k


def _nonzero_kernel_bias(
    given: UserTable, grid: TableGrid, fields: TableFields, legs: Sequence[int], z: Floats
) -> Floats:
    """Find the bias [z] by which the kernels will multiply, and which must therefore be taken out of a table."""
    bias = kernel_bias(fields.galaxies, legs, z)
    if not bias.all():
        raise given.error(grid, f"needs a linear bias that is not zero, and at z = {z[bias == 0][0]:g} it is. Set one.")
    return bias


def matter_power(given: UserTable, z_needed: float, z_reach: float) -> tuple[Floats, Floats, Floats]:
    """Return z, k in h/Mpc and P[z, k] in (Mpc/h)^3. Later stages continue any matter spectrum as a power law in k."""
    grid = given.only
    _require_coverage(given, grid, (0, z_needed), SPECTRUM_K)
    if (grid.values <= 0).any():
        z, k = (axis[index] for axis, index in zip(grid.axes, np.argwhere(grid.values[0] <= 0)[0], strict=True))
        raise given.error(grid, f"is not positive at z = {z:g}, k = {k:g}. Give P, not its logarithm.")
    z, power = _extended_in_z(given, grid, (0, z_reach))
    return z, grid.axes[1], power


def channel_tables(
    fields: TableFields, given: UserTable | None, model: Callable[[], Sequence[ChannelTable]], with_matter: bool = True
) -> tuple[ChannelTable, ...]:
    """Make a table [1, z, k] for each pair of fields. `model` is called only if some pair is not given."""
    grids, tables = given.by_labels(with_sorted_labels) if given else {}, []
    if given and not with_matter and (MATTER, MATTER) in grids:
        raise given.error(grids[MATTER, MATTER], "is the matter's spectrum. Give that as matter_power_table.")
    for legs in np.transpose(np.tril_indices(len(fields.number)))[0 if with_matter else 1 :]:
        own = channel(*legs)[None]
        if given and (grid := grids.get(tuple(sorted(fields.number[legs].tolist())))):
            _require_coverage(given, grid, fields.needed_by(legs), SPECTRUM_K)
            z, values = _extended_in_z(given, grid, fields.reach_of(legs))
            values = values / _nonzero_kernel_bias(given, grid, fields, legs, z)[:, None]
            ln_k = np.log(grid.axes[1])
            nodes = _extended_ln_k(given, ln_k)
            tables.append(ChannelTable(own, z, np.exp(nodes), resampled(ln_k, values, nodes, "power_law")[None]))
            continue
        parent = channel(*fields.parent[legs])
        if with_parent := [table for table in model() if parent in table.channels]:
            table = with_parent[-1]
            tables.append(ChannelTable(own, table.z, table.k, table.values[table.channels == parent]))
    return tuple(tables)


def galaxy_spectra(
    fields: TableFields, given: UserTable | None, universe: Universe, model: Sequence[ChannelTable]
) -> tuple[ChannelTable, ...]:
    """A linearly biased lens inherits the non-linear spectrum of the matter."""
    power = universe.nonlinear
    matter = ChannelTable(np.array([MATTER]), power.z, np.exp(power.ln_k), np.exp(power.ln_p)[None])
    return channel_tables(fields, given, lambda: (matter, *model), with_matter=False)


def counts_by_field(fields: TableFields, counts: StellarMassCounts) -> StellarMassCounts:
    """Return the same counts, with the bispectra that each pair of fields inherits from its parents."""

    def inherited(table: ChannelTable) -> ChannelTable:
        parts = channel_tables(fields, None, lambda: (table,))
        channels, values = (np.concatenate([getattr(part, name) for part in parts]) for name in ("channels", "values"))
        return ChannelTable(channels, table.z, table.k, values)

    return dataclasses.replace(counts, bispectra=tuple(map(inherited, counts.bispectra)))


def trispectrum_tables(
    fields: TableFields,
    given: UserTable | None,
    ridge: UserTable | None,
    model: Callable[[], Sequence[TrispectrumTable]],
) -> tuple[TrispectrumTable, ...]:
    """Make the tables of every block whose fields coexist. `model` is called only if some block is not given."""
    grids = given.by_labels(with_ordered_pairs) if given else {}
    ridges = ridge.by_labels(_with_ordered_labels) if ridge else {}
    if ridge and (unmatched := ridges.keys() - grids.keys()):
        raise ridge.error(ridges[min(unmatched)], "has no trispectrum_table of the same block.")
    tables, left = [], set()
    for blocks in blocks_by_redshift(np.arange(4.0), fields.observed).values():
        for legs in blocks:
            first, second = (sorted(fields.number[list(pair)].tolist()) for pair in (legs[:2], legs[2:]))
            labels = (*min(first, second), *max(first, second))
            if given and labels in grids:
                in_order = legs if first <= second else (*legs[2:], *legs[:2])
                tables.append(_given_trispectrum(given, grids[labels], ridges.get(labels), fields, in_order))
            else:
                left.add(legs)
    return (*tables, *(part for table in (model() if left else ()) for part in _inherited_blocks(table, fields, left)))


def _with_ordered_labels(grid: TableGrid) -> TableGrid:
    labels: Labels = with_ordered_pairs(grid).labels
    return TableGrid(labels, grid.axes, grid.values, grid.source)


def _given_trispectrum(
    given: UserTable, grid: TableGrid, ridge: TableGrid | None, fields: TableFields, legs: Sequence[int]
) -> TrispectrumTable:
    """Turn one block of a user's table into T[1, z, k, q], in (Mpc/h)^9, without the linear bias of its lenses."""
    _require_coverage(given, grid, fields.needed_by(legs), TRISPECTRUM_K)
    k, q = grid.axes[1:]
    if k.shape != q.shape or not np.allclose(k, q, rtol=1e-6, atol=0):
        raise given.error(grid, "has other values of q than of k. Use one grid for both.")
    z, values = _extended_in_z(given, grid, fields.reach_of(legs))
    if grid.labels[:2] == grid.labels[2:]:
        skew = np.abs(values - values.swapaxes(1, 2)).max(axis=(0, 2)) / np.abs(values).max(axis=(0, 2), initial=1e-300)
        if skew.max() > 1e-3:
            raise given.error(grid, f"is not symmetric in k and q, at k = {k[skew.argmax()]:.3g}. Give both triangles.")
    bias = _nonzero_kernel_bias(given, grid, fields, legs, z)[:, None, None]
    ln_k = nodes = np.log(k)
    if np.diff(ln_k).min() > COARSE_LN_K_STEP or np.diff(ln_k).max() > 3 * COARSE_LN_K_STEP:
        nodes = subdivided(ln_k, np.diff(ln_k) / ADDED_NODE_STEP)
    nodes = _extended_ln_k(given, nodes)
    if len(nodes) > len(k):
        left, right = (envelope_weights(ln_k, part, nodes) for part in (values, values.swapaxes(1, 2)))
        k, values = np.exp(nodes), left @ values @ right.T
    table = TrispectrumTable(channel(legs[::2], legs[1::2])[None], z, k, (values / bias)[None])
    if ridge is None:
        return table
    if ridge.values.shape[1:3] != values.shape[:2] or not all(map(np.allclose, ridge.axes, (z, k))):
        raise given.error(grid, "must have the z and k of its ridge, and need no refinement or extrapolation.")
    return dataclasses.replace(table, ridge_offset=ridge.axes[2], ridge=ridge.values / bias)


def _inherited_blocks(
    table: TrispectrumTable, fields: TableFields, wanted: set[FourFields]
) -> Iterator[TrispectrumTable]:
    """Yield the `wanted` blocks whose parents are in `table`, each over the redshifts at which its fields coexist."""
    position = {tuple(pair): index for index, pair in enumerate(table.channels.tolist())}
    for (start, stop), blocks in blocks_by_redshift(table.z, fields.observed).items():
        found = []
        for legs in filter(wanted.__contains__, blocks):
            for turned in (np.array(legs), np.roll(legs, 2)):
                parents = tuple(channel(fields.parent[turned[::2]], fields.parent[turned[1::2]]).tolist())
                if parents in position:
                    found.append((position[parents], turned))
                    break
        if found:
            z = slice(max(start, 0), stop)
            index, four = (np.array(column) for column in zip(*found, strict=True))
            values, ridge = table.values[index, z], None if table.ridge is None else table.ridge[index, z]
            channels = channel(four[:, ::2], four[:, 1::2])
            yield TrispectrumTable(channels, table.z[z], table.k, values, table.ridge_offset, ridge)
