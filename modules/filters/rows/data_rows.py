"""Which rows of the data file belong to one type of a section, in our bins and units."""

import dataclasses
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from covsis.common.arrays import Bools, Floats, Ints
from covsis.common.errors import OptionError, suggestion
from covsis.common.physics.probes import LEG_NAMES
from covsis.common.records.data_file import CMB, FOREIGN, DataFile, DataSet
from covsis.filters.statistics.catalogue import statistics_by_type
from covsis.formats.data_files.angle_units import arcmin_per_unit
from covsis.formats.data_files.type_names import (
    CMB_CODE,
    FILE_TYPES,
    has_b_mode_first,
    section_suffix,
    standard_type,
    usual_type,
)


@dataclass(frozen=True)
class FileRows:
    """Some rows of the file, which hold one type.

    where             the data sets and the file, for messages
    row               from 0 in the file
    bins              [row, 2] the survey's bins: lens first, or E before B, else the lower first
    scale, low, high  angles in arcmin; NaN where the file has none
    unit              what turns the file's scale into ours
    kept              the section's scale cuts keep the row, or cannot tell as it has no scale
    """

    where: str
    row: Ints
    bins: Ints
    scale: Floats
    low: Floats
    high: Floats
    unit: Floats
    kept: Bools

    def take(self, chosen: Bools | Ints) -> "FileRows":
        arrays = {name: values[chosen] for name, values in vars(self).items() if name != "where"}
        return dataclasses.replace(self, **arrays)

    @classmethod
    def joined(cls, where: str, parts: Sequence["FileRows"]) -> "FileRows":
        names = [name for name in vars(parts[0]) if name != "where"]
        return cls(where, **{name: np.concatenate([getattr(part, name) for part in parts]) for name in names})

    def among(self, pairs: Collection[tuple[int, int]]) -> Bools:
        """Mark the rows of these pairs of bins."""
        wanted = set(pairs)
        return np.array([tuple(pair) in wanted for pair in self.bins.tolist()], bool)

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return sorted({(first, second) for first, second in self.bins.tolist()})

    def of_pair(self, pair: tuple[int, int]) -> "FileRows":
        return self.take((self.bins == pair).all(axis=1))


Claims = dict[tuple[str, str], FileRows]
"""The file's rows for each section and type."""


def find_data_sets(data: DataFile, section: str, kind: str, listed: str | None) -> list[int]:
    """Return the data sets that the user lists, joined by +, or else those that have the usual names for this type."""
    names = [one.name for one in data.data_sets]
    if listed is not None:
        numbers = {name.lower(): number for number, name in reversed(list(enumerate(names)))}
        wanted = [listed] if listed.lower() in numbers else listed.split("+")
        if absent := [name for name in wanted if name.lower() not in numbers]:
            raise OptionError(f"data_sets: '{data.path}' has no '{absent[0]}'. {suggestion(absent[0], names)}")
        found = sorted({numbers[name.lower()] for name in wanted})
        for number in found:
            _refuse_other_statistic(data.data_sets[number], kind)
        return found
    found = [n for n, one in enumerate(data.data_sets) if usual_type(one) == kind]
    if len(found) > 1 and all(data.data_sets[n].type for n in found):
        # covsis wrote the file, and put the section's name after every binning but the first.
        own = [n for n in found if names[n].endswith(section_suffix(section))]
        found = own or [n for n in found if standard_type(names[n])]
    if not found:
        raise _unclear(data, "no data set of", "has", kind)
    return found


