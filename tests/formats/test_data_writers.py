"""The `twopoint` and `sacc` packages read back what we write."""

import dataclasses

import numpy as np
import pytest
import sacc
import scipy.linalg
import twopoint
from astropy.io import fits

import covsis
from covsis.common.arrays import ARCMIN
from covsis.common.records.row_labels import LABELS
from covsis.common.records.survey import Distribution, Samples
from covsis.formats.data_files.reading import read_data_file
from covsis.formats.data_files.type_names import FILE_TYPES
from covsis.formats.results.result import Result
from covsis.output.options import OutputOptions
from covsis.output.writing import OutputFile, Point, SurveyRows
from tests.support.data_files import NZ, SHEAR_ROWS, Z, positive_matrix, shear_points, write_sacc, write_twopoint
from tests.support.pipelines import SHARED, needs_shared
from tests.support.random_covariance import random_result

BINS = (Distribution(Z, NZ[0]), Distribution(Z + 0.013, NZ[1]))
DENSITIES = np.array([2.0, 3.0]) / ARCMIN**2
SAMPLES = Samples(BINS, BINS, DENSITIES, np.array([0.26, 0.27]), DENSITIES, np.diag(DENSITIES), np.arange(2))
ENDINGS = {"twopoint": "out.fits", "sacc": "out.sacc"}


def written(folder, kind, result, data=None, rows=None, **options):
    path = folder / ENDINGS[kind]
    point = Point(OutputOptions(filename=(str(path),), **options), 1, result, [SurveyRows(None, SAMPLES, data, rows)])
    return path, point.write(path, OutputFile("filename", str(path), kind))


def their_view(path):
    """The data and the covariance, as the format's own package reads them."""
    if path.suffix == ".sacc":
        stored = sacc.Sacc.load_fits(str(path))
        return stored.mean, stored.covariance.dense
    stored = twopoint.TwoPointFile.from_fits(str(path))
    return np.concatenate([spectrum.value for spectrum in stored.spectra]), stored.covmat


def every_type():
    """Two rows of each type, and a second binning of xi_plus in a section with an awkward name."""
    blocks = [(kind, kind) for kind in FILE_TYPES] + [("größer's", "xi_plus")]
    rows = [
        (section, kind, 1, 2 * bool(FILE_TYPES[kind].roles), n, float(n), n - width, n + width)
        for section, kind in blocks
        for width in [0.0 if FILE_TYPES[kind].tag == "n" else 0.5]
        for n in (1, 2)
    ]
    labels = [np.array(column) for column in zip(*rows, strict=True)]
    notes = {"notes": ["it's a / long & 'odd' note é " * 9]}
    return Result(positive_matrix(len(rows)), {}, np.arange(len(rows)) + 0.5, *labels, notes)


@pytest.mark.parametrize("kind", ENDINGS)
def test_a_forecast_of_every_type_reads_back(tmp_path, kind):
    result = every_type()
    path, _ = written(tmp_path, kind, result)
    values, covariance = their_view(path)
    np.testing.assert_array_equal(values, result.signal)
    np.testing.assert_array_equal(covariance, result.total)
    again = covsis.load(path)
    for label in LABELS[1:]:
        np.testing.assert_array_equal(getattr(again, label), getattr(result, label))
    assert again.provenance == result.provenance
    source = next(sample for sample in read_data_file(path).samples if sample.role == "source")
    for stored, used in zip(source.bins, BINS, strict=True):
        np.testing.assert_allclose(stored.n, np.interp(stored.z, used.z, used.n, left=0, right=0))


def test_noise_is_seeded_and_the_same_in_both_formats(tmp_path):
    result = random_result()
    first, second, other = (
        their_view(written(tmp_path, kind, result, noise_seed=seed)[0])[0]
        for kind, seed in (("twopoint", 1), ("sacc", 1), ("twopoint", 0))
    )
    np.testing.assert_array_equal(first, second)
    assert np.all(first != other)
    pull = (first - result.signal) / result.sigma
    assert 12 < pull @ np.linalg.solve(result.correlation, pull) < 65


def modelled(path, rows):
    """The data file, and a result with a new matrix for some of its rows."""
    part = covsis.load(path).take(rows)
    result = dataclasses.replace(part, total=positive_matrix(len(rows), seed=5), signal=-1 - part.signal)
    return result, read_data_file(path), np.array(rows)


