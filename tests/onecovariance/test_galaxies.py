"""Stellar-mass samples, the stellar mass function, and the tables of the halo model."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr

from covsis.common.errors import InputError
from tests.onecovariance.configurations import (
    ELL,
    HOD,
    LENSES,
    SURVEY,
    TABLES,
    UNBIASED,
    Z,
    estimators,
    report,
    run,
    translated,
)
from tests.support.pipelines import merged
from tests.support.tolerance import near

SPECTRA = merged(estimators("C_ell"), {ELL: {"ell_min": 100, "ell_max": 400, "ell_bins": 2}})
IN = {TABLES: {"input_directory": "in"}}
COUNTS = {
    "observables": {"cstellar_mf": True},
    "redshift": {"zcsmf_file": "counted.txt"},
    "csmf settings": {"csmf_directory": "in", "V_max_file": "v.txt", "f_tomo_file": "f.txt"},
}


def signal():
    return np.load("run/output/covariance.npz")["signal"]


def test_mass_samples_keep_their_rows_beside_a_linear_bias_and_share_the_density():
    cuts = {"bias": {"log10mass_bins": "10, 10.5, 11"}}
    blocks = run(UNBIASED, HOD, SPECTRA, cuts)
    assert set(blocks["gggg"][:, 2]) == {1, 2} and np.loadtxt("run/out/m.mat").shape == (2 * (2 + 4 + 3),) * 2
    light, heavy = map(float, translated(UNBIASED, HOD, SPECTRA, cuts)["survey"]["lens_n_eff"].split())
    assert light + heavy == near(0.5)
    # The pipeline's own halo model, with other haloes and another quadrature, has the same ratio.
    np.savetxt("in/v.txt", [[10, 1e7], [11, 1e7]])
    counts = {"csmf settings": {"csmf_log10M_bins": "10, 10.5, 11"}, "redshift": {"zcsmf_file": "lenses.txt"}}
    np.savetxt("in/f.txt", [1])
    run(UNBIASED, HOD, SPECTRA, COUNTS, counts, {"cosmo": {"omega_m": 0.3}})
    assert light / heavy == near(signal()[-2] / signal()[-1], rel=0.05)


def test_overlapping_samples_share_galaxies():
    cuts = {"bias": {"log10mass_bins": None, "log10mass_bins_lower": "10, 10.5", "log10mass_bins_upper": "11, 11"}}
    survey = translated(LENSES, HOD, cuts)["survey"]
    whole, part = map(float, survey["lens_n_eff"].split())
    assert whole == near(0.5) and float(survey["lens_shared"].removeprefix("1-2:")) == near(part)
    assert run(LENSES, HOD, SPECTRA, cuts)["gggg"][:, 8].min() >= 0


def test_lenses_that_are_not_cut_span_the_halo_masses():
    uncut = {"bias": {"log10mass_bins": None}, "halomodel evaluation": {"log10M_min": 6, "log10M_max": 18}}
    assert translated(LENSES, HOD, uncut)["survey"]["lens_stellar_mass_edges"] == "6.0 16.0"


def test_a_diagonal_stellar_mass_function_of_its_own_sample_beside_diagonal_lenses():
    np.savetxt("in/lenses.txt", np.transpose([Z, *(np.abs(Z - [[0.3], [0.5]]) < 0.1)]))
    np.savetxt("in/counted.txt", np.transpose([Z, *(np.abs(Z - [[0.1], [0.2], [0.3]]) < 0.07)]))
    np.savetxt("in/f.txt", [0.2, 0.3, 0.5])
    np.savetxt("in/v.txt", np.transpose([np.tile([10, 10.5, 11], 3), 1e5 * np.arange(1, 10)]))
    bins = {"csmf_log10M_bins_lower": "9.8, 10.3, 10.8", "csmf_log10M_bins_upper": "10.2, 10.7, 11.2"}
    flags = {"csmf_diagonal": True, "csmf_diagonal_lenses": True, "csmf_auto_only": True}
    changes = {"csmf settings": bins | flags, "bias": {"log10mass_bins": "10, 10.5, 11"}}
    run(UNBIASED, HOD, SPECTRA, COUNTS, changes)
    matrix = np.loadtxt("run/out/m.mat")
    assert len(matrix) == 2 * (2 + 4 + 3) + 3 and not matrix[-3:, :-3].any()
    result = np.load("run/output/covariance.npz")
    assert result["sn"].diagonal()[-3:] == near(signal()[-3:] / (0.4 * np.array([1e5, 5e5, 9e5])), rel=1e-5)
    assert matrix.diagonal()[-3:] == near((result["sn"] + result["sva"]).diagonal()[-3:], rel=1e-5)
    assert "The rows of the list" in report(UNBIASED, HOD, SPECTRA, COUNTS, changes)
    assert (
        translated(UNBIASED, HOD, SPECTRA, COUNTS, changes, {"observables": {"cstellar_mf": False}})["clustering"][
            "pairs"
        ]
        == "1-1 1-3 2-2 2-4 3-3 4-4"
    )
    with pytest.raises(
        InputError, match="v_max_file needs log10 M and V_max in a row for each of 3 redshift bins and 1"
    ):
        translated(UNBIASED, HOD, COUNTS, {"csmf settings": {"csmf_log10M_bins": "10, 11"}})


def test_tables_of_the_relation_and_of_probabilities_give_the_hod_that_they_were_made_from():
    run(LENSES, HOD, SPECTRA)
    wanted, mass = signal(), np.linspace(9, 17, 161)
    central = 10**10.5 * 10 ** (7 * (mass - 11.4)) / (1 + 10 ** (mass - 11.4)) ** 6.8
    for kind, ratio in {"cen": 1, "sat": 0.56}.items():
        np.savetxt(f"in/mor_{kind}.txt", np.transpose([mass, ratio * central]))
    tables = {TABLES: {"mor_cen_file": "mor_cen.txt", "mor_sat_file": "mor_sat.txt"}}
    run(LENSES, HOD, SPECTRA, IN, tables, {"hod": {"dpow_logM0_cen": 9}})
    assert signal() == near(wanted, rel=1e-3)
    stellar, halo = np.meshgrid(np.linspace(10, 11, 61), mass)
    x, cut_off = (stellar - np.log10(central)[:, None]) / 0.35, 0.56 * central[:, None]
    probabilities = {
        "cen": np.exp(-(x**2) / 2) / (np.sqrt(2 * np.pi) * np.log(10) * 0.35 * 10**stellar),
        "sat": 10 ** (0.02 + 1.1 * (halo - 13)) / cut_off * (y := 10**stellar / cut_off) ** -0.9 * np.exp(-(y**2)),
    }
    for kind, values in probabilities.items():
        np.savetxt(f"in/{kind}.txt", np.transpose([halo.ravel(), stellar.ravel(), values.ravel()]))
    tables = {TABLES: {"occprob_cen_file": "cen.txt", "occprob_sat_file": "sat.txt"}}
    run(LENSES, HOD, SPECTRA, IN, tables, {"hod": {"dpow_logM0_cen": 9}})
    assert signal() == near(wanted, rel=2e-3)
    assert np.loadtxt("run/inputs/occupation.txt")[:, 3] == pytest.approx(ndtr(x[:, -1]) - ndtr(x[:, 0]), abs=1e-5)


def test_satellites_may_have_a_relation_of_their_own():
    assert "log10_m1" not in translated(LENSES, HOD, {"hod": {"dpow_b_sat": 0.5}})["hod_parameters"]
    run(LENSES, HOD, SPECTRA, {"hod": {"dpow_b_sat": 0.5}})
    slopes = np.diff(np.loadtxt("run/inputs/mass_observable.txt")[-2:], axis=0)[0]
    assert slopes / slopes[0] == near([1, 0.2, 0.5], rel=1e-3)


def test_the_effective_bias_is_that_of_large_scales():
    points = {ELL: {"ell_min": 5, "ell_max": 10}, "observables": {"ggl": False, "cosmic_shear": False}}
    run(UNBIASED, SPECTRA, points)
    matter = signal()
    np.savetxt("in/bias.txt", [[0, 3], [1, 3], [2, 3]])
    run(LENSES, HOD, SPECTRA, points, IN, {TABLES: {"effbias_file": "bias.txt"}})
    assert signal() == near(9 * matter, rel=0.02)


def test_each_column_of_the_trispectra_goes_to_its_block():
    """A constant trispectrum gives terms in the ratio of the constants, where the same tracers carry them."""
    grid = np.array(list(itertools.product(np.linspace(-3, 2, 6), repeat=2)))

    def connected(levels):
        for z in (0, 0.5, 1.25, 2.5):
            np.savetxt(f"in/tri_{z}.dat", np.column_stack([grid, np.tile([0, 0, *levels], (len(grid), 1))]))
        changes = {TABLES: {"trispec_file": "tri.dat"}, "covariance terms": {"nongauss": True}}
        return np.array([block[0, 12] for block in run(LENSES, HOD, SPECTRA, IN, changes).values()])

    assert connected(np.arange(1, 7) * 10.0) / connected(np.full(6, 10.0)) == near(np.arange(1, 7), rel=0.02)
    Path("in/tri_0.dat").unlink()
    with pytest.raises(InputError, match="for 4 or more redshifts"):
        translated(LENSES, HOD, IN, {TABLES: {"trispec_file": "tri.dat"}, "covariance terms": {"nongauss": True}})


def test_what_onecovariance_ignores_is_ignored():
    unused = {"effbias_file": "none", "mor_cen_file": "none", "occprob_cen_file": "none", "trispec_file": "none"}
    changes = {TABLES: unused, ELL: {"mult_shear_bias": 0.02, "nglimber": False, "n_spec": 1}}
    changes |= {"observables": {"clustering_z": True}, SURVEY: {"mask_file_lensing": ""}}
    assert translated(UNBIASED, changes) == translated(UNBIASED)
    assert "mult_shear_bias has 1 value(s) for 2 source bins" in report(UNBIASED, changes)
    assert translated(LENSES, HOD, {"hod": {"modsch_b_sat": "-0.02, 1.1, 0.3"}}) == translated(LENSES, HOD)


def test_neutrinos_come_on_top_of_omega_m():
    values = translated({"cosmo": {"omega_m": 0.3, "omega_b": 0.05, "m_nu": 0.3}})["cosmological_parameters"]
    assert values["omega_c"] == "0.25" and "omega_m" not in values and "omega_k" not in values


def test_the_stellar_mass_function_keeps_its_super_sample_variance_and_the_report_names_what_it_lacks():
    np.savetxt("in/f.txt", [1])
    np.savetxt("in/v.txt", [[10, 1e7]])
    changes = {"csmf settings": {"csmf_log10M_bins": "10, 11"}, "redshift": {"zcsmf_file": "lenses.txt"}}
    assert translated(UNBIASED, HOD, COUNTS, changes)["smf"]["sample_variance"] == "T"
    assert "lack the super-sample term" in report(UNBIASED, HOD, COUNTS, changes)
    changes["covariance terms"] = {"ssc": True}
    assert "sample_variance" not in translated(UNBIASED, HOD, COUNTS, changes)["smf"]


@pytest.mark.parametrize("pattern", ["?_?", "?_?_?"])
def test_mass_samples_take_their_own_pair_counts_or_share_those_of_their_bin(pattern):
    """The files hold 80 % of the ideal pairs. In those of each sample, the second has 125 %."""
    cuts = {"bias": {"log10mass_bins": "10, 10.5, 11"}, SURVEY: {"n_eff_clust": "0.3, 0.1"}}
    edges = np.geomspace(1, 100, 21)
    theta, rings = np.sqrt(edges[1:] * edges[:-1]), np.pi * np.diff(edges**2) * 3600
    for ending, lenses, share in (("", 0.4, 0.8), ("_1", 0.3, 0.8), ("_2", 0.1, 1.25)):
        np.savetxt(f"in/gg_1_1{ending}.txt", np.transpose([theta, share * 80 * lenses**2 * rings]))
        for number, sources in ((1, 2), (2, 3)):
            np.savetxt(f"in/gm_1_{number}{ending}.txt", np.transpose([theta, share * 50 * lenses * sources * rings]))
    files = {TABLES: {f"npair_{kind}_file": f"{kind}_{pattern}.txt" for kind in ("gg", "gm")}}
    ideal, measured = run(UNBIASED, HOD, cuts), run(UNBIASED, HOD, cuts, IN, files)
    for name in ("gggg", "gmgm"):
        factor = np.where((ideal[name][:, 2] == 2) & (pattern == "?_?_?"), 0.8, 1.25)
        assert measured[name][:, 11] == near(factor * ideal[name][:, 11], rel=1e-3)
