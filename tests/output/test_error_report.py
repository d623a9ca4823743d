import numpy as np
import pytest
import scipy.linalg

import covsis
from covsis.common.numerics import accuracy
from covsis.common.records.result import Covariance
from tests.support.pipelines import STAGES, build

INI = {
    "survey": {
        "area": 500,
        "source_parent": "0.5 2 1.5",
        "source_equal_bins": 1,
        "source_n_eff": 8,
        "source_sigma_e": 0.27,
    },
    "terms": {"include": "gaussian ssc"},
    "filters": {"statistics": "xi", "accuracy": "fast"},
    "xi": {"types": "xi_plus xi_minus", "theta_edges": "5 15 45"},
}


def test_the_report_is_the_difference_to_a_separate_run_on_finer_grids(tmp_path, monkeypatch, capsys):
    """The point is not the starting one, so the repeat must take its parameters from the block."""
    values, path = {"cosmological_parameters": {"sigma_8": "0.5 0.8 1.0"}}, tmp_path / "result.npz"
    output = {"save_covariance": {"filename": path, "error_report": "T"}}
    build(INI | output, values, f"{STAGES} save_covariance").run_parameters([0.9])
    monkeypatch.setitem(accuracy.REFINEMENTS, "fast", 2 * accuracy.REFINEMENTS["fast"])
    finer, result = Covariance.read(build(INI, values).run_parameters([0.9])), covsis.load(path)

    report = result.provenance["error_report"]
    change = np.abs(scipy.linalg.eigh(finer.total, result.total, eigvals_only=True) - 1).max()
    assert report["chi_squared_change"] == pytest.approx(change, rel=1e-6) and 1e-7 < change < 0.02
    error = np.abs(np.diag(result.total) / np.diag(finer.total) - 1).max()
    assert report["terms"]["total"]["variance"] == pytest.approx(error)
    assert f"{change:.3%}" in capsys.readouterr().out
