"""The density of pairs on a footprint, from the correlation function of its masks.

Galaxies of densities n_u m_u(x) and n_v m_v(x) form 2 pi sin(theta) n_u n_v xi(theta) ordered pairs per unit theta,
where xi(theta) = Int dOmega m_u(x) <m_v(x')>, with x' on the circle at theta from x. It is Sum_l S_l P_l(cos theta).
"""

import numpy as np
from numpy.polynomial.legendre import legval

from covsis.common.arrays import ARCMIN, Floats
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.records.survey import PairRatio
from covsis.formats.healpix import MaskMap, combined

SMALLEST_ANGLE = 0.005 * ARCMIN
RESOLVED = 40.0
"""A spectrum gives xi free of ringing beyond this many times 1 / l_max."""
FLOOR = 1e-3
"""The table ends where the ratio has fallen to this share of its first value: at the footprint's diameter."""
POINT_NSIDE = 2**20
GOLDEN_ANGLE = np.pi * (3 - 5**0.5)


def mask_pair_ratio(
    probe: str, area: float, spectrum: Floats, maps: tuple[MaskMap, MaskMap] | None, accuracy: Accuracy
) -> PairRatio:
    """The ratio to 2 pi theta `area` n_u n_v. The maps, if known, give the scales that the spectrum cannot."""
    edges = np.geomspace(SMALLEST_ANGLE, np.pi, accuracy.count(480))
    theta = np.sqrt(edges[1:] * edges[:-1])
    small = theta < RESOLVED / len(spectrum)
    taper = np.sin(np.pi * np.minimum(np.linspace(1, 0, len(spectrum)), 0.5)) ** 2
    xi = legval(np.cos(theta), spectrum * taper)
    xi[small] = map_correlation(*maps, theta[small], accuracy) if maps else legval(np.cos(theta[small]), spectrum)
    ratio = xi * np.sinc(theta / np.pi) / area
    rows = max(int(np.argmin(np.append(ratio > FLOOR * ratio[0], False))), 1)
    return PairRatio(probe, 0, 0, edges[: rows + 1], theta[:rows], ratio[:rows], ratio[0], ratio[rows - 1])


def map_correlation(first: MaskMap, second: MaskMap, theta: Floats, accuracy: Accuracy) -> Floats:
    """xi at rising angles, in sr. xi(0) is a sum over pixels, and the change from it is a mean over evenly spread
    points of the smaller mask, each stepped away in its own direction. This is exact for pixels of any size."""
    from scipy.interpolate import PchipInterpolator

    start, end = sorted((first, second), key=lambda mask: mask.area)
    points, directions = _spread_points(start, accuracy.count(2**17))
    weights, here = start.at(points).astype(float), end.at(points)
    smallest = min(0.1 / max(first.nside, second.nside), theta[-1] / 4)
    nodes = np.geomspace(smallest, theta[-1], accuracy.count(4 * np.log(theta[-1] / smallest)))
    change = [weights @ (end.at(points * np.cos(step) + directions * np.sin(step)) - here) for step in nodes]
    xi = combined(first, second, np.multiply).area + start.area * np.array([0, *change]) / weights.sum()
    return PchipInterpolator([0, *nodes], xi)(theta)


def _spread_points(mask: MaskMap, count: int) -> tuple[Floats, Floats]:
    """Unit vectors [3, point], one in each equal stretch of the NESTED curve through the mask, and tangents there."""
    import healpy

    nside = min(mask.nside, 1024)
    cells = np.flatnonzero(mask.at_nside(nside))
    along = (np.arange(count) + np.random.default_rng(0).random(count)) * len(cells) / count
    children = (POINT_NSIDE // nside) ** 2
    pixels = cells[along.astype(int)] * children + (along % 1 * children).astype(np.int64)
    points = np.array(healpy.pix2vec(POINT_NSIDE, pixels, nest=True))
    east = np.array([-points[1], points[0], np.zeros(count)]) / np.hypot(points[0], points[1])
    bearing = GOLDEN_ANGLE * np.arange(count)
    return points, east * np.cos(bearing) + np.cross(points, east, axis=0) * np.sin(bearing)
