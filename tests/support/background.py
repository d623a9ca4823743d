"""Independent sums for the super-sample term beyond Limber's approximation."""

import numpy as np
import pyccl
from scipy.special import eval_legendre, spherical_jn

from tests.support.ccl import FULL_SKY


def cap_weights(area, count):
    """Sum_m |a_Lm|^2 / A^2 for L < count, for a cap of this area in square degrees."""
    ell, rim = np.arange(count), 1 - 2 * area / FULL_SKY
    window = (eval_legendre(ell - 1, rim) - eval_legendre(ell + 1, rim)) / ((2 * ell + 1) * (1 - rim))
    return (2 * ell + 1) / (4 * np.pi) * window**2


def sparse_multipoles(weights, dense=12, ratio=1.12):
    """Some multipoles, and the weights that sum a spline through them against `weights[..., L]`."""
    from scipy.interpolate import CubicSpline

    count = weights.shape[-1]
    tail = np.geomspace(dense, count - 1, int(np.log(count / dense) / np.log(ratio)) + 2)
    ell = np.unique(np.append(np.arange(dense), np.round(tail))).astype(int)
    return ell, weights @ CubicSpline(np.log(ell + 0.5), np.eye(len(ell)))(np.log(np.arange(count) + 0.5))


def bessel_spectra(ell, chi, step, density, tide, power, k):
    """C_L[L, row, row] of the kernels [row, chi], which hold the growth, by plain sums over chi and the rising k."""
    x, spectra = k[:, None] * chi, []
    measure = 2 / np.pi * k**2 * power(k) * np.gradient(k)
    for order in ell:
        bessel, slope = spherical_jn(order, x), spherical_jn(order, x, derivative=True)
        second = (order * (order + 1) / x**2 - 1) * bessel - 2 * slope / x
        transfer = ((density + tide / 6) * step) @ bessel.T + (tide / 2 * step) @ second.T
        spectra.append(transfer * measure @ transfer.T)
    return np.array(spectra)


def ccl_tracer(cosmology, chi, density, tide):
    """A tracer with the kernels [chi] in h/Mpc, at distances in Mpc/h. pyccl's second derivative is +j_L''."""
    h, tracer = cosmology["h"], pyccl.Tracer()
    tracer.add_tracer(cosmology, kernel=(chi / h, (density + tide / 6) * h))
    if tide.any():
        tracer.add_tracer(cosmology, kernel=(chi / h, tide / 2 * h), der_bessel=2)
    return tracer
