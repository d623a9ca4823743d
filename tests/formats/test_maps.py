"""Masks and weight maps in every format, and their rotation. HealSparse files are written by that package."""

import gzip

import h5py
import healpy
import healsparse
import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from covsis.common.errors import InputError
from covsis.formats.healpix import MaskMap, in_frame, is_map, read_mask_map, read_weight_map

NSIDE = 64
PIXELS = np.random.default_rng(0).permutation(np.r_[300:900, 20000:20500, 49000:49152])[:900]
SHARES = np.random.default_rng(1).uniform(0.1, 1, PIXELS.size)


def dense(values):
    result = np.zeros(12 * NSIDE**2, np.float32)
    result[PIXELS] = values
    return result


def sparse_map(dtype, values, pixels=PIXELS, nside=NSIDE, coverage=8, **options):
    """The later pixels go in first, so that the blocks are not stored in the order of the sky."""
    result = healsparse.HealSparseMap.make_empty(coverage, nside, dtype, **options)
    values = np.broadcast_to(values, pixels.shape).astype(dtype)
    for part in (pixels > np.median(pixels), pixels <= np.median(pixels)):
        result.update_values_pix(pixels[part], values[part])
    return result


def saved(sparse, path, **options):
    sparse.write(str(path), **options)
    return path


def txpipe(path, name="mask", listed=False, values=SHARES, **facts):
    facts = {"pixelization": "healpix", "nside": NSIDE, "nest": True} | facts
    if not listed:
        saved(sparse_map(float, values), path, format="hdf5", hdf5_group=f"maps/{name}/healsparse")
    with h5py.File(path, "a") as file:
        group = file.require_group(f"maps/{name}")
        group.attrs.update(facts)
        if listed:
            group["pixel"], group["value"] = PIXELS if facts["nest"] else healpy.nest2ring(NSIDE, PIXELS), values
    return path


@pytest.mark.parametrize("saving", [{}, {"nocompress": True}, {"format": "hdf5"}], ids=str)
@pytest.mark.parametrize(
    ("dtype", "values", "options"),
    [
        (bool, 1, {}),
        (bool, 1, {"bit_packed": True}),
        (np.float32, SHARES, {}),
        (np.float32, SHARES, {"sentinel": -9.9}),
        (np.float64, SHARES, {}),
        (np.uint8, 1, {}),
        (np.uint16, 1, {"sentinel": 7}),
        (np.int32, SHARES > 0.5, {}),
        (np.int64, 1, {}),
    ],
)
def test_healsparse_masks(tmp_path, dtype, values, options, saving):
    path = saved(sparse_map(dtype, values, **options), tmp_path / "mask.hsp", **saving)
    assert is_map(path)
    np.testing.assert_array_equal(read_mask_map(path).values, dense(values))


@pytest.mark.parametrize("merged", [4, 16])
@pytest.mark.parametrize("options", [{}, {"bit_packed": True}], ids=str)
def test_a_map_that_is_too_fine_becomes_the_observed_share(tmp_path, monkeypatch, capsys, options, merged):
    coarse = NSIDE // round(merged**0.5)
    monkeypatch.setattr("covsis.formats.healpix.healsparse.MAX_NSIDE", coarse)
    mask = read_mask_map(saved(sparse_map(bool, 1, **options), tmp_path / "mask.hsp"))
    assert f"averaged to N_side {coarse}" in capsys.readouterr().err
    np.testing.assert_array_equal(mask.values, healpy.ud_grade(dense(1), coarse, order_in="NESTED"))


def test_weight_maps_hold_any_values_that_are_not_negative(tmp_path):
    counts = np.arange(PIXELS.size) + 2
    healpy.write_map(tmp_path / "a.fits", dense(counts), nest=True, coord="G")
    labelled = sparse_map(np.int32, counts, metadata={"COORDSYS": "G"})
    for path in (tmp_path / "a.fits", saved(labelled, tmp_path / "b.hsp")):
        np.testing.assert_array_equal(read_weight_map(path).values, dense(counts))
        assert read_weight_map(path).frame == "Galactic"
        with pytest.raises(InputError, match="from 0 to 1,"):
            read_mask_map(path)


@pytest.mark.parametrize("bad", [-1e-9, np.nan, np.inf, 1e40])
def test_a_bad_weight_is_refused_with_its_pixel(tmp_path, bad):
    values = np.where(PIXELS[5] == PIXELS, bad, SHARES)
    for path in (saved(sparse_map(float, values), tmp_path / "a"), txpipe(tmp_path / "b", listed=True, values=values)):
        with pytest.raises(InputError, match=f"pixel {PIXELS[5]} is"):
            read_weight_map(path)


