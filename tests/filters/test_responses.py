"""The filters and their responses W(l), against closed forms, published tables and direct sums."""

import mpmath
import numpy as np
import pytest
from scipy.special import eval_jacobi, gammaln, j0, j1, jv

from covsis.common.arrays import ARCMIN
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import gauss_panels
from covsis.filters.moments.sky import Sky, wigner_d
from covsis.filters.moments.splines import B_MODE, E_MODE, Moments
from covsis.filters.statistics.bandpowers import bandpower_filters
from covsis.filters.statistics.correlation import correlation_filters
from covsis.filters.statistics.cosebis import cosebis_filters
from covsis.filters.statistics.psi import psi_filters
from covsis.projection.spectra.limber import multipole_nodes
from tests.support.pipelines import SHARED, needs_shared

UNTAPERED = Sky(curved=False, taper=np.inf, reach=np.inf, theta_max=1.0, last_exact=0)
BANDS = np.geomspace(100, 1500, 9)


def response(filters, ell):
    return sum(
        sign * UNTAPERED.response(p, order, True, np.asarray(ell, float)) for order, (sign, p) in filters.parts.items()
    )


def moments(filters, shear=True, curved=False):
    return Moments({filters: shear}, multipole_nodes(Accuracy(), curved), curved, Accuracy())


def exact_wigner(ell, m, n, theta):
    a, b = abs(m - n), abs(m + n)
    s = ell - max(abs(m), abs(n))
    norm = np.exp((gammaln(s + 1) + gammaln(s + a + b + 1) - gammaln(s + a + 1) - gammaln(s + b + 1)) / 2)
    return norm * np.sin(theta / 2) ** a * np.cos(theta / 2) ** b * eval_jacobi(s, a, b, np.cos(theta))


@pytest.mark.parametrize(
    "order, primitive",
    [
        (0, lambda x: x * j1(x)),
        (2, lambda x: -x * j1(x) - 2 * j0(x)),
        (4, lambda x: (x - 8 / x) * j1(x) - 8 * jv(2, x)),
    ],
)
def test_bin_averaged_bessel_functions(order, primitive):
    edges, ell = np.geomspace(0.5, 300, 10), np.geomspace(200, 1e5, 50)
    x = ell[:, None] * edges * ARCMIN
    exact = 2 * np.diff(primitive(x)) / np.diff(x**2)
    np.testing.assert_allclose(response(correlation_filters(edges, order), ell), exact, atol=1e-9)


def test_cosebis_test_values():
    filters = cosebis_filters(0.5, 300, 5, 1)
    plus = 2 * filters.parts[0][1].values(np.array([0.5, 300]) * ARCMIN)
    np.testing.assert_allclose([plus[0, 0], plus[0, 1], plus[4, 0]], [11.87233, 0.093953, 30.38651], rtol=5e-6)
    np.testing.assert_allclose(response(filters, [300])[0, [0, 4]], [2.199264e-5, 6.398823e-5], rtol=1e-6)


@pytest.mark.parametrize("low, high, n_modes", [(0.5, 300, 20), (1, 400, 60), (20, 30, 8), (0.1, 1200, 12)])
def test_cosebis_are_orthonormal_and_blind_to_b_modes(low, high, n_modes):
    filters = cosebis_filters(low, high, n_modes, -1)
    profile = filters.parts[0][1]
    theta, step = (a.ravel() for a in gauss_panels(profile.edges, 16))
    plus = 2 * profile.values(theta)
    np.testing.assert_allclose((plus * step) @ plus.T / np.ptp(profile.edges), np.eye(n_modes), atol=1e-9)
    ell = np.geomspace(10, 3e4, 60)
    assert np.abs(response(filters, ell)).max() < 1e-7 * np.abs(UNTAPERED.response(profile, 0, True, ell)).max()


