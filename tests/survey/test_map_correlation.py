"""The correlation function of any two maps, against the closed form for a cap."""

import healpy
import numpy as np

from covsis.common.numerics.accuracy import Accuracy
from covsis.formats.healpix import MaskMap, area_of_product, combined, sky_map
from covsis.survey.footprint.mask_pairs import correlation_of_maps
from covsis.survey.footprint.mask_spectra import cross_spectrum
from tests.survey.test_masks import CAP_AREA, cap, cap_overlap


def test_two_maps_of_a_cap_in_any_normalisation_and_resolution():
    nested = healpy.reorder(cap(128), r2n=True)
    first, second = MaskMap(7 * MaskMap(nested).at_nside(32)), MaskMap(0.01 * MaskMap(nested).at_nside(64))
    theta, xi = correlation_of_maps(first, second, Accuracy())
    wide = theta > 0.06
    assert theta[-1] > 3
    np.testing.assert_allclose(xi[wide] / 0.07, cap_overlap(theta[wide]), atol=4e-3 * CAP_AREA)
    assert not correlation_of_maps(first, MaskMap(np.zeros(768)), Accuracy())[1].any()


def test_a_spectrum_is_symmetric_in_maps_with_different_limits():
    first, second = (MaskMap(healpy.reorder(cap(8, 0.5, longitude), r2n=True)) for longitude in (0, 0.3))
    np.testing.assert_allclose(cross_spectrum(first, second, 50, 60), cross_spectrum(second, first, 50), rtol=1e-3)


def test_maps_are_averaged_and_multiplied_across_chunks_that_may_be_empty(monkeypatch):
    monkeypatch.setattr(sky_map, "CHUNK", 32)
    random = np.random.default_rng(0)
    coarse, fine = (random.random(size) * np.repeat(random.random(24) > 0.4, size // 24) for size in (192, 3072))
    first, second, product = MaskMap(coarse), MaskMap(fine), np.repeat(coarse, 16) * fine
    assert product.any()
    np.testing.assert_allclose(combined(first, second, np.multiply).values, product, rtol=1e-6)
    np.testing.assert_allclose(area_of_product(second, first), 4 * np.pi * product.mean())
    for nside in (1, 8):
        np.testing.assert_allclose(second.at_nside(nside), fine.reshape(12 * nside**2, -1).mean(axis=1))
