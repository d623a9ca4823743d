"""Files that Heracles and euclidlib write and read. `make validate-heracles-maps` compares with Gaussian maps."""

import dataclasses

import healpy
import numpy as np
import pytest

from covsis.common.arrays import ARCMIN
from covsis.common.errors import Stop
from covsis.common.records.result import Covariance
from covsis.common.records.survey import Samples
from covsis.formats.data_files.reading import read_data_file
from tests.data_files.running import notes_of, with_file
from tests.support import euclid
from tests.support.euclid import EDGES, euclidlib, heracles

MASK = euclid.footprint()
NOISE = np.array([1 / 3e-4, 0.26**2 / 0.1, 0.28**2 / 0.2]) * ARCMIN**2
ELL = np.arange(EDGES[-1])
BINNING = (np.digitize(ELL, EDGES) == np.arange(1, len(EDGES))[:, None]) * (2 * ELL + 1) / np.diff(EDGES**2)[:, None]
AREA_ALONE = {"mask": None, "area": 15000}
DECOUPLED = {"data_mixing_matrices": None, "data_decoupled": "T"}


def noise_maps():
    maps = MASK * np.random.default_rng(0).normal(size=(5, len(MASK)))
    return {("POS", 1): maps[0], ("SHE", 1): maps[1:3], ("SHE", 2): maps[3:]}


@pytest.fixture(scope="module")
def matrices():
    return euclid.mixing_matrices(MASK, MASK)


@pytest.fixture(scope="module")
def spectra():
    return euclid.measured(noise_maps())


@pytest.fixture(scope="module")
def survey(tmp_path_factory, spectra, matrices):
    return euclid.write_survey(tmp_path_factory.mktemp("euclid"), spectra, matrices, MASK) | {"area": None}


def block_of(survey, section, *more, include="sn"):
    common = {"projection": {"sky": "curved"}, "terms": {"include": include}}
    return with_file(None, section, common, {"survey": survey}, *more, values={"bias_lens": {"b1": 1.5}})


def noise_kernel(matrix):
    """White noise on a binary mask has Cov(l, l') = N N' M[l, l'] / (2 l' + 1) for each pairing of its legs."""
    return BINNING @ (matrix[:, : EDGES[-1]] / (2 * ELL + 1)) @ BINNING.T


def assert_blocks_agree(found, expected, scale, tolerance):
    sigma = np.sqrt(np.diag(scale))
    np.testing.assert_allclose((found - expected) / np.outer(sigma, sigma), 0, atol=tolerance)


def test_the_coupled_noise_of_b_modes_is_their_mixing_matrix(tmp_path, capsys, survey, matrices):
    output = {"save_covariance": {"filename": tmp_path / "cov.euclid.fits"}}
    block = block_of(survey, {"types": "cl_b", "source_bins": 1}, output)
    assert "by up to 0.0% of their leakage" in notes_of(block)
    (found,) = euclidlib.le3.pk_wl.angular_power_spectra(tmp_path / "cov.euclid.fits").values()
    expected = 2 * NOISE[1] ** 2 * noise_kernel(matrices["SHE", "SHE", 1, 1].array[0])
    assert_blocks_agree(found.array[1, 1, 1, 1], expected, expected, 0.02)
    assert np.isnan(found.array[0]).all() and "are NaN or left out" in " ".join(capsys.readouterr().out.split())


def test_the_covariance_has_the_layout_of_heracles_for_both_readers(tmp_path, survey, spectra):
    from heracles import dices

    path = tmp_path / "cov.euclid.fits"
    output = {"save_covariance": {"filename": path}}
    ours = Covariance.read(block_of(survey | AREA_ALONE, {"types": euclid.TYPES}, output, include="gaussian"))
    layout = {key: (one.shape, one.axis) for key, one in dices.jackknife_covariance({1: spectra, 2: spectra}).items()}

    def between(first, second):
        rows = ((ours.type == kind) & (ours.bin1 == i) & (ours.bin2 == j) for kind, i, j in (first, second))
        return ours.total[np.ix_(*rows)]

    for blocks in (euclidlib.le3.pk_wl.angular_power_spectra(path), heracles.read(path)):
        assert {key: (one.shape, one.axis) for key, one in blocks.items()} == layout
        mixed = blocks["POS", "SHE", "SHE", "SHE", 1, 2, 1, 2].array
        np.testing.assert_array_equal(mixed[0, 0, 0], between(("cl_ggl", 1, 2), ("cl_e", 1, 2)))
        np.testing.assert_array_equal(mixed[1, 0, 1], between(("cl_ggl_b", 1, 2), ("cl_eb", 1, 2)))
        np.testing.assert_array_equal(mixed[1, 1, 0], between(("cl_ggl_b", 1, 2), ("cl_eb", 2, 1)))


