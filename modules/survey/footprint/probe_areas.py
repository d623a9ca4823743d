"""Footprints of probes that are measured on areas of their own, whatever the sky that their galaxies cover."""

import numpy as np

from covsis.common.arrays import DEG2, Floats, Ints
from covsis.common.errors import OptionError
from covsis.common.physics.probes import FOOTPRINT, LEGS
from covsis.common.records.survey import Footprints, Samples
from covsis.survey.options import SurveyOptions

RIVALS = ("area", "source_area", "lens_area", "overlap_area", "mask", "source_mask", "lens_mask")


def has_probe_areas(options: SurveyOptions) -> bool:
    return any(getattr(options, f"{probe}_area") for probe in LEGS)


def refuse_rivals(options: SurveyOptions) -> None:
    if has_probe_areas(options) and (rivals := [name for name in RIVALS if getattr(options, name) is not None]):
        raise OptionError(f"{rivals[0]} cannot be used beside shear_area, ggl_area or clustering_area. Remove it.")


def probe_footprints(options: SurveyOptions, samples: Samples) -> Footprints:
    """Return caps about one centre, with a footprint for each probe and each of its areas.

    Each cap lies within the larger ones, so 1/A between two statistics is one over the larger area.
    """
    counts = len(samples.source_n_eff), len(samples.lens_n_eff)
    members = np.split(np.arange(sum(counts)), counts[:1])
    area, of_pair = [0.0] * len(LEGS), np.zeros((sum(counts),) * 2, int)
    for probe, (left, right) in LEGS.items():
        pairs = [(i, j) for i in members[left] for j in members[right] if left != right or i <= j]
        if not (given := _areas_of(options, probe, len(pairs))):
            continue
        largest, *others = sorted(set(given), reverse=True)
        number = {largest: FOOTPRINT[probe]} | {own: len(area) + n for n, own in enumerate(others)}
        area[FOOTPRINT[probe]] = largest
        area += others
        for (i, j), own in zip(pairs, given, strict=True):
            of_pair[i, j] = of_pair[j, i] = number[own]
    sizes = np.minimum(np.array([own or max(area) for own in area]) * DEG2, 4 * np.pi)
    shared, centre = np.minimum.outer(sizes, sizes), np.zeros(len(sizes))
    if len(sizes) == len(LEGS):
        return Footprints(sizes, shared, cap_centre=centre)
    with_family = np.array([_widest(of_pair[:, family] if len(family) else of_pair, sizes) for family in members])
    return Footprints(sizes, shared, n_source=counts[0], of_pair=of_pair, with_family=with_family, cap_centre=centre)


def _areas_of(options: SurveyOptions, probe: str, pairs: int) -> list[float]:
    given = np.ravel(getattr(options, f"{probe}_area") or []).tolist()
    if given and not pairs:
        raise OptionError(f"{probe}_area has no effect, as the survey lacks the galaxies for that probe. Remove it.")
    if not pairs:
        return []
    if not given:
        raise OptionError(f"{probe}_area is required beside the areas of the other probes.")
    if len(given) not in (1, pairs):
        raise OptionError(f"{probe}_area has {len(given)} values. Give one, or one for each of {pairs} pairs of bins.")
    return given * (pairs // len(given))


def _widest(footprints: Ints, sizes: Floats) -> Ints:
    """Return the largest of the `footprints[sample, partner]` of each sample."""
    return footprints[np.arange(len(footprints)), sizes[footprints].argmax(axis=1)]
