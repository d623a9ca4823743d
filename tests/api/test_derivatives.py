"""Derivatives, against closed forms and against runs that share none of their grids."""

import numpy as np
import pytest

import covsis
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.frozen import Choices
from covsis.common.numerics.grids import graded_grid
from tests.api.survey import OWN_COSMOLOGY, VALUES, derivatives, model, sections
from tests.support.pipelines import merged, run


def assert_close(found, expected, tolerance, sigma):
    scale = sigma if np.ndim(found) == 1 else np.outer(sigma, sigma)
    assert np.abs((found - expected) / scale).max() < tolerance * np.abs(expected / scale).max()


def test_linear_bias_counts_the_galaxy_legs():
    """A term with n legs of linearly biased galaxies goes as b^n. Each factor of shot noise takes two legs away."""
    found = covsis.Model(sections({"terms": {"include": "sva ng", "model": "standard"}}), VALUES).derivatives(
        "bias_lens--b1"
    )
    result = found.result
    legs = np.select([result.type == "cl_ggl", result.type == "cl_clustering"], [1, 2])
    assert_close(found.signal[0], legs * result.signal / 1.5, 1e-9, result.sigma)
    assert_close(found.covariance[0], np.add.outer(legs, legs) * result.total / 1.5, 1e-6, result.sigma)


def test_the_amplitude_of_cambs_linear_spectrum():
    """C(l) goes as sigma_8^2, so the sample variance goes as sigma_8^4, the mixed term as sigma_8^2, and noise not."""
    linear = {"cosmology": {"nonlinear": "linear", "k_max": 1, "z_max": 2.5}}
    found = covsis.Model(sections(OWN_COSMOLOGY, linear), VALUES).derivatives("sigma_8")
    result = found.result
    assert_close(found.signal[0], 2 * result.signal / 0.8, 1e-5, result.sigma)
    assert_close(found.covariance[0], (4 * result.terms["sva"] + 2 * result.terms["mix"]) / 0.8, 1e-5, result.sigma)


def test_the_shear_calibration_scales_each_source_leg():
    found, result = derivatives(), derivatives().result
    legs = (result.type == "cl_e") * (result.bin1 == 1) * 1 + (result.type != "cl_clustering") * (result.bin2 == 1)
    assert_close(found.signal[3], legs * result.signal, 1e-9, result.sigma)
    assert not found.covariance[3].any()


def test_the_estimate_covers_the_error_of_a_long_step():
    short, long = derivatives(), model().derivatives("omega_m", steps={"omega_m": 0.04})
    sigma = long.result.sigma
    for name, scale in (("signal", sigma), ("covariance", np.outer(sigma, sigma))):
        error = np.linalg.norm((getattr(long, name)[0] - getattr(short, name)[0]) / scale)
        estimate = np.linalg.norm(getattr(long, f"{name}_error")[0] / scale)
        assert error < estimate < 0.1 * np.linalg.norm(getattr(short, name)[0] / scale)


@pytest.mark.parametrize("section", ["lens_photoz_errors", "source_photoz_errors"])
def test_a_shift_on_frozen_cells_agrees_with_fine_grids_that_follow_it(section):
    """The lens bin has sharp edges, which move across the frozen cells."""
    found = model().derivatives(f"{section}--bias_1")
    fine = covsis.Model(sections({"filters": {"accuracy": "high"}}), VALUES)
    above, below = (fine.compute({section: {"bias_1": shift}}) for shift in (0.005, -0.005))
    assert_close(found.signal[0], (above.signal - below.signal) / 0.01, 5e-3, above.sigma)
    assert_close(found.covariance[0], (above.total - below.total) / 0.01, 5e-3, above.sigma)


def test_the_bnt_matrix_is_that_of_the_fiducial_point():
    three = sections({"survey": {"source_z_edges": "0.2 0.5 0.8 1.3", "source_n_eff": "2 2 2"}})
    bnt = merged(three, {"projection": {"bnt": True}})
    values = {name: own for name, own in VALUES.items() if "calibration" not in name}
    mixing = run(bnt, values)["covsis_spectra", "mixing"][:3, :3]
    fixed = merged(three, {"projection": {"source_mixing_table": mixing}})
    found, expected = (covsis.Model(ini, values).fisher("source_photoz_errors--bias_1") for ini in (bnt, fixed))
    np.testing.assert_allclose(found.matrix, expected.matrix, rtol=1e-8)


def test_a_frozen_grid_keeps_its_number_of_nodes():
    def nodes(stop):
        return graded_grid(0, stop, lambda x: Accuracy().step(1) + 0 * x)[0]

    choices = Choices()
    with choices.recording():
        assert len(nodes(9.99)) == 11
    with choices.frozen():
        np.testing.assert_allclose(nodes(10.01), np.linspace(0, 10.01, 11))
        assert len(nodes(19.5)) == 21
    assert len(nodes(10.01)) == 12


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameters": ["omega_n"]}, "Did you mean 'omega_[mb]'"),
        ({"parameters": ["cosmological_parameters--w"]}, "add it to `values`"),
        ({"parameters": "bias_1"}, "could be source_photoz_errors--bias_1 or lens"),
        ({"parameters": ["b1", ("bias_lens", "b1")]}, "twice"),
        ({"parameters": []}, "at least one"),
        ({}, "gives none a range"),
        ({"parameters": "b1", "steps": {"b1": 0}}, "must be positive"),
        ({"parameters": "b1", "steps": {"h0": 0.1}}, "steps: there is no parameter 'h0'"),
        ({"parameters": "b1", "steps": 0.1}, "steps must be a dictionary"),
        (
            {"parameters": "lens_photoz_errors--bias_1", "steps": {"bias_1": 0.4}},
            "derivative by lens_photoz_errors--bias_1 .* fails at -0.8",
        ),
    ],
)
def test_mistakes(arguments, message):
    with pytest.raises(covsis.InputError, match=message):
        model().derivatives(**arguments)
