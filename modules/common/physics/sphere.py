"""Facts about the sphere that several stages need."""

from typing import Any

import numpy as np

from covsis.common.arrays import Floats


def cap_radius(area: Floats) -> Floats:
    """Return the radius r of a spherical cap in radians, from its area 4 pi sin^2(r / 2) in sr."""
    return 2 * np.arcsin(np.sqrt(np.minimum(area / (4 * np.pi), 1)))


def lensing_factors(ell: Any) -> Floats:
    """Return [2, ...]: what two angular derivatives of the potential give for the shear and the convergence.

    They are sqrt((l + 2)! / (l - 2)!) and l (l + 1) (Hu 2000, arXiv:astro-ph/0001303). On the flat sky, both are (l +
    1/2)^2.
    """
    return np.array([np.sqrt((ell + 2) * (ell + 1) * ell * (ell - 1)), ell * (ell + 1)])
