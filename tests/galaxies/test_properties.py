"""Identities that the matrix of any survey with lenses must obey."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import ndtr

from covsis.common.arrays import ARCMIN, DEG2
from covsis.common.records.cosmology import read_universe
from covsis.common.records.halo_model import Galaxies
from covsis.common.records.projection import Kernels
from covsis.common.records.result import Covariance
from covsis.filters.statistics.cosebis import cosebis_filters
from tests.galaxies.surveys import (
    CSMF,
    LENSES,
    RANGE,
    SMF,
    SOURCES,
    STANDARD,
    THREE_BY_TWO,
    ZHENG,
    correlation,
    covariance,
    gaussian,
    ini,
    largest_error,
    nz_files,
    report,
    rows,
    top_hat,
)
from tests.support.analytic_cosmology import comoving_distance
from tests.support.pipelines import COARSE, COSMOLOGY, run

ONE_SOURCE = SOURCES | {"source_z_edges": "0.7 1.2", "source_n_eff": 3, "source_sigma_e": 0.27}
MASS_BINS = LENSES | {"lens_stellar_mass_edges": "10 10.5 11.2", "lens_n_eff": "0.07 0.04 0.16 0.09"}
WITH_CSMF = {"values": {"hod_parameters": CSMF}, "halo_model": {"galaxies": "csmf"}}


def test_merging_two_stellar_mass_bins_gives_the_wide_bin(tmp_path):
    """The slice is thin, so that each bin holds the same share of the galaxies throughout."""
    slab = ONE_SOURCE | {"lens_nz": nz_files(tmp_path, top_hat(0.3, 0.33))}

    def binned(edges, n_eff):
        sections = {"xi": {"types": "gamma_t w", "n_theta": 3, **RANGE}, "smf": {"types": "smf", "mass_edges": edges}}
        survey = slab | {"lens_stellar_mass_edges": edges, "lens_n_eff": n_eff}
        return covariance(sections, survey, **WITH_CSMF, terms=STANDARD)

    wide, dex = binned("10.2 11.2", 0.02), np.array([0.4, 0.6])
    counts = (
        covariance(
            {"smf": {"types": "smf", "mass_edges": "10.2 10.6 11.2"}},
            slab | {"lens_stellar_mass_edges": "10 11", "lens_n_eff": 0.02},
            **WITH_CSMF,
        ).signal
        * dex
    )
    f = counts / counts.sum()
    split = binned("10.2 10.6 11.2", f"{0.02 * f[0]} {0.02 * f[1]}")

    def merge(counts):
        f = counts / counts.sum()
        pairs = [[*f, 0, 0, 0], [0, 0, f[0] ** 2, 2 * f[0] * f[1], f[1] ** 2]]
        return block_diag(np.kron(pairs, np.eye(3)), dex)

    matrix = merge(counts)
    report("merged signal", np.abs(matrix @ split.signal / wide.signal - 1).max(), 1e-3)
    for term in ("sva", "mix", "sn", "ng"):
        difference = matrix @ split.terms[term] @ matrix.T - wide.terms[term]
        scale = np.sqrt(np.diag(wide.terms[term] + 1e-3 * wide.total))
        report(f"merged {term}", np.abs(difference / np.outer(scale, scale)).max(), 5e-3)
    # Each sample is divided by its own mean in the survey, so a background mode moves the shares as well.
    for column, step in zip((-2, -1), 1e-6 * np.diag(counts), strict=True):
        matrix[:, column] += (merge(counts + step) - merge(counts)) @ split.signal / (1e-6 * split.signal[column])
    report("merged ssc", largest_error(matrix @ split.ssc @ matrix.T, wide.ssc), 5e-3)


def test_unbiased_lenses_with_the_lensing_kernel_give_the_matter_result(tmp_path):
    block = run(ini({}, ONE_SOURCE, terms={"include": "sn"}), modules="cosmology survey halo_model projection")
    kernels = Kernels.read(block)
    z, n = kernels.z, kernels.matter[0] * read_universe(block).dchi_dz(kernels.z)
    survey = ONE_SOURCE | {"lens_nz": nz_files(tmp_path, (np.append(0, z), np.append(0, n))), "lens_n_eff": 1}
    spectra = {"types": "cl_e cl_ggl cl_clustering", "ell_min": 30, "ell_max": 3000, "n_ell": 4}
    result = covariance({"cl": spectra}, survey, {"bias_lens": {"b1": 1.0}}, terms=STANDARD)
    as_shear = np.repeat((kernels.matter[0] @ kernels.weight) ** np.arange(3), 4)
    np.testing.assert_allclose(result.signal * as_shear, np.tile(result.signal[:4], 3), rtol=2e-3)
    for matrix in (result.sva, result.ng):
        assert largest_error(matrix * np.outer(as_shear, as_shear), np.tile(matrix[:4, :4], (3, 3))) < 5e-3
    # The local mean takes P from the response once for each galaxy leg, so mm - 2 gm + gg has no response at all.
    ssc, combination = result.ssc * np.outer(as_shear, as_shear), np.kron([1, -2, 1], np.eye(4))
    assert np.abs(combination @ ssc).max() < 5e-3 * ssc.max()
    assert (np.diag(ssc)[8:] < np.diag(ssc)[:4] / 3).all()


def test_on_large_scales_an_hod_is_its_linear_bias(tmp_path):
    """In the exact spectra with distortions, which differ from Limber's by tens of per cent here."""
    survey = ONE_SOURCE | {"lens_nz": nz_files(tmp_path, gaussian(0.6, 0.04)), "lens_n_eff": 0.3}
    sections = {"cl": {"types": "cl_ggl cl_clustering", "ell": "2 5 12 25"}}
    exact = {"projection": {"limber": "F", "rsd": "T"}, "terms": {"include": "sva"}}
    block = run(ini(sections, survey, halo_model={"galaxies": "zheng07"}, **exact), {"hod_parameters": ZHENG})
    galaxies = Galaxies.read(block)
    np.savetxt(tmp_path / "bias.txt", np.transpose([galaxies.z, galaxies.mean_bias[0]]))
    linear = covariance(sections, survey, {}, halo_model={"bias_table": tmp_path / "bias.txt"}, **exact)
    report("HOD as linear bias", np.abs(Covariance.read(block).signal / linear.signal - 1).max(), 0.03)


