import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from cosmosis.runtime import Inifile

from covsis.cli.main import main
from covsis.common.arrays import ARCMIN, DEG2
from covsis.common.records.survey import PairCounts, Samples
from covsis.common.records.triplets import TripletCounts
from covsis.formats.triplet_counts import load_triplet_table
from tests.catalogues.fixtures import brute_pairs, patchy_columns, write_fits
from tests.support.pipelines import run

SOURCES, LENSES = patchy_columns(2400), patchy_columns(1000, seed=1, bins=1)
RINGS = ["--theta-min", "2", "--theta-max", "50", "--n-theta", "4"]


@pytest.fixture
def words(tmp_path):
    sources, lenses = write_fits(tmp_path / "s.fits", SOURCES), write_fits(tmp_path / "l.fits", LENSES)
    words = ["count", "--sources", sources, "--source-weight", "weight", "--source-bin", "bin", "--lenses", lenses]
    return [*map(str, words), "--lens-weight", "weight", *RINGS, "--output", str(tmp_path / "out")]


def test_the_survey_stage_reads_what_count_writes(tmp_path, words):
    assert main([*words, "--area", "3.2", "--triplets", "--pair-slop", "0"]) == 0
    np.savetxt(tmp_path / "sources.txt", [[0, 0, 0], [0.5, 1, 0], [1, 0, 1], [1.5, 0, 0]])
    np.savetxt(tmp_path / "lenses.txt", [[0.1, 0], [0.3, 1], [0.5, 0]])
    options = dict(Inifile(str(tmp_path / "out/survey.ini")).items("survey"))
    options |= {"source_nz": tmp_path / "sources.txt", "lens_nz": tmp_path / "lenses.txt"}
    block = run({"survey": options}, modules="survey")

    samples, area = Samples.read(block), 3.2 * DEG2
    w = LENSES["weight"]
    assert samples.lens_n_eff * area == pytest.approx([w.sum() ** 2 / (w @ w)])
    assert samples.source_sigma_e == pytest.approx([0.27, 0.27], rel=0.06)
    edges = np.geomspace(2, 50, 5) * ARCMIN
    source, lens = (SOURCES, samples.source_n_eff), (LENSES, samples.lens_n_eff)
    ratios = PairCounts.read(block).ratios
    assert len(ratios) == 3 + 2 + 1
    for probe, (first, second) in {
        "shear": (source, source),
        "ggl": (lens, source),
        "clustering": (lens, lens),
    }.items():
        expected = brute_pairs(first[0], second[0], edges)
        for table in (table for table in ratios if table.probe == probe):
            a, b = table.bin1 - 1, table.bin2 - 1
            ideal = np.pi * np.diff(edges**2) * area * first[1][a] * second[1][b]
            np.testing.assert_allclose(table.ratio * ideal, expected[a, b], rtol=1e-5)
    assert load_triplet_table(TripletCounts.read(block)).multipoles.shape == (2, 21, 2, 4, 2, 4)


@pytest.mark.skipif(not shutil.which("mpirun"), reason="needs MPI")
def test_two_ranks_count_what_one_does(tmp_path, words):
    words = [*words, "--area", "3.2", "--triplets"]
    assert main(words) == 0
    command = ["mpirun", "--oversubscribe", "-n", "2", sys.executable, "-m", "covsis", *words, "--mpi"]
    allowed = os.environ | {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    done = subprocess.run([*command, "--output", tmp_path / "mpi"], env=allowed, capture_output=True, timeout=200)
    assert done.stdout.count(b"Wrote") == 1, done.stderr
    for path in (tmp_path / "out").glob("*.txt"):
        np.testing.assert_allclose(np.loadtxt(tmp_path / "mpi" / path.name), np.loadtxt(path), rtol=1e-8)
    alone, shared = (np.load(tmp_path / folder / "shear_triplets.npz") for folder in ("out", "mpi"))
    for name in ("pair_weight", "multipoles"):
        np.testing.assert_allclose(shared[name], alone[name], rtol=1e-5)


def test_a_mask_gives_the_area_and_shows_galaxies_outside_it(tmp_path, words, capsys):
    import healpy

    mask = np.zeros(12 * 32**2)
    mask[-2:] = 1, 0.5
    healpy.write_map(tmp_path / "mask.fits", mask, dtype=float)
    assert main([*words, "--mask", str(tmp_path / "mask.fits")]) == 0
    assert "100% of the galaxies" in capsys.readouterr().err
    area, w = 1.5 * healpy.nside2pixarea(32) / ARCMIN**2, LENSES["weight"]
    assert np.loadtxt(tmp_path / "out/lens_bins.txt")[2] == pytest.approx(w.sum() ** 2 / (w @ w) / area)


def test_a_wrong_area_is_pointed_out(words, capsys):
    assert main([*words, "--area", "32"]) == 0
    assert "check the area" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("", "needs an area"),
        ("--area 3 --mask m.fits", "not both"),
        ("--area 3 --lens-mask m.fits", "two masks, or two areas"),
        ("--area 3 --source-area 3 --lens-area 3", "--area has no use"),
        ("--area 3 --max-order 4", "--max-order has no use without --triplets"),
        ("--area 3 --lens-bin-edges 0 1", "no use without --lens-bin"),
        ("--area 3 --source-bin-edges 2 1", "rising"),
        ("--area 3 --theta-min 60", "must be below"),
        ("--area 3 --theta-min 1000 --theta-max 2000", "no shear pairs of bins 1 and 1"),
        ("--area 3 --triplets --n-theta 1000", "Lower --n-theta"),
        ("--area 3 --maps", "--maps needs to know where"),
        ("--area 3 --frame galactic", "--frame needs to know where"),
        ("--area 3 --map-nside 64", "--map-nside has no use without --maps"),
        ("--area 3 --no-pairs", "--theta-min cannot be used with --no-pairs"),
        ("--area 3 --e1 eps1", "Did you mean 'e1'"),
    ],
)
def test_bad_usage_writes_nothing(tmp_path, words, capsys, extra, message):
    assert main([*words, *extra.split()]) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_catalogue_is_never_overwritten(tmp_path, words, capsys):
    path = shutil.copy(tmp_path / "l.fits", tmp_path / "lens_bins.txt")
    assert main([*words, "--area", "3", "--lenses", str(path), "--output", str(tmp_path)]) == 1
    assert "would replace the input" in capsys.readouterr().err
