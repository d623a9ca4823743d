"""A change for each option and parameter. Most follow from the declaration; those here need a file or a companion."""

import dataclasses
import typing
from pathlib import Path

import numpy as np

from covsis.common.arrays import ARCMIN
from covsis.formats.triplet_counts import TripletTable, write_triplet_table
from tests.ingredients.helpers import CSMF, table
from tests.support.data_files import SHEAR_ROWS, write_twopoint

AREA = 1500
HOD = {"halo_model": {"galaxies": "csmf"}, "survey": {"lens_stellar_mass_edges": "10 11"}}
HOD["values"] = {"hod_parameters": CSMF, "bias_lens": {"b1": None, "b2": None}}
CMB = {"projection": {"cmb_lensing": "T", "cmb_lensing_noise_table": "noise_of_cmb.txt"}}
CMB["projection"]["extrapolation_cmb_lensing"] = "linear_growth"
MASK = {"survey": {"mask": "mask.fits", "area": None}}
UNCOUPLED = {"terms": {"mask_coupling": "none"}}
"""Tracing the modes on a mask takes a second, and a change of its area shows without that."""
PROBE_AREAS = dict.fromkeys(("shear_area", "ggl_area", "clustering_area"), AREA)
NOT_SWEPT = {"types", "statistics", "keep_indefinite"}
"""The first two define the runs. The third only says what to do with a matrix that would be refused."""


def survey(**options):
    return {"survey": options}


def of_each_family(family, other):
    no_parent = dict.fromkeys((f"{family}_parent", f"{family}_z_edges"))
    from_file = survey(**no_parent, **{f"{family}_nz": "nz.txt"})
    no_density, masks = {f"{family}_n_eff": None}, {f"{family}_mask": "mask.fits", f"{other}_mask": "mask.fits"}
    return {
        f"{family}_area": (900, {}),
        f"{family}_mask": ("small_mask.fits", survey(area=None, **masks) | UNCOUPLED),
        f"{family}_weight_map": ("depth.fits", MASK),
        f"{family}_noise_map": ("depth.fits", MASK),
        f"{family}_nz": ("other_nz.txt", from_file),
        f"{family}_z_is": ("left", from_file),
        f"{family}_photoz_scatter": (0.05, {}),
        f"{family}_z_edges": ("0.25 0.5 0.8", {}),
        f"{family}_equal_bins": (2, {}, survey(**{f"{family}_z_edges": "0.2 0.7"})),
        f"{family}_n_eff_file": ("two.txt", {}, survey(**no_density)),
        f"{family}_parent_n_eff": (9, {}, survey(**no_density)),
        f"{family}_kernel_table": ("kernel.txt", {}),
        f"{family}_kernel_bins": (1, {"projection": {f"{family}_kernel_table": "kernel.txt"}}),
        f"{family}_mixing_table": ("mixing.txt", {}),
        f"{family}_bins": (1, {}),
    }


