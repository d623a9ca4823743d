"""The data file's scales against the ini's: completing a section's binning, and finding each row's bin."""

import dataclasses
from typing import Any

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import OptionError, warn
from covsis.filters.rows.data_rows import FileRows
from covsis.filters.statistics.forms import Scales

SAME = 1e-3
"""Edges and points agree if they differ by less than this fraction, which allows for rounding to four digits."""
NOMINAL, MEASURED = 0.01, 0.1
"""A scale from a formula must lie within the first of these many bin widths from a centre of its bin. Means over
pairs may lie anywhere in their bins, but most of them are within the second."""


def states_binning(options: Any, axis: str) -> bool:
    """Say whether a statistic's own options give its bins in "theta" or in "ell"."""
    steps = [getattr(options, name) for name in (f"{axis}_min", f"{axis}_max", f"n_{axis}")]
    return None not in steps or bool(getattr(options, f"{axis}_edges") or getattr(options, axis, None))


def stored_edges(rows: FileRows) -> Floats | None:
    """Return one list of edges that holds every row's bin, with any gaps as further bins; None if the bins overlap."""
    edges = np.unique([rows.low, rows.high])
    edges = edges[np.r_[True, np.diff(edges) > 1e-5 * edges[1:]]]
    low, high = (np.abs(edges[:, None] - own).argmin(axis=0) for own in (rows.low, rows.high))
    return edges if np.all(high == low + 1) else None


def with_edges(options: Any, axis: str, edges: Floats, where: str) -> Any:
    """Return a statistic's own options with the file's edges. A limit in the ini must be an edge, and cuts there."""
    names = (f"{axis}_min", f"{axis}_max", f"n_{axis}")
    low, high, count = (getattr(options, name) for name in names)
    ends = [0, len(edges) - 1]
    for side, limit in enumerate((low, high)):
        if limit is not None:
            ends[side] = int(np.abs(edges - limit).argmin())
            if abs(edges[ends[side]] - limit) > SAME * limit:
                raise OptionError(
                    f"{names[side]} = {limit:g} is not an edge of {where}; the nearest is {edges[ends[side]]:.5g}. "
                    "Remove it, since the file has the edges, and cut with scale_range_<type>."
                )
    edges = edges[ends[0] : ends[1] + 1]
    if len(edges) < 2 or count not in (None, len(edges) - 1):
        raise OptionError(f"{', '.join(names)}: {where} has {len(edges) - 1} bins there. Remove these options.")
    if edges[0] <= 0:
        raise OptionError(f"{names[0]}: the first bin of {where} starts at zero. Set this to a later edge.")
    changes: dict[str, Any] = dict.fromkeys(names) | {f"{axis}_edges": tuple(edges.tolist())}
    return dataclasses.replace(options, **changes)


