"""With a data file, the file says which rows there are and in which order. The ini adds what the file leaves out."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import InputError, OptionError
from covsis.common.options import in_section
from covsis.common.physics.probes import LEG_NAMES
from covsis.common.records.data_file import DataFile, DataRows
from covsis.common.records.result import Theory
from covsis.filters.options import SectionOptions
from covsis.filters.rows.data_rows import Claims, FileRows, find_data_sets, rows_of
from covsis.filters.rows.data_scales import bin_of_each, states_binning, stored_edges, with_edges
from covsis.filters.rows.data_windows import Band, angular_window_filters, normalised, on_one_grid, usable_windows
from covsis.filters.rows.layout import Layout, Piece, within_cuts
from covsis.filters.rows.requests import BinCounts, Request, pairs_of, probe_of
from covsis.filters.rows.sections import Sections, SurveyOutline
from covsis.filters.statistics.forms import Filters, HarmonicFilters, Scales
from covsis.filters.statistics.interface import Pair, PairStatistic
from covsis.filters.statistics.shared_options import ELL, MAX_MODES, ModeOptions
from covsis.formats.data_files.type_names import FILE_TYPES

Binnings = list[tuple[list[Pair], Filters]]
"""Each group of pairs that has one binning, with its filters."""


def requests_from_data(
    data: DataFile, sections: Sections, survey: SurveyOutline, cmb_bin: int = 0
) -> tuple[list[Request], Claims]:
    """Return the requests of the statistics on pairs, completed from the file, and the rows that each type claims.

    `cmb_bin` is the lens bin that is the convergence of the CMB, or 0 if there is none.
    """
    data = normalised(data)
    requests, claims, taken = [], {}, dict[str, int]()
    for section, options in sections.items():
        names = options.data_sets or [None] * len(options.types)
        for statistic, name in zip(survey.statistics(section, options), names, strict=True):
            kind = statistic.name
            with in_section(section):
                numbers = find_data_sets(data, section, kind, name)
                if not (isinstance(statistic, PairStatistic) and isinstance(options, SectionOptions)):
                    claims[section, kind] = rows_of(data, numbers, kind, None, taken)
                    continue
                rows = rows_of(data, numbers, kind, statistic.probe, taken, cmb_bin)
                rows = _with_cuts(_with_scales(data, _selected(rows, kind, options, survey.counts)), kind, options)
                rows, binnings = _binnings(data, rows, statistic)
            claims[section, kind] = rows
            # The cuts wait until each row has the file's scale.
            uncut = dataclasses.replace(options, scale_range={})
            requests += [Request(section, kind, uncut, tuple(pairs), filters) for pairs, filters in binnings]
    return requests, claims


def layout_in_data_order(
    data: DataFile, sections: Sections, claims: Claims, pieces: Sequence[Piece]
) -> tuple[Layout, DataRows]:
    """Return the rows that the file has and the cuts keep, in the file's order and labelled with the file's scales."""
    file_row: Ints = np.zeros(0, int)
    scale: Floats = np.zeros(0)

    def order(labels: Theory) -> Ints:
        nonlocal file_row, scale
        file_row, labels = _file_rows(claims, labels)
        for section, options in sections.items():
            if isinstance(options, SectionOptions):
                file_row[(labels.statistic == section) & ~within_cuts(labels, options)] = -1
        chosen = np.argsort(file_row, kind="stable")[np.count_nonzero(file_row < 0) :]
        file_row, scale = file_row[chosen], labels.scale[chosen]
        if len(repeats := np.flatnonzero(np.diff(file_row) == 0)):
            position = repeats[0]
            first, second = (f"{labels.type[n]} of [{labels.statistic[n]}]" for n in chosen[position : position + 2])
            raise InputError(
                f"{first} and {second} both claim a row of '{data.names[file_row[position]]}' in the data file. "
                "Give each its own data_sets, pairs or scale_range."
            )
        return chosen

    layout = Layout(pieces, order)
    layout.labels = dataclasses.replace(layout.labels, scale=scale)
    return layout, DataRows(file_row)


def _file_rows(claims: Claims, labels: Theory) -> tuple[Ints, Theory]:
    """Return the file's row for each of ours, or -1, and the labels with the file's scales."""
    file_row, scale = np.full(len(labels.scale), -1), labels.scale.astype(float)
    for (section, kind), claimed in claims.items():
        of_type = np.flatnonzero((labels.statistic == section) & (labels.type == kind))
        with in_section(section):
            for pair in claimed.pairs:
                ours = of_type[(labels.bin1[of_type] == pair[0]) & (labels.bin2[of_type] == pair[1])]
                if not len(ours):
                    continue
                rows = claimed.of_pair(pair)
                scales = Scales(labels.scale[ours], labels.scale_min[ours], labels.scale_max[ours])
                found = bin_of_each(rows, scales, FILE_TYPES[kind].tag)
                ours, rows = ours[found[found >= 0]], rows.take(found >= 0)
                file_row[ours], scale[ours] = rows.row, np.where(np.isnan(rows.scale), scale[ours], rows.scale)
            if np.all(file_row[of_type] < 0) and claimed.kept.any():
                raise OptionError(
                    f"types: no row of {claimed.where} has the bins and scales of this section's {kind}. The file's "
                    f"scales run from {claimed.scale.min():.4g} to {claimed.scale.max():.4g}. Check the binning."
                )
    return file_row, dataclasses.replace(labels, scale=scale)


def _selected(rows: FileRows, kind: str, options: SectionOptions, counts: BinCounts) -> FileRows:
    """Return the rows of the pairs that the section asks for. By default these are all that the file has."""
    allowed, stored = pairs_of(kind, options, counts), rows.pairs
    if options.listed_pairs() is not None:
        if absent := sorted(set(allowed) - set(stored)):
            raise OptionError(f"pairs: {rows.where} has no pair {absent[0][0]}-{absent[0][1]}. Take it out.")
    else:
        for leg, role in enumerate(LEG_NAMES[probe_of(kind, options)]):
            count = counts[role == "lens"]
            if not getattr(options, f"{role}_bins") and (highest := rows.bins[:, leg].max()) > count:
                raise OptionError(
                    f"types: {rows.where} has {role} bin {highest}, but [survey] has {count}. "
                    f"Give the survey all its bins, or choose some in {role}_bins."
                )
    if not set(allowed) & set(stored):
        raise OptionError(f"pairs: {rows.where} has none of the pairs that this section selects.")
    return rows.take(rows.among(allowed))


def _with_scales(data: DataFile, rows: FileRows) -> FileRows:
    """A row with a window is labelled by a point: the file's scale, or else the mean over its window."""
    scale, windowed = rows.scale.copy(), data.window[rows.row] >= 0
    for place in np.flatnonzero(windowed & np.isnan(scale)):
        table, band = data.windows[data.window[rows.row[place]]], data.band[rows.row[place]]
        scale[place] = rows.unit[place] * np.average(table.ell, weights=np.abs(table.weight[:, band]) + 1e-300)
    low, high = np.where(windowed, scale, [rows.low, rows.high])
    return dataclasses.replace(rows, scale=scale, low=low, high=high)


