"""What `compute` is given has an effect, or it says that it has none."""

import contextlib
import dataclasses
import pickle
import re

import numpy as np
import pytest
from astropy.table import Table

import covsis
from covsis.projection.options import ProjectionOptions
from covsis.survey.options import SurveyOptions
from tests.inputs.small import NZ, SECTIONS, VALUES, Z, compute
from tests.support.pipelines import ROOT, STAGES, merged

CURVED = {"projection": {"sky": "curved", "spin_factor": True}}


def test_a_dataclass_changes_the_options_that_it_names_and_no_others():
    options = {"projection": ProjectionOptions("flat"), "Survey": SurveyOptions(area=200, pixel_window_nside=None)}
    used = compute(CURVED | {"survey": {"pixel_window_nside": 64}}, options=options).provenance["options"]
    assert (used["projection"]["sky"], used["projection"]["spin_factor"]) == ("flat", True)
    assert [used["survey"][name] for name in ("area", "pixel_window_nside", "source_n_eff")] == [200, None, [4]]


def test_changes_that_cannot_act_are_named(capsys):
    copy = dataclasses.replace(ProjectionOptions(), spin_factor=True)
    options = {"projection": copy, "save_covariance": {"summary": False}, "survey": {"maks": None}}
    compute(CURVED, {"cosmological_parameters": {"mun": None}}, options)
    said = capsys.readouterr().err
    for words in ("keeps the ini's sky", "[save_covariance] has no effect", "Did you mean 'mask'", "mun = None"):
        assert words in said


def test_every_form_of_an_n_of_z_gives_the_same():
    pd = pytest.importorskip("pandas")
    frame, expected = pd.DataFrame({"n": NZ, "z": Z}), compute().total
    edges = {"z low": Z - 0.05, "z high": Z + 0.05, "n": NZ}
    forms = [Z, NZ], (list(Z), [list(NZ)]), (frame.z, frame.n), frame, frame.set_index("z"), [frame], Table(edges)
    for form in forms:
        np.testing.assert_allclose(compute({"survey": {"source_nz": form}}).total, expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("source_nz", NZ, "lacks the redshifts"),
        ("source_nz", [Z, NZ, NZ], "could be rows or columns"),
        ("source_nz", {"z": Z, "n": NZ[1:]}, "equally long"),
        ("source_nz", {"z": [0, 1], "n": ["a", "b"]}, "numbers alone"),
        ("source_m_covariance", [[1, 0], [0, 1]], "could be rows or columns"),
    ],
)
def test_what_is_no_table_is_refused_with_the_forms(option, value, message):
    with pytest.raises(covsis.InputError, match=f"{message}.*the pair"):
        compute({"survey": {option: value}})


@pytest.mark.parametrize("text", ["", "inf", "nan", "0,7", "'0.7'", "0.6 0.7 0.8 0.9", "0.7 0.6 0.8", "70%", "%(h)s"])
def test_a_slip_in_the_values_file_names_the_file_and_the_parameter(tmp_path, text):
    path = tmp_path / "values.ini"
    path.write_text(f"[cosmological_parameters]\nh0 = {text}\n", encoding="utf-8-sig")
    with pytest.raises(covsis.InputError, match=r"values.ini: \[cosmological_parameters\] h0 ="):
        covsis.compute(SECTIONS, path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[survey]\narea = %(size)s", "Define size in"),
        ("[survey]\nmask = 100%.fits", "% as %%"),
        ("area = 1", "cannot be read"),
        ("%include absent.ini", "absent.ini"),
    ],
)
def test_a_slip_in_the_ini_is_an_input_error(tmp_path, text, message):
    (tmp_path / "pipeline.ini").write_text(text)
    with pytest.raises(covsis.InputError, match=message):
        covsis.compute(tmp_path / "pipeline.ini")


@dataclasses.dataclass
class Foreign:
    area: float = 5.0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({("survey", "area"): 5}, "not the name of a section"),
        ({"survey": {1: 5}}, "not the name of an option"),
        ({"survey": Foreign()}, "must be a dictionary of options"),
        ({"survey": {"mask": np.ones(192)}}, "healpy.write_map"),
        ({"cosmology": {"file": ROOT / "README.md"}}, "is no CosmoSIS module"),
        ({"pipeline": {"modules": "cosmology surve filters"}}, "Did you mean 'survey'"),
        (
            {"pipeline": {"modules": "cosmology survey projection filters"}},
            r"\[terms\] .*Add it to \[pipeline\]",
        ),
    ],
)
def test_a_slip_in_the_sections_is_an_input_error(options, message):
    with pytest.raises(covsis.InputError, match=message):
        compute(options=options)


def test_an_empty_list_and_the_cuts_of_a_likelihood_are_said_to_do_nothing(capsys):
    modules = {"pipeline": {"modules": f"{STAGES} likelihood"}, "cl": {"source_bins": []}}
    assert len(compute(modules, options={"likelihood": {"angle_range_cl_e": [100, 900]}})) == 3
    said = capsys.readouterr().err
    assert "source_bins is an empty list" in said and "[likelihood] has no effect" in said


def test_a_model_warns_once_of_a_later_slip_and_names_a_prior_on_nothing(tmp_path, capsys):
    model = covsis.Model(SECTIONS, VALUES)
    for value in (0.022, 0.023):
        model.compute({"omega_b": value})
    assert capsys.readouterr().err.count("whose name is ombh2") == 1
    (tmp_path / "priors.ini").write_text("[cosmological_parameters]\nn_s = gaussian 1 0.1\nho = gaussian 0.7 0.01\n")
    model.fisher("h0", priors=tmp_path / "priors.ini")
    assert re.search(r"prior on cosmological_parameters/ho has no effect.*/h0'", capsys.readouterr().err)


def test_a_model_keeps_its_inputs_when_the_caller_moves_on(tmp_path):
    """Another folder has a file of the same name, and the caller's dictionary is changed for the next model."""
    for name, shift in (("first", 0), ("second", 0.3)):
        (tmp_path / name).mkdir()
        np.savetxt(tmp_path / name / "nz.txt", np.c_[Z + shift, NZ])
    sections = merged(SECTIONS, {"survey": {"source_nz": "nz.txt"}})
    with contextlib.chdir(tmp_path / "first"):
        expected = (model := covsis.Model(sections, VALUES)).compute().total
    sections["survey"]["area"] = 100
    with contextlib.chdir(tmp_path / "second"):
        for own in (model, pickle.loads(pickle.dumps(model))):
            np.testing.assert_allclose(own.compute({"source_photoz_errors--bias_1": 0.0}).total, expected, rtol=1e-9)


def test_the_version_of_whatever_may_have_made_the_cosmology_is_recorded():
    pyccl = pytest.importorskip("pyccl")
    versions = compute().provenance["versions"]
    assert versions["pyccl"] == pyccl.__version__ and {"hmf", "camb", "numpy", "scipy"} <= versions.keys()
