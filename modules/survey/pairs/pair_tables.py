"""One file of pair counts, and its ratio to the ideal count. Angles are in radians."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from covsis.common.arrays import ARCMIN, Floats
from covsis.common.errors import InputError
from covsis.common.records.survey import PairRatio
from covsis.formats.tables import Table, read_table
from covsis.survey.pairs.pair_columns import arcmin_per_unit, pair_counts, refuse_other_angles

LOWER = ("theta_min", "theta_low", "theta_lo", "left_edges")
UPPER = ("theta_max", "theta_high", "theta_hi", "right_edges")
NARROW_ROW = 0.1
"""A row narrower than this in ln theta is a sample of a density; a wider one may be a bin of a statistic."""
ABSURD_RATIO = 1e20
FEW_PAIRS = 20.0
"""Where fewer pairs than this are expected, finding none is chance."""


@dataclass(frozen=True)
class PairTable:
    """Counts [row] of ordered pairs between `edges` [row + 1], where `density` pi theta^2 is the ideal number
    within theta. `remarks` say what was done to the rows of the file."""

    path: Path
    edges: Floats
    theta: Floats
    counts: Floats
    density: float
    remarks: tuple[str, ...] = ()

    @property
    def ratio(self) -> Floats:
        """Return the count over the ideal one, N / (A n_i n_j pi (theta_high^2 - theta_low^2)), as [row]."""
        return self.counts / (self.density * np.pi * np.diff(self.edges**2))

    def ratio_between(self, low: float, high: float) -> float:
        """Return the count over the ideal one between two angles in radians. That range must meet the table's."""
        return float(np.average(self.ratio, weights=np.diff(np.clip(self.edges, low, high) ** 2)))


def read_pair_table(path: Path, density: float, factor: float = 1.0) -> PairTable:
    """Read a table whose first column is theta in arcmin, and whose last is the count of pairs.

    A header may say otherwise; see `pair_columns`.

    `density` is A n_i n_j in 1/sr. The counts are multiplied by `factor`, which makes the pairs ordered ones.
    """
    table = read_table(path, finite=False)
    if table.values.shape[1] < 2:
        raise InputError(f"{path} has one column. Pair counts need theta in arcmin first and the count last.")
    if column := table.find("theta", "r_nom"):
        raise InputError(f"{path}: {table.names[column]} is column {column + 1}. Put it first, and the count last.")
    (counts, on_counts), (unit, on_unit) = pair_counts(table), arcmin_per_unit(table)
    with np.errstate(over="ignore"):
        table = replace(table, values=table.values * unit)  # Only its angles are read from here on.
    theta = table.rising(0, "theta")
    negative = counts < 0
    if negative.any():
        row = int(negative.argmax())
        raise InputError(f"{table.where(row)}: the pair count, in the last column, is negative.")
    if not counts.any():
        raise InputError(f"{path}: the pair counts, in the last column, are all zero.")
    edges, theta, remarks = _rows(table, theta)
    with np.errstate(all="ignore"):
        pairs = PairTable(path, edges * ARCMIN, theta * ARCMIN, counts * factor, density, on_counts + on_unit + remarks)
        ratio = pairs.ratio
    absurd = (counts > 0) & ~((ratio > 1 / ABSURD_RATIO) & (ratio < ABSURD_RATIO))
    if absurd.any():
        row = int(absurd.argmax())
        raise InputError(f"{table.where(row)}: the row has {ratio[row]:.3g} times the ideal count. Check its numbers.")
    return pairs if counts.all() else _without_empty_rows(pairs, table)


def _rows(table: Table, theta: Floats) -> tuple[Floats, Floats, tuple[str, ...]]:
    """Return the edges and the centres of the rows in arcmin, and remarks on how they were found."""
    lower, upper = table.find(*LOWER), table.find(*UPPER)
    remarks: tuple[str, ...] = ()
    smallest = 0 if lower == 0 and upper is not None else 1e-6
    out_of_range = (theta < smallest) | (theta > 10800)
    if out_of_range.any():
        row = int(out_of_range.argmax())
        raise InputError(
            f"{table.where(row)}: theta, in the first column, must be a bin's centre, between 0 and 10800 arcmin."
        )
    if None in (lower, upper) and len(theta) > 1:
        refuse_other_angles(table)
    if lower is not None and upper is not None:
        edges = _stated_edges(table, lower, upper)
        if lower == 0:
            theta = np.sqrt(edges[1:] * np.append(edges[0] or edges[1] / 4, edges[1:-1]))
    elif len(theta) < 2:
        raise InputError(f"{table.path}: one row does not tell its width. Add columns theta_min and theta_max.")
    elif (even := _even_edges(np.log(theta), 5e-3)) is not None:
        edges = np.exp(even)
    elif (even := _even_edges(theta, 5e-3 * theta)) is not None and even[0] > -0.01 * theta[0]:
        edges = even
    else:
        middles = np.sqrt(theta[1:] * theta[:-1])
        edges = np.concatenate([[theta[0] ** 2 / middles[0]], middles, [theta[-1] ** 2 / middles[-1]]])
        remarks = ("theta is unevenly spaced, so the rows' edges are put half way between them in ln theta",)
    # A first row that starts at zero loses a part in 1e8 of its area, so that every edge has a logarithm.
    return np.maximum(edges, 1e-4 * edges[1]), theta, remarks


