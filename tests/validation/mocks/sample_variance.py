"""The exact Gaussian sample variance of xi+ on the mocks' footprint, as a check of covsis's mask coupling.

The estimator is a quadratic form in the shear, so Wick's theorem gives its variance as traces of matrix products.
The sources are gathered into cells, which limits this to separations of several cells.
"""

import healpy as hp
import numpy as np

from tests.validation.mocks import design, fields
from tests.validation.mocks.gaussian_maps import pair_geometry
from tests.validation.mocks.wigner import wigner_d

CELL_NSIDE = 128
SMALLEST_ANGLE = 70
"""In arcmin: 2.5 cells."""


def exact_variance(ra, dec, weight, cl, edges):
    """Of xi+ between `edges` (radians), for points in degrees with these weights, and E modes of spectrum `cl`."""
    theta, turn = pair_geometry(np.radians(ra), np.radians(dec))
    grid = np.linspace(0, theta.max(), 4000)
    power = cl * (2 * np.arange(cl.size) + 1) / (4 * np.pi)
    plus, minus = (np.interp(theta, grid, power @ wigner_d(2, n, cl.size - 1, np.cos(grid))) for n in (2, -2))
    transport = (turn * turn.T.conj()).astype(np.complex64)
    # The complex conjugates of <g_i g_j*> and of <g_i g_j>.
    plus, minus = np.float32(plus) * transport, (minus * turn * turn.T).astype(np.complex64)
    variances = []
    for low, high in zip(edges[:-1], edges[1:], strict=True):
        pairs = np.outer(weight, weight) * ((theta >= low) & (theta < high))
        form = np.float32(pairs / pairs.sum()) * transport
        first, second = form @ plus, form @ minus
        variances.append(np.sum(first * first.T + second.conj() * second.T, dtype=complex).real)
    return np.array(variances)


def on_footprint(sources, convergence_cl):
    """For one source bin with itself, [angular bin]; NaN in the bins that the cells do not resolve."""
    cells = np.unique(hp.ang2pix(CELL_NSIDE, sources.ra, sources.dec, lonlat=True), return_inverse=True)[1]
    weight = np.bincount(cells, sources.weight)
    ra, dec = (np.bincount(cells, sources.weight * angle) / weight for angle in (sources.ra, sources.dec))
    ell, area = np.arange(design.LMAX + 1), hp.nside2pixarea(CELL_NSIDE) + hp.nside2pixarea(design.NSIDE)
    cl = convergence_cl * (design.beam(ell) * fields.spin_factor(ell)) ** 2 * np.exp(-ell * (ell + 1) * area / 12)
    edges = design.EDGES[design.EDGES > SMALLEST_ANGLE] * design.ARCMIN
    return np.append(np.full(design.EDGES.size - edges.size, np.nan), exact_variance(ra, dec, weight, cl, edges))