def rows_of(
    data: DataFile, numbers: Sequence[int], kind: str, probe: str | None, taken: dict[str, int], cmb_bin: int = 0
) -> FileRows:
    """Return the rows of some data sets on the survey's samples. `probe` is None where the bins are not a pair.

    `taken` remembers, for each role, which sample of the file stands for an n(z) that came from elsewhere.
    `cmb_bin` is the lens bin that is the convergence of the CMB, or 0 if there is none.
    """
    parts: list[FileRows] = []
    for number in sorted(numbers, key=lambda number: has_b_mode_first(data.data_sets[number])):
        rows = _rows_of_data_set(data, number, kind, probe, taken, cmb_bin)
        repeated = rows.among([pair for part in parts for pair in part.pairs])
        # Files often hold both EB and BE of one bin with itself. They are the same number.
        if repeated.any() and not has_b_mode_first(data.data_sets[number]):
            raise _unclear(data, "several data sets of", "have the same pairs of bins, and", kind)
        parts.append(rows.take(~repeated))
    names = " and ".join(f"'{data.data_sets[number].name}'" for number in numbers)
    rows = FileRows.joined(f"{names} in {Path(data.path).name}", parts)
    if not len(rows.row):
        used = np.unique(np.c_[data.sample1, data.sample2][np.isin(data.data_set, numbers)])
        theirs, chosen = " and ".join(data.samples[n].name for n in used), " and ".join(data.sources + data.lenses)
        needs_cmb = not cmb_bin and any(data.samples[n].role == CMB for n in used)
        remedy = "Set [projection] cmb_lensing = T" if needs_cmb else "Change [survey] source_sample or lens_sample"
        raise OptionError(
            f"types: {rows.where} is measured on {theirs}, but the survey is {chosen or 'of galaxies alone'}. "
            f"{remedy}, or take the type out."
        )
    return rows


def _unclear(data: DataFile, subject: str, verb: str, kind: str) -> OptionError:
    return OptionError(
        f"types: {subject} '{data.path}' {verb} a usual name for {kind}. It holds "
        f"{', '.join(one.name for one in data.data_sets)}. Say in data_sets which holds each type, "
        "or take the type out."
    )


def _rows_of_data_set(
    data: DataFile, number: int, kind: str, probe: str | None, taken: dict[str, int], cmb_bin: int
) -> FileRows:
    data_set, rows = data.data_sets[number], np.flatnonzero(data.data_set == number)
    where, roles = f"'{data_set.name}' in {Path(data.path).name}", np.array([one.role for one in data.samples])
    if probe is not None:
        rows = rows[(roles[data.sample1[rows]] != FOREIGN) & (roles[data.sample2[rows]] != FOREIGN)]
    elif np.any(data.window[rows] >= 0):
        raise OptionError(f"types: {where} has tables of weights, which {kind} cannot take. Take the type out.")
    samples, bins = np.c_[data.sample1, data.sample2][rows], np.c_[data.bin1, data.bin2][rows]
    if probe is not None:
        swap = np.full(len(rows), kind == "cl_eb" and has_b_mode_first(data_set))
        if probe == "ggl":
            swap = _source_is_first(data, data_set, samples, where)
        samples, bins = (np.where(swap[:, None], pairs[:, ::-1], pairs) for pairs in (samples, bins))
        is_cmb = roles[samples] == CMB
        if bins[~is_cmb].min(initial=1) < 1:
            raise OptionError(f"types: {where} has a bin 0. Bins must count from 1: mend the file.")
        for leg, role in enumerate(LEG_NAMES[probe]):
            galaxies, own = ~is_cmb[:, leg], bins[:, leg]
            if galaxies.any():
                offsets = _offsets(data, samples[galaxies, leg], role, where, taken)
                own[galaxies] = np.where(offsets < 0, 0, own[galaxies] + offsets)
            own[~galaxies] = np.where(own[~galaxies] <= 1, cmb_bin * (role == "lens"), 0)
            # In a file that covsis wrote, the convergence is a lens bin like any other.
            if role == "lens" and cmb_bin and not data_set.type and np.any(own[galaxies] == cmb_bin):
                raise OptionError(
                    f"types: {where} has galaxies in lens bin {cmb_bin}, which here is the convergence of the CMB. "
                    "Give [survey] all the file's lens bins."
                )
        if cmb_bin and is_cmb.any():
            _require_one_map(data, samples[is_cmb], taken)
        ours = (bins > 0).all(axis=1)
        rows, bins = rows[ours], bins[ours]
        bins = bins if probe == "ggl" or kind == "cl_eb" else np.sort(bins, axis=1)
    unit = arcmin_per_unit(data, number, where) if FILE_TYPES[kind].tag == "theta" and len(rows) else 1.0
    scale, low, high = (unit * values[rows] for values in (data.scale, data.scale_min, data.scale_max))
    return FileRows(where, rows, bins, scale, low, high, np.full(len(rows), unit), np.ones(len(rows), bool))


