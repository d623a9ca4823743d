"""Seeded simulations of what has no outside reference. None of them uses the formula that it checks."""

import dataclasses
from itertools import combinations_with_replacement, permutations

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.special import j1

from covsis.common.arrays import ARCMIN, DEG2
from covsis.common.records.cosmology import read_universe
from covsis.common.records.result import Covariance
from covsis.halo_model.galaxies.populations import Population, halo_legs
from covsis.halo_model.haloes.abundance import Haloes, halo_population
from covsis.halo_model.haloes.integrals import PairIntegrals
from covsis.halo_model.occupation import ConditionalStellarMassFunction
from covsis.halo_model.options import HaloModelOptions
from covsis.halo_model.polyspectra.tree_level import TreeLevel
from covsis.halo_model.polyspectra.trispectrum import trispectrum_table
from tests.galaxies.surveys import (
    BIAS,
    CSMF,
    LENSES,
    correlation,
    covariance,
    gaussian,
    ini,
    largest_error,
    nz_files,
    report,
    top_hat,
)
from tests.support.analytic_cosmology import comoving_distance
from tests.support.pipelines import COSMOLOGY, run

HOD = ConditionalStellarMassFunction(**CSMF)
# With a steeper rise, the SMF's variance would hang on clusters too rare for a quick simulation.
FEW_SATELLITES = CSMF | {"b0": -0.1, "b1": 0.5}


def scatter_error(samples, wanted):
    """The largest error of the covariance of `samples[draw, row]`, in units of sqrt(C_ii C_jj)."""
    return largest_error(np.cov(samples.T), wanted)


# The one-halo terms


def nfw_positions(rng, radius, concentration, shape):
    """[*shape, 2] positions on the sky, drawn from a truncated NFW profile."""
    x = np.linspace(0, concentration, 2000)
    enclosed = np.log1p(x) - x / (1 + x)
    r = radius / concentration * np.interp(rng.random(shape) * enclosed[-1], enclosed, x)
    direction = rng.normal(size=(*shape, 3))
    return r[..., None] * (direction / np.linalg.norm(direction, axis=-1, keepdims=True))[..., :2]


def partitions(items):
    if not items:
        yield []
        return
    for rest in partitions(items[1:]):
        yield [[items[0]], *rest]
        for place in range(len(rest)):
            yield [*rest[:place], [items[0], *rest[place]], *rest[place + 1 :]]


def sum_over_distinct(sums, legs):
    """Sum of exp(i k.x) over tuples in which no point serves twice, by inclusion and exclusion.

    `sums(field, k)` is the plain sum over the points of a field, and `legs` are pairs of a field and a wave vector.
    """
    total = 0
    for partition in partitions(list(legs)):
        if all(len({field for field, _ in part}) == 1 for part in partition):
            term = np.prod([(-1) ** (len(part) - 1) * np.prod(range(1, len(part))) for part in partition])
            for part in partition:
                term = term * sums(part[0][0], tuple(np.sum([k for _, k in part], axis=0)))
            total = total + term
    return total.real


