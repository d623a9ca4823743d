"""What the density of pairs on a footprint tells of its holes. Angles are in radians."""

import numpy as np

from covsis.common.arrays import Floats

LEAST_DENSITY = 1e-3
"""Past the footprint's diameter there are no pairs. There a density is held at this share of its first value."""


def unholed_share(theta: Floats, rho: Floats) -> Floats:
    """Return h[theta], the share of the footprint that the holes smaller than theta leave.

    The outline removes pairs in proportion to theta, and a hole stops removing them beyond its own size. So h is the
    line through the pair density `rho` at theta and at 1.5 theta, read at zero: h = 3 rho(theta) - 2 rho(1.5 theta).
    """
    return np.clip(3 * rho - 2 * further_out(theta, rho), 0, 1)


def further_out(theta: Floats, rho: Floats) -> Floats:
    """Return rho(1.5 theta), which is held past the end of its table."""
    return np.interp(np.log(1.5 * theta), np.log(theta), rho)


def half_angle(theta: Floats, rho: Floats, start: float) -> float:
    """Return the angle at which the pair density has fallen to half of what it is at the angle `start`."""
    fallen = (theta > start) & (rho < np.interp(start, theta, rho) / 2)
    return float(theta[fallen.argmax()]) if fallen.any() else np.pi
