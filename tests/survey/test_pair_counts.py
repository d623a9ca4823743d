"""Measured pair counts, from tables whose ratio to the ideal count is known."""

import numpy as np
import pytest

from covsis.common.arrays import ARCMIN, DEG2
from covsis.common.records.survey import PairCounts
from covsis.common.records.triplets import TripletCounts
from covsis.formats.triplet_counts import TripletTable, write_triplet_table
from covsis.survey.pairs.pair_tables import read_pair_table
from tests.support.pipelines import SHARED, needs_shared
from tests.survey.helpers import AREA, LENSES, SOURCES, refusal, saved, stage, survey

COARSE, FINE = np.geomspace(0.5, 300, 10), np.geomspace(0.5, 300, 1001)
N_SOURCE, N_LENS = {1: 2, 2: 3}, {1: 0.5, 2: 0.8}


def centres(edges):
    return np.sqrt(edges[1:] * edges[:-1])


def ideal(edges, n1=2, n2=2, area=1000):
    return np.pi * np.diff(edges**2) * area * 3600 * n1 * n2


def shear_files(folder, pairs=((1, 1), (1, 2), (2, 2)), edges=COARSE, auto=1.0, cross=1.0):
    for i, j in pairs:
        counts = ideal(edges, N_SOURCE[i], N_SOURCE[j]) * (auto if i == j else cross)
        saved(folder / f"xi_{i}_{j}.txt", centres(edges), counts)
    return {"shear_pair_counts": folder / "xi_{i}_{j}.txt"}


def ratios(*options):
    return {(r.probe, r.bin1, r.bin2): r for r in PairCounts.read(survey(AREA, SOURCES, *options)).ratios}


def one_file(folder, *columns, header=""):
    saved(folder / "xi_1_1.txt", *columns, header=header)
    return {"shear_pair_counts": folder / "xi_{i}_{j}.txt"}


def test_each_probe_has_its_own_area_and_densities(tmp_path):
    saved(tmp_path / "gt_2_1.txt", centres(COARSE), 0.9 * ideal(COARSE, N_LENS[2], N_SOURCE[1], 150))
    saved(tmp_path / "w_1.txt", centres(COARSE), 0.4 * ideal(COARSE, N_LENS[1], N_LENS[1], 400))
    options = shear_files(tmp_path, [(1, 1), (2, 1)], auto=0.5) | {"auto_pairs_counted": "once"}
    options |= {"ggl_pair_counts": tmp_path / "gt_{i}_{j}.txt", "clustering_pair_counts": tmp_path / "w_{i}.txt"}
    options |= LENSES | {"lens_area": 400, "overlap_area": 150}
    found = ratios(options)
    expected = {("shear", 1, 1): 1, ("shear", 1, 2): 1, ("ggl", 2, 1): 0.9, ("clustering", 1, 1): 0.8}
    assert found.keys() == expected.keys()
    for key, level in expected.items():
        np.testing.assert_allclose(found[key].ratio, level)
        np.testing.assert_allclose(found[key].edges, COARSE * ARCMIN)
    set_up = stage(AREA, SOURCES, options)
    assert "use the ideal count: 1-1 1-2 2-2." in set_up.notes["ggl_pair_counts"]
    assert len(set_up.input_files) == 4
    assert "do not overlap" in refusal(AREA, SOURCES, options, {"overlap_area": 0})


def test_the_ends_hold_the_mean_over_a_tenth_of_the_range(tmp_path):
    position = (np.arange(1000) + 0.5) / 1000
    (found,) = ratios(one_file(tmp_path, centres(FINE), ideal(FINE) * (1 - position / 2))).values()
    assert (found.below, found.above) == pytest.approx((1 - 0.05 / 2, 1 - 0.95 / 2))


@pytest.mark.parametrize("layout", ["rounded", "linear from zero", "stated edges"])
def test_the_edges_of_the_rows_are_recovered(tmp_path, layout):
    edges = {"rounded": FINE, "linear from zero": np.arange(0, 50.1, 2)}.get(layout, np.array([1, 2, 7, 8, 40.0]))
    theta = [float(f"{x:.3e}") for x in centres(edges)] if layout == "rounded" else (edges[1:] + edges[:-1]) / 2
    between = (edges[:-1], edges[1:]) if layout == "stated edges" else (np.nan * edges[1:],) * 2
    header = "theta theta_min theta_max n" if layout == "stated edges" else ""
    (found,) = ratios(one_file(tmp_path, theta, *between, ideal(edges), header=header)).values()
    np.testing.assert_allclose([*found.ratio, found.below, found.above], 1, rtol=1e-4)
    assert found.edges[0] > 0


def test_empty_rows_of_a_fine_table_are_merged_and_no_pair_is_lost(tmp_path):
    rng = np.random.default_rng(4)
    density = 1e-7 * DEG2 * 1000 * 4 / ARCMIN**4
    for _ in range(10):
        counts = rng.poisson(1e-7 * ideal(FINE)).astype(float)
        counts[rng.integers(1000, size=50)] = counts[-2:] = 0
        table = read_pair_table(saved(tmp_path / "sparse.txt", centres(FINE), counts), density)
        assert table.ratio.min() > 0 and table.remarks == ("rows with no pairs are merged with their neighbours",)
        np.testing.assert_allclose(table.edges[[0, -1]], FINE[[0, -1]] * ARCMIN)
        np.testing.assert_allclose(table.counts, np.histogram(centres(FINE) * ARCMIN, table.edges, weights=counts)[0])
        assert np.all((table.edges[:-1] < table.theta) & (table.theta < table.edges[1:]))


