"""`covsis convert`, on configurations made here. The pipelines run on the analytic cosmology."""

import random
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from covsis.cli.main import main
from covsis.common.errors import InputError
from covsis.onecovariance.conversion import convert
from covsis.onecovariance.keys import KEYS, spelt_out
from tests.onecovariance.configurations import (
    ELL,
    HOD,
    LENSES,
    OUTPUT,
    SHEAR,
    SURVEY,
    TABLES,
    THETA,
    UNBIASED,
    Z,
    configuration,
    estimators,
    run,
    translated,
)
from tests.support.pipelines import merged
from tests.support.tolerance import near


def test_the_noise_of_correlation_functions_on_three_areas():
    blocks = run(UNBIASED, {THETA: {"theta_min_clustering": 10, "theta_type_clustering": "lin"}})
    assert " ".join(blocks) == "gggg gggm ggxip ggxim gmgm gmxip gmxim xipxip xipxim ximxim"
    shear_ring, lens_ring = np.pi * (250 - 25) * 3600, np.pi * (900 - 100) * 3600
    assert blocks["xipxip"][0, [0, 11]] == near([5 * 10**0.25, 4 * 0.25**4 / (shear_ring * 100 * 4)], 1e-3)
    assert blocks["gmgm"][0, [0, 11]] == near([20, 0.25**2 / (lens_ring * 50 * 0.5 * 2)], 1e-3)
    assert blocks["gggg"][0, 11] == near(2 / (lens_ring * 80 * 0.25), 1e-3)
    assert np.loadtxt("run/out/m.mat").shape == (18, 18) and not Path("run/out/m_SSC.mat").exists()


def test_points_of_a_spectrum_have_the_width_of_a_step():
    block = run(estimators("C_ell"), {ELL: {"ell_min": 100, "ell_max": 1600, "ell_bins": 3}})["mmmm"]
    first = block[(block[:, 4:8] == 1).all(axis=1) & (block[:, 0] == block[:, 1])]
    ell, noise, sky_fraction = np.array([100, 400, 1600]), 0.25**2 / 2 * (np.pi / 10800) ** 2, 100 / 41252.96
    assert first[:, 0] == near(ell)
    assert first[:, 11] == near(2 * noise**2 / ((2 * ell + 1) * 1.5 * ell * sky_fraction), rel=1e-3)


def test_bins_of_a_spectrum_have_truncated_edges_and_equal_weights():
    own = {"ell_min_lensing": 10, "ell_max_lensing": 1000, "ell_bins_lensing": 3, "ell_type_lensing": "log"}
    line = run(estimators("C_ell"), {ELL: own})["mmmm"][0]
    ell, noise = np.arange(10, 46), 0.25**2 / 2 * (np.pi / 10800) ** 2
    assert line[[0, 11]] == near([460**0.5, np.sum(2 * noise**2 / (2 * ell + 1)) * 412.53 / 36**2], rel=3e-3)


def test_cosebis_and_band_powers_have_their_b_modes():
    modes = {"covCOSEBI settings": {"En_modes": 2, "theta_min": 5, "theta_max": 50}}
    assert list(run(estimators("cosebi"), modes)) == ["EmmEmm", "EmmBmm", "BmmBmm"]
    bands = {"theta_lo": 5, "theta_up": 50, "apodisation_log_width": 0.5, "ell_min": 100, "ell_max": 400}
    settings = {"covbandpowers settings": bands | {"ell_bins": 2, "ell_type": "log", "theta_up_lensing": 60}}
    found = translated(estimators("bandpowers"), UNBIASED, estimators("bandpowers"), settings)
    assert found["shear"]["types"] == "bandpowers_e bandpowers_b"
    assert (found["shear"]["theta_max"], found["ggl"]["theta_max"]) == ("60.0", "50.0")
    assert "4 times too" in convert(Path("configs/config.ini")).report


