"""The list file of OneCovariance (Reischke et al. 2025), which has a line for each element of each block."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.progress import progress
from covsis.formats.onecovariance.options import SPLIT_FILES, OneCovarianceOptions
from covsis.formats.onecovariance.row_order import (
    BLOCKS,
    HARMONIC,
    TABULATED,
    OneCovarianceFamily,
    Probe,
    is_kept,
    probe_of,
    summed_terms,
)
from covsis.formats.results.result import Result

SMF_NAMES = {"smf": "csmfcsmf", "gg": "csmfgg", "gm": "csmfgm", "+": "csmfmmE", "-": "csmfmmB"}
LINES_AT_ONCE = 50_000
Lines = tuple[Floats, Ints, Ints]
"""These are the eight labels of each line of a block, and its two rows in the result."""


def either_way(name: str) -> list[str]:
    """Return what the name of a block of tabulated filters has in common with that of its transpose."""
    return sorted(name.split("__"))


def write_list(
    path: Path, options: OneCovarianceOptions, result: Result, family: OneCovarianceFamily, probes: dict[str, Probe]
) -> None:
    columns: list[tuple[str, ...]] = [("sva", "mult"), ("mix",), ("sn",), ("ng",), ("ssc",)]
    titles = "covg sva\tcovg mix\tcovg sn"
    if not options.onecovariance_split:
        together = family is not HARMONIC and {"ng", "ssc"} <= set(result.terms)
        columns, titles = [SPLIT_FILES["gauss"], *([("ng", "ssc"), ()] if together else columns[-2:])], "covg"
    start = "%s\t%d\t%d" if family is TABULATED else "%s\t%.2e\t%.2e"
    line = start + "\t%d\t%d\t%d\t\t%d\t\t%d\t\t%d\t\t" + "\t".join(["%.4e"] * (1 + len(columns))) + "\n"
    with path.open("w", encoding="ascii") as file:
        file.write(
            f"#obs\t{family.scales}\t\ts1\ts2\ttomoi\ttomoj\ttomok\ttomol\tcov\t\t\t{titles}\t\tcovng\t\tcovssc\n"
        )
        file.write(f"#{result.mark}\n" if result.mark else "")
        for first, second in progress(list(_blocks(options, family, probes)), "writing the list"):
            kept = is_kept(first, second, options, family)
            for names, (labels, *rows) in _batches(first, second, options, family, probes):
                terms = [summed_terms(result, () if first == "smf" else terms, *rows) for terms in columns]
                table = np.column_stack([labels, result.total[*rows] * kept, *terms])
                file.writelines(line % (name, *values) for name, values in zip(names, table.tolist(), strict=True))


def _blocks(
    options: OneCovarianceOptions, family: OneCovarianceFamily, probes: dict[str, Probe]
) -> Iterator[tuple[str, str]]:
    """Yield the two probes of each block of the list."""
    present = dict.fromkeys(map(probe_of, probes))
    yield from (block for block in BLOCKS if set(block) <= present.keys() and is_kept(*block, options, family))
    if "smf" in present:
        yield from (("smf", second) for second in ["smf", *list(present)[:-1]])


def _batches(
    first: str, second: str, options: OneCovarianceOptions, family: OneCovarianceFamily, probes: dict[str, Probe]
) -> Iterator[tuple[list[str], Lines]]:
    """Yield the lines of a block, with the name of each. Two tabulated statistics of a probe share its blocks."""
    keys = [[key for key in probes if probe_of(key) == probe] for probe in (first, second)]
    a, b = (_in_one([_as_listed(key, probes[key], options, family) for key in own]) for own in keys)
    fastest = options.onecovariance_fastest
    labels, left, right = _count_lines(a, b, second, fastest) if first == "smf" else _pair_lines(a, b, fastest)
    names = np.array([[_name(one, other, family) for other in keys[1]] for one in keys[0]], object)
    unlisted = [either_way(name) for name in options.onecovariance_unlisted]
    is_listed = np.array([[either_way(name) not in unlisted for name in row] for row in names])
    i, j = (np.isin(rows, probes[own[0]].rows, invert=True) * 1 for rows, own in zip((left, right), keys, strict=True))
    listed = np.flatnonzero(is_listed[i, j])
    for batch in np.split(listed, range(LINES_AT_ONCE, len(listed), LINES_AT_ONCE)):
        yield names[i[batch], j[batch]].tolist(), (labels[batch], left[batch], right[batch])


def _name(first: str, second: str, family: OneCovarianceFamily) -> str:
    if first != "smf":
        return family.name(first, second)
    return SMF_NAMES[probe_of(second)].removesuffix("E" if family is HARMONIC else "")


def _as_listed(key: str, probe: Probe, options: OneCovarianceOptions, family: OneCovarianceFamily) -> Probe:
    """Tabulated filters have numbers for their scales. A diagonal lens sample has the number of its redshift bin."""
    if options.onecovariance_diagonal_lenses and probe_of(key) in ("gg", "gm"):
        probe = replace(probe, labels=probe.labels[:, [0, 1, 0]])
    return replace(probe, scale=probe.index + 0.0) if family is TABULATED else probe


def _pair_lines(a: Probe, b: Probe, fastest: str) -> Lines:
    """Return the lines of the block of two two-point statistics."""
    i, j = np.divmod(np.arange(len(a.rows) * len(b.rows)), len(b.rows))
    bins = [*a.labels[i, :2].T, *b.labels[j, :2].T, a.labels[i, 2], b.labels[j, 2]]
    order = _list_order(bins, [a.index[i], b.index[j]], fastest)
    i, j = i[order], j[order]
    labels = [a.scale[i], b.scale[j], a.labels[i, 2], b.labels[j, 2], a.labels[i, :2], b.labels[j, :2]]
    return np.column_stack(labels), a.rows[i], b.rows[j]


def _count_lines(a: Probe, b: Probe, second: str, fastest: str) -> Lines:
    """Return the lines of the block of the stellar mass function `a` with the probe `second`, whose rows are `b`.

    Scales and masses are given by their numbers, from 0.
    """
    if second not in ("gm", "smf"):
        b = _both_ways(b)
    i, j = np.divmod(np.arange(len(a.rows) * len(b.rows)), len(b.rows))
    own, (third, fourth, sample) = a.labels[i, 0], b.labels[j].T
    if second == "smf":
        numbers, bins = [a.index[i], b.index[j]], [sample, sample, own, third, own, third]
    else:
        numbers, bins = [b.index[j], a.index[i]], [sample, sample, own, own, third, fourth]
    order = _list_order(bins, numbers, fastest)
    return np.column_stack([*np.subtract(numbers, 1), *bins])[order], a.rows[i[order]], b.rows[j[order]]


def _in_one(parts: list[Probe]) -> Probe:
    """Join the statistics of one probe, and let the numbers of their scales run on."""
    starts = np.cumsum([0, *(part.index.max() for part in parts)])
    fields = ((own.rows, own.labels, own.index + start, own.scale) for own, start in zip(parts, starts, strict=False))
    return Probe(*map(np.concatenate, zip(*fields, strict=True)))


def _both_ways(probe: Probe) -> Probe:
    """Add the pair (j, i) for each pair (i, j) of two different bins."""
    crossed = np.flatnonzero(probe.labels[:, 0] != probe.labels[:, 1])
    order, labels = np.r_[: len(probe.rows), crossed], np.r_[probe.labels, probe.labels[crossed][:, [1, 0, 2]]]
    return Probe(probe.rows[order], labels, probe.index[order], probe.scale[order])


def _list_order(bins: list[Ints], scales: list[Ints], fastest: str) -> Ints:
    return np.lexsort((bins + scales if fastest == "scales" else scales + bins)[::-1])