def test_a_fine_table_ends_where_its_pairs_do(tmp_path):
    options = one_file(tmp_path, centres(FINE), ideal(FINE) * (np.abs(np.arange(1000) - 449.5) < 400))
    (found,) = ratios(options).values()
    np.testing.assert_allclose(found.edges, FINE[50:851] * ARCMIN)
    np.testing.assert_allclose(found.ratio, 1)
    assert "taken to end there" in stage(AREA, SOURCES, options).notes["shear_pair_counts"]


@pytest.mark.parametrize(
    "columns, message",
    [
        ((centres(COARSE), ideal(COARSE) * (np.arange(9) != 0)), "line 1: there are no pairs between 0.5 and 1.018"),
        ((centres(FINE), ideal(FINE) * (np.arange(1000) // 100 != 4)), "line 401: there are no pairs"),
        ((centres(COARSE), -ideal(COARSE)), "line 1: the pair count, in the last column, is negative"),
        ((centres(COARSE), 0 * ideal(COARSE)), "all zero"),
        ((centres(COARSE), np.nan * ideal(COARSE)), "line 1: column 2 is nan"),
        ((centres(COARSE)[::-1], ideal(COARSE)), "Sort the rows"),
        ((np.log(centres(COARSE)), ideal(COARSE)), "must be a bin's centre"),
        ((centres(COARSE) / 60, ideal(COARSE)), "3.6e+03 times the ideal count"),
        ((ideal(COARSE),), "has one column"),
        (([1.0], [5e6]), "one row does not tell its width"),
    ],
)
def test_bad_tables_are_refused(tmp_path, columns, message):
    assert message in refusal(AREA, SOURCES, one_file(tmp_path, *columns))


def test_bad_templates_are_refused(tmp_path):
    options = shear_files(tmp_path)
    assert "matches no file" in refusal(AREA, SOURCES, {"shear_pair_counts": tmp_path / "w_{i}_{j}.txt"})
    assert "several pairs one file" in refusal(AREA, SOURCES, {"shear_pair_counts": tmp_path / "xi_1_1.txt"})
    assert "lacks sources or lenses" in refusal(AREA, SOURCES, {"ggl_pair_counts": options["shear_pair_counts"]})
    (tmp_path / "xi_0_0.txt").touch()
    assert "count bins from 0" in refusal(AREA, SOURCES, options)


@pytest.mark.parametrize("pairs", [[(1, 1)], [(1, 1), (1, 2), (2, 2)]])
@pytest.mark.parametrize("edges", [COARSE, FINE])
@pytest.mark.parametrize("counted, wrong", [("twice", "once"), ("once", "twice")])
def test_a_plain_contradiction_of_auto_pairs_counted_stops_the_run(tmp_path, pairs, edges, counted, wrong):
    boundary = np.exp(-centres(edges) / 250)  # Halves the sum of the counts, as a real footprint does.
    options = shear_files(tmp_path, pairs, edges, auto=boundary * (1 if counted == "twice" else 0.5), cross=boundary)
    np.testing.assert_allclose(ratios(options, {"auto_pairs_counted": counted})["shear", 1, 1].ratio, boundary)
    assert f"Set auto_pairs_counted = {counted}" in refusal(AREA, SOURCES, options, {"auto_pairs_counted": wrong})


def test_a_deficit_that_cross_pairs_share_or_that_is_on_wide_scales_is_no_contradiction(tmp_path, capsys):
    stage(AREA, SOURCES, shear_files(tmp_path, auto=0.5, cross=0.5))
    assert "0.5 times the ideal count" in capsys.readouterr().err
    (wide := tmp_path / "wide").mkdir()
    notes = stage(AREA, SOURCES, shear_files(wide, [(1, 1)], np.geomspace(100, 300, 5), auto=0.5)).notes
    assert "too wide to check" in notes["shear_pair_counts"]


@needs_shared
@pytest.mark.parametrize(
    "name, rows, area, n_eff",
    [
        ("k1000_4000.txt.gz", 4000, 867, 0.5527),
        ("legacy_1000.txt", 1000, 1008, 1.83),
        ("treecorr_9.txt", 9, 1008, 1.83),
        ("twocol_9.txt", 9, 1008, 1.83),
    ],
)
def test_published_layouts(name, rows, area, n_eff):
    table = read_pair_table(SHARED / "data/other/npair_layouts" / name, area * DEG2 * n_eff**2 / ARCMIN**4)
    assert len(table.counts) == rows
    np.testing.assert_allclose(table.edges[[0, -1]] / ARCMIN, [0.5, 300], rtol=1e-6)
    assert 0.7 < table.ratio_between(ARCMIN, 10 * ARCMIN) < 1.25


def test_triplet_counts_must_be_of_the_surveys_galaxies(tmp_path):
    numbers = 1000 * 3600 * np.array([2.0, 3.0])
    table = TripletTable(COARSE[:3] * ARCMIN, numbers, np.ones((2, 2, 2)), np.ones((2, 5, 2, 2, 2, 2)))
    write_triplet_table(path := tmp_path / "triplets.npz", table)
    assert TripletCounts.read(survey(AREA, SOURCES, {"shear_triplet_counts": path})).path == str(path.resolve())
    assert "area give 1.44e+07" in refusal(SOURCES, {"area": 2000, "source_n_eff": "2 2", "shear_triplet_counts": path})
