"""The shapes of the correlation functions of a survey's maps, in the form that `MaskCoupling` holds."""

from collections.abc import Sequence

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.physics.pair_density import LEAST_DENSITY

SAME_SHAPE = 0.01
"""Shapes that differ by less than this share are taken as one, so that their pairs of bins share their filters."""


def relative_shapes(correlations: Floats) -> Floats:
    """Divide the correlations[4, theta] of a pair of samples by their first values.

    Where the first has fallen to LEAST_DENSITY, at the footprint's diameter, all are held.
    """
    shapes = correlations / correlations[:, :1]
    last = max(int(np.argmin(np.append((shapes > LEAST_DENSITY).all(axis=0), False))) - 1, 0)
    shapes[:, last:] = shapes[:, last, None]
    return shapes


def distinct_shapes(shapes: Sequence[Floats]) -> tuple[Floats, Ints]:
    """Return those of the `shapes` that differ, as [shape, 4, theta], and the place of each among them."""
    kept: list[Floats] = []
    places = []
    for shape in shapes:
        alike = [np.allclose(shape, other, rtol=SAME_SHAPE, atol=LEAST_DENSITY) for other in kept]
        places.append(alike.index(True) if any(alike) else len(kept))
        kept += [] if any(alike) else [shape]
    return np.array(kept), np.array(places)
