"""The Fourier transform of the NFW profile (Navarro, Frenk & White 1997; Scoccimarro et al. 2001)."""

import functools

import numpy as np
from scipy.special import sici

from covsis.common.arrays import Floats
from covsis.cython_ext.haloes import nfw

LN_X_START, LN_X_STOP, LN_X_STEP = -16.0, 20.0, 0.02
"""The auxiliary functions are tabulated at these ln x, from which four-point interpolation must recover them.

The step is empirical. `test_the_nfw_transform_against_quadrature` holds the transform to 1e-6 over all of `K_RANGE`.
"""


@functools.cache
def _auxiliary_tables() -> tuple[Floats, Floats]:
    """Tabulate f(x) - 1/x and g(x), the smooth auxiliary functions of the sine and cosine integrals.

        f = Ci(x) sin x - [Si(x) - pi/2] cos x,    g = -Ci(x) cos x - [Si(x) - pi/2] sin x    (DLMF 6.2.17)

    These differences lose digits at large x, so the asymptotic series (DLMF 6.12.3) take over above x = 100.
    """
    x = np.exp(np.arange(LN_X_START, LN_X_STOP, LN_X_STEP))
    si, ci = sici(x)
    f = ci * np.sin(x) - (si - np.pi / 2) * np.cos(x) - 1 / x
    g = -ci * np.cos(x) - (si - np.pi / 2) * np.sin(x)
    far, y = x > 100, x**-2
    f_far = -2 * y / x * (1 - 12 * y * (1 - 30 * y * (1 - 56 * y)))
    g_far = y * (1 - 6 * y * (1 - 20 * y * (1 - 42 * y)))
    return np.where(far, f_far, f), np.where(far, g_far, g)


def nfw_transform(k: Floats, radius: Floats, concentration: Floats) -> Floats:
    """Compute the dimensionless transform u[z, k, M] of NFW haloes, which is 1 at k = 0 (Scoccimarro et al. 2001).

        u = {sin x [Si(y) - Si(x)] + cos x [Ci(y) - Ci(x)] - sin(c x) / y} / [ln(1 + c) - c / (1 + c)]

    Here x = k R / c and y = (1 + c) x. `k` is in h/Mpc, the haloes end at the comoving `radius[M]` R in Mpc/h, and c
    is `concentration[z, M]`.
    """
    concentration = np.ascontiguousarray(concentration)
    return nfw(k, radius / concentration, concentration, LN_X_START, LN_X_STEP, *_auxiliary_tables())
