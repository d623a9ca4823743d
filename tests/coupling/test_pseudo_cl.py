"""`estimator = master`, against ducc0's coupling matrices and Gaussian maps at N_side 16."""

import healpy
import numpy as np
import pytest
import sacc

import covsis
from covsis.common.errors import InputError
from covsis.filters.coupling import long_modes
from covsis.filters.pseudo_cl import leakage
from covsis.survey.coupling import from_maps
from tests.support.master_maps import MODES, MasterMaps, ratios_and_chi2, spectrum_tables
from tests.support.pipelines import COSMOLOGY, ROOT, merged

NSIDE, EDGES = 16, np.array([2, 10, 18, 26])
N_EFF, SIGMA_E = np.array([2.0, 3.0, 0.01]), 0.27
WHITE = np.array([SIGMA_E**2, SIGMA_E**2, 1]) / N_EFF * (np.pi / 10800) ** 2
LON, LAT = healpy.pix2ang(NSIDE, np.arange(12 * NSIDE**2), lonlat=True)
MASK = 1.0 * ((LAT > 5) & (LON > 50))


@pytest.fixture(autouse=True)
def few_modes(monkeypatch):
    monkeypatch.setattr(from_maps, "TRACED_MODES", {"pairs": (0, 0, 8, 8)})
    monkeypatch.setitem(long_modes.EFFORTS, "pairs", long_modes.Effort(0.5, 4, 1, 0.05))


def spectra():
    """Two shears and a density, whose signal is several times their noise."""
    ell = np.arange(3.0 * NSIDE)
    amplitude = np.sqrt(8 * WHITE[:, None] * np.exp(-((ell / 36) ** 6)) / (1 + ell / 10) * (ell >= 2))
    return amplitude[:, None] * amplitude * (0.6 + 0.4 * np.eye(3))[..., None]


def saved(folder, name, values):
    healpy.write_map(folder / f"{name}.fits", values, dtype=float, overwrite=True)
    return folder / f"{name}.fits"


def compute(*changes):
    survey = {"source_n_eff": N_EFF[:2], "source_sigma_e": SIGMA_E, "lens_n_eff": N_EFF[2]}
    survey |= {"source_parent": "0.5 2 1.5", "source_z_edges": "0.2 0.6 1", "lens_parent": "0.3 2 1.5"}
    base = {
        "cosmology": {"file": ROOT / "tests/support/analytic_cosmology.py"},
        "survey": survey | {"lens_z_edges": "0.2 0.5"},
        "projection": spectrum_tables(spectra(), n_source=2),
        "terms": {"include": "gaussian"},
        "filters": {"statistics": "cl", "accuracy": "fast"},
        "cl": {"types": list(MODES), "estimator": "master", "ell_edges": EDGES},
    }
    return covsis.compute(merged(base, *changes), {"cosmological_parameters": COSMOLOGY, "bias_lens": {"b1": 1.0}})


def test_all_spectra_on_three_weight_maps_against_gaussian_maps(tmp_path):
    weight = MASK * np.array([1 + 0.5 * np.sin(np.radians(LON)), 1 + 0 * LON, 1 - 0.7 * (LAT > 60)])
    weight /= weight.sum(axis=1, keepdims=True) / MASK.sum()
    files = [saved(tmp_path, number, own) for number, own in enumerate(weight)]
    maps = {"mask": saved(tmp_path, "mask", MASK), "source_weight_map": files[:2], "lens_weight_map": files[2]}
    ours = compute({"survey": maps})
    pairs = list(zip(ours.type, ours.bin1, ours.bin2, strict=True))[:: len(EDGES) - 1]
    assert ("cl_eb", 1, 2) in pairs and ("cl_eb", 2, 1) in pairs
    survey = MasterMaps(2, weight, WHITE[:, None] * weight, EDGES, pairs)
    vectors = survey.measured(spectra(), 1500)
    # The sampling error is 1.8 % in a sigma, and 0.026 sigma in a mean.
    ratio, chi2 = ratios_and_chi2(ours.total, vectors)
    assert np.abs(ratio - 1).max() < 0.07 and abs(chi2 - 1) < 0.03
    assert np.abs((vectors.mean(axis=0) - survey.noise_bias() - ours.signal) / vectors.std(axis=0)).max() < 0.12


def test_the_full_sky_gives_the_ideal_matrix_and_its_blocks_with_real_space(tmp_path):
    xi = {"types": "xi_plus gamma_t", "theta_min": 300, "theta_max": 900, "n_theta": 2}
    both = {
        "survey": {"mask": saved(tmp_path, "sky", np.ones(len(MASK)))},
        "filters": {"statistics": "cl xi"},
        "xi": xi,
    }
    masked = compute(both)
    ideal = compute(both, {"cl": {"estimator": None, "ell_weights": "equal"}, "terms": {"mask_coupling": "none"}})
    sigma = np.sqrt(ideal.total.diagonal())
    assert np.abs((masked.total - ideal.total) / np.outer(sigma, sigma)).max() < 0.01
    assert np.abs((masked.signal - ideal.signal) / sigma).max() < 0.01