@pytest.mark.parametrize("layout", [{}, {"listed": True}, {"listed": True, "nest": False}], ids=str)
def test_txpipe_masks(tmp_path, layout):
    path = txpipe(txpipe(tmp_path / "mask.hdf5", "depth", values=25 * SHARES), **layout)
    mask = read_mask_map(path)
    np.testing.assert_array_equal(mask.values, dense(SHARES))
    assert mask.frame == "equatorial"
    with pytest.raises(InputError, match="several maps .maps/depth, maps/mask"):
        read_weight_map(path)


def test_files_that_are_no_single_map_are_refused(tmp_path):
    empty = healsparse.HealSparseMap.make_empty
    wide = empty(8, NSIDE, healsparse.WIDE_MASK, wide_mask_maxbits=16)
    wide.set_bits_pix(PIXELS, [3])
    records = empty(8, NSIDE, [("a", "f4"), ("b", "f4")], primary="a")
    records.update_values_pix(PIXELS, np.ones(PIXELS.size, records.dtype))
    h5py.File(tmp_path / "bare", "w").close()
    (tmp_path / "text").write_text("0 1\n1 0.5\n")
    (tmp_path / "gz").write_bytes(gzip.compress(txpipe(tmp_path / "good").read_bytes()))
    for path, message in [
        (saved(wide, tmp_path / "wide"), "wide mask"),
        (saved(records, tmp_path / "records"), "record array"),
        (saved(records, tmp_path / "records.h5", format="hdf5"), "record array"),
        (saved(sparse_map(bool, 0, sentinel=True), tmp_path / "inverse"), "sentinel is True"),
        (saved(empty(8, NSIDE, bool), tmp_path / "empty"), "zero or UNSEEN everywhere"),
        (txpipe(tmp_path / "flat", listed=True, pixelization="gnomonic"), "pixelization is gnomonic"),
        (txpipe(tmp_path / "small", listed=True, nside=8), "from 0 to 767"),
        (tmp_path / "bare", "holds no map"),
        (tmp_path / "gz", "gunzip"),
        (tmp_path / "text", "neither FITS nor HDF5"),
    ]:
        with pytest.raises(InputError, match=message):
            read_mask_map(path)
    assert not is_map(tmp_path / "text")
    assert not is_map(tmp_path / "absent")


@pytest.mark.parametrize("saving", [{}, {"nocompress": True}, {"format": "hdf5"}], ids=str)
def test_truncated_files_are_refused(tmp_path, saving):
    content = saved(sparse_map(float, SHARES), tmp_path / "whole", **saving).read_bytes()
    for size in [*range(1440, len(content) - 2880, 1440), len(content) - 2880]:
        (tmp_path / "cut").write_bytes(content[:size])
        with pytest.raises(InputError, match="truncated"):
            read_mask_map(tmp_path / "cut")


@pytest.mark.parametrize(
    ("old", "new"), [("equatorial", "Galactic"), ("Galactic", "ecliptic"), ("ecliptic", "equatorial")]
)
def test_rotation_keeps_the_area_and_the_holes_where_astropy_puts_them(old, new):
    nside, names = 128, {"equatorial": "icrs", "Galactic": "galactic", "ecliptic": "barycentricmeanecliptic"}
    pixels = healpy.query_disc(nside, [0.6, 0, 0.8], 0.4, nest=True)
    values = np.zeros(12 * nside**2, np.float32)
    values[pixels] = np.random.default_rng(2).random(pixels.size) > 0.2
    mask = MaskMap(values, old)
    rotated = in_frame(mask, new)
    assert rotated.frame == new
    assert set(np.unique(rotated.values)) == {0, 1}
    assert rotated.area == pytest.approx(mask.area, rel=4e-3)
    centres = SkyCoord(*healpy.pix2ang(nside, pixels, nest=True, lonlat=True), unit="deg", frame=names[old])
    moved = centres.transform_to(names[new]).cartesian.xyz.value
    assert np.mean(rotated.at(moved) == values[pixels]) > 0.999


def test_rotation_needs_two_known_frames():
    mask = MaskMap(dense(1), "Galactic")
    assert in_frame(mask, "Galactic") is mask
    assert in_frame(mask, "") is mask
    with pytest.raises(InputError, match="'HORIZON' coordinates cannot be rotated"):
        in_frame(MaskMap(dense(1), "HORIZON"), "Galactic")
