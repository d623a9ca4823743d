"""The density of pairs on a footprint, from the correlation function of its masks.

Galaxies of densities n_u m_u(x) and n_v m_v(x) form 2 pi sin(theta) n_u n_v xi(theta) ordered pairs per unit theta,
where xi(theta) = Int dOmega m_u(x) <m_v(x')>, with x' on the circle at theta from x. It is Sum_l S_l P_l(cos theta).
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import legval

from covsis.common.arrays import ARCMIN, Floats, Ints
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.records.survey import PairRatio
from covsis.formats.healpix import MaskMap, area_of_product
from covsis.survey.footprint.mask_spectra import cross_spectrum, extent, highest_multipole

SMALLEST_ANGLE = 0.005 * ARCMIN
"""The table of the pair density starts here, and its first value is held below."""
RINGING_REACH = 40.0
"""A spectrum that ends at l_max gives xi free of ringing beyond this many times 1 / l_max."""
LEAST_PAIR_RATIO = 1e-3
"""The table ends where the ratio has fallen to this share of its first value: at the footprint's diameter."""
POINT_NSIDE = 2**20
"""Points are placed at the centres of pixels of this N_side, which are 0.2 arcsec wide."""
GOLDEN_ANGLE = np.pi * (3 - 5**0.5)
"""Turning by this angle from one point to the next spreads their directions evenly."""
Support = tuple[int, bytes]
"""This is where a map is not zero: an N_side, and the numbers of those NESTED pixels, as bytes."""


def mask_pair_ratio(
    area: float, spectrum: Floats, maps: tuple[MaskMap, MaskMap] | None, accuracy: Accuracy
) -> PairRatio:
    """Return the density of pairs on two masks, over the ideal 2 pi theta A n_u n_v of an unbounded flat field.

        ratio(theta) = xi(theta) sin(theta) / (theta A),    xi(theta) = Sum_l S_l P_l(cos theta)

    `spectrum` is S[l] from l = 0, and `area` is A; both are in sr, and theta is in radians. The upper half of the
    spectrum is tapered against ringing. The `maps`, if known, give the small scales that the spectrum cannot.

    The 480 rows are 3 per cent apart in theta. tests/survey/test_masks.py checks them, and the points of
    `map_correlation`, against the closed form for a cap and against pairs of random points.
    """
    theta, xi = _correlation(spectrum, maps, accuracy)
    return _tabulated(theta, xi / area, _rows_with_pairs(theta, xi), accuracy)


def weighted_pair_ratio(
    area: float, weights: tuple[MaskMap, MaskMap], noises: tuple[MaskMap, MaskMap], accuracy: Accuracy
) -> PairRatio:
    """Return the effective density of the pairs of two bins of varying depth, over the ideal one on the `area` in sr.

    An estimate is a sum over pairs, divided by their weight. The pairs at theta have the weight (w_i * w_j)(theta) and
    the variance N_i N_j (v_i * v_j)(theta), where * is `correlation_of_maps` and the maps are those of `SampleMaps`. So

        xi(theta) = (w_i * w_j)^2 / (v_i * v_j)

    takes the place of the masks' correlation in `mask_pair_ratio`. tests/survey/test_depth_maps.py checks it against
    the pairs of a weighted catalogue.
    """
    theta, weight = correlation_of_maps(*weights, accuracy)
    variance = weight if noises == weights else correlation_of_maps(*noises, accuracy)[1]
    rows = min(_rows_with_pairs(theta, weight), _rows_with_pairs(theta, variance))
    xi = np.divide(weight**2, variance, out=np.zeros(len(theta)), where=variance > 0)
    return _tabulated(theta, xi / area, rows, accuracy)


def _rows_with_pairs(theta: Floats, xi: Floats) -> int:
    """Return the number of rows before the density of pairs has fallen to `LEAST_PAIR_RATIO` of its first value."""
    density = xi * np.sinc(theta / np.pi)
    return max(int(np.argmin(np.append(density > LEAST_PAIR_RATIO * density[0], False))), 1)


def _tabulated(theta: Floats, kept: Floats, rows: int, accuracy: Accuracy) -> PairRatio:
    """Return the first `rows` of the ratio, where `kept` is xi / A. The caller names the probe and the bins."""
    ratio = (kept * np.sinc(theta / np.pi))[:rows]
    return PairRatio("", 0, 0, angle_edges(accuracy)[: rows + 1], theta[:rows], ratio, ratio[0], ratio[-1])


