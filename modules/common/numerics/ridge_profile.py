"""How the profile of the trispectrum's ridge is split off, and read between its nodes in u = |ln(q / k)|."""

import functools

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import spline

RIDGE_REACH = 0.72
"""The ridge is split off up to this ln(q / k) at default accuracy, which is about six steps of `halo_wavenumbers`.

`test_bins_in_l_average_over_the_ridge` and `test_real_space_filters_feel_the_ridge` guard it and the ridge's offsets.
"""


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


@functools.cache
def ridge_rule(accuracy: Accuracy) -> tuple[Floats, Floats, Floats, Floats]:
    """Return offsets u = ln(q / k), and the matrices that take values there to the parabola's crest and the ridge.

    The last matrix thins the ridge to every second offset. It is the transpose of interpolation, so it keeps the area
    and averages the BAO out, which sampling would alias.
    """
    count = 2 * (8 + accuracy.count(8))
    t = np.arange(1, count + 1) / count
    u, square = accuracy.step(RIDGE_REACH) * t**3, t**6
    window, powers = (1 + 7 * square) * (1 - square) ** 7, np.array([np.ones(count), square])
    weighted = powers * window * t**2
    to_parabola = np.linalg.solve(weighted @ powers.T, weighted).T
    thinning = (u[:, None] / u[1::2]) ** (4 / 3) * ridge_weights(u[1::2], u).T / 2
    return u, to_parabola[:, 0], (np.eye(count) - to_parabola @ powers) * window, thinning
