"""Decoupled band powers of Gaussian maps on three footprints, against covsis and the narrow-kernel approximation.

The maps are measured as NaMaster would measure them, with ducc0's coupling matrices, and nothing of covsis. The exit
status is 1 if a standard deviation or the mean chi-squared is beyond its limit.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import ducc0
import healpy
import numpy as np

import covsis
from tests.support.pipelines import COSMOLOGY, ROOT

NSIDE = 64
L_MAX = 3 * NSIDE - 1
ELL, EDGES = np.arange(L_MAX + 1), np.arange(2, 147, 16)
SHEAR_NOISE, COUNT_NOISE = 0.27**2 / 6 * (np.pi / 10800) ** 2, 1 / 0.05 * (np.pi / 10800) ** 2
E, B, D = range(3)
TYPES = {"cl_e": (E, E), "cl_b": (B, B), "cl_eb": (E, B), "cl_ggl": (D, E), "cl_ggl_b": (D, B), "cl_clustering": (D, D)}
LIMITS = {"pairs": (0.04, 0.02), "exact": (0.03, 0.02)}


def true_spectra(ell):
    """EE, density x E and density x density. They fade out before the maps' last multipole."""
    shape = np.exp(-((ell / 165) ** 8)) / (1 + (ell / 15) ** 1.1) + 1e-8
    return 4e-8 * shape * (ell >= 2), 0.6 * (4e-8 * 6e-5) ** 0.5 * shape * (ell >= 2), 6e-5 * shape * (ell >= 1)


def footprints():
    """Each mask, with its width in radians."""
    vectors = np.array(healpy.pix2vec(NSIDE, np.arange(12 * NSIDE**2)))
    lon, lat = healpy.vec2ang(vectors.T, lonlat=True)
    centres = np.random.default_rng(0).standard_normal((500, 3))
    holes = ((centres / np.linalg.norm(centres, axis=1)[:, None]) @ vectors > np.cos(np.radians(2))).any(axis=0)
    boxes = [(abs(lon - x) < side / 2) & (abs(lat - y) < side / 2) for x, y, side in PATCHES]
    return {
        "cap with holes": (1.0 * ((lat > 25) & ~holes), np.radians(130)),
        "strip": (1.0 * ((lon < 140) & (abs(lat) < 8)), np.radians(16)),
        "patches": (1.0 * np.any(boxes, axis=0), np.radians(14)),
    }


PATCHES = [(20, 0, 14), (70, 5, 18), (130, -5, 16), (200, 0, 14), (250, 3, 18)]


def coupling_matrices(mask):
    """M^00, M^02, M^++ and M^-- as [l, l'], without their factor 2 l' + 1."""
    result = np.zeros((4, L_MAX + 1, L_MAX + 1))
    ducc0.misc.experimental.coupling_matrix_rect(np.tile(healpy.anafast(mask, iter=0), (3, 1)), (0, 1, 4), result)
    return result


def decoupling(mask):
    """The matrix [type and band, field, field, l] from the spectra of the masked maps to the band powers."""
    zero, two, plus, minus = coupling_matrices(mask) * (2 * ELL + 1)
    inside = 1.0 * ((EDGES[:-1, None] <= ELL) & (EDGES[1:, None] > ELL))
    mean = inside / inside.sum(axis=1, keepdims=True)
    same, other, cross, scalar = (
        np.linalg.solve(mean @ m @ inside.T, mean) for m in (plus + minus, plus - minus, two, zero)
    )
    matrix = np.zeros((len(TYPES), len(mean), 3, 3, L_MAX + 1))
    for rows, (i, j) in zip(matrix, TYPES.values(), strict=True):
        if i == D:
            rows[:, i, j] = scalar if j == D else cross
        else:
            rows[:, i, j], rows[:, 1 - i, 1 - j] = (same + other) / 2, (same - other) / 2 * (1 if i == j else -1)
    return matrix.reshape(-1, 3, 3, L_MAX + 1)


