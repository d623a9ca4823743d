"""The complete model's super-sample term, against plain sums of Bessel functions, pyccl and its own limits."""

import dataclasses
import functools

import healpy
import numpy as np
import pyccl
import pytest

from covsis.common.arrays import DEG2
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import gauss_panels
from covsis.common.records.halo_model import Galaxies
from covsis.common.records.projection import Kernels
from covsis.common.records.result import Covariance
from covsis.common.records.survey import Footprints, Samples
from covsis.common.records.terms import SuperSample
from covsis.terms.background.covariance import BackgroundModes
from covsis.terms.background_variance import background_window
from tests.galaxies.surveys import CSMF, LENSES, SMF, ZHENG, correlation, covariance, ini, largest_error, report
from tests.ingredients.helpers import with_module
from tests.support import ccl
from tests.support.background import answers, bessel_spectra, cap_weights, pyccl_spectra, some_multipoles
from tests.support.matter import spectra_at, universe
from tests.support.pipelines import merged, run

SURVEY = {"source_parent": "0.3 2 1.5", "source_photoz_scatter": 0.05, "source_z_edges": "0.3 0.8"}
SURVEY |= {"source_n_eff": 3, "source_sigma_e": 0.3, "lens_parent": "1 2 1.5", "lens_photoz_scatter": 0.03}
SURVEY |= {"lens_z_edges": "0.2 0.4", "lens_n_eff": 1, "area": 5000}
INI = merged(
    {"survey": SURVEY, "terms": {"include": "ssc", "model": "complete"}, "cosmology": {"z_max": 2.5}},
    spectra_at([700], "cl_e cl_ggl cl_clustering"),
)
VALUES = {"bias_lens": {"b1": 1.6}, "magnification_lens": {"s1": 0.9}}
APART = {"survey": {"area": None, "source_area": 5000, "lens_area": 3000, "overlap_area": 2000}}


def shapes(z):
    """A lensing kernel, the near cancellation in w, a wide top-hat, and two thin slices."""
    bump = np.exp(-(((z - 0.2) / 0.04) ** 2))
    return np.array([(z * (0.3 - z)) ** 2, bump - 0.7 * np.sqrt(bump), *(abs(z - c) < w for c, w in SLICES)])


SLICES = (0.15, 0.05), (0.205, 0.005), (0.215, 0.005)


def nodes(step):
    z, weight = (part.ravel() for part in gauss_panels(np.arange(0, 0.3001, step), 2))
    return Kernels(z, universe().f_k(z), weight * universe().dchi_dz(z), *[None] * 4)


def ours(footprints, kernels=None):
    """The covariance [u, v, row, row] of the `shapes` on the density, and then of the same on the tide."""
    kernels, background = kernels or nodes(0.01), BackgroundModes(footprints, Accuracy())
    modes, amplitudes = background.modes(universe(), kernels, shapes(kernels.z))
    rows = np.kron(np.eye(2), shapes(kernels.z) / kernels.f_k) @ modes
    return np.tensordot(background.multipoles.mixing, rows @ amplitudes @ rows.T, 1)


@functools.cache
def plain_spectra():
    """C_L[L, row, row] for L < 96."""
    fine, (ell, spline) = nodes(0.002), some_multipoles(96)
    kernels = shapes(fine.z) * fine.weight * universe().growth(fine.z)
    density, tide = (np.kron(np.eye(2)[:, [kind]], kernels) for kind in (0, 1))
    k = 0.024 * np.logaddexp(0, np.arange(-6, 50, 0.1))
    power = functools.partial(universe().linear, np.zeros(1))
    return np.tensordot(spline, bessel_spectra(ell, fine.f_k, density, tide, lambda k: power(k)[0], k), 1)


@pytest.mark.parametrize("area", [300, 5000, 30_000])
def test_caps_against_plain_sums(area):
    weights = cap_weights(area, 96)
    footprints = Footprints(
        np.full(3, area * DEG2), np.zeros((3, 3)), weights * (area * DEG2) ** 2 * np.ones((3, 3, 1))
    )
    report("a cap", largest_error(ours(footprints)[0, 0], np.tensordot(weights, plain_spectra(), 1)), 5e-3)


@pytest.mark.parametrize("count", [4, 12])
def test_random_masks_against_plain_sums(count):
    """Twelve footprints have more pairs than there are nodes in L, which then carry the sums."""
    rng, pixels = np.random.default_rng(count), np.array(healpy.pix2vec(32, np.arange(12 * 32**2)))
    maps = [(rng.normal([3, 0, 0], 0.6) @ pixels > 1) * (rng.normal(size=3) @ pixels < 1) * 1.0 for _ in range(count)]
    maps[-1] *= 0  # The overlap of two masks that do not meet.
    alms, area = [healpy.map2alm(mask, iter=0) for mask in maps], 4 * np.pi * np.mean(maps, axis=1)
    power = np.array([[(2 * np.arange(96) + 1) * healpy.alm2cl(a, b) for b in alms] for a in alms])
    found = ours(Footprints(area, np.zeros((count, count)), power))
    assert not found[-1].any()
    expected = np.tensordot(power[:-1, :-1] / np.outer(area[:-1], area[:-1])[..., None], plain_spectra(), 1)
    found, expected = (matrix.swapaxes(1, 2).reshape(10 * (count - 1), -1) for matrix in (found[:-1, :-1], expected))
    report("masks", largest_error(found, expected), 5e-3)
    assert np.linalg.eigvalsh(correlation(found))[0] > -1e-12