@needs_shared
@pytest.mark.parametrize("low, high", [(0.5, 250), (0.5, 300), (1, 400), (2, 300)])
def test_cosebis_match_the_published_roots(low, high):
    folder = SHARED / "data/other/cosebis"
    roots, norms = (
        (folder / f"{name}_{low:g}-{high:g}.txt").read_text().strip().splitlines() for name in ("roots", "norms")
    )
    z = np.linspace(0, np.log(high / low), 40)
    ours = 2 * cosebis_filters(low, high, len(roots), 1).parts[0][1].values(low * np.exp(z) * ARCMIN)
    for mode, root_line, norm_line in zip(ours, roots, norms, strict=False):
        published = float(norm_line.split()[1]) * np.prod(z[:, None] - np.array(root_line.split()[1:], float), axis=1)
        assert np.abs(mode - published).max() < 2e-5 * np.abs(published).max()


@needs_shared
def test_cosebis_responses_match_the_published_table():
    table = np.load(SHARED / "data/other/cosebis/Wn_2-300.npz")
    ours = response(cosebis_filters(2, 300, 6, 1), np.exp(table["ln_ell"])).T
    assert (np.abs(ours - table["W"]).max(axis=1) < 2e-6 * np.abs(table["W"]).max(axis=1)).all()


def test_psi_filters():
    clustering, lensing = psi_filters(0.5, 300, 12, 0), psi_filters(0.5, 300, 12, 2)
    profile = clustering.parts[0][1]
    theta, step = (a.ravel() for a in gauss_panels(profile.edges, 16))
    u, width = profile.values(theta), 299.5 * ARCMIN
    np.testing.assert_allclose(u @ (theta * step), 0, atol=1e-13)
    np.testing.assert_allclose(u**2 @ step, 1 / (2 * width**3))
    ell = np.geomspace(3, 1e4, 40)
    np.testing.assert_allclose(response(lensing, ell), response(clustering, ell), atol=1e-10)
    assert response(clustering, [300])[0, 0] == pytest.approx(1.503424e-3, rel=1e-6)


@pytest.mark.parametrize("signs", [{0: 1, 4: 1}, {2: 1}, {0: 1}])
def test_band_powers_of_a_flat_spectrum_are_one(signs):
    """Only over a wide range of angles: within 0.5 to 300 arcmin, the lowest and highest bands are 10-30 % off."""
    m = moments(bandpower_filters(BANDS, 0.05, 1500, 0.5, signs, "log"))
    np.testing.assert_allclose(m.first @ m.nodes**-2.0, 1, atol=0.005)


def test_band_power_profile_matches_mpmath():
    profile, theta = bandpower_filters(BANDS, 0.5, 300, 0.5, {0: 1, 4: 1}, "log").parts[4][1], 280 * ARCMIN
    band = mpmath.quad(lambda ell: ell * mpmath.besselj(4, ell * theta), BANDS[:2])
    window = np.cos(np.pi * (np.log(280 / 300) + 0.25) / (2 * 0.5)) ** 2
    assert profile.values(np.array([theta]))[0, 0] == pytest.approx(
        float(np.pi * window * band / np.log(BANDS[1] / 100))
    )


def test_band_power_noise_is_the_same_in_real_and_harmonic_space():
    filters = bandpower_filters(BANDS, 0.5, 300, 0.5, {0: 1, 4: 1}, "log")
    theta, step = (a.ravel() for a in gauss_panels(filters.parts[0][1].edges, 16))
    real = sum((p.values(theta) * theta * step) @ p.values(theta).T for _, p in filters.parts.values()) / np.pi
    scale = np.sqrt(np.outer(real.diagonal(), real.diagonal()))
    assert np.abs((moments(filters).of_white_noise(filters, filters) - real) / scale).max() < 5e-4


