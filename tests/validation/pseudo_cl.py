"""Decoupled band powers of Gaussian maps on three footprints, against covsis and the narrow-kernel approximation.

The exit status is 1 if a standard deviation or the mean chi-squared is beyond its limit.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import healpy
import numpy as np

import covsis
from tests.support.master_maps import MODES, MasterMaps, ratios_and_chi2, spectrum_tables
from tests.support.pipelines import COSMOLOGY, ROOT

NSIDE, EDGES = 64, np.arange(2, 147, 16)
NOISE = np.array([0.27**2 / 6, 1 / 0.05]) * (np.pi / 10800) ** 2
PATCHES = [(20, 0, 14), (70, 5, 18), (130, -5, 16), (200, 0, 14), (250, 3, 18)]
"""The longitude, latitude and side of each, in degrees."""
LIMITS = {"pairs": (0.04, 0.02), "exact": (0.03, 0.02)}


def true_spectra(ell):
    """The spectra [field, field, l] of a shear and a density. They fade out before the maps' last multipole."""
    shape = np.exp(-((ell / 165) ** 8)) / (1 + (ell / 15) ** 1.1) + 1e-8
    amplitude = np.sqrt([4e-8 * shape * (ell >= 2), 6e-5 * shape * (ell >= 1)])
    return amplitude[:, None] * amplitude * np.array([[1, 0.6], [0.6, 1]])[..., None]


def footprints():
    """Each mask, with its width in radians."""
    vectors = np.array(healpy.pix2vec(NSIDE, np.arange(12 * NSIDE**2)))
    lon, lat = healpy.vec2ang(vectors.T, lonlat=True)
    centres = np.random.default_rng(0).standard_normal((500, 3))
    holes = ((centres / np.linalg.norm(centres, axis=1)[:, None]) @ vectors > np.cos(np.radians(2))).any(axis=0)
    boxes = [(abs(lon - x) < side / 2) & (abs(lat - y) < side / 2) for x, y, side in PATCHES]
    return {
        "cap": (1.0 * ((lat > 25) & ~holes), np.radians(130)),
        "strip": (1.0 * ((lon < 140) & (abs(lat) < 8)), np.radians(16)),
        "patches": (1.0 * np.any(boxes, axis=0), np.radians(14)),
    }


def narrow_kernel(maps):
    """The improved narrow-kernel approximation (Garcia-Garcia et al. 2019; Nicola et al. 2021), for a binary mask.

    Its Wick products are of the coupled spectra over the mask's mean square. Like NaMaster's `spin0_only`, it takes
    the scalar coupling matrix for every field. The components are E, B and the density.
    """
    zero, two, plus, minus = maps.coupling(0, 0)
    (shear, cross), (_, counts) = true_spectra(maps.ell) * (2 * maps.ell + 1) / maps.weight.mean()
    cl = np.zeros((3, 3, len(maps.ell)))
    cl[0, 0], cl[1, 1], cl[2, 2] = plus @ shear + NOISE[0], minus @ shear + NOISE[0], zero @ counts + NOISE[1]
    cl[0, 2] = cl[2, 0] = two @ cross
    pair = (np.einsum("iml,jnk->ijlmnk", cl, cl) + np.einsum("imk,jnl->ijlmnk", cl, cl)) / 2
    wick = (pair + pair.transpose(0, 1, 2, 4, 3, 5)) * zero[:, None, None]
    matrix = maps.decoupling.reshape(len(maps.decoupling), -1)
    return matrix @ wick.reshape(matrix.shape[1], -1) @ matrix.T


def predicted(mask, method, folder, types):
    healpy.write_map(folder / "mask.fits", mask, dtype=float, overwrite=True)
    survey = {"mask": folder / "mask.fits", "source_n_eff": 6, "source_sigma_e": 0.27, "lens_n_eff": 0.05}
    for family in ("source", "lens"):
        survey |= {f"{family}_parent": "0.5 2 1.5", f"{family}_z_edges": "0.2 0.9"}
    sections = {
        "cosmology": {"file": ROOT / "tests/support/analytic_cosmology.py"},
        "survey": survey,
        "projection": spectrum_tables(true_spectra(np.arange(400.0)), n_source=1),
        "terms": {"include": "gaussian", "mask_coupling": method},
        "filters": {"statistics": "cl"},
        "cl": {"types": types, "estimator": "master", "ell_edges": EDGES},
    }
    return covsis.compute(sections, {"cosmological_parameters": COSMOLOGY, "bias_lens": {"b1": 1.0}})


def compare(name, mask, width, arguments):
    """Print the rows of one footprint, and return whether a model is beyond its limits."""
    maps = MasterMaps(1, np.array([mask, mask]), np.outer(NOISE, mask), EDGES, [(own, 1, 1) for own in MODES])
    if not (path := arguments.output / f"{name}_{arguments.maps}.npy").exists():
        np.save(path, maps.measured(true_spectra(maps.ell), arguments.maps))
    types, of_row = [own for own in MODES if own in arguments.types], np.repeat(list(MODES), len(EDGES) - 1)
    rows = np.isin(of_row, types)
    vectors, bb = np.load(path)[:, rows], of_row[rows] == "cl_b"
    wide = np.tile((EDGES[1:] + EDGES[:-1]) / 2 * width > 10, len(types))
    with tempfile.TemporaryDirectory() as folder:
        results = {method: predicted(mask, method, Path(folder), types) for method in arguments.methods}
    matrices, failed = {method: result.total for method, result in results.items()}, False
    for model, matrix in (matrices | {"iNKA": narrow_kernel(maps)[np.ix_(rows, rows)]}).items():
        ratio, chi2 = ratios_and_chi2(matrix, vectors)[0], ratios_and_chi2(matrix, vectors, wide)[1]
        parts = ratio[wide & ~bb], ratio[wide & bb], ratio[~wide]
        spans = " | ".join(f"{own.min():.3f} to {own.max():.3f}" if len(own) else "-" for own in parts)
        print(f"{name} | {model} | {spans} | {chi2:.3f}", flush=True)
        if arguments.rows:
            print(np.round(ratio.reshape(len(types), -1), 3))
        if model in LIMITS:
            judged = ratio if model == "exact" else ratio[wide]
            failed |= np.abs(judged - 1).max() > LIMITS[model][0] or abs(chi2 - 1) > LIMITS[model][1]
    for result in list(results.values())[:1]:
        error = (vectors.mean(axis=0) - maps.noise_bias()[rows] - result.signal) / vectors.std(axis=0)
        print(f"{name}: the maps' mean is within {np.abs(error[wide]).max():.3f} sigma of the theory vector there.")
    return failed


def main():
    masks = footprints()
    parser = argparse.ArgumentParser(prog="python -m tests.validation.pseudo_cl", description=__doc__)
    parser.add_argument("--maps", type=int, default=10_000, help="how many on each footprint (default: %(default)s)")
    parser.add_argument("--footprints", nargs="+", default=list(masks), choices=list(masks))
    parser.add_argument("--methods", nargs="*", default=["pairs"], choices=list(LIMITS), help="exact takes minutes")
    parser.add_argument("--types", nargs="+", default=list(MODES), choices=list(MODES))
    parser.add_argument("--output", type=Path, default=Path("output/pseudo_cl"), help="keeps the maps' band powers")
    parser.add_argument("--rows", action="store_true", help="print the ratio of every row")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    print("footprint | model | sigma where l x width > 10, but for BB | of BB | in the other bands | chi2/n there")
    failures = [compare(name, *masks[name], arguments) for name in arguments.footprints]
    return int(any(failures))


if __name__ == "__main__":
    sys.exit(main())
