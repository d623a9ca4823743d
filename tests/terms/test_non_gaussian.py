"""The projected non-Gaussian terms, against pyccl, a published benchmark, and brute force across the ridge."""

import numpy as np
import pyccl
import pytest

from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import gauss_rule
from covsis.common.records.result import Covariance
from covsis.halo_model.galaxies.populations import halo_legs
from covsis.halo_model.haloes.abundance import halo_population, mass_grid
from covsis.halo_model.model import ALL_MATTER
from covsis.halo_model.options import HaloModelOptions
from covsis.halo_model.polyspectra.tree_level import TreeLevel, averages_at
from covsis.halo_model.polyspectra.trispectrum import trispectrum_table
from tests.support import ccl
from tests.support.matter import AREA, ELL, shear_block, spectra_at, table_of, universe
from tests.support.pipelines import SHARED, merged, needs_shared, run

F_SKY = AREA / ccl.FULL_SKY
SCALE_FACTORS = np.linspace(0.3, 1, 8)


def from_pyccl(model, project, ln_k, model_options, **options):
    cosmology = ccl.analytic()
    table = model(cosmology, *ccl.halo_model(), a_arr=SCALE_FACTORS, lk_arr=ln_k, **model_options)
    first, second = ccl.shear_tracers(cosmology, shear_block())
    pairs = [(first, first), (first, second), (second, second)]
    return ccl.covariance(project, cosmology, pairs, ELL, t_of_kk_a=table, **options)


def test_the_connected_term_against_pyccl():
    # pyccl interpolates across the cusp at k = q, which is deepest at low k, so its steps must be short there.
    ln_k = np.log(np.r_[np.geomspace(4e-3, 0.06, 36, endpoint=False), np.geomspace(0.06, 60, 36)])
    functions = pyccl.halos.halomod_Tk3D_cNG, pyccl.angular_cl_cov_cNG
    theirs = from_pyccl(*functions, ln_k, {"separable_growth": True}, fsky=F_SKY)
    assert Covariance.read(shear_block()).ng == pytest.approx(theirs, rel=0.05, abs=0)


def test_the_super_sample_term_against_pyccl():
    functions, ln_k = (pyccl.halos.halomod_Tk3D_SSC, pyccl.angular_cl_cov_SSC), np.log(np.geomspace(1e-3, 100, 80))
    theirs = from_pyccl(*functions, ln_k, {"use_log": True}, sigma2_B=ccl.background_variance(ccl.analytic(), F_SKY))
    assert Covariance.read(shear_block()).ssc == pytest.approx(theirs, rel=0.02, abs=0)


@needs_shared
def test_the_super_sample_benchmark_of_joachimi():
    folder = SHARED / "data/other/ssc"
    survey = {"area": 0.05 * ccl.FULL_SKY, "source_nz": folder / "nz.txt", "source_n_eff": 1, "source_sigma_e": 0.3}
    ini = {"cosmology": {"nonlinear": "takahashi", "z_max": 4}, "survey": survey}
    ini["terms"] = {"include": "ssc", "model": "standard"}
    block = run(
        merged(ini, spectra_at(np.loadtxt(folder / "ell.txt"))), {"cosmological_parameters": {"n_s": 0.97}}, camb=True
    )
    assert Covariance.read(block).ssc == pytest.approx(np.loadtxt(folder / "cov.txt"), rel=0.05, abs=0)


def pointwise_trispectrum(z, k):
    """T[k, q] with nothing interpolated, and nothing done about the ridge."""
    haloes = halo_population(universe(), np.array([z]), *mass_grid(Accuracy(), False), HaloModelOptions())
    first, second = (grid.ravel() for grid in np.meshgrid(k, k))
    averages = averages_at(universe().linear, first, second, Accuracy(1.5)).reshape(3, len(k), len(k))
    tree = TreeLevel(averages, 0 * averages, np.zeros(1), np.zeros((3, len(k), 1)))
    return trispectrum_table(halo_legs(haloes, k, [], 1, 1), universe(), tree, [ALL_MATTER], slice(None)).values[0, 0]


@pytest.mark.parametrize(
    ("bins", "tolerance"),
    [
        ([(20, 21), (21, 22), (150, 151), (151, 152), (600, 601), (3000, 3001)], 0.006),
        ([(100, 104), (104, 108), (500, 520), (520, 540), (3000, 3060)], 0.006),
        ([(30, 42), (42, 60), (400, 560), (2000, 2800)], 0.003),
    ],
    ids=["single", "narrow", "wide"],
)
def test_bins_in_l_average_over_the_ridge(bins, tolerance, tmp_path):
    """Cov = (1/A) Int dchi n^4 <T> / chi^6 for a top-hat of galaxies, with T averaged over both bins by brute force."""
    low, high, edges = 0.4, 0.6, np.unique(bins)
    ini = {
        "survey": {
            "area": AREA,
            "lens_nz": table_of(tmp_path / "nz.txt", [low, 0.5, high], [1, 1, 1]),
            "lens_n_eff": 1,
        },
        "terms": {"include": "ng", "model": "standard"},
        "filters": {"statistics": "cl"},
        "cl": {"types": "cl_clustering", "ell_edges": " ".join(map(str, edges))},
    }
    rows = np.searchsorted(edges, [first for first, _ in bins])
    ours = Covariance.read(run(ini, {"bias_lens": {"b1": 1.0}})).ng[np.ix_(rows, rows)]
    # Every integer of a small bin, and 60 evenly spread values of a large one.
    cuts = [np.linspace(first, last, min(last - first, 60) + 1) for first, last in bins]
    nu = np.concatenate([(cut[1:] + cut[:-1]) / 2 for cut in cuts])
    mean = np.repeat(np.eye(len(bins)), [len(cut) - 1 for cut in cuts], axis=1) * nu
    mean /= mean.sum(axis=1, keepdims=True)
    nodes, weights = gauss_rule(3)
    z = low + (high - low) * nodes
    chi, depth = universe().f_k(z), (high - low) * universe().dchi_dz(z)
    at_nodes = [mean @ pointwise_trispectrum(*point) @ mean.T for point in zip(z, nu / chi[:, None], strict=True)]
    expected = np.tensordot(weights / (4 * np.pi * F_SKY * depth**3 * chi**6), at_nodes, 1)
    print(f"Ridge in bins of l: {np.abs(ours / expected - 1).max():.2%}")
    assert ours == pytest.approx(expected, rel=tolerance, abs=0)
