"""The complete model's connected shot noise and own mean density. `make validate-shot-noise` has more boxes."""

import healpy
import numpy as np
import pytest

from covsis.common.records.cosmology import read_universe
from covsis.halo_model.galaxies.populations import Population, halo_legs
from covsis.halo_model.haloes.integrals import PairIntegrals
from covsis.halo_model.model import HaloModel
from covsis.halo_model.occupation import ConditionalStellarMassFunction
from covsis.survey.coupling import from_maps
from tests.coupling.test_geometry import FEW_MODES
from tests.galaxies.halo_boxes import SECTIONS, WHOLE, products, pulls
from tests.galaxies.shot_parts import parts_of
from tests.galaxies.surveys import CSMF, SOURCES, covariance, ini, largest_error, report, rows
from tests.support.pipelines import build, run

LENSES = {"lens_parent": "1.0 2 1.5", "lens_z_edges": "0.2 0.3", "lens_n_eff": 0.02}
ONE_BIAS = {"bias_lens": {"b1": 1.5}}
W = {"types": "w", "theta_edges": "1 1.02 5 5.1"}
FAST = {"include": "gaussian ng", "accuracy": "fast"}


def parts(sections, survey, values, **changes):
    return parts_of(build(ini(sections, survey, **{"terms": FAST} | changes), values))


@pytest.fixture(scope="module")
def model():
    hod = ConditionalStellarMassFunction(**CSMF)
    lenses = Population(hod, (10.2, 10.8)), Population(hod, (10.8, 11.4))
    universe = read_universe(run({}, modules="cosmology"))
    return HaloModel(universe, lenses=lenses, lens_z_range=np.array([[0.2, 0.3]] * 2), satellite_concentration=0.5)


@pytest.mark.long
def test_boxes_of_clustered_haloes(tmp_path):
    complete, standard = (WHOLE.predicted(tmp_path, SECTIONS, model=name).total for name in ("complete", "standard"))
    vectors = WHOLE.measured(np.random.default_rng(1), 500)
    estimates = products((vectors - vectors.mean(axis=0))[:, None])
    assert np.abs(pulls(estimates, complete)).max() < 4.5 and pulls(estimates, complete).std() < 1.3
    assert pulls(estimates, standard).std() > 3


def second_order(a, b):
    cosine, ratio = np.sum(a * b, axis=0) / (np.hypot(*a) * np.hypot(*b)), np.hypot(*a) / np.hypot(*b)
    return 5 / 7 + cosine / 2 * (ratio + 1 / ratio) + 2 / 7 * cosine**2


def brute_force_bispectrum(model, fields, k, q):
    """The sum over the ways of sharing three legs among haloes, at the first redshift, averaged over 48 angles."""
    phi = np.pi * (np.arange(48) + 0.5) / 48
    first, second = np.array([k + 0 * phi, 0 * phi]), q * np.array([np.cos(phi), np.sin(phi)])
    vectors, haloes = [-first - second, first, second], model.galaxy_haloes
    lengths = np.array([np.hypot(*vector) for vector in vectors])
    wavenumbers, places = np.unique(np.append(lengths.round(12), 1e-4), return_inverse=True)
    legs = halo_legs(haloes, wavenumbers, [model.occupied(own) for own in model.lenses], 1.0, 0.5)
    places, power = places[:-1].reshape(3, -1), model.universe.linear(haloes.z[:1], wavenumbers)[0]
    s, c, bias = (
        [part[field, 0][place if by_k else 0] for field, place in zip(fields, places, strict=True)]
        for part, by_k in ((legs.spread, True), (legs.central, False), (legs.linear, True))
    )
    total = (s[0] * s[1] * s[2]) @ haloes.number[0]
    for one, two, three in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        total += (c[one] * s[two] * s[three]) @ haloes.number[0]
        together = (s[two] * s[three] + c[two] * s[three] + s[two] * c[three]) @ haloes.biased_number[0]
        total += power[places[one]] * bias[one] * together
        tree = 2 * second_order(vectors[two], vectors[three]) * power[places[two]] * power[places[three]]
        total += tree * np.prod(bias, axis=0)
    return total.mean()


def test_the_bispectrum_against_brute_force(model):
    (table,) = model.bispectra(model.lens_z_range).tables
    for fields, k, q in (((1, 0, 0), 0.05, 0.2), ((2, 1, 2), 0.2, 1), ((1, 0, 2), 10, 1), ((2, 1, 1), 5, 30)):
        i, j = np.searchsorted(table.k, [k, q])
        found = table.values[table.fields.tolist().index(list(fields)), 0, i, j]
        assert found == pytest.approx(brute_force_bispectrum(model, fields, table.k[i], table.k[j]), rel=5e-3)