def test_one_halo_terms_of_populated_haloes():
    """Haloes of three masses get matter particles, and centrals and satellites in two bins of stellar mass."""
    rng, count, particles, factors = np.random.default_rng(4), 30_000, 6, (1.2, 0.5)
    mass, number, density = np.array([4e12, 1.5e13, 5e13]), np.array([[3e-3, 4e-4, 2e-5]]), 8e10
    haloes = Haloes(np.array([0.3]), mass, number, 0 * number, np.array([[8.0, 6.5, 5]]), np.ones((1, 1)), density)
    populations = [Population(HOD, limits).in_haloes(haloes) for limits in ((10.2, 10.75), (10.75, 11.4))]
    k = np.array([0.5, 1.5, 3.0, 5.0])
    legs = halo_legs(haloes, k, populations, *factors)
    # Unbiased haloes in a universe without linear power have one-halo terms alone.
    universe = read_universe(run({}, modules="cosmology"))
    linear = dataclasses.replace(universe.linear, ln_p=universe.linear.ln_p - 100)
    pairs = list(combinations_with_replacement(range(3), 2))
    blocks = [(*first, *second) for first in pairs for second in pairs]
    tree = TreeLevel(np.zeros((3, 4, 4)), np.zeros((3, 4, 4)), np.zeros(1), np.zeros((3, 4, 1)))
    table = trispectrum_table(legs, dataclasses.replace(universe, linear=linear), tree, blocks, slice(None))
    power = PairIntegrals(legs, np.array(pairs), k, linear).power(0)
    predicted = np.concatenate([power.values[:, 0, 2], table.values[:, 0, 1, 3]])

    centrals, satellites = np.array([(p.centrals, p.satellites) for p in populations])[:, :, 0].swapaxes(0, 1)
    mean_galaxies = (centrals + satellites) @ number[0]
    configurations = [[(a, (k[2], 0)), (b, (-k[2], 0))] for a, b in pairs]
    configurations += [[(a, (k[1], 0)), (b, (-k[1], 0)), (c, (0, k[3])), (d, (0, -k[3]))] for a, b, c, d in blocks]
    measured = np.zeros((len(configurations), count))
    for h in range(len(mass)):
        radius, concentration = (3 * mass[h] / (800 * np.pi * density)) ** (1 / 3), haloes.concentration[0, h]
        central_bin = np.searchsorted(np.cumsum(centrals[:, h]), rng.random(count))
        points = [(np.repeat(np.arange(count), particles), factors[0])]
        points += [(np.repeat(np.arange(count), rng.poisson(mean, count)), factors[1]) for mean in satellites[:, h]]
        places = [nfw_positions(rng, radius, f * concentration, host.shape) for host, f in points]
        known = {}

        def sums(field, wave, known=known, points=points, places=places, central_bin=central_bin):
            if (field, wave) not in known:
                phase, host = places[field] @ wave, points[field][0]
                spread = np.bincount(host, np.cos(phase), count) + 1j * np.bincount(host, np.sin(phase), count)
                known[field, wave] = spread + (central_bin == field - 1)
            return known[field, wave]

        for row, configuration in enumerate(configurations):
            fields = [field for field, _ in configuration]
            tuples = len(list(permutations(range(particles), fields.count(0))))
            weight = np.prod([1 / mean_galaxies[field - 1] if field else mass[h] / density for field in fields])
            measured[row] += number[0, h] * weight / tuples * sum_over_distinct(sums, configuration)
    pulls = (measured.mean(axis=1) - predicted) / (measured.std(axis=1) / np.sqrt(count))
    errors = np.abs(measured.mean(axis=1) / predicted - 1)
    print(f"one-halo terms: median {np.median(errors):.2%}, largest pull {np.abs(pulls).max():.1f}")
    assert np.abs(pulls).max() < 4 and np.median(errors) < 0.03


# The stellar mass function


def background_variance(universe, z, area):
    """The variance of the mean density in a disc, times the thickness of the slab, in Mpc/h."""
    k = np.geomspace(1e-4, 3, 4000)
    x = k * universe.f_k(z)[:, None] * np.sqrt(area / np.pi)
    return np.trapezoid(k**2 * universe.linear(z, k) * (2 * j1(x) / x) ** 2, np.log(k)) / (2 * np.pi)


def stellar_mass_draws(rng, log10_mass):
    """A central's log10 stellar mass in each halo; then each satellite's host and mass, by rejection sampling."""
    ratio = 10 ** (log10_mass - HOD.log10_m1)
    typical = HOD.log10_m0 + np.log10(ratio**HOD.gamma1 / (1 + ratio) ** (HOD.gamma1 - HOD.gamma2))
    ceiling = np.log(10) * 10 ** (FEW_SATELLITES["b0"] + FEW_SATELLITES["b1"] * (log10_mass - 13))
    host = np.repeat(np.arange(len(ratio)), rng.poisson(1.2 * ceiling))
    proposed = rng.uniform(10.0, 11.2, len(host))
    x = 10 ** (proposed - typical[host]) / 0.56
    kept = rng.random(len(host)) < x ** (HOD.alpha_s + 1) * np.exp(-(x**2))
    return rng.normal(typical, HOD.sigma_c), host[kept], proposed[kept]


