import dataclasses

import numpy as np
import pytest

from covsis.catalogues.catalogue import Catalogue, unit_vectors
from covsis.catalogues.triplets import count_triplets
from covsis.catalogues.workers import Workers
from covsis.common.arrays import ARCMIN, DEG2
from covsis.common.errors import InputError, Stop
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.records.projection import Spectra
from covsis.common.records.result import Covariance, Theory
from covsis.filters.geometry.triplets import TripletMixed
from covsis.formats.triplet_counts import TripletTable, read_triplet_counts, write_triplet_table
from covsis.projection.spectra.limber import multipole_nodes
from tests.catalogues.fixtures import as_catalogue, patchy_columns, separations
from tests.support.pipelines import merged, run

XI = {"types": "xi_plus xi_minus", "theta_min": 1, "theta_max": 200, "n_theta": 5}


def survey(tmp_path, area, n_eff, **sections):
    np.savetxt(tmp_path / "nz.txt", np.array([[0, 0, 0], [0.5, 1, 0], [1, 0, 1], [1.5, 0, 0]])[:, : len(n_eff) + 1])
    options = {"area": area, "source_nz": tmp_path / "nz.txt", "source_n_eff": " ".join(map(str, n_eff))}
    options["source_sigma_e"] = " ".join(["0.25", "0.3"][: len(n_eff)])
    return merged({"survey": options, "terms": {"include": "gaussian"}, "filters": {"statistics": "xi"}}, sections)


def with_triplets(tmp_path, ini, table):
    write_triplet_table(tmp_path / "triplets.npz", table)
    return merged(ini, {"survey": {"shear_triplet_counts": tmp_path / "triplets.npz"}})


def boundless(area, n_eff, edges, curved=False, orders=3):
    """The expected counts of uniform galaxies, with no boundary."""
    edges, n = np.array(edges) * ARCMIN, np.array(n_eff) / ARCMIN**2
    number = n * area * DEG2
    neighbours = np.outer(n, -2 * np.pi * np.diff(np.cos(edges)) if curved else np.pi * np.diff(edges**2))
    multipoles = np.einsum("a,n,br,cs->anbrcs", number, np.arange(orders) == 0, neighbours, neighbours)
    return TripletTable(edges, number, np.multiply.outer(number, neighbours), multipoles)


def difference(matrix, reference):
    """The largest, in units of the reference's diagonal."""
    return np.abs((matrix - reference) / np.sqrt(np.outer(reference.diagonal(), reference.diagonal()))).max()


@pytest.mark.parametrize(("sky", "low", "high"), [("flat", 1, 200), ("curved", 200, 4000)])
def test_boundless_counts_give_the_ideal_term(tmp_path, sky, low, high):
    """The rings do not line up with the bins, and a second section has a bin that overlaps others."""
    xi = XI | {"theta_min": low, "theta_max": high, "n_theta": 4}
    more = {"types": "xi_minus", "theta_edges": f"{3 * low} {7 * low}", "pairs": "1-2"}
    ini = survey(tmp_path, 1000, [1, 2], xi=xi, more=more, filters={"statistics": "more xi"}, projection={"sky": sky})
    table = boundless(1000, [1, 2], np.geomspace(0.9 * low, 1.1 * high, 30), sky == "curved")
    ideal, counted = (Covariance.read(run(each)) for each in (ini, with_triplets(tmp_path, ini, table)))
    assert 0 < difference(counted.mix, ideal.mix) < 0.01
    np.testing.assert_allclose(counted.total, ideal.sva + ideal.sn + counted.mix)


def uniform_difference(tmp_path):
    """The catalogue covers the sphere, which has no boundary."""
    rng, size, area = np.random.default_rng(1), 40000, 4 * np.pi / DEG2
    position = unit_vectors(rng.uniform(0, 2 * np.pi, size), np.arcsin(rng.uniform(-1, 1, size)))
    catalogue = Catalogue(position, rng.uniform(0.7, 1.3, size), np.zeros(size, int))
    table = count_triplets(catalogue, np.geomspace(300, 1500, 10) * ARCMIN, 20, 0.12, Workers())
    xi = XI | {"theta_min": 300, "theta_max": 1500, "n_theta": 3}
    ini = survey(tmp_path, 41252.9, table.effective_number / area / 3600, xi=xi, projection={"sky": "curved"})
    ideal, counted = (Covariance.read(run(each)).mix for each in (ini, with_triplets(tmp_path, ini, table)))
    return difference(counted, ideal)


@pytest.mark.long
def test_a_uniform_catalogue_gives_the_ideal_term(tmp_path):
    assert uniform_difference(tmp_path) < 0.03


def spectrum(ell):
    return 1e-8 * np.exp(-((ell / 900) ** 2)) / (1 + ell / 300)


def labels_of(edges):
    rows = [(t, a, b, n) for t in ("xi_plus", "xi_minus") for a, b in ((1, 1), (1, 2), (2, 2)) for n in range(3)]
    types, bin1, bin2, index = map(np.array, zip(*rows, strict=True))
    scales = edges[index], edges[index], edges[index + 1]
    legs = np.column_stack([bin1, bin2])
    return Theory(0.0 * index, np.full(18, "xi"), types, bin1, bin2, index + 1, *scales, source_legs=legs)


