"""`[filters] keep_indefinite`, on massive centrals, for which only the complete model is positive."""

import numpy as np
import pytest

import covsis
from covsis.common.errors import OptionError, Stop
from covsis.common.records.result import Covariance
from covsis.output.writing import OutputFile, for_an_indefinite_matrix
from tests.api.survey import STAND_IN
from tests.galaxies.surveys import CSMF, correlation, ini
from tests.support.pipelines import COSMOLOGY, STAGES, merged, run

CENTRALS = ini(
    {"w": {"types": "w", "theta_min": 0.5, "theta_max": 30, "n_theta": 5}},
    {"lens_parent": "1 2 1.5", "lens_z_edges": "0.1 0.25", "lens_stellar_mass_edges": "10.5 11.1 11.7"},
    halo_model={"galaxies": "csmf"},
    terms={"include": "gaussian ng", "accuracy": "fast"},
)
CENTRALS["survey"]["lens_n_eff"] = "0.024 0.0009"
STANDARD, KEPT = {"terms": {"model": "standard"}}, {"filters": {"keep_indefinite": "T"}}


def centrals(*changes, modules=STAGES):
    return run(merged(CENTRALS, *changes), {"hod_parameters": CSMF}, modules)


def test_the_complete_model_is_positive_and_unmarked():
    result = Covariance.read(centrals(KEPT))
    assert result.indefinite is None and np.linalg.eigvalsh(correlation(result.total))[0] > 0


def test_the_refusal_names_the_option():
    with pytest.raises(Stop, match=r"not positive semi-definite.*keep_indefinite = T"):
        centrals(STANDARD)


def test_the_matrix_is_written_unrepaired_and_marked(tmp_path, capsys):
    names = " ".join(str(tmp_path / f"c.{ending}") for ending in ("npz", "txt", "fits"))
    output = {"save_covariance": {"filename": names, "list_file": tmp_path / "list.txt"}}
    centrals(STANDARD, KEPT, output, modules=f"{STAGES} save_covariance")
    result, stored, printed = covsis.load(tmp_path / "c.npz"), np.load(tmp_path / "c.npz"), capsys.readouterr()
    assert np.linalg.eigvalsh(correlation(result.total))[0] < -0.01
    np.testing.assert_allclose(result.total, sum(result.terms.values()), rtol=1e-12)
    assert "[w] w" in result.provenance["indefinite"] and "indefinite" not in stored and stored["format_version"] == 1
    assert all("INDEFINITE" in (tmp_path / name).read_text() for name in ("c.txt", "list.txt"))
    assert not (tmp_path / "c.fits").exists() and "Did not write" in printed.out and "unrepaired" in printed.err


def test_no_likelihood_takes_it():
    with pytest.raises(Stop, match="cannot serve in a likelihood"):
        centrals(STANDARD, KEPT, modules=f"{STAGES} likelihood")


def test_no_forecast_takes_even_a_part_of_it():
    values = {"cosmological_parameters": COSMOLOGY, "hod_parameters": CSMF}
    model = covsis.Model(merged(STAND_IN, CENTRALS, STANDARD, KEPT), values)
    with pytest.raises(covsis.InputError, match="Nor does it give a forecast"):
        model.fisher("b0", rows=[0])


@pytest.mark.parametrize("kind", ["twopoint", "sacc", "euclid"])
def test_no_file_for_another_likelihood_takes_it(kind):
    ours, theirs = OutputFile("filename", "c.npz", "npz"), OutputFile("filename", "theirs", kind)
    files, (line,) = for_an_indefinite_matrix([ours, theirs])
    assert files == [ours] and "Did not write theirs" in line
    with pytest.raises(OptionError, match="Add an .npz"):
        for_an_indefinite_matrix([theirs])
