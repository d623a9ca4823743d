"""From the sections of the ini to what is asked for: for each type, its pairs of bins and its filters."""

from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import numpy as np

from covsis.common.errors import OptionError
from covsis.common.physics.probes import FAMILY_NAMES, LEGS
from covsis.filters.options import ELL_BINS, MAX_SCALES, StatisticOptions
from covsis.filters.statistics import harmonic
from covsis.filters.statistics.bandpowers import bandpower_filters
from covsis.filters.statistics.catalogue import BESSEL_ORDER, TYPES
from covsis.filters.statistics.correlation import correlation_filters
from covsis.filters.statistics.cosebis import cosebis_filters, psi_filters
from covsis.filters.statistics.forms import Filters

Pair = tuple[int, int]
BinCounts = tuple[int, int]
"""The numbers of source and of lens bins, so indexed by SOURCE and LENS."""


@dataclass(frozen=True)
class Request:
    """Rows of one type: each of `filters` on each of `pairs`, which count from 1, lens first, else bin1 <= bin2."""

    section: str
    type: str
    options: StatisticOptions
    pairs: tuple[Pair, ...]
    filters: Filters

    @property
    def probe(self) -> str:
        return probe_of(self.type, self.options)


def probe_of(name: str, options: StatisticOptions) -> str:
    return TYPES[name].probe or options.require("probe")[0]


def filters_of(name: str, options: StatisticOptions) -> Filters:
    """The filters of one type of a section."""
    kind, probe = TYPES[name], probe_of(name, options)
    if kind.family == "correlation":
        order = BESSEL_ORDER.get(probe, 0 if kind.sign > 0 else 4)
        return correlation_filters(options.edges("theta"), order, options.spacing)
    if kind.family in ("cosebis", "psi"):
        low, high, n_modes = options.require("theta_min", "theta_max", "n_modes")
        if kind.family == "psi":
            return psi_filters(low, high, n_modes, BESSEL_ORDER[probe])
        return cosebis_filters(low, high, n_modes, kind.sign)
    if kind.family == "bandpowers":
        low, high = options.require("theta_min", "theta_max")
        signs = {0: 1, 4: kind.sign} if probe == "shear" else {BESSEL_ORDER[probe]: 1}
        return bandpower_filters(options.edges("ell"), low, high, options.apodisation, signs, options.spacing)
    if kind.family == "custom":
        from covsis.filters.statistics.custom import custom_filters

        return custom_filters(options)
    return _spectrum_filters(options, kind.sign)


def _spectrum_filters(options: StatisticOptions, sign: int) -> Filters:
    if options.ell is None:
        if options.ell_widths:
            raise OptionError("ell_widths needs ell, the list of single multipoles.")
        return harmonic.binned_filters(options.edges("ell"), options.spacing, options.ell_weights, sign)
    if given := [name for name in ELL_BINS[:-1] if getattr(options, name) is not None]:
        raise OptionError(f"ell stands in for {', '.join(given)}. Give one or the other.")
    if len(options.ell) > MAX_SCALES:
        raise OptionError(f"ell has {len(options.ell)} values, and the limit is {MAX_SCALES}. Use bins.")
    return harmonic.single_filters(
        np.array(options.ell), np.array(options.ell_widths) if options.ell_widths else None, sign
    )


def all_pairs(probe: str, first: list[int], second: list[int]) -> list[Pair]:
    return list(product(first, second) if probe == "ggl" else combinations_with_replacement(first, 2))


def pairs_of(name: str, options: StatisticOptions, counts: BinCounts) -> tuple[Pair, ...]:
    """The pairs of one type of a section, checked against the bins that there are."""
    probe = probe_of(name, options)
    first, second = (_bins(name, options, family, counts[family]) for family in LEGS[probe])
    possible, listed = all_pairs(probe, first, second), options.listed_pairs()
    if listed is None:
        pairs = [(i, j) for i, j in possible if i == j or options.pairs == ("all",)]
    else:
        pairs = [(i, j) if probe == "ggl" else (min(i, j), max(i, j)) for i, j in listed]
    for i, j in set(pairs) - set(possible):
        have = " and ".join(
            f"{FAMILY_NAMES[family]} bins {bins}"
            for family, bins in dict(zip(LEGS[probe], (first, second), strict=True)).items()
        )
        raise OptionError(f"pairs: {name} cannot form {i}-{j} from {have}.")
    if not pairs or len(set(pairs)) < len(pairs):
        raise OptionError(f"pairs must give {name} at least one pair, and none twice.")
    return tuple(pairs)


def _bins(name: str, options: StatisticOptions, family: int, count: int) -> list[int]:
    word = FAMILY_NAMES[family]
    if not count:
        raise OptionError(f"types: {name} needs {word} bins, and [survey] has none. Add them, or remove the type.")
    chosen = getattr(options, f"{word}_bins") or range(1, count + 1)
    if max(chosen) > count:
        raise OptionError(f"{word}_bins names bin {max(chosen)}, but there are {count}.")
    return sorted(chosen)
