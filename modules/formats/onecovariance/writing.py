"""List and matrix files in the layouts of OneCovariance (Reischke et al. 2025), for the scripts that read those."""

import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import OptionError, suggestion
from covsis.common.progress import progress
from covsis.formats.onecovariance.options import PREFIX, REDUCED_PROBES, SPLIT_FILES, OneCovarianceOptions
from covsis.formats.onecovariance.row_order import (
    BLOCKS,
    HARMONIC,
    PROBES,
    REAL,
    SIX_BY_TWO,
    TABULATED,
    TABULATED_SECTIONS,
    OneCovarianceFamily,
    Probe,
    family_of,
    probe_of,
    probes_of,
)
from covsis.formats.results.result import Result

SMF_NAMES = {"smf": "csmfcsmf", "gg": "csmfgg", "gm": "csmfgm", "+": "csmfmmE", "-": "csmfmmB"}
PROBE_NAMES = {"gg": "clustering", "gm": "galaxy-galaxy lensing", "smf": "stellar mass function"}
LINES_AT_ONCE = 50_000


def check_statistics(options: OneCovarianceOptions, sections: Mapping[str, Iterable[str]]) -> None:
    """Refuse at set-up the statistics that the files cannot hold. `sections` holds the types of each section."""
    if options.onecovariance_files:
        family = family_of((section, kind) for section, types in sections.items() for kind in types)
        if family is SIX_BY_TWO and (options.onecovariance_list or options.onecovariance_reduced):
            raise OptionError(f"{PREFIX}list, {PREFIX}reduced: OneCovariance has neither for 6x2pt. Remove them.")
        keys = TABULATED_SECTIONS.values() if family is TABULATED else PROBES[:4]
        names = [family.name(first, second) for first, second in _blocks(keys)]
        for name in options.onecovariance_unlisted:
            if name not in names:
                raise OptionError(f"{PREFIX}unlisted: there is no block '{name}'. {suggestion(name, names)}")


def is_needed(kind: str, result: Result) -> bool:
    """The matrix of a term that was not computed has no file."""
    terms = SPLIT_FILES.get(kind.removeprefix(PREFIX))
    return terms is None or any(term in result.terms for term in terms)


def write_onecovariance(
    path: Path, kind: str, options: OneCovarianceOptions, result: Result, lens_redshift_bin: Ints
) -> str:
    """Write one of `options.onecovariance_files`, and return a remark on it or ""."""
    family, probes = probes_of(result, lens_redshift_bin)
    part = kind.removeprefix(PREFIX)
    if part == "list":
        _write_list(path, options, result, family, probes)
    else:
        _write_matrix(path, part, options, result, family, probes)
    lost = len(result) - sum(len(probe.rows) for probe in probes.values())
    return f"It has no place for the {lost} rows between two stellar-mass samples." if lost else ""


def _is_kept(first: str, second: str, options: OneCovarianceOptions, family: OneCovarianceFamily) -> bool:
    first, second = probe_of(first), probe_of(second)
    if first == second:
        return True
    if "smf" in (first, second):
        return options.onecovariance_smf_cross_terms
    return options.onecovariance_cross_terms or ({first, second} == {"+", "-"} and family is not REAL)


def _sum(result: Result, terms: Iterable[str], *where: Any) -> Floats:
    zero = np.zeros(np.broadcast_shapes(*map(np.shape, where)))
    return sum((result.terms[term][where] for term in terms if term in result.terms), zero)


def _write_matrix(
    path: Path,
    part: str,
    options: OneCovarianceOptions,
    result: Result,
    family: OneCovarianceFamily,
    probes: dict[str, Probe],
) -> None:
    rows = {name: probe.rows for name, probe in probes.items() if name != "smf" or part in ("matrix", "gauss")}
    if part == "reduced":
        rows = {
            k: _chosen(REDUCED_PROBES[probe_of(k)], probes[k], options) for k in rows if probe_of(k) in REDUCED_PROBES
        }

    def block(first: str, second: str) -> Floats:
        where = np.ix_(rows[first], rows[second])
        whole = part not in SPLIT_FILES or "smf" in (first, second)
        values = result.total[where] if whole else _sum(result, SPLIT_FILES[part], *where)
        return values if _is_kept(first, second, options, family) else np.zeros_like(values)

    matrix = np.block([[block(first, second) for second in rows] for first in rows])
    header = result.mark.strip() if part == "reduced" else _header(result, probes)
    with path.open("wb") as file:
        if path.suffix == ".npz":
            np.savez(file, covariance=matrix, header=header)
        else:
            np.savetxt(file, matrix, fmt="%.6e", header=header)


