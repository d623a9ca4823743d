"""Many filters on few pairs: sums made from the factors, and profiles in pieces, against the plain ways."""

import tracemalloc

import numpy as np
import pytest

from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.ridge_profile import ridge_rule
from covsis.common.records.result import Covariance
from covsis.filters.moments import ridge, stacks
from covsis.filters.moments.splines import Moments
from covsis.filters.statistics import correlation
from covsis.filters.statistics.bandpowers import bandpower_filters
from covsis.projection.spectra.limber import multipole_nodes
from covsis.survey.coupling import from_maps
from tests.coupling.test_geometry import FEW_MODES, cap, saved
from tests.support.pipelines import merged, run

SOURCES = {"source_parent": "0.5 2 1.5", "source_z_edges": "0.3 1.5", "source_n_eff": 3, "source_sigma_e": 0.27}
LENSES = {"lens_parent": "0.3 2 1.5", "lens_z_edges": "0.1 0.3 0.5", "lens_n_eff": "0.2 0.3"}
RANGE = {"theta_min": 3, "theta_max": 100}
SURVEY = {
    "survey": {"area": 900, **SOURCES, **LENSES},
    "projection": {"sky": "curved", "limber": "T"},
    "filters": {"statistics": "xi", "accuracy": "fast"},
    "xi": {"types": "xi_plus xi_minus gamma_t w", "n_theta": 3, **RANGE},
}
WITH_SPECTRA = {
    "filters": {"statistics": "cl xi"},
    "cl": {"types": "cl_e cl_b cl_clustering", "ell_min": 50, "ell_max": 500, "n_ell": 2},
}


@pytest.mark.parametrize("masked", [False, True])
def test_unformed_stacks_and_pieces_give_the_same_terms(monkeypatch, tmp_path, masked):
    monkeypatch.setattr(from_maps, "TRACED_MODES", FEW_MODES)
    on_a_mask = {
        "survey": {"area": None, "mask": saved(tmp_path / "cap.fits", cap(0.5))},
        "terms": {"include": "gaussian"},
    }
    ini, values = merged(SURVEY, on_a_mask if masked else WITH_SPECTRA), {"bias_lens": {"b1": 1.3, "b2": 1.6}}
    plain = Covariance.read(run(ini, values))
    monkeypatch.setattr("covsis.filters.moments.filter_bank.worth_forming", lambda *_: False)
    monkeypatch.setattr(correlation, "PIECE", 2)
    found = Covariance.read(run(ini, values))
    np.testing.assert_allclose(found.signal, plain.signal, rtol=1e-6)
    for name, term in plain.terms.items():
        sigma = np.sqrt(np.abs(term.diagonal()) + 1e-6 * plain.total.diagonal())
        assert np.abs((found.terms[name] - term) / np.outer(sigma, sigma)).max() < 1e-5, name


def test_unformed_stacks_follow_the_algebra_of_arrays():
    random = np.random.default_rng(0)
    left, right, cores = random.random((4, 2)), random.random((5, 3)), random.random((2, 6, 2, 3))
    first, second = np.einsum("fr,nxrs,gs->nxfg", left, cores, right)
    coefficients = random.random((2, 3, 12))
    wanted = np.einsum("pqx,xfg->pqgf", coefficients, np.concatenate([first + second, second]) * first[0])
    for formed in (True, False):
        total = stacks.added(stacks.sandwiched(left, cores[0], right, formed), second)
        stack = stacks.transposed(stacks.scaled(stacks.joined([total, second]), first[0]))
        assert stack.shape == (12, 5, 4) and isinstance(stack, stacks.Unformed) != formed
        np.testing.assert_allclose(stacks.weighted_sums(coefficients, stack), wanted)


def test_fine_bins_take_little_memory_and_average_to_coarse_ones():
    def shear(n_theta):
        xi = {"types": "xi_plus xi_minus", "n_theta": n_theta, **RANGE}
        ini = merged(SURVEY, {"xi": xi, "projection": {"sky": "flat"}, "terms": {"include": "gaussian"}})
        return Covariance.read(run(ini | {"survey": {"area": 900, **SOURCES}}))

    coarse = shear(3)
    tracemalloc.start()
    fine, peak = shear(300), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6  # The second moments alone would take over 200 MB.
    area = np.diff(np.geomspace(3, 100, 301) ** 2)[:100]
    mean = np.kron(np.eye(6), area / area.sum())
    for name, term in coarse.terms.items():
        sigma = np.sqrt(term.diagonal())
        assert np.abs((mean @ fine.terms[name] @ mean.T - term) / np.outer(sigma, sigma)).max() < 1e-6, name


def test_the_ridge_of_fast_band_powers_needs_no_cells_as_fine_as_their_ringing(monkeypatch):
    accuracy, filters = Accuracy(), bandpower_filters(np.array([4000.0, 4400, 5000]), 0.5, 3000, 0.5, {0: 1}, "log")
    moments = Moments({filters: False}, multipole_nodes(accuracy, False), False, accuracy)
    offset = ridge_rule(accuracy)[0][1::2]

    def filtered():
        own = ridge.RidgeMoments(moments, [[filters]], np.ones((1, len(moments.nodes))), offset, accuracy)
        profile = np.outer(own.nodes**-3.0, 1 / (1 + (offset / 0.02) ** 2))
        return own.weights.shape[1], own.filtered((own.to_splines @ profile)[None], 0, 0)

    cells, found = filtered()
    monkeypatch.setattr(ridge, "CELL", 1e-9)
    fine_cells, wanted = filtered()
    assert fine_cells > 2 * cells
    np.testing.assert_allclose(found, wanted, atol=1e-4 * wanted.max())
