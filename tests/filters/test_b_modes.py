"""A B-mode signal in the `Spectra` record."""

import dataclasses

import numpy as np

from covsis.common.records.projection import Spectra
from covsis.common.records.result import Covariance
from tests.support.pipelines import build

SURVEY = {"area": 900, "source_parent": "0.5 2 1.5", "source_z_edges": "0.1 0.6 1.5", "source_n_eff": "3 4"}
INI = {
    "survey": SURVEY | {"source_sigma_e": "0.27 0.28"},
    "terms": {"include": "gaussian"},
    "filters": {"statistics": "xi cl"},
    "xi": {"types": "xi_plus xi_minus", "theta_min": 5, "theta_max": 100, "n_theta": 3},
    "cl": {"types": "cl_e cl_b", "ell_min": 50, "ell_max": 500, "n_ell": 3},
}


def test_turning_e_into_b_swaps_the_spectra_and_the_sign_of_xi_minus():
    """Turning every shear by 45 degrees does that, and leaves the noise as it is."""
    pipeline = build(INI)
    block = pipeline.run_parameters(pipeline.start_vector())
    of_e, spectra = Covariance.read(block), Spectra.read(block)
    dataclasses.replace(spectra, cl=0 * spectra.cl, cl_b=spectra.cl).write(block)
    pipeline.modules[-1].data.run(block)
    of_b = Covariance.read(block)
    order = np.concatenate([np.flatnonzero(of_e.type == name) for name in ("xi_plus", "xi_minus", "cl_b", "cl_e")])
    sign, sigma = np.where(of_e.type == "xi_minus", -1, 1), np.sqrt(of_e.total.diagonal())
    np.testing.assert_allclose(sign * of_b.signal[order] / sigma, of_e.signal / sigma, atol=1e-9)
    turned = of_b.total[np.ix_(order, order)] * np.outer(sign, sign)
    np.testing.assert_allclose((turned - of_e.total) / np.outer(sigma, sigma), 0, atol=1e-9)
