"""Mocks for the examples whose data file is absent. The library computes and saves their data.

The sources have the n(z) of DES Y3, and the lenses are smooth top hats. The likelihoods need some matrix, so each mock
gets a diagonal one, with which nothing is compared.
"""

import itertools
from pathlib import Path

import numpy as np
from astropy.io import fits
from scipy.special import erf

from covsis.attach.user_pipeline import read_pipeline
from tests.validation.library.commands import run, write_overlay
from tests.validation.library.examples import JOINT_FILE, QUICK_CAMB

EXTENSIONS = {"xip": "shear_xi_plus", "xim": "shear_xi_minus", "gammat": "galaxy_shear_xi", "wtheta": "galaxy_xi"}
HSC_EDGES = np.array([100, 200, 300, 400, 600, 800, 1000, 1400, 1800])
"""The example fits the last six bands. Its PSF term goes by a band's number, and counts two bands before them."""
QUIETLY = {"camb": QUICK_CAMB["des"], "runtime": {"resume": "F"}, "test": {"save_dir": ""}}


def make_mock(example, folder):
    folder.mkdir(parents=True, exist_ok=True)
    return _twopoint_mock(example, folder) if example.lens_edges else _sacc_mock(example, folder)


def _twopoint_mock(example, folder):
    path, pipeline = folder / "mock.fits", read_pipeline(Path(example.ini))
    theory = pipeline.modules[: pipeline.of_kind("2pt_like", "2pt_point_mass")[0].position]
    save = {
        "file": "likelihood/2pt/save_2pt.py",
        "theta_min": 2.5,
        "theta_max": 250.0,
        "n_theta": 20,
        "two_thirds_midpoint": "T",
        "spectrum_sections": " ".join(EXTENSIONS.values()),
        "output_extensions": " ".join(EXTENSIONS),
        "auto_only": "galaxy_xi",
        "filename": path,
        "overwrite": "T",
    }
    changes = {
        "DEFAULT": {"2PT_FILE": _redshift_file(folder / "nz.fits", example.lens_edges)},
        "pipeline": {"modules": " ".join([*(module.section for module in theory), "save_mock"]), "extra_output": ""},
        "save_mock": save,
    }
    angles = {"theta_file": JOINT_FILE, "theta_section": "xip"}
    changes |= {module.section: angles for module in pipeline.of_kind("cl_to_xi_interface")}
    run(folder / "mock.log", "cosmosis", write_overlay(folder / "mock.ini", example.ini, QUIETLY, changes))
    with fits.open(path, "update") as file:
        values = [file[name].data["VALUE"] for name in EXTENSIONS]
        image = fits.ImageHDU(np.diag(np.concatenate([(0.1 * own) ** 2 + np.median(own**2) for own in values])))
        image.header.update({"EXTNAME": "COVMAT", "COVDATA": True})
        for number, name in enumerate(EXTENSIONS):
            image.header.update({f"STRT_{number}": sum(map(len, values[:number])), f"NAME_{number}": name})
        file.append(image)
    return path


def _redshift_file(path, lens_edges):
    with fits.open(JOINT_FILE) as file:
        sources = file["nz_source_des"].copy()
    sources.header["EXTNAME"] = "nz_source"
    columns = {name: sources.data[name] for name in ("Z_LOW", "Z_MID", "Z_HIGH")}
    for number, (low, high) in enumerate(itertools.pairwise(lens_edges), 1):
        columns[f"BIN{number}"] = erf((columns["Z_MID"] - low) / 0.04) - erf((columns["Z_MID"] - high) / 0.04)
    lenses = fits.BinTableHDU.from_columns([fits.Column(name, "D", array=own) for name, own in columns.items()])
    lenses.header.update({"EXTNAME": "nz_lens", "NZDATA": True})
    fits.HDUList([fits.PrimaryHDU(), sources, lenses]).writeto(path, overwrite=True)
    return path


def _sacc_mock(example, folder):
    """`sacc_like` saves its theory into a copy of its data file, so it is given one that holds zeros."""
    import sacc

    empty, table = sacc.Sacc(), fits.getdata(JOINT_FILE, "nz_source_des")
    for number in range(4):
        empty.add_tracer("NZ", f"wl_{number}", table["Z_MID"].astype(float), table[f"BIN{number + 1}"].astype(float))
    ell, low, high = np.arange(HSC_EDGES[0], HSC_EDGES[-1]), HSC_EDGES[:-1], HSC_EDGES[1:]
    weights = ((low <= ell[:, None]) & (ell[:, None] < high)) / (high - low)
    for i, j in itertools.combinations_with_replacement(range(4), 2):
        window = sacc.BandpowerWindow(ell, weights)
        empty.add_ell_cl("cl_ee", f"wl_{i}", f"wl_{j}", (low + high) / 2, np.zeros(len(low)), window=window)
    empty.add_covariance(np.diag(np.full(len(empty.mean), 1e-10**2)))
    empty.save_fits(str(folder / "empty.sacc"), overwrite=True)
    changes = {"DEFAULT": {"2PT_FILE": folder / "empty.sacc"}, "sacc_like": {"save_theory": folder / "mock.sacc"}}
    run(folder / "mock.log", "cosmosis", write_overlay(folder / "mock.ini", example.ini, QUIETLY, changes))
    return folder / "mock.sacc"
