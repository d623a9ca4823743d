"""The model that we take from datablocks of the real standard library."""

import json
import re

import numpy as np
import pytest
from cosmosis.runtime import Inifile
from scipy.interpolate import CubicSpline

from covsis.common.errors import Stop
from covsis.common.records.halo_model import Galaxies
from covsis.common.records.projection import Kernels, Spectra
from covsis.common.records.survey import Samples
from tests.library_model.replays import DES, DES_LENSES, TO_SPECTRA, library, needs_recordings, recorded, replayed
from tests.support.data_files import SHEAR_ROWS, write_twopoint

pytestmark = needs_recordings
OWN = {"projection": {"spectra": "own"}}
IA = "intrinsic_alignment_parameters"
SHEAR = {"shear-shear": "source-source", "shear-intrinsic": "source-source"}
LSST = {"survey": {"area": 18000, "source_n_eff": "5.5 " * 5, "source_sigma_e": "0.21 " * 5, "lens_n_eff": "5.5 " * 10}}
XI = {"filters": {"statistics": "xi"}, "xi": {"types": "xi_plus", "theta_min": 2.5, "theta_max": 250, "n_theta": 20}}
ALL = f"{TO_SPECTRA} terms filters save_covariance"


def over_library(block, name, section, key, pair, field="cl"):
    """Our spectrum over the library's, at its multipoles from 50 to 2000."""
    spectra, ell = Spectra.read(block), recorded(name)[f"{section}/ell"]
    kept = (ell > 50) & (ell < 2000)
    ours = CubicSpline(np.log(spectra.ell + 0.5), getattr(spectra, field)[pair])(np.log(ell[kept] + 0.5))
    return ours / recorded(name)[f"{section}/{key}"][kept]


def after(ini, stages=TO_SPECTRA):
    return " ".join(["recording", *ini, stages])


def test_tatt_comes_with_its_b_modes_and_the_missing_lens_pairs_are_ours(tmp_path, capsys):
    shifts = library(tmp_path, shifts=("photoz_bias", {"sample": "nz_lens", "bias_section": "lens_photoz_errors"}))
    curved = shifts | {"projection": {"sky": "curved"}, "pipeline": {"modules": after(shifts)}}
    block = replayed("des_y3_tatt", DES_LENSES, curved)
    for where in (
        ("shear_cl", "bin_2_1", (0, 1)),
        ("galaxy_shear_cl", "bin_2_3", (5, 2)),
        ("galaxy_cl", "bin_5_5", (8, 8)),
    ):
        np.testing.assert_allclose(over_library(block, "des_y3_tatt", *where), 1, atol=1e-3)
    np.testing.assert_allclose(
        over_library(block, "des_y3_tatt", "shear_cl_bb", "bin_1_1", (0, 0), "cl_b"), 1, atol=1e-3
    )
    spectra, own = Spectra.read(block), Spectra.read(replayed("des_y3_tatt", DES_LENSES, curved, OWN))
    np.testing.assert_array_equal(spectra.ell, own.ell)
    assert own.cl_b is None and np.linalg.eigvalsh((spectra.cl + spectra.total_noise).T).min() > 0
    kept = (own.ell > 200) & (own.ell < 2000)
    np.testing.assert_allclose(spectra.cl[4, 5, kept], own.cl[4, 5, kept], rtol=0.1)
    assert "covsis warning" not in capsys.readouterr().err


def test_saved_ingredients_keep_the_b_modes_of_tatt(tmp_path):
    survey = {"survey": DES | {"accuracy": "fast"}, "xi": {"n_theta": 2}}
    saving = {"save_covariance": {"filename": tmp_path / "c.npz", "ingredients": tmp_path / "saved"}}
    first = Spectra.read(replayed("des_y3_tatt", XI, survey, saving, modules=f"recording {ALL}"))
    saved = {"projection": dict(Inifile(str(tmp_path / "saved/ingredients.ini")).items("projection"))}
    again = Spectra.read(replayed("des_y3_tatt", survey, saved, OWN))
    assert first.cl_b.any()
    for name in ("cl", "cl_b"):
        np.testing.assert_allclose(getattr(again, name), getattr(first, name), rtol=1e-9, atol=1e-25)


def test_our_own_model_has_the_alignments_bias_and_magnification_of_the_library():
    """The nearest sources behind the farthest lenses show all three, and 3.4 % in the alignments."""
    block = replayed("des_y3_nla", DES_LENSES, OWN)
    for where in (
        ("shear_cl", "bin_1_1", (0, 0)),
        ("galaxy_shear_cl", "bin_1_1", (4, 0)),
        ("galaxy_shear_cl", "bin_5_4", (8, 3)),
    ):
        np.testing.assert_allclose(over_library(block, "des_y3_nla", *where), 1, atol=0.01)
    bare = replayed("des_y3_nla", DES_LENSES, OWN, {"projection": {"magnification_section": "none"}})
    assert over_library(bare, "des_y3_nla", "galaxy_shear_cl", "bin_5_4", (8, 3)).max() < 0.95


