"""The areas of the footprints of sources, of lenses, and of their overlap."""

import numpy as np

from covsis.common.arrays import DEG2, Floats
from covsis.common.errors import OptionError
from covsis.common.records.survey import LENS, SOURCE, Footprints
from covsis.survey.options import SurveyOptions

SPHERE = 4 * np.pi


def stated_areas(options: SurveyOptions, families: list[str]) -> dict[str, tuple[str, float]]:
    """Return the option that gives a family's area, and that area in sr, for each family that has one."""
    if options.overlap_area is not None and len(families) < 2:
        raise OptionError("overlap_area needs both sources and lenses.")
    names = {family: f"{family}_area" if options.of(family, "area") else "area" for family in families}
    if options.area and "area" not in names.values():
        raise OptionError(f"area has no effect beside {' and '.join(names.values())}. Remove it.")
    return {
        f: (name, min(getattr(options, name) * DEG2, SPHERE)) for f, name in names.items() if getattr(options, name)
    }


def cap_footprints(options: SurveyOptions, families: list[str]) -> Footprints:
    """Return footprints that are known by their areas alone, in sr. Later stages take them for spherical caps.

    The overlap obeys max(A_source + A_lens - 4 pi, 0) <= A_overlap <= min(A_source, A_lens). If it is not given, the
    smaller footprint lies within the larger.
    """
    stated = stated_areas(options, families)
    for family in families:
        if family not in stated:
            name = f"{family}_area" if stated else "area"
            raise OptionError(f"{name} is required, in deg^2, unless a mask is given.")
    source, lens = stated[families[0]][1], stated[families[-1]][1]
    largest, smallest = min(source, lens), max(source + lens - SPHERE, 0)
    overlap = largest if options.overlap_area is None else min(options.overlap_area * DEG2, SPHERE)
    if overlap > largest:
        raise OptionError(
            f"overlap_area = {overlap / DEG2:g} is larger than the smaller footprint, of {largest / DEG2:g} deg^2."
        )
    if overlap < smallest - 0.05 * DEG2:
        raise OptionError(
            f"overlap_area = {overlap / DEG2:g} is too small: footprints of {source / DEG2:g} and {lens / DEG2:g} "
            f"deg^2 share at least {smallest / DEG2:g} deg^2 of the sky."
        )
    shared = shared_areas(source, lens, max(overlap, smallest))
    return Footprints(np.diag(shared).copy(), shared)


def shared_areas(source: float, lens: float, overlap: float) -> Floats:
    """Return the area that two footprints have in common, in sr, as [3, 3] over SOURCE, LENS and OVERLAP.

    The overlap lies within both of the others, so every entry but theirs on the diagonal is its area.
    """
    shared = np.full((3, 3), overlap)
    shared[SOURCE, SOURCE], shared[LENS, LENS] = source, lens
    return shared
