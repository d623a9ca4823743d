"""The variance of the background mode, against quadrature, pyccl and HEALPix maps."""

import healpy
import numpy as np
import pyccl
import pytest
from scipy.special import j1

from covsis.common.numerics.accuracy import Accuracy
from covsis.common.physics.sphere import cap_overlap, cap_radius
from covsis.common.records.survey import Footprints
from covsis.terms.background_variance import background_window, cap_centres
from tests.support import ccl
from tests.support.matter import H, universe

Z = np.array([0.05, 0.3, 1, 3])
DEGREE = np.radians(1) ** 2
NSIDE = 128


def variance(areas, curved, mask_power=None):
    """S[u, v, z]. The areas that footprints share play no part in it."""
    footprints = Footprints(np.broadcast_to(areas, 3) * DEGREE, np.zeros((3, 3)), mask_power)
    return background_window(footprints, curved, Accuracy()).variance(universe().linear, Z, universe().f_k(Z))


@pytest.mark.parametrize("area", [10, 777, 40_000])
def test_a_disc_against_quadrature(area):
    x, f_k = np.geomspace(1e-4, 3e4, 40_000), universe().f_k(Z)[:, None]
    k = x / (f_k * np.sqrt(area * DEGREE / np.pi))
    integrand = (f_k * k) ** 2 / (2 * np.pi) * universe().linear(Z, k) * (2 * j1(x) / x) ** 2
    assert variance(area, False)[0, 0] == pytest.approx(
        np.trapezoid(integrand, np.log(x)), rel=5e-3 if area > 1e4 else 1e-3
    )


def test_a_disc_against_pyccl():
    # pyccl gives its disc the radius of a cap.
    f_sky = np.sin(np.sqrt(777 * DEGREE / np.pi) / 2) ** 2
    theirs = pyccl.sigma2_B_disc(ccl.analytic(), a_arr=1 / (1 + Z[::-1]), fsky=f_sky)[::-1]
    assert variance(777, False)[0, 0] == pytest.approx(theirs * H * universe().f_k(Z) ** 2, rel=5e-3)


@pytest.mark.parametrize("areas", [10, 100, (100, 60, 40)])
def test_a_small_cap_is_a_disc(areas):
    assert variance(areas, True) == pytest.approx(variance(areas, False), rel=5e-3)


def test_the_whole_sky_has_its_monopole_alone():
    monopole = universe().linear(Z, 0.5 / universe().f_k(Z)[:, None])[:, 0] / (4 * np.pi)
    assert variance(ccl.FULL_SKY, True)[0, 0] == pytest.approx(monopole, rel=1e-6)


def cap_map(area, longitude):
    """On the equator, from a map with sixteen times as many pixels."""
    pixels = np.zeros(healpy.nside2npix(4 * NSIDE))
    pixels[healpy.query_disc(4 * NSIDE, healpy.ang2vec(np.pi / 2, longitude), cap_radius(area), nest=True)] = 1
    return healpy.reorder(pixels.reshape(-1, 16).mean(axis=1), n2r=True)


@pytest.mark.parametrize("areas", [(5000, 3000, 1200), (5000, 3000, 3000), (30_000, 15_000, 8000)])
def test_offset_caps_against_maps(areas):
    area = np.array(areas) * DEGREE
    maps = [cap_map(*cap) for cap in zip(area, cap_centres(area, area[2]), strict=True)]
    assert 4 * np.pi * np.minimum(maps[0], maps[1]).mean() == pytest.approx(area[2], rel=3e-3)
    alms = [healpy.map2alm(values, lmax=2 * NSIDE, iter=0) for values in maps]
    ell = np.arange(2 * NSIDE + 1)
    power = np.array([[(2 * ell + 1) * healpy.alm2cl(a, b) for b in alms] for a in alms])
    spectrum = universe().linear(Z, (ell + 0.5) / universe().f_k(Z)[:, None])
    expected = power @ spectrum.T / np.outer(area, area)[..., None]
    scale = np.sqrt(np.einsum("uuz,vvz->uvz", expected, expected))
    assert variance(areas, False, power) / scale == pytest.approx(expected / scale, abs=1e-4)
    # From far away, the maps' last multipole is still on the rising side of P(k).
    assert (variance(areas, True) / scale)[..., :3] == pytest.approx((expected / scale)[..., :3], abs=0.015)


def test_two_hemispheres_share_a_lune():
    assert cap_overlap(np.pi / 2, np.pi / 2, 1.0) == pytest.approx(2 * (np.pi - 1))


@pytest.mark.parametrize("curved", [False, True])
def test_the_variance_between_footprints_is_a_covariance(curved):
    rng = np.random.default_rng(3)
    for source in np.exp(rng.uniform(np.log(50), np.log(20_000), 4)):
        lens = source * rng.uniform(0.2, 1)
        for matrix in variance((source, lens, lens * rng.uniform(0.1, 1)), curved).T:
            assert np.linalg.eigvalsh(matrix)[0] > -1e-12 * matrix.max()
