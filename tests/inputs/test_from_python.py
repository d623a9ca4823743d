"""What `compute` is given has an effect, or it says that it has none."""

import dataclasses

import numpy as np
import pytest
from astropy.table import Table

import covsis
from covsis.projection.options import ProjectionOptions
from covsis.survey.options import SurveyOptions
from tests.inputs.small import NZ, SECTIONS, Z, compute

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
