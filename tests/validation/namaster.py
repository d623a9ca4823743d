"""The NaMaster matrix among TJPCov's test data, against covsis, with Gaussian maps of the same survey as the judge.

    make validate-namaster ARGS=TJPCov/tests/benchmarks/32_DES_tjpcov_bm

The survey is DES Y1 at N_side 32: one lens bin and two source bins, each with its own weight map, and all 240 spectra.
"""

import argparse
import tempfile
from pathlib import Path

import healpy
import numpy as np

import covsis
from tests.support.master_maps import MODES, MasterMaps, ratios_and_chi2, spectrum_tables
from tests.support.pipelines import COSMOLOGY, ROOT

TRACERS = ("DESwl__0", "DESwl__1", "DESgc__0")
WEIGHTS = ("DESwlMETACAL_mask_zbin0_ns32", "DESwlMETACAL_mask_zbin1_ns32", "mask_DESgc__0")
EDGES, SIGMA_E = np.arange(0, 97, 6), 0.27


def spectrum_file(folder, i, j):
    first, second = sorted((TRACERS[i], TRACERS[j]))
    return np.load(folder / f"{first[:5]}_{second[:5]}/cl_{first}_{second}.npz")


def predicted(folder, cl, weight, noise, method):
    """covsis takes the noise as densities on a mask, which is here every pixel that has any weight."""
    mask = 1.0 * weight.any(axis=0)
    n_eff = (np.pi / 10800) ** 2 * weight.mean(axis=1) ** 2 / (mask.mean() * noise.mean(axis=1))
    with tempfile.TemporaryDirectory() as scratch:
        files = [Path(scratch, f"{number}.fits") for number in range(4)]
        for path, values in zip(files, [*weight, mask], strict=True):
            healpy.write_map(path, values, dtype=float)
        survey = {"data_file": folder / "cls_cov.fits", "source_weight_map": files[:2], "lens_weight_map": files[2]}
        survey |= {"mask": files[3], "source_n_eff": SIGMA_E**2 * n_eff[:2], "lens_n_eff": n_eff[2]}
        sections = {
            "cosmology": {"file": ROOT / "tests/support/analytic_cosmology.py"},
            "survey": survey | {"source_sigma_e": SIGMA_E},
            "projection": spectrum_tables(np.pad(cl, ((0, 0), (0, 0), (0, 1))), n_source=2),
            "terms": {"include": "gaussian", "mask_coupling": method},
            "filters": {"statistics": "cl"},
            "cl": {"types": list(MODES)},
        }
        return covsis.compute(sections, {"cosmological_parameters": COSMOLOGY, "bias_lens": {"b1": 1.0}})


def main():
    import sacc

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--maps", type=int, default=5000, help="(default: %(default)s)")
    parser.add_argument("--method", default="pairs", choices=("pairs", "exact"))
    arguments = parser.parse_args()
    folder = arguments.folder
    weight = np.array([healpy.read_map(folder / f"catalogs/{name}.fits.gz") for name in WEIGHTS], float)
    cl = np.array([[spectrum_file(folder / "fiducial", i, j)["cl"][0] for j in range(3)] for i in range(3)])
    white = np.array([spectrum_file(folder, i, i)["nl_cp"][0, -1] for i in range(3)])
    noise = weight * (white / weight.mean(axis=1))[:, None]
    ours = predicted(folder, cl, weight, noise, arguments.method)
    print(*ours.provenance["notes"], sep="\n")
    pairs = list(zip(ours.type, ours.bin1, ours.bin2, strict=True))[:: len(EDGES) - 1]
    vectors = MasterMaps(2, weight, noise, EDGES, pairs).measured(cl, arguments.maps)
    theirs = sacc.Sacc.load_fits(str(folder / "cls_cov.fits")).covariance.dense
    matrices = {"maps": np.cov(vectors, rowvar=False), "covsis": ours.total, "NaMaster": theirs}
    # The bands beyond l = 2 N_side are aliased, and the first three are as wide as the footprint.
    inner = np.flatnonzero((ours.scale > 18) & (ours.scale < 66))
    print("matrix | type | sigma over the maps', 18 <= l < 66 | correlation of neighbouring bands")
    for label, matrix in matrices.items():
        for name in MODES:
            rows = inner[ours.type[inner] == name]
            ratio = ratios_and_chi2(matrix, vectors, rows)[0]
            neighbours = matrix[rows, rows + 1] / np.sqrt(matrix[rows, rows] * matrix[rows + 1, rows + 1])
            print(f"{label} | {name} | {ratio.min():.2f} to {ratio.max():.2f} | {np.median(neighbours):.2f}")
        print(f"{label} | chi2/n of these rows | {ratios_and_chi2(matrix, vectors, inner)[1]:.3f}")
    ratio = np.sqrt(ours.total.diagonal() / theirs.diagonal())[inner]
    print(f"covsis over NaMaster: {ratio.min():.2f} to {ratio.max():.2f}, with the median {np.median(ratio):.3f}")


if __name__ == "__main__":
    main()
