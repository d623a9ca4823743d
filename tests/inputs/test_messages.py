"""What a run says about its inputs, and whether its advice works."""

import configparser
import contextlib
import re
import threading

import numpy as np
import pytest
from cosmosis.runtime import Inifile, LikelihoodPipeline

import covsis
from covsis.common import progress
from covsis.common.errors import Stop, suggestion
from covsis.common.inputs.plausible import parameter_warnings
from covsis.common.pipeline.context import context_of
from covsis.common.pipeline.section_names import unread_values_message
from covsis.cosmology.parameters import NAMES, SECTION, check_names
from covsis.output.report.summary import summary
from tests.ingredients.helpers import CSMF
from tests.inputs.small import NZ, SECTIONS, VALUES, Z, compute
from tests.support.pipelines import MODULE_FILES, ROOT, build, merged, run
from tests.survey.helpers import SOURCES, stage

XI = {"filters": {"statistics": "xi"}, "xi": {"types": "xi_minus", "theta_edges": "1 3 10 30"}}
CUT = {"scale_range_xi_minus": "4 100"}


@pytest.mark.parametrize(
    ("changes", "options", "rows"),
    [
        ({"DEFAULT": CUT}, {}, 2),
        ({"DEFAULT": CUT}, {"xi": CUT}, 2),
        ({"DEFAULT": CUT}, {"xi": {"scale_range_xi_minus": None}}, 3),
        ({"DEFAULT": {"types": "xi_plus xi_minus", "n_modes": 5}, "xi": XI["xi"] | {"types": None}}, {}, 6),
    ],
)
def test_a_statistic_inherits_from_default(changes, options, rows):
    assert len(compute(XI | changes, options=options)) == rows


def test_inherited_options_are_interpolated_and_go_just_where_they_apply():
    files = "".join(f"[{name}]\nfile = {own['file']}\n" for name, own in MODULE_FILES.items())
    text = f"""{files}
[DEFAULT]
size = 700
area = %(size)s
statistics = a b
theta_edges = 1 2
scale_range_w_1_1 = 1 2
extrapolation_bias = linear
[pipeline]
modules = survey projection filters
[survey]
lens_parent = 0.3 2 1.5
lens_z_edges = 0.2 0.4
lens_n_eff = 1
[a]
types = w
[b]
types = gamma_t"""
    pipeline = LikelihoodPipeline(Inifile.from_lines([text]), values=Inifile(None))
    read = context_of(pipeline).options
    assert (read["survey"].area, read["projection"].extrapolation) == (700, {})
    assert (read["a"].scale_range, read["b"].scale_range) == ({"w_1_1": (1, 2)}, {})


def test_what_nothing_reads_is_named(capsys, tmp_path):
    ini = {"DEFAULT": {"aera": 5, "n_modes": 3, "scale_range_w": "1 2"}, "settings": {"a": 1}, "emcee": {"walkers": 8}}
    ini |= {"cosmology": {"k_max": 1, "z_max": 2.1, "nonlinear": "linear"}, "survey": SOURCES | {"area": 900}}
    with open(tmp_path / "pipeline.ini", "w") as file:
        parser = configparser.ConfigParser()
        parser.read_dict(SECTIONS | ini | {"xi": XI["xi"]})
        parser.write(file)
    values = {"IA": {"a": 1}, "nofz_shifts": {"bias_1": 0.1}, "survey": {"area": 5}, "bias_lens": {"b1": 2}}
    notes = covsis.compute(tmp_path / "pipeline.ini", VALUES | values).provenance["notes"]
    said = capsys.readouterr().err
    for pattern in (
        r"\[DEFAULT\] aera has no effect.*Did you mean 'area'",
        r"\[DEFAULT\] n_modes has no effect",
        r"\[DEFAULT\] scale_range_w has no effect",
        r"\[settings\] has no effect",
        r"\[ia\] .*Did you mean \[intrinsic_alignment_parameters\]",
        r"\[nofz_shifts\] .*\[source_photoz_errors\] or \[lens_photoz_errors\]",
        r"\[survey\] .*Move it to the pipeline's ini",
        r"\[bias_lens\] .*no effect",
    ):
        assert re.search(pattern, said), pattern
    assert "emcee" not in said and any("not used in this run: [xi]" in note for note in notes)


