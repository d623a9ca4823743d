"""A point's result depends on that point alone. Each kind of parameter is changed by itself, and then all together."""

import numpy as np

from covsis.common.records.result import Covariance
from tests.ingredients.helpers import CSMF, with_module
from tests.inputs.sweep import setting
from tests.support.pipelines import build, merged

SHARED = {
    ("cosmological_parameters", "omega_m"): (0.3, 0.34),
    ("lens_photoz_errors", "bias_1"): (0.0, 0.04),
}
LINEAR = SHARED | {
    ("cosmological_parameters", "sigma_8"): (0.8, 0.7),
    ("source_photoz_errors", "bias_2"): (0.0, -0.05),
    ("intrinsic_alignment_parameters", "a"): (0.0, 1.5),
    ("bias_lens", "b1"): (1.2, 1.5),
    ("magnification_lens", "s1"): (0.4, 0.8),
    ("mine", "slope"): (0.0, 1.0),
}
IN_HALOES = SHARED | {("hod_parameters", "log10_m1"): (11.4, 11.6), ("concentration_factors", "satellites"): (1.0, 0.5)}


def in_both_orders(ini, values, changes, read, **pipeline):
    start, end = ({key: pair[side] for key, pair in changes.items()} for side in (0, 1))
    points = [start, *(start | {key: end[key]} for key in changes), end]
    for (section, name), (first, _) in changes.items():
        values = merged(values, {section: {name: f"-20.0 {first} 20.0"}})
    found = []
    for order in (1, -1):
        chain = build(ini, values, **pipeline)
        vectors = [[point[p.section, p.name] for p in chain.varied_params] for point in points[::order]]
        found.append([read(chain.run_parameters(vector)) for vector in vectors][::order])
    for number, (forwards, backwards) in enumerate(zip(*found, strict=True)):
        np.testing.assert_allclose(forwards, backwards, rtol=1e-9, err_msg=f"point {number}")
        assert not number or not np.allclose(forwards, found[0][0], rtol=1e-6, atol=0)


def signal_and_errors(block):
    result = Covariance.read(block)
    errors = np.sqrt(result.total.diagonal())
    return np.concatenate([result.signal, errors, 2 + (result.total / np.outer(errors, errors)).ravel()])


def write_filter(block):
    theta = np.geomspace(5, 50, 20)
    block["filter", "theta"], block["filter", "r_plus"] = theta, theta[None] ** -block["mine", "slope"]


def test_linear_bias_with_exact_spectra_mixed_bins_and_a_filter_from_the_datablock():
    module, modules = with_module(write_filter, "cosmology")
    ini = merged(setting("xi_plus", "gaussian ng ssc"), module, {"projection": {"limber": "F", "bnt": "T"}})
    ini["statistic"] |= {"types": "xi_plus gamma_t w custom", "probe": "shear", "datablock_section": "filter"}
    ini["terms"]["mask_coupling"] = "pairs"
    in_both_orders(ini, ini.pop("values"), LINEAR, signal_and_errors, modules=modules)


def test_an_hod_with_its_mass_function_and_clustering_redshifts():
    ini = merged(setting("smf", "gaussian ssc"), {"z": setting("clustering_z", "")["statistic"]})
    ini = merged(ini, {"filters": {"statistics": "statistic z"}})
    del ini["values"]
    in_both_orders(ini, {"hod_parameters": CSMF}, IN_HALOES, signal_and_errors)


def test_camb():
    changes = {("cosmological_parameters", "n_s"): (0.96, 0.9), ("halo_model_parameters", "logt_agn"): (7.8, 8.2)}
    ini = {"cosmology": {"nonlinear": "mead2020_feedback", "k_max": 1, "z_max": 0.2, "accuracy": "fast"}}
    in_both_orders(ini, {}, changes, lambda block: block["matter_power_nl", "p_k"], modules="cosmology", camb=True)