def test_an_hod_with_two_mass_samples_and_a_stellar_mass_function():
    np.savetxt("in/v_max.txt", [[10, 1e6], [11, 2e6]])
    smf = {"csmf_directory": "in", "V_max_file": "v_max.txt", "csmf_log10M_bins": "10, 10.5, 11"}
    changes = {"bias": {"log10mass_bins": "10, 10.5, 11"}, SURVEY: {"n_eff_clust": "0.3, 0.1"}, "csmf settings": smf}
    points = {ELL: {"ell_min": 100, "ell_max": 400, "ell_bins": 2}, "observables": {"cstellar_mf": True}}
    blocks = run(LENSES, HOD, changes, estimators("C_ell"), points, {"covariance terms": {"nongauss": True}})
    assert list(blocks)[-4:] == ["csmfcsmf", "csmfgg", "csmfgm", "csmfmm"]
    own = blocks["gggg"][(blocks["gggg"][:, :4] == [100, 100, 2, 2]).all(axis=1)]
    assert own[0, 11] == near(2 * ((np.pi / 10800) ** 2 / 0.1) ** 2 / (201 * 150 * 80 / 41253), rel=1e-3)
    assert np.loadtxt("run/out/m.mat").shape == (2 * (2 + 4 + 3) + 2,) * 2


def test_the_parameters_of_the_models():
    cosmo = {"cosmo": {"omega_m": 0.3, "omega_de": 0.68}, "powspec evaluation": {"HMCode_A_baryon": 2.5}}
    found = translated(LENSES, HOD, cosmo, {"hod": {"dpow_norm_cen": 10}, "bias": {"norm_Mc_relation_sat": 0.6}})
    assert found["cosmological_parameters"]["omega_k"] == "0.02" and found["cosmology"]["nonlinear"] == "mead2015"
    assert found["halo_model_parameters"] == {"a": "2.5", "eta0": "0.603"}
    assert found["intrinsic_alignment_parameters"] == {"a": "0.4", "alpha": "0.0", "z0": "0.3"}
    assert [found["hod_parameters"][name] for name in ("log10_m0", "satellite_ratio", "b0")] == [
        "11.5",
        "0.056",
        "0.02",
    ]
    assert found["concentration_factors"] == {"satellites": "0.6"}


def test_fits_redshifts_bias_tables_and_pair_counts_in_awkward_folders():
    Path("données; 100%").mkdir()
    columns = [fits.Column(name, "D", array=a) for name, a in (("Z_LOW", Z), ("BIN1", Z), ("BIN2", Z**2))]
    fits.BinTableHDU.from_columns(columns, name="NZ_SOURCE").writeto("in/nz.fits")
    np.savetxt("in/bias.txt", [[0.25, 1.5], [0.35, 2.0]])
    edges = np.geomspace(5, 50, 3)
    for name, density in (("1_1", 4), ("2_1", 6), ("2_2", 9)):
        counts = 0.8 * np.pi * np.diff(edges**2) * 3600 * 100 * density
        np.savetxt(f"données; 100%/pairs_{name}.txt", np.transpose([np.sqrt(edges[1:] * edges[:-1]), counts]))
    changes = {
        "redshift": {"zlens_file": "nz.fits", "zlens_extension": "nz_source"},
        "bias": {"bias_files": "in/bias.txt"},
        TABLES: {"npair_directory": "données; 100%%", "npair_mm_file": "pairs_?_?.txt"},
    }
    block = run(LENSES, changes)["xipxip"]
    noise = block[(block[:, 4:8] == [1, 2, 1, 2]).all(axis=1), 11][0]
    assert noise == near(2 * 0.25**4 / (0.8 * np.pi * 225 * 3600 * 100 * 6), rel=1e-3)
    z, bias = np.loadtxt("run/inputs/bias_1.txt").T
    assert z[0] < 0.21 and bias == near(0.25 + 5 * z)
    assert "source_z_is = left" in Path("run/pipeline.ini").read_text()


