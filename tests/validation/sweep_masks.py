"""The footprints of the sweep. They have their own random numbers, so a seed keeps the rest of its draw."""

import healpy
import numpy as np

from covsis.survey.coupling.from_maps import TRACED_MODES

MAP_SHARE, CAP_SHARE = 0.2, 0.05
"""The shares of the seeds that get maps, and that get the coupling of their caps."""
PIXELS = 400
"""A footprint has between this many pixels and four times as many. Coarse maps keep the draw cheap."""
LAST_MODE = 42
SKY = 41252.96


def trace_fewer_modes():
    """Small fields would be traced to l = 120, which takes a minute. The traces are the same at every accuracy."""
    TRACED_MODES["pairs"] = (*TRACED_MODES["pairs"][:3], LAST_MODE)


def add_footprint(seed, ini, folder):
    """Replace the areas of some seeds by maps, which are written to `folder`. The mask coupling is then the default."""
    rng, survey = np.random.default_rng([seed, 1]), ini["survey"]
    if (chance := rng.random()) > MAP_SHARE:
        if chance < MAP_SHARE + CAP_SHARE and "cl" not in ini:
            ini["terms"]["mask_coupling"] = "pairs"
        return
    area, lens_area = (float(survey.pop(name, 0)) for name in ("area", "lens_area"))
    survey.pop("overlap_area", None)
    nside = 2 ** int(np.ceil(np.log2(PIXELS * SKY / area / 12) / 2))
    distance = outline_distance(rng, nside, area)
    inside = distance <= np.quantile(distance, area / SKY)
    kept = holes(rng, len(inside))
    maps = {"mask": inside * kept}
    if lens_area:
        maps = {"source_mask": maps["mask"], "lens_mask": (distance <= np.quantile(distance, lens_area / SKY)) * kept}
    if "source_sigma_e" in survey and rng.random() < 0.3:
        depth = healpy.ud_grade(rng.lognormal(0, rng.uniform(0.05, 0.4), len(inside) // 4), nside) * inside * kept
        maps |= {"source_weight_map": depth, "source_noise_map": depth ** rng.uniform(1, 1.5)}
    for name, values in maps.items():
        survey[name] = str(folder / f"{name}_{seed}.fits")
        healpy.write_map(survey[name], values, dtype=np.float32, overwrite=True)


def outline_distance(rng, nside, area):
    """A map whose contours are the outlines of a cap, of a strip, or of two or three patches."""
    points = np.array(healpy.pix2vec(nside, np.arange(12 * nside**2)))
    shape = rng.choice(["cap", "strip", "patches"])
    if shape == "strip":
        aspect = min(rng.uniform(2, 8), SKY / area)
        return np.maximum(np.abs(np.arctan2(points[1], points[0])) / aspect, np.abs(np.arcsin(points[2])))
    centres = rng.standard_normal((1 if shape == "cap" else rng.integers(2, 4), 3))
    return -np.max(centres / np.linalg.norm(centres, axis=1, keepdims=True) @ points, axis=0)


def holes(rng, size):
    """The observed share of each pixel: up to a fifth of them are cut out, and the rest may have smaller holes."""
    whole = rng.random(size) > rng.choice([0, rng.uniform(0, 0.2)])
    return whole * rng.uniform(rng.choice([0.6, 1]), 1, size)
