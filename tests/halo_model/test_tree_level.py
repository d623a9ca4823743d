"""The angle averages against sums over all permutations of the kernels' recursion (Goroff et al. 1986)."""

from itertools import combinations, permutations

import numpy as np
import pytest

from covsis.common.numerics.accuracy import Accuracy
from covsis.halo_model.polyspectra.tree_level import averages_at, third_order_average
from tests.support.matter import universe
from tests.support.perturbation import power, symmetric

T, WEIGHT = (np.array(np.polynomial.legendre.leggauss(200)) + [[1], [0]]) / 2
ANGLE, WEIGHT = np.pi * (1 - T**2), 2 * T * WEIGHT


def bispectrum(legs):
    return 2 * sum(symmetric(a, b) * power(a) * power(b) for a, b in combinations(legs, 2))


def trispectrum(legs):
    """Without the terms in P(0), which are the super-sample term."""
    total = 6 * sum(symmetric(a, b, c) * power(a) * power(b) * power(c) for a, b, c in combinations(legs, 3))
    for a, b, c, _ in permutations(legs):
        if (a + c).any():
            total += 2 * symmetric(a + c, -a) * symmetric(-a - c, -b) * power(a + c) * power(a) * power(b)
    return total


def vectors(k, q):
    return np.full(len(ANGLE), k, np.clongdouble), q * np.exp(1j * ANGLE.astype(np.longdouble))


@pytest.mark.parametrize("ratio", [0.05, 0.7, 1.2, 30])
def test_the_third_order_kernel(ratio):
    k, q = vectors(1, ratio)
    assert third_order_average(np.array(ratio)) == pytest.approx(float(symmetric(k, -k, q) @ WEIGHT), rel=1e-7)


@pytest.mark.parametrize(
    ("k", "q", "tolerance"),
    [
        *((k, q, 1e-3) for k, q in [(0.01, 0.01), (0.1, 0.1), (1, 1), (10, 10), (0.3, 0.31), (3, 3.05), (0.05, 0.11)]),
        *((k, q, 3e-3) for k, q in [(1, 0.1), (0.02, 1.5), (0.003, 0.9), (0.02, 10)]),
    ],
)
def test_the_averages(k, q, tolerance):
    a, b = vectors(k, q)
    expected = np.array([power(a + b), bispectrum((a, b, -a - b)), trispectrum((a, -a, b, -b))]) @ WEIGHT
    ours = averages_at(universe().linear, np.array([k], float), np.array([q], float), Accuracy())[:, 0]
    assert ours == pytest.approx(expected.astype(float), rel=tolerance)
