"""How the profile of the trispectrum's ridge is read between its nodes in u = |ln(q / k)|."""

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.numerics.grids import spline


def area_weights(offset: Floats, t: Floats) -> Floats:
    """Return the weights [offset, point] that take a profile r(u) at the nodes `offset` to 3 t^2 r at the points `t`.

    With t = u^(1/3), r du = 3 t^2 r dt, so this is the profile's area per unit of t. The profile is too sharply peaked
    to interpolate, but that is a smooth, even function of t. Past the nodes it is zero.
    """
    nodes = np.cbrt(offset[offset > 0])
    half = 3 * nodes**2 * np.eye(len(offset))[:, offset > 0]
    whole = np.hstack([half[:, ::-1], np.zeros((len(offset), 1)), half])
    return spline(np.concatenate([-nodes[::-1], [0], nodes]), whole, t) * (t <= nodes.max(initial=0))


def ridge_weights(offset: Floats, u: Floats) -> Floats:
    """Return the weights [offset, point] that take a profile at the nodes `offset` to its values at `u` > 0."""
    t = np.cbrt(u)
    return area_weights(offset, t) / (3 * t**2)
