"""The connected term of thin slices, beside exact spectra."""

import dataclasses
from unittest import mock

import numpy as np
import pytest
from scipy.linalg import eigvalsh

from covsis.common.numerics.accuracy import Accuracy
from covsis.common.records.projection import Spectra
from covsis.common.records.result import Covariance
from covsis.common.records.terms import SuperSample
from covsis.halo_model.polyspectra.tree_level import averages_at
from covsis.projection.spectra.thin_slices import thin_slices
from tests.galaxies.surveys import CSMF, SOURCES, correlation, gaussian, ini, largest_error, nz_files, top_hat
from tests.ingredients.helpers import with_module
from tests.support.matter import universe
from tests.support.pipelines import run
from tests.validation.thin_slices import Matter, trispectra

BIAS = {"bias_lens": {"b1": 2.0}}
BANDS = {"types": "cl_clustering", "ell_min": 10, "ell_max": 4000, "n_ell": 10}


def slices(folder, distributions, model="complete", limber="F", statistic=BANDS):
    survey = {"lens_nz": nz_files(folder, *distributions), "lens_n_eff": " ".join(["10"] * len(distributions))}
    terms, bias = {"include": "gaussian ng", "model": model}, {f"b{i + 1}": 2.0 for i in range(len(distributions))}
    block = run(ini({"cl": statistic}, survey, terms=terms, projection={"limber": limber}), {"bias_lens": bias})
    return Covariance.read(block), Spectra.read(block)


@pytest.mark.parametrize(("z", "count"), [(0.2, 1), (0.8, 4)])
def test_dense_slices_are_positive_with_room_to_spare(tmp_path, z, count):
    result, _ = slices(tmp_path, [top_hat(z + 0.01 * i, z + 0.01 * (i + 1)) for i in range(count)])
    scale = np.outer(*[result.total.diagonal() ** -0.5] * 2)
    assert eigvalsh(result.total * scale, (result.total - result.ng) * scale)[0] > 0.2


def test_the_trispectrum_of_one_slice_falls_as_the_cube_of_its_spectrum(tmp_path):
    """At these multipoles the slice's own mean density and its shot noise are a small part of the connected term."""
    single = {"types": "cl_clustering", "ell": "60 100"}
    exact, slab = (slices(tmp_path, [top_hat(0.3, 0.31)], limber=flag, statistic=single)[0] for flag in "FT")
    with mock.patch("covsis.projection.spectra.thin_slices.THIN", (-2, -1)):
        limber, _ = slices(tmp_path, [top_hat(0.3, 0.31)], limber="T", statistic=single)
    share = exact.signal / limber.signal
    assert share.max() < 0.75
    assert exact.ng / limber.ng == pytest.approx(np.outer(share, share) ** 1.5, rel=0.15)
    assert slab.ng == pytest.approx(exact.ng, rel=0.15) and np.array_equal(slab.signal, limber.signal)


def test_a_flat_slab_has_the_share_of_the_exact_spectra(tmp_path):
    (_, exact), (_, slab) = (slices(tmp_path, [gaussian(0.5, 0.004)], limber=flag) for flag in "FT")
    assert slab.leg_scale.min() < 0.7 and slab.exact_share is None
    assert slab.leg_scale[:, exact.ell > 10] == pytest.approx(exact.leg_scale[:, exact.ell > 10], abs=0.003)


def test_a_broad_bin_is_left_alone(tmp_path):
    (exact, spectra), (limber, slab) = (slices(tmp_path, [gaussian(0.6, 0.1)], limber=flag) for flag in "FT")
    assert spectra.leg_scale is None and slab.leg_scale is None
    assert largest_error(exact.total - exact.ng + limber.ng, exact.total) < 2e-3


def test_a_neighbour_takes_away_the_power_that_it_foretells():
    """Two slices with the correlation rho leave each other the share 1 - rho^2."""
    share, rho = 0.4, 0.6
    exact = share * np.array([[1, rho], [rho, 1]])[..., None]
    found = thin_slices(exact, exact - np.eye(2)[..., None], np.zeros((2, 2)), np.ones(2, bool))
    assert found.leg_scale == pytest.approx(np.sqrt(share * (1 - rho**2)) * share**0.25)


def test_the_mean_density_divides_the_exact_signal(tmp_path):
    """Without a response, each row changes by its own signal times the overdensity, once for each lens leg."""

    def without_response(block):
        term = SuperSample.read(block)
        dataclasses.replace(term, response=0 * term.response).write(block)

    survey = {"lens_nz": nz_files(tmp_path, top_hat(0.3, 0.31)), "lens_n_eff": 1, **SOURCES}
    (section, modules), statistic = with_module(without_response, "terms"), {"types": "cl_ggl cl_clustering"}
    options = {"terms": {"include": "ssc", "model": "complete"}, "projection": {"limber": "F"}}
    block = run(ini({"cl": statistic | {"ell": "40 100 3000"}}, survey, **options, **section), BIAS, modules)
    result = Covariance.read(block)
    assert Spectra.read(block).exact_share.min() < 0.6
    change = result.signal * np.where(result.type == "cl_ggl", 1, 2)
    variance = result.ssc / np.outer(change, change)
    assert variance == pytest.approx(variance[-1, -1], rel=0.01)


@pytest.mark.parametrize(("k", "q"), [(0.03, 0.3), (0.1, 1.0)])
def test_the_factors_against_the_halo_model_in_three_dimensions(k, q):
    matter = Matter(0.2)
    limber, exact, _ = trispectra(matter, k, q, np.random.default_rng(1), samples=2000)
    tree = averages_at(universe().linear, np.array([k]), np.array([q]), Accuracy())[2, 0]
    legs = matter.on_legs(matter.legs.linear[0, matter.node], np.array([[k], [q]]))
    assert limber[3] == pytest.approx(tree * universe().growth(matter.z)[0] ** 6 * legs.prod() ** 2, rel=0.01)
    share, response = np.transpose([matter.shares(k), matter.shares(q)])
    found = thin_slices(share[None, None], share[None, None] - 1, np.zeros((1, 1)), np.ones(1, bool))
    assert found.exact_share[0] == pytest.approx(response, rel=0.08)
    ratio = exact.sum() / limber.sum()
    assert abs(found.leg_scale.prod() ** 2 - ratio) < 0.2 * (1 - ratio)


@pytest.mark.parametrize("limber", "TF")
def test_a_few_counted_galaxies_in_a_near_slice_are_positive(limber):
    """Their own mean density cancels most of their shot noise, and the mass function counts the same galaxies."""
    survey = {"area": 40, "lens_parent": "0.11 2 1.5", "lens_z_edges": "0.105 0.115", "lens_n_eff": "4e-5 6e-7"}
    sections = {
        "w": {"types": "w", "theta_edges": "10 20 40 80"},
        "smf": {"types": "smf", "mass_edges": "11 11.3 11.6"},
    }
    options = {"halo_model": {"galaxies": "csmf"}, "terms": {"include": "gaussian ng", "accuracy": "fast"}}
    survey["lens_stellar_mass_edges"] = sections["smf"]["mass_edges"]
    block = run(ini(sections, survey, projection={"limber": limber}, **options), {"hod_parameters": CSMF})
    assert Spectra.read(block).leg_scale.min() < 0.8 and eigvalsh(correlation(Covariance.read(block).total))[0] > 0.01