def namaster_file(path, edges, kept):
    """Write the density's bands with NaMaster's windows, and return the covariance of their shot noise."""
    survey = MasterMaps(0, MASK[None], WHITE[2] * MASK[None], edges, [("cl_clustering", 1, 1)])
    decoupling, coupling = survey.decoupling[kept, 0, 0], survey.coupling(0, 0)[0]
    windows = sacc.BandpowerWindow(survey.ell, (decoupling @ (coupling * (2 * survey.ell + 1))).T)
    file, z = sacc.Sacc(), np.linspace(0.1, 0.6, 20)
    file.add_tracer("NZ", "lens_0", z, np.exp(-(((z - 0.35) / 0.08) ** 2)))
    centres = (edges[1:] + edges[:-1] - 1)[kept] / 2
    file.add_ell_cl("galaxy_density_cl", "lens_0", "lens_0", centres, 0 * centres, window=windows)
    file.save_fits(str(path))
    # A band is a quadratic form in the pixels, from which the survey's own mean has been taken.
    pixels = np.array(healpy.pix2vec(NSIDE, np.flatnonzero(MASK)))
    theta = np.linspace(0, np.pi, 20001)
    profiles = np.polynomial.legendre.legval(np.cos(theta), decoupling.T) / len(MASK)
    forms = profiles[:, np.round(np.arccos(np.clip(pixels.T @ pixels, -1, 1)) / theta[1]).astype(int)]
    for axis in (1, 2):
        forms -= forms.mean(axis=axis, keepdims=True)
    return 2 * WHITE[2] ** 2 * np.tensordot(forms, forms, ((1, 2), (1, 2)))


def from_file(path, **survey):
    survey |= {"data_file": path, "lens_n_eff": N_EFF[2]}
    sections = {
        "cosmology": {"file": ROOT / "tests/support/analytic_cosmology.py"},
        "survey": survey,
        "projection": {"sky": "curved"},
        "terms": {"include": "sn"},
        "filters": {"statistics": "cl", "accuracy": "fast"},
        "cl": {"types": "cl_clustering"},
    }
    return covsis.compute(sections, {"cosmological_parameters": COSMOLOGY, "bias_lens": {"b1": 1.0}})


@pytest.mark.parametrize(("first_edge", "kept"), [(4, slice(None)), (0, slice(None)), (0, slice(1, -1))])
def test_a_files_windows_give_the_shot_noise_of_a_sum_over_pixels(tmp_path, first_edge, kept):
    """A band may start at l = 0, and bands that were decoupled with the rest may have been cut from the file."""
    exact = namaster_file(tmp_path / "data.sacc", np.array([first_edge, 8, 14, 20, 26, 32]), kept)
    ours = from_file(tmp_path / "data.sacc", mask=saved(tmp_path, "mask", MASK))
    assert any("by up to 0.0% of their leakage" in note for note in ours.provenance["notes"])
    error = (ours.total - exact) / np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))
    assert np.abs(error).max() < 0.01


def test_windows_without_their_mask_or_with_another_are_not_passed_over(tmp_path):
    namaster_file(tmp_path / "data.sacc", np.array([4, 8, 14, 20, 26]), slice(None))
    notes = from_file(tmp_path / "data.sacc", area=15000).provenance["notes"]
    assert any("no mask couples the Gaussian terms" in note for note in notes)
    with pytest.raises(InputError, match="made with other masks"):
        from_file(tmp_path / "data.sacc", mask=saved(tmp_path, "other", 1.0 * (abs(LAT) < 10)))


def test_master_needs_a_mask_and_its_coupling(tmp_path):
    with pytest.raises(InputError, match="needs the survey's mask"):
        compute({"survey": {"area": 15000}})
    with pytest.raises(InputError, match="Remove .terms. mask_coupling = none"):
        compute({"survey": {"mask": saved(tmp_path, "mask", MASK)}, "terms": {"mask_coupling": "none"}})


def test_b_modes_keep_a_joint_matrix_positive_and_bands_beyond_the_sampling_are_named(tmp_path, monkeypatch):
    monkeypatch.setattr(leakage, "MEMORY", 2e5)
    both = {"survey": {"mask": saved(tmp_path, "mask", MASK)}, "filters": {"statistics": "cl xi"}}
    xi = {"types": "xi_plus xi_minus", "theta_min": 200, "theta_max": 2000, "n_theta": 4, "pairs": "1-1"}
    ours = compute(both, {"cl": {"types": "cl_e cl_b", "pairs": "1-1"}, "xi": xi})
    assert np.linalg.eigvalsh(ours.total / np.outer(ours.sigma, ours.sigma))[0] > 1e-3
    assert "From the band at l = 13 on" in " ".join(ours.provenance["notes"])
