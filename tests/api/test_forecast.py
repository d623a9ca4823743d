"""Forecasts, against a closed form and CosmoSIS's sampler; and the advice on iterating, against fits."""

import numpy as np
import pytest

import covsis
from tests.api.survey import VALUES, derivatives, model, sections
from tests.likelihood.toy import sample, write_ini
from tests.support.pipelines import MODULE_FILES, STAGES, merged


def test_the_bias_of_one_spectrum_has_knoxs_error():
    """F = Sum_l (2l + 1) f_sky / 2 [2 C / (b (C + N))]^2 + 1 / sigma_prior^2."""
    result = model().compute()
    rows = result.rows("cl_clustering")
    ell, signal, noise = result.scale[rows], result.signal[rows], (np.pi / 10800) ** 2 / 0.05
    data = np.sum((2 * ell + 1) * 2000 / 41252.96 / 2 * (2 * signal / 1.5 / (signal + noise)) ** 2)
    assert model().fisher("b1", rows=rows).sigma[0] == pytest.approx(data**-0.5, rel=1e-4)
    with_prior = model().fisher("b1", rows=result.type == "cl_clustering", priors={"b1": 0.05})
    assert with_prior.matrix[0, 0] == pytest.approx(data + 400, rel=1e-4)


def test_it_is_what_the_fisher_sampler_gives_for_the_same_ini(tmp_path):
    """The ini has ranges, priors, scale cuts and a shear calibration that is not zero."""
    ranges = {
        "cosmological_parameters": {"omega_m": "0.2 0.3 0.4", "sigma_8": "0.6 0.8 1.0"},
        "bias_lens": {"b1": "1 1.5 2"},
        "source_photoz_errors": {"bias_1": "-0.1 0.0 0.1"},
        "shear_calibration_parameters": {"m1": "-0.1 0.03 0.1"},
    }
    priors = {"shear_calibration_parameters": {"m1": "gaussian 0 0.02"}, "bias_lens": {"b1": "uniform 1 2"}}
    files = {"values": write_ini(tmp_path / "values.ini", merged(VALUES, ranges))}
    files |= {"priors": write_ini(tmp_path / "priors.ini", priors), "modules": f"{STAGES} likelihood"}
    fit = {
        "runtime": {"sampler": "fisher"},
        "output": {"filename": tmp_path / "chain.txt", "format": "text"},
        "pipeline": files,
        "likelihood": {"angle_range_cl_clustering": "0 500"},
    }
    path = write_ini(tmp_path / "fit.ini", merged(MODULE_FILES, sections(fit)))
    names = [str(parameter) for parameter in sample(path).varied_params]
    forecast = covsis.Model(path).fisher()
    assert list(forecast.parameters) == names and "from 23 of 24 rows" in forecast.summary()
    difference = forecast.covariance - np.linalg.inv(np.loadtxt(tmp_path / "chain.txt"))
    assert np.abs(difference / np.outer(forecast.sigma, forecast.sigma)).max() < 1e-3
    without = covsis.Model(path).fisher(["b1", "m1"], priors={"m1": None})
    np.testing.assert_allclose(forecast.matrix[-1, -1] - without.matrix[-1, -1], 2500)


def test_joint_priors_and_marginalising():
    joint = np.array([[4e-4, 1e-4], [1e-4, 1e-4]])
    bare, forecast = derivatives().fisher(), derivatives().fisher(priors={("sigma_8", "omega_m"): joint, "m1": 0.1})
    expected = np.diag([0, 0, 0, 100.0])
    expected[:2, :2] = np.linalg.inv(joint)[::-1, ::-1]
    np.testing.assert_allclose(forecast.matrix - bare.matrix, expected, atol=1e-6)
    part, whole = forecast.select(["b1", "omega_m"]), np.linalg.inv(forecast.matrix)[np.ix_([2, 0], [2, 0])]
    np.testing.assert_allclose(part.covariance, whole)
    np.testing.assert_allclose(part.sigma_error, forecast.sigma_error[[2, 0]], rtol=1e-4)
    assert part.figure_of_merit == pytest.approx(np.linalg.det(whole) ** -0.5)
    assert "bias_lens--b1" in part._repr_html_() and part.values.tolist() == [1.5, 0.3]


def test_it_warns_if_the_theory_leans_on_the_extension_of_the_table(capsys):
    short = covsis.Model(sections({"cosmology": {"k_max": 0.5}}), VALUES)
    short.fisher("b1", rows=model().compute().rows("cl_clustering", scale=(None, 200)))
    assert capsys.readouterr().err == ""
    short.fisher("b1")
    assert "beyond the table of P(k)" in capsys.readouterr().err