@pytest.mark.parametrize(
    ("settings", "files"),
    [
        ({"output_suffix": "b"}, ["out/l_b.dat", "out/m_b.mat"]),
        ({"directory": "/elsewhere", "file": None}, ["covariance_list.dat", "covariance_matrix.dat"]),
        ({"save_as_binary": True}, [None, "out/m.npz"]),
        ({"style": None, "file": "l.dat"}, ["out/l.dat", None]),
    ],
)
def test_the_names_of_the_files(settings, files):
    found = translated({OUTPUT: settings})["save_covariance"]
    assert [found.get("onecovariance_list"), found.get("onecovariance_matrix")] == files


def test_every_key_is_accounted_for():
    conversion = convert(configuration(HOD, {"cosmo": {"omegam": 0.3, "A_s": 2e-9}, "misc": {"num_cores": 4}}))
    keys = {(section, key.lower()) for section, keys in merged(SHEAR, HOD).items() for key in keys}
    assert keys < {*conversion.translated, *conversion.no_effect}
    assert ("hod", "dpow_a_cen") in conversion.no_effect and (THETA, "theta_min") in conversion.translated
    assert "is 'omegam' a slip for 'omega_m'?" in conversion.report and "num_cores" in conversion.report


def test_all_refused_keys_are_named_and_nothing_is_written(capsys):
    path = configuration(
        {"covariance terms": {"ssc": True}, "halomodel evaluation": {"delta_c": 1.5, "mdef_model": "FOF"}}
    )
    assert main(["convert", str(path), "run"]) == 1
    message = capsys.readouterr().err
    assert all(key in message for key in ("delta_c", "mdef_model")) and not Path("run").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({SURVEY: {"n_eff_lensing": "1, 2, 3"}}, r"\[survey specs\] n_eff_lensing has 3 values, for 2 source bins"),
        ({SURVEY: {"survey_area_lensing_in_deg2": 50000}}, "area: 50000.0 must be at most"),
        ({THETA: {"theta_bins": None}}, "theta_bins is missing"),
        ({THETA: {"theta_min": "5 # arcmin"}}, "no comment"),
        ({"redshift": {"z_directory": "configs"}}, "sources.txt', which is not a file"),
        ({"observables": {"est_shear": "xipm"}}, "Did you mean 'xi_pm'"),
        (merged(UNBIASED, {"observables": {"est_ggl": "C_ell"}}), "one family"),
    ],
)
def test_a_mistake_in_the_configuration_is_named(change, message):
    with pytest.raises(InputError, match=message):
        convert(configuration(change))


def test_no_value_of_any_key_crashes_the_conversion():
    generator = random.Random(6)
    keys = [(section, key) for section in KEYS for names in KEYS[section].values() for key in spelt_out(names)]
    values = [
        "",
        "0",
        "-1",
        "1",
        "3",
        "1e400",
        "400",
        "nan",
        "True",
        "False",
        "lin",
        "1, 2",
        "2, 1",
        "in/lenses.txt",
        "a?",
    ]
    bases = [(UNBIASED,), (LENSES, HOD), (LENSES, HOD, estimators("C_ell"), {"covariance terms": {"ssc": True}})]
    outcomes = []
    for _ in range(150):
        changes = ({section: {key: generator.choice(values)}} for section, key in generator.sample(keys, 4))
        try:
            outcomes.append(bool(convert(configuration(*generator.choice(bases), *changes))))
        except InputError:
            outcomes.append(False)
    assert 25 < sum(outcomes) < 125


def test_the_model_is_the_standard_one_wherever_it_acts():
    assert translated({"covariance terms": {"ssc": True}})["terms"]["model"] == "standard"
    assert "model" not in translated()["terms"]


def test_a_converted_pipeline_has_no_option_without_effect(capfd):
    """Halofit has no parameters of baryons, which the analytic cosmology of this test would not read."""
    clustering = {"observables": {"cosmic_shear": False, "ggl": False}}
    run(UNBIASED, clustering, {"powspec evaluation": {"non_linear_model": "takahashi"}})
    assert "no effect" not in capfd.readouterr().err
