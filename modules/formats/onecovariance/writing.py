"""List and matrix files in the layouts of OneCovariance (Reischke et al. 2025), for the scripts that read those."""

import itertools
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import OptionError, suggestion
from covsis.formats.onecovariance.listing import either_way, write_list
from covsis.formats.onecovariance.options import PREFIX, REDUCED_PROBES, SPLIT_FILES, OneCovarianceOptions
from covsis.formats.onecovariance.row_order import (
    BLOCKS,
    PROBES,
    SIX_BY_TWO,
    TABULATED,
    TABULATED_SECTIONS,
    OneCovarianceFamily,
    Probe,
    family_of,
    is_kept,
    probe_of,
    probes_of,
    summed_terms,
)
from covsis.formats.results.result import Result

PROBE_NAMES = {"gg": "clustering", "gm": "galaxy-galaxy lensing", "smf": "stellar mass function"}


def check_statistics(options: OneCovarianceOptions, sections: Mapping[str, Iterable[str]]) -> None:
    """Refuse at set-up the statistics that the files cannot hold. `sections` holds the types of each section."""
    if options.onecovariance_files:
        family = family_of((section, kind) for section, types in sections.items() for kind in types)
        if family is SIX_BY_TWO and (options.onecovariance_list or options.onecovariance_reduced):
            raise OptionError(f"{PREFIX}list, {PREFIX}reduced: OneCovariance has neither for 6x2pt. Remove them.")
        keys = TABULATED_SECTIONS.values() if family is TABULATED else PROBES[:4]
        names = [family.name(*pair) for pair in itertools.product(keys, keys) if tuple(map(probe_of, pair)) in BLOCKS]
        for name in options.onecovariance_unlisted:
            if either_way(name) not in map(either_way, names):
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
        write_list(path, options, result, family, probes)
    else:
        _write_matrix(path, part, options, result, family, probes)
    lost = len(result) - sum(len(probe.rows) for probe in probes.values())
    return f"It has no place for the {lost} rows between two stellar-mass samples." if lost else ""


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
        values = result.total[where] if whole else summed_terms(result, SPLIT_FILES[part], *where)
        return values if is_kept(first, second, options, family) else np.zeros_like(values)

    matrix = np.block([[block(first, second) for second in rows] for first in rows])
    header = result.mark.strip() if part == "reduced" else _header(result, family, probes)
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


def _header(result: Result, family: OneCovarianceFamily, probes: dict[str, Probe]) -> str:
    """Make as many lines as OneCovariance's header has, three a probe and three more, for readers that count them.

    In 6x2pt each group of lenses counts as a probe. A second tabulated statistic of a probe adds two lines.
    """
    lines, start = [f"Covariance matrix, written by covsis in the order of OneCovariance{result.mark}."], 1
    groups: dict[str, dict[str, Probe]] = {}
    for key, probe in probes.items():
        title = result.statistic[probe.rows[0]] if family is SIX_BY_TWO else PROBE_NAMES.get(probe_of(key))
        groups.setdefault(title or "cosmic shear", {})[key] = probe
    for title, group in groups.items():
        size = sum(len(probe.rows) for probe in group.values())
        types = ", then ".join(result.type[probe.rows[0]] for probe in group.values())
        lines.append(f"{title} ({types}): rows {start} to {start + size - 1}")
        for probe in {key.removeprefix(probe_of(key)): own for key, own in group.items()}.values():
            lines.append(f"  bins: {' '.join(dict.fromkeys(f'{i}-{j}' for i, j, _ in probe.labels.tolist()))}")
            lines.append(f"  scales: {' '.join(f'{scale:.4g}' for scale in np.unique(probe.scale))}")
        start += size
    return "\n".join([*lines, "Rows run by bins, then stellar-mass sample, then scale.", ""])