def test_what_the_data_leave_free_is_named():
    result = derivatives().result
    for rows, message in [
        (result.rows("cl_e"), "does not depend on bias_lens--b1"),
        (result.rows("cl_ggl", bins=(1, 1)), "combination of bias_lens--b1, shear_calibration_parameters--m1 free"),
    ]:
        forecast = derivatives().fisher(rows=rows)
        assert message in " ".join(forecast.summary().split())
        with pytest.raises(covsis.InputError, match=message):
            _ = forecast.sigma


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"priors": {"h0": 0.1}}, "must be on one of the parameters"),
        ({"priors": {"b1": 0}}, "To fix a parameter, leave it out"),
        ({"priors": {"b1": (1.5, 0.1)}}, "standard deviation of b1 = .* must be one finite number"),
        ({"priors": {("b1", "m1"): [[1, 2], [2, 1]]}}, "positive definite"),
        ({"priors": "absent.ini"}, "no file 'absent.ini'"),
        ({"rows": [0, 0]}, "has no inverse"),
        ({"rows": [24]}, "positions from 0 to 23"),
        ({"rows": np.zeros(24, bool)}, "no row"),
    ],
)
def test_mistakes(arguments, message):
    with pytest.raises(covsis.InputError, match=message):
        derivatives().fisher(**arguments)


def test_the_sensitivity_is_that_of_fits_with_the_matrix_made_again():
    """Linear fits to mock data, in which the centre of the prior scatters too, are made with both matrices."""
    found, best_fit = derivatives(), {"cosmological_parameters--sigma_8": 0.802, "bias_lens--b1": 1.504}
    advice = found.sensitivity(best_fit, priors={"m1": 0.05})
    generator, slopes, prior = np.random.default_rng(1), found.signal, np.array([0, 0, 0, 20.0])
    noise = np.linalg.cholesky(found.result.total) @ generator.standard_normal((24, 20000))
    centre = generator.standard_normal(20000)  # It is in units of the prior's width.

    def fit(total):
        inverse = np.linalg.inv(total)
        covariance = np.linalg.inv(slopes @ inverse @ slopes.T + np.diag(prior**2))
        point = covariance @ (slopes @ inverse @ noise + np.outer(prior, centre))
        residual, off = noise - slopes.T @ point, 20 * point[3] - centre
        return np.sqrt(np.diag(covariance)), point, np.mean((residual * (inverse @ residual)).sum(axis=0) + off**2)

    (sigma, point, chi2), (new_sigma, new_point, new_chi2) = (
        fit(found.result.total),
        fit(model().compute(best_fit).total),
    )
    np.testing.assert_allclose(advice.sigma_change, new_sigma / sigma - 1, rtol=0.03)
    np.testing.assert_allclose(advice.shift, (new_point - point).std(axis=1) / sigma, rtol=0.04)
    assert advice.chi_squared_change == pytest.approx(new_chi2 - chi2, rel=0.04)
    assert not advice.needs_iterating and "does not need iterating" in advice.summary()


def test_the_tolerance_is_where_the_verdict_turns():
    found = derivatives()
    advice = found.sensitivity()
    for name, value, tolerance in list(zip(found.parameters, found.values, advice.tolerance, strict=True))[:3]:
        assert not found.sensitivity({name: value + 0.99 * tolerance}).needs_iterating
        assert found.sensitivity({name: value - 1.01 * tolerance}).needs_iterating
    assert not found.sensitivity(model().values).shift.any()
    with pytest.raises(covsis.InputError, match="changes cosmological_parameters--h0"):
        found.sensitivity({"cosmological_parameters--h0": 0.6})
    assert advice.tolerance[3] == np.inf and advice.variance_change[3] == 0


def test_an_unknown_best_fit_stands_for_draws_from_the_forecast():
    """The mean square of a linear function over a Gaussian is the sum of its squares along the independent axes."""
    found = derivatives()
    axes = 3 * np.linalg.cholesky(found.fisher().covariance).T
    parts = [found.sensitivity(found.values + axis) for axis in axes]
    for name in ("shift", "sigma_change", "chi_squared_change"):
        expected = np.linalg.norm([getattr(part, name) for part in parts], axis=0)
        np.testing.assert_allclose(getattr(found.sensitivity(), name), expected, rtol=1e-6)