def test_permuting_the_lens_bins_permutes_the_matrix(tmp_path):
    shapes, densities = [gaussian(0.3, 0.05), top_hat(0.3, 0.5), gaussian(0.45, 0.06)], [0.1, 0.3, 0.2]

    def ordered(order):
        place = np.argsort(order) + 1
        survey = ONE_SOURCE | {
            "lens_nz": nz_files(tmp_path, *(shapes[i] for i in order)),
            "lens_n_eff": " ".join(str(densities[i]) for i in order),
            "lens_shared": f"{place[0]}-{place[1]}:0.02",
        }
        values = {
            "hod_parameters": ZHENG | {f"log10_m_min_{place[0]}": 12.3, f"alpha_{place[2]}": 0.9},
            "magnification_lens": {f"s{place[1]}": 0.8},
            "lens_photoz_errors": {f"bias_{place[2]}": 0.02},
        }
        result = covariance({"xi": THREE_BY_TWO}, survey, values, halo_model={"galaxies": "zheng07"}, **COARSE)
        first = np.where(result.type == "xi_plus", 0, np.take(order, result.bin1 - 1))
        second = np.where(result.type == "w", np.take(order, result.bin2 - 1), 0)
        by_sample = np.lexsort((np.minimum(first, second), np.maximum(first, second), result.type))
        return result.signal[by_sample], result.total[np.ix_(by_sample, by_sample)]

    (signal, matrix), (other_signal, other_matrix) = ordered([0, 1, 2]), ordered([2, 0, 1])
    np.testing.assert_allclose(other_signal, signal, rtol=1e-9)
    assert largest_error(other_matrix, matrix) < 1e-9


def test_a_photo_z_shift_is_a_shifted_file(tmp_path):
    def result(centre, shift):
        survey = ONE_SOURCE | {"lens_nz": nz_files(tmp_path, gaussian(centre, 0.05)), "lens_n_eff": 1}
        values = {"bias_lens": {"b1": 1.4}, "lens_photoz_errors": {"bias_1": shift}}
        return covariance({"xi": THREE_BY_TWO}, survey, values, terms={"include": "gaussian"})

    shifted, moved = result(0.4, 0.05), result(0.45, 0.0)
    np.testing.assert_allclose(shifted.signal, moved.signal, rtol=1e-4)
    assert largest_error(shifted.total, moved.total) < 1e-4


