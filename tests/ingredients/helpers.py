"""A small 3x2pt survey, and ways to hand it ingredients."""

import functools
from pathlib import Path

import numpy as np

from tests.support.pipelines import STAGES, merged, run

SOURCES = {"area": 1000, "source_parent": "0.5 2 1.5", "source_photoz_scatter": 0.05, "source_z_edges": "0.1 0.7 2"}
SOURCES |= {"source_n_eff": "3 4", "source_sigma_e": "0.27 0.29"}
LENSES = {"lens_parent": "0.5 2 1.5", "lens_z_edges": "0.2 0.4 0.6", "lens_n_eff": "0.5 0.8"}
BINS = {"ell_min": 30, "ell_max": 3000, "n_ell": 4}
SHEAR = {"survey": SOURCES, "filters": {"statistics": "cl"}, "cl": {"types": "cl_e", **BINS}}
JOINT = merged(SHEAR, {"survey": LENSES, "cl": {"types": "cl_e cl_ggl cl_clustering"}})
XI = {
    "filters": {"statistics": "xi"},
    "xi": {"types": "xi_plus xi_minus", "theta_min": 5, "theta_max": 80, "n_theta": 3},
}
GAUSSIAN = {"terms": {"include": "gaussian"}}
STANDARD = {"terms": {"model": "standard"}}
BIAS = {"bias_lens": {"b1": 1.2, "b2": 1.7}}
ZHENG = {"log10_m_min": 12.0, "sigma_log10_m": 0.3, "log10_m0": 11.5, "log10_m1": 13.3, "alpha": 1.0}
CSMF = {"log10_m0": 10.5, "log10_m1": 11.4, "gamma1": 7.0, "gamma2": 0.2, "sigma_c": 0.2, "alpha_s": -0.8}
CSMF |= {"b0": 0.0, "b1": 1.0}
TERMS = ("sva", "mix", "sn", "ng", "ssc")


def result(*inis, values=None, modules=STAGES):
    """The covariance section of one run, as a dictionary."""
    return covariance_in(run(merged(*inis), values, modules))


def covariance_in(block):
    return {name: block["covariance", name] for _, name in block.keys("covariance")}


@functools.cache
def joint_block():
    return run(JOINT, BIAS)


def difference(first, second, terms=TERMS):
    """The largest difference of any term, over the root of the product of that term's variances."""
    worst = 0.0
    for term in (term for term in terms if term in second):
        scale = np.sqrt(np.abs(second[term].diagonal()) + 1e-9 * second["total"].diagonal())
        worst = max(worst, np.abs((first[term] - second[term]) / np.outer(scale, scale)).max())
    return worst


def rows_of(found, kind, bin1=None, bin2=None):
    chosen = np.array(found["type"]) == kind
    return np.flatnonzero(chosen if bin1 is None else chosen & (found["bin1"] == bin1) & (found["bin2"] == bin2))


def table(path, *columns):
    """A text file of columns that broadcast against each other."""
    np.savetxt(path, np.transpose([column.ravel() for column in np.broadcast_arrays(*columns)]))
    return path


def with_module(function, after):
    """The ini and the modules of a pipeline in which `function(block)` runs after the stage `after`."""
    from tests.ingredients import user_module

    user_module.FUNCTIONS.append(function)
    section = {"file": Path(user_module.__file__), "number": len(user_module.FUNCTIONS) - 1}
    return {"mine": section}, STAGES.replace(after, f"{after} mine")
