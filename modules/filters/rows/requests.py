"""From the sections of the ini to what is asked for: for each type, its pairs of bins and its filters."""

from dataclasses import dataclass
from itertools import combinations_with_replacement, product

from covsis.common.errors import OptionError
from covsis.common.physics.probes import FAMILY_NAMES, LEGS
from covsis.filters.options import SectionOptions
from covsis.filters.statistics.catalogue import statistic_of
from covsis.filters.statistics.forms import Filters
from covsis.filters.statistics.interface import Pair, PairStatistic

BinCounts = tuple[int, int]
"""The numbers of source and of lens bins, so indexed by SOURCE and LENS."""


@dataclass(frozen=True)
class Request:
    """Rows of one type: each of `filters` on each of `pairs`, which count from 1, lens first, else bin1 <= bin2."""

    section: str
    type: str
    options: SectionOptions
    pairs: tuple[Pair, ...]
    filters: Filters

    @property
    def probe(self) -> str:
        return probe_of(self.type, self.options)


def probe_of(name: str, options: SectionOptions) -> str:
    return statistic_of(name, options).probe


def filters_of(name: str, options: SectionOptions) -> Filters | None:
    """Return the filters of one type of a section, or None where the options alone do not give them."""
    statistic = statistic_of(name, options)
    return statistic.filters() if isinstance(statistic, PairStatistic) and statistic.ready_at_setup else None


def all_pairs(probe: str, first: list[int], second: list[int], odd: bool = False) -> list[Pair]:
    return list(product(first, second) if probe == "ggl" or odd else combinations_with_replacement(first, 2))


def pairs_of(name: str, options: SectionOptions, counts: BinCounts) -> tuple[Pair, ...]:
    """Return the pairs of one type of a section, checked against the bins that there are."""
    statistic = statistic_of(name, options)
    probe = statistic.probe
    first, second = (_bins(name, options, family, counts[family]) for family in LEGS[probe])
    possible, listed = all_pairs(probe, first, second, statistic.odd), options.listed_pairs()
    if listed is None:
        pairs = [(i, j) for i, j in possible if i == j or options.pairs == ("all",)]
    else:
        pairs = [(i, j) if statistic.ordered_pairs else (min(i, j), max(i, j)) for i, j in listed]
    if impossible := sorted(set(pairs) - set(possible)):
        i, j = impossible[0]
        have = " and ".join(
            f"{FAMILY_NAMES[family]} bins {bins}"
            for family, bins in dict(zip(LEGS[probe], (first, second), strict=True)).items()
        )
        raise OptionError(f"pairs: {name} cannot form {i}-{j} from {have}.")
    if not pairs or len(set(pairs)) < len(pairs):
        raise OptionError(f"pairs must give {name} at least one pair, and none twice.")
    return tuple(pairs)


def _bins(name: str, options: SectionOptions, family: int, count: int) -> list[int]:
    word = FAMILY_NAMES[family]
    if not count:
        raise OptionError(f"types: {name} needs {word} bins, and [survey] has none. Add them, or remove the type.")
    chosen = getattr(options, f"{word}_bins") or range(1, count + 1)
    if max(chosen) > count:
        raise OptionError(f"{word}_bins names bin {max(chosen)}, but there are {count}.")
    return sorted(chosen)
