"""Compare the covariance of Euclid's coupled spectra with that of Gaussian maps which Heracles measures."""

import argparse
import tempfile
from pathlib import Path

import healpy
import numpy as np
from scipy.interpolate import CubicSpline

from covsis.common.arrays import ARCMIN
from covsis.common.records.data_file import DataRows
from covsis.common.records.projection import Spectra
from covsis.common.records.result import Covariance
from tests.support import euclid
from tests.support.pipelines import merged, run

PIXEL_AREA = healpy.nside2pixarea(euclid.NSIDE)
NOISE = np.array([0.26**2 / 0.1, 0.28**2 / 0.2, 1 / 3e-4]) * ARCMIN**2
WEIGHT = 2.5
"""Heracles keeps the normalisation of the shear's weight map."""


def draw(roots, mask, generator):
    """Return masked maps of two source bins and a lens bin. `roots[l]` is a square root of the matrix of spectra."""
    ell, m = healpy.Alm.getlm(len(roots) - 1)
    real, imaginary = generator.normal(size=(2, 3, len(ell)))
    alm = np.einsum("nij,jn->in", roots[ell], np.where(m == 0, real, (real + 1j * imaginary) / np.sqrt(2)))
    sigma = np.sqrt(NOISE / PIXEL_AREA)
    density = healpy.alm2map(alm[2].copy(), euclid.NSIDE) + sigma[2] * generator.normal(size=len(mask))
    maps = {("POS", 1): mask * (density - np.average(density, weights=mask))}
    for n in (0, 1):
        shear = np.array(healpy.alm2map_spin([alm[n].copy(), 0 * alm[n]], euclid.NSIDE, 2, len(roots) - 1))
        maps["SHE", n + 1] = WEIGHT * mask * (shear + sigma[n] * generator.normal(size=shear.shape))
    return maps


def block_of(survey, *more):
    ini = {
        "survey": survey,
        "projection": {"sky": "curved"},
        "terms": {"include": "gaussian"},
        "filters": {"statistics": "s"},
        "s": {"types": euclid.TYPES},
    }
    return run(merged(ini, *more), {"bias_lens": {"b1": 1.5}})


def square_roots(spectra):
    ell = np.arange(3 * euclid.NSIDE)
    cl = CubicSpline(np.log(spectra.ell), spectra.cl, axis=-1)(np.log(np.maximum(ell, 1)))
    cl[:2, :, :2] = cl[:, :2, :2] = cl[..., 0] = 0
    values, vectors = np.linalg.eigh(cl.transpose(2, 0, 1))
    return vectors * np.sqrt(np.abs(values))[:, None]


def compare(name, result, samples):
    residuals = samples - samples.mean(axis=0)
    ratio = np.sqrt(np.diag(result.total)) / samples.std(axis=0, ddof=1)
    chi2 = np.sum(residuals.T * np.linalg.solve(result.total, residuals.T)) / (len(samples) - 1) / len(ratio)
    print(f"{name}: chi^2 per row {chi2:.3f}; sigma over that of the maps, from lowest to highest:")
    for kind in euclid.TYPES.split():
        print(f"  {kind:14} {ratio[result.type == kind].min():.3f} {ratio[result.type == kind].max():.3f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--maps", type=int, default=4000)
    parser.add_argument("--coupling", nargs="+", default=["pairs"], help="`exact` takes four minutes more")
    options = parser.parse_args()
    count, generator, mask = options.maps, np.random.default_rng(1), euclid.footprint()
    matrices = euclid.heracles.binned(euclid.mixing_matrices(mask, WEIGHT * mask), euclid.EDGES, "2l+1")
    with tempfile.TemporaryDirectory() as folder:
        noise_alone = euclid.measured(draw(np.zeros((3, 3, 3)), mask, generator))
        survey = euclid.write_survey(Path(folder), noise_alone, matrices, mask) | {"data_shear_sign": 1}
        blocks = {name: block_of(survey, {"terms": {"mask_coupling": name}}) for name in options.coupling}
        area = np.degrees(1) ** 2 * PIXEL_AREA * mask.sum()
        blocks["area alone"] = block_of(survey, {"survey": {"mask": None, "area": area}})
    first = blocks[options.coupling[0]]
    roots, rows = square_roots(Spectra.read(first)), DataRows.read(first).file_row
    spectra = (euclid.measured(draw(roots, mask, generator)) for _ in range(count))
    samples = np.array([np.concatenate([np.ravel(one) for one in own.values()])[rows] for own in spectra])
    print(f"{count} maps and {len(rows)} rows. Each sigma of the maps is uncertain by {(2 * count) ** -0.5:.1%}.")
    for name, block in blocks.items():
        compare(name, Covariance.read(block), samples)
    result = Covariance.read(first)
    cross = (result.type == "cl_ggl") | ((result.type == "cl_e") & (result.bin1 != result.bin2))
    offset = (samples.mean(axis=0) - result.signal) / samples.std(axis=0)
    print(f"The mean cross-spectra are within {np.abs(offset[cross]).max():.3f} sigma of the theory vector.")


if __name__ == "__main__":
    main()
