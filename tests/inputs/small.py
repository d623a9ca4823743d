"""A pipeline that is small enough to run many times, through the Python API."""

import numpy as np

import covsis
from tests.support.pipelines import COSMOLOGY, ROOT, merged

Z = np.linspace(0, 2, 21)
NZ = np.exp(-(((Z - 0.7) / 0.3) ** 2))
SECTIONS = {
    "cosmology": {"file": ROOT / "tests/support/analytic_cosmology.py"},
    "survey": {"area": 800, "source_nz": (Z, NZ), "source_n_eff": 4, "source_sigma_e": 0.26},
    "terms": {"include": "gaussian"},
    "filters": {"statistics": "cl", "accuracy": "fast"},
    "cl": {"types": "cl_e", "ell": "50 200 800"},
}
VALUES = {"cosmological_parameters": COSMOLOGY}


def values_with(changes):
    return {name: VALUES.get(name, {}) | changes.get(name, {}) for name in VALUES | changes}


def compute(changes=None, values=None, options=None):
    return covsis.compute(merged(SECTIONS, changes or {}), values_with(values or {}), options=options)