def test_a_twopoint_copy_keeps_all_but_the_covariance(tmp_path):
    source = write_twopoint(tmp_path / "in.fits", {"xip": SHEAR_ROWS, "xim": SHEAR_ROWS})
    result, data, rows = modelled(source, range(24))
    path, remark = written(tmp_path, "twopoint", result, data, rows)
    assert fits.FITSDiff(str(source), str(path), ignore_hdus=["COVMAT"]).identical and remark == ""
    np.testing.assert_array_equal(their_view(path)[1], result.total)


def test_rows_that_are_not_modelled_are_left_out_or_kept_on_request(tmp_path):
    source = write_twopoint(tmp_path / "in.fits", {"xip": SHEAR_ROWS, "xim": SHEAR_ROWS})
    result, data, rows = modelled(source, [13, 14, 20])
    path, remark = written(tmp_path, "twopoint", result, data, rows)
    assert "21 rows of in.fits (in xip; xim: all of 1-2, and 1-1, 2-2 at scales among 7.778, " in remark
    assert remark.endswith("are not modelled. They are left out.")
    assert their_view(path)[0].tolist() == [13, 14, 20] and fits.getdata(path, "xim")["NPAIRS"].tolist() == [
        101,
        102,
        100,
    ]
    np.testing.assert_array_equal(their_view(path)[1], result.total)

    path, _ = written(tmp_path, "twopoint", result, data, rows, unmodelled_rows="keep", data_vector="theory")
    expected = positive_matrix(24)
    expected[rows, :] = expected[:, rows] = 0
    expected[np.ix_(rows, rows)] = result.total
    np.testing.assert_array_equal(their_view(path)[1], expected)
    assert their_view(path)[0].tolist() == [-1 - row if row in rows else row for row in range(24)]
    assert read_data_file(source).value.tolist() == list(range(24))


def test_an_independent_data_set_keeps_its_covariance(tmp_path):
    own = positive_matrix(12)
    tables = {"other": SHEAR_ROWS, "xip": SHEAR_ROWS}
    source = write_twopoint(tmp_path / "in.fits", tables, scipy.linalg.block_diag(own, np.eye(12)))
    result, data, rows = modelled(source, range(14, 24))
    path, _ = written(tmp_path, "twopoint", result, data, rows)
    np.testing.assert_array_equal(their_view(path)[1], scipy.linalg.block_diag(own, result.total))


def test_a_file_without_a_covariance_gains_one(tmp_path):
    data = read_data_file(write_twopoint(tmp_path / "in.fits", {"xip": SHEAR_ROWS, "xim": SHEAR_ROWS}, None))
    result = random_result().select("xi_plus")
    path, _ = written(tmp_path, "twopoint", result, data, np.arange(12))
    np.testing.assert_array_equal(their_view(path)[1], result.total)
    with pytest.raises(covsis.InputError, match="has no covariance for rows"):
        written(tmp_path, "twopoint", result, data, np.arange(12), unmodelled_rows="keep")


def test_a_sacc_file_of_mixed_rows_is_copied_in_order_and_converted_by_type(tmp_path):
    points = [
        point for pair in zip(shear_points(), shear_points("galaxy_shear_xi_minus"), strict=True) for point in pair
    ]
    result, data, rows = modelled(write_sacc(tmp_path / "in.sacc", points), range(2, 24))
    path, _ = written(tmp_path, "sacc", result, data, rows)
    copy = sacc.Sacc.load_fits(str(path))
    assert [(point.data_type, *point.tracers, point.tags) for point in copy.data] == points[2:]
    assert copy.metadata["observer"] == "kept" and len(copy.tracers) == 4
    np.testing.assert_array_equal(copy.covariance.dense, result.total)

    values, covariance = their_view(written(tmp_path, "twopoint", result, data, rows)[0])
    order = np.r_[0:22:2, 1:22:2]
    np.testing.assert_array_equal(values, rows[order])
    np.testing.assert_array_equal(covariance, result.total[np.ix_(order, order)])


@needs_shared
@pytest.mark.parametrize("name", ["other/desy3_kids1000.fits", "other/hsc_y3_real.fits"])
def test_published_files_are_copied_unchanged(tmp_path, name):
    source = SHARED / "data" / name
    result, data = covsis.load(source), read_data_file(source)
    path, _ = written(tmp_path, "twopoint", result, data, np.arange(len(result)))
    assert fits.FITSDiff(str(source), str(path), ignore_hdus=["COVMAT"]).identical
    np.testing.assert_array_equal(fits.getdata(path, "COVMAT"), fits.getdata(source, "COVMAT"))
