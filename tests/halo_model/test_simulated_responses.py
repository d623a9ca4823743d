"""The complete model's responses, against separate-universe simulations and perturbation theory."""

import numpy as np
import pytest

from covsis.common.physics.simulated_responses import linear_amplitude, logarithmic_responses
from covsis.halo_model.model import HaloModel
from tests.ingredients.helpers import SHEAR, result
from tests.support.matter import universe
from tests.support.pipelines import COSMOLOGY, needs_shared
from tests.validation.responses import response_ratios, simulated_universe, tidal_errors

COMPLETE = {"terms": {"include": "ssc", "model": "complete"}}


@needs_shared
def test_against_the_simulations():
    simulated = simulated_universe(camb=False)
    assert np.abs(response_ratios(simulated, complete=True)[1] - 1).max() < 0.05
    assert response_ratios(simulated, complete=False)[1].min() < 0.7
    assert np.abs(tidal_errors(simulated)).max() < 0.16


def test_long_modes_answer_as_in_perturbation_theory():
    z, k = np.array([0.0, 1, 5]), np.array([1e-3, 3e-3])
    assert linear_amplitude(universe(), z) == pytest.approx(COSMOLOGY["sigma_8"] * universe().growth(z), rel=1e-3)
    slope = np.log(universe().linear(z, 1.001 * k) / universe().linear(z, k)) / np.log(1.001)
    density, tide = logarithmic_responses(universe(), z, k)
    assert density == pytest.approx(47 / 21 - slope / 3, abs=0.01)
    assert tide == pytest.approx(8 / 7 - slope, abs=0.01)


def test_the_response_is_positive_at_all_scales_and_times():
    (table,) = HaloModel(universe(), complete=True).responses().tables
    assert (table.values[0] / universe().nonlinear(table.z, table.k)).min() > 0.5


def test_a_users_spectrum_and_response_both_have_their_effect(tmp_path):
    power, (response,) = universe().nonlinear, HaloModel(universe(), complete=True).responses().tables
    np.savez(tmp_path / "power.npz", z=power.z, k=np.exp(power.ln_k), power=0.8 * np.exp(power.ln_p))
    np.savez(tmp_path / "response.npz", z=response.z, k=response.k, i=0, j=0, response=3 * response.values[0])
    plain = result(SHEAR, COMPLETE)["ssc"]
    for option, name, factor in (("matter_power_table", "power", 0.8), ("response_table", "response", 3)):
        found = result(SHEAR, COMPLETE, {"halo_model": {option: tmp_path / f"{name}.npz"}})["ssc"]
        assert found == pytest.approx(factor**2 * plain, rel=1e-6, abs=0)