@pytest.mark.parametrize("order", [0, 4])
def test_moments_of_a_gaussian_spectrum(order):
    """Int l dl / (2 pi) J_n(l t) l^n exp(-l^2 s^2 / 2) = t^n exp(-t^2 / (2 s^2)) / (2 pi s^(2n + 2))."""
    edges, s = np.geomspace(2, 30, 6), 10 * ARCMIN
    m = moments(correlation_filters(edges, order))
    theta, step = gauss_panels(edges * ARCMIN, 16)
    xi = theta**order * np.exp(-(theta**2) / (2 * s * s)) / (2 * np.pi * s ** (2 * order + 2))
    exact = (xi * theta * step).sum(axis=1) / (theta * step).sum(axis=1)
    got = m.first @ (m.nodes**order * np.exp(-((m.nodes * s) ** 2) / 2))
    assert np.abs(got - exact).max() < 5e-5 * exact.max()


@pytest.mark.parametrize("m, n", [(0, 0), (2, 0), (2, 2), (2, -2)])
def test_wigner_recurrence_matches_jacobi_polynomials(m, n):
    theta, ell = np.array([1e-3, 0.1, 1.2]), np.arange(2, 300)
    np.testing.assert_allclose(wigner_d(299, m, n, theta)[2:], exact_wigner(ell[:, None], m, n, theta), atol=1e-11)


@pytest.mark.parametrize("order, shear, m, n", [(0, False, 0, 0), (2, False, 2, 0), (0, True, 2, 2), (4, True, 2, -2)])
def test_curved_correlations_match_direct_wigner_sums(order, shear, m, n):
    edges = np.array([30.0, 60, 400, 1200])
    ours = moments(correlation_filters(edges, order), shear, curved=True)
    theta, step = gauss_panels(edges * ARCMIN, 400)
    ell = np.arange(1, 2500)
    weight = np.sin(theta) * step / (np.sin(theta) * step).sum(axis=1, keepdims=True)
    w = (wigner_d(2499, m, n, theta.ravel())[1:].reshape(-1, *theta.shape) * weight).sum(axis=-1)

    def spectrum(x):
        return np.exp(-((x / 700) ** 2)) / (x + 20)

    modes = (2 * ell + 1) / (4 * np.pi) * spectrum(ell)
    np.testing.assert_allclose(ours.first @ spectrum(ours.nodes), modes @ w, rtol=2e-4)
    exact = (w.T * modes) @ w
    found = np.tensordot(spectrum(ours.nodes), ours.second(ours.real, ours.real), 1)
    assert np.abs((found - exact) / np.sqrt(np.outer(*[exact.diagonal()] * 2))).max() < 2e-5


@pytest.mark.parametrize(
    "filters", [cosebis_filters(2, 600, 4, 1), bandpower_filters(BANDS[:4], 2, 600, 0.5, {0: 1, 4: -1}, "log")]
)
def test_curved_responses_of_smooth_filters_match_direct_wigner_integrals(filters):
    ell = np.array([2, 5, 60, 399, 400, 401, 700, 2500])
    plus, minus = (filters.parts[order] for order in (0, 4))
    theta, step = (a.ravel() for a in gauss_panels(plus[1].edges, 60))
    parts = [
        sign * exact_wigner(ell[:, None], 2, n, theta) @ (p.values(theta) * theta * step).T
        for (sign, p), n in ((plus, 2), (minus, -2))
    ]
    ours = moments(filters, curved=True).real_responses(ell + 0.5)
    scale = np.abs(parts).max()
    assert np.abs(ours[E_MODE] - parts[0] - parts[1]).max() < 3e-5 * scale
    assert np.abs(ours[B_MODE] - parts[0] + parts[1]).max() < 3e-5 * scale


@pytest.mark.parametrize("curved", [False, True])
def test_interpolated_responses_are_the_direct_ones(curved):
    own = moments(correlation_filters(np.array([1.0, 30, 300]), 0, "log"), curved=curved)
    nu = np.sort(np.r_[np.geomspace(0.9 + curved, 2e5, 3000), own.ell[500] + 0.5 * curved])
    direct, envelope = own.real_responses(nu)[E_MODE], nu[:, None] ** 1.5
    error = np.abs(own.interpolated_responses(nu, own.real) - direct) * envelope
    assert (error.max(axis=0) < 1e-4 * np.abs(direct * envelope).max(axis=0)).all()
