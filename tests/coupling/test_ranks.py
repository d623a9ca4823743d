"""Two MPI ranks share the traces of `exact`. Each rank runs this file as a script."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from covsis.filters.coupling.traces import TracedSky
from covsis.survey.coupling import from_maps
from tests.coupling.test_geometry import FEW_MODES, cap, compute, saved
from tests.likelihood.test_mpi import ANYWHERE
from tests.support.pipelines import ROOT


def traced(folder, **terms):
    """The matrix, and the number of bands that this process traced for `exact`."""
    with (
        mock.patch.object(from_maps, "TRACED_MODES", FEW_MODES),
        mock.patch.object(TracedSky, "band_traces", autospec=True, side_effect=TracedSky.band_traces) as calls,
    ):
        result, _ = compute({"mask": folder / "cap.fits"}, {"mask_coupling": "exact"} | terms, xi={"types": "w"})
    return result.total, sum(call.args[0].bands.l_max == 3 * FEW_MODES["exact"][-1] for call in calls.call_args_list)


@pytest.mark.skipif(not shutil.which("mpirun"), reason="needs Open MPI")
def test_two_ranks_halve_the_work_and_both_get_the_matrix_of_one(tmp_path):
    saved(tmp_path / "cap.fits", cap(0.5))
    command = ["mpirun", "-n", "2", sys.executable, "-m", "tests.coupling.test_ranks", tmp_path]
    subprocess.run(command, cwd=ROOT, env=os.environ | ANYWHERE, check=True, timeout=240)
    alone, tasks = traced(tmp_path)
    for rank in (0, 1):
        with np.load(tmp_path / f"rank_{rank}.npz") as own:
            np.testing.assert_allclose(own["total"], alone, rtol=1e-6)
            assert 2 * own["tasks"] == tasks > 0
    from_file, tasks = traced(tmp_path, mask_coupling_file=tmp_path / "traces.npz")
    np.testing.assert_allclose(from_file, alone, rtol=1e-6)
    assert tasks == 0


if __name__ == "__main__":
    from mpi4py import MPI

    folder = Path(sys.argv[1])
    total, tasks = traced(folder, mask_coupling_file=folder / "traces.npz")
    np.savez(folder / f"rank_{MPI.COMM_WORLD.rank}.npz", total=total, tasks=tasks)