def test_the_summary_starts_with_what_was_understood(capsys, tmp_path):
    lenses = {"lens_nz": (Z, np.exp(-(((Z - 0.5) / 0.1) ** 2))), "lens_n_eff": 0.3, "lens_area": 500, "area": None}
    values = {"bias_lens": {"b1": 1.4}, "source_photoz_errors": {"bias_1": 0.02}}
    values["intrinsic_alignment_parameters"] = {"a": 0.8}
    result = compute({"DEFAULT": {"area": 800}, "survey": lenses, "cl": {"types": "cl_ggl"}}, values)
    assert not capsys.readouterr().err
    covsis.save(result, tmp_path / "result.npz")
    lines = summary(covsis.load(tmp_path / "result.npz"))
    assert lines[0].startswith("Understood of [survey]")
    assert lines[1].split() == ["mean", "z", "n_eff", "sigma_e", "area", "shift", "bias"]
    source, lens = (line.split()[2:] for line in lines[2:4])
    assert float(source[0]) == pytest.approx(Z @ NZ / NZ.sum() + 0.02, abs=1e-3)
    assert (source[1:], lens) == (["4", "0.26", "800", "0.02", "-"], ["0.5", "0.3", "-", "500", "0", "1.4"])
    text = " ".join(" ".join(lines).split())
    for words in ("source_nz, column 2", "area: [DEFAULT] area", "shift: [source_photoz_errors]", "bias: [bias_lens]"):
        assert words in text
    assert "Pair counts: ideal" in text and "Alignments: NLA with a = 0.8" in text


@pytest.mark.parametrize(
    ("option", "typed", "meant", "advice"),
    [
        ("source_n_eff", 3.1 * 3600, 3.1, r"per deg\^2, divide it by ([\d.]+\d)"),
        ("source_n_eff", 3.1 * 1.18181e7, 3.1, r"per steradian, divide it by ([\d.e+]+\d)"),
        ("source_n_eff", 3.1 * 3600 * 900, 3.1, r"number of galaxies, divide it by ([\d.e+]+\d)"),
        ("area", 0.25, 10313, r"share of the sky, write ([\d.]+\d)"),
        ("area", 3.0, 9848, r"steradians, write ([\d.]+\d)"),
        ("source_sigma_e", 0.0729, 0.27, r"its root, ([\d.]+\d)"),
    ],
)
def test_a_slip_of_units_gets_advice_that_gives_the_meant_value(capsys, option, typed, meant, advice):
    one_bin = SOURCES | {"area": 900, "source_z_edges": "0.1 1", "source_n_eff": 3, "source_sigma_e": 0.27}
    stage(one_bin, {option: typed})
    number = float(re.search(advice, capsys.readouterr().err)[1])
    followed = typed / number if "divide" in advice else number
    assert followed == pytest.approx(meant, rel=1e-3)
    stage(one_bin, {option: followed})
    assert not capsys.readouterr().err


def test_implausible_parameters_are_named_and_those_of_the_examples_are_not():
    slips = {(SECTION, "omega_m"): 31, (SECTION, "omega_b"): 0.022, (SECTION, "mnu"): 60}
    said = list(parameter_warnings(slips | {("lens_photoz_errors", "bias_2"): -2}))
    assert [words in text for words, text in zip(("percentage", "ombh2", "meV", "%"), said, strict=True)] == [True] * 4
    for path in (path for path in (ROOT / "values").glob("*.ini") if "priors" not in path.name):
        assert not list(
            parameter_warnings({key: np.median(np.array(text.split(), float)) for key, text in Inifile(path)})
        )


def test_angles_in_degrees_are_suspected(capsys):
    build({"filters": XI["filters"], "xi": XI["xi"] | {"theta_edges": "0.04 1 4.2"}}, modules="filters")
    assert "If those are degrees" in capsys.readouterr().err


def test_a_suggestion_never_has_another_meaning():
    assert unread_values_message("wl_photoz_errors").endswith("Did you mean [source_photoz_errors]?")
    with pytest.raises(covsis.InputError, match="Give mnu"):
        check_names(SECTION, ["omnuh2"], NAMES)
    assert suggestion("n_eff", ["lens_n_eff", "source_n_eff"]) == "Did you mean 'lens_n_eff' or 'source_n_eff'?"
    for word, known in (("bias_3", "bias_2"), ("lens_sigma_m", "source_sigma_m"), ("z_min", "z_max")):
        assert suggestion(word, [known]).startswith("Choose from")


@pytest.mark.parametrize(
    ("changes", "values"),
    [
        ({"survey": {"source_neff": 5, "source_n_eff": None}}, {}),
        ({"projecton": {"sky": "curved"}}, {}),
        ({}, {"wl_photoz_errors": {"bias_1": 0.1}}),
        ({}, {"intrinsic_alignments": {"a": 1}}),
        ({}, {"intrinsic_alignment_parameters": {"a_ia": 1}}),
    ],
)
def test_the_suggested_name_takes_effect(capsys, changes, values):
    try:
        compute(changes, values)
        said = capsys.readouterr().err
    except covsis.InputError as error:
        said = str(error)
    right = re.search(r"Did you mean ['\[](\w+)", said)[1]
    wrong = next(name for name in ("source_neff", "projecton", "a_ia", *values) if name in said)

    def renamed(entries):
        own = {right if name == wrong else name: value for name, value in entries.items() if name != right}
        return {name: renamed(value) if isinstance(value, dict) else value for name, value in own.items()}

    followed = compute(renamed(changes), renamed(values))
    assert not capsys.readouterr().err and not np.allclose(followed.total, compute().total, rtol=1e-4, atol=0)


