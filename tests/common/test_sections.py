import pytest

from covsis.common.errors import InputError, Stop
from covsis.common.pipeline.section_names import check_ini_sections, check_value_sections, warn_of_value_sections
from covsis.filters.options import idle_options
from tests.support.pipelines import build


@pytest.mark.parametrize(
    ("ini", "message"),
    [
        ({"projecton": {"sky": "curved"}}, "Did you mean 'projection'"),
        ({"term": {"include": "sn"}}, "Did you mean 'terms'"),
        ({"intrinsic_alignment_parameters": {"a": 1}}, "Move it to the values file"),
        ({"pipeline": {"accuracy": "high"}}, r"Move it to \[DEFAULT\]"),
    ],
)
def test_a_section_that_nothing_reads_stops_the_set_up(ini, message):
    with pytest.raises(Stop, match=message):
        build(ini)


def test_samplers_idle_modules_and_idle_statistics_may_have_any_name():
    ini = {"iterate_covariance": {"tolerance": "1"}, "survey2": {"file": "a.py"}, "filter": {"types": "w"}}
    assert check_ini_sections(ini, ["survey", "filters", "save_covariance"], []) is None


def test_a_misspelt_section_of_parameters_stops_or_warns(capsys):
    with pytest.raises(InputError, match=r"Did you mean \[intrinsic_alignment_parameters\]"):
        check_value_sections(["intrinsic_alignment_parameter"], other_modules=False)
    check_value_sections(["wl_photoz_errors", "planck", "bias_lens"], other_modules=True)
    assert not capsys.readouterr().err
    warn_of_value_sections(["wl_photoz_errors", "planck", "bias_lens"])
    assert capsys.readouterr().err.count("covsis warning") == 1


def test_a_statistic_inherits_only_the_defaults_that_its_types_use():
    idle = idle_options("cosebis_e COSEBIS_B")
    assert {"n_theta", "ell_min"} <= idle
    assert not {"theta_min", "n_modes", "pairs"} & idle
