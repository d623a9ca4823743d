"""Measured pair counts: finding each pair's file, and checking that the files mean what the options say."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from covsis.common.arrays import ARCMIN, Floats
from covsis.common.errors import OptionError, warn
from covsis.common.physics.probes import LEGS
from covsis.common.records.survey import Footprints, PairRatio, Samples
from covsis.survey.options import SurveyOptions
from covsis.survey.pairs.pair_tables import PairTable, pair_ratio, read_pair_table

Pair = tuple[int, int]
JUDGED_BETWEEN = (1 * ARCMIN, 10 * ARCMIN)
"""Counts are compared with the ideal ones on these scales, where a footprint's boundary removes few pairs."""
HALF, DOUBLE = (0.35, 0.65), (1.55, 2.8)
"""Ratios in these ranges are plainly a factor of two from one."""


@dataclass(frozen=True)
class MeasuredPairs:
    """One probe's ratios, the files that they come from, and a line for the summary."""

    ratios: tuple[PairRatio, ...]
    files: tuple[Path, ...]
    note: str


def densities(samples: Samples, probe: str) -> tuple[Floats, Floats]:
    """Return the densities of the probe's first bins and of its second bins, each as [bin] in 1/sr."""
    first = samples.source_n_eff if probe == "shear" else samples.lens_n_eff
    return first, samples.lens_n_eff if probe == "clustering" else samples.source_n_eff


def bin_pairs(samples: Samples, probe: str) -> list[Pair]:
    """Return the probe's pairs of bins, counted from 1: the lens first for `ggl`, and otherwise i <= j."""
    first, second = map(len, densities(samples, probe))
    return [(i, j) for i in range(1, first + 1) for j in range(1 if probe == "ggl" else i, second + 1)]


def pair_areas(samples: Samples, footprints: Footprints, probe: str) -> dict[Pair, float]:
    """Return the area in sr on which each of the probe's pairs of bins is measured, for the pairs that overlap."""
    counts = len(samples.source_n_eff), len(samples.lens_n_eff)
    first, second = (family * counts[0] - 1 for family in LEGS[probe])
    area = footprints.area[footprints.of_tracers(counts)]
    return {(i, j): own for i, j in bin_pairs(samples, probe) if (own := area[first + i, second + j])}


def measured_pairs(options: SurveyOptions, probe: str, samples: Samples, footprints: Footprints) -> MeasuredPairs:
    """Read the files of `<probe>_pair_counts`, and divide them by the ideal count 2 pi theta A n_i n_j dtheta.

    The ideal count is of ordered pairs, so the pairs of a bin with itself are doubled if they were counted once.
    """
    name, area = f"{probe}_pair_counts", pair_areas(samples, footprints, probe)
    pairs, (first, second) = list(area), densities(samples, probe)
    if not pairs:
        reason = "the footprints do not overlap" if bin_pairs(samples, probe) else "it lacks sources or lenses"
        raise OptionError(f"{name} is given, but the survey has no such pairs: {reason}.")
    files = _files(name, getattr(options, name), pairs, symmetric=probe != "ggl")
    once = probe != "ggl" and options.auto_pairs_counted == "once"
    tables = {
        (i, j): read_pair_table(path, area[i, j] * first[i - 1] * second[j - 1], 2 if once and i == j else 1)
        for (i, j), path in files.items()
    }
    remarks = [] if probe == "ggl" else _check_auto_pairs(name, tables, once)
    _check_level(name, tables)
    for remark, count in Counter(remark for table in tables.values() for remark in table.remarks).items():
        remarks.append(f"In {count} of the files {remark}.")
    if missing := [f"{i}-{j}" for i, j in pairs if (i, j) not in files]:
        fallback = (
            "the ideal count" if footprints.mask_power is None else "the ideal count times the mask's correlation"
        )
        remarks.insert(0, f"These pairs have no file, and use {fallback}: {' '.join(missing)}.")
    note = " ".join([f"{name}: {len(files)} of {len(pairs)} pairs of bins are measured.", *remarks])
    ratios = tuple(pair_ratio(probe, i, j, table) for (i, j), table in tables.items())
    return MeasuredPairs(ratios, tuple(files.values()), note)