def _with_cuts(rows: FileRows, kind: str, options: SectionOptions) -> FileRows:
    """Mark the rows that the section's cuts remove. The cut of a pair stands in for that of the type."""
    cuts, everything = options.cuts(), (-np.inf, np.inf)
    low, high = np.transpose(
        [cuts.get((kind, i, j), cuts.get((kind, 0, 0), everything)) for i, j in rows.bins.tolist()]
    )
    return dataclasses.replace(rows, kept=~((rows.scale < low) | (rows.scale > high)))


def _binnings(data: DataFile, rows: FileRows, statistic: PairStatistic) -> tuple[FileRows, Binnings]:
    """Return the rows that can be modelled, and their filters. Some pairs may have windows, and others none."""
    windowed = rows.among(rows.take(data.window[rows.row] >= 0).pairs)
    if not windowed.any():
        return rows, _plain_binnings(data, rows, statistic)
    plain, through = rows.take(~windowed), usable_windows(data, rows.take(windowed), statistic)
    if len(plain.row):
        binnings = _plain_binnings(data, plain, statistic)
    else:
        binnings = []
        _refuse_binning(rows, statistic)
    return FileRows.joined(rows.where, [plain, through]), binnings + _windowed(data, through, statistic)


def _plain_binnings(data: DataFile, rows: FileRows, statistic: PairStatistic) -> Binnings:
    """Return the filters of rows with no windows, from the file's edges or the ini's."""
    options, axis, data_set = statistic.options, statistic.scale_axis, data.data_sets[data.data_set[rows.row[0]]]

    def filters_with(completed: Any) -> Filters:
        return dataclasses.replace(statistic, options=completed).filters()

    if np.any(np.isnan(rows.scale) & ~(rows.high > rows.low)):
        raise OptionError(f"types: {rows.where} has rows with no {FILE_TYPES[statistic.name].tag}. Add it to the file.")
    if axis == "modes":
        return [(rows.pairs, filters_with(_with_modes(rows, options, data_set.n_scales)))]
    if not axis or states_binning(options, axis):
        return [(rows.pairs, statistic.filters())]
    if rows.kept.any() and not _have_usable_edges(rows):
        rows = rows.take(rows.kept)
    if not np.all(rows.high > rows.low):
        raise OptionError(
            f"{axis}_min, {axis}_max and n_{axis}, or {axis}_edges, are required: {rows.where} stores no edges."
        )
    if axis == "theta" and not data_set.unit and rows.high.max() < np.pi:
        raise OptionError(
            f"types: the angles of {rows.where} end at {rows.high.max():.3g}, so they may not be in arcmin. "
            "State their unit in [survey] data_theta_unit."
        )
    groups: dict[tuple[float, ...], list[Pair]] = {}
    shared = stored_edges(rows)
    for pair in rows.pairs:
        if (edges := stored_edges(rows.of_pair(pair)) if shared is None else shared) is None:
            raise OptionError(
                f"types: the bins of the pair {pair[0]}-{pair[1]} of {rows.where} overlap. Mend the file."
            )
        groups.setdefault(tuple(edges), []).append(pair)
    return [
        (pairs, filters_with(with_edges(options, axis, np.array(edges), rows.where))) for edges, pairs in groups.items()
    ]


