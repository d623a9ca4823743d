"""The weight and noise maps of `covsis count`."""

import sys

import healpy
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from cosmosis.runtime import Inifile

from covsis.catalogues.catalogue import Catalogue
from covsis.catalogues.maps import make_maps
from covsis.cli.main import main
from covsis.common.arrays import ARCMIN
from covsis.common.records.survey import PairCounts
from covsis.formats.healpix import read_weight_map
from tests.catalogues.fixtures import patchy_columns, write_fits
from tests.support.pipelines import run

SOURCES, LENSES = patchy_columns(60000, 20), patchy_columns(6000, 20, seed=1, bins=1)


def pixels_of(columns, nside, frame="icrs"):
    directions = SkyCoord(columns["ra"], columns["dec"], unit="deg").transform_to(frame).cartesian.xyz.value
    return healpy.vec2pix(nside, *directions, nest=True)


def command(folder, frame="icrs", coord="C"):
    mask = np.zeros(12 * 64**2)
    mask[pixels_of(SOURCES, 64, frame)] = 1
    healpy.write_map(folder / "mask.fits", mask, nest=True, coord=coord, dtype=np.float32)
    words = ["count", "--sources", write_fits(folder / "s.fits", SOURCES), "--source-weight", "weight", "--maps"]
    words += ["--source-bin", "bin", "--lenses", write_fits(folder / "l.fits", LENSES), "--lens-weight", "weight"]
    return [*map(str, words), "--mask", str(folder / "mask.fits"), "--no-pairs", "--output", str(folder / "my maps")]


def test_the_maps_are_sums_over_each_pixels_galaxies(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "treecorr", None)
    assert main(command(tmp_path)) == 0
    printed = capsys.readouterr()
    assert not printed.err
    for family, columns, number in [("source", SOURCES, 1), ("source", SOURCES, 2), ("lens", LENSES, 1)]:
        weight = columns["weight"] * (columns["bin"] == number)
        variance = (columns["e1"] ** 2 + columns["e2"] ** 2) / 2 if family == "source" else 1
        for kind, summed in [("weight", weight), ("noise", weight**2 * variance)]:
            path = tmp_path / f"my maps/{family}_{kind}_map_{number}.fits"
            found = read_weight_map(path)
            expected = np.bincount(pixels_of(columns, found.nside), summed, found.values.size)
            np.testing.assert_allclose(found.values / found.values.sum(), expected / expected.sum(), rtol=1e-5)
            np.testing.assert_array_equal(np.maximum(healpy.read_map(path, nest=True), 0), found.values)
            assert found.frame == "equatorial"
            assert f"The {family} maps have N_side {found.nside} " in printed.out
    options = dict(Inifile(str(tmp_path / "my maps/survey.ini")).items("survey"))
    assert not [name for name in options if "pair" in name]


def test_the_default_is_the_finest_map_whose_poisson_noise_is_small():
    """On a uniform sky <W^2> / <W>^2 is 1, and all the rest is the noise."""
    rng = np.random.default_rng(0)
    position = rng.standard_normal((400000, 3))
    weight, bins = rng.uniform(0, 2, 400000), (np.arange(400000) < 100000).astype(int)
    catalogue = Catalogue(position / np.linalg.norm(position, axis=1)[:, None], weight, bins)
    sparsest = make_maps(catalogue, None)[1]
    assert sparsest.nside == 4  # The bin has an effective 75 000 galaxies: 390 in each pixel, or 98 at N_side 8.
    assert sparsest.occupancy == pytest.approx(75000 / 192, rel=0.01)
    fine = make_maps(catalogue, 16)[1]
    assert np.mean(fine.weight**2) / np.mean(fine.weight) ** 2 - 1 == pytest.approx(1 / fine.occupancy, rel=0.08)


def test_maps_that_are_too_fine_are_pointed_out(tmp_path, capsys):
    assert main([*command(tmp_path), "--map-nside", "256"]) == 0
    assert "Lower --map-nside" in capsys.readouterr().err
    assert read_weight_map(tmp_path / "my maps/lens_noise_map_1.fits").nside == 256


def test_the_mask_may_be_in_other_coordinates_than_the_galaxies(tmp_path, capsys):
    words = command(tmp_path, "galactic", "G")
    assert main([*words, "--frame", "galactic"]) == 1
    assert "100% of the galaxies" in capsys.readouterr().err
    assert not (tmp_path / "my maps").exists()
    assert main(words) == 0
    assert not capsys.readouterr().err
    assert read_weight_map(tmp_path / "my maps/source_weight_map_1.fits").frame == "equatorial"


def test_maps_name_no_coordinates_if_their_mask_names_none(tmp_path):
    assert main(command(tmp_path, coord=None)) == 0
    assert read_weight_map(tmp_path / "my maps/source_weight_map_1.fits").frame == ""


@pytest.mark.long
def test_the_survey_finds_the_same_pairs_in_the_maps_as_are_counted(tmp_path):
    """The mask is in other coordinates, and alone would give far too few pairs, as the depth varies."""
    rng = np.random.default_rng(3)
    ra, dec = rng.uniform(0, 24, 60000), np.degrees(np.arcsin(rng.uniform(-0.2, 0.2, 60000)))
    centres = SkyCoord(*healpy.pix2ang(32, np.arange(12 * 32**2), lonlat=True), unit="deg", frame="galactic")
    mask = centres.separation(SkyCoord(12, 0, unit="deg")).deg < 9
    seen = mask[healpy.vec2pix(32, *SkyCoord(ra, dec, unit="deg").galactic.cartesian.xyz.value)]
    kept = seen & (rng.random(ra.size) < 0.6 + 0.4 * np.sin(ra / 3))
    healpy.write_map(tmp_path / "mask.fits", mask, coord="G", dtype=np.float32)
    write_fits(tmp_path / "l.fits", {"ra": ra[kept], "dec": dec[kept], "bin": rng.integers(1, 3, kept.sum())})
    np.savetxt(tmp_path / "nz.txt", [[0.1, 0, 0], [0.3, 1, 0], [0.5, 0, 1], [0.7, 0, 0]])
    words = ["count", "--lenses", tmp_path / "l.fits", "--lens-bin", "bin", "--mask", tmp_path / "mask.fits", "--maps"]
    words += ["--theta-min", "30", "--theta-max", "240", "--n-theta", "3", "--threads", "1"]
    assert main([*map(str, words), "--output", str(tmp_path / "my maps")]) == 0
    options = dict(Inifile(str(tmp_path / "my maps/survey.ini")).items("survey")) | {"lens_nz": tmp_path / "nz.txt"}

    def pair_ratio(section):
        table = PairCounts.read(run({"survey": section}, modules="survey")).ratios[0]
        return np.interp(np.array([42, 85, 170]) * ARCMIN, table.theta, table.ratio)

    counted, mapped = pair_ratio(options), pair_ratio({name: options[name] for name in options if "pair" not in name})
    np.testing.assert_allclose(mapped, counted, rtol=0.03)
    assert counted[0] > 1.1  # A mask alone gives at most 1.
