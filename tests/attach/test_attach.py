"""`covsis attach` on small pipelines whose modules have the standard library's file names and options."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from cosmosis import run_cosmosis
from cosmosis.runtime import Inifile

import covsis
from covsis.cli.main import main
from covsis.common.errors import Stop
from tests.likelihood.toy import STAND_INS, write_ini
from tests.support.data_files import EDGES, SHEAR_ROWS, shear_points, write_sacc, write_twopoint
from tests.support.pipelines import COSMOLOGY, ROOT, merged, run

LIBRARY = {
    "DEFAULT": {"2pt_file": "data.fits"},
    "runtime": {"sampler": "test"},
    "pipeline": {"modules": "camb fits_nz pk_to_cl cl_to_xi 2pt_like", "values": "values.ini"},
    "camb": {"file": "boltzmann/camb/camb_interface.py"},
    "fits_nz": {"file": "load_nz_fits.py", "nz_file": "%(2pt_file)s", "data_sets": "source lens"},
    "pk_to_cl": {"file": "project_2d.py", "shear-shear": "source-source", "lingal-shear": "lens-source"},
    "cl_to_xi": {"file": "cl_to_xi_interface.py"},
    "2pt_like": {"file": "2pt_like.py", "data_file": "%(2pt_file)s", "data_sets": "xip xim"},
}
FORECAST = {
    "pipeline": {"modules": "camb smail pk_to_cl save"},
    "smail": {"file": "photometric_smail.py", "nbin": 2, "output_section": "nz_source"},
    "save": {"file": "save_2pt.py", "spectrum_sections": "shear_cl", "ell_min": 20, "ell_max": 2000, "n_ell": 4},
}
NOISE = "--area 1000 --source-n-eff 3 3 --source-sigma-e 0.27 0.27"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_twopoint("data.fits", dict.fromkeys(("xip", "xim", "gammat", "En", "kappa"), SHEAR_ROWS))
    with fits.open("data.fits", "update") as file:
        file["kappa"].header["QUANT2"] = "CKR"
    return tmp_path


def set_headers(**values):
    with fits.open("data.fits", "update") as file:
        file["nz_source"].header.update({f"{key}_{n}": v for key, own in values.items() for n, v in enumerate(own, 1)})


def status_of(flags, *changes):
    write_ini(Path("fit.ini"), merged(LIBRARY, *changes))
    return main(["attach", "fit.ini", *flags.split()])


def attached(flags, *changes):
    """The new ini, as CosmoSIS reads it."""
    assert status_of(f"{flags} --force", *changes) == 0
    return Inifile("fit_covsis.ini")


def options(ini, section, names):
    return [" ".join(ini.get(section, name, fallback="-").split()) for name in names.split()]


def test_it_takes_the_headers_and_the_settings_of_the_modules_and_leaves_the_original():
    set_headers(NGAL=[1.5, 2.5], SIG_E=[0.26, 0.28])
    exact = {"pk_to_cl": {"do_exact": "lingal-lingal", "do_rsd": "True"}, "2pt_like": {"data_sets": "xip gammat"}}
    ini = attached("--area 4143 --lens-n-eff 0.1 0.2", exact)
    assert options(ini, "survey", "data_file area source_n_eff source_sigma_e lens_n_eff lens_sample") == [
        *("data.fits", "4143.0", "1.5 2.5", "0.26 0.28", "0.1 0.2", "lens")
    ]
    assert options(ini, "projection", "sky limber rsd") == ["curved", "F", "T"]
    assert options(ini, "xi", "types theta_min data_sets") == ["xi_plus gamma_t", "-", "-"]
    assert ini.get("pipeline", "modules").split()[4:] == (
        ["2pt_like", "survey", "halo_model", "projection", "terms", "filters", "save_covariance"]
    )
    assert Path("fit.ini").read_text() == write_ini(Path("again.ini"), merged(LIBRARY, exact)).read_text()
    assert not ini.has_option("camb", "zmax")


@pytest.mark.parametrize(
    "headers",
    [{}, {"NGAL": [1.5], "SIG_E": ["a", "b"]}, {"NGAL": [5400, 5400], "SIG_E": [0.37, 0.39]}],
    ids=["absent", "incomplete", "other conventions"],
)
def test_noise_that_the_file_does_not_settle_is_asked_for(headers, capsys):
    set_headers(**headers)
    assert options(attached(""), "survey", "area source_n_eff source_sigma_e") == ["TO_BE_GIVEN"] * 3
    assert "[survey] source_n_eff (--source-n-eff ...)" in capsys.readouterr().out


def test_one_dispersion_and_one_calibration_error_serve_all_bins():
    ini = attached("--source-sigma-e 0.27 --source-sigma-m 0.01")
    assert options(ini, "survey", "source_sigma_e source_sigma_m") == ["0.27 0.27", "0.01 0.01"]


def test_missing_edges_come_from_the_flag_or_the_transform_and_are_else_asked_for():
    write_twopoint("data.fits", {"xip": SHEAR_ROWS, "xim": SHEAR_ROWS}, edges=False)
    assert options(attached(""), "xi", "theta_min n_theta") == ["TO_BE_GIVEN"] * 2
    assert options(attached("--theta-bins 5 80 4"), "xi", "theta_min theta_max n_theta") == ["5.0", "80.0", "4"]
    averaged = {"cl_to_xi": {"bin_avg": "T", "theta_edges": "5. 10. 20."}}
    assert options(attached("", averaged), "xi", "theta_edges theta_min") == ["5.0 10.0 20.0", "-"]


def test_names_that_are_taken_are_avoided_in_any_case():
    ini = attached(NOISE, {"Survey": {"depth": 24}, "xi": {"file": "xi.py"}, "covsis_xi": {"a": 1}})
    assert options(ini, "filters", "statistics") == ["covsis_covsis_xi"]
    assert "covsis_survey" in ini.get("pipeline", "modules").split() and ini.options("xi") == ["file", "2pt_file"]


def test_short_tables_are_extended_with_their_steps_and_never_shortened():
    short = {"zmax": 0.8, "nz": 30, "zmid": 0.4, "nz_mid": 20, "zmax_background": 1.0, "nz_background": 50, "kmax": 2.0}
    names = "zmax nz zmax_background nz_background kmax"
    assert options(attached("", {"camb": short}), "camb", names) == ["1.6", "50", "1.6", "80", "10.0"]
    long = short | {"zmax": 2.0, "zmax_background": 4.0, "kmax": 50.0}
    assert options(attached("", {"camb": long}), "camb", names) == ["2.0", "30", "4.0", "50", "50.0"]


TWO_SURVEYS = {
    "pipeline": {"modules": "camb fits_nz other_nz pk_to_cl cl_to_xi 2pt_like other_cl cosebis cosebis_like"},
    "fits_nz": {"data_sets": "source", "data_sets_output": "source_north"},
    "pk_to_cl": {"shear-shear": "source_north-source_north", "lingal-shear": None},
    "other_nz": LIBRARY["fits_nz"] | {"data_sets": "source", "data_sets_output": "south"},
    "other_cl": {"file": "project_2d.py", "shear-shear": "south-south"},
    "cosebis": {"file": "cl_to_cosebis_interface.so", "theta_min": 2.0},
    "cosebis_like": {"file": "simple_like.py", "data_file": "data.fits", "data_set": "En n"},
}


def test_each_of_two_surveys_follows_its_likelihood_with_its_own_area_sample_and_sky():
    ini = attached("--area south=867 north=4143 --source-n-eff north=1 2 south=3 4 --iterate", TWO_SURVEYS)
    names = "area source_n_eff source_sample source_nz_section"
    assert options(ini, "survey_north", names) == ["4143.0", "1.0 2.0", "source", "nz_source_north"]
    assert options(ini, "survey_south", names) == ["867.0", "3.0 4.0", "source", "nz_south"]
    assert options(ini, "modes_south", "types theta_min theta_max") == ["cosebis_e", "2.0", "300.0"]
    assert [ini.get(f"projection_{name}", "sky") for name in ("north", "south")] == ["curved", "flat"]
    modules = ini.get("pipeline", "modules").split()
    assert modules[modules.index("filters_north") + 1] == "other_cl"
    assert options(ini, "iterate_covariance", "update") == ["2pt_like cosebis_like"]


def test_a_suffix_tells_which_spectra_a_likelihood_reads():
    both = {"pk_to_cl": {"shear-shear": "source-source:a:one lens-lens:two", "lingal-shear": None}}
    for suffix, sample in (("one", "source"), ("two", "lens")):
        assert attached("", both, {"2pt_like": {"suffixes": suffix}}).get("survey", "source_sample") == sample


def test_a_sacc_file_gives_its_tracers_and_a_copy_in_its_own_format():
    write_sacc("data.sacc", shear_points())
    sacc = {
        "DEFAULT": {"2pt_file": "data.sacc"},
        "fits_nz": {"file": "load_nz_sacc.py", "data_sets": "src"},
        "pk_to_cl": {"shear-shear": "src-src"} | {"lingal-shear": None},
        "2pt_like": {"file": "sacc_like.py", "data_sets": None},
    }
    ini = attached(NOISE, sacc)
    assert options(ini, "survey", "source_sample") + options(ini, "xi", "types") == ["src", "xi_plus"]
    assert ini.get("save_covariance", "filename").endswith("output/fit_covsis.sacc")


def test_a_forecast_gives_its_own_noise_in_our_conventions():
    noise = {"fsky": 0.25, "number_density_shear_arcmin2": "5. 6. 7.", "sigma_e_total": "0.4 0.3 0.2"}
    ini = attached("", FORECAST, {"save": noise | {"make_covariance": "T"}})
    assert options(ini, "survey", "area source_n_eff source_sigma_e") == ["10313.2", "5.0 6.0", "0.282843 0.212132"]
    assert options(ini, "cl", "ell_edges") + options(ini, "camb", "zmax") == ["20 63 200 632 2000", "4.0"]
    assert "save" not in ini.get("pipeline", "modules").split()


def test_later_samplers_do_not_write_over_the_chains_of_the_original():
    chain = {"runtime": {"sampler": "polychord"}, "output": {"filename": "output/chain.txt"}}
    ini = attached("--iterate", chain, {"polychord": {"polychord_outfile_root": "y3"}})
    assert ini.get("runtime", "sampler") == "iterate_covariance polychord"
    assert ini.get("output", "filename") == "output/chain_covsis.txt"
    assert ini.get("polychord", "polychord_outfile_root") == "y3_covsis"
    assert attached("", chain).get("runtime", "sampler") == "test"


@pytest.mark.parametrize(
    "flags, change, message",
    [
        ("--source-n-eff 1 2 3", {}, "--source-n-eff needs 2 values, and has 3"),
        ("--area nan", {}, "positive and finite"),
        ("--area 1,000", {}, "give numbers"),
        ("--area 50000", {}, "more than the whole sky"),
        ("--mask none.fits", {}, "no such file"),
        ("--lens-n-eff 1 2", {}, "--lens-n-eff has no use here"),
        ("--theta-bins 5 80 4", {}, "--theta-bins has no use here"),
        ("--likelihood 2pt", {}, "'2pt' is not in the pipeline"),
        ("--output fit.ini --force", {}, "would replace the input"),
        ("--output data.fits --force", {}, "would replace the input"),
        ("--area 4143", TWO_SURVEYS, "as in --area north=... south=..."),
        ("--area nort=1", TWO_SURVEYS, "Did you mean 'north'"),
        ("", TWO_SURVEYS | {"other_cl": LIBRARY["pk_to_cl"] | TWO_SURVEYS["pk_to_cl"]}, "are correlated"),
        ("--iterate", FORECAST, "fits no data"),
        ("--iterate", {"2pt_like": {"data_sets": "xip kappa"}}, "fits kappa, of which covsis has no model"),
        ("", {"2pt_like": {"data_sets": "xipp"}}, "Did you mean 'xip'"),
        ("", {"DEFAULT": {"2pt_file": "none.fits"}}, "[2pt_like] data_file: there is no file 'none.fits'"),
        ("", {"fits_nz": {"data_sets": "wl", "data_sets_output": "source"}}, "has no n(z) called 'wl'"),
        ("", {"pipeline": {"modules": "camb"}}, "Name your own with --likelihood"),
        ("", {"pipeline": {"modules": "camb class"}}, "no [class] file"),
        ("", {"camb": {"file": "covsis_survey.py"}}, "already has covsis's stages"),
        ("", {"camb": {"zmax": "%(none)s"}}, "CosmoSIS cannot read"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(flags, change, message, capsys):
    assert status_of(flags, change) == 1
    assert message in capsys.readouterr().err
    assert sorted(path.name for path in Path().iterdir()) == ["data.fits", "fit.ini"]


def test_an_edited_file_is_kept_unless_forced(capsys):
    assert status_of(NOISE) == status_of(NOISE) == 0
    Path("fit_covsis.ini").write_text("edited")
    assert status_of(NOISE) == 1 and "--force" in capsys.readouterr().err
    assert Path("fit_covsis.ini").read_text() == "edited"


def test_the_new_ini_runs_and_gives_the_matrix_of_one_written_by_hand():
    write_twopoint("data.fits", {"xip": SHEAR_ROWS, "xim": SHEAR_ROWS})
    write_ini(Path("values.ini"), {"cosmological_parameters": COSMOLOGY})
    library = {
        "file": STAND_INS / "library_shear.py",
        "data_file": "data.fits",
        "theta_edges": " ".join(map(str, EDGES)),
    }
    runnable = {
        "DEFAULT": {"accuracy": "fast"},
        "pipeline": {"modules": "cosmology library 2pt_like"},
        "cosmology": {"file": ROOT / "tests/support/analytic_cosmology.py"},
        "library": library,
        "2pt_like": {"file": STAND_INS / "library_like.py"},
    }
    attached("--likelihood 2pt_like --area 1000 --source-sigma-e 0.27 0.27", runnable)
    with pytest.raises(Stop, match=r"\[survey\] source_n_eff is still TO_BE_GIVEN.*arcmin"):
        run_cosmosis("fit_covsis.ini")
    attached(f"--likelihood 2pt_like {NOISE}", runnable)
    run_cosmosis("fit_covsis.ini")
    survey = {"data_file": "data.fits", "area": 1000, "source_n_eff": "3 3", "source_sigma_e": "0.27 0.27"}
    by_hand = {
        "library": library,
        "survey": survey,
        "filters": {"statistics": "xi", "accuracy": "fast"},
        "xi": {"types": "xi_plus xi_minus"},
    }
    block = run(by_hand, modules="cosmology library survey halo_model projection terms filters")
    for ending in ("npz", "fits"):
        np.testing.assert_allclose(covsis.load(f"output/fit_covsis.{ending}").total, block["covariance", "total"], 1e-9)