def _require_one_map(data: DataFile, samples: Ints, taken: dict[str, int]) -> None:
    if len(maps := {*samples.tolist(), taken.setdefault(CMB, int(samples[0]))}) > 1:
        names = " and ".join(data.samples[number].name for number in sorted(maps))
        raise OptionError(
            f"types: '{data.path}' has the CMB lensing maps {names}, and a run models one. "
            "Choose it in [survey] data_cmb_tracer."
        )


def _refuse_other_statistic(data_set: DataSet, kind: str) -> None:
    """A name cannot tell E from B modes, nor C(l) from band powers, so there the user's word stands."""
    usual = usual_type(data_set)
    if usual in (kind, "") or statistics_by_type()[kind].fits_any_data_set or usual not in FILE_TYPES:
        return
    theirs, ours = FILE_TYPES[usual], FILE_TYPES[kind]
    if data_set.type or (theirs.roles, theirs.tag) != (ours.roles, ours.tag) or ours.tag == "theta":
        raise OptionError(f"data_sets: '{data_set.name}' holds {usual}, not {kind}. List them in the order of types.")


def _source_is_first(data: DataFile, data_set: DataSet, samples: Ints, where: str) -> Bools:
    """twopoint's codes say which leg is the position. SACC files have either order, so there the samples must."""
    positions = [code.startswith(("GP", CMB_CODE)) for code in data_set.quantities.split()]
    if sorted(positions) == [False, True]:
        return np.full(len(samples), positions[1])
    lensness = np.array(
        [
            (one.name in data.lenses) - (one.name in data.sources) or {"lens": 1, CMB: 2, "source": -1}.get(one.role, 0)
            for one in data.samples
        ]
    )[samples]
    if np.any(lensness[:, 0] == lensness[:, 1]):
        raise OptionError(
            f"types: {where} does not tell which tracer of a pair is the lens. "
            "Name two different samples in [survey] lens_sample and source_sample."
        )
    return lensness[:, 0] < lensness[:, 1]


def _offsets(data: DataFile, samples: Ints, role: str, where: str, taken: dict[str, int]) -> Ints:
    """Return what to add to each row's bin to get the survey's, or -1 for a sample that the survey does not have."""
    names, chosen = [one.name for one in data.samples], data.sources if role == "source" else data.lenses
    numbers, offsets = [names.index(name) for name in chosen], np.full(len(names), -1)
    offsets[numbers] = np.cumsum([0, *(len(data.samples[n].bins) for n in numbers)])[:-1]
    present = np.unique(samples).tolist()
    # A kernel may name an n(z) that the file lacks. It can be the chosen one only if nothing else claims that.
    unclaimed = len(numbers) == 1 and numbers[0] not in np.r_[data.sample1, data.sample2]
    if not chosen or (unclaimed and not any(data.samples[n].bins for n in present)):
        if len(involved := {*present, taken.setdefault(role, present[0])}) > 1:
            raise OptionError(
                f"types: with {where}, the {role}s would be both {' and '.join(names[n] for n in sorted(involved))}. "
                f"Choose in [survey] {role}_sample, or take the type out."
            )
        offsets[present[0]] = 0
    return offsets[samples]
