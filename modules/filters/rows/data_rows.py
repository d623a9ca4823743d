"""Which rows of the data file belong to one type of a section, in our bins and units."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from covsis.common.arrays import Bools, Floats, Ints
from covsis.common.errors import OptionError, suggestion
from covsis.common.physics.probes import LEG_NAMES
from covsis.common.records.data_file import DataFile, DataSet
from covsis.filters.statistics.catalogue import statistics_by_type
from covsis.formats.data_files.angle_units import arcmin_per_unit
from covsis.formats.data_files.type_names import FILE_TYPES, section_suffix, standard_type


@dataclass(frozen=True)
class FileRows:
    """Some rows of one data set of the file.

    where             the data set and the file, for messages
    row               from 0 in the file
    bins              [row, 2] the survey's bins: lens first, else the lower first
    scale, low, high  angles in arcmin; NaN where the file has none
    """

    where: str
    row: Ints
    bins: Ints
    scale: Floats
    low: Floats
    high: Floats

    def take(self, chosen: Bools | Ints) -> "FileRows":
        arrays = {name: values[chosen] for name, values in vars(self).items() if name != "where"}
        return dataclasses.replace(self, **arrays)

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return sorted({(first, second) for first, second in self.bins.tolist()})

    def of_pair(self, pair: tuple[int, int]) -> "FileRows":
        return self.take((self.bins == pair).all(axis=1))


def find_data_set(data: DataFile, section: str, kind: str, name: str | None) -> int:
    """Return the data set that the user names, or else the one that has the usual name for this type."""
    names = [one.name for one in data.data_sets]
    if name is not None:
        if not (found := [n for n, own in enumerate(names) if own.lower() == name.lower()]):
            raise OptionError(f"data_sets: '{data.path}' has no '{name}'. {suggestion(name, names)}")
        _refuse_other_statistic(data.data_sets[found[0]], kind)
        return found[0]
    found = [n for n, one in enumerate(data.data_sets) if (one.type or standard_type(one.name)) == kind]
    if len(found) > 1 and all(data.data_sets[n].type for n in found):
        # covsis wrote the file, and put the section's name after every binning but the first.
        own = [n for n in found if names[n].endswith(section_suffix(section))]
        found = own or [n for n in found if standard_type(names[n])]
    if len(found) != 1:
        raise OptionError(
            f"types: {'several data sets' if found else 'no data set'} of '{data.path}' "
            f"{'have' if found else 'has'} a usual name for {kind}. It holds {', '.join(names)}. "
            "Say in data_sets which holds each type, or take the type out."
        )
    return found[0]


def rows_of(data: DataFile, number: int, kind: str, probe: str | None, taken: dict[str, int]) -> FileRows:
    """Return the rows of a data set on the survey's samples. `probe` is None where the bins are not a pair.

    `taken` remembers, for each role, which sample of the file stands for an n(z) that came from elsewhere.
    """
    data_set, rows = data.data_sets[number], np.flatnonzero(data.data_set == number)
    where = f"'{data_set.name}' in {Path(data.path).name}"
    samples, bins = np.c_[data.sample1, data.sample2][rows], np.c_[data.bin1, data.bin2][rows]
    if probe is not None:
        if probe == "ggl":
            swap = _source_is_first(data, data_set, samples, where)[:, None]
            samples, bins = np.where(swap, samples[:, ::-1], samples), np.where(swap, bins[:, ::-1], bins)
        if bins.min(initial=1) < 1:
            raise OptionError(f"types: {where} has a bin 0. Bins must count from 1: mend the file.")
        offsets = np.transpose([_offsets(data, samples[:, n], LEG_NAMES[probe][n], where, taken) for n in (0, 1)])
        ours = (offsets >= 0).all(axis=1)
        if not ours.any():
            theirs = " and ".join(data.samples[n].name for n in np.unique(samples))
            chosen = " and ".join(data.sources + data.lenses)
            raise OptionError(
                f"types: {where} is measured on {theirs}, but the survey is {chosen}. "
                "Change [survey] source_sample or lens_sample, or take the type out."
            )
        rows, bins = rows[ours], (bins + offsets)[ours]
        bins = bins if probe == "ggl" else np.sort(bins, axis=1)
    unit = arcmin_per_unit(data, number, where) if FILE_TYPES[kind].tag == "theta" else 1.0
    return FileRows(
        where, rows, bins, *(unit * values[rows] for values in (data.scale, data.scale_min, data.scale_max))
    )


def _refuse_other_statistic(data_set: DataSet, kind: str) -> None:
    """A name cannot tell E from B modes, nor C(l) from band powers, so there the user's word stands."""
    usual = data_set.type or standard_type(data_set.name)
    if usual in (kind, "") or statistics_by_type()[kind].fits_any_data_set or usual not in FILE_TYPES:
        return
    theirs, ours = FILE_TYPES[usual], FILE_TYPES[kind]
    if data_set.type or (theirs.roles, theirs.tag) != (ours.roles, ours.tag) or ours.tag == "theta":
        raise OptionError(f"data_sets: '{data_set.name}' holds {usual}, not {kind}. List them in the order of types.")


def _source_is_first(data: DataFile, data_set: DataSet, samples: Ints, where: str) -> Bools:
    """twopoint's codes say which leg is the position. SACC files have either order, so there the samples must."""
    positions = [code.startswith("GP") for code in data_set.quantities.split()]
    if sorted(positions) == [False, True]:
        return np.full(len(samples), positions[1])
    lensness = np.array(
        [
            (one.name in data.lenses) - (one.name in data.sources) or {"lens": 1, "source": -1}.get(one.role, 0)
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
