"""The ridge at k = q under real-space filters, against a closed form.

Let T(k, q) = <P(|k + q|)>, with P = (1 + (k / k0)^2)^(-3/2). In real space this is the correlation function
k0^2 exp(-k0 r) / (2 pi) at the pair's own separation, so two filters have

    Cov = (1/A) Int dchi n^4 / chi^4 Int theta dtheta R R' k0^2 exp(-k0 chi theta) / (2 pi)^2.
"""

import dataclasses

import numpy as np
import pytest
from scipy.special import eval_legendre

from covsis.common.arrays import ARCMIN, DEG2
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import gauss_panels
from covsis.common.numerics.ridge_profile import ridge_weights
from covsis.common.physics.universe import Power
from covsis.common.records.halo_model import Trispectra
from covsis.common.records.result import Covariance
from covsis.halo_model.polyspectra.tree_level import tree_level
from tests.support.matter import AREA, table_of, universe
from tests.support.pipelines import build

K0, LOW, HIGH, MODES = 0.1, 0.09, 0.11, 12
EDGES = np.array([10.0, 20, 40, 55, 90, 150])
"""The closed form has all l. At smaller angles the filters' taper would show, and at larger ones their start at 1."""


def toy_table(table):
    ln_k = np.linspace(-17, 12, 1500)
    ln_p = np.tile(-1.5 * np.log1p(np.exp(2 * ln_k) / K0**2), (4, 1))
    tree = tree_level(Power(np.arange(4.0), ln_k, ln_p), table.k, Accuracy())
    values = tree.averages[0] - tree.ridge_on_grid[0] - tree.ridge_on_grid[0].T
    return dataclasses.replace(
        table,
        values=np.broadcast_to(values, table.values.shape),
        ridge=np.broadcast_to(tree.ridge[0], table.ridge.shape),
    )


@pytest.fixture(scope="module")
def connected(tmp_path_factory):
    """From a change to the toy table, to the connected term of Psi and w."""
    nz = table_of(tmp_path_factory.mktemp("ridge") / "nz.txt", [LOW, (LOW + HIGH) / 2, HIGH], [1, 1, 1])
    ini = {
        "survey": {"area": AREA, "lens_nz": nz, "lens_n_eff": 1},
        "terms": {"include": "ng", "model": "standard"},
        "filters": {"statistics": "psi w"},
        "psi": {"types": "psi_clustering", "theta_min": EDGES[0], "theta_max": EDGES[-1], "n_modes": MODES},
        "w": {"types": "w", "theta_edges": " ".join(map(str, EDGES))},
    }
    pipeline = build(ini, {"bias_lens": {"b1": 1.0}})
    block = pipeline.run_parameters(pipeline.start_vector())
    table = toy_table(Trispectra.read(block).tables[0])

    def run(change):
        Trispectra((change(table),)).write(block)
        pipeline.modules[-1].data.run(block)
        return Covariance.read(block).ng

    return run


def closed_form():
    edges = EDGES * ARCMIN
    theta, step = (array.ravel() for array in gauss_panels(edges, 30))
    width, middle = np.ptp(edges), edges[[0, -1]].mean()
    x, n = 2 * (theta - middle) / width, np.arange(2, MODES + 1)[:, None]
    first = (6 * middle * x / width - 1) / np.sqrt(2 + 24 * middle**2 / width**2)
    psi = np.vstack([first, np.sqrt(n + 0.5) * eval_legendre(n, x)]) / width**2
    top_hats = ((edges[:-1, None] < theta) & (theta < edges[1:, None])) * 2 / np.diff(edges**2)[:, None]
    z, dz = (array.ravel() for array in gauss_panels(np.array([LOW, HIGH]), 6))
    chi, dchi_dz = universe().f_k(z), universe().dchi_dz(z)
    along = dz * dchi_dz / ((HIGH - LOW) * dchi_dz * chi) ** 4
    correlation = along @ np.exp(-K0 * np.outer(chi, theta)) * K0**2 / (2 * np.pi) ** 2
    filters = np.vstack([psi, top_hats])
    return (filters * theta * step * correlation) @ filters.T / (AREA * DEG2)


def largest_error(ours):
    expected = closed_form()
    return np.abs((ours - expected) / np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))).max()


def test_real_space_filters_feel_the_ridge(connected):
    error = largest_error(connected(lambda table: table))
    print(f"Ridge under real-space filters: {error:.2%}")
    assert error < 0.02
    assert largest_error(connected(lambda table: dataclasses.replace(table, ridge_offset=None, ridge=None))) > 0.3


def test_a_ridge_may_have_any_offsets(connected):
    def resampled(table):
        offset = table.ridge_offset[-1] * np.linspace(0, 1, 40) ** 2.5
        ridge = table.ridge @ ridge_weights(table.ridge_offset, np.maximum(offset, 1e-9))
        return dataclasses.replace(table, ridge_offset=offset, ridge=ridge)

    assert largest_error(connected(resampled)) < 0.02
