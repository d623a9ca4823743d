"""Masks, against spherical caps in closed form and against counts of random points."""

import gzip

import healpy
import numpy as np
import pytest
from astropy.io import fits
from scipy.spatial import cKDTree
from scipy.special import eval_legendre

from covsis.common.arrays import DEG2
from covsis.common.errors import InputError
from covsis.common.records.survey import LENS, OVERLAP, SOURCE, Footprints, PairCounts
from covsis.formats.healpix import read_mask_map
from covsis.survey.footprint.mask_spectra import area_of, read_mask_spectrum
from covsis.survey.footprint.pixel_window import pixel_window
from tests.support.pipelines import SHARED, needs_shared
from tests.survey.helpers import AREA, LENSES, SOURCES, refusal, saved, stage, survey

RADIUS = 0.4
CAP_AREA = 2 * np.pi * (1 - np.cos(RADIUS))


def cap(nside, radius=RADIUS, longitude=0.0):
    """A binary RING map of a cap whose centre is on the equator."""
    x, y, _ = healpy.pix2vec(nside, np.arange(12 * nside**2))
    return (x * np.cos(longitude) + y * np.sin(longitude) > np.cos(radius)).astype(float)


def cap_coefficients(ell, radius=RADIUS):
    y = np.cos(radius)
    return np.sqrt(np.pi / (2 * ell + 1)) * (eval_legendre(np.maximum(ell - 1, 0), y) - eval_legendre(ell + 1, y))


def cap_overlap(theta, radius=RADIUS):
    """The area common to two equal caps whose centres are theta apart."""
    half = np.minimum(theta / 2, radius)
    lune = np.arccos(np.sin(half) / np.sin(radius)) - np.cos(radius) * np.arccos(np.tan(half) / np.tan(radius))
    return 4 * lune


def written(path, values, **keywords):
    healpy.write_map(path, values, overwrite=True, **({"dtype": np.float32} | keywords))
    return path


def ratio_at(block, probe, theta):
    (found,) = (ratio for ratio in PairCounts.read(block).ratios if ratio.probe == probe and ratio.bin1 == 0)
    assert found.ratio.min() > 0
    return np.interp(np.log(theta), np.log(found.theta), found.ratio, found.below, found.above)


@pytest.fixture(scope="module")
def patchy():
    return cap(8, 0.9) * np.random.default_rng(5).choice([0, 0.25, 0.5, 1], 768)


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("form", ["plain", "unseen", "partial", "gzip", "double", "columns"])
def test_every_form_of_a_map_reads_alike(tmp_path, patchy, nested, form):
    values = healpy.reorder(patchy, r2n=True) if nested else patchy
    values = np.where(values == 0, healpy.UNSEEN, values) if form in ("unseen", "partial", "double") else values
    keywords = {"partial": form == "partial", "dtype": float if form == "double" else np.float32, "nest": nested}
    path = written(tmp_path / "mask.fits", [values, 7 + values] if form == "columns" else values, **keywords)
    if form == "gzip":
        path.write_bytes(gzip.compress(path.read_bytes()))
    np.testing.assert_array_equal(read_mask_map(path).values, healpy.reorder(patchy, r2n=True))


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int16])
def test_binary_maps_of_any_type(tmp_path, dtype):
    mask = read_mask_map(written(tmp_path / "mask.fits", cap(16).astype(dtype), dtype=dtype))
    assert mask.area == pytest.approx(4 * np.pi * cap(16).mean())


def test_bad_maps_are_refused(tmp_path, patchy):
    path = tmp_path / "mask.fits"
    for scale, message in [(0, "zero or UNSEEN everywhere"), (5, "from 0 to 1"), (-1, "is -"), (np.nan, "is nan")]:
        assert message in refusal(SOURCES, {"mask": written(path, scale * patchy)})
    for key, value, message in [("ORDERING", "", "ORDERING"), ("NSIDE", 16, "768 values"), ("NSIDE", 2**15, "8192")]:
        fits.setval(written(path, patchy), key, value=value, ext=1)
        assert message in refusal(SOURCES, {"mask": path})
    path.write_bytes(written(path, patchy).read_bytes()[:7000])
    assert "truncated" in refusal(SOURCES, {"mask": path})


def test_damaged_maps_give_a_mask_or_a_message(tmp_path, patchy):
    rng = np.random.default_rng(6)
    path = tmp_path / "mask.fits"
    seeds = [written(path, patchy, partial=partial).read_bytes() for partial in (False, True)]
    refused = 0
    for _ in range(120):
        content = bytearray(seeds[rng.integers(2)])
        for place in 2880 + 80 * rng.integers(22, size=3) + rng.choice([0, 11, 12, 28, 29], 3):
            content[place] = rng.choice(list(b"0189 -TE'"))
        path.write_bytes(content)
        try:
            assert 0 < read_mask_map(path).area <= 4 * np.pi
        except InputError as error:
            assert str(path) in str(error)
            refused += 1
    assert 10 < refused < 120


