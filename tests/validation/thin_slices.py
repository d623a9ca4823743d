"""How the trispectrum and the response of a thin slice depart from Limber's: `make validate-thin-slices`.

The slice is a plane Gaussian of width SIGMA. Its four legs are (k, -k, q, -q) in the plane, and have any wavenumbers
along the line of sight that add up to zero. The exact integral of the halo model over those is a Monte Carlo sum. The
power that joins k with -k is left out, as it is the super-sample term, and so is the one-loop term. Each ratio to
Limber's approximation is shown beside the approximate factor that covsis uses for it.
"""

import contextlib
import functools
import io
from itertools import combinations

import numpy as np

from covsis.common.physics.simulated_responses import logarithmic_responses
from covsis.halo_model.model import HaloModel
from tests.support.matter import universe

SIGMA, SAMPLES = 8.0, 20_000
"""In Mpc/h. A top-hat of dz = 0.01 at z = 0.2 has this standard deviation."""
WAVENUMBERS = 0.03, 0.1, 0.3, 1.0
LN_K = np.linspace(-12, 3, 1500)


class Matter:
    """The spectra and the haloes at the node of the halo model that is nearest to `z`."""

    def __init__(self, z):
        self.legs = HaloModel(universe()).matter.legs
        self.node = np.argmin(np.abs(self.legs.haloes.z - z))
        self.z = self.legs.haloes.z[[self.node]]
        self.linear, self.nonlinear = (
            own(self.z, np.exp(LN_K))[0] for own in (universe().linear, universe().nonlinear)
        )
        self.response = logarithmic_responses(universe(), self.z, np.exp(LN_K))[0][0] * self.nonlinear

    def power(self, k):
        return at(self.linear, k)

    def on_legs(self, table, k):
        """A `table[k, ...]` of the halo model, at the vectors `k[sample, 3]`."""
        place = np.interp(np.log(np.linalg.norm(k, axis=-1)), np.log(self.legs.k), np.arange(len(self.legs.k)))
        below = place.astype(int)
        return table[below] + (np.diff(table, axis=0)[below].T * (place - below)).T

    def trispectrum(self, legs):
        """T[number of haloes - 1, sample] of `legs[4, sample, 3]`."""
        haloes, own = self.legs.haloes, [self.power(leg) for leg in legs]
        mass = [self.on_legs(self.legs.spread[0, self.node], leg) for leg in legs]
        single = [self.on_legs(self.legs.linear[0, self.node], leg) for leg in legs]

        def together(*chosen, weight=haloes.biased_number[self.node]):
            return functools.reduce(np.multiply, (mass[x] for x in chosen)) @ weight

        two = sum(own[x] * single[x] * together(*set(range(4)) - {x}) for x in range(4))
        three = four = 0
        for i, j in combinations(range(4), 2):
            (m, n), joined = sorted(set(range(4)) - {i, j}), legs[i] + legs[j]
            if not joined.any():
                continue
            bridge = 0 if (i, j) in ((0, 1), (2, 3)) else self.power(joined)
            left, right = (
                sum(own[x] * second_order(-legs[x], sign * joined)[0] for x in pair)
                for pair, sign in (((i, j), 1), ((m, n), -1))
            )
            two += bridge * together(i, j) * together(m, n) / 2
            bispectrum = 2 * bridge * right + 2 * own[m] * own[n] * second_order(legs[m], legs[n])[0]
            three += bispectrum * together(i, j) * single[m] * single[n]
            four += 2 * bridge * left * right
            density, velocity = second_order(legs[i], legs[j])
            for x in (m, n):
                (alpha, beta), (other, _) = couplings(legs[x], joined), couplings(joined, legs[x])
                four += own[i] * own[j] * own[x] * (7 * alpha * density + (7 * other + 4 * beta) * velocity) / 9
        one = together(0, 1, 2, 3, weight=haloes.number[self.node])
        return np.array([one, two, three, four * np.prod(single, axis=0)])

    def shares(self, k):
        """The share r of the spectrum as covsis computes it, and the exact response over Limber's."""
        radial, weight = np.polynomial.hermite.hermgauss(60)
        oblique, across = np.column_stack([np.full(60, k), radial / SIGMA]), np.array([k])
        linear, response = (at(own, oblique) @ weight / weight.sum() for own in (self.linear, self.response))
        return 1 + (linear - self.power(across)) / at(self.nonlinear, across), response / at(self.response, across)


def at(table, k):
    return np.interp(np.log(np.linalg.norm(k, axis=-1)), LN_K, table)


def couplings(a, b):
    """The couplings alpha and beta of the continuity and Euler equations (Bernardeau et al. 2002)."""
    first, second, both = np.vecdot(a, a), np.vecdot(b, b), np.vecdot(a, b)
    return 1 + both / first, (first + second + 2 * both) * both / (2 * first * second)


def second_order(a, b):
    (alpha, beta), (other, _) = couplings(a, b), couplings(b, a)
    return 5 / 14 * (alpha + other) + 2 / 7 * beta, 3 / 14 * (alpha + other) + 4 / 7 * beta


def trispectra(matter, k, q, rng, samples=SAMPLES):
    """Limber's trispectrum and the exact one, each by the number of haloes, and the sampling error of the latter."""
    angle = (np.arange(samples) + 0.5) * np.pi / samples
    legs = np.zeros((4, samples, 3))
    legs[0, :, 0], legs[2, :, 0], legs[2, :, 1] = k, q * np.cos(angle), q * np.sin(angle)
    legs[1], legs[3] = -legs[0], -legs[2]
    limber = matter.trispectrum(legs[:, 5::10]).mean(axis=1)
    radial = rng.normal(size=(4, samples)) / SIGMA
    legs[..., 2] = radial - radial.mean(axis=0)
    exact = matter.trispectrum(legs)
    return limber, exact.mean(axis=1), exact.sum(axis=0).std() / np.sqrt(samples)


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    for z in (0.2, 0.8):
        with contextlib.redirect_stdout(io.StringIO()):
            matter = Matter(z)
        share = {}
        print(f"\nz = {matter.z[0]:.2f}\n    k      r  response, exact / Limber")
        for k in WAVENUMBERS:
            share[k], response = matter.shares(k)
            print(f"{k:5} {share[k]:6.3f} {response:9.3f}")
        print("    k     q  trispectrum, exact / Limber   one to four haloes     [r(k) r(q)]^(3/2)  r(k) r(q)")
        for k, q in ((k, q) for k in WAVENUMBERS for q in WAVENUMBERS if k <= q):
            (limber, exact, error), both = trispectra(matter, k, q, rng), share[k] * share[q]
            ratio, parts = exact.sum() / limber.sum(), " ".join(f"{part:5.2f}" for part in exact / limber)
            print(f"{k:5} {q:5} {ratio:15.3f} +- {error / limber.sum():5.3f}    {parts} {both**1.5:12.3f} {both:14.3f}")