def test_a_counted_central_never_meets_another(model):
    """In both models. With centrals alone, no halo holds a counted galaxy and a lens."""
    hod, k = ConditionalStellarMassFunction(**CSMF | {"b0": -40}), np.array([0.1, 0.3, 1.0, 3.0])
    centrals, counted = (Population(hod, limits).in_haloes(model.galaxy_haloes) for limits in ((10, 11), (10, 10.5)))
    legs = halo_legs(model.galaxy_haloes, k, [centrals], 1.0, 1.0)
    integrals = PairIntegrals(legs, np.array([(0, 0), (1, 1)]), k, model.universe.linear)
    matter, galaxies = integrals.count_bispectra(counted.centrals[None], counted.satellites[None])[0].values
    assert (matter > 0.1).all() and np.abs(galaxies).max() < 1e-20


def test_a_shared_pair_adds_the_noise_times_w():
    result, _, pair, _ = parts({"w": W}, LENSES, ONE_BIAS)
    report("shared pairs", largest_error(pair, result.sn * result.signal), 1e-3)


def test_samples_that_share_galaxies_are_mixes_of_disjoint_ones(tmp_path):
    """The first sample holds the second. All galaxies cluster alike."""
    np.savetxt(tmp_path / "nz.txt", [[0.2, 1, 1], [0.3, 2, 2]])
    np.savetxt(tmp_path / "mixing.txt", [[0.6, 0.4], [0, 1]])
    cl = {"types": "cl_ggl cl_clustering", "ell_edges": "300 600 2000"}
    sections, survey = {"w": W, "cl": cl}, SOURCES | {"lens_nz": tmp_path / "nz.txt"}
    values, mixing = {"bias_lens": {"b1": 1.5, "b2": 1.5}}, {"lens_mixing_table": tmp_path / "mixing.txt"}
    shared = covariance(sections, survey | {"lens_n_eff": "0.01 0.004", "lens_shared": "1-2:0.004"}, values, terms=FAST)
    mixed = covariance(sections, survey | {"lens_n_eff": "0.006 0.004"}, values, terms=FAST, projection=mixing)
    report("nested samples", largest_error(shared.ng, mixed.ng), 1e-3)


def test_a_noise_table_sets_the_shot_noise(tmp_path):
    noise = 1 / (0.005 * (10_800 / np.pi) ** 2)
    (tmp_path / "noise.txt").write_text(f"# ell i j noise\n1 1 1 {noise}\n1e7 1 1 {noise}\n")
    table = {"clustering_noise_table": tmp_path / "noise.txt"}
    given = covariance({"w": W}, LENSES, ONE_BIAS, terms=FAST, projection=table)
    stated = covariance({"w": W}, LENSES | {"lens_n_eff": 0.005}, ONE_BIAS, terms=FAST)
    np.testing.assert_allclose(given.ng, stated.ng, rtol=1e-6)


def test_on_a_mask(tmp_path, monkeypatch):
    """Small holes remove galaxies but no volume. The mean is subtracted in the Gaussian terms, and only there."""
    monkeypatch.setattr(from_maps, "TRACED_MODES", FEW_MODES)
    inside = np.array(healpy.pix2vec(16, np.arange(12 * 16**2)))[2] > 0.5
    healpy.write_map(tmp_path / "mask.fits", 0.7 * inside, dtype=float)
    survey = SOURCES | LENSES | {"area": None, "mask": tmp_path / "mask.fits"}
    sections = {"w": {"types": "gamma_t w", "theta_edges": "2 5", "source_bins": 2}}
    coupled, *on_mask = parts(sections, survey, ONE_BIAS)
    _, *on_area = parts(sections, survey, ONE_BIAS, terms=FAST | {"mask_coupling": "none"})
    np.testing.assert_allclose(on_mask[:2], on_area[:2], rtol=1e-3)
    assert (on_area[2] < on_mask[2]).all() and (on_mask[2] < 0.7 * on_area[2]).all()
    standard = covariance(sections, survey, ONE_BIAS, terms=FAST | {"model": "standard", "mask_coupling": "pairs"})
    np.testing.assert_allclose(coupled.total - coupled.ng, standard.total - standard.ng, rtol=1e-9)


def test_statistics_without_a_signal_gain_nothing():
    sections = {"cl": {"types": "cl_ggl cl_ggl_b cl_b", "ell_edges": "300 320 340", "source_bins": 2}}
    result, galaxy, *_ = parts(sections, SOURCES | LENSES, ONE_BIAS)
    assert (galaxy.diagonal()[rows(result, "cl_ggl")] > 0).all()
    assert not result.ng[result.type != "cl_ggl"].any()
