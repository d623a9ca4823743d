"""A point's spectra do not depend on the points before it, and work that still stands is not repeated."""

import numpy as np
import pytest

from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import spline
from covsis.common.records.projection import Spectra
from covsis.common.records.survey import Samples
from covsis.projection.spectra import exact_kernels, non_limber
from covsis.projection.tracers.kernels import Alignments, radial_kernels
from covsis.projection.tracers.radial_grid import radial_grid
from covsis.projection.tracers.tracer_samples import TracerSamples
from covsis.projection.user_tables import angular_spectra
from tests.support.matter import shear_block, universe
from tests.support.pipelines import build

INPUTS = """
import numpy as np

def setup(options):
    return options.get_bool("inputs", "table")

def execute(block, table):
    z, ell = np.linspace(0, 1.5, 1501), np.arange(1.0, 3001)
    block["nz_lens", "z"], block["nz_lens", "nbin"] = z, 1
    block["nz_lens", "bin_1"] = np.exp(-0.5 * ((z - 0.8) / block["shape", "width"]) ** 2)
    if table:
        bump = block["shape", "height"] * np.exp(-0.5 * ((ell - block["shape", "centre"]) / 8) ** 2)
        cl = block["shape", "amplitude"] * 1e-5 * (1 + bump) * (ell + 0.5) ** -block["shape", "slope"]
        for name, value in {"ell": ell, "bin1": 1, "bin2": 1, "cl": cl}.items():
            block["covsis_clustering_cl_table", name] = value
    return 0
"""
START = {"width": 0.1, "height": 0.0, "centre": 300.0, "amplitude": 1.0, "slope": 1.0, "omega_m": 0.3}


def chain(folder, limber="T", table="F"):
    """A function from the parameters that differ from `START` to the spectra, which keeps one pipeline running."""
    (folder / "inputs.py").write_text(INPUTS)
    ini = {
        "inputs": {"file": folder / "inputs.py", "table": table},
        "survey": {"area": 10000, "lens_n_eff": 1},
        "projection": {"limber": limber},
    }
    ranges = {name: f"0.0 {value} 1000.0" for name, value in START.items()}
    values = {"cosmological_parameters": {"omega_m": ranges.pop("omega_m")}, "shape": ranges, "bias_lens": {"b1": 1.5}}
    pipeline = build(ini, values, "inputs cosmology survey halo_model projection")

    def spectra(**changes):
        return Spectra.read(pipeline.run_parameters([(START | changes)[p.name] for p in pipeline.varied_params]))

    return spectra


def calls_of(monkeypatch, module, name):
    """A list that grows with each call of the module's function."""
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments: calls.append(name) or function(*arguments))
    return calls


@pytest.mark.parametrize(("first", "second"), [(0.1, 0.01), (0.01, 0.1)])
def test_the_exact_spectra_reach_as_far_as_this_points_bins_need(tmp_path, first, second):
    used = chain(tmp_path, limber="F")
    used(width=first)
    np.testing.assert_allclose(used(width=second).cl, chain(tmp_path, limber="F")(width=second).cl, rtol=1e-10)


def test_a_fixed_distribution_is_judged_once_and_a_new_one_keeps_the_hankel_coefficients(tmp_path, monkeypatch):
    judged = calls_of(monkeypatch, exact_kernels, "highest_multipole")
    transformed = calls_of(monkeypatch, non_limber, "_hankel_modes")
    spectra = chain(tmp_path, limber="F")
    first = spectra(width=0.03)
    spectra(width=0.03, omega_m=0.31)
    assert len(judged) == 1
    at_first = len(transformed)
    np.testing.assert_array_equal(spectra(width=0.0301).ell, first.ell)
    assert len(judged) == 2 and len(transformed) - at_first < at_first / 4


@pytest.mark.parametrize("before", [{"height": 0.0}, {"height": 1.0, "centre": 900.0}])
def test_the_nodes_follow_this_points_table(tmp_path, before):
    used = chain(tmp_path, table="T")
    used(**before)
    later = used(height=1.0)
    ell = np.arange(2.0, 3000)
    expected = 1e-5 * (1 + np.exp(-0.5 * ((ell - 300) / 8) ** 2)) / (ell + 0.5)
    np.testing.assert_allclose(spline(np.log(later.ell + 0.5), later.cl[0, 0], np.log(ell + 0.5)), expected, rtol=2e-3)
    np.testing.assert_array_equal(later.ell, chain(tmp_path, table="T")(height=1.0).ell)


def test_the_nodes_stay_while_they_can_so_that_the_filters_keep_their_moments(tmp_path, monkeypatch):
    refined = calls_of(monkeypatch, angular_spectra, "refined_nodes")
    spectra = chain(tmp_path, table="T")
    smooth = spectra()
    spectra(omega_m=0.31, width=0.05)
    assert len(refined) == 1
    np.testing.assert_array_equal(spectra(slope=1.2, amplitude=3.0).ell, smooth.ell)
    bumpy = spectra(height=1.0)
    assert len(bumpy.ell) > len(smooth.ell)
    np.testing.assert_array_equal(spectra(height=1.0, amplitude=2.0).ell, bumpy.ell)


def test_the_continuous_kernels_are_those_at_the_distances_asked_for():
    samples, alignments = Samples.read(shear_block()), Alignments(a=1.0)
    tracers = TracerSamples(samples, None, np.zeros(len(samples.sources), bool))
    grid = radial_grid(samples, universe().z_max, Accuracy())
    kernels = radial_kernels(universe(), grid, tracers, alignments, np.zeros(0))
    continuous = exact_kernels.ContinuousKernels(universe(), grid, tracers, alignments, kernels)
    expected = kernels.matter * universe().growth(grid.z)
    for nodes in (slice(0, None, 2), slice(1, None, 2)):
        found = continuous.at(kernels.f_k[nodes])[non_limber.SHEAR]
        # The grid holds a straight fit to n(z) in each cell, where the continuous kernels have n(z) itself.
        np.testing.assert_allclose(found, expected[:, nodes], atol=0.02 * np.abs(expected).max())