SPECIAL = {
    **of_each_family("source", "lens"),
    **of_each_family("lens", "source"),
    "overlap_area": (700, {}),
    **dict.fromkeys(PROBE_AREAS, (900, survey(area=None, **PROBE_AREAS))),
    **{f"{probe}_ssc_mask": ("small_mask.fits", {}) for probe in ("shear", "ggl", "clustering")},
    "counted_nz": ("nz.txt", {}, survey(counted_fractions="1 1")),
    "counted_z_is": ("left", survey(counted_nz="nz.txt", counted_fractions="1 1")),
    "counted_fractions": ("1 3", survey(counted_nz="nz.txt", counted_fractions="1 1")),
    "counted_galaxies": ("csmf", {}),
    "mass_limits": ("10 10.4 10.6 11", {}, {"statistic": dict.fromkeys(("mass_min", "mass_max", "n_mass"))}),
    "mask": ("small_mask.fits", UNCOUPLED, survey(area=None)),
    "pixel_window_nside": (512, {}),
    "source_sigma_e_file": ("two.txt", {}, survey(source_sigma_e=None)),
    "source_sigma_m": ("0.01 0.02", {}),
    "source_sigma_m_file": ("small.txt", {}),
    "source_m_correlation": (0.5, survey(source_sigma_m="0.01 0.02")),
    "source_m_covariance": ("m.txt", {}),
    "lens_stellar_mass_edges": ("10 11", {}),
    "lens_shared": ("1-2:0.001", {}),
    **{f"{probe}_pair_counts": (f"{probe}_{{i}}.txt", {}) for probe in ("shear", "clustering")},
    "ggl_pair_counts": ("ggl_{i}_{j}.txt", {}),
    "auto_pairs_counted": ("once", survey(shear_pair_counts="wide_{i}.txt", clustering_pair_counts="far_{i}.txt")),
    "shear_triplet_counts": ("triplets.npz", {}),
    "galaxies": ("csmf", {}, HOD),
    "bias_table": ("bias.txt", {}, {"values": {"bias_lens": {"b1": None, "b2": None}}}),
    "bias_section": ("mine", {}, {"values": {"mine": {"b1": 2, "b2": 2}}}),
    "alignment_section": ("mine", {}, {"values": {"mine": {"a": 2}}}),
    "magnification_section": ("mine", {}, {"values": {"mine": {"s1": 0.9, "s2": 0.9}}}),
    "one_halo_damping": (0.5, HOD),
    "mass_observable_table": ("masses.txt", HOD),
    "occupation_table": ("occupation.txt", HOD),
    **dict.fromkeys(("matter_power_table", "linear_power_table"), ("power.txt", {})),
    "galaxy_power_table": ("galaxy_power.txt", {}),
    "response_table": ("response.txt", {}),
    "trispectrum_table": ("trispectrum.txt", {}),
    "concentration_table": ("concentration.txt", {}),
    "lens_populations": ("2 1", {"halo_model": {"galaxy_power_table": "galaxy_power.txt"}}),
    "rsd": ("T", {"projection": {"limber": "F"}}),
    "cmb_lensing": ("T", {}, CMB),
    "cmb_lensing_noise_table": ("more_noise_of_cmb.txt", CMB),
    **{f"{name}_table": ("cl.txt", {}) for name in ("shear_cl", "shear_cl_bb", "clustering_cl", "shear_noise")},
    "ggl_cl_table": ("ggl.txt", {}),
    "clustering_noise_table": ("cl.txt", {}),
    **dict.fromkeys(("ng_table", "ssc_table"), ("term.txt", {})),
    "include": ("sva", {}),
    "mask_coupling_seed": (5, MASK),
    "pairs": ("1-1", {}),
    "ell_widths": ("3 3", {"statistic": {"ell": "100 400", "ell_min": None, "ell_max": None, "n_ell": None}}),
    "ell": ("100 400", {}, {"statistic": dict.fromkeys(("ell_min", "ell_max", "n_ell"))}),
    "ell_edges": ("90 200 500", {}, {"statistic": dict.fromkeys(("ell_min", "ell_max", "n_ell"))}),
    "theta_edges": ("9 20 50", {}, {"statistic": dict.fromkeys(("theta_min", "theta_max", "n_theta"))}),
    "estimator": ("master", MASK),
    "mass_edges": ("10 10.4 11", {}, {"statistic": dict.fromkeys(("mass_min", "mass_max", "n_mass"))}),
    "mass_min": (9.8, {}),
    "mass_max": (11.2, {}),
    "z_min": (0.3, {}),
    "v_max": ("volumes.txt", {}),
    "r": ("other_r.txt", {}),
    "r_plus": ("other_r.txt", {}),
    "r_minus": ("other_r.txt", {}),
    "fiducial_omega_m": (0.4, {}),
    "angle_range_all": ("15 100", {}),
    "mock_values": ("truth.ini", {}),
    "filename": ("out/other.npz", {}),
    **{name: ("out/mine.txt", {}) for name in ("list_file", "onecovariance_list", "onecovariance_matrix")},
    "plots": ("out/", {}),
    "ingredients": ("out/ingredients", {}),
}
"""For an option: its new value, the settings of both runs, and any that go with the new value alone."""

PARAMETERS = {
    "cosmological_parameters": {"omega_m": 0.33},
    "halo_model_parameters": {"logt_agn": 8.0},
    "intrinsic_alignment_parameters": {"a": 1.0, "alpha": 1.0},
    "source_photoz_errors": {"bias_1": 0.03},
    "lens_photoz_errors": {"bias_1": 0.03},
    "bias_lens": {"b1": 1.9},
    "magnification_lens": {"s1": 0.9},
    "hod_parameters": {"sigma_c": 0.3},
    "concentration_factors": {"matter": 0.7, "satellites": 0.7},
    "shear_calibration_parameters": {"m1": 0.02},
    "anything_else": {"x": 1.0},
}


def from_declaration(field, kind, rules, current):
    """Return the name and the new values of an option that is not special. `current` is its value in the first run."""
    name, item = field.name, (typing.get_args(kind) or (kind,))[0]
    if typing.get_origin(kind) is dict:
        known = [key for key in SPECIAL if key.startswith(f"{name}_")]
        return (known or [f"{name}_mine"])[0], [(*rules.choices, "1 2")[0]]
    if item is bool:
        return name, ["F" if current else "T"]
    if rules.choices:
        return name, [choice for choice in rules.choices if choice != current]
    if item in (Path, str):
        return name, ["two.txt" if item is Path else "mine"]
    limits = [-np.inf if rules.minimum is None else rules.minimum, np.inf if rules.maximum is None else rules.maximum]
    now = np.atleast_1d(current if current not in (None, (), dataclasses.MISSING) else 0).astype(float)
    step = 1 if item is int else np.where(now, 0.2 * now, 0.5)
    new = np.clip(np.where(now + step <= limits[1], now + step, now - step), *limits)
    return name, [" ".join(f"{value:g}" for value in new)]


