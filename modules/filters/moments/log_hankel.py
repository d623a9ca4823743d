"""The Hankel transform of a profile that has many panels, as a convolution in ln l and ln theta (Siegman 1977).

    W(l) = Sum_j c_j K(l theta_j),    K(x) = J(x) exp(-(x / reach)^8)

c_j are R theta dtheta on Gauss nodes. The taper leaves K no frequency in ln x beyond 1.5 reach, so it can be
interpolated on an even grid, and the sum over that grid is an FFT. Its cost grows as the reach, where that of
`cython_ext.bessel.hankel` grows as the number of panels times the number of l.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy import fft, sparse
from scipy.special import factorial, j0, j1, jv

from covsis.common.arrays import Floats, Ints
from covsis.common.numerics.grids import gauss_panels, subdivided
from covsis.cython_ext.bessel import NODES, hankel

POINTS = 14
"""The grid is interpolated through this many points. At a step of 1 / reach in ln x, six fall in a short period."""
PANEL_PHASE = 16.0
"""K may turn through this many radians over the Gauss nodes of one panel."""
LEAST_WORK = 3e4
"""The direct sum takes about 20 ms for this many panels times multipoles. Below that it is kept."""


def tapered_hankel(order: int, ell: Floats, edges: Floats, values: Floats, reach: float) -> Floats:
    """Return W[l, filter] as `hankel` does, by the quicker of the two ways. Their costs are empirical."""
    direct = len(ell) * len(edges) < max(LEAST_WORK, reach * (len(values) + 8))
    return (hankel if direct else log_hankel)(order, ell, edges, values, reach)


def log_hankel(order: int, ell: Floats, edges: Floats, values: Floats, reach: float) -> Floats:
    """Return W[l, filter], where `values[filter, panel, node]` is R at the Gauss nodes between `edges`."""
    highest = np.minimum(ell.max(), 1.5 * reach / edges[:-1])
    theta, weight = map(np.ravel, gauss_panels(subdivided(edges, np.diff(edges) * highest / PANEL_PHASE), NODES))
    first_theta, to_theta = _from_grid(np.log(theta) * reach)
    first_ell, to_ell = _from_grid(np.log(ell) * reach)
    to_nodes, n_theta, n_ell = _from_panels(edges, theta), to_theta.shape[1], to_ell.shape[1]
    size = fft.next_fast_len(n_theta + n_ell, real=True)
    kernel = fft.rfft(_kernel(order, np.exp((first_theta + first_ell + np.arange(size)) / reach), reach))
    to_series = np.linalg.inv(legendre.legvander(legendre.leggauss(NODES)[0], NODES - 1)).T
    result = np.empty((len(ell), len(values)))
    for number, own in enumerate(values):
        on_grid = to_theta.T @ (theta * weight * (to_nodes @ np.ravel(own @ to_series)))
        result[:, number] = to_ell @ fft.irfft(kernel * fft.rfft(on_grid, size).conj(), size)[:n_ell]
    return result


def _from_grid(x: Floats) -> tuple[int, sparse.csr_array]:
    """Return the first of the integers around all `x`, and Lagrange's weights [x, integer] from values on them."""
    start, places = np.floor(x).astype(int) - (POINTS // 2 - 1), np.arange(POINTS)
    distance, (before, after) = x - start - places[:, None], np.ones((2, POINTS, len(x)))
    for place in range(1, POINTS):
        before[place], after[-1 - place] = before[place - 1] * distance[place - 1], after[-place] * distance[-place]
    scale = (-1.0) ** places[::-1] * factorial(places) * factorial(places[::-1])
    return int(start.min()), _banded((before * after).T / scale, start - start.min())


def _from_panels(edges: Floats, theta: Floats) -> sparse.csr_array:
    """Return the weights [theta, panel and degree] that sum a Legendre series on each panel."""
    panel = np.searchsorted(edges, theta) - 1
    inside = 2 * (theta - edges[panel]) / np.diff(edges)[panel] - 1
    return _banded(legendre.legvander(inside, NODES - 1), NODES * panel)


def _banded(weights: Floats, first: Ints) -> sparse.csr_array:
    """Return the matrix whose rows hold `weights[row, width]`, from the column `first[row]` on."""
    rows, width = weights.shape
    return sparse.csr_array((weights.ravel(), np.ravel(first[:, None] + np.arange(width)), width * np.arange(rows + 1)))


def _kernel(order: int, x: Floats, reach: float) -> Floats:
    """Return K at rising `x`. Beyond the order, the recurrence of J is stable, and far quicker than `jv`."""
    low, stop = np.searchsorted(x, [order, 1.6 * reach])
    before, bessel = -j1(x[low:stop]), j0(x[low:stop])
    for n in range(order):
        before, bessel = bessel, 2 * n / x[low:stop] * bessel - before
    inside = np.append(jv(order, x[:low]), bessel) * np.exp(-((x[:stop] / reach) ** 8))
    return np.append(inside, np.zeros(len(x) - stop))
