"""Footprints that are known by their areas alone, and the reading of options that may differ from bin to bin."""

from dataclasses import replace
from typing import Any

import numpy as np

from covsis.common.arrays import DEG2
from covsis.common.errors import OptionError
from covsis.common.physics.sphere import cap_overlap, cap_radius, cap_separation
from covsis.common.records.survey import LENS, SOURCE, Footprints, Samples
from covsis.survey.footprint.probe_areas import has_probe_areas, probe_footprints
from covsis.survey.footprint.regions import Region, arrange_footprints
from covsis.survey.options import SurveyOptions

SPHERE = 4 * np.pi


def sample_counts(samples: Samples) -> dict[str, int]:
    """Return the number of samples of each family that the survey has, with the sources first."""
    counts = {"source": len(samples.source_n_eff), "lens": len(samples.lens_n_eff)}
    return {family: count for family, count in counts.items() if count}


def for_each_sample(options: SurveyOptions, family: str, name: str, samples: Samples) -> list[Any]:
    """Return the value of `<family>_<name>` for each sample, which is None if the option is not given.

    The option has one value for the family, one for each sample, or one for each redshift bin of the lenses.
    """
    given, count = options.of(family, name), sample_counts(samples)[family]
    values = list(given) if isinstance(given, tuple) else [given]
    redshift_bin = samples.lens_redshift_bin.tolist() if family == "lens" else list(range(count))
    if len(values) in (1, count):
        return values * (count // len(values))
    if len(values) == redshift_bin[-1] + 1:
        return [values[number] for number in redshift_bin]
    cut = f", cut into {count} samples" if redshift_bin[-1] + 1 < count else ""
    raise OptionError(
        f"{family}_{name} has {len(values)} values, but there are {redshift_bin[-1] + 1} {family} bin(s){cut}. "
        "Give one value for all, or one for each."
    )


def stated_areas(options: SurveyOptions, samples: Samples) -> dict[str, tuple[str, list[float]]]:
    """Return the option that gives a family's areas, and the area of each sample in sr, for each family with one."""
    counts = sample_counts(samples)
    if options.overlap_area is not None and len(counts) < 2:
        raise OptionError("overlap_area needs both sources and lenses.")
    names = {family: f"{family}_area" if options.of(family, "area") else "area" for family in counts}
    if options.area and "area" not in names.values():
        raise OptionError(f"area has no effect beside {' and '.join(names.values())}. Remove it.")
    stated = {}
    for family, name in names.items():
        if getattr(options, name):
            own = (
                [options.area] * counts[family] if name == "area" else for_each_sample(options, family, "area", samples)
            )
            stated[family] = name, np.minimum(np.array(own) * DEG2, SPHERE).tolist()
    return stated


def cap_footprints(options: SurveyOptions, samples: Samples) -> Footprints:
    """Return the footprints of spherical caps with the stated areas.

    The caps of one family have one centre, so the smaller lie within the larger. The two centres are as far apart as
    the families' largest caps must be to share `overlap_area`. If that is not given, they are the same.
    """
    if has_probe_areas(options):
        return probe_footprints(options, samples)
    stated, families = stated_areas(options, samples), list(sample_counts(samples))
    for family in families:
        if family not in stated:
            name = f"{family}_area" if stated else "area"
            raise OptionError(f"{name} is required, in deg^2, unless a mask is given.")
    source, lens = max(stated[families[0]][1]), max(stated[families[-1]][1])
    overlap = _overlap(options, source, lens)
    separation = cap_separation(source, lens, overlap)
    own = [(SOURCE if family == "source" else LENS, area) for family in families for area in stated[family][1]]
    caps = list(dict.fromkeys([(SOURCE, source), (LENS, lens), *own]))

    def innermost(region: Region) -> list[float]:
        """The smallest area around each of the two centres, or the whole sphere."""
        return [min([SPHERE, *(caps[n][1] for n in region if caps[n][0] == side)]) for side in (SOURCE, LENS)]

    def area_of(region: Region) -> float:
        areas = innermost(region)
        if areas == [source, lens]:
            return overlap
        if not separation or max(areas) == SPHERE:
            return min(areas)
        first, second = cap_radius(np.array(areas))
        return cap_overlap(first, second, separation) if overlap else 0.0

    def centre_of(region: Region) -> float:
        """The middle of the stretch of the great circle that the region covers."""
        if len(region) == 1:
            return separation if caps[min(region)][0] == LENS else 0.0
        first, second = cap_radius(np.array(innermost(region)))
        return (separation - second + first) / 2

    of_sample = [caps.index(cap) for cap in own]
    footprints, regions = arrange_footprints((0, 1), of_sample, len(samples.source_n_eff), area_of)
    if footprints.of_pair is None:
        return footprints
    return replace(footprints, cap_centre=np.array([centre_of(region) for region in regions]))


def _overlap(options: SurveyOptions, source: float, lens: float) -> float:
    """Return the families' common area in sr. It lies between A_source + A_lens - 4 pi and the smaller of the two."""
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
    return max(overlap, smallest)