def write_maps(folder):
    import healpy

    for name, area in (("mask", AREA), ("small_mask", 0.7 * AREA), ("depth", AREA)):
        colatitude, longitude = healpy.pix2ang(16, np.arange(3072))
        inside = np.cos(colatitude) > 1 - area / 20626.5
        depth = 1 + 0.5 * np.cos(longitude) * (name == "depth")
        healpy.write_map(folder / f"{name}.fits", inside * depth, dtype=np.float32, coord="C")


def write_files(folder):
    """Write the small files that the changes name."""

    def grid(name, axes, labels, *values):
        mesh = np.meshgrid(*axes, indexing="ij")
        table(folder / name, *mesh, *labels, *(value(*mesh) for value in values))

    z, deep, k = np.linspace(0, 1.2, 25), np.array([0, 1, 3, 6.2]), np.geomspace(1e-4, 200, 12)
    ell, mass, theta = np.geomspace(1, 2e5, 12), np.linspace(6, 17, 12), np.geomspace(5, 60, 20)
    for name, width in (("nz.txt", 0.1), ("other_nz.txt", 0.13)):
        table(folder / name, z, *(np.exp(-0.5 * ((z - mean) / width) ** 2) for mean in (0.4, 0.7)))
    table(folder / "kernel.txt", z, 1e-4 * np.sin(np.pi * z / 1.2) ** 2)
    table(folder / "bias.txt", deep, 1 + deep, 2 + deep)
    table(folder / "masses.txt", mass, 10.4 + 0.3 * (mass - 12), 10.1 + 0.3 * (mass - 12))
    table(folder / "r.txt", theta, np.ones(20))
    table(folder / "other_r.txt", theta, 1 / theta)
    for name, rows in {"two": [0.25, 0.3], "small": [0.01, 0.02], "volumes": [1e6] * 4}.items():
        np.savetxt(folder / f"{name}.txt", rows)
    np.savetxt(folder / "mixing.txt", [[1, 0], [-0.5, 1]])
    np.savetxt(folder / "m.txt", [[1e-4, 0], [0, 2e-4]])
    (folder / "truth.ini").write_text("[cosmological_parameters]\nsigma_8 = 0.77\n")
    for name, labels in (("power", ()), ("response", (0, 0)), ("galaxy_power", (1, 1))):
        grid(f"{name}.txt", (deep, k), labels, lambda z, k: 4e6 * k / (1 + (k / 0.015) ** 2) ** 1.3 / (1 + z) ** 2)
    grid("trispectrum.txt", (deep, k, k), (0, 0, 0, 0), lambda z, k, q: 1e9 / ((1 + k**2) * (1 + q**2) * (1 + z) ** 6))
    grid("concentration.txt", (deep, mass), (), lambda z, m: 4 + 0 * m)
    grid("occupation.txt", (deep, mass), (1,), lambda z, m: 1 / (1 + 10 ** (24 - 2 * m)), lambda z, m: 10 ** (m - 14))
    for name, size in (("cl", 1e-3), ("ggl", 1e-12)):
        grid(f"{name}.txt", (ell,), (1, 1), lambda ell, size=size: size / ell)
    for name, size in (("noise_of_cmb", 1e-7), ("more_noise_of_cmb", 2e-7)):
        table(folder / f"{name}.txt", ell, size)
    grid("term.txt", (ell, ell), (1, 1, 1, 1), lambda one, other: 1e-17 / (one * other))

    write_maps(folder)
    numbers = {"source": AREA * 3600 * np.array([2.0, 3.0]), "lens": AREA * 3600 * np.array([0.01, 0.02])}
    for name, (first, second), edges, level in (
        ("shear", ("source", "source"), np.geomspace(1, 100, 9), 0.8),
        ("ggl_1", ("lens", "source"), np.geomspace(1, 100, 9), 0.8),
        ("clustering", ("lens", "lens"), np.geomspace(1, 100, 9), 0.8),
        ("wide", ("source", "source"), np.geomspace(11, 100, 5), 0.68),
        ("far", ("lens", "lens"), np.geomspace(11, 100, 5), 0.68),
    ):
        counts = level * numbers[first][0] * numbers[second][0] * np.pi * np.diff(edges**2) / (AREA * 3600)
        table(folder / f"{name}_1.txt", np.sqrt(edges[1:] * edges[:-1]), counts)
    write_twopoint(folder / "data.fits", {"xip": SHEAR_ROWS})
    edges, shape = np.array([8, 20, 50]) * ARCMIN, (2, 5, 2, 2, 2, 2)
    write_triplet_table(
        folder / "triplets.npz", TripletTable(edges, numbers["source"], np.ones((2, 2, 2)), np.ones(shape))
    )