@pytest.mark.parametrize("form", ["map", "spectrum"])
def test_a_cap_has_its_closed_forms(tmp_path, form):
    ell = np.arange(2000)
    if form == "map":
        path = written(tmp_path / "cap.fits", healpy.ud_grade(cap(256), 64))
    else:
        path = saved(tmp_path / "cap.txt", ell, cap_coefficients(ell) ** 2)
    block = survey(SOURCES, LENSES, {"mask": path})
    footprints = Footprints.read(block)
    np.testing.assert_allclose(footprints.shared_area, CAP_AREA, rtol=1e-3)
    exact = cap_coefficients(ell[:60]) ** 2
    np.testing.assert_allclose(footprints.mask_power[LENS, OVERLAP, :60].cumsum(), exact.cumsum(), rtol=5e-3)
    theta = np.array([0.03, 0.06, 0.1, 0.3, 0.6, 0.75])
    for probe in ("shear", "ggl", "clustering"):
        expected = cap_overlap(theta) / CAP_AREA * np.sin(theta) / theta
        np.testing.assert_allclose(ratio_at(block, probe, theta), expected, atol=3e-3)
    assert PairCounts.read(block).ratios[0].edges[-1] == pytest.approx(2 * RADIUS, rel=0.04)


def test_two_caps_of_different_resolution(tmp_path):
    masks = {
        "source_mask": written(tmp_path / "s.fits", cap(32), coord="C"),
        "lens_mask": written(
            tmp_path / "l.fits", healpy.reorder(cap(64, longitude=0.3), r2n=True), nest=True, coord="C"
        ),
    }
    footprints = Footprints.read(survey(SOURCES, LENSES, masks, {"accuracy": "fast"}))
    np.testing.assert_allclose(footprints.area, [CAP_AREA, CAP_AREA, cap_overlap(0.3)], rtol=0.02)
    ell, power = np.arange(20), footprints.mask_power
    expected = cap_coefficients(ell) ** 2 * eval_legendre(ell, np.cos(0.3))
    np.testing.assert_allclose(power[SOURCE, LENS, :20], expected, atol=0.01 * np.abs(expected).max())
    np.testing.assert_allclose(power[..., 0], np.outer(footprints.area, footprints.area) / (4 * np.pi), rtol=1e-9)
    np.testing.assert_allclose(power.sum(axis=-1), footprints.shared_area, rtol=0.03)
    assert np.linalg.eigvalsh(power.transpose(2, 0, 1)).min() > -1e-15


def test_pair_densities_are_those_of_random_points(tmp_path, patchy):
    """Fractional masks with holes, from well below the pixel scale to beyond where the spectrum takes over."""
    rng = np.random.default_rng(7)
    maps = {"source": patchy, "lens": cap(16, 0.8, 0.5) * rng.choice([0, 0.6, 1], 3072)}
    block = survey(SOURCES, LENSES, {f"{name}_mask": written(tmp_path / f"{name}.fits", m) for name, m in maps.items()})
    areas = Footprints.read(block).area

    def points(mask, count):
        x = rng.normal(size=(count, 3))
        x /= np.linalg.norm(x, axis=1)[:, None]
        return cKDTree(x[rng.random(count) < mask[healpy.vec2pix(healpy.get_nside(mask), *x.T)]])

    probes = {
        "shear": ("source", "source", SOURCE),
        "ggl": ("lens", "source", OVERLAP),
        "clustering": ("lens", "lens", LENS),
    }
    for probe, (first, second, footprint) in probes.items():
        for count, edges in [(300_000, np.array([0.004, 0.012, 0.03])), (60_000, np.array([0.05, 0.15, 0.3, 0.7]))]:
            one, other = points(maps[first], count), points(maps[second], count)
            counted = np.diff(one.count_neighbors(other, 2 * np.sin(edges / 2)))
            theta = np.linspace(edges[:-1], edges[1:], 100)
            density = one.n * other.n / np.prod([4 * np.pi * maps[name].mean() for name in (first, second)])
            ideal = 2 * np.pi * theta * areas[footprint] * density
            np.testing.assert_allclose(
                np.trapezoid(ideal * ratio_at(block, probe, theta), theta, axis=0), counted, 0.03
            )


def test_disjoint_masks_have_no_overlap_and_no_ggl_pairs(tmp_path):
    masks = {
        "source_mask": written(tmp_path / "s.fits", cap(8)),
        "lens_mask": written(tmp_path / "l.fits", cap(8, 0.4, 2)),
    }
    block = survey(SOURCES, LENSES, masks)
    assert Footprints.read(block).area[OVERLAP] == 0
    assert [ratio.probe for ratio in PairCounts.read(block).ratios] == ["shear", "clustering"]


