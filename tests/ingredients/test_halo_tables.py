"""Tables in place of parts of the halo model, each given alone."""

import dataclasses

import numpy as np
import pytest
from scipy.special import erf

from covsis.common.errors import Stop
from covsis.common.records.cosmology import read_universe
from covsis.common.records.halo_model import ChannelTable, Galaxies, Responses, Trispectra
from covsis.common.records.projection import Kernels
from tests.ingredients.helpers import (
    BIAS,
    CSMF,
    GAUSSIAN,
    JOINT,
    SHEAR,
    STANDARD,
    ZHENG,
    covariance_in,
    difference,
    joint_block,
    result,
    rows_of,
    table,
    with_module,
)  # fmt: skip
from tests.support.pipelines import merged, run

Z, K = np.linspace(0, 3, 25)[:, None], np.geomspace(1e-3, 100, 120)
MASSES = np.linspace(6, 17, 221)


def power(kind="nonlinear"):
    return getattr(read_universe(joint_block()), kind)(Z[:, 0], K)


def test_matter_power_from_files_needs_none_from_the_cosmology(tmp_path):
    def forget(block):
        for section in ("matter_power_lin", "matter_power_nl"):
            block._delete_section(section)

    ini, modules = with_module(forget, "cosmology")
    files = {"matter_power_table": table(tmp_path / "nl.txt", Z, K, power())}
    files["linear_power_table"] = table(tmp_path / "lin.txt", Z, K, power("linear"))
    found = result(JOINT, ini, {"halo_model": files}, values=BIAS, modules=modules)
    assert difference(found, covariance_in(joint_block())) < 5e-3


def test_a_power_law_gives_the_closed_form(tmp_path):
    """With P = A / k, C(l) = A / (l + 1/2) Int dchi K^2 / chi; and a short table is continued exactly."""
    z, k = np.linspace(0, 1, 5)[:, None], np.geomspace(0.1, 1, 5)
    files = {"matter_power_table": table(tmp_path / "p.txt", z, k, 50 / k / (1 + z) ** 2)}
    points = {"cl": {"ell": "100 1000", "ell_min": None, "ell_max": None, "n_ell": None}}
    with pytest.raises(Stop, match=r"matter_power_table: .*covers z = 0 to 1, but .* extrapolation_matter_power"):
        run(merged(SHEAR, GAUSSIAN, points, {"halo_model": files}))
    block = run(merged(SHEAR, GAUSSIAN, points, {"halo_model": files | {"extrapolation_matter_power": "power_law"}}))
    kernels = Kernels.read(block)
    amplitude = 50 * np.sum(kernels.weight * kernels.matter[0] ** 2 / kernels.f_k / (1 + kernels.z) ** 2)
    assert block["covariance", "signal"][:2] == pytest.approx(amplitude / np.array([100.5, 1000.5]), rel=1e-5, abs=0)


def test_one_galaxy_spectrum_changes_its_own_pairs_alone(tmp_path):
    path = table(tmp_path / "gm.txt", Z, K, 2, 0, 0.9 * 1.7 * power())
    found = result(JOINT, STANDARD, {"halo_model": {"galaxy_power_table": path}}, values=BIAS)
    usual = result(JOINT, STANDARD, values=BIAS)
    changed = np.append(rows_of(usual, "cl_ggl", 2, 1), rows_of(usual, "cl_ggl", 2, 2))
    factor = np.ones(len(usual["signal"]))
    factor[changed] = 0.9
    assert found["signal"] == pytest.approx(factor * usual["signal"], rel=1e-3, abs=1e-14)
    assert difference(found, usual, ["ng"]) < 3e-3
    same = np.ix_(factor == 1, factor == 1)
    assert difference(*({name: own[name][same] for name in ("ssc", "total")} for own in (found, usual))) < 1e-3


