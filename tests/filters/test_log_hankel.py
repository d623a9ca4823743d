"""The convolution against the direct sum, which `tests/cython_ext` holds against mpmath."""

import numpy as np
import pytest

from covsis.common.numerics.grids import gauss_panels
from covsis.cython_ext.bessel import NODES, hankel
from covsis.filters.moments.log_hankel import log_hankel
from covsis.filters.statistics.bandpowers import bandpower_filters


@pytest.mark.parametrize("order, apodisation", [(0, 0.5), (2, 0.0), (4, 0.5), (4, 0.0)])
def test_band_powers(order, apodisation):
    """The factor l brings out the far tails of W, where the two differ most."""
    filters = bandpower_filters(np.array([30.0, 200, 1000, 4000]), 0.5, 400, apodisation, {order: 1}, "log")
    profile, ell = filters.parts[order][1], np.exp(np.sort(np.random.default_rng(order).uniform(0, 11.8, 300)))
    theta = gauss_panels(profile.edges, NODES)[0]
    arguments = order, ell, profile.edges, profile.values(theta.ravel()).reshape(-1, *theta.shape), 2100.0
    found, wanted = (transform(*arguments) * ell[:, None] for transform in (log_hankel, hankel))
    assert (np.abs(found - wanted) < 2e-5 * np.abs(wanted).max(axis=0)).all()
