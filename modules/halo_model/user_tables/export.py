"""The products of the halo model as tables, in the form in which they are read."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from covsis.common.physics.universe import Power
from covsis.common.records.halo_model import ChannelTable, Galaxies, TrispectrumTable
from covsis.formats.ingredients.table_files import TableGrid, TableKind
from covsis.formats.ingredients.user_tables import SavedTables, covers
from covsis.halo_model.model import HaloModel
from covsis.halo_model.occupation import ConditionalStellarMassFunction, Occupation
from covsis.halo_model.user_tables import kinds
from covsis.halo_model.user_tables.fields import kernel_bias
from covsis.halo_model.user_tables.halo_relations import TabulatedMasses, mass_observable


def saved_model(
    model: HaloModel, hods: Sequence[Occupation], galaxies: Galaxies | None, bias_given: bool, *records: Any
) -> SavedTables:
    """Turn the model into tables. `records` are the galaxies' spectra, the responses and the trispectra, or None."""
    universe, (spectra, responses, trispectra) = model.universe, (record.tables if record else () for record in records)
    saved = SavedTables({
        kinds.MATTER_POWER: power_grids(universe.nonlinear),
        kinds.LINEAR_POWER: power_grids(universe.linear),
        kinds.GALAXY_POWER: channel_grids(spectra, galaxies),
        kinds.RESPONSE: channel_grids(responses, galaxies),
        **trispectrum_grids(trispectra, galaxies),
        **(halo_grids(model, galaxies, hods) if model.lenses or responses or trispectra else {}),
    })  # fmt: skip
    for kind in (kinds.MATTER_POWER, kinds.LINEAR_POWER, kinds.GALAXY_POWER):
        if any(not covers(grid.axes[1][0], grid.axes[1][-1], *kinds.SPECTRUM_K) for grid in saved.tables[kind]):
            saved.options[f"extrapolation_{kind.name}"] = "power_law"
    if kinds.CONCENTRATION in saved.tables:
        saved.options["concentration"] = ""
    if galaxies and galaxies.field.any():
        saved.options["lens_populations"] = " ".join(map(str, galaxies.field))
    if galaxies and not model.lenses:
        saved.tables[kinds.BIAS] = bias_grids(galaxies, universe.z_max)
        if not bias_given:
            saved.unread[kinds.BIAS] = "To read this, take [bias_lens] out of the values file."
    return saved


def fields_of(channel: int) -> tuple[int, int]:
    """Invert channel = high (high + 1) / 2 + low, and return the two fields with the lower first."""
    high = int((np.sqrt(8 * channel + 1) - 1) / 2)
    return channel - high * (high + 1) // 2, high


def power_grids(power: Power) -> list[TableGrid]:
    return [TableGrid((), (power.z, np.exp(power.ln_k)), np.exp(power.ln_p)[None])]


def channel_grids(tables: Sequence[ChannelTable], galaxies: Galaxies | None) -> list[TableGrid]:
    """Of two tables of one channel, the later holds."""
    grids = {}
    for table in tables:
        for labels, values in zip(map(fields_of, table.channels.tolist()), table.values, strict=True):
            bias = kernel_bias(galaxies, labels, table.z)[:, None]
            grids[labels] = TableGrid(labels, (table.z, table.k), bias * values[None])
    return list(grids.values())


def trispectrum_grids(
    tables: Sequence[TrispectrumTable], galaxies: Galaxies | None
) -> dict[TableKind, list[TableGrid]]:
    grids: dict[TableKind, list[TableGrid]] = {kinds.TRISPECTRUM: [], kinds.RIDGE: []}
    for table in tables:
        for block, (first, second) in enumerate(table.channels.tolist()):
            labels = (*fields_of(first), *fields_of(second))
            axes, bias = (table.z, table.k), kernel_bias(galaxies, labels, table.z)[:, None, None]
            grids[kinds.TRISPECTRUM].append(TableGrid(labels, (*axes, table.k), bias * table.values[block, None]))
            if table.ridge_offset is not None and table.ridge is not None:
                grids[kinds.RIDGE].append(
                    TableGrid(labels, (*axes, table.ridge_offset), bias * table.ridge[block, None])
                )
    return grids


def bias_grids(galaxies: Galaxies, z_max: float) -> list[TableGrid]:
    z = galaxies.z if len(galaxies.z) > 1 else np.array([0, z_max])
    return [TableGrid((), (z,), np.interp(z, galaxies.z, bias)[None]) for bias in galaxies.mean_bias]


def halo_grids(
    model: HaloModel, galaxies: Galaxies | None, hods: Sequence[Occupation]
) -> dict[TableKind, list[TableGrid]]:
    """`hods` has the HOD of each redshift bin. Their mass-observable relation is saved if they share one."""
    haloes = model.matter_haloes
    grids = {kinds.CONCENTRATION: [TableGrid((), (haloes.z, np.log10(haloes.mass)), haloes.concentration[None])]}
    if galaxies and model.lenses:
        haloes = model.galaxy_haloes
        axes = haloes.z, np.log10(haloes.mass)
        by_field = dict(zip(galaxies.field.tolist(), map(model.occupied, model.lenses), strict=True))
        grids[kinds.OCCUPATION] = [
            TableGrid((n,), axes, np.array([own.centrals, own.satellites])) for n, own in by_field.items()
        ]
        ours = [hod for hod in hods if type(hod) is ConditionalStellarMassFunction or type(hod) is TabulatedMasses]
        relations = [mass_observable(hod, haloes.mass) for hod in ours]
        if relations and not np.ptp(relations, axis=0).any():
            grids[kinds.MASS_OBSERVABLE] = [TableGrid((), axes[1:], relations[0])]
    return grids