def test_one_response_through_the_datablock():
    """Without its local-mean term, which is not touched, the super-sample term is linear in each response."""
    matter = Responses.read(joint_block()).tables[0]

    def give(factor):
        def write(block):
            arrays = {"z": matter.z, "k": matter.k, "i": 1, "j": 1, "response": factor * 1.2**2 * matter.values[0]}
            for name, value in arrays.items():
                block["covsis_response_table", name] = value

        ini, modules = with_module(write, "survey")
        return result(JOINT, ini, {"terms": {"include": "ssc"}}, values=BIAS, modules=modules)["ssc"]

    usual, none, double = covariance_in(joint_block()), give(0), give(2)
    own, shear = rows_of(usual, "cl_clustering", 1, 1), rows_of(usual, "cl_e")
    assert (none + double)[np.ix_(own, shear)] / 2 == pytest.approx(usual["ssc"][np.ix_(own, shear)], rel=1e-6, abs=0)
    assert np.abs(double[np.ix_(own, shear)] / usual["ssc"][np.ix_(own, shear)] - 1).min() > 0.1
    others = np.ix_(*[np.setdiff1d(np.arange(len(none)), own)] * 2)
    assert none[others] == pytest.approx(usual["ssc"][others], rel=1e-6, abs=0)


def test_one_coarse_trispectrum_block_against_the_limber_integral(tmp_path):
    """T = k^-1 q^-2 (1 + z)^-6 with the lens at q, on a short table with three nodes a decade."""
    z, k = Z[:, :, None], np.geomspace(0.01, 10, 10)
    path = table(tmp_path / "t.txt", z, k[:, None], k, 0, 0, 1, 0, 1e8 / k[:, None] / k**2 / (1 + z) ** 6)
    options = {"trispectrum_table": path, "extrapolation_trispectrum": "power_law"}
    points = {"cl": {"ell": "100 1000", "ell_min": None, "ell_max": None, "n_ell": None}, "terms": {"include": "ng"}}
    block = run(merged(JOINT, STANDARD, points, {"halo_model": options}), BIAS)
    found, kernels, nu = covariance_in(block), Kernels.read(block), np.array([100.5, 1000.5])
    counts = kernels.galaxy[2] / 1.2  # The table holds the bias.
    radial = kernels.weight * kernels.matter[1] ** 3 * counts / kernels.f_k**3 / (1 + kernels.z) ** 6
    expected = 1e8 * radial.sum() / nu[:, None] / nu**2 / (1000 * (np.pi / 180) ** 2)
    rows = np.ix_(rows_of(found, "cl_e", 2, 2), rows_of(found, "cl_ggl", 1, 2))
    assert found["ng"][rows] == pytest.approx(expected, rel=5e-3, abs=0)


def test_records_can_be_overwritten_after_the_stage():
    def change(block):
        (old,) = Responses.read(block).tables
        Responses((old, ChannelTable(old.channels, old.z, old.k, 3 * old.values))).write(block)
        (old,) = Trispectra.read(block).tables
        Trispectra((dataclasses.replace(old, values=2 * old.values, ridge=2 * old.ridge),)).write(block)

    ini, modules = with_module(change, "halo_model")
    found, usual = result(SHEAR, ini, modules=modules), result(SHEAR)
    assert found["ssc"] == pytest.approx(9 * usual["ssc"], rel=1e-10, abs=0)
    assert found["ng"] == pytest.approx(2 * usual["ng"], rel=1e-10, abs=0)


def test_a_record_written_before_the_stage_is_left_alone():
    bias = np.array([[1.2], [1.7]])
    ini, modules = with_module(Galaxies(np.zeros(2, int), np.zeros(1), bias, bias).write, "survey")
    assert difference(result(JOINT, ini, modules=modules), covariance_in(joint_block())) < 1e-12


def test_a_concentration_table_is_the_relation_that_it_holds(tmp_path):
    z, masses = np.linspace(0, 3, 4)[:, None], np.linspace(10, 16, 7)
    path = table(tmp_path / "c.txt", z, masses, 0.7 * 10.14 * (10**masses / 2e12) ** -0.081 * (1 + z) ** -1.01)
    found = result(SHEAR, {"halo_model": {"concentration_table": path}})
    assert difference(found, result(SHEAR, values={"concentration_factors": {"matter": 0.7}})) < 1e-8


