"""The matter's trispectrum and response, with the same ingredients on both sides."""

import numpy as np
import pyccl
import pytest

from covsis.common.records.halo_model import Responses, Trispectra
from tests.support import ccl
from tests.support.matter import H, shear_block

PARTS = [getattr(pyccl.halos, f"halomod_trispectrum_{part}") for part in ("1h", "2h_22", "2h_13", "3h", "4h")]


@pytest.fixture(scope="module")
def peer():
    return ccl.analytic(), *ccl.halo_model()


@pytest.mark.parametrize("z", [0, 0.7, 2.5])
def test_the_trispectrum(z, peer):
    cosmology, calculator, profile = peer
    (table,) = Trispectra.read(shear_block()).tables
    row, nodes = np.abs(table.z - z).argmin(), np.searchsorted(table.k, [0.01, 0.05, 0.1, 0.3, 1, 3, 10])
    ours = table.values[0, row][np.ix_(nodes, nodes)]
    theirs = sum(part(cosmology, calculator, table.k[nodes] * H, 1 / (1 + table.z[row]), profile) for part in PARTS)
    # Near k = q, the table leaves out the ridge. The tests of the projected term cover it.
    apart = ~np.eye(len(nodes), dtype=bool)
    assert ours[apart] == pytest.approx(theirs[apart] * H**9, rel=0.01)


def test_the_response(peer):
    cosmology, calculator, profile = peer
    (table,) = Responses.read(shear_block()).tables
    rows, inside = np.flatnonzero(table.z < 3)[::-1], (table.k > 1e-3) & (table.k < 30)
    grids = {"a_arr": 1 / (1 + table.z[rows]), "lk_arr": np.log(table.k[inside] * H)}
    theirs = pyccl.halos.halomod_Tk3D_SSC(cosmology, calculator, profile, **grids).get_spline_arrays()[-1][0]
    assert table.values[0, rows][:, inside] == pytest.approx(theirs * H**3, rel=0.01)
