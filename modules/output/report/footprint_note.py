"""The note on angles at which a footprint has no pairs, although the ideal count goes on rising."""

import numpy as np

from covsis.common.arrays import ARCMIN
from covsis.common.physics.sphere import cap_radius
from covsis.common.records.survey import LENS, SOURCE, Footprints
from covsis.formats.results.result import Result

FAMILIES = {"xi_plus": [SOURCE, SOURCE], "xi_minus": [SOURCE, SOURCE], "gamma_t": [LENS, SOURCE], "w": [LENS, LENS]}


def wide_angle_notes(result: Result, footprints: Footprints) -> list[str]:
    """Return a note if some rows lie at angles that no pair spans, although the ideal count gives them pairs.

    Two concentric discs hold no pair wider than the sum of their radii.
    """
    radius, widest = cap_radius(footprints.area) / ARCMIN, np.full(len(result.type), np.inf)
    for name, families in FAMILIES.items():
        rows = result.type == name
        legs = zip(families, (result.bin1[rows], result.bin2[rows]), strict=True)
        widest[rows] = sum(radius[footprints.of_bins(family, bins.max(initial=0))[bins - 1]] for family, bins in legs)
    beyond = np.flatnonzero(result.scale > widest)
    if not len(beyond):
        return []
    return [
        f"{len(beyond)} rows, the first being {result.label(beyond[0])}, lie beyond the "
        f"{widest[beyond[0]]:.0f} arcmin that a disc of the survey's area spans. The ideal pair count "
        "understates their noise: give a mask or measured pair counts, or cut them."
    ]
