import json
import subprocess
import sys

import numpy as np
import pytest

import covsis
from covsis.api import sections
from covsis.common.records.result import Covariance
from tests.api.manual import run_manual
from tests.api.survey import STAND_IN
from tests.support.data_files import NZ, Z
from tests.support.pipelines import COSMOLOGY, merged, run

VALUES = {"cosmological_parameters": COSMOLOGY}
SECTIONS = {
    "survey": {"area": 1000, "source_n_eff": "2 3", "source_sigma_e": "0.26 0.28"},
    "terms": {"include": "gaussian"},
    "filters": {"statistics": "xi", "accuracy": "fast"},
    "xi": {"types": "xi_plus", "theta_edges": "10 20 40"},
}


@pytest.mark.long
def test_the_code_in_the_manual_runs(tmp_path, monkeypatch, capsys):
    """It runs as printed, but on the analytic cosmology. `make validate-manual` runs it with CAMB."""
    pytest.importorskip("pyccl")
    ini_of = sections.ini_of
    monkeypatch.setattr(sections, "ini_of", lambda ini, options, to: ini_of(ini, (options or {}) | STAND_IN, to))
    names = run_manual(tmp_path)
    assert names["result"].provenance["parameters"]["cosmological_parameters"]["sigma_8"] == 0.8
    assert names["signal_to_noise"] > 1
    written = {path.name for path in tmp_path.iterdir() if path.suffix != ".ini"}
    assert written == {"small.npz", "mock.fits", "correlation.png", "terms.png"}
    warnings = capsys.readouterr().err.splitlines()
    assert [line for line in warnings if "[halo_model_parameters]" not in line] == []  # Only CAMB reads that section.


def test_arrays_give_what_a_file_gives(tmp_path):
    path = tmp_path / "100% n of z.txt"
    np.savetxt(path, np.transpose([Z, *NZ]))
    expected = Covariance.read(run(merged(SECTIONS, {"survey": {"source_nz": str(path).replace("%", "%%")}}))).total
    for given in (path, np.transpose([Z, *NZ]), [(Z, NZ[0]), (Z, NZ[1])]):
        result = covsis.compute(SECTIONS | STAND_IN, VALUES, options={"survey": {"source_nz": given}})
        np.testing.assert_array_equal(result.total, expected)
    assert "covsis-" not in json.dumps(result.provenance["options"]["survey"])


@pytest.mark.parametrize(
    ("options", "values", "message"),
    [
        ({"survey": {"source_nz": (Z[::-1], NZ)}}, VALUES, "<array> survey.source_nz, line 2: z"),
        ({"survey": {"source_nz": (Z, np.transpose(NZ))}}, VALUES, r"n must have the shape \[z\] or \[bin, z\]"),
        ({"halomodel": {"galaxies": "csmf"}}, VALUES, r"\[halomodel\] is not read .* Did you mean 'halo_model'"),
        ({"survey": 3}, VALUES, r"\[survey\] must be a dictionary"),
        ({"pipeline": {"modules": "mine filters"}}, VALUES, r"\[mine\] names no file"),
        ({}, None, "There are no parameters"),
        ({}, COSMOLOGY, "'h0' must be a section"),
        ({}, {"cosmological_parameters": {"h0": np.nan}}, "must be one finite number"),
        ({}, "absent.ini", "There is no file 'absent.ini'"),
    ],
)
def test_bad_input_raises_input_error(options, values, message):
    ini = merged(SECTIONS, STAND_IN, {"survey": {"source_nz": (Z, NZ)}})
    with pytest.raises(covsis.InputError, match=message):
        covsis.compute(ini, values, options=options)


def test_importing_the_package_imports_nothing_else():
    script = "import sys, covsis; assert 'numpy' not in sys.modules and 'compute' in dir(covsis)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
