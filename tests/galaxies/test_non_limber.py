"""The FFTLog spectra against direct quadrature of the Bessel integrals."""

import numpy as np
import pytest
from scipy.interpolate import make_interp_spline
from scipy.special import jv

from covsis.common.numerics.accuracy import Accuracy
from covsis.common.records.result import Covariance
from covsis.projection.spectra.non_limber import MULTIPOLE_RANGE, ExactLinear, highest_multipole
from tests.galaxies.surveys import report
from tests.support.matter import spectra_at
from tests.support.pipelines import merged, run


def power(k):
    wiggles = 1 + 0.05 * np.sin(105 * k) * np.exp(-((k / 0.2) ** 2))
    return 3e6 * k / (1 + (k / 0.025) ** 2) ** 1.7 * wiggles


def gauss(edges, order=8):
    x, w = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (x + 1)).ravel(), (half * w).ravel()


def bessel_kinds(ell, x):
    """j_l, the shear and convergence functions, and -j_l'', from one finely spaced table."""
    grid = np.concatenate(
        [np.geomspace(x.min(), 5, 300)[:-1] if x.min() < 5 else [], np.arange(max(5, x.min()), x.max() + 1, 0.5)]
    )
    j, following = np.sqrt(np.pi / 2 / grid) * jv(ell + np.array([[0.5], [1.5]]), grid)
    second = (ell * (ell - 1) / grid**2 - 1) * j + 2 * following / grid
    spin = np.sqrt((ell + 2) * (ell + 1) * ell * (ell - 1))
    for table in (j, spin * j / grid**2, ell * (ell + 1) * j / grid**2, -second):
        yield lambda table=table: make_interp_spline(grid, table, 5)(x)


def brute_force(ell, chi_edges, k_edges, kernels):
    """The exact and the Limber [tracer, tracer]."""
    (chi, d_chi), (k, d_k) = gauss(chi_edges), gauss(k_edges)
    kinds = zip(kernels, bessel_kinds(ell, np.outer(chi, k)), strict=True)
    transfer = sum((kernel(chi) * d_chi) @ bessel() for kernel, bessel in kinds if kernel)
    factors = np.array([(ell + 0.5) ** 2, np.sqrt((ell + 2) * (ell + 1) * ell * (ell - 1)), ell * (ell + 1), 0])
    total = sum(f * kernel(chi) for f, kernel in zip(factors / factors[0], kernels, strict=True) if kernel)
    exact = 2 / np.pi * (transfer * k**2 * power(k) * d_k) @ transfer.T
    return exact, (total * power((ell + 0.5) / chi) / chi**2 * d_chi) @ total.T


def error(ell, breaks, chi_edges, k_edges, kernels):
    """The largest error of Limber + correction, in units of sqrt(C_aa C_bb)."""
    exact, limber = brute_force(ell, chi_edges, k_edges, kernels)
    correction = ExactLinear(np.array([ell, 2 * ell]), Accuracy()).correction(breaks, *kernels, power)[..., 0]
    scale = np.sqrt(np.diag(exact))
    present = np.ix_(scale > 0, scale > 0)
    return np.max(np.abs(limber + correction - exact)[present] / np.outer(scale, scale)[present])


def bump(chi, centre, width):
    return np.exp(-(((chi - centre) / width) ** 2) / 2) / width


def lensing(chi, source):
    return 1e-7 * chi * np.maximum(1 - chi / source, 0)


BROAD = (
    lambda chi: np.array([0 * chi, 0 * chi, bump(chi, 500, 60), bump(chi, 800, 90)]),
    lambda chi: np.array([lensing(chi, 1200) - 1e-2 * bump(chi, 700, 100), 0 * chi, 0 * chi, 0 * chi]),
    lambda chi: np.array([0 * chi, lensing(chi, 1200), 0 * chi, 30 * lensing(chi, 800)]),
    lambda chi: np.array([0 * chi, 0 * chi, 0.7 * bump(chi, 500, 60), 0.5 * bump(chi, 800, 90)]),
)


@pytest.mark.parametrize("ell", [1, 2, 3, 11.4, 30])
def test_broad_kernels_of_every_kind(ell):
    chi_edges = np.concatenate([[0.1, 2, 5, 10], np.arange(20, 1201, 20)])
    k_edges = np.concatenate([np.geomspace(1e-5, 4e-3, 8)[:-1], np.arange(4e-3, 0.3 + ell / 50, 4e-3)])
    # The dipole of the convergence alone feels the nearest 3 Mpc/h, where the kernels fade out.
    report(
        f"broad kernels, l = {ell}", error(ell, [0, 800, 1200], chi_edges, k_edges, BROAD), 1e-3 if ell > 1 else 2e-2
    )


