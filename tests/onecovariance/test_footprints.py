"""Areas, masks, pair counts and triplets, as OneCovariance uses them."""

import contextlib
import shlex
from pathlib import Path

import numpy as np
from astropy.table import Table

from covsis.cli.main import main
from tests.onecovariance.configurations import (
    ELL,
    SURVEY,
    TABLES,
    THETA,
    UNBIASED,
    Z,
    configuration,
    estimators,
    report,
    run,
    run_converted,
    translated,
)
from tests.support.tolerance import near
from tests.survey.test_probe_areas import cap_spectrum

SSC = {"covariance terms": {"ssc": True}}
MASK = {SURVEY: {"mask_directory": "in", "alm_file_lensing": "alm.txt"}}
NOISE = 11
"""This is the column of the noise in the blocks that `run` returns."""


def test_a_mask_matters_only_for_the_super_sample_term_or_without_an_area():
    assert translated(MASK) == translated()
    assert translated(MASK, SSC) == translated(SSC) and "is not a file" in report(MASK, SSC)
    cap_spectrum(Path("in/alm.txt"), 200)
    area = translated(MASK, {SURVEY: {"survey_area_lensing_in_deg2": None}})["survey"]["area"]
    assert float(area) == near(200)
    masked, plain = (run(UNBIASED, SSC, *mask)["xipxip"] for mask in ([MASK], []))
    wider = run(SSC, {SURVEY: {"survey_area_lensing_in_deg2": 200}})["xipxip"]
    assert np.array_equal(masked[:, 9:12], plain[:, 9:12]) and masked[:, 13] == near(wider[:, 13], rel=0.01)
    assert "is 0.25 times OneCovariance's" in report(MASK, SSC)


def test_galaxy_galaxy_lensing_may_have_the_largest_area():
    blocks = run(UNBIASED, {SURVEY: {"survey_area_ggl_in_deg2": 400}})
    ring = np.pi * (250 - 25) * 3600
    assert blocks["gmgm"][0, NOISE] == near(0.25**2 / (ring * 400 * 0.5 * 2), 1e-3)
    assert blocks["xipxip"][0, NOISE] == near(4 * 0.25**4 / (ring * 100 * 4), 1e-3)


def test_six_by_two_has_its_own_order_bins_and_areas():
    np.savetxt("in/lenses.txt", np.transpose([Z, *(np.abs(Z - [[0.3], [0.5], [0.4]]) < 0.1)]))
    bins = {"spec": (20, 40, 1), "photo": (100, 400, 2), "spec_photo": (50, 60, 1)}
    ell = {
        f"ell_{name}_{key}": value
        for name in bins
        for key, value in zip(("min", "max", "bins"), bins[name], strict=True)
    }
    ell |= {"ell_min_lensing": 300, "ell_max_lensing": 310, "ell_bins_lensing": 1, "ell_type_lensing": "lin"}
    survey = {"survey_area_clust_in_deg2": "900, 50, 100", "survey_area_ggl_in_deg2": "60, 90"}
    survey |= {"n_eff_clust": None, "n_eff_clust_specz": "0.1, 0.2", "n_eff_clust_photz": 2}
    changes = {ELL: ell | {"n_spec": 2, "adjacent_clustering_bins": True}, SURVEY: survey}
    assert main(["convert", str(configuration(UNBIASED, estimators("C_ell"), changes)), "run"]) == 0
    run_converted()
    lens, source = 1 / np.array([0.1, 0.2, 2]), 0.25**2 / np.array([2, 3])
    spec, mixed, photo = [(20, 40)], [(50, 60)], [(100, 200), (200, 400)]
    wanted = [(2 * lens[0] ** 2, 900, spec), (lens[0] * lens[1], 900, spec), (2 * lens[1] ** 2, 900, spec)]
    wanted += [(own * lens[2], 50, mixed) for own in lens[:2]] + [(2 * lens[2] ** 2, 100, photo)]
    wanted += [(a * b, 60, mixed) for a in lens[:2] for b in source] + [(lens[2] * b, 90, photo) for b in source]
    wanted += [(level, 100, [(300, 310)]) for level in (2 * source[0] ** 2, source.prod(), 2 * source[1] ** 2)]
    noise = [
        level * (np.pi / 10800) ** 4 * 41252.96 / area * np.mean(1 / (2 * np.arange(*own) + 1)) / (own[1] - own[0])
        for level, area, limits in wanted
        for own in limits
    ]
    result = np.load("run/output/covariance.npz")
    assert result["sn"].diagonal() == near(noise, rel=0.01)
    assert np.loadtxt("run/out/m.mat") == near(result["total"], rel=1e-5)
    assert not Path("run/out/l.dat").exists() and Path("run/out/m.mat").read_text().count("#") == 3 * 6 + 3


def test_pair_counts_that_are_missing_are_ideal_and_the_report_warns():
    changes = {TABLES: {"npair_mm_file": "pairs_?_?.txt", "npair_gm_file": ""}}
    assert translated(changes) == translated() and "so does removing the key" in report(changes)
    np.savetxt("pairs_1_1.txt", [[5, 1e4], [50, 1e6]])
    assert translated(changes) == translated() and "no file for the pairs 1-2 2-2" in report(changes)


def test_the_printed_command_counts_the_triplets_that_the_pipeline_reads(capsys):
    """The catalogue is uniform, so its mixed term is the ideal one, but for its edges."""
    rng, count = np.random.default_rng(3), 2500
    columns = {"x": rng.uniform(10, 15, count), "y": rng.uniform(-2.5, 2.5, count), "w": np.ones(count)}
    Table(columns | {"tomo": np.arange(count) % 2}).write("in/cat.fits")
    names = {f"mix_term_col_name_{key}": name for key, name in zip(("pos1", "pos2", "weight"), columns, strict=True)}
    names |= {"mix_term_col_name_zbin": "tomo", "mix_term_file_path_catalog": "in/cat.fits"}
    survey = {SURVEY: {"survey_area_lensing_in_deg2": 25, "n_eff_lensing": count / 2 / 25 / 3600}}
    survey |= {THETA: {"theta_min": 8, "theta_max": 20, "theta_bins": 1}}
    ideal = run(survey)["xipxip"]
    assert (
        main(["convert", str(configuration(survey, {THETA: names | {"mix_term_do_mix_for": "xipxip"}})), "triplets"])
        == 0
    )
    (command,) = (line for line in capsys.readouterr().out.splitlines() if line.startswith("    covsis count"))
    with contextlib.chdir("triplets"):
        assert main([*shlex.split(command)[1:], "--threads", "1"]) == 0
    counted = run_converted("triplets")["xipxip"]
    assert 1e-3 < abs(counted[0, 10] / ideal[0, 10] - 1) < 0.3