def measured(mask, count):
    """The band powers [map, row] of `count` maps."""
    base, random = ducc0.healpix.Healpix_Base(NSIDE, "RING").sht_info(), np.random.default_rng(1)
    touched = np.logical_or.reduceat(mask > 0, base["ringstart"].astype(int))
    grid, seen = {name: own[touched] for name, own in base.items()} | {"lmax": L_MAX}, np.flatnonzero(mask)
    (ell, m), area = healpy.Alm.getlm(L_MAX), healpy.nside2pixarea(NSIDE)
    shear, cross, counts = true_spectra(ell)
    along = np.divide(cross, np.sqrt(shear), out=np.zeros(len(ell)), where=shear > 0)
    noise = np.sqrt(np.array([[SHEAR_NOISE], [SHEAR_NOISE], [COUNT_NOISE]]) / area)
    matrix, rows = decoupling(mask).reshape(len(TYPES) * (len(EDGES) - 1), -1), []
    for _ in range(count):
        draws = random.standard_normal((2, 2 * len(ell))).view(complex)
        first, second = np.where(m, draws / 2**0.5, draws.real)
        alm = np.array([np.sqrt(shear) * first, 0 * first, along * first + np.sqrt(counts - along**2) * second], "c8")
        maps, masked = np.zeros((2, 3, len(mask)), np.float32)
        for fields, spin in ((slice(2), 2), (slice(2, 3), 0)):
            ducc0.sht.synthesis(alm=alm[fields], spin=spin, map=maps[fields], **grid)
        masked[:, seen] = area * (maps[:, seen] + noise * random.standard_normal((3, len(seen))))
        masked[D, seen] -= masked[D, seen].mean()
        alm = [
            ducc0.sht.adjoint_synthesis(map=part, spin=spin, **grid)
            for part, spin in ((masked[:2], 2), (masked[2:], 0))
        ]
        alm = np.vstack(alm) * np.where(m, 2**0.5, 1)
        sums = [np.bincount(ell, (a * b.conj()).real) for a in alm for b in alm]
        rows.append(matrix @ np.ravel(sums / (2 * ELL + 1)))
    return np.array(rows)


def narrow_kernel(mask):
    """The improved narrow-kernel approximation (Garcia-Garcia et al. 2019; Nicola et al. 2021), for a binary mask.

    Its Wick products are of the coupled spectra over the mask's mean square. Like NaMaster's `spin0_only`, it takes
    the scalar coupling matrix for every field.
    """
    zero, two, plus, minus = matrices = coupling_matrices(mask)
    shear, cross, counts = np.array(true_spectra(ELL)) * (2 * ELL + 1) / mask.mean()
    cl = np.zeros((3, 3, L_MAX + 1))
    cl[E, E], cl[B, B], cl[D, D] = plus @ shear + SHEAR_NOISE, minus @ shear + SHEAR_NOISE, zero @ counts + COUNT_NOISE
    cl[D, E] = cl[E, D] = two @ cross
    pair = (np.einsum("iml,jnk->ijlmnk", cl, cl) + np.einsum("imk,jnl->ijlmnk", cl, cl)) / 2
    wick = (pair + pair.transpose(0, 1, 2, 4, 3, 5)) * matrices[0][:, None, None]
    matrix = decoupling(mask).reshape(-1, 9 * (L_MAX + 1))
    return matrix @ wick.reshape(matrix.shape[1], -1) @ matrix.T


