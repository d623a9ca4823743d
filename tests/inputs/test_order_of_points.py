"""A point's result depends on that point alone.

Each step of a walk changes one more parameter. Forwards, a point is reached by changing its own parameter, and
backwards by changing the next. So any stored work that overlooks a parameter makes the two directions disagree.
"""

import contextlib
import dataclasses

import numpy as np

import covsis
from covsis.common.pipeline.context import context_of
from covsis.common.records.result import Covariance, Theory
from covsis.filters.coupling.long_modes import EFFORTS
from tests.ingredients.helpers import CSMF, with_module
from tests.inputs import small
from tests.inputs.changes import write_maps
from tests.inputs.sweep import setting
from tests.support import analytic_cosmology
from tests.support.pipelines import STAGES, build, merged

COSMOLOGY, ALIGNMENTS = "cosmological_parameters", "intrinsic_alignment_parameters"
SHIFT = "lens_photoz_errors", "bias_1"
SHARED = {(COSMOLOGY, "omega_m"): (0.3, 0.34), SHIFT: (0.0, 0.04)}
LINEAR = SHARED | {
    ("source_photoz_errors", "bias_2"): (0.0, -0.05),
    (ALIGNMENTS, "a"): (0.0, 1.5),
    ("bias_lens", "b1"): (1.2, 1.5),
    ("magnification_lens", "s1"): (0.4, 0.8),
    ("concentration_factors", "matter"): (1.0, 0.7),
}
IN_HALOES = SHARED | {
    ("hod_parameters", "log10_m1"): (11.4, 11.6),
    ("concentration_factors", "satellites"): (1.0, 0.5),
}
OF_ANOTHER_MODULE = ("linear", "nonlinear", "distance", "width", "spectrum", "slope")


def walk(changes):
    points = [{key: first for key, (first, _) in changes.items()}]
    for key, (_, second) in changes.items():
        points.append(points[-1] | {key: second})
    return points


def assert_independent(forwards, backwards, changes):
    for number, name in enumerate(["the start", *changes]):
        np.testing.assert_allclose(forwards[number], backwards[number], rtol=1e-9, err_msg=f"at {name}")
        assert not number or not np.allclose(forwards[number], forwards[number - 1], rtol=1e-6, atol=0), name


def in_both_orders(ini, changes, read, values=None, before=None, **pipeline):
    """`before(chain, run, point)` does something else with the backward chain ahead of each of its points."""
    ini = merged(ini, {"runtime": {"sampler": "emcee"}})
    values, found = values or ini.get("values", {}), []
    ini.pop("values", None)
    for (section, name), (first, _) in changes.items():
        values = merged(values, {section: {name: f"-20.0 {first} 20.0"}})
    for order in (1, -1):
        chain, results = build(ini, values, **pipeline), []

        def run(point, chain=chain):
            return chain.run_parameters([point[p.section, p.name] for p in chain.varied_params])

        for point in walk(changes)[::order]:
            if before and order < 0:
                before(chain, run, point)
            results.append(read(run(point)))
        found.append(results[::order])
    assert_independent(*found, changes)


def numbers_of(result):
    errors = np.sqrt(result.total.diagonal())
    return np.concatenate([result.signal, errors, 2 + (result.total / np.outer(errors, errors)).ravel()])


def signal_and_errors(block):
    return numbers_of(Covariance.read(block))


def a_rejected_point_and_one_without_a_covariance(chain, run, point):
    assert run(point | {SHIFT: -19.0}) is None
    switch = context_of(chain).switch
    switch.covariance = False
    block = run(point)
    switch.covariance = True
    assert Theory.is_in(block) and not Covariance.is_in(block)


def test_linear_bias_with_exact_spectra_and_mixed_bins():
    ini = merged(setting("xi_plus", "gaussian ng ssc"), {"projection": {"limber": "F", "bnt": "T"}})
    ini["statistic"]["types"] = "xi_plus gamma_t w"
    ini["terms"] |= {"mask_coupling": "pairs", "model": "complete"}
    in_both_orders(ini, LINEAR, signal_and_errors)


def test_an_hod_with_its_mass_function_and_clustering_redshifts():
    ini = merged(setting("smf", "gaussian ng ssc"), {"z": setting("clustering_z", "")["statistic"]})
    ini = merged(ini, {"filters": {"statistics": "statistic z"}, "terms": {"model": "complete"}})
    between = a_rejected_point_and_one_without_a_covariance
    in_both_orders(ini, IN_HALOES, signal_and_errors, {"hod_parameters": CSMF}, between)