@pytest.fixture(scope="module")
def everything():
    """Every type that has lenses, with the shear's and the SMF. The fine bins can rebuild the COSEBIs."""
    pairs = {"lens_bins": "1 2 4", "source_bins": 2}
    sections = {
        "xi": {"types": "xi_plus xi_minus", "n_theta": 60, "source_bins": 2, **RANGE},
        "lenses": {"types": "gamma_t w", "n_theta": 3, **RANGE, **pairs},
        "modes": {"types": "cosebis_e cosebis_b psi_ggl psi_clustering", "n_modes": 2, **RANGE, **pairs},
        "bands": {"types": "bandpowers_ggl bandpowers_clustering", "ell_edges": "200 500 1200", **RANGE, **pairs},
        "cl": {"types": "cl_ggl cl_clustering", "ell_edges": "20 100 3000", **pairs},
        "smf": SMF,
    }
    return covariance(sections, SOURCES | MASS_BINS, **WITH_CSMF, **COARSE)


def test_the_joint_matrix_of_every_type_is_positive_definite(everything):
    assert len(set(everything.type)) == 13
    assert np.linalg.eigvalsh(correlation(everything.total))[0] > 0
    linked = correlation(everything.total)[rows(everything, "smf")].any(axis=0)
    assert set(everything.type[~linked]) == {"cosebis_b"}


def test_cosebis_correlate_with_the_smf_as_their_correlation_functions_do(everything):
    edges = np.geomspace(RANGE["theta_min"], RANGE["theta_max"], 60 * 20 + 1) * ARCMIN
    theta, parts = np.sqrt(edges[1:] * edges[:-1]), cosebis_filters(*RANGE.values(), 2, 1).parts
    weights = np.hstack(
        [(parts[n][1].values(theta) * theta * np.diff(edges)).reshape(2, 60, 20).sum(-1) for n in (0, 4)]
    )
    for term in (everything.sva + everything.ng, everything.ssc):
        cross = term[:, rows(everything, "smf")]
        np.testing.assert_allclose(
            weights @ cross[rows(everything, "xi")], cross[rows(everything, "cosebis_e")], rtol=0.01
        )


@pytest.mark.parametrize("include", ["gaussian", "gaussian ssc"])
def test_the_smf_joins_two_point_statistics_without_the_connected_term(include):
    sections = {"xi": THREE_BY_TWO | {"theta_min": 0.5}, "smf": SMF}
    result = covariance(sections, SOURCES | MASS_BINS, **WITH_CSMF, terms={"include": include})
    assert np.linalg.eigvalsh(correlation(result.total))[0] > 0


def test_v_max_from_a_file_is_a_limit_in_redshift(tmp_path):
    z_max, survey = np.array([0.2, 0.27, 0.4]), {"lens_nz": nz_files(tmp_path, top_hat(0.1, 0.4)), "lens_n_eff": 0.3}
    chi = comoving_distance(np.append(0.1, z_max), COSMOLOGY["omega_m"])
    volume = 500 * DEG2 * (chi[1:] ** 3 - chi[0] ** 3) / 3
    np.savetxt(tmp_path / "v_max.txt", volume)
    by_file, by_redshift = (
        covariance({"smf": SMF | {"z_min": 0.1} | limit}, survey | {"lens_stellar_mass_edges": "10 11"}, **WITH_CSMF)
        for limit in ({"v_max": tmp_path / "v_max.txt"}, {"z_max": "0.2 0.27 0.4"})
    )
    np.testing.assert_allclose(np.diag(by_file.sn), by_file.signal / (0.4 * volume), rtol=1e-10)
    np.testing.assert_allclose(by_redshift.signal, by_file.signal, rtol=1e-3)
    assert largest_error(by_redshift.sn, by_file.sn) < 1e-3
    # A tabulated volume ends inside a cell of the radial grid, whose share then enters the variance squared.
    report("V_max from a file", largest_error(by_file.total, by_redshift.total), 0.01)


def test_clustering_redshifts_recover_a_distribution_of_constant_bias(tmp_path):
    """The estimate is n(z) b sqrt(w_mm), and w_mm falls slowly with z at fixed comoving separation."""
    edges = np.linspace(0.3, 0.7, 11)
    files = nz_files(tmp_path, *map(top_hat, edges[:-1], edges[1:]), gaussian(0.5, 0.05))
    section = {"types": "clustering_z", "reference_bins": "1 2 3 4 5 6 7 8 9 10", "target_bins": 11, "normalise": "T"}
    values = {"bias_lens": {f"b{i}": 1 + 0.2 * i for i in range(1, 12)}}
    result = covariance(
        {"nz": section | {"r_min": 0.1, "r_max": 1}}, {"lens_nz": files, "lens_n_eff": "0.05 " * 11}, values,
        projection={"limber": "F"}, terms={"include": "gaussian"},
    )  # fmt: skip
    assert np.abs(result.signal - np.diff(ndtr((edges - 0.5) / 0.05)) / 0.04).max() < 0.03 * result.signal.max()
