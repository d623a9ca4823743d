"""The Fourier transform of the NFW profile (Navarro, Frenk & White 1997; Scoccimarro et al. 2001)."""

import functools

import numpy as np
from scipy.special import sici

from covsis.common.arrays import Floats
from covsis.cython_ext.haloes import nfw

LN_X_START, LN_X_STOP, LN_X_STEP = -16.0, 20.0, 0.02


@functools.cache
def _auxiliary_tables() -> tuple[Floats, Floats]:
    """f(x) - 1/x and g(x), the smooth auxiliary functions of the sine and cosine integrals (DLMF 6.2.17, 6.12.3)."""
    x = np.exp(np.arange(LN_X_START, LN_X_STOP, LN_X_STEP))
    si, ci = sici(x)
    f = ci * np.sin(x) - (si - np.pi / 2) * np.cos(x) - 1 / x
    g = -ci * np.cos(x) - (si - np.pi / 2) * np.sin(x)
    far, y = x > 100, x**-2
    f_far = -2 * y / x * (1 - 12 * y * (1 - 30 * y * (1 - 56 * y)))
    g_far = y * (1 - 6 * y * (1 - 20 * y * (1 - 42 * y)))
    return np.where(far, f_far, f), np.where(far, g_far, g)


def nfw_transform(k: Floats, radius: Floats, concentration: Floats) -> Floats:
    """u[z, k, M], with u(0) = 1, of haloes cut off at the comoving `radius[M]`, with `concentration[z, M]`."""
    concentration = np.ascontiguousarray(concentration)
    return nfw(k, radius / concentration, concentration, LN_X_START, LN_X_STEP, *_auxiliary_tables())