def test_a_slow_step_reports_its_loop_without_a_terminal(monkeypatch):
    lines, reported = [], threading.Event()
    monkeypatch.setenv("COVSIS_PROGRESS", "0.001")
    monkeypatch.setattr(
        progress.tqdm, "write", lambda line, file: (lines.append(line), "1 of" in line and reported.set())
    )
    with progress.watched("the outer step"), progress.watched("[survey]"):
        for number in progress.progress(range(2), "Masks"):
            assert not number or reported.wait(60)
    assert any(re.fullmatch(r"covsis: \[survey\] has run for \d+ s \(Masks: 1 of 2 done\).", line) for line in lines)


def test_every_stage_is_watched_and_running_out_of_memory_is_a_message(monkeypatch):
    watched = []
    monkeypatch.setattr(
        "covsis.common.pipeline.stage.watched", lambda what: watched.append(what) or progress.watched(what)
    )
    covsis.compute(SECTIONS, VALUES)
    assert {"the set-up of [survey]", "[survey]", "[filters]"} <= set(watched)
    monkeypatch.setattr("covsis.filters.rows.sections.idle_options", lambda *_: np.empty(2**60, bool))
    with pytest.raises(Stop, match=r"\[filters\] ran out of memory"):
        build({"filters": XI["filters"], "xi": XI["xi"]}, modules="filters")


def test_many_short_steps_do_not_silence_the_long_one_around_them(monkeypatch):
    reported = threading.Event()
    monkeypatch.setattr(progress.tqdm, "write", lambda line, file: "the fit" in line and reported.set())
    monkeypatch.setenv("COVSIS_PROGRESS", "0.01")
    with progress.watched("the fit"), progress.watched("a step"):
        # This step seems to have only just begun whenever the fit looks.
        progress._steps[next(reversed(progress._steps))] = np.inf
        assert reported.wait(60)


def test_derivatives_and_the_error_report_are_watched(monkeypatch):
    model, asked = covsis.Model(SECTIONS, VALUES), []
    monkeypatch.setattr(progress, "patience", lambda: asked.append(1) or np.inf)
    monkeypatch.setattr("covsis.common.pipeline.stage._watched", lambda what: contextlib.nullcontext())
    model.fisher("h0")
    model.compute(error_report=True)
    assert len(asked) == 2


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"cl": {"types": "cl_e cl_b", "scale_range_cl_b": "1 2"}}, r"\[cl\] has no rows of cl_b"),
        ({"cl": {"scale_range_cl_e": "1 2000"}}, "scale_range_cl_e has no effect"),
        ({"cl": {"ell_weights": "equal"}}, "ell_weights has no effect"),
        ({"projection": {"sky": "curved", "spin_factor": False}}, "spin_factor has no effect"),
        ({"halo_model": {"one_loop": False}}, "one_loop has no effect, as the complete model always"),
    ],
)
def test_what_a_run_overrules_or_leaves_empty_is_named(changes, said):
    assert re.search(said, " ".join(compute(changes).provenance["notes"]))


def test_the_options_of_a_stage_that_is_not_listed_are_named(capsys):
    ini = merged(SECTIONS, {"survey": SOURCES | {"source_nz": None}, "halo_model": {"mass_function": "PS"}})
    run(ini, modules="cosmology survey projection terms filters")
    assert "[halo_model] has no effect, as [pipeline] modules does not list it" in capsys.readouterr().err


def test_parameters_that_others_leave_idle_are_named(capsys):
    idle = {("intrinsic_alignment_parameters", "a"): 1, ("intrinsic_alignment_parameters", "z0"): 0.3}
    said = " ".join(parameter_warnings(idle | {(SECTION, "num_massive_neutrinos"): 3}))
    assert "z0 has no effect" in said and "num_massive_neutrinos has no effect" in said
    lenses = {"lens_nz": (Z, NZ), "lens_n_eff": 0.001, "lens_stellar_mass_edges": "9 10"}
    ini = {"survey": lenses | {"lens_stellar_mass_edges_1": "10 11"}, "halo_model": {"galaxies": "csmf"}}
    compute(ini | {"cl": {"types": "cl_ggl"}}, {"hod_parameters": CSMF | {"sigma_c_1": 0.3}})
    said = capsys.readouterr().err
    assert "lens_stellar_mass_edges has no effect" in said and "sigma_c: no effect" in said


def test_a_kernel_that_overflows_rejects_the_point():
    with pytest.raises(covsis.RejectedPoint, match="Check the alignments"), np.errstate(all="ignore"):
        compute(values={"intrinsic_alignment_parameters": {"a": 1.0, "alpha": 1e4}})


def test_b_modes_are_not_called_idle_where_they_enter_the_variance_alone(capsys):
    ell = np.geomspace(1, 2e5, 12)
    table = {"projection": {"shear_cl_bb_table": np.column_stack([ell, ell**0, ell**0, 1e-6 / ell])}}
    odd = {"cl": {"types": "cl_eb"}}
    assert (compute(odd | table).sigma > 1.01 * compute(odd).sigma).all()
    assert "shear_cl_bb_table" not in capsys.readouterr().err