def alter_the_datablock(block):
    """Each parameter reaches the stages through one array alone, under a section that they do not know."""
    mine = {name: block["mine", name] for name in OF_ANOTHER_MODULE}
    block["matter_power_lin", "p_k"] *= mine["linear"]
    block["matter_power_nl", "p_k"] *= mine["nonlinear"]
    for name in ("d_c", "d_m", "d_a", "d_l"):
        block["distances", name] *= 1 + (mine["distance"] - 1) * np.tanh(block["distances", "z"]) / 10
    z, theta, ell = np.linspace(0, 1.5, 61), np.geomspace(5, 50, 20), np.geomspace(1, 2e5, 12)
    block["nz_source", "z"], block["nz_source", "nbin"] = z, 2
    for number, mean in ((1, 0.5), (2, 0.9)):
        block["nz_source", f"bin_{number}"] = np.exp(-(((z - mean) / (0.15 * mine["width"])) ** 2))
    for name, value in {"ell": ell, "bin1": 1, "bin2": 1, "cl": mine["spectrum"] * 3e-3 / ell}.items():
        block["covsis_clustering_cl_table", name] = value
    block["filter", "theta"], block["filter", "r_plus"] = theta, theta[None] ** -mine["slope"]


def test_what_another_module_writes():
    module, modules = with_module(alter_the_datablock, "cosmology")
    ini = merged(setting("w", "gaussian ng ssc"), module, {"survey": {"source_parent": None, "source_z_edges": None}})
    ini["statistic"] |= {"types": "w custom", "probe": "shear", "datablock_section": "filter"}
    ini["terms"]["model"] = "standard"
    changes = {("mine", name): (1.0, 1.2) for name in OF_ANOTHER_MODULE}
    in_both_orders(ini, changes, signal_and_errors, modules=modules)


def test_pseudo_spectra_on_weighted_masks_in_a_likelihood(tmp_path, monkeypatch):
    monkeypatch.setitem(EFFORTS, "pairs", dataclasses.replace(EFFORTS["pairs"], fields=2))  # Any traces will do.
    write_maps(tmp_path)
    survey = {"area": None, "mask": "mask.fits", "lens_weight_map": "depth.fits", "source_weight_map": "depth.fits"}
    ini = merged(setting("cl_ggl", "gaussian"), {"survey": survey, "likelihood": {"covariance": "varying"}})
    ini["statistic"] |= {"estimator": "master", "pairs": "1-2"}
    changes = SHARED | {("shear_calibration_parameters", "m2"): (0.0, 0.1)}

    def read(block):
        return np.append(signal_and_errors(block), block["likelihoods", "covsis_like"])

    with contextlib.chdir(tmp_path):
        in_both_orders(ini, changes, read, modules=f"{STAGES} likelihood")


def test_a_model_with_derivatives_in_between():
    changes = {(COSMOLOGY, "h0"): (0.7, 0.65), ("source_photoz_errors", "bias_1"): (0.0, 0.1)}
    sections = merged(small.SECTIONS, {"terms": {"include": "gaussian ssc"}})
    model, found = covsis.Model(sections, small.VALUES | {"source_photoz_errors": {"bias_1": 0.0}}), []
    for order in (1, -1):
        found.append([numbers_of(model.compute(point)) for point in walk(changes)[::order]][::order])
        model.derivatives(["bias_1"], {"bias_1": 0.2}) if order > 0 else None
    assert_independent(*found, changes)


def test_a_model_sees_tables_that_were_changed_in_place():
    z, k = np.linspace(0, 2.1, 20), np.geomspace(1e-4, 30, 100)
    power = analytic_cosmology.growth(z, 0.3)[:, None] ** 2 * analytic_cosmology.linear_power(k, 0.7, 0.3, 0.05, 1, 0.8)
    distance = analytic_cosmology.comoving_distance(z, 0.3) / 0.7
    tables = covsis.CosmologyTables(h=0.7, omega_m=0.3, z=z, k=k, linear=power, nonlinear=2 * power, distance=distance)
    model = covsis.Model(small.SECTIONS)
    first = model.compute(cosmology=tables).signal
    tables.nonlinear[:] *= 1.5
    for given in (tables, dataclasses.replace(tables)):
        np.testing.assert_allclose(model.compute(cosmology=given).signal, 1.5 * first, rtol=1e-9)


def test_camb():
    changes = {(COSMOLOGY, "n_s"): (0.96, 0.9), ("halo_model_parameters", "logt_agn"): (7.8, 8.2)}
    ini = {"cosmology": {"nonlinear": "mead2020_feedback", "k_max": 1, "z_max": 0.2, "accuracy": "fast"}}
    in_both_orders(ini, changes, lambda block: block["matter_power_nl", "p_k"], modules="cosmology", camb=True)