def slices(chi):
    """Two adjacent top-hats of dz = 0.01 at z = 1, and a triangle that overlaps both."""
    return np.array(
        [(chi > 2300) & (chi < 2317), (chi > 2317) & (chi < 2334), np.interp(chi, [2300, 2317, 2334], [0, 1, 0])]
    )


@pytest.mark.parametrize("ell", [2, 150.5, 1000])
def test_narrow_top_hats_with_redshift_space_distortions(ell):
    k_edges = np.arange(0.8 * ell / 2334, 1.5 + ell / 800, 2.5e-3)
    kernels = (slices, None, None, lambda chi: 0.6 * slices(chi))
    report(
        f"thin slices, l = {ell}", error(ell, [2300, 2317, 2334], np.linspace(2300, 2334, 9), k_edges, kernels), 2e-3
    )


def test_white_noise_needs_no_correction():
    """With constant P, the closure relation of the Bessel functions makes Limber exact."""
    exact = ExactLinear(np.array([3.0, 40, 300, 600]), Accuracy())
    correction = exact.correction([0, 1400], BROAD[0], None, None, None, np.ones_like)
    assert np.abs(correction).max() < 1e-4 * np.sqrt(np.pi) / (90 * 800**2)


def test_the_correction_fades_out_and_skips_empty_kernels():
    ell = np.geomspace(10, 80, 7)
    short = ExactLinear(ell, Accuracy()).correction([0, 1200], *BROAD, power)
    long = ExactLinear(np.append(ell, 160), Accuracy()).correction([0, 1200], *BROAD, power)
    np.testing.assert_allclose(short[2, 2] / long[2, 2, :-1], [1, 1, 1, 1, 1, 0.5, 0], atol=1e-6)
    nothing = ExactLinear(ell, Accuracy()).correction([0, 1200], lambda chi: 0 * BROAD[0](chi), None, None, None, power)
    assert nothing.shape == (4, 4, 7) and not nothing.any()


def test_the_result_is_smooth_as_the_edges_cross_the_lattice():
    exact = ExactLinear(np.array([30.0, 800, 1600]), Accuracy())
    stretches = 1 + np.linspace(0, 1e-3, 7)
    breaks = np.array([2300, 2317, 2334])
    values = np.array(
        [
            exact.correction(s * breaks, lambda x, s=s: slices(x / s), None, None, None, power)[0, 0, :2]
            for s in stretches
        ]
    )
    limber = 17 * power(exact.ell[:2] / 2308) / 2308**2
    assert np.abs(np.diff(values, 2, axis=0) / limber).max() < 5e-4


@pytest.mark.parametrize("shape", ["gaussian", "top-hat"])
def test_limber_is_good_where_the_correction_ends(shape):
    chi = np.linspace(1200, 2000, 161) if shape == "gaussian" else np.array([500.0, 1000.0])
    kernel = bump(chi, 1600, 70) if shape == "gaussian" else np.ones(2)
    last = highest_multipole(chi, kernel)
    assert MULTIPOLE_RANGE[0] < last < MULTIPOLE_RANGE[1]
    ell = last * np.array([0.1, 0.5, 2])
    correction = ExactLinear(ell, Accuracy()).correction(
        chi, lambda x: np.interp(x, chi, kernel)[None], None, None, None, power
    )
    x, dx = gauss(np.linspace(chi[0], chi[-1], 161))
    limber = power((ell[:2, None] + 0.5) / x) @ (np.interp(x, chi, kernel) ** 2 / x**2 * dx)
    early, late = np.abs(correction[0, 0, :2] / limber)
    assert late < 5e-3 < early


def test_the_correction_reaches_as_far_as_the_alignments_of_a_thin_source_bin_need():
    sources = {"area": 1000, "source_parent": "1 2 1.5", "source_z_edges": "1.4 1.5", "source_n_eff": 1}
    ini = merged({"survey": sources | {"source_sigma_e": 0.3}, "terms": {"include": "sva"}}, spectra_at([300]))
    thin_lens = {"survey": {"lens_parent": "1 2 1.5", "lens_z_edges": "1 1.01", "lens_n_eff": 1}}

    def spectrum(limber, *more):
        values = {"intrinsic_alignment_parameters": {"a": 5.0}} | ({"bias_lens": {"b1": 1.0}} if more else {})
        return Covariance.read(run(merged(ini, {"projection": {"limber": limber}}, *more), values)).signal[0]

    assert spectrum("F") == pytest.approx(spectrum("F", thin_lens), rel=1e-3, abs=0)
    assert abs(spectrum("T") / spectrum("F") - 1) > 0.01