def _have_usable_edges(rows: FileRows) -> bool:
    """Rows that are cut keep their place in the binning only if this holds."""
    positive = np.all((rows.high > rows.low) & (rows.low > 0))
    return bool(positive) and all(stored_edges(rows.of_pair(pair)) is not None for pair in rows.pairs)


def _with_modes(rows: FileRows, options: ModeOptions, before_cuts: int) -> ModeOptions:
    """Fewer modes than the file has are a cut. No format stores the range of angles, so the ini must."""
    if np.any(rows.scale != np.round(rows.scale)) or rows.scale.min() < 1:
        raise OptionError(f"types: the scales of {rows.where} are not mode numbers from 1. Check data_sets.")
    if (options.n_modes or 0) > max(float(rows.scale.max()), before_cuts):
        raise OptionError(
            f"n_modes = {options.n_modes}, but {rows.where} has {rows.scale.max():g}. Lower or remove it."
        )
    count = min(int(rows.scale.max()), options.n_modes or MAX_MODES + 1)
    if count > MAX_MODES:
        raise OptionError(f"n_modes is required, since {rows.where} has more modes than the limit of {MAX_MODES}.")
    return dataclasses.replace(options, n_modes=count)


def _refuse_binning(rows: FileRows, statistic: PairStatistic) -> None:
    options = statistic.options
    given = [field.name for field in dataclasses.fields(options) if getattr(options, field.name) != field.default]
    if binning := [name for name in given if name not in ("types", "estimator")]:
        axis = "theta" if statistic.scale_axis == "theta" else "l"
        raise OptionError(f"{binning[0]}: {rows.where} has its own windows in {axis}. Remove this option.")


def _windowed(data: DataFile, rows: FileRows, statistic: PairStatistic) -> Binnings:
    """Return the filters through the file's windows. Equal windows share their filters."""
    groups: dict[tuple[tuple[Band, ...], float], list[Pair]] = {}
    for pair in rows.pairs:
        own = rows.of_pair(pair)
        bands = zip(own.scale.tolist(), data.window[own.row].tolist(), data.band[own.row].tolist(), strict=True)
        groups.setdefault((tuple(sorted(bands)), own.unit[0]), []).append(pair)
    if statistic.scale_axis == "theta":
        return [
            (pairs, angular_window_filters(data, bands, unit, statistic, rows.where))
            for (bands, unit), pairs in groups.items()
        ]
    return [(pairs, _through_windows(data, bands, statistic, rows)) for (bands, _), pairs in groups.items()]


def _through_windows(data: DataFile, bands: Sequence[Band], statistic: PairStatistic, rows: FileRows) -> Filters:
    """Return the filters of a file's windows in l. A node of a coarse table stands for the l around it."""
    ell, weights, leakage, width = on_one_grid(data, bands, rows.where)
    used = (ell >= 1) & (weights.any(axis=0) | leakage.any(axis=0))
    if ell[used][-1] > ELL["maximum"]:
        raise OptionError(f"types: the windows of {rows.where} go beyond the limit of l = {ELL['maximum']}.")
    scales = Scales.of_points(np.array([band[0] for band in bands]))
    e, b = (weights[:, used], leakage[:, used])[:: statistic.sign]
    binning = [own[:, n] for _, table, n in bands if (own := data.windows[table].binning) is not None]
    master = getattr(statistic.options, "estimator", "") == "master"
    if binning and master:
        raise OptionError(f"estimator: {rows.where} has mixing matrices, so it is not decoupled. Remove this option.")
    monopole = (weights + leakage)[:, ell == 0].sum(axis=1)
    filters = HarmonicFilters(scales, ell[used], ell[used] + 0.5, e, b, width[used], statistic.odd, monopole=monopole)
    if binning:
        return dataclasses.replace(filters, estimator="coupled", binning=np.array(binning))
    return dataclasses.replace(filters, estimator="file_master" if master else "file")
