"""Weight and noise maps, against the pairs of a weighted catalogue and against closed forms."""

import healpy
import numpy as np
import pytest
from scipy.spatial import cKDTree

from covsis.common.arrays import ARCMIN
from covsis.common.records.survey import Footprints, PairCounts
from tests.survey.helpers import AREA, LENSES, SOURCES, refusal, stage, survey
from tests.survey.test_footprints_in_covariance import covariance
from tests.survey.test_masks import cap, ratio_at, written

FAST = {"accuracy": "fast"}


def test_the_noise_is_that_of_a_weighted_catalogue(tmp_path):
    """Var(xi+) = 2 Sum w_i^2 s_i^2 w_j^2 s_j^2 / (Sum w_i w_j)^2 over the pairs of two bins."""
    rng, mask, edges = np.random.default_rng(1), cap(16, 0.3), np.array([30, 100, 300, 900])
    area, trees, weights, noises = 4 * np.pi * mask.mean() / ARCMIN**2, [], [], []
    options = {"mask": written(tmp_path / "mask.fits", mask), "source_n_eff": "", "source_sigma_e": ""}
    for number, side in enumerate((1, -1)):
        x = rng.normal(size=(1_000_000, 3))
        x /= np.linalg.norm(x, axis=1)[:, None]
        pixel = healpy.vec2pix(16, *x.T)
        _, east, north = healpy.pix2vec(16, pixel)
        kept = rng.random(len(x)) < mask[pixel] * (0.6 + 1.3 * north)
        x, pixel, east = x[kept], pixel[kept], east[kept]
        weight = rng.uniform(0.5, 1.5, len(x)) * (1 + 2.5 * side * east)
        noise = (weight * (0.27 + 0.3 * east)) ** 2
        for kind, values in (("weight", weight), ("noise", noise)):
            path = written(tmp_path / f"{kind}_{number}.fits", 1e3 * np.bincount(pixel, values, len(mask)))
            options[f"source_{kind}_map"] = f"{options.get(f'source_{kind}_map', '')} {path}"
        options["source_n_eff"] += f" {weight.sum() ** 2 / (weight**2).sum() / area}"
        options["source_sigma_e"] += f" {np.sqrt(noise.sum() / (weight**2).sum())}"
        trees, weights, noises = [*trees, cKDTree(x)], [*weights, weight], [*noises, noise]

    def over_pairs(values):
        return np.diff(trees[0].count_neighbors(trees[1], 2 * np.sin(edges * ARCMIN / 2), weights=tuple(values)))

    def variance(options):
        xi = {"types": "xi_plus", "pairs": "1-2", "theta_edges": " ".join(map(str, edges))}
        return np.diag(covariance(options, xi, "sn").sn)

    expected = 2 * over_pairs(noises) / over_pairs(weights) ** 2
    np.testing.assert_allclose(variance(options), expected, rtol=0.015)
    uniform = variance({name: value for name, value in options.items() if not name.endswith("_map")})
    assert abs(uniform / expected - 1).max() > 0.1


def test_a_coarse_map_of_even_depth_is_the_fine_mask(tmp_path):
    mask = cap(32) * np.random.default_rng(2).choice([0, 0.5, 1], 12288)
    options = {"mask": written(tmp_path / "mask.fits", mask)}
    depth = {"source_weight_map": written(tmp_path / "weight.fits", 1e9 * healpy.ud_grade(mask, 8))}
    theta = np.geomspace(1e-4, 0.5, 20)
    plain, weighted = (ratio_at(survey(SOURCES, FAST, options, more), "shear", theta) for more in ({}, depth))
    np.testing.assert_allclose(weighted, plain, rtol=1e-5)


def test_a_noise_map_alone_counts_twice_within_a_pixel(tmp_path):
    """With even weights, the ratio at zero separation is <v>^2 / <v^2>."""
    noise = cap(8) * np.random.default_rng(3).choice([1, 4], 768)
    options = {"mask": written(tmp_path / "m.fits", cap(8)), "source_noise_map": written(tmp_path / "v.fits", noise)}
    (ratio,) = PairCounts.read(survey(SOURCES, FAST, options)).ratios
    assert ratio.below == pytest.approx(noise[noise > 0].mean() ** 2 / (noise[noise > 0] ** 2).mean(), rel=1e-3)


def test_maps_that_contradict_the_mask_are_refused(tmp_path):
    mask = {"mask": written(tmp_path / "mask.fits", cap(16))}
    wide, narrow = (written(tmp_path / f"{radius}.fits", 5 * cap(16, radius)) for radius in (0.5, 0.3))
    assert "of its sum outside the mask" in refusal(SOURCES, mask, {"source_weight_map": wide})
    empty = 1 - cap(16, 0.3).sum() / cap(16).sum()
    assert f"is zero on {empty:.1%}" in refusal(SOURCES, mask, {"source_noise_map": narrow})
    assert "source_weight_map needs a mask that is a map" in refusal(SOURCES, AREA, {"source_weight_map": wide})
    assert "there is no lens sample" in refusal(SOURCES, mask, {"lens_weight_map": wide})


def test_maps_are_rotated_to_the_frame_of_the_first(tmp_path):
    centre = healpy.Rotator(coord="CG")([1, 0, 0])
    galactic = (np.array(centre) @ healpy.pix2vec(32, np.arange(12288)) > np.cos(0.4)).astype(float)
    one, two = written(tmp_path / "c.fits", cap(32), coord="C"), written(tmp_path / "g.fits", galactic, coord="G")
    options = {"source_mask": f"{one} {two}"}
    footprints = Footprints.read(survey(SOURCES, FAST, options))
    np.testing.assert_allclose(footprints.area[footprints.of_pair], 4 * np.pi * cap(32).mean(), rtol=0.05)
    options["source_weight_map"] = f"{one} {two}"
    assert f"rotated to equatorial coordinates: {two} from Galactic" in stage(SOURCES, FAST, options).notes["mask"]


def test_a_coarse_map_is_spread_over_its_mask_before_both_are_rotated(tmp_path):
    mask = cap(32) * np.random.default_rng(4).integers(2, size=12288)
    options = {
        "source_mask": written(tmp_path / "first.fits", np.ones(768), coord="C"),
        "lens_mask": written(tmp_path / "mask.fits", mask, coord="G"),
    }
    depth = {"lens_weight_map": written(tmp_path / "weight.fits", healpy.ud_grade(mask, 8), coord="G")}
    plain, weighted = (survey(SOURCES, LENSES, FAST, options, more) for more in ({}, depth))
    theta = np.geomspace(1e-4, 0.5, 20)
    np.testing.assert_allclose(ratio_at(weighted, "clustering", theta), ratio_at(plain, "clustering", theta), 1e-3)
