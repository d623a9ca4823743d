"""A data file's tables of weights, in l or in theta: their checks, and the filters of those in theta."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from covsis.common.arrays import ARCMIN, Floats
from covsis.common.errors import OptionError
from covsis.common.records.data_file import DataFile
from covsis.filters.rows.data_rows import FileRows
from covsis.filters.statistics.forms import BESSEL_ORDER, Profile, RealSpaceFilters, Scales, smooth_panels
from covsis.filters.statistics.interface import PairStatistic
from covsis.filters.statistics.shared_options import THETA
from covsis.filters.statistics.tabulated_profile import MAX_PANELS

Band = tuple[float, int, int]
"""A band has a scale, a table among the file's windows, and a column of that table."""
MEDIAN_SUM, ANY_SUM = (0.8, 1.25), (1 / 3, 3.0)
"""The windows of a pair count as normalised if the median of their sums, and each sum, are within these limits.

A decoupled pseudo-C(l) takes in some power from outside all bands, so its sum is not 1, least so in the outer bands.
"""
LEAST_WITHOUT_LEAKAGE = 0.45
"""Up to half the window of a shear spectrum lies on the other of E and B, and most files leave that part out."""


def normalised(data: DataFile) -> DataFile:
    """Divide each window by its sum, if the survey asks for that. A sum of zero is left to `usable_windows`."""
    if data.window_rule != "normalise":
        return data
    sums = [table.weight.sum(axis=0) for table in data.windows]
    tables = (
        dataclasses.replace(table, weight=table.weight / np.where(own == 0, 1, own))
        for table, own in zip(data.windows, sums, strict=True)
    )
    return dataclasses.replace(data, windows=tuple(tables))


def usable_windows(data: DataFile, rows: FileRows, statistic: PairStatistic) -> FileRows:
    """Check the windows of the rows that the cuts keep. Return the rows, less those that are cut and have no weight."""
    in_theta = statistic.scale_axis == "theta"
    if not (statistic.takes_windows or in_theta):
        raise OptionError(
            f"types: {rows.where} has tables of weights, which covsis applies to the cl types and to correlation "
            "functions alone."
        )
    if data.window[rows.row].min() < 0:
        raise OptionError(f"types: only some rows of a pair of {rows.where} have a window. Mend the file.")
    tables, columns = [data.windows[number] for number in data.window[rows.row]], data.band[rows.row]
    filled = np.array([t.weight[in_theta | (t.ell >= 1), n].any() for t, n in zip(tables, columns, strict=True)])
    if np.any(empty := rows.kept & ~filled) or not filled.any():
        raise OptionError(
            f"types: the window of {rows.where} at {rows.scale[empty.argmax()]:.5g} needs weight"
            f"{'' if in_theta else ' at l >= 1'}. Cut that row with scale_range_{statistic.name}."
        )
    sums = np.array([table.weight[:, column].sum() for table, column in zip(tables, columns, strict=True)])
    leaks = statistic.probe == "shear" and not in_theta
    for pair in rows.pairs if data.window_rule != "as_stored" else ():
        if (own := rows.among([pair]) & rows.kept).any():
            _require_sums_near_one(sums[own], leaks, f"the pair {pair[0]}-{pair[1]} of {rows.where}")
    return rows.take(filled)


def _require_sums_near_one(sums: Floats, leaks: bool, where: str) -> None:
    least = LEAST_WITHOUT_LEAKAGE if leaks else MEDIAN_SUM[0]
    if not (least <= np.median(sums) <= MEDIAN_SUM[1] and ANY_SUM[0] <= sums.min() and sums.max() <= ANY_SUM[1]):
        raise OptionError(
            f"types: the windows of {where} have sums from {sums.min():.4g} to {sums.max():.4g}, which are far from 1. "
            "If the data are means over these windows, set [survey] data_windows = normalise. If they are the "
            "weighted sums, as for l (l + 1) C(l) / 2 pi, set it to as_stored."
        )


def on_one_grid(data: DataFile, bands: Sequence[Band], where: str) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the nodes of the bands' tables, the weights and the leakage as [band, node], and the nodes' spacing."""
    tables = [data.windows[table] for _, table, _ in bands]
    grid = np.unique(np.concatenate([table.ell for table in tables]))
    weights, leakage = np.zeros((2, len(bands), len(grid)))
    spacing = np.ones(len(grid))
    for number, (table, (*_, column)) in enumerate(zip(tables, bands, strict=True)):
        if np.any(np.diff(table.ell) <= 0) or np.any(np.diff(nodes := np.searchsorted(grid, table.ell)) != 1):
            raise OptionError(f"types: the windows of one pair of {where} must share one rising grid of multipoles.")
        weights[number, nodes] = table.weight[:, column]
        leakage[number, nodes] = 0 if table.leakage is None else table.leakage[:, column]
        spacing[nodes] = np.gradient(table.ell) if len(nodes) > 1 else 1
    return grid, weights, leakage, spacing


def angular_window_filters(
    data: DataFile, bands: Sequence[Band], unit: float, statistic: PairStatistic, where: str
) -> RealSpaceFilters:
    """Return the filters of O = Sum_k w_k xi(theta_k), for tables whose angles are in `unit` arcmin.

    A correlation function at a point has infinite noise, so node k stands for the mean over its cell:
    R = 2 w_k / (theta_u^2 - theta_l^2) there, in rad^-2.
    """
    cells = [_cells(unit * data.windows[table].ell, data.windows[table].weight[:, n], where) for _, table, n in bands]
    breaks = np.unique(np.concatenate([edges for edges, _ in cells]))
    breaks = breaks[np.append(True, np.diff(np.log(breaks)) > 1e-9)]
    if len(breaks) > MAX_PANELS:
        raise OptionError(f"types: the windows of {where} have more than {MAX_PANELS} angles. Use a coarser table.")

    def values(theta: Floats) -> Floats:
        return np.array([np.pad(height, 1)[np.searchsorted(edges, theta, side="right")] for edges, height in cells])

    order = BESSEL_ORDER.get(statistic.probe, 0 if statistic.sign > 0 else 4)
    scales = Scales.of_points(np.array([band[0] for band in bands]))
    return RealSpaceFilters(scales, {order: (1, Profile(smooth_panels(breaks), values))})


def _cells(theta: Floats, weight: Floats, where: str) -> tuple[Floats, Floats]:
    """Return the edges in radians of the cells that a window covers, and R in each. `theta` is in arcmin.

    Cells meet half-way between the nodes: in ln theta if the nodes are more even in that, and else in theta.
    """
    if len(theta) < 2 or np.any(np.diff(theta) <= 0):
        raise OptionError(f"types: each window of {where} needs two or more rising angles. Mend the file.")
    logarithmic = theta[0] > 0 and _unevenness(np.log(theta)) < _unevenness(theta)
    nodes = np.pad(np.log(theta) if logarithmic else theta, 1, "reflect", reflect_type="odd")
    middles = (nodes[1:] + nodes[:-1]) / 2
    first, last = np.flatnonzero(weight)[[0, -1]]
    edges = np.maximum(np.exp(middles) if logarithmic else middles, THETA["minimum"])[first : last + 2]
    if edges[1] <= edges[0] or edges[-1] > THETA["maximum"]:
        raise OptionError(
            f"types: the windows of {where} must lie between {THETA['minimum']} and {THETA['maximum']} arcmin."
        )
    return edges * ARCMIN, 2 * weight[first : last + 1] / np.diff((edges * ARCMIN) ** 2)


def _unevenness(nodes: Floats) -> float:
    return float(np.std(np.diff(nodes)) / np.mean(np.diff(nodes)))
