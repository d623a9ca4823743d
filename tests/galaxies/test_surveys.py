"""Footprints, shared galaxies, named bins and measured pair counts."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from covsis.common.arrays import ARCMIN, DEG2
from covsis.common.records.report import StageReport
from covsis.common.records.result import Covariance
from tests.galaxies.surveys import (
    BIAS,
    LENSES,
    SOURCES,
    THREE_BY_TWO,
    covariance,
    gaussian,
    ini,
    largest_error,
    nz_files,
    rows,
    top_hat,
)
from tests.support.pipelines import COARSE, merged, run

NO_GGL = THREE_BY_TWO | {"types": "xi_plus w"}


@pytest.fixture(scope="module")
def one_footprint():
    return covariance({"xi": THREE_BY_TWO}, SOURCES | LENSES, BIAS, **COARSE)


def on_two_footprints(section, overlap):
    areas = {"area": None, "source_area": 1200, "lens_area": 500, "overlap_area": overlap}
    return covariance({"xi": section}, SOURCES | LENSES | areas, BIAS, **COARSE)


@pytest.mark.parametrize("overlap", [500, 150])
def test_each_block_goes_as_the_shared_area_over_both_areas(one_footprint, overlap):
    result = on_two_footprints(THREE_BY_TWO, overlap)
    area = np.select([result.type == "xi_plus", result.type == "w"], [1200, 500], overlap)
    shared = np.where(result.type[:, None] == result.type, area, overlap)
    for term in ("sva", "mix", "sn", "ng"):
        wanted = one_footprint.terms[term] * 500 * shared / np.outer(area, area)
        assert largest_error(result.terms[term], wanted) < 1e-9
    w = np.ix_(rows(result, "w"), rows(result, "w"))
    assert largest_error(result.ssc[w], one_footprint.ssc[w]) < 2e-3


def test_disjoint_footprints_share_only_a_trace_of_the_background():
    nested, disjoint = (on_two_footprints(NO_GGL, overlap) for overlap in (500, 0))
    cross = np.ix_(rows(nested, "xi_plus"), rows(nested, "w"))
    assert not any(disjoint.terms[term][cross].any() for term in ("sva", "mix", "sn", "ng"))
    assert np.abs(disjoint.ssc[cross]).max() < 0.3 * np.abs(nested.ssc[cross]).max()


def test_lenses_alone_give_the_clustering_block(one_footprint):
    alone, w = covariance({"xi": THREE_BY_TWO | {"types": "w"}}, LENSES, BIAS, **COARSE), rows(one_footprint, "w")
    np.testing.assert_allclose(alone.signal, one_footprint.signal[w], rtol=1e-3)
    assert largest_error(alone.total, one_footprint.total[np.ix_(w, w)]) < 1e-3


def test_a_sample_that_holds_another_is_the_sum_of_its_parts(tmp_path):
    """Samples A and B against A and A + B, where A has 0.3 of the galaxies."""
    z = np.linspace(0.1, 0.7, 121)
    first, second = (np.exp(-(((z - centre) / 0.06) ** 2) / 2) for centre in (0.36, 0.44))
    values, sections = {"bias_lens": {"b1": 1.4, "b2": 1.4}}, {"xi": THREE_BY_TWO | {"types": "gamma_t w"}}

    def result(other, **survey):
        survey |= SOURCES | {"lens_nz": nz_files(tmp_path, (z, first), (z, other))}
        return covariance(sections, survey, values, terms={"model": "standard"})

    parts = result(second, lens_n_eff="0.03 0.07")
    nested = result(0.3 * first + 0.7 * second, lens_n_eff="0.03 0.1", lens_shared="1-2:0.03")
    w = [[1, 0, 0], [0.3, 0.7, 0], [0.09, 0.42, 0.49]]
    matrix = np.kron(block_diag(np.kron([[1, 0], [0.3, 0.7]], np.eye(2)), w), np.eye(3))
    for name, term in nested.terms.items():
        assert largest_error(matrix @ parts.terms[name] @ matrix.T, term) < 1e-3


def test_sections_that_name_their_bins_make_a_six_by_two(tmp_path):
    """Spectroscopic samples 1 and 2 in C(l), and photometric sample 3 in real space, with their cross-correlation."""
    files = nz_files(tmp_path, top_hat(0.2, 0.3), top_hat(0.3, 0.4), gaussian(0.35, 0.06))
    survey, values = SOURCES | {"lens_nz": files, "lens_n_eff": "0.02 0.03 1"}, merged(BIAS, {"bias_lens": {"b3": 1.2}})
    harmonic = {"types": "cl_ggl cl_clustering", "ell_edges": "50 200 800"}
    named = {
        "spectroscopic": harmonic | {"lens_bins": "1 2"},
        "photometric": THREE_BY_TWO | {"lens_bins": 3},
        "cross": THREE_BY_TWO | {"types": "w", "pairs": "1-3 3-2"},
    }
    result, whole = (covariance(s, survey, values, **COARSE) for s in (named, {"cl": harmonic, "xi": THREE_BY_TWO}))
    labels = list(zip(whole.type, whole.bin1, whole.bin2, whole.index, strict=True))
    chosen = [labels.index(label) for label in zip(result.type, result.bin1, result.bin2, result.index, strict=True)]
    assert len(set(chosen)) == 2 * (4 + 3) + 3 * (3 + 2 + 1) + 3 * 2
    assert largest_error(result.total, whole.total[np.ix_(chosen, chosen)]) < 1e-9


def test_measured_pair_counts_set_the_noise_pair_by_pair(tmp_path, one_footprint):
    edges, lens_n, source_n = np.geomspace(2, 100, 4), [0.2, 0.4], [2, 3]
    ideal = np.pi * np.diff(edges**2) * 500 * DEG2 / ARCMIN**2
    counts = {
        ("w", 1, 1): ideal * lens_n[0] ** 2 * [0.95, 0.8, 0.6],
        ("w", 1, 2): ideal * lens_n[0] * lens_n[1] * [0.9, 0.85, 0.5],
        ("gamma_t", 2, 1): ideal * lens_n[1] * source_n[0] * [0.9, 0.7, 0.4],
    }
    for (name, i, j), pairs in counts.items():
        np.savetxt(tmp_path / f"{name}_{i}_{j}.txt", np.transpose([np.sqrt(edges[1:] * edges[:-1]), pairs]))
    files = {"ggl_pair_counts": tmp_path / "gamma_t_{i}_{j}.txt", "clustering_pair_counts": tmp_path / "w_{i}_{j}.txt"}
    block = run(ini({"xi": THREE_BY_TWO}, SOURCES | LENSES | files, terms={"include": "sn"}), BIAS)
    result, wanted = Covariance.read(block), np.diag(one_footprint.sn).copy()
    for ((name, *pair), pairs), variance in zip(counts.items(), [2, 1, 0.26**2], strict=True):
        wanted[rows(result, name, pair)] = variance / pairs
    assert largest_error(result.sn, np.diag(wanted)) < 1e-6
    notes = " ".join(StageReport.read(block, "survey").notes)
    assert "ideal count: 1-1 1-2 2-2." in notes and "ideal count: 2-2." in notes
