"""Facts about the sphere that several stages need."""

from typing import Any

import numpy as np

from covsis.common.arrays import Floats


def cap_radius(area: Floats) -> Floats:
    """Return the radius r of a spherical cap in radians, from its area 4 pi sin^2(r / 2) in sr."""
    return 2 * np.arcsin(np.sqrt(np.minimum(area / (4 * np.pi), 1)))


def cap_overlap(first: float, second: float, separation: float) -> float:
    """Return the area in sr that two caps share. Their radii and separation are in radians.

    Where the rims cross, it follows from the spherical excess of the triangle of the two centres and one crossing.
    """
    areas = 4 * np.pi * np.sin(np.array([first, second]) / 2) ** 2
    if separation <= abs(first - second):
        return float(areas.min())
    if separation >= min(first + second, 2 * np.pi - first - second):
        return max(float(areas.sum()) - 4 * np.pi, 0.0)

    def angle(opposite: float, a: float, b: float) -> float:
        return np.arccos(np.clip((np.cos(opposite) - np.cos(a) * np.cos(b)) / (np.sin(a) * np.sin(b)), -1, 1))

    sectors = np.cos(first) * angle(second, first, separation) + np.cos(second) * angle(first, second, separation)
    return 2 * (np.pi - angle(separation, first, second) - sectors)


def cap_separation(first_area: float, second_area: float, overlap: float) -> float:
    """Return the angle in radians between the centres of two caps that share the area `overlap`. Areas are in sr.

    A cap that lies within the other has the same centre, and caps that share nothing touch.
    """
    from scipy.optimize import brentq

    first, second = cap_radius(np.array([first_area, second_area]))
    nearest, farthest = abs(first - second) + 1e-6, min(first + second, 2 * np.pi - first - second) - 1e-6
    if nearest >= farthest or overlap >= min(
        cap_overlap(first, second, nearest), min(first_area, second_area) * (1 - 1e-9)
    ):
        return 0.0
    if overlap <= cap_overlap(first, second, farthest):
        return float(farthest)
    return brentq(lambda separation: cap_overlap(first, second, separation) - overlap, nearest, farthest)


def lensing_factors(ell: Any) -> Floats:
    """Return [2, ...]: what two angular derivatives of the potential give for the shear and the convergence.

    They are sqrt((l + 2)! / (l - 2)!) and l (l + 1) (Hu 2000, arXiv:astro-ph/0001303). On the flat sky, both are (l +
    1/2)^2.
    """
    return np.array([np.sqrt((ell + 2) * (ell + 1) * ell * (ell - 1)), ell * (ell + 1)])
