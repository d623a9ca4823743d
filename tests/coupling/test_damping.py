"""The damping of correlation functions, against sums in real space."""

import numpy as np
import pytest
from scipy.special import jv

from covsis.common.numerics.accuracy import Accuracy
from covsis.filters.coupling.damping import Damping, damped_spectra
from covsis.projection.spectra.limber import multipole_nodes
from covsis.survey.coupling.from_pairs import cap_correlation
from covsis.survey.coupling.shapes import relative_shapes

THETA, ELL = np.geomspace(1e-6, np.pi, 480), multipole_nodes(Accuracy(), False)
WITH_HOLES = (0.8 + 0.2 * np.exp(-THETA / 2e-3)) * np.exp(-THETA / 0.15) + 1e-3 * (THETA > 0.5)


def test_the_pairs_on_a_small_cap_are_those_of_a_disc():
    x = np.linspace(0.01, 0.95, 12)
    disc = 2 / np.pi * (np.arccos(x) - x * np.sqrt(1 - x**2))
    np.testing.assert_allclose(cap_correlation(0.01, 0.01, 0, 0.02 * x) / (np.pi * 1e-4), disc, atol=2e-4)


def test_the_pairs_of_two_caps_sum_to_the_product_of_their_areas():
    theta = np.pi * (np.arange(400) + 0.5) / 400
    pairs = cap_correlation(0.9, 0.4, 0.7, theta) @ (2 * np.pi * np.sin(theta)) * np.pi / 400
    assert pairs == pytest.approx(4 * np.pi**2 * (1 - np.cos(0.9)) * (1 - np.cos(0.4)), rel=1e-4)


def test_an_outline_damps_by_the_root_of_the_pair_density_and_holes_by_their_share():
    g = Damping.of_pair_density(THETA, WITH_HOLES)
    assert g(np.array(0.02)) == pytest.approx(0.8 * np.exp(-0.01 / 0.15), rel=0.02)
    assert g(np.array(0.0)) == pytest.approx(1)


@pytest.mark.parametrize("radius", [0.005, 0.05])
def test_the_damping_of_a_small_field_ends_with_the_field(radius):
    pairs, area = cap_correlation(radius, radius, 0, THETA), np.pi * radius**2
    g = Damping.of_pair_density(THETA, relative_shapes(np.tile(pairs, (4, 1)))[0], area)
    assert g.transform(np.array(0.0)) == pytest.approx(area, rel=0.3) and g.patch > 0.99


@pytest.mark.parametrize("order", [0, 2, 4])
def test_the_smoothing_is_the_spectrum_of_the_damped_correlation(order):
    """l^q exp(-l^2 s^2 / 2) and theta^q exp(-theta^2 / 2 s^2) / (2 pi s^(2 q + 2)) are a Hankel pair."""
    g, s, theta = Damping.of_pair_density(THETA, WITH_HOLES), 0.01, np.linspace(0, 0.1, 2001)
    xi = theta**order * np.exp(-(theta**2) / 2 / s**2) / s ** (2 * order + 2)
    near = np.flatnonzero((ELL > 30) & (ELL < 2000))[::3]  # Modes below l = 1 are left out, which shows further down.
    wanted = np.trapezoid(theta * g(theta) * xi * jv(order, ELL[near, None] * theta), theta)
    found = g.smoothing(ELL, 0)[order // 2] @ (ELL**order * np.exp(-((ELL * s) ** 2) / 2))
    np.testing.assert_allclose(found[near], wanted, atol=2e-3 * wanted.max())


def test_damped_spectra_are_positive_even_for_fully_correlated_tracers():
    shape = 1 / (1 + (ELL / 30) ** 1.3)
    kind = np.array([[2, 1, 1], [1, 3, 3], [1, 3, 0]])
    smoothing = Damping.of_pair_density(THETA, WITH_HOLES).smoothing(ELL, 0)
    e_modes, b_modes = damped_spectra(smoothing, np.ones((3, 3, 1)) * shape, None, kind)
    assert np.linalg.eigvalsh((e_modes / shape).T).min() > -1e-6
    assert b_modes[0, 0].min() > 0 and not b_modes[1:].any()