def _chosen(name: str, probe: Probe, options: OneCovarianceOptions) -> Ints:
    """Return the rows of the pairs that the reduced matrix lists for a probe, in that order, or all without a list."""
    found = []
    for pair in options.onecovariance_reduced.get(name, ()):
        bins = [int(number) for number in pair.split("-")]
        found.append(probe.rows[(probe.labels[:, :2] == (bins if name == "ggl" else sorted(bins))).all(axis=1)])
        if not found[-1].size:
            raise OptionError(f"{PREFIX}reduced_{name}: the pair {pair} was not computed.")
    return np.concatenate(found) if found else probe.rows


def _header(result: Result, probes: dict[str, Probe]) -> str:
    """Make as many lines as OneCovariance's header has, three a probe and three more, for readers that count them."""
    lines, start = [f"Covariance matrix, written by covsis in the order of OneCovariance{result.mark}."], 1
    groups: dict[str, list[Probe]] = {}
    for name, probe in probes.items():
        groups.setdefault(PROBE_NAMES.get(probe_of(name), "cosmic shear"), []).append(probe)
    for name, group in groups.items():
        size, first = sum(len(probe.rows) for probe in group), group[0]
        pairs = dict.fromkeys(f"{i}-{j}" for i, j, _ in first.labels.tolist())
        lines.append(
            f"{name} ({', then '.join(result.type[p.rows[0]] for p in group)}): rows {start} to {start + size - 1}"
        )
        lines.append(f"  bins: {' '.join(pairs)}")
        lines.append(f"  scales: {' '.join(f'{scale:.4g}' for scale in np.unique(first.scale))}")
        start += size
    return "\n".join([*lines, "Rows run by bins, then stellar-mass sample, then scale.", ""])


def _write_list(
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
        for name, first, second in progress(list(_listed(options, family, probes)), "writing the list"):
            a, b = _list_sides(first, second, probes)
            if family is TABULATED and first != "smf":
                a, b = (replace(own, scale=own.index + 0.0) for own in (a, b))
            kept = _is_kept(first, second, options, family)
            for i, j in _list_order(a, b, options.onecovariance_fastest):
                rows = a.rows[i], b.rows[j]
                terms = [_sum(result, () if "smf" in (first, second) else terms, *rows) for terms in columns]
                labels = [a.labels[i, 2], b.labels[j, 2], *a.labels[i, :2].T, *b.labels[j, :2].T]
                scales = [b.scale[j], a.scale[i]] if first == "smf" != second else [a.scale[i], b.scale[j]]
                table = np.column_stack([*scales, *labels, result.total[rows] * kept, *terms])
                file.writelines(line % (name, *values) for values in table.tolist())


def _blocks(keys: Collection[str]) -> Iterator[tuple[str, str]]:
    for block in BLOCKS:
        for first, second in itertools.product(keys, keys):
            if (probe_of(first), probe_of(second)) == block and (block[0] != block[1] or first <= second):
                yield first, second


def _listed(
    options: OneCovarianceOptions, family: OneCovarianceFamily, probes: dict[str, Probe]
) -> Iterator[tuple[str, str, str]]:
    """Yield the name and the two probes of each block of the list."""
    for first, second in _blocks(probes):
        name = family.name(first, second)
        if _is_kept(first, second, options, family) and name not in options.onecovariance_unlisted:
            yield name, first, second
    for second in ["smf", *list(probes)[:-1]] if "smf" in probes else ():
        name = SMF_NAMES[probe_of(second)]
        yield name.removesuffix("E") if family is HARMONIC else name, "smf", second


def _list_sides(first: str, second: str, probes: dict[str, Probe]) -> tuple[Probe, Probe]:
    """In a block with the stellar mass function, scales are numbers from 0, and pairs of one family come both ways."""
    a, b = probes[first], probes[second]
    if first != "smf":
        return a, b
    if probe_of(second) not in ("gm", "smf"):
        crossed = np.flatnonzero(b.labels[:, 0] != b.labels[:, 1])
        order = np.r_[: len(b.rows), crossed]
        labels = np.r_[b.labels, b.labels[crossed][:, [1, 0, 2]]]
        b = Probe(b.rows[order], labels, b.index[order], b.scale[order])
    return Probe(a.rows, a.labels, a.index, a.index - 1.0), Probe(b.rows, b.labels, b.index, b.index - 1.0)


def _list_order(a: Probe, b: Probe, fastest: str) -> Iterator[tuple[Ints, Ints]]:
    """Yield the elements of a block, as places in `a` and in `b`, a batch at a time."""
    i, j = np.divmod(np.arange(len(a.rows) * len(b.rows)), len(b.rows))
    bins = [a.labels[i, 0], a.labels[i, 1], b.labels[j, 0], b.labels[j, 1], a.labels[i, 2], b.labels[j, 2]]
    scales = [a.index[i], b.index[j]]
    order = np.lexsort((bins + scales if fastest == "scales" else scales + bins)[::-1])
    for start in range(0, len(order), LINES_AT_ONCE):
        batch = order[start : start + LINES_AT_ONCE]
        yield i[batch], j[batch]