def test_an_occupation_table_is_the_hod_that_it_holds(tmp_path):
    centrals = (1 + erf((MASSES[80:] - 12) / 0.3)) / 2
    path = table(
        tmp_path / "n.txt",
        0,
        MASSES[80:],
        1,
        centrals,
        centrals * np.maximum(10 ** MASSES[80:] - 10**11.5, 0) / 10**13.3,
    )
    found = result(JOINT, {"halo_model": {"galaxies": "table", "occupation_table": path, "lens_populations": "1 1"}})
    expected = result(JOINT, {"halo_model": {"galaxies": "zheng07"}}, values={"hod_parameters": ZHENG})
    assert difference(found, expected) < 2e-3
    with pytest.raises(Stop, match="needs an occupation_table with i = 2"):
        result(JOINT, {"halo_model": {"galaxies": "table", "occupation_table": path}})


def test_a_mass_observable_table_is_the_relation_that_it_holds(tmp_path):
    ratio = 10 ** (MASSES - 11.4)
    central = 10.5 + np.log10(ratio**7 / (1 + ratio) ** 6.8)
    path = table(tmp_path / "m.txt", MASSES, central, central + np.log10(0.4))
    ini = merged(
        JOINT, GAUSSIAN, {"survey": {"lens_stellar_mass_edges": "10.2 11"}, "halo_model": {"galaxies": "csmf"}}
    )
    rest = {name: CSMF[name] for name in ("sigma_c", "alpha_s", "b0", "b1")}
    found = result(ini, {"halo_model": {"mass_observable_table": path}}, values={"hod_parameters": rest})
    assert difference(found, result(ini, values={"hod_parameters": CSMF | {"satellite_ratio": 0.4}})) < 1e-4


def test_a_short_bias_table_needs_an_extrapolation(tmp_path):
    ini, z = merged(JOINT, GAUSSIAN), np.array([0.3, 0.35])
    short = {"bias_table": table(tmp_path / "short.txt", z, 1 + z, 1 + 2 * z)}
    with pytest.raises(Stop, match="covers z = 0.3 to 0.35.*extrapolation_bias"):
        result(ini, {"halo_model": short})
    z = np.array([0, 3.0])
    whole = result(ini, {"halo_model": {"bias_table": table(tmp_path / "whole.txt", z, 1 + z, 1 + 2 * z)}})
    assert difference(result(ini, {"halo_model": short | {"extrapolation_bias": "linear"}}), whole) < 1e-9


@pytest.mark.parametrize(
    ("option", "columns", "message"),
    [
        ("matter_power_table", (Z, K[:60], 1.0), "covers k = 0.001 to 0.3.*0.001 to 10 is needed"),
        ("matter_power_table", (Z, K, -1.0), "not positive at z = 0, k = 0.001"),
        ("matter_power_table", (Z, np.log(K), 1.0), "line 1: k = -6.9.* must be positive"),
        ("galaxy_power_table", (Z, K, 0, 0, 1.0), "Give that as matter_power_table"),
        ("galaxy_power_table", (Z, K, 0, 3, 1.0), "names population 3"),
        ("response_table", (Z[:4], K, 0, 2, 1.0), r"\(i j = 0 2\) covers z = 0 to 0.375"),
        ("trispectrum_table", (Z[::8, :, None], K[::17, None], K[::17], 0, 0, 0, 0, K[::17]), "not symmetric"),
        ("occupation_table", (0, MASSES, 1, 1, 1), "needs galaxies = table"),
        ("concentration_table", (0, MASSES[100:], 5), "covers log10_m = 11 to 17"),
    ],
)
def test_bad_tables_are_named(tmp_path, option, columns, message):
    ini = merged(JOINT, {"halo_model": {option: table(tmp_path / "t.txt", *columns)}})
    with pytest.raises(Stop, match=message):
        run(ini, BIAS)


def test_extrapolations_are_checked():
    for name, method, message in [
        ("respons", "power_law", "Did you mean 'extrapolation_response'"),
        ("response", "zero", "Choose from: power_law"),
        ("response", "power_law", "no effect without response_table"),
    ]:
        with pytest.raises(Stop, match=message):
            run(merged(SHEAR, GAUSSIAN, {"halo_model": {f"extrapolation_{name}": method}}))