def random_shears(x, y, count, rng):
    """[galaxy, realisation]: Gaussian E modes with `spectrum`, as sums of plane waves."""
    nodes, weights = np.polynomial.legendre.leggauss(28)
    ell, angle = 1300 * (nodes[:, None] + 1), np.pi * (np.arange(32) + rng.random((28, 1))) / 32
    power = np.repeat(1300 * weights[:, None] * ell * spectrum(ell) / (2 * np.pi * 32), 32)
    phase = np.outer(x, ell * np.cos(angle)) + np.outer(y, ell * np.sin(angle))
    waves = np.hstack([np.cos(phase), np.sin(phase)]) * np.tile(np.sqrt(power) * np.exp(2j * angle.ravel()), 2)
    return waves.astype(np.complex64) @ rng.standard_normal((waves.shape[1], count), np.float32), power.sum()


def patchy_case(folder, rings=15, slop=0.12):
    columns, edges = patchy_columns(1100, side=1.5, dec=0), np.geomspace(4, 64, 4)
    path = folder / "patchy.npz"
    write_triplet_table(
        path, count_triplets(as_catalogue(columns), np.geomspace(4, 64, rings + 1) * ARCMIN, 20, slop, Workers())
    )
    ell, labels = multipole_nodes(Accuracy(), False), labels_of(edges)
    spectra = Spectra(False, 2, ell, np.array([[1, 0.8], [0.8, 2]])[..., None] * spectrum(ell), ell, np.eye(2))
    return columns, labels, spectra, TripletMixed(read_triplet_counts(path), labels, ell, False, Accuracy())


@pytest.fixture(scope="module")
def patchy(tmp_path_factory):
    return patchy_case(tmp_path_factory.mktemp("patchy"))


def linear_parts(columns, labels, sigma_e, count, rng):
    """The part of each estimator that is linear in the shapes and in the shear, [row, realisation].

    Also the variance that the terms j = k add to it. That is sigma_e^2 xi+(0), a part of the observed shapes' noise.
    """
    x, y, bins = np.radians((columns["ra"] + 180) % 360), np.radians(columns["dec"]), columns["bin"] - 1
    (common, variance), (own, _) = (random_shears(x, y, count, rng) for _ in range(2))
    shear = np.where(bins[:, None] == 0, common, 0.8 * common + (2 - 0.64) ** 0.5 * own)
    shape = rng.standard_normal((x.size, 2 * count), np.float32).view(np.complex64) * np.float32(sigma_e[bins, None])
    theta, turn = separations(columns, columns)[0] / ARCMIN, np.exp(-4j * np.arctan2(y - y[:, None], x - x[:, None]))
    vectors, coincident = [], []
    for row, (a, b) in enumerate(labels.source_legs - 1):
        i, j, plus = bins == a, bins == b, labels.type[row] == "xi_plus"
        inside = (theta >= labels.scale_min[row]) & (theta < labels.scale_max[row])
        weight = (np.outer(columns["weight"], columns["weight"]) * inside)[np.ix_(i, j)]
        weight /= weight.sum()
        kernel = (weight if plus else weight * turn[np.ix_(i, j)]).astype(np.complex64)
        other = np.conj if plus else np.positive
        vectors.append((shape[i] * (kernel @ other(shear[j])) + shear[i] * (kernel @ other(shape[j]))).real.sum(axis=0))
        coincident.append((1 + (a == b)) * np.sum(weight**2) * variance * (sigma_e[[a, b]] ** 2 @ [b + 1, a + 1]))
    return np.array(vectors, float), np.diag(coincident)


def test_the_term_matches_a_monte_carlo_of_random_shapes(patchy):
    (columns, labels, spectra, term), count = patchy, 4000
    mix, sigma_e = np.zeros((18, 18)), np.array([0.25, 0.3])
    mix[term.rows, term.columns] = mix[term.columns, term.rows] = term.values(spectra, sigma_e)
    vectors, coincident = linear_parts(columns, labels, sigma_e, count, np.random.default_rng(2))
    products = vectors[:, None] * vectors
    measured, error = products.mean(axis=2), products.std(axis=2) / np.sqrt(count)
    assert np.all(error.diagonal() < 0.05 * measured.diagonal())
    assert np.median(mix.diagonal() / measured.diagonal()) > 0.8
    assert np.abs((mix + coincident - measured) / error).max() < 4


def test_noise_that_is_not_shape_noise_is_refused(patchy):
    _, _, spectra, term = patchy
    for change in ({"mixing": np.eye(2)}, {"noise_cl": spectra.cl}, {"noise": np.ones((2, 2))}):
        with pytest.raises(InputError, match="shear_triplet_counts is for"):
            term.values(dataclasses.replace(spectra, **change), np.ones(2))


@pytest.mark.parametrize(
    ("xi", "other", "message"),
    [
        ({"theta_max": 400}, None, "covers 1 to 200 arcmin"),
        ({}, {"types": "cosebis_e", "theta_min": 5, "theta_max": 50, "n_modes": 1}, "cosebis_e is made from the same"),
        ({"types": "cl_e", "ell": 100} | dict.fromkeys(["theta_min", "theta_max", "n_theta"]), None, "have neither"),
    ],
)
def test_what_the_counts_cannot_serve_is_refused(tmp_path, xi, other, message):
    ini = survey(
        tmp_path, 1000, [1], xi=XI | xi, other=other or {}, filters={"statistics": "xi other" if other else "xi"}
    )
    with pytest.raises(Stop, match=message):
        run(with_triplets(tmp_path, ini, boundless(1000, [1], [1, 10, 200])))