def _files(name: str, template: str, pairs: list[Pair], symmetric: bool) -> dict[Pair, Path]:
    """Return the file of each pair that has one. With {i} alone, a template names the pairs of a bin with itself."""

    def path(i: int, j: int) -> Path:
        return Path(template.replace("{i}", str(i)).replace("{j}", str(j))).expanduser()

    if symmetric and ("{i}" in template) != ("{j}" in template):
        pairs = [(i, j) for i, j in pairs if i == j]
    if len({path(*pair) for pair in pairs}) < len(pairs):
        raise OptionError(f"{name} = {template} gives several pairs one file. Write it like counts_{{i}}_{{j}}.txt.")
    files = {}
    for i, j in pairs:
        if found := [p for p in ([path(i, j), path(j, i)] if symmetric else [path(i, j)]) if p.is_file()]:
            files[i, j] = found[0]
    if not files:
        remedy = "Set the variable in it." if "$" in template else "Relative paths start at the working directory."
        raise OptionError(f"{name} matches no file: there is no '{path(*pairs[0])}', for one. {remedy}")
    if path(0, 0).is_file() and path(0, 0) not in files.values():
        raise OptionError(
            f"{name}: '{path(0, 0)}' shows that the files count bins from 0. Rename them to count from 1."
        )
    return files


def _judged_range(table: PairTable) -> tuple[float, float]:
    """Return the part of the table in `JUDGED_BETWEEN`, or else the end of it that is nearest, in radians."""
    start, end = table.edges[0], table.edges[-1]
    low = min(max(JUDGED_BETWEEN[0], start), max(end / 2, start))
    return low, min(max(JUDGED_BETWEEN[1], 2 * low), end)


def _check_auto_pairs(name: str, tables: dict[Pair, PairTable], once: bool) -> list[str]:
    """Stop if an auto-pair has half or twice the count that the cross-pairs, or else the densities, predict."""
    unjudged = []
    for (i, _), table in ((pair, table) for pair, table in tables.items() if pair[0] == pair[1]):
        low, high = _judged_range(table)
        crosses = [
            other.ratio_between(low, high)
            for (m, n), other in tables.items()
            if m != n and i in (m, n) and other.edges[0] < 1.01 * low and other.edges[-1] > 0.99 * high
        ]
        # On wide scales the boundary alone can halve a count, but it never doubles one.
        if not crosses and not once and low >= JUDGED_BETWEEN[1]:
            unjudged.append(f"{i}-{i}")
            continue
        level = table.ratio_between(low, high) / (np.median(crosses) if crosses else 1)
        limits = DOUBLE if once else HALF
        if limits[0] < level < limits[1]:
            said, other = ("once", "twice") if once else ("twice", "once")
            raise OptionError(
                f"auto_pairs_counted = {said}, but then {table.path} has {level:.2f} times the pairs that "
                f"{'the cross-pairs' if crosses else 'the area and density'} predict between {low / ARCMIN:.3g} and "
                f"{high / ARCMIN:.3g} arcmin. Set auto_pairs_counted = {other}, or correct the densities or {name}."
            )
    return [f"Their scales are too wide to check auto_pairs_counted for {' '.join(unjudged)}."] if unjudged else []


def _check_level(name: str, tables: dict[Pair, PairTable]) -> None:
    """A count far from the ideal one on small scales means a wrong unit, column, area or density."""
    ranges = {pair: _judged_range(table) for pair, table in tables.items()}
    levels = {pair: table.ratio_between(*ranges[pair]) for pair, table in tables.items()}
    levels = {pair: level for pair, level in levels.items() if not level <= 1 or ranges[pair][0] < JUDGED_BETWEEN[1]}
    if not levels:
        return
    pair = max(levels, key=lambda pair: max(levels[pair], 1 / max(levels[pair], 1e-300)))
    (low, high), level = ranges[pair], levels[pair]
    message = (
        f"{name}: {tables[pair].path} has {level:.3g} times the ideal count between {low / ARCMIN:.3g} and "
        f"{high / ARCMIN:.3g} arcmin. Check the area and the densities, that theta is in arcmin, and that the last "
        "column is the effective number of pairs."
    )
    if not 0.01 < level < 100:
        raise OptionError(message)
    if not HALF[1] < level < DOUBLE[0]:
        warn(message)