def predicted(mask, method, folder):
    healpy.write_map(folder / "mask.fits", mask, dtype=float, overwrite=True)
    ell = np.arange(1.0, 400)
    tables = zip(("shear", "ggl", "clustering"), true_spectra(ell), strict=True)
    projection = {f"{name}_cl_table": np.column_stack([ell, ell * 0 + 1, ell * 0 + 1, cl]) for name, cl in tables}
    projection |= {f"extrapolation_{name.removesuffix('_table')}": "zero" for name in projection}
    parent = {f"{family}_{name}": text for family in ("source", "lens") for name, text in NZ.items()}
    sections = {
        "cosmology": {"file": ROOT / "tests/support/analytic_cosmology.py"},
        "survey": parent
        | {"mask": folder / "mask.fits", "source_n_eff": 6, "source_sigma_e": 0.27, "lens_n_eff": 0.05},
        "projection": projection | {"sky": "curved"},
        "terms": {"include": "gaussian", "mask_coupling": method},
        "filters": {"statistics": "cl"},
        "cl": {"types": list(TYPES), "estimator": "master", "ell_edges": EDGES},
    }
    return covsis.compute(sections, {"cosmological_parameters": COSMOLOGY, "bias_lens": {"b1": 1.0}})


NZ = {"parent": "0.5 2 1.5", "z_edges": "0.2 0.9"}


def figures(matrix, vectors, wide):
    """The range of sigma over the maps' own in the `wide` rows and in the others, and the mean chi-squared per row."""
    sample = np.cov(vectors, rowvar=False)
    ratio, sigma = np.sqrt(matrix.diagonal() / sample.diagonal()), np.sqrt(sample.diagonal())
    ours, theirs = (own / np.outer(sigma, sigma) for own in (matrix, sample))
    chi2 = [np.trace(np.linalg.solve(ours[np.ix_(r, r)], theirs[np.ix_(r, r)])) / r.sum() for r in (wide, wide | True)]
    return ratio, chi2


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.validation.pseudo_cl", description=__doc__)
    parser.add_argument("--maps", type=int, default=10_000, help="how many on each footprint (default: %(default)s)")
    parser.add_argument("--methods", nargs="+", default=["pairs", "exact"], choices=list(LIMITS))
    parser.add_argument(
        "--output", type=Path, default=Path("output/pseudo_cl"), help="where the maps' spectra are kept"
    )
    parser.add_argument("--rows", action="store_true", help="print the ratio of every row")
    arguments, failed = parser.parse_args(), False
    arguments.output.mkdir(parents=True, exist_ok=True)
    print("footprint | model | sigma where l x width > 10 | of BB | in the other bands | chi2/n there | of all rows")
    for name, (mask, width) in footprints().items():
        if not (path := arguments.output / f"{name.split()[0]}_{arguments.maps}.npy").exists():
            np.save(path, measured(mask, arguments.maps))
        vectors, wide = np.load(path), np.tile((EDGES[1:] + EDGES[:-1]) / 2 * width > 10, len(TYPES))
        with tempfile.TemporaryDirectory() as folder:
            results = {method: predicted(mask, method, Path(folder)) for method in arguments.methods}
        for model, matrix in ({k: own.total for k, own in results.items()} | {"iNKA": narrow_kernel(mask)}).items():
            ratio, chi2 = figures(matrix, vectors, wide)
            parts = ratio[wide], ratio[wide & np.repeat(np.array(list(TYPES)) == "cl_b", len(EDGES) - 1)], ratio[~wide]
            spans = " | ".join(f"{own.min():.3f} to {own.max():.3f}" if len(own) else "-" for own in parts)
            print(f"{name} | {model} | {spans} | {chi2[0]:.3f} | {chi2[1]:.3f}", flush=True)
            if arguments.rows:
                print(np.round(ratio.reshape(len(TYPES), -1), 2))
            if model in LIMITS:
                failed |= np.abs(ratio[wide] - 1).max() > LIMITS[model][0] or abs(chi2[0] - 1) > LIMITS[model][1]
        result = next(iter(results.values()))
        error = (vectors.mean(axis=0) - result.signal) / vectors.std(axis=0)
        print(f"{name}: the maps' mean is within {np.abs(error[wide]).max():.3f} sigma of the theory vector there.")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
