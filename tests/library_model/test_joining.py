"""Where the pipeline's spectra meet our model's, on spectra of our own making."""

import numpy as np

from covsis.common.library.spectra import PipelineSpectra
from covsis.projection.spectra.joining import completed, joined_spectra

ELL = np.geomspace(1, 1e5, 120)
CORRELATION = np.array([[1, 0.9, 0.9], [0.9, 1, 0.95], [0.9, 0.95, 1]])
NOISE = 1e-12 * np.eye(3)[..., None]


def power_law(matrix, ell):
    return 1e-5 * np.asarray(matrix)[..., None] * (ell + 0.5) ** -1.2


def section(matrix, pairs, ell):
    return PipelineSpectra("any", False, ell, np.array(pairs), power_law(matrix, ell)[*np.transpose(pairs)])


def least_eigenvalue(cl):
    return np.linalg.eigvalsh(np.moveaxis(cl + NOISE, -1, 0))[:, 0]


def test_a_pipeline_that_agrees_with_the_model_changes_nothing():
    model = power_law(CORRELATION, ELL)
    pairs = [[0, 0], [1, 0], [1, 1], [2, 0], [2, 2]]
    joined = joined_spectra(ELL, model, NOISE, [section(CORRELATION, pairs, np.geomspace(20, 3000, 15))])
    np.testing.assert_allclose(joined.cl, model, rtol=1e-9)


def test_the_whole_is_positive_where_pasting_in_the_model_is_not():
    theirs = np.array([[1, 1.8, -0.9], [1.8, 4, 0], [-0.9, 0, 1]])
    pairs, model = [[0, 0], [1, 0], [1, 1], [2, 0], [2, 2]], power_law(CORRELATION, ELL)
    pasted = power_law(theirs, ELL)
    pasted[1, 2] = pasted[2, 1] = model[1, 2]
    assert least_eigenvalue(pasted).min() < 0

    joined = joined_spectra(ELL, model, NOISE, [section(theirs, pairs, np.geomspace(20, 3000, 15))])
    assert least_eigenvalue(joined.cl).min() > 0 and not joined.indefinite.any()
    inside = (ELL >= 20) & (ELL <= 3000)
    np.testing.assert_allclose(joined.cl[joined.given][:, inside], pasted[joined.given][:, inside], rtol=1e-10)
    np.testing.assert_allclose(joined.cl[1, 1], 4 * model[1, 1], rtol=1e-10)


def test_the_completion_keeps_the_inverse_on_the_missing_pairs():
    rng = np.random.default_rng(1)
    start, target = (a @ a.swapaxes(1, 2) for a in rng.normal(size=(2, 3, 5, 12)))
    given = np.ones((5, 5), bool)
    given[2:, 2:] = np.eye(3)
    matrix, met = completed(start, target, given)
    assert met.all()
    np.testing.assert_array_equal(matrix[:, given], target[:, given])
    np.testing.assert_allclose(np.linalg.inv(matrix)[:, ~given], np.linalg.inv(start)[:, ~given], atol=1e-9)


def test_an_indefinite_pipeline_is_reported_and_left_as_it_is():
    theirs = np.array([[1, 1.5, 0], [1.5, 1, 0], [0, 0, 1]])
    given = [section(theirs, [[0, 0], [1, 0], [1, 1]], np.geomspace(20, 3000, 15))]
    joined, inside = joined_spectra(ELL, power_law(CORRELATION, ELL), NOISE, given), (ELL >= 20) & (ELL <= 3000)
    np.testing.assert_array_equal(joined.indefinite, inside)
    np.testing.assert_allclose(joined.cl[0, 1, inside], power_law(1.5, ELL[inside]), rtol=1e-10)
    assert least_eigenvalue(joined.cl)[~inside].min() > 0