def test_m_comes_out_of_the_spectra_and_the_power_law_is_followed(tmp_path):
    ini = library(
        tmp_path,
        ia=("linear_alignments_interface", {}),
        law=("ia_z_powerlaw", {}),
        cl=("project_2d", SHEAR | {"position-shear": "lens-source", "position-position": "lens-lens"}),
        bias=("bin_bias", {}),
        add=("add_intrinsic", {}),
        m=("shear_m_bias", {}),
    )
    block = replayed("des_y1", DES_LENSES, ini, values={"bias_lens": {"b1": 9.0}}, modules=after(ini))
    own = replayed("des_y1", DES_LENSES, ini, OWN, modules=after(ini))
    np.testing.assert_array_equal(Galaxies.read(block).kernel_bias[:, 0], [1.45, 1.55, 1.65, 1.8, 2.0])
    for where, legs in ((("shear_cl", "bin_4_1", (0, 3)), 2), (("galaxy_shear_cl", "bin_1_1", (4, 0)), 1)):
        np.testing.assert_allclose(over_library(block, "des_y1", *where), 1.012**-legs, atol=1e-3)
        np.testing.assert_allclose(over_library(own, "des_y1", *where), 1.012**-legs, atol=6e-3)


@pytest.mark.parametrize(
    ("modules", "values", "amplitudes"),
    [
        ({"ia": ("tatt_interface", {"param_name": "x"})}, {f"{IA}_x": {"a1": 2.0}}, 2),
        (
            {"pick": ("choose_ia_params", {"suffix": "des"}), "ia": ("tatt_interface", {})},
            {IA: {"a1_des": 3.0, "alpha1": 0.0}},
            3,
        ),
        ({"ia": ("tatt_interface", {"ia_model": "tt"})}, {}, 0),
        (
            {"ia": ("linear_alignments_interface", {}), "add": ("add_intrinsic", {"perbin": "T"})},
            {IA: {"a": 2.0} | {f"a1_{i}": float(i) for i in range(1, 5)}},
            [2, 4, 6, 8],
        ),
        ({"ia": ("tatt_interface", {}), "add": ("add_intrinsic", {"shear-shear": "F"})}, {}, 0),
    ],
)
def test_alignments_are_those_that_the_modules_apply(tmp_path, modules, values, amplitudes):
    adder = modules.get("add", ("add_intrinsic", {}))
    ini = library(tmp_path, **{k: v for k, v in modules.items() if k != "add"}, cl=("project_2d", SHEAR), add=adder)
    survey = {"survey": DES}

    def stated(a):
        ini = {"projection": {"alignment_section": "mine"}}
        return Kernels.read(replayed("des_y3_nla", survey, ini, OWN, values={"mine": {"a": a}})).matter

    found = Kernels.read(replayed("des_y3_nla", survey, ini, OWN, values=values, modules=after(ini))).matter
    none, unit = stated(0.0), stated(0.013873 / 0.0134)
    np.testing.assert_allclose(found, none + np.reshape(amplitudes, (-1, 1)) * (unit - none), atol=1e-15)


def test_two_sections_of_bias_are_not_guessed_between():
    values = {"bias_lens": {f"b{i}": 1.0 for i in range(1, 6)}}
    with pytest.raises(Stop, match=r"bias_section is required, as \[bias_lens\] and \[bin_bias\]"):
        replayed("des_y1", DES_LENSES, values=values)


def test_a_wrong_bias_is_seen_in_the_spectra(capsys):
    values = {"mine": {"b0": 1.0}}
    replayed("des_y1", DES_LENSES, {"halo_model": {"bias_section": "mine"}}, values=values)
    ratio = re.search(r"clustering of lens bin 5 is (\S+) times", capsys.readouterr().err)[1]
    assert float(ratio) == pytest.approx(2.0**2, rel=0.01)


def test_the_spectra_of_another_sample_and_unfinished_ones_are_left_alone(tmp_path, capsys):
    survey = {"survey": DES}
    ini = library(tmp_path, cl=("project_2d", SHEAR), add=("add_intrinsic", {}))
    assert Spectra.read(replayed("des_y3_tatt", survey, ini, modules=f"recording cl {TO_SPECTRA} add")).cl_b is None
    assert "List our stages after 'add'" in capsys.readouterr().err
    values = {"shear_cl": {"sample_a": 1, "sample_b": 1}, IA: {"a": 1.0}}
    more = {"recording": {"without": IA}}
    assert Spectra.read(replayed("des_y3_tatt", survey, more, values=values)).cl_b is None


