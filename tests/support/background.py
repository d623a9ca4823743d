"""Independent sums for the complete model's super-sample term. Distances are in Mpc/h."""

from itertools import combinations_with_replacement

import numpy as np
import pyccl
from scipy.interpolate import CubicSpline
from scipy.special import legendre_p_all, spherical_jn

from covsis.common.physics.simulated_responses import DENSITY_GROWTH, TIDAL_GROWTH
from covsis.common.records.result import Covariance
from covsis.common.records.survey import Samples
from tests.support import ccl


def cap_weights(area, count):
    """Sum_m |a_Lm|^2 / A^2 for L < count, for a cap of this area in square degrees."""
    ell, rim = np.arange(count), 1 - 2 * area / ccl.FULL_SKY
    legendre = np.append(1, legendre_p_all(count, rim)[0])  # It starts at the order -1.
    window = (legendre[:-2] - legendre[2:]) / ((2 * ell + 1) * (1 - rim))
    return (2 * ell + 1) / (4 * np.pi) * window**2


def some_multipoles(count, ratio=1.3):
    """Multipoles below `count`, and the weights [L, multipole] of a spline through them."""
    tail = np.geomspace(8, count - 1, int(np.log(count / 8) / np.log(ratio)) + 2)
    ell = np.unique(np.append(np.arange(8), np.round(tail))).astype(int)
    return ell, CubicSpline(np.log(ell + 0.5), np.eye(len(ell)))(np.log(np.arange(count) + 0.5))


def bessel_spectra(ell, chi, density, tide, power, k):
    """C_L[L, row, row] by plain sums over `chi` and the rising `k`. The kernels [row, chi] hold the growth and dchi."""
    x, spectra = k[:, None] * chi, []
    measure, table = 2 / np.pi * k**2 * power(k) * np.gradient(k), np.arange(1e-7, x.max() + 0.1, 0.04)
    place, fraction = np.divmod(x / 0.04, 1)
    place = place.astype(int)
    for order in ell:
        bessel, slope = spherical_jn(order, table), spherical_jn(order, table, derivative=True)
        second = (order * (order + 1) / table**2 - 1) * bessel - 2 * slope / table
        second[0] = second[1]  # The formula has no digits left at the first node.
        bessel, second = (values[place] + fraction * np.diff(values)[place] for values in (bessel, second))
        transfer = (density + tide / 6) @ bessel.T + tide / 2 @ second.T
        spectra.append(transfer * measure @ transfer.T)
    return np.array(spectra)


def pyccl_spectra(cosmology, ell, chi, density, tide):
    """C_L[L, row, row] from pyccl's exact linear spectra, for kernels [row, chi] in h/Mpc that lack the growth."""
    h, linear, tracers = cosmology["h"], cosmology.get_linear_power(), [pyccl.Tracer() for _ in density]
    for tracer, own, tidal in zip(tracers, density, tide, strict=True):
        tracer.add_tracer(cosmology, kernel=(chi / h, (own + tidal / 6) * h))
        tracer.add_tracer(cosmology, kernel=(chi / h, tidal / 2 * h), der_bessel=2)
    # With its default range of distances, pyccl's monopole is up to three times too large.
    options = {"p_of_k_a": linear, "p_of_k_a_lin": linear, "l_limber": 10**6, "fkem_Nchi": 3000, "fkem_chi_min": 0.01}
    spectra = np.empty((len(ell), len(tracers), len(tracers)))
    for i, j in combinations_with_replacement(range(len(tracers)), 2):
        spectra[:, i, j] = spectra[:, j, i] = pyccl.angular_cl(cosmology, tracers[i], tracers[j], ell, **options)
    return spectra


def answers(block, cosmology, z, bias, slope):
    """The distances, and the kernels [row, chi] by which each row answers the background's density and its tide.

    The rows must be single multipoles on the flat sky. The lenses have these linear biases and slopes of their counts.
    Only the fits of the growth responses are ours: the distances, kernels and spectra come from pyccl.
    """
    h, a, samples, result = cosmology["h"], 1 / (1 + z), Samples.read(block), Covariance.read(block)
    chi, amplitude = (
        cosmology.comoving_radial_distance(a) * h,
        cosmology.sigmaR(8 / h, a[0]) / cosmology.growth_factor(a[0]),
    )
    amplitude = amplitude * cosmology.growth_factor(a)

    def lensing(distribution):
        return pyccl.WeakLensingTracer(cosmology, dndz=ccl.sampled(distribution)).get_kernel(chi / h)[0] / h

    def counts(distribution):
        return np.interp(z, distribution.z, distribution.n, 0, 0) * cosmology.h_over_h0(a) / 2997.92458

    sources = [lensing(source) for source in samples.sources]
    lenses = [
        b * counts(lens) + (5 * s - 2) * lensing(lens) for lens, b, s in zip(samples.lenses, bias, slope, strict=True)
    ]
    by_multipole = {}
    for ell in np.unique(result.scale):
        k = (ell + 0.5) / chi
        near = k[:, None] * h * np.exp([-0.01, 0, 0.01])
        below, power, above = np.transpose(list(map(cosmology.nonlin_matter_power, near, a))) * h**3
        n = np.log(above / below) / 0.02
        of_density, of_tide = (fit(amplitude, k[:, None])[:, 0] for fit in (DENSITY_GROWTH, TIDAL_GROWTH))
        by_multipole[ell] = power, 1 + of_density - n / 3, of_tide - n
    density, tide = [], []
    for kind, i, j, ell in zip(result.type, result.bin1 - 1, result.bin2 - 1, result.scale, strict=True):
        first = (sources if kind == "cl_e" else lenses)[i]
        second = (lenses if kind == "cl_clustering" else sources)[j]
        power, of_density, of_tide = by_multipole[ell]
        integrand = first * second * power / chi**2
        mean = first * (kind != "cl_e") + second * (kind == "cl_clustering")
        density.append(integrand * of_density - np.trapezoid(integrand, chi) * mean)
        tide.append(integrand * of_tide)
    return chi, np.array(density), np.array(tide)
