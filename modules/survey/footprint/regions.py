"""The list of footprints. A sample lies within one *outline*, and a pair of samples is measured where both lie.

So each footprint is a *region*: the part of the sky that a few outlines share. The outlines may be caps or maps.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from covsis.common.records.survey import LENS, OVERLAP, SOURCE, Footprints

Region = frozenset[int]
"""A region is given by the numbers of its outlines."""
SAME_AREA = 1e-12
"""Areas that differ by less than this fraction differ by rounding alone."""


def arrange_footprints(
    of_family: tuple[int, int], of_sample: Sequence[int], n_source: int, area_of: Callable[[Region], float]
) -> tuple[Footprints, list[Region]]:
    """Return the footprints, and the region of each. After the first three, no region is listed twice.

    `of_family` are the outlines that hold all sources and all lenses, and `of_sample` is that of each sample, with the
    `n_source` sources first. `area_of` gives a region's area in sr.
    """
    area = cache(area_of)
    regions = [_simplest(frozenset(outlines), area) for outlines in (of_family[:1], of_family[1:], of_family)]
    legs = [(SOURCE if number < n_source else LENS, outline) for number, outline in enumerate(of_sample)]
    whole = list(enumerate(of_family))

    def footprint(first: tuple[int, int], second: tuple[int, int]) -> int:
        region = _simplest(frozenset((first[1], second[1])), area)
        usual = first[0] if first[0] == second[0] else OVERLAP
        if region == regions[usual]:
            return usual
        for number, known in enumerate(regions):
            if known == region or area(known) == area(region) == 0:
                return number
        regions.append(region)
        return len(regions) - 1

    table = np.array([[footprint(first, second) for second in legs] for first in whole + legs])
    shared = np.array([[area(_simplest(first | second, area)) for second in regions] for first in regions])
    if all(leg in whole for leg in legs):
        return Footprints(shared.diagonal().copy(), shared), regions
    return Footprints(
        shared.diagonal().copy(), shared, n_source=n_source, of_pair=table[2:], with_family=table[:2]
    ), regions


def _simplest(region: Region, area: Callable[[Region], float]) -> Region:
    """Return the same region without each outline that holds another of them whole."""

    def holds(outer: int, inner: int) -> bool:
        return area(frozenset((outer, inner))) >= (1 - SAME_AREA) * area(frozenset((inner,)))

    kept = set(region)
    for outer in sorted(region, reverse=True):
        if any(holds(outer, inner) for inner in kept - {outer}):
            kept.remove(outer)
    return frozenset(kept)
