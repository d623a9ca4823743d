"""Every element of every term of a 3x2pt covariance, against brute force. `pytest -s` prints the differences."""

import numpy as np
import pytest

import covsis
from tests.reference import brute_force, case
from tests.support import analytic_cosmology

# The largest difference of an element, over the root of the product of that term's own two variances.
LIMITS = {"sva": 1e-3, "mix": 1e-3, "sn": 1e-9, "ng": 5e-3, "ssc": 1e-2, "mult": 1e-3}


def compute(accuracy, terms):
    sections = {
        "cosmology": {"file": analytic_cosmology.__file__, "k_max": 1000},
        "survey": {
            "area": case.AREA,
            "source_nz": (case.Z, case.SOURCE_NZ),
            "source_n_eff": case.SOURCE_DENSITY,
            "source_sigma_e": case.SIGMA_E,
            "source_sigma_m": case.SIGMA_M,
            "source_m_correlation": case.M_CORRELATION,
            "lens_nz": (case.Z, case.LENS_NZ),
            "lens_n_eff": case.LENS_DENSITY,
        },
        "terms": {"include": terms, "model": "standard", "accuracy": accuracy},
        "filters": {"statistics": "xi"},
        "xi": {"types": list(brute_force.PAIRS), "theta_edges": case.THETA_EDGES},
    }
    values = {
        "cosmological_parameters": case.COSMOLOGY,
        "bias_lens": {"b1": case.BIAS[0], "b2": case.BIAS[1]},
        "intrinsic_alignment_parameters": case.ALIGNMENT,
    }
    return covsis.compute(sections, values)


@pytest.fixture(scope="module")
def result():
    return compute("default", list(LIMITS))


@pytest.fixture(scope="module")
def reference():
    return brute_force.signal_and_terms()


def difference(found, expected):
    sigma = np.sqrt(np.abs(np.diag(expected)))
    allowed = np.outer(sigma, sigma)
    assert not found[allowed == 0].any()
    return np.max(np.abs(found - expected)[allowed > 0] / allowed[allowed > 0])


def test_the_rows_are_those_of_the_reference(result):
    expected = [(kind, i % 2 + 1, j % 2 + 1, ring + 1) for kind, i, j, ring in brute_force.ROWS]
    assert list(zip(result.type, result.bin1, result.bin2, result.index, strict=True)) == expected


def test_the_theory_vector(result, reference):
    print(f"signal: {np.abs(result.signal / reference[0] - 1).max():.1e}")
    np.testing.assert_allclose(result.signal, reference[0], rtol=1e-3)


@pytest.mark.parametrize("term", LIMITS)
def test_every_element_of_a_term(result, reference, term):
    error = difference(result.terms[term], reference[1][term])
    print(f"{term}: {error:.1e}")
    assert error < LIMITS[term]


def test_finer_grids_close_the_gap_in_the_super_sample_term(reference):
    """In w the local mean cancels most of the response, which magnifies the error of the default grids."""
    error = difference(compute("high", ["gaussian", "ssc"]).terms["ssc"], reference[1]["ssc"])
    print(f"ssc at high accuracy: {error:.1e}")
    assert error < 1e-3


def test_every_element_of_the_total(result, reference):
    error = difference(result.total, sum(reference[1].values()))
    print(f"total: {error:.1e}")
    assert error < 1e-3