def test_a_small_footprint_tends_to_limber():
    """There the modes lie across the line of sight, so that the tide is a sixth of the density."""
    kernels, errors = nodes(0.005), []
    for area in (1000, 30, 1):
        footprints = Footprints(np.full(3, area * DEG2), np.zeros((3, 3)))
        variance = background_window(footprints, True, Accuracy()).variance(universe().linear, kernels.z, kernels.f_k)
        limber = shapes(kernels.z)[0] ** 2 @ (variance[0, 0] * kernels.weight / kernels.f_k**2)
        found = ours(footprints, kernels)[0, 0]
        errors.append(abs(found[0, 0] / limber - 1))
    assert errors[0] > 0.02 > errors[1]
    report("Limber's limit", errors[2], 5e-3)
    assert found[0, 5] / limber == pytest.approx(1 / 6, rel=0.02)


def test_a_whole_term_against_pyccl():
    block, (ell, spline) = run(INI, VALUES), some_multipoles(200)
    chi, density, tide = answers(block, ccl.analytic(), np.linspace(0.002, 1.3, 500), [1.6], [0.9])
    expected = np.tensordot(cap_weights(5000, 200) @ spline, pyccl_spectra(ccl.analytic(), ell, chi, density, tide), 1)
    report("the term against pyccl", largest_error(Covariance.read(block).ssc, expected), 0.01)


def test_the_counts_of_a_small_footprint_are_those_of_the_standard_model():
    survey = LENSES | {"area": 0.2, "lens_stellar_mass_edges": "10 11"}
    complete, standard = (
        covariance(
            {"smf": SMF}, survey, {"hod_parameters": CSMF}, halo_model={"galaxies": "csmf"},
            terms={"include": "ssc", "model": model},
        ).ssc
        for model in ("complete", "standard")
    )  # fmt: skip
    assert 1e-4 < largest_error(complete, standard) < 0.02


def changed(**factors):
    def change(block):
        term = SuperSample.read(block)
        dataclasses.replace(term, **{name: getattr(term, name) * by for name, by in factors.items()}).write(block)

    section, modules = with_module(change, "terms")
    return Covariance.read(run(merged(INI, APART, section), VALUES, modules)).ssc


def test_a_module_can_change_the_released_fields():
    plain = changed()
    assert changed(response=3, power=3) == pytest.approx(9 * plain, rel=1e-9, abs=0)
    # The rows of shear, lensing and clustering lie on the footprints 0, 2 and 1.
    factor = np.array([[4, 0, 1], [0, 1, 1], [1, 1, 1]])
    expected = plain * factor[np.ix_([0, 2, 1], [0, 2, 1])]
    assert largest_error(changed(variance=factor[..., None]), expected) < 1e-9


def test_a_record_with_the_released_fields_alone_is_in_limbers_approximation():
    def shorten(block):
        term = SuperSample.read(block)
        SuperSample(term.channels, term.response, term.variance, term.power).write(block)

    section, modules = with_module(shorten, "terms")
    block = run(merged(INI, section), VALUES, modules)
    term, kernels = SuperSample.read(block), Kernels.read(block)
    nodes_in_l = np.log(block["covsis_spectra", "ell"] + 0.5)
    response = [np.interp(np.log(700.5), nodes_in_l, row) for row in term.response[0]]
    expected = (kernels.matter[0] ** 2 * response / kernels.f_k**3) ** 2 @ term.variance[0, 0]
    assert Covariance.read(block).ssc[0, 0] == pytest.approx(expected, rel=3e-3, abs=0)


def test_the_mean_density_of_an_hod_answers_with_its_bias_and_its_magnification():
    survey = LENSES | {"lens_z_edges": "0.2 0.4", "lens_n_eff": 0.2}
    options = {"halo_model": {"galaxies": "zheng07"}, "terms": {"include": "ssc", "model": "complete"}}
    values = {"hod_parameters": ZHENG, "magnification_lens": {"s1": 1.4}}
    block = run(ini({"cl": {"types": "cl_clustering", "ell": 700}}, survey, **options), values)
    (lens,), kernels, galaxies = Samples.read(block).lenses, Kernels.read(block), Galaxies.read(block)
    bias = np.interp(lens.z, galaxies.z, galaxies.mean_bias[0])
    tracer = pyccl.WeakLensingTracer(ccl.analytic(), dndz=ccl.sampled(lens))
    (lensing,), (chi,) = tracer.get_kernel()
    expected = np.trapezoid(bias * lens.n, lens.z) + (5 * 1.4 - 2) * np.trapezoid(lensing, chi)
    assert SuperSample.read(block).mean_kernel[0] @ kernels.weight == pytest.approx(expected, rel=1e-3)
