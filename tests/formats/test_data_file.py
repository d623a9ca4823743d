import gzip

import numpy as np
import pytest
from astropy.io import fits
from cosmosis.datablock import DataBlock

from covsis.common.errors import InputError
from covsis.common.records.data_file import DataFile
from covsis.formats.data_files.reading import read_data_covariance, read_data_file, sample_bins, sample_names
from covsis.formats.data_files.sacc_reader import tracer_bins
from tests.support.data_files import EDGES, NZ, SHEAR_ROWS, Z, positive_matrix, shear_points, write_sacc, write_twopoint
from tests.support.pipelines import SHARED, needs_shared


@pytest.fixture
def twopoint_file(tmp_path):
    return write_twopoint(tmp_path / "data.fits", {"xip": SHEAR_ROWS, "xim": SHEAR_ROWS[:5]})


def test_rows_follow_the_covariance_and_not_the_extensions(twopoint_file, tmp_path):
    with fits.open(twopoint_file) as hdus:
        fits.HDUList([hdus[0], *list(hdus)[:0:-1]]).writeto(tmp_path / "reversed.fits")
    block = DataBlock()
    read_data_file(tmp_path / "reversed.fits").write(block)
    data = DataFile.read(block)
    assert data.value.tolist() == list(range(17))
    assert data.names.tolist() == ["xip"] * 12 + ["xim"] * 5
    np.testing.assert_array_equal(data.scale_max[:4], EDGES[1:])
    np.testing.assert_array_equal(read_data_covariance(tmp_path / "reversed.fits"), positive_matrix(17))


def test_samples_are_found_by_role_and_by_name(twopoint_file):
    data = read_data_file(twopoint_file)
    assert sample_names(data, "source") == ("nz_source",) and sample_names(data, "lens") == ("nz_lens",)
    names, bins = sample_bins(data, ["SOURCE"], "source_sample")
    assert names == ("nz_source",)
    np.testing.assert_array_equal([bins[0].z, bins[0].n, bins[1].n], [Z, *NZ])
    with pytest.raises(InputError, match="source_sample: .*Did you mean 'nz_source'"):
        sample_bins(data, ["nz_sauce"], "source_sample")


def test_the_format_is_told_from_the_content(twopoint_file, tmp_path):
    (tmp_path / "données 1.fits.gz").write_bytes(gzip.compress(twopoint_file.read_bytes()))
    assert read_data_file(tmp_path / "données 1.fits.gz").format == "twopoint"
    assert read_data_file(write_sacc(tmp_path / "other.fits", shear_points())).format == "sacc"


def test_tracers_are_ordered_by_number():
    assert tracer_bins(["wl__10", "wl__9", "cmb"]) == {"cmb": ("cmb", 1), "wl__9": ("wl", 1), "wl__10": ("wl", 2)}


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda hdus: hdus.pop(3), "block for 'xim', but that extension is missing"),
        (lambda hdus: hdus[1].header.set("STRT_1", 11), "'xip' has 12 rows, but its block"),
        (lambda hdus: hdus[3].data["VALUE"].put(2, np.nan), "row 3 of 'xim' has a value that is not finite"),
        (lambda hdus: hdus[2].data["ANGLEMIN"].put(0, 99), "row 1 of 'xip' has its edges the wrong way"),
        (lambda hdus: hdus[2].header.set("TTYPE1", "OTHER"), "'xip' has no column BIN1"),
        (lambda hdus: hdus[1].data.put(20, np.inf), "row 2 of its covariance is not finite"),
    ],
)
def test_faults_are_named(twopoint_file, tmp_path, damage, message):
    with fits.open(twopoint_file) as hdus:
        damage(hdus)
        hdus.writeto(tmp_path / "bad.fits")
    with pytest.raises(InputError, match=f"bad.fits.*{message}"):
        read_data_file(tmp_path / "bad.fits")
        read_data_covariance(tmp_path / "bad.fits")


@pytest.mark.parametrize("kind", ["twopoint", "sacc"])
def test_damaged_files_load_or_give_one_clear_error(twopoint_file, tmp_path, kind):
    source = twopoint_file if kind == "twopoint" else write_sacc(tmp_path / "data.sacc", shear_points())
    whole, generator, path = source.read_bytes(), np.random.default_rng(0), tmp_path / "fuzzed"
    for length in [0, 5, *generator.integers(len(whole) - 2880, size=6) | 1]:
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="fuzzed"):
            read_data_file(path)
    in_headers = np.flatnonzero([33 <= byte < 127 for byte in whole])
    for _ in range(12):
        damaged = bytearray(whole)
        for place in generator.choice(in_headers, 3):
            damaged[place] = generator.integers(256)
        path.write_bytes(damaged)
        try:
            assert np.isfinite(read_data_file(path).value).all()
        except InputError as error:
            assert "fuzzed" in str(error)


@needs_shared
@pytest.mark.parametrize("name", ["kids1000/bp_m.fits", "other/desy3_kids1000.fits", "other/hsc_y3_real.fits"])
def test_published_files_agree_with_the_twopoint_package(name):
    import twopoint

    path = SHARED / "data" / name
    data, theirs = read_data_file(path), twopoint.TwoPointFile.from_fits(str(path))
    order = np.concatenate([np.flatnonzero(data.names == spectrum.name) for spectrum in theirs.spectra])
    for ours, key in ((data.value, "value"), (data.scale, "angle"), (data.bin1, "bin1"), (data.bin2, "bin2")):
        np.testing.assert_array_equal(ours[order], np.concatenate([getattr(s, key) for s in theirs.spectra]))
    np.testing.assert_array_equal(read_data_covariance(path)[np.ix_(order, order)], theirs.covmat)
