"""n(z) that start at z = 0, are very narrow, or dip below zero, against brute force on a very fine grid."""

import numpy as np
import pytest

from covsis.common.errors import Stop
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.records.result import Covariance
from covsis.common.records.survey import Distribution, Samples
from covsis.projection.tracers.radial_grid import radial_grid
from tests.support.matter import spectra_at, table_of, universe
from tests.support.pipelines import merged, run

ELL = np.array([10.0, 200, 4000])
Z = np.linspace(0, 2, 41)
BUMP = np.exp(-0.5 * ((Z - 0.7) / 0.2) ** 2)
SHAPES = {
    "rises from zero": (Z, Z**2 * np.exp(-3 * Z)),
    "starts on a step at zero": (Z, np.exp(-3 * Z)),
    "narrow": (np.array([0.4999, 0.5, 0.5001]), np.array([0.0, 1, 0])),
    "narrow top-hat": (np.array([0.8, 0.8005, 0.801]), np.ones(3)),
    "two spikes": (np.array([0.2, 0.201, 0.202, 1.5, 1.501, 1.502]), np.array([0.0, 1, 0, 0, 2, 0])),
    "dips below zero": (Z, BUMP + np.random.default_rng(1).normal(0, 0.02, len(Z)) * (Z > 0.1)),
}


def brute_force(z_nodes, n_nodes, amplitude):
    """C(l) of shear with alignments, of galaxy-galaxy lensing and of clustering, by the midpoint rule."""
    inside = np.interp(np.linspace(0, len(z_nodes) - 1, 200 * len(z_nodes) - 199), np.arange(len(z_nodes)), z_nodes)
    edges = np.unique(np.r_[0, np.geomspace(1e-6, z_nodes[-1], 1500), inside])
    z, dz = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    share = np.interp(z, z_nodes, n_nodes, left=0, right=0) * dz
    share /= share.sum()
    chi, dchi = universe().f_k(z), universe().dchi_dz(z) * dz
    efficiency = np.cumsum(share[::-1])[::-1] - chi * np.cumsum((share / chi)[::-1])[::-1]
    counts = share / dchi
    shear = (
        1.5 * 0.3 / 2997.92458**2 * (1 + z) * chi * efficiency
        - amplitude * 0.0134 * 0.3 / universe().growth(z) * counts
    )
    power = universe().nonlinear(z, (ELL + 0.5) / chi[:, None]) * (dchi / chi**2)[:, None]
    return np.array([shear**2, shear * counts, counts**2]) @ power


@pytest.mark.parametrize("name", SHAPES)
def test_the_spectra_are_right_and_the_matrix_is_sound(name, tmp_path):
    table = table_of(tmp_path / "nz.txt", *SHAPES[name])
    survey = {"area": 1000, "source_nz": table, "source_n_eff": 2, "source_sigma_e": 0.3}
    survey |= {"lens_nz": table, "lens_n_eff": 1}
    ini = merged(
        {"survey": survey, "terms": {"include": "gaussian ng ssc"}}, spectra_at(ELL, "cl_e cl_ggl cl_clustering")
    )
    result = Covariance.read(run(ini, {"bias_lens": {"b1": 1.0}, "intrinsic_alignment_parameters": {"a": -0.5}}))
    assert result.signal == pytest.approx(brute_force(*SHAPES[name], -0.5).ravel(), rel=2e-3, abs=0)
    sigma = np.sqrt(result.total.diagonal())
    assert np.linalg.eigvalsh(result.total / np.outer(sigma, sigma))[0] > -1e-10


@pytest.mark.parametrize("seed", range(5))
def test_the_radial_grid_keeps_the_moments_of_a_jagged_distribution(seed):
    rng = np.random.default_rng(seed)
    z = np.sort(rng.uniform(0, 3, rng.integers(3, 60)))
    n = rng.exponential(size=len(z)) ** 2
    n /= np.trapezoid(n, z)
    none, one = np.zeros(0), np.ones(1)
    grid = radial_grid(Samples((), (Distribution(z, n),), none, none, one, one[None], np.zeros(1, int)), 6, Accuracy())
    # Simpson's rule is exact for the product of two lines.
    middle, at_middle = (z[1:] + z[:-1]) / 2, (n[1:] + n[:-1]) / 2
    mean, square = (
        np.diff(z) @ ((n * f)[1:] + (n * f)[:-1] + 4 * at_middle * f_middle) / 6
        for f, f_middle in ((z, middle), (n, at_middle))
    )
    assert grid.weight @ grid.lenses[0] == pytest.approx(1, rel=1e-9)
    assert grid.weight @ (grid.z * grid.lenses[0]) == pytest.approx(mean, rel=1e-9)
    assert grid.weight @ grid.lenses[0] ** 2 == pytest.approx(square, rel=1e-3)


def test_galaxies_beyond_the_tables_are_refused(tmp_path):
    survey = {
        "area": 1000,
        "source_nz": table_of(tmp_path / "nz.txt", Z, BUMP),
        "source_n_eff": 2,
        "source_sigma_e": 0.3,
    }
    with pytest.raises(Stop, match=r"source bin 1 lies beyond\. Set \[cosmology\] z_max"):
        run(merged({"cosmology": {"z_max": 1}, "survey": survey}, spectra_at(ELL)))
