"""The traces of the long modes, against dense matrices on a coarse map, whose harmonics come from healpy."""

import healpy
import numpy as np
import pytest

from covsis.filters.coupling.bands import Bands
from covsis.filters.coupling.rings import RingGrid
from covsis.filters.coupling.traces import Leg, TracedSky

NSIDE, BANDS = 8, Bands.up_to(4, 0.5)
SHEAR, COUNTS = Leg(0, 2, False), Leg(1, 0, True)
HALVES = [(SHEAR, SHEAR), (SHEAR, COUNTS), (COUNTS, SHEAR), (COUNTS, COUNTS)]


def harmonics(pixels):
    """The real, orthonormal scalar, E and B harmonics as columns, and the l of each."""
    columns, ell = [], []
    for place, (degree, m) in enumerate(zip(*healpy.Alm.getlm(BANDS.l_max), strict=True)):
        for value in (1,) if m == 0 else (0.5**0.5, 0.5**0.5 * 1j):
            alm, zero = np.zeros((2, healpy.Alm.getsize(BANDS.l_max)), complex)
            alm[place] = value
            with_e, with_b = (healpy.alm2map(np.array(three), NSIDE) for three in ([alm, alm, zero], [zero, zero, alm]))
            columns.append([with_e[0, pixels], with_e[1:, pixels].ravel(), with_b[1:, pixels].ravel()])
            ell.append(degree)
    return [np.transpose(own) for own in zip(*columns, strict=True)], np.array(ell)


@pytest.fixture(scope="module")
def case():
    random = np.random.default_rng(4)
    pixels = np.sort(healpy.query_disc(NSIDE, [0.3, 0.5, 0.8], 0.9, nest=True))
    weight, noise = random.uniform(0.3, 1.5, (2, 2, len(pixels))) * (random.random((2, len(pixels))) > 0.2)
    halves = {half: random.standard_normal((2, 2, 2, BANDS.l_max + 1)) for half in HALVES}
    return pixels, weight, noise, halves, TracedSky(RingGrid(NSIDE, pixels), weight, noise, BANDS)


def dense_traces(pixels, weight, noise, halves, band):
    (scalar, e_modes, b_modes), ell = harmonics(healpy.nest2ring(NSIDE, pixels))
    area, phi = healpy.nside2pixarea(NSIDE), BANDS.functions[:, ell]
    modes, w = {SHEAR: e_modes, COUNTS: scalar}, {SHEAR: np.tile(weight[0], 2), COUNTS: weight[1]}
    less_mean = {SHEAR: np.eye(2 * len(pixels)), COUNTS: np.eye(len(pixels)) - weight[1] / weight[1].sum()}
    filtered = []
    for (first, second), filters in halves.items():
        for row in filters:
            sides = [[modes[leg], b_modes][: 1 + (leg == SHEAR)] for leg in (second, first)]
            kernel = sum(y * row[i, j, ell] @ x.T for i, y in enumerate(sides[0]) for j, x in enumerate(sides[1]))
            filtered.append((second, less_mean[second] @ (kernel * w[first] * area) @ less_mean[first] @ modes[first]))
    traces = np.zeros((2 * len(phi) + 1, len(filtered), len(filtered)))
    for f, (leg, z) in enumerate(filtered):
        for g, (other, z_other) in enumerate(filtered):
            between = (z * phi[band]) @ z_other.T
            y = between * np.outer(w[leg], w[other]) * area**2
            traces[: len(phi), f, g] = phi @ np.sum(modes[leg] * (y @ modes[other]), axis=0)
            if leg == other == SHEAR:
                traces[len(phi) : -1, f, g] = phi @ np.sum(b_modes * (y @ b_modes), axis=0)
            if leg == other:
                traces[-1, f, g] = np.tile(noise[leg.map], 1 + (leg == SHEAR)) @ between.diagonal() * area
    return traces


def test_enough_fields_give_the_traces_of_dense_matrices(case):
    pixels, weight, noise, halves, sky = case
    wanted, found = dense_traces(pixels, weight, noise, halves, 1), sky.band_traces(halves, 1, 40, [0])
    scale = np.sqrt(np.einsum("bff->f", wanted))
    assert np.abs((found - wanted) / np.outer(scale, scale)).max() < 2e-3


def test_few_fields_are_right_on_average_and_follow_their_seed(case):
    *_, halves, sky = case
    whole = sky.band_traces(halves, 2, 40, [0]).sum(axis=0).diagonal()
    draws = np.array([sky.band_traces(halves, 2, 3, [seed]).sum(axis=0).diagonal() for seed in (*range(30), 0)])
    assert np.all(np.abs(draws[:-1].mean(axis=0) - whole) < 4 * draws.std(axis=0) / 30**0.5 + 0.01 * whole)
    assert np.array_equal(draws[0], draws[-1]) and not np.allclose(draws[0], draws[1], rtol=1e-3, atol=0)


def test_what_the_mean_takes_from_the_pure_noise_is_that_of_dense_matrices(case):
    pixels, weight, noise, halves, sky = case
    (scalar, e_modes, b_modes), ell = harmonics(healpy.nest2ring(NSIDE, pixels))
    less_mean = np.eye(len(pixels)) - weight[1][:, None] / weight[1].sum()
    white, shear = np.diag(noise[1]), np.diag(np.tile(noise[0], 2))
    centred, found = less_mean @ white @ less_mean.T, sky.mean_traces(halves) / sky.grid.pixel_area**2
    to_shear = [(e_modes * row[0, 0, ell] + b_modes * row[1, 0, ell]) @ scalar.T for row in halves[COUNTS, SHEAR]]
    to_counts = [scalar * row[0, 0, ell] @ scalar.T for row in halves[COUNTS, COUNTS]]

    def traces(kernels, out, into):
        return np.array([[np.trace(k.T @ out @ other @ into) for other in kernels] for k in kernels])

    np.testing.assert_allclose(found[4:6, 4:6], traces(to_shear, shear, centred - white), rtol=1e-3)
    both_legs = traces(to_counts, centred, centred) - traces(to_counts, white, white)
    np.testing.assert_allclose(2 * found[6:, 6:], both_legs, rtol=1e-3)
    assert not found[:4].any()
