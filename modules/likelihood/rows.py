"""The labels by which users name rows of the data vector, and scale cuts in the syntax of `2pt_like`."""

import dataclasses
import re
from dataclasses import dataclass

import numpy as np

from covsis.common.arrays import Bools, Floats, Ints, Strings
from covsis.common.errors import OptionError, suggestion
from covsis.common.physics.probes import SYMMETRIC_TYPES
from covsis.common.records.data_file import DataFile
from covsis.common.records.result import Theory
from covsis.likelihood.options import LikelihoodOptions


@dataclass(frozen=True)
class Rows:
    """One naming of the rows: each one's data set, bins and scale, and whether its two bins may be swapped."""

    name: Strings
    bin1: Ints
    bin2: Ints
    scale: Floats
    symmetric: Bools

    def __getitem__(self, index: Ints | Bools) -> "Rows":
        return Rows(*(getattr(self, field.name)[index] for field in dataclasses.fields(self)))

    @classmethod
    def joined(cls, parts: list["Rows"]) -> "Rows":
        return cls(*(np.concatenate([getattr(part, f.name) for part in parts]) for f in dataclasses.fields(cls)))

    def named(self, name: str) -> Bools:
        return np.char.lower(self.name) == name.lower()

    def of_pair(self, first: int, second: int) -> Bools:
        swapped = self.symmetric & (self.bin1 == second) & (self.bin2 == first)
        return (self.bin1 == first) & (self.bin2 == second) | swapped

    def describe(self, index: Ints) -> str:
        """For example "7 rows of En (scales 4, 5; pairs 1,1 1,2 ...)"."""
        chosen, parts = self[index], []
        for name in dict.fromkeys(chosen.name):
            rows = chosen[chosen.name == name]
            scales = _shortened([f"{scale:.4g}" for scale in np.unique(rows.scale)], ", ")
            pairs = _shortened(list(dict.fromkeys(f"{i},{j}" for i, j in zip(rows.bin1, rows.bin2, strict=True))), " ")
            count = len(rows.name)
            parts.append(f"{count} row{'s' * (count > 1)} of {name} (scales {scales}; pairs {pairs})")
        return " and ".join(parts)


def _shortened(words: list[str], separator: str) -> str:
    return separator.join(words if len(words) <= 10 else [*words[:8], "...", words[-1]])


def namings(theory: Theory, data: DataFile | None, file_row: Ints | None) -> list[Rows]:
    """The rows by their names in the data file, if there is one; by their types; and by their ini sections."""
    symmetric = np.array([bool(SYMMETRIC_TYPES.fullmatch(name)) for name in theory.type])
    ours = [Rows(name, theory.bin1, theory.bin2, theory.scale, symmetric) for name in (theory.type, theory.statistic)]
    if data is None:
        return ours
    scale = np.where(np.isnan(data.scale[file_row]), theory.scale, data.scale[file_row])
    return [Rows(data.names[file_row], data.bin1[file_row], data.bin2[file_row], scale, symmetric), *ours]


def kept_rows(options: LikelihoodOptions, names: list[Rows], data: DataFile | None, file_row: Ints | None) -> Ints:
    """The rows that pass the cuts. A cut may name rows of the file that are not modelled, but not rows of nothing."""
    finder = _Finder(names, data)
    keep = np.ones(len(names[0].name), bool)
    if [name.lower() for name in options.data_sets] != ["all"]:
        keep[:] = False
        for name in options.data_sets:
            if not (found := finder.find("data_sets", name)[1]).any():
                raise OptionError(f"data_sets: '{name}' is in the data file, but not in [filters] statistics. Add it.")
            keep |= found
    for name, pairs in options.cut.items():
        for first, second in (pair.split(",") for pair in pairs):
            keep &= ~finder.find(f"cut_{name}", name, (int(first), int(second)))[1]
    if options.cut_cross:
        keep &= names[0].bin1 == names[0].bin2
    if options.cut_zeros and data is not None:
        keep &= data.value[file_row] != 0
    keep &= _within_ranges(options.angle_range, finder)
    if not keep.any():
        raise OptionError("data_sets and the cuts leave no row to fit. Loosen them.")
    return np.flatnonzero(keep)


def _within_ranges(ranges: dict[str, tuple[float, ...]], finder: "_Finder") -> Bools:
    """A row obeys the ranges of its own pair if it has any, and otherwise those of its whole data set."""
    size = len(finder.names[0].name)
    whole, own, has_own = np.ones(size, bool), np.ones(size, bool), np.zeros(size, bool)
    for key, (low, high) in ranges.items():
        parts = None if key in finder.known else re.fullmatch(r"(.+)_(\d+)_(\d+)", key)
        name, pair = (parts[1], (int(parts[2]), int(parts[3]))) if parts else (key, None)
        rows, found = finder.find(f"angle_range_{key}", name, pair)
        outside = found & ((rows.scale < low) | (rows.scale > high))
        (own if pair else whole)[outside] = False
        has_own |= found & bool(pair)
    return np.where(has_own, own, whole)


class _Finder:
    def __init__(self, names: list[Rows], data: DataFile | None) -> None:
        self.names, self.in_file = names, None
        self.known = {str(name).lower() for rows in names for name in rows.name}
        if data is not None:
            self.in_file = Rows(data.names, data.bin1, data.bin2, data.scale, data.sample1 == data.sample2)
            self.known |= {data_set.name.lower() for data_set in data.data_sets}

    def find(self, option: str, name: str, pair: tuple[int, int] | None = None) -> tuple[Rows, Bools]:
        """The first naming that has this data set, and the rows of it that are meant."""
        if name.lower() not in self.known:
            raise OptionError(f"{option}: there is no data set '{name}'. {suggestion(name.lower(), self.known)}")
        rows = next((rows for rows in self.names if rows.named(name).any()), self.names[0])
        if pair is None:
            return rows, rows.named(name)
        found = rows.named(name) & rows.of_pair(*pair)
        if not (found.any() or self.in_file and (self.in_file.named(name) & self.in_file.of_pair(*pair)).any()):
            raise OptionError(f"{option}: '{name}' has no pair of bins {pair[0]},{pair[1]}. Bins count from 1.")
        return rows, found
