"""How well a rotated mask keeps its area, its holes and its density of pairs, beside two simpler rotations.

The mask is a cap of 1300 deg^2 at N_side 512, in which 15 % of the pixels are holes. The density of pairs at theta is
the mean of W(a) W(b) over random pairs of directions that far apart. Every map is given the same pairs.
"""

import healpy
import numpy as np
from astropy.coordinates import SkyCoord

from covsis.common.arrays import ARCMIN
from covsis.formats.healpix import MaskMap, in_frame

NSIDE, RADIUS, PAIRS = 512, 0.36, 10**6
ANGLES = np.array([0, 1, 2, 4, 7, 10, 15, 30, 100, 300])


def simple_rotations(mask, to_galactic):
    """Return the nearest pixel's value, and healpy's bilinear interpolation, both at the mask's own N_side."""
    pixels = healpy.query_disc(NSIDE, to_galactic[:, 0], 1.05 * RADIUS, nest=True)
    centres = to_galactic.T @ np.array(healpy.pix2vec(NSIDE, pixels, nest=True))
    nearest, bilinear = np.zeros((2, mask.values.size))
    nearest[pixels] = mask.at(centres)
    bilinear[pixels] = healpy.get_interp_val(mask.values, *healpy.vec2ang(centres.T), nest=True)
    return {"nearest": MaskMap(nearest), "bilinear": MaskMap(bilinear)}


def random_pairs(rng):
    """Return points a[3, pair] that are uniform around the cap, and a unit vector at a right angle to each."""
    x, turn = rng.uniform(np.cos(1.05 * RADIUS), 1, PAIRS), rng.uniform(0, 2 * np.pi, PAIRS)
    points = np.array([x, np.sqrt(1 - x**2) * np.cos(turn), np.sqrt(1 - x**2) * np.sin(turn)])
    across = np.cross(points, rng.standard_normal(points.shape), axis=0)
    return points, across / np.linalg.norm(across, axis=0)


def pair_density(mask, points, across):
    first = mask.at(points)
    return np.array([np.mean(first * mask.at(np.cos(t) * points + np.sin(t) * across)) for t in ANGLES * ARCMIN])


def main():
    rng = np.random.default_rng(0)
    cap, values = healpy.query_disc(NSIDE, [1, 0, 0], RADIUS, nest=True), np.zeros(12 * NSIDE**2, np.float32)
    values[cap] = rng.random(cap.size) > 0.15
    mask = MaskMap(values, "equatorial")
    to_galactic = SkyCoord([0, 90, 0], [0, 0, 90], unit="deg").galactic.cartesian.xyz.value
    holes = to_galactic @ np.array(healpy.pix2vec(NSIDE, cap[values[cap] == 0], nest=True))
    points, across = random_pairs(rng)
    truth = pair_density(mask, points, across)
    print(f"Changes are in per cent. The pairs are at {ANGLES} arcmin.")
    for name, rotated in ({"covsis": in_frame(mask, "Galactic")} | simple_rotations(mask, to_galactic)).items():
        area, kept = 100 * (rotated.area / mask.area - 1), np.mean(rotated.at(holes) == 0)
        pairs = 100 * (pair_density(rotated, to_galactic @ points, to_galactic @ across) / truth - 1)
        print(f"{name}: area {area:+.4f}, centres of holes still empty {kept:.2%}, pairs {pairs.round(2)}")


if __name__ == "__main__":
    main()
