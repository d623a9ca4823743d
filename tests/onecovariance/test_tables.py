"""Tabulated ingredients and filters in OneCovariance's layouts, against closed forms."""

import itertools
from pathlib import Path

import numpy as np
from scipy.special import j1, jv

from tests.onecovariance.configurations import ELL, HOD, LENSES, OUTPUT, SURVEY, TABLES, Z, estimators, run, translated
from tests.support.tolerance import near

POINTS = {ELL: {"ell_min": 100, "ell_max": 400, "ell_bins": 2}}
TWO_MASSES = {"bias": {"log10mass_bins": "10, 10.5, 11"}, SURVEY: {"n_eff_clust": "0.3, 0.1"}}


def signal(kind, bin1, bin2):
    result = np.load("run/output/covariance.npz")
    return result["signal"][(result["type"] == kind) & (result["bin1"] == bin1) & (result["bin2"] == bin2)]


def test_a_table_of_spectra_from_bin_zero_gives_its_own_points_and_sample_variance():
    rows = [(ell, i, j, (1 + i * j + (i == j)) * 1e-6 / ell) for ell in (50, 100, 200) for i in (0, 1) for j in (0, 1)]
    np.savetxt("in/cl.txt", rows)
    tables = {TABLES: {"Cell_directory": "in", "Cmm_file": "cl.txt"}, OUTPUT: {"save_Cells": True}}
    block = run(estimators("C_ell"), tables)["mmmm"]
    ell = np.array([50, 100, 200])
    own = block[(block[:, 4:8] == [1, 2, 1, 2]).all(axis=1) & (block[:, 0] == block[:, 1])]
    assert own[:, 9] == near(7e-12 / ell**2 * 412.53 / ((2 * ell + 1) * ell / 2**0.5), rel=2e-3)
    assert Path("run/output/ingredients/ingredients.ini").is_file()


def test_each_column_of_a_table_of_spectra_goes_to_its_mass_samples():
    np.savetxt("in/gm.txt", [(ell, 1, j, 1e-9 * j, 3e-9 * j) for ell in (100, 400) for j in (1, 2)])
    np.savetxt("in/gg.txt", [(ell, 1, 1, 1e-5, 2e-6, 2e-6, 4e-5) for ell in (100, 400)])
    tables = {TABLES: {"input_directory": "in", "Cgm_file": "gm.txt", "Cgg_file": "gg.txt"}}
    run(LENSES, HOD, TWO_MASSES, estimators("C_ell"), tables)
    assert signal("cl_ggl", 2, 1) == near(3e-9, 1e-3) and signal("cl_ggl", 1, 2) == near(2e-9, 1e-3)
    assert signal("cl_clustering", 2, 2) == near(4e-5, 1e-3)


def test_tables_of_power_are_projected():
    """With each spectrum a constant, the angular spectra of a lens bin are in the ratio of those constants."""
    grid = list(itertools.product(np.linspace(0, 2.5, 4), np.geomspace(1e-3, 100, 5)))
    for name, levels in {"mm": [100], "gm": [100, 150], "gg": [2e5, 8e5]}.items():
        np.savetxt(f"in/{name}.txt", [(*point, *levels) for point in grid])
    tables = {TABLES: {"powspec_directory": "in"} | {f"P{name}_file": f"{name}.txt" for name in ("mm", "gm", "gg")}}
    run(LENSES, HOD, TWO_MASSES, estimators("C_ell"), POINTS, tables)
    assert signal("cl_clustering", 2, 2) / signal("cl_clustering", 1, 1) == near(4)
    assert signal("cl_ggl", 2, 2) / signal("cl_ggl", 1, 2) == near(1.5)
    assert signal("cl_e", 1, 1)[0] == near(signal("cl_e", 1, 1)[1], rel=1e-3)


def test_samples_with_one_tabulated_occupation_have_one_spectrum():
    mass = np.linspace(10, 16, 61)
    np.savetxt("in/cen.txt", np.transpose([mass, *[1 / (1 + 10 ** (4 * (12 - mass)))] * 2]))
    np.savetxt("in/sat.txt", np.transpose([mass, *[10 ** (mass - 13.3) * (mass > 12)] * 2]))
    tables = {TABLES: {"input_directory": "in", "occnum_cen_file": "cen.txt", "occnum_sat_file": "sat.txt"}}
    run(LENSES, HOD, TWO_MASSES, estimators("C_ell"), POINTS, tables)
    assert signal("cl_ggl", 2, 2) == near(signal("cl_ggl", 1, 2), rel=1e-6)


def test_radial_kernels_are_further_bins_or_the_only_ones():
    for number in (1, 2):
        np.savetxt(f"in/kernel_{number}.txt", np.transpose([Z, number * 1e-5 * Z * (2 - Z)]))
    kernels = {"arb_radial_weight_directory": "in/", "arb_radial_filter_mm_file": "kernel_?.txt"}
    changes = {TABLES: kernels, "arbitrary_kernel": {"do_arbitrary_radial_weight": True}}
    assert translated(changes)["projection"]["source_kernel_bins"] == "1 2"
    run(
        estimators("C_ell"),
        POINTS,
        changes,
        {"arbitrary_kernel": {"add_to_matter": True}, SURVEY: {"n_eff_lensing": 2}},
    )
    assert signal("cl_e", 4, 4) == near(4 * signal("cl_e", 3, 3)) and signal("cl_e", 3, 3).min() > 0


def test_the_b_statistic_of_tabulated_shear_filters_takes_the_other_sign():
    theta = np.geomspace(5, 50, 9)
    np.savetxt("in/plus_1.txt", np.transpose([theta, 1e4 + 0 * theta]))
    np.savetxt("in/minus_1.txt", np.transpose([theta, 3e3 + 0 * theta]))
    ell, edges = np.geomspace(1, 1e4, 3000)[:, None], theta[[0, -1]] * np.pi / 10800
    x = ell * edges
    primitives = 1e4 * x * j1(x) + 3e3 * ((x - 8 / x) * j1(x) - 8 * jv(2, x))
    np.savetxt("in/wn_1.txt", np.column_stack([ell, np.diff(primitives, axis=1) / ell**2]))
    files = {"arb_fourier_filter_mmE_file": "wn_?", "arb_fourier_filter_mmB_file": "wn_?", "input_directory": "in"}
    files |= {"arb_real_filter_mm_p_file": "plus_?", "arb_real_filter_mm_m_file": "minus_?"}
    blocks = run({TABLES: files, "arbitrary_summary": {"do_arbitrary_obs": True}})
    noise = {name.replace("_summary_A", ""): block[0, 11] for name, block in blocks.items()}
    assert noise["mmE__mmB"] / noise["mmE__mmE"] == near((100 - 9) / (100 + 9), rel=1e-3)
