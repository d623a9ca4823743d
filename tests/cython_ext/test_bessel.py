import mpmath
import numpy as np
import pytest
from scipy.special import jv

from covsis.common.numerics.grids import gauss_panels
from covsis.cython_ext.bessel import NODES, hankel
from covsis.filters.statistics.forms import smooth_panels


def transform(order, ell, breaks, function, frequency=0.0, **options):
    edges = smooth_panels(np.array(breaks), frequency)
    return hankel(order, np.asarray(ell), edges, function(gauss_panels(edges, NODES)[0])[None], **options)[:, 0]


@pytest.mark.parametrize("order", [0, 2, 4])
def test_power_law_matches_mpmath_at_every_phase(order):
    """Int x^(n+1) J_n dx = x^(n+1) J_(n+1). The phases cross each switch between the methods."""
    ell = np.geomspace(1e-2, 1e6, 160)
    low, high = 0.01, 1.0
    exact = [
        float(
            (
                high ** (order + 1) * mpmath.besselj(order + 1, x * high)
                - low ** (order + 1) * mpmath.besselj(order + 1, x * low)
            )
            / x
        )
        for x in map(mpmath.mpf, ell)
    ]
    envelope = np.minimum(ell**order / 4000, ell**-1.5)
    assert np.abs((transform(order, ell, [low, high], lambda t: t**order) - exact) / envelope).max() < 1e-7


@pytest.mark.parametrize("order", [0, 2, 4])
def test_oscillating_profile_matches_brute_force(order):
    def profile(theta):
        return np.cos(300 * theta) * np.log(theta) / theta

    ell = np.array([0.5, 30, 280, 300, 320, 2000, 11_000])
    theta, step = (a.ravel() for a in gauss_panels(np.geomspace(2e-4, 0.3, 2500), 16))
    exact = jv(order, ell[:, None] * theta) @ (theta * step * profile(theta))
    assert np.abs(transform(order, ell, [2e-4, 0.3], profile, 300) - exact).max() < 1e-8 * np.abs(exact).max()


def test_taper_matches_brute_force():
    ell = np.array([100.0, 900, 1500, 4000])
    theta, step = (a.ravel() for a in gauss_panels(np.linspace(0.05, 1, 600), 16))
    x = ell[:, None] * theta
    exact = (jv(0, x) * np.exp(-((x / 1000) ** 8))) @ (theta * step)
    assert np.abs((transform(0, ell, [0.05, 1], np.ones_like, reach=1000) - exact) * ell**1.5).max() < 1e-6


@pytest.mark.parametrize(
    "order, ell, edges", [(1, [1.0], [1, 1.2]), (0, [0.0], [1, 1.2]), (0, [1.0], [1, 2]), (0, [1.0], [1, 1.1, 1.2])]
)
def test_arguments_outside_the_method_are_refused(order, ell, edges):
    with pytest.raises(ValueError, match="hankel needs"):
        hankel(order, ell, edges, np.ones((1, 1, NODES)))