def _stated_edges(table: Table, lower: int, upper: int) -> Floats:
    low, high = table.rising(lower, table.names[lower]), table.rising(upper, table.names[upper])
    impossible = (low < 0) | (high <= low) | (high > 10800.1)
    if impossible.any():
        row = int(impossible.argmax())
        raise InputError(f"{table.where(row)}: the row's edges must rise, between 0 and 10800 arcmin.")
    gap = np.abs(low[1:] - high[:-1]) > 0.05 * (high - low)[1:]
    if gap.any():
        row = int(gap.argmax()) + 1
        raise InputError(f"{table.where(row)}: the row does not start where the one above ends.")
    centres = table.values[:, 0]
    outside = (centres < low) | (centres > high)
    if outside.any():
        row = int(outside.argmax())
        raise InputError(f"{table.where(row)}: theta, in the first column, lies outside the row's edges.")
    return np.append(low, high[-1])


def _even_edges(centres: Floats, rounding: Floats | float) -> Floats | None:
    """Return the edges of the even bins that have these centres to within `rounding`, or None if no bins do."""
    index = np.arange(len(centres))
    step, start = np.polyfit(index, centres, 1)
    if np.any(np.abs(start + step * index - centres) > np.minimum(rounding, 0.4 * step)):
        return None
    return start + step * (np.arange(len(centres) + 1) - 0.5)


def _without_empty_rows(pairs: PairTable, table: Table) -> PairTable:
    """Merge each run of empty rows into a neighbour, which keeps the count, or leave off an empty end."""
    edges, empty = pairs.edges, pairs.counts == 0
    starts, stops = np.flatnonzero(np.diff(empty, prepend=False, append=False)).reshape(-1, 2).T
    kept_edges, remarks, merged = np.ones(len(edges), bool), list(pairs.remarks), False
    for start, stop in zip(starts, stops, strict=True):
        low, high = edges[start], edges[stop]
        span = f"between {low / ARCMIN:.4g} and {high / ARCMIN:.4g} arcmin"
        fine = np.median(np.diff(np.log(edges))) < NARROW_ROW
        by_chance = np.log(high / low) < NARROW_ROW or pairs.density * np.pi * (high**2 - low**2) < FEW_PAIRS
        if not fine or not (by_chance or start == 0 or stop == len(empty)):
            raise InputError(
                f"{table.where(start)}: there are no pairs {span}, so no statistic there has a finite variance. "
                "Use wider rows, or remove the empty ones from the table's ends."
            )
        if by_chance:
            merged = True
            kept_edges[slice(start + 1, stop + 1) if stop < len(empty) else slice(start, stop)] = False
        else:
            kept_edges[slice(0, stop) if start == 0 else slice(start + 1, None)] = False
            remarks.append(f"there are no pairs {span}, so the table is taken to end there")
    if merged:
        remarks.append("rows with no pairs are merged with their neighbours")
    kept = np.flatnonzero(kept_edges)
    edges = edges[kept]
    theta = np.where(np.diff(kept) == 1, pairs.theta[~empty], np.sqrt(edges[1:] * edges[:-1]))
    return PairTable(pairs.path, edges, theta, pairs.counts[~empty], pairs.density, tuple(remarks))


def pair_ratio(probe: str, bin1: int, bin2: int, pairs: PairTable) -> PairRatio:
    """Return the record of one pair of bins: its count over the ideal one in each row, and outside the table.

    Outside, the ratio is held at its mean over the nearest tenth of the table's range in ln theta.
    """
    ratio, ln_edges = pairs.ratio, np.log(pairs.edges)
    ln_edges[0] = max(ln_edges[0], 2 * np.log(pairs.theta[0]) - ln_edges[1] - 1)  # For a row that starts at zero.
    tenth = (ln_edges[-1] - ln_edges[0]) / 10
    below = np.average(ratio, weights=np.diff(np.minimum(ln_edges, ln_edges[0] + tenth)))
    above = np.average(ratio, weights=np.diff(np.maximum(ln_edges, ln_edges[-1] - tenth)))
    return PairRatio(probe, bin1, bin2, pairs.edges, pairs.theta, ratio, float(below), float(above))