def test_other_weights_and_normalisations_of_the_maps_are_followed(tmp_path, matrices):
    weights, key = np.arange(100.0) ** 1.5, ("POS", "POS", 1, 1)
    binned = heracles.binned(matrices[key], EDGES, weights)
    spectra = euclid.measured({key[::2]: noise_maps()[key[::2]]}, weights=weights)
    survey = euclid.write_survey(tmp_path, spectra, {key: dataclasses.replace(binned, array=6 * binned.array)}, MASK)
    found = Covariance.read(block_of(survey | {"area": None}, {"types": "cl_clustering"}))
    own = (BINNING > 0) * weights[ELL]
    own /= own.sum(axis=1, keepdims=True)
    expected = 72 * NOISE[0] ** 2 * own @ (matrices[key].array[:, ELL] / (2 * ELL + 1)) @ own.T
    assert_blocks_agree(found.total, expected, expected, 0.02)


def test_another_mask_is_refused_and_no_mask_is_warned_of(tmp_path, capsys, survey):
    healpy.write_map(tmp_path / "cap.fits", 1.0 * (np.arange(len(MASK)) < 600), dtype=float)
    with pytest.raises(Stop, match="made with other masks"):
        block_of(survey | {"mask": tmp_path / "cap.fits"}, {"types": "cl_clustering"})
    block_of(survey | AREA_ALONE, {"types": "cl_clustering"})
    assert "no mask couples the Gaussian terms" in capsys.readouterr().err


def test_decoupled_spectra_have_the_bands_of_the_file(survey):
    section, sign = {"types": "cl_ggl cl_e", "source_bins": 1}, {"data_shear_sign": -1}
    found = Covariance.read(block_of(survey | AREA_ALONE | DECOUPLED | sign, section, include="gaussian"))
    own = survey | AREA_ALONE | {"data_file": None, "data_mixing_matrices": None}
    block = block_of(own, section | {"ell_edges": " ".join(map(str, EDGES))}, include="gaussian")
    direct, signs = Covariance.read(block), np.repeat([-1, 1], 5)
    np.testing.assert_allclose(found.total, direct.total * np.outer(signs, signs), rtol=1e-8)
    np.testing.assert_allclose(found.signal, direct.signal * signs, rtol=1e-8)
    means = [np.average(one.z, weights=one.n) for one in (*Samples.read(block).lenses, *Samples.read(block).sources)]
    np.testing.assert_allclose(means, euclid.NZ @ euclid.Z / euclid.NZ.sum(axis=1), atol=1e-3)


def test_spectra_that_were_decoupled_on_the_mask_get_the_inverse_of_the_mixing_matrix(survey, matrices):
    found = Covariance.read(block_of(survey | DECOUPLED, {"types": "cl_clustering", "estimator": "master"}))
    mixing = matrices["POS", "POS", 1, 1].array
    inverse = np.linalg.inv(BINNING @ mixing[:, : EDGES[-1]] @ (BINNING > 0).T)
    expected = 2 * NOISE[0] ** 2 * inverse @ noise_kernel(mixing) @ inverse.T
    assert_blocks_agree(found.total, expected, expected, 0.02)


def test_euclidlib_writes_spectra_that_we_read(tmp_path, survey, spectra):
    reader = euclidlib.le3.pk_wl.angular_power_spectra
    reader.write(tmp_path / "again.fits", reader(survey["data_file"]))
    data = read_data_file(tmp_path / "again.fits")
    np.testing.assert_array_equal(data.value, np.concatenate([np.ravel(one) for one in spectra.values()]))
    np.testing.assert_allclose(data.windows[0].weight.T, BINNING)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda files: {"data_mixing_matrices": None}, "give either the mixing matrices"),
        (lambda files: {"data_mixing_matrices": files["data_file"]}, "it is no mixing matrix"),
        (lambda files: {"data_file": files["data_mixing_matrices"]}, "it is no spectrum"),
    ],
)
def test_files_in_the_wrong_place_are_refused(survey, change, message):
    with pytest.raises(Stop, match=message):
        block_of(survey | change(survey), {"types": "cl_e"})


@pytest.mark.parametrize("option", ["data_file", "data_mixing_matrices", "lens_nz"])
def test_a_file_that_is_cut_short_is_named(tmp_path, survey, option):
    (tmp_path / "short.fits").write_bytes(survey[option].read_bytes()[:-4000])
    with pytest.raises(Stop, match="short.fits"):
        block_of(survey | {option: tmp_path / "short.fits"}, {"types": "cl_e"})
