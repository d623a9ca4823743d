"""A small shear survey on the analytic cosmology, shared by the tests of the matter's physics."""

import functools

import numpy as np

from covsis.common.records.cosmology import read_universe
from tests.support.pipelines import COSMOLOGY, merged, run

H = COSMOLOGY["h0"]
AREA = 1000
ELL = np.array([20.0, 100, 400, 1500, 5000])
SOURCES = {
    "area": AREA,
    "source_parent": "0.5 2 1.5",
    "source_photoz_scatter": 0.05,
    "source_z_edges": "0.1 0.6 1.5",
    "source_n_eff": "2 2",
    "source_sigma_e": "0.28 0.28",
}


def spectra_at(ell, types="cl_e"):
    return {"filters": {"statistics": "cl"}, "cl": {"types": types, "ell": " ".join(map(str, ell))}}


def table_of(path, z, *columns):
    np.savetxt(path, np.column_stack([z, *columns]))
    return str(path)


@functools.cache
def shear_block():
    """Two bins at the multipoles `ELL`, with every product of the standard model. Do not write to it."""
    return run(merged({"survey": SOURCES, "terms": {"model": "standard"}}, spectra_at(ELL)))


@functools.cache
def universe():
    return read_universe(shear_block())