@pytest.mark.long
def test_smf_of_poisson_haloes_in_a_modulated_background(tmp_path):
    """A flux-limited cone, in slabs. The background is scaled as far as leaves every density positive."""
    rng, draws, area, edges = np.random.default_rng(5), 2000, 3 * DEG2, np.array([10.0, 10.4, 10.8, 11.2])
    z_edges, z_max = np.linspace(0.1, 0.3, 5), np.array([0.2, 0.25, 0.3])
    survey = {
        "area": 3,
        "lens_nz": nz_files(tmp_path, top_hat(0.1, 0.3)),
        "lens_n_eff": 0.2,
        "lens_stellar_mass_edges": "10 11.2",
    }
    smf = {"types": "smf", "mass_edges": "10.0 10.4 10.8 11.2", "z_max": "0.2 0.25 0.3"}
    block = run(ini({"smf": smf}, survey, halo_model={"galaxies": "csmf"}), {"hod_parameters": FEW_SATELLITES})
    result, universe = Covariance.read(block), read_universe(block)

    z, chi, step = (z_edges[1:] + z_edges[:-1]) / 2, universe.f_k(z_edges), 0.02
    log10_mass = np.arange(11.5, 15, step)
    haloes = halo_population(universe, z, 10**log10_mass, step * np.log(10) + 0 * log10_mass, HaloModelOptions())
    volume, visible = area * np.diff(chi**3) / 3, z[:, None] < z_max
    sigma = np.sqrt(background_variance(universe, z, area) / np.diff(chi))

    def estimates(amplitude):
        background = amplitude * sigma * rng.choice([-1, 1], (draws, len(z)))
        found = rng.poisson(volume[:, None] * haloes.number * (1 + haloes.bias * background[..., None]))
        draw, slab, cell = np.unravel_index(np.repeat(np.arange(found.size), found.ravel()), found.shape)
        central, host, satellite = stellar_mass_draws(rng, log10_mass[cell])
        host = np.concatenate([np.arange(len(central)), host])
        mass_bin = np.searchsorted(edges, np.concatenate([central, satellite])) - 1
        host, mass_bin = (part[(mass_bin >= 0) & (mass_bin < 3)] for part in (host, mass_bin))
        counts = np.bincount(3 * draw[host] + mass_bin, visible[slab[host], mass_bin], 3 * draws).reshape(draws, 3)
        return counts / (volume @ visible * np.diff(edges))

    amplitude = 0.99 / (haloes.bias.max(axis=1) * sigma).max()
    assert (amplitude**2 * np.diag(result.ssc) > np.diag(result.sn + result.ng) / 2).all()
    quiet, modulated = estimates(0), estimates(amplitude)
    report("SMF signal", np.abs(quiet.mean(axis=0) / result.signal - 1).max(), 0.02)
    report("SMF noise", scatter_error(quiet, result.sn + result.ng), 0.08)
    report("SMF noise and SSC", scatter_error(modulated, result.sn + result.ng + amplitude**2 * result.ssc), 0.08)


# Shot noise


def clustering_filters(theta):
    """R[9, theta] of three bins of w, three Psi and three band powers, over 1' to 6'. Angles are in radians."""
    low, high = 1 * ARCMIN, 6 * ARCMIN
    edges = np.geomspace(low, high, 4)[:, None]
    bins = ((theta > edges[:-1]) & (theta < edges[1:])) * 2 / np.diff(edges**2, axis=0)
    span, middle = high - low, (high + low) / 2
    x = 2 * (theta - middle) / span
    first = (6 * middle * x / span - 1) / np.sqrt(2 + 24 * middle**2 / span**2)
    psi = (
        np.array([first, 2.5**0.5 * (3 * x**2 - 1) / 2, 3.5**0.5 * (5 * x**3 - 3 * x) / 2]) * (np.abs(x) < 1) / span**2
    )
    ell = np.geomspace(1000, 8000, 4)[:, None]
    ramps = np.clip(np.log([theta / low, high / theta]) / 0.5 + 0.5, 0, 1)
    window = np.prod(np.sin(np.pi / 2 * ramps) ** 2, axis=0)
    bands = 2 * np.pi / np.log(2) * window * np.diff(ell * j1(ell * theta), axis=0) / theta
    return np.vstack([bins, psi, bands])


