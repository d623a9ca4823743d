"""A coarse survey as Heracles measures it: one lens bin and two source bins, on a cap with a band cut out."""

import os
from unittest import mock

import healpy
import numpy as np
import pytest
import scipy.special

# Heracles 25.1 imports `lpn`, which SciPy 1.17 lacks. Only its transforms to real space call it, and we use none.
with mock.patch.object(scipy.special, "lpn", None, create=True):
    heracles = pytest.importorskip("heracles", reason="needs the extra `euclid`")
euclidlib = pytest.importorskip("euclidlib", reason="needs the extra `euclid`")

NSIDE, L_MAX = 32, 64
EDGES = np.array([4, 10, 18, 28, 40, 50])
Z = np.linspace(0, 2, 101)
NZ = np.exp(-0.5 * ((Z - np.array([[0.4], [0.7], [1.0]])) / 0.15) ** 2)
SURVEY = {"lens_n_eff": 3e-4, "source_n_eff": "0.1 0.2", "source_sigma_e": "0.26 0.28"}
TYPES = "cl_clustering cl_ggl cl_ggl_b cl_e cl_eb cl_b"


def footprint():
    x, _, z = healpy.pix2vec(NSIDE, np.arange(12 * NSIDE**2))
    return 1.0 * ((z > 0.1) & (np.abs(x - 0.2) > 0.08))


def with_spin(alm, spin):
    heracles.update_metadata(alm, spin=spin)
    return alm


def measured(maps, bins=EDGES, weights="2l+1"):
    """Return the spectra of maps by their field and bin. Those of the shear have two components."""
    alms = {
        key: with_spin(healpy.map2alm(one, L_MAX, iter=0), 0)
        if one.ndim == 1
        else with_spin(np.array(healpy.map2alm_spin(one, 2, L_MAX)), 2)
        for key, one in maps.items()
    }
    return heracles.angular_power_spectra(alms, debias=False, bins=bins, weights=weights)


def mixing_matrices(visibility, weight):
    """Return the matrices of all pairs, not binned. Both source bins have the same `weight`."""
    fields = {"POS": heracles.Positions(None, mask="VIS"), "SHE": heracles.Shears(None, mask="WHT")}
    maps = {("VIS", 1): visibility, ("WHT", 1): weight}
    alms = {key: with_spin(healpy.map2alm(one, 3 * NSIDE - 1, iter=0), 0) for key, one in maps.items()}
    masks = heracles.angular_power_spectra(alms, debias=False)
    with mock.patch.dict(os.environ, NUMBA_DISABLE_JIT="1"):  # At this size, compiling takes longer than running.
        matrices = dict(heracles.mixing_matrices(fields, masks, l1max=EDGES[-1] - 1, l2max=L_MAX))
    shear, cross = matrices["SHE", "SHE", 1, 1], matrices["POS", "SHE", 1, 1]
    return matrices | {("POS", "SHE", 1, 2): cross, ("SHE", "SHE", 1, 2): shear, ("SHE", "SHE", 2, 2): shear}


def write_survey(folder, spectra, matrices, mask):
    """Write the files, and return the options of [survey] that name them."""
    heracles.write(folder / "cls.fits", spectra, clobber=True)
    heracles.write(folder / "mms.fits", matrices, clobber=True)
    histograms = (NZ[:, 1:] + NZ[:, :-1]) / 2
    euclidlib.phz.redshift_distributions.write(folder / "lens.fits", Z, histograms[:1], hist=True)
    euclidlib.phz.redshift_distributions.write(folder / "source.fits", Z, histograms[1:], hist=True)
    healpy.write_map(folder / "mask.fits", mask, overwrite=True, dtype=float)
    files = {
        "data_file": "cls",
        "data_mixing_matrices": "mms",
        "lens_nz": "lens",
        "source_nz": "source",
        "mask": "mask",
    }
    return SURVEY | {option: folder / f"{name}.fits" for option, name in files.items()}