def test_measured_counts_come_before_the_mask(tmp_path):
    ell, edges = np.arange(300), np.geomspace(1, 100, 6)
    options = {"mask": saved(tmp_path / "cap.txt", ell, cap_coefficients(ell) ** 2)}
    options |= {"shear_pair_counts": tmp_path / "xi_{i}_{j}.txt"}
    found = []
    for pairs in ([(1, 1)], [(1, 2), (2, 2)]):
        for i, j in pairs:
            counts = np.pi * np.diff(edges**2) * CAP_AREA / DEG2 * 3600 * (1 + i) * (1 + j)
            saved(tmp_path / f"xi_{i}_{j}.txt", np.sqrt(edges[1:] * edges[:-1]), counts)
        found.append([(ratio.bin1, ratio.bin2) for ratio in PairCounts.read(survey(SOURCES, options)).ratios])
    assert found == [[(1, 1), (0, 0)], [(1, 1), (1, 2), (2, 2)]]


def test_masks_that_contradict_the_options_or_each_other_are_refused(tmp_path):
    path, area = written(tmp_path / "s.fits", cap(8), coord="C"), 4 * np.pi * cap(8).mean() / DEG2
    assert stage(SOURCES, {"mask": path, "area": 1.019 * area}).footprints.area[0] == pytest.approx(area * DEG2)
    assert f"area = 1000 deg^2, but the mask gives {area:.6g} deg^2" in refusal(SOURCES, AREA, {"mask": path})
    assert "overlap_area = 5 deg^2" in refusal(SOURCES, LENSES, {"mask": path, "overlap_area": 5})
    assert "lens_mask is required" in refusal(SOURCES, LENSES, {"source_mask": path})
    assert "mask has no effect" in refusal(SOURCES, {"source_mask": path, "mask": path})
    table = saved(tmp_path / "cap.txt", np.arange(300), cap_coefficients(np.arange(300)) ** 2)
    assert "all must be maps" in refusal(SOURCES, LENSES, {"mask": path, "lens_mask": table})


@pytest.mark.parametrize("radius", [0.05, 0.4, 1.2, 2.0])
def test_spectra_in_other_normalisations_are_refused(tmp_path, radius):
    ell = np.arange(3000)
    power, area = cap_coefficients(ell, radius) ** 2, 2 * np.pi * (1 - np.cos(radius))
    assert area_of(read_mask_spectrum(saved(tmp_path / "cap.txt", ell, power))) == pytest.approx(area)
    for wrong in (power / (2 * ell + 1), power / power[0] * 4 * np.pi, power / area * 4 * np.pi, power / DEG2**2):
        with pytest.raises(InputError, match=r"area of \S+ deg\^2, but the sum over l gives \S+ deg\^2"):
            read_mask_spectrum(saved(tmp_path / "cap.txt", ell, wrong))
    scaled = {"mask": saved(tmp_path / "cap.txt", ell, power / 4), "area": area / DEG2}
    assert f"but the mask gives {area / 2 / DEG2:.6g}" in refusal(SOURCES, scaled)
    assert "line 1: l is 2" in refusal(SOURCES, {"mask": saved(tmp_path / "cap.txt", ell[2:], power[2:])})


def test_the_pixel_window_is_the_mean_spectrum_of_single_pixels():
    """w_l^2 = <P_l(cos gamma)> over pairs of points in one pixel, here for points drawn in healpy's own pixels."""
    rng = np.random.default_rng(8)
    for nside, tolerance in [(8, 6e-3), (512, 3e-3)]:
        pixels, children = rng.integers(12 * nside**2, size=200_000), 4**8
        first, second = (
            np.array(healpy.pix2vec(nside * 2**8, pixels * children + rng.integers(children, size=len(pixels)), True))
            for _ in range(2)
        )
        counts, edges = np.histogram(np.linalg.norm(first - second, axis=0), 500)
        cosine = 1 - ((edges[1:] + edges[:-1]) / 2) ** 2 / 2
        ell = nside * np.array([0, 1, 2, 3, 5, 10])
        squared = eval_legendre(ell[:, None], cosine) @ counts / len(pixels)
        np.testing.assert_allclose(pixel_window(nside, 10 * nside)[ell] ** 2, squared, atol=tolerance)
    window = Footprints.read(survey(AREA, SOURCES, {"pixel_window_nside": 16})).pixel_window
    assert window.shape[0] == 2 and window[0, 0] == pytest.approx(1) and window[1, -1] ** 2 < 1e-3


@needs_shared
def test_published_masks_have_their_published_areas():
    data = SHARED / "data"
    assert read_mask_map(data / "other/masks/desy1_n32.fits.gz").area / DEG2 == pytest.approx(1957, abs=0.5)
    assert area_of(read_mask_spectrum(data / "kids1000/mask_cl_773.txt.gz")) / DEG2 == pytest.approx(773.286, abs=1e-3)
    assert area_of(read_mask_spectrum(data / "other/legacy/mask_cl.txt")) / DEG2 == pytest.approx(1008.402, abs=1e-3)