@pytest.mark.long
def test_shot_noise_of_random_points_in_samples_that_share_galaxies():
    """Of 200 points in a periodic square, sample 1 has the first 150 and sample 2 the last 120."""
    rng, draws, side, members = np.random.default_rng(6), 4000, 100.0, np.arange(200)
    inside = np.array([members < 150, members >= 80])
    points = np.column_stack([rng.uniform(0, side, (draws * 200, 2)), np.repeat(10.0 * np.arange(draws), 200)])
    first, second = (
        KDTree(points, boxsize=[side, side, 0], balanced_tree=False).query_pairs(7.8, output_type="ndarray").T
    )
    offset = (points[first, :2] - points[second, :2] + side / 2) % side - side / 2
    weights = clustering_filters(np.hypot(*offset.T) * ARCMIN)
    estimates = []
    for a, b in combinations_with_replacement(inside, 2):
        orders = 1.0 * a[first % 200] * b[second % 200] + b[first % 200] * a[second % 200]
        scale = (side * ARCMIN) ** 2 / (2 * np.pi * a.sum() * b.sum())
        estimates += [scale * np.bincount(first // 200, orders * row, draws) for row in weights]

    angles = {"theta_min": 1, "theta_max": 6}
    sections = {
        "w": {"types": "w", "n_theta": 3, **angles},
        "psi": {"types": "psi_clustering", "n_modes": 3, **angles},
        "bands": {"types": "bandpowers_clustering", "ell_min": 1000, "ell_max": 8000, "n_ell": 3, **angles},
    }
    survey = LENSES | {"area": (side / 60) ** 2, "lens_n_eff": "0.015 0.012", "lens_shared": "1-2:0.007"}
    result = covariance(sections, survey, BIAS, terms={"include": "sn"})
    order = np.lexsort((result.bin2, result.bin1))
    wanted, samples = result.sn[np.ix_(order, order)], np.transpose(estimates)
    assert correlation(wanted)[0, 9] > 0.5
    report("shot noise, mean variance", abs(np.mean(samples.var(axis=0) / np.diag(wanted)) - 1), 0.03)
    report("shot noise", scatter_error(samples, wanted), 0.08)


# Clustering redshifts


@pytest.mark.parametrize("normalise", [False, True])
def test_clustering_redshifts_from_draws_of_w(tmp_path, normalise):
    """The w of each slice is asked for as a section of its own, drawn with its covariance, and put in the estimator."""
    edges = np.array([0.2, 0.3, 0.36, 0.45, 0.6])
    z, width = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    files = nz_files(tmp_path, *map(top_hat, edges[:-1], edges[1:]), gaussian(0.35, 0.06), gaussian(0.45, 0.08))
    survey = {"area": 3000, "lens_nz": files, "lens_n_eff": "0.02 0.02 0.01 0.01 1 2"}
    values = {"bias_lens": {f"b{i}": 1 + 0.1 * i for i in range(1, 7)}}
    distance = comoving_distance(z, COSMOLOGY["omega_m"]) * ARCMIN
    sections = {
        f"slice_{i}": {"types": "w", "pairs": f"{i}-{i} {i}-5 {i}-6", "theta_edges": f"{0.3 / d} {2 / d}"}
        for i, d in enumerate(distance, 1)
    }
    w = covariance(sections, survey, values)
    section = {"types": "clustering_z", "reference_bins": "1 2 3 4", "target_bins": "5 6", "r_min": 0.3, "r_max": 2}
    result = covariance({"nz": section | {"normalise": normalise}}, survey, values)

    def estimator(vectors):
        auto, cross = np.split(vectors.reshape(-1, 4, 3).swapaxes(1, 2), [1], axis=1)
        estimate = cross / (width * np.sqrt(auto))
        return (estimate / (estimate @ width)[..., None] if normalise else estimate).reshape(len(estimate), -1)

    np.testing.assert_allclose(result.scale, np.tile(z, 2))
    np.testing.assert_allclose(result.signal, estimator(w.signal)[0], rtol=1e-4)
    draws = np.random.default_rng(7).multivariate_normal(w.signal, w.total, 200_000, method="cholesky")
    report("clustering redshifts", scatter_error(estimator(draws), result.total), 0.015)
