"""What masks, pair counts and the pixel window do to the finished covariance."""

import healpy
import numpy as np
import pytest

from covsis.common.arrays import ARCMIN, DEG2
from covsis.common.records.result import Covariance
from covsis.survey.footprint.pixel_window import pixel_window
from tests.support.pipelines import run
from tests.survey.helpers import AREA, LENSES, SOURCES, saved, section
from tests.survey.test_masks import CAP_AREA, cap, cap_overlap, written

EDGES = np.geomspace(100, 1000, 4)
XI = {"types": "xi_plus gamma_t w", "theta_edges": " ".join(map(str, EDGES))}


def covariance(survey, statistic, include):
    ini = section(SOURCES, LENSES, survey, {"accuracy": "fast"}) | {"halo_model": {"galaxies": "linear_bias"}}
    ini |= {"terms": {"include": include, "mask_coupling": "none"}, "filters": {"statistics": "s"}, "s": statistic}
    return Covariance.read(run(ini, {"bias_lens": {"b1": 1.2, "b2": 1.5}}))


def test_a_map_of_a_cap_is_the_disc_but_for_the_pairs_that_its_edge_removes(tmp_path):
    masked = covariance({"mask": written(tmp_path / "cap.fits", healpy.ud_grade(cap(256), 64))}, XI, "gaussian ssc")
    disc = covariance({"area": CAP_AREA / DEG2}, XI, "gaussian ssc")
    for term, tolerance in [("sva", 1e-3), ("mix", 1e-3), ("ssc", 0.02)]:
        np.testing.assert_allclose(np.diag(masked.terms[term]), np.diag(disc.terms[term]), rtol=tolerance)
    theta = np.linspace(EDGES[:-1], EDGES[1:], 200) * ARCMIN
    kept = np.trapezoid(np.sin(theta) * cap_overlap(theta), axis=0) / np.trapezoid(theta * CAP_AREA, axis=0)
    np.testing.assert_allclose(np.diag(disc.sn) / np.diag(masked.sn), kept[masked.index - 1], rtol=5e-3)


def test_the_noise_of_a_bin_is_one_over_its_measured_pairs(tmp_path):
    counts = np.pi * np.diff(EDGES**2) * 3.6e6 * 0.8 * 2 * np.array([0.9, 0.7, 0.3])
    saved(tmp_path / "gt_2_1.txt", np.sqrt(EDGES[1:] * EDGES[:-1]), counts)
    found = covariance(AREA | {"ggl_pair_counts": tmp_path / "gt_{i}_{j}.txt"}, XI, "sn")
    rows = (found.type == "gamma_t") & (found.bin1 == 2) & (found.bin2 == 1)
    np.testing.assert_allclose(np.diag(found.sn)[rows], 0.27**2 / counts, rtol=1e-6)


def test_the_pixel_window_smooths_both_legs():
    spectra = {"types": "cl_e cl_ggl cl_clustering", "ell": "100 300 600"}
    sharp, smooth = (covariance(AREA | {"pixel_window_nside": nside}, spectra, "sn") for nside in (None, 256))
    assert smooth.signal == pytest.approx(
        sharp.signal * pixel_window(256, 600)[sharp.scale.astype(int)] ** 2, rel=2e-3, abs=0
    )