def angle_edges(accuracy: Accuracy) -> Floats:
    """Return the edges in radians of the rows on which masks are correlated. The last is pi."""
    return np.geomspace(SMALLEST_ANGLE, np.pi, accuracy.count(480))


def correlation_of_maps(first: MaskMap, second: MaskMap, accuracy: Accuracy) -> tuple[Floats, Floats]:
    """Return theta in radians, and xi[theta] = Int dOmega first(x) <second(x')> in sr, for two non-negative maps.

    The angles are the geometric centres of the rows of `angle_edges`, whatever the maps. Where the maps have no pairs,
    xi is zero only to within a small ringing of either sign. No map is transformed twice.
    """
    if not (first.area and second.area):
        return _correlation(np.zeros(1), None, accuracy)
    limits = [highest_multipole(extent(mask), mask.nside, accuracy) for mask in (first, second)]
    return _correlation(cross_spectrum(first, second, *limits), (first, second), accuracy)


def _correlation(spectrum: Floats, maps: tuple[MaskMap, MaskMap] | None, accuracy: Accuracy) -> tuple[Floats, Floats]:
    """Return theta and xi[theta]: from the spectrum on wide scales, and from the maps, if known, on small ones."""
    edges = angle_edges(accuracy)
    theta = np.sqrt(edges[1:] * edges[:-1])
    small = theta < RINGING_REACH / len(spectrum)
    taper = np.sin(np.pi * np.minimum(np.linspace(1, 0, len(spectrum)), 0.5)) ** 2
    xi = legval(np.cos(theta), spectrum * taper)
    xi[small] = map_correlation(*maps, theta[small], accuracy) if maps else legval(np.cos(theta[small]), spectrum)
    return theta, xi


def map_correlation(first: MaskMap, second: MaskMap, theta: Floats, accuracy: Accuracy) -> Floats:
    """Return xi[theta] = Int dOmega m_1(x) <m_2(x')> in sr, for rising angles `theta` in radians between x and x'.

    xi(0) is a sum over pixels. The change from it is a mean over evenly spread points of the smaller mask, each
    stepped away in its own direction, which holds for pixels of any size. That mean is taken at four angles to an
    e-fold, from a tenth of a pixel or less, and interpolated.
    """
    from scipy.interpolate import PchipInterpolator

    start, end = sorted((first, second), key=extent)
    smallest = min(0.1 / max(first.nside, second.nside), theta[-1] / 4)
    nodes = np.geomspace(smallest, theta[-1], accuracy.count(4 * np.log(theta[-1] / smallest)))
    support, count = _support(start), accuracy.count(2**17)
    weights = start.values[_stepped_pixels(support, count, (0.0,), start.nside)[0]].astype(float)
    here, *there = end.values[_stepped_pixels(support, count, (0.0, *nodes), end.nside)]
    change = [weights @ (values - here) for values in there]
    xi = area_of_product(first, second) + start.area * np.array([0, *change]) / weights.sum()
    return PchipInterpolator([0, *nodes], xi)(theta)


def _support(mask: MaskMap) -> Support:
    nside = min(mask.nside, 1024)
    return nside, np.flatnonzero((mask.values if nside == mask.nside else mask.at_nside(nside)) != 0).tobytes()


@lru_cache(maxsize=12)
def _stepped_pixels(support: Support, count: int, steps: tuple[float, ...], nside: int) -> Ints:
    """Return the NESTED pixels [step, point] that the points reach. Maps that cover the same pixels share them."""
    import healpy

    points, directions = _spread_points(support, count)
    ends = (points * np.cos(step) + directions * np.sin(step) for step in steps)
    return np.array([healpy.vec2pix(nside, *end, nest=True) for end in ends], np.int32)


def _spread_points(support: Support, count: int) -> tuple[Floats, Floats]:
    """Return `count` unit vectors in the support, and a unit tangent at each, both as [3, point].

    There is one point in each equal stretch of the NESTED curve through it.
    """
    import healpy

    nside, cells = support[0], np.frombuffer(support[1], np.intp)
    along = (np.arange(count) + np.random.default_rng(0).random(count)) * len(cells) / count
    children = (POINT_NSIDE // nside) ** 2
    pixels = cells[along.astype(int)] * children + (along % 1 * children).astype(np.int64)
    points = np.array(healpy.pix2vec(POINT_NSIDE, pixels, nest=True))
    east = np.array([-points[1], points[0], np.zeros(count)]) / np.hypot(points[0], points[1])
    bearing = GOLDEN_ANGLE * np.arange(count)
    return points, east * np.cos(bearing) + np.cross(points, east, axis=0) * np.sin(bearing)
