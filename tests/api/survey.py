"""A small 3x2pt survey for the tests of the Python API, on the analytic cosmology."""

import functools

import covsis
from tests.support.pipelines import COSMOLOGY, ROOT, merged

STAND_IN = {"cosmology": {"file": ROOT / "tests/support/analytic_cosmology.py"}}
OWN_COSMOLOGY = {"cosmology": {"file": None}}
SURVEY = {
    "survey": {
        "area": 2000,
        "source_parent": "0.5 2 1.5",
        "source_photoz_scatter": 0.05,
        "source_z_edges": "0.2 0.7 1.3",
        "source_n_eff": "3 4",
        "source_sigma_e": 0.27,
        "lens_parent": "0.5 2 1.5",
        "lens_z_edges": "0.3 0.5",
        "lens_n_eff": 0.05,
    },
    "terms": {"include": "gaussian"},
    "filters": {"statistics": "cl", "accuracy": "fast"},
    "cl": {"types": "cl_e cl_ggl cl_clustering", "ell": "50 150 400 1000"},
}
VALUES = {
    "cosmological_parameters": COSMOLOGY,
    "bias_lens": {"b1": 1.5},
    "source_photoz_errors": {"bias_1": 0.0},
    "lens_photoz_errors": {"bias_1": 0.0},
    "shear_calibration_parameters": {"m1": 0.0},
}


def sections(*changes):
    return merged(SURVEY, STAND_IN, *changes)


@functools.cache
def model():
    return covsis.Model(sections(), VALUES)


@functools.cache
def derivatives():
    return model().derivatives(["omega_m", "sigma_8", "b1", "m1"])
