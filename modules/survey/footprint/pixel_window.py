"""The HEALPix pixel window, from the shapes of the pixels. healpy's own table of it would have to be downloaded."""

import numpy as np

from covsis.common.arrays import Floats

WINDOW_REACH = 24
"""The window is tabulated to this many times N_side, where its square has fallen below 1e-3."""


def field_windows(nside: int) -> Floats:
    """Return the pixel window of a source leg and of a lens leg, as [2, l] from l = 0.

    The window of a spin-2 field is that of a scalar, up to terms in 1 / N_side^2.
    """
    return np.tile(pixel_window(nside, WINDOW_REACH * nside), (2, 1))


def pixel_window(nside: int, l_max: int) -> Floats:
    """Return the dimensionless w[l] for l = 0 ... l_max, such that means over pixels have the spectrum w_l^2 C_l.

    A pixel is a small parallelogram with sides a and b. With sinc x = sin(x) / x and k^2 = l (l + 1),

        w_l^2 = <sinc^2(k.a / 2) sinc^2(k.b / 2)>.

    The mean runs over the pixels and over 32 directions of k, and is splined from four nodes to each unit of k /
    N_side. tests/survey/test_masks.py checks it against the spectra of single pixels.
    """
    from scipy.interpolate import CubicSpline

    ell = np.arange(l_max + 1.0)
    k = np.sqrt(ell * (ell + 1)) / nside
    nodes = np.linspace(0, k[-1], int(4 * k[-1]) + 8)
    sides, weights = _pixel_sides()
    angle = np.pi * (np.arange(32) + 0.5) / 32
    phases = sides @ np.array([np.cos(angle), np.sin(angle)]) / (2 * np.pi)
    squared = [weights @ np.prod(np.sinc(node * phases) ** 2, axis=1).mean(axis=1) for node in nodes]
    return np.sqrt(CubicSpline(nodes, squared, bc_type=((1, 0.0), "not-a-knot"))(k))


def _pixel_sides() -> tuple[Floats, Floats]:
    """Return sides[place, a or b, east or north] in radians times N_side, and the share of the sky at each place.

    In the HEALPix projection (Calabretta & Roukema 2007) every pixel has the sides (+-pi/4, pi/4) / N_side.
    Poleward of z = 2/3 the plane is compressed by sigma = sqrt(3 (1 - z)) and sheared by t, the longitude from
    the middle of the face in units of pi/4.
    """
    x, w = np.polynomial.legendre.leggauss(8)
    z = np.concatenate([(x + 1) / 3, np.repeat((x + 5) / 6, 8)])
    t = np.concatenate([np.zeros(8), np.tile(x, 8)])
    weights = np.concatenate([w / 3, np.outer(w, w).ravel() / 12])
    sigma, sine = np.minimum(np.sqrt(3 * (1 - z)), 1), np.sqrt(1 - z**2)
    sides = [[np.pi / 4 * sine * (sign + t) / sigma, 2 * sigma / (3 * sine)] for sign in (1, -1)]
    return np.array(sides).transpose(2, 0, 1), weights