def test_an_nz_is_found_under_the_name_that_its_loader_gives_it(tmp_path, capsys):
    write_twopoint(path := tmp_path / "data.fits", {"xip": SHEAR_ROWS})
    (loader := tmp_path / "shifted_loader.py").write_text(
        "import numpy as np\ndef execute(block):\n"
        "    block['nz_des', 'nbin'], block['nz_des', 'z'] = 2, np.arange(4.0) / 2\n"
        "    block['nz_des', 'bin_1'] = block['nz_des', 'bin_2'] = np.array([0.0, 0, 1, 0])\n    return 0\n"
    )
    survey = {"survey": {"data_file": path, "area": 100, "source_n_eff": "1 1", "source_sigma_e": "0.3 0.3"}}
    options = {"nz_file": path, "data_sets": "source", "data_sets_output": "des"}
    for more in ({"nz": options}, {"survey": {"source_nz_section": "nz_des"}}):
        samples = Samples.read(replayed("kids1000", survey, {"nz": {"file": loader}}, more, modules="nz survey"))
        np.testing.assert_array_equal(samples.sources[0].z, [0.5, 1, 1.5])
    assert "covsis warning" not in capsys.readouterr().err
    replayed("kids1000", survey, {"nz": {"file": loader}}, modules="nz survey")
    assert "is the data file's, and not nz_des" in capsys.readouterr().err


def test_short_tables_are_continued_unless_it_matters(tmp_path):
    whole, short = (
        Spectra.read(replayed("lsst_forecast", LSST, OWN, {"recording": {"z_max": z}})) for z in (9.0, 3.03)
    )
    kept = (whole.ell > 20) & (whole.ell < 5000)
    ratio = np.einsum("iil->il", short.cl)[:, kept] / np.einsum("iil->il", whole.cl)[:, kept]
    np.testing.assert_allclose(ratio, 1, atol=3e-4)
    ini = library(tmp_path, boltzmann=("camb_interface", {}))
    with pytest.raises(Stop, match=r"lens bin 10 lies beyond\. Set \[boltzmann\] zmax to 4"):
        replayed("lsst_forecast", LSST, ini, {"recording": {"z_max": 2.3}}, modules=after(ini))


def checked(folder, name, *inis, modules=f"recording {ALL}", values=None):
    replayed(name, {"save_covariance": {"filename": folder / "c.npz"}}, *inis, modules=modules, values=values)
    return json.loads(str(np.load(folder / "c.npz")["provenance"]))["theory_check"]


def test_a_model_that_we_lack_is_warned_of_wherever_our_stages_stand(tmp_path, capsys):
    ini = {"survey": DES, "projection": {"sky": "curved"}} | XI
    check = checked(tmp_path, "des_y3_tatt", ini)
    assert check["delta_chi2"] < 0.1 and check["rows"] == check["blocks"]["xi_plus"]["rows"] == 200
    assert "covsis warning" not in (printed := capsys.readouterr()).err and "delta chi2" in printed.out

    theory = "shear_cl shear_xi_plus"
    split = {"recording": {"without": theory}, "rest": {"only": theory, "data_file": "any"}}
    stated = {"projection": {"alignment_section": IA}}
    assert checked(tmp_path, "des_y3_tatt", ini, split, stated, modules=f"recording {ALL} rest")["delta_chi2"] > 10
    assert "most of all in xi_plus" in capsys.readouterr().err


def test_cosebis_may_share_their_section_with_the_module(tmp_path):
    options = {"theta_min": 2.0, "theta_max": 300.0, "n_max": 5, "types": "cosebis_e", "n_modes": 5}
    ini = library(tmp_path, cosebis=("cl_to_cosebis_interface", options))
    survey = {"area": 867, "source_sample": "source_kids", "source_n_eff": "1 " * 5, "source_sigma_e": "0.27 " * 5}
    check = checked(
        tmp_path, "kids1000", ini, {"survey": survey, "filters": {"statistics": "cosebis"}}, modules=after(ini, ALL)
    )
    assert check["rows"] == 75 and check["delta_chi2"] < 0.1


def test_a_shear_survey_leaves_the_sections_of_the_lenses_alone():
    assert not Samples.read(replayed("des_y3_tatt", {"survey": DES}, modules="recording survey")).lenses


def test_alignments_that_the_pipeline_lacks_are_warned_of(tmp_path, capsys):
    ini = library(tmp_path, cl=("project_2d", {"shear-shear": "source-source"}))
    replayed("des_y1", {"survey": DES}, ini, modules=after(ini))
    assert f"[{IA}] is not in the pipeline's spectra" in capsys.readouterr().err
