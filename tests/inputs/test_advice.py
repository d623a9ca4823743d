"""Advice works when it is followed. The remedies are read from the messages, so a change of wording is tested too."""

import ast
import contextlib
import re

import pytest

from covsis.common.options import declared
from covsis.common.physics.mass_bins import SmfOptions
from covsis.common.pipeline.selection import TermsOptions
from covsis.cosmology.options import CosmologyOptions
from covsis.filters.options import FiltersOptions, StatisticOptions
from covsis.halo_model.options import HaloModelOptions
from covsis.likelihood.options import IterateOptions, LikelihoodOptions
from covsis.output.options import OutputOptions
from covsis.projection.options import ProjectionOptions
from covsis.survey.options import SurveyOptions
from tests.inputs.changes import HOD, MASK, survey, write_files
from tests.inputs.sweep import merged_values, run, setting
from tests.support.pipelines import ROOT

CLASSES = {
    "survey": SurveyOptions, "halo_model": HaloModelOptions, "projection": ProjectionOptions, "terms": TermsOptions,
    "filters": FiltersOptions, "statistic": StatisticOptions, "likelihood": LikelihoodOptions,
    "save_covariance": OutputOptions, "cosmology": CosmologyOptions, "iterate_covariance": IterateOptions,
    "smf": SmfOptions,
}  # fmt: skip
DECLARED = {section: {field.name: rules for field, _, rules in declared(own)} for section, own in CLASSES.items()}
WITH_DATA = survey(data_file="data.fits") | {"statistic": dict.fromkeys(("theta_min", "theta_max", "n_theta"))}
MISTAKES = [
    ("xi_plus", survey(source_area=900, lens_area=800)),
    ("xi_plus", survey(mask="mask.fits", area=900) | {"terms": {"mask_coupling": "none"}}),
    ("xi_plus", survey(source_z_is="left")),
    ("xi_plus", survey(shear_pair_counts="shear_{i}.txt", auto_pairs_counted="once")),
    ("xi_plus", {"statistic": {"n_modes": 3}}),
    ("xi_plus", {"statistic": {"lens_bins": 1}}),
    ("xi_plus", {"terms": {"mask_coupling_seed": 3}}),
    ("xi_plus", {"halo_model": {"extrapolation_bias": "constant"}}),
    ("xi_plus", {"likelihood": {"likelihood_only": "T"}, "runtime": {"sampler": "fisher"}}),
    ("xi_plus", WITH_DATA | {"likelihood": {"mock_seed": 1}}),
    ("xi_plus", WITH_DATA | {"save_covariance": {"filename": "out/a.fits", "noise_seed": 1}}),
    ("w", {"halo_model": {"one_halo_damping": 0.3}}),
    ("w", {"halo_model": {"lens_populations": "2 1"}}),
    ("w", {"projection": {"limber": "F"}, "values": {"cosmological_parameters": {"omega_k": 0.1}}}),
    ("cl_e", survey(shear_triplet_counts="triplets.npz")),
    ("cl_e", {"terms": {"mask_coupling": "pairs"}}),
    ("cl_e", MASK | {"statistic": {"estimator": "master"}, "terms": {"mask_coupling": "none"}}),
    ("smf", {"halo_model": {"galaxies": None}, "values": {"bias_lens": {"b1": 1, "b2": 1}}}),
    ("w", HOD | {"halo_model": {"galaxies": "csmf", "counted_galaxies": "csmf"}}),
]  # fmt: skip


@pytest.fixture(scope="module", autouse=True)
def _among_the_files(tmp_path_factory):
    write_files(folder := tmp_path_factory.mktemp("advice"))
    with contextlib.chdir(folder):
        yield


def change(name, value):
    """The setting that gives an option, or else a cosmological parameter, a value. None removes it."""
    section = next((own for own, names in DECLARED.items() if name in names), None)
    section = section or ("halo_model" if name.startswith("extrapolation_") else None)
    return {section: {name: value}} if section else {"values": {"cosmological_parameters": {name: value}}}


def remedies(message, ini):
    """Yield each remedy that a message spells out: a value to set, or an option to remove."""
    advice = re.findall(r"(?:^|\. )(?:[^.]*?\b)?((?:[Ss]et|[Ww]rite|Remove) (?:[^.]|\.\d)*)", message)
    given = [word for word in re.findall(r"\w+", message) if any(word in own for own in ini.values())]
    for clause in (clause for sentence in advice for clause in sentence.split(", or ")):
        assigned = re.search(r"(\w+) = ([\w.]+)", clause)
        if clause.startswith("Remove"):
            named = [word for word in re.findall(r"\w+", clause) if word in given and f"[{word}]" not in clause]
            yield change((named or [word for word in given if f"[{word}]" not in message])[0], None)
        elif assigned:
            yield change(*assigned.groups())


@pytest.mark.parametrize(("name", "mistake"), MISTAKES)
def test_each_remedy_of_a_refusal_lets_the_run_go_on(name, mistake):
    ini = merged_values(setting(name, "gaussian"), mistake)
    message = run(ini).refusal
    assert (offered := list(remedies(message, ini))), message
    for remedy in offered:
        followed = run(ini, remedy)
        assert not followed.refusal and ("covariance", "total") in followed.products, (message, remedy, followed)


def test_every_option_that_a_message_names_exists_and_takes_the_advised_value():
    named = []
    for path in (path for path in (ROOT / "modules").rglob("*.py") if "onecovariance" not in path.parts):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                pattern = rf"\[({'|'.join(DECLARED)})\] (\w+_\w*[a-z]\b|\w+(?= = ))(?: = (\w+))?"
                named += [(path.name, *found) for found in re.findall(pattern, node.value)]
    assert len(named) > 40
    for file, section, name, value in named:
        rules = DECLARED[section].get(name)
        assert rules or any(name.startswith(f"{own}_") for own in DECLARED[section]), (file, section, name)
        assert not (rules and rules.choices and value) or value in rules.choices, (file, name, value)