def bin_of_each(rows: FileRows, ours: Scales, tag: str) -> Ints:
    """Return the position of each of the file's rows of one pair among our scales.

    It is -1 for a row that lies beyond them, and for one that is cut, which is not checked.
    """
    binned, has_edges = ours.high > ours.low, (rows.high > rows.low)[:, None]
    scale, low, high = rows.scale[:, None], rows.low[:, None], rows.high[:, None]
    inside = (ours.low <= scale) & (scale < ours.high)
    same_edges = np.isclose(low, ours.low, rtol=SAME, atol=0) & np.isclose(high, ours.high, rtol=SAME, atol=0)
    # The slices of a clustering redshift come from the n(z), so their edges move with it.
    by_edges = has_edges & (tag != "z")
    fits = np.where(binned, np.where(by_edges, same_edges, inside), np.isclose(scale, ours.centre, rtol=SAME, atol=0))
    distance = np.abs(np.where(by_edges, (low + high) / 2 - (ours.low + ours.high) / 2, scale - ours.centre))
    found = np.where(fits.any(axis=1) & rows.kept, np.where(fits, distance, np.inf).argmin(axis=1), -1)
    reach = np.where(has_edges[:, 0], [rows.low * (1 + SAME), rows.high * (1 - SAME)], rows.scale)
    beyond = (reach[1] < ours.low.min()) | (reach[0] > ours.high.max()) | (binned.any() & (reach[0] == ours.high.max()))
    if len(unmatched := np.flatnonzero((found < 0) & ~beyond & rows.kept)):
        row = unmatched[0]
        what = f"from {rows.low[row]:.5g} to {rows.high[row]:.5g}" if has_edges[row, 0] else f"at {rows.scale[row]:.5g}"
        raise _mismatch(rows, f"has a row {what}, and this section has no such bin")
    taken, counts = np.unique(found[found >= 0], return_counts=True)
    if len(shared := taken[counts > 1]):
        twice = " and ".join(f"{value:.5g}" for value in rows.scale[found == shared[0]][:2])
        raise _mismatch(rows, f"has rows at {twice}, which fall in one bin of this section")
    unchecked = (found >= 0) & binned[found] & ~has_edges[:, 0]
    if tag in ("theta", "ell") and unchecked.any():
        own = found[unchecked]
        nominal = _evenly_spaced(np.sort(rows.scale[unchecked]))
        _check_centres(rows.take(unchecked), ours.low[own], ours.high[own], tag == "ell", nominal)
    return found


def _check_centres(rows: FileRows, low: Floats, high: Floats, integers: bool, nominal: bool) -> None:
    """Lying inside the bin is weak evidence: edges that are wrong by a third of a bin would pass.

    `nominal` scales are evenly spaced. Unless they all have the same place in their bins, they must agree closely with
    one of the formulas in use. Any others are means over pairs or modes, which may lie anywhere. They get a warning if
    most are far from the span of those formulas.
    """
    centres = _centres(low, high)
    if integers:
        first, end = np.ceil(np.round([low, high], 6))
        centres = np.vstack([centres, _centres(first, end - 1 + 1e-3), _centres(first, end) - 0.5])
    offsets = np.log(rows.scale / centres) / np.log(high / low)
    misses = np.abs(offsets[np.abs(offsets).max(axis=1).argmin()]) / NOMINAL
    same_place = min(np.ptp(offsets[0]), np.ptp((rows.scale - low) / (high - low))) < SAME
    if not nominal or same_place:
        far = np.median(np.maximum(offsets.min(axis=0), -offsets.max(axis=0))) > MEASURED
        if len(low) > 2 and (far or (nominal and misses.max() > 1)):
            warn(f"most scales of {rows.where} are off the centres of their bins. Check the binning in the ini.")
    elif misses.max() > 1:
        worst = misses.argmax()
        raise _mismatch(
            rows,
            f"has a row at {rows.scale[worst]:.5g}, which is not the centre of this section's bin from "
            f"{low[worst]:.5g} to {high[worst]:.5g}",
        )


def _centres(low: Floats, high: Floats) -> Floats:
    """Return the geometric and arithmetic centres, and the means of ln x, x and x^2 over the area of the ring."""
    area = high**2 - low**2
    mean_log = (high**2 * np.log(high) - low**2 * np.log(low)) / area - 0.5
    mean = 2 / 3 * (high**3 - low**3) / area
    return np.array([np.sqrt(low * high), (low + high) / 2, np.exp(mean_log), mean, np.sqrt((low**2 + high**2) / 2)])


def _evenly_spaced(scales: Floats) -> bool:
    steps = (np.diff(scales), np.diff(np.log(scales)))
    return len(scales) > 2 and any(np.ptp(step) < 1e-5 * step.mean() for step in steps)


def _mismatch(rows: FileRows, fault: str) -> OptionError:
    return OptionError(
        f"The binning disagrees with the data file: the pair {rows.bins[0, 0]}-{rows.bins[0, 1]} of {rows.where} "
        f"{fault}. Give the binning with which the data were measured, or cut the row with scale_range_<type>."
    )
