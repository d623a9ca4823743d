"""Real surveys: the KiDS-1000 masks against discs, and our KiDS-Legacy and DES Y3 matrices against the published ones.

    python -m tests.validation.real_surveys [masks] [legacy] [des] [--data FOLDER]

The settings of the published matrices are only partly known. Every ratio is printed; what is determined is asserted.
"""

import argparse
import contextlib
import io
import logging
import tempfile
from pathlib import Path

import numpy as np
from astropy.io import fits

from covsis.common.arrays import ARCMIN, DEG2
from covsis.common.records.result import Covariance
from covsis.common.records.survey import Footprints
from tests.support.pipelines import SHARED, run

KIDS_1000_AREA = 866.924
KIDS_1000 = {"h0": 0.72147, "omega_m": 0.30986, "omega_b": 0.04867, "n_s": 0.87009, "sigma_8": 0.7567, "mnu": 0.06}
KIDS_LEGACY = {"h0": 0.674, "omega_m": 0.32657, "omega_b": 0.05034, "n_s": 0.96, "sigma_8": 0.786, "mnu": 0.06}
"""Of the KiDS-Legacy validation run (Reischke et al. 2025). The published matrix's own cosmology is not recorded."""
DES = {"h0": 0.69, "omega_m": 0.3, "omega_b": 0.048, "n_s": 0.97, "sigma_8": 0.82355, "mnu": 0.0}
"""Our choice: the DES file records no cosmology."""
DES_AREA, DES_N_EFF, DES_SIGMA_E = 4143, (1.476, 1.479, 1.484, 1.461), (0.243, 0.262, 0.259, 0.301)
TERMS = {"terms": {"include": "gaussian ng ssc", "model": "standard"}}


def words(values):
    return " ".join(map(str, values))


def binned(theta_min, theta_max, n_theta):
    return {"types": "xi_plus xi_minus", "theta_min": theta_min, "theta_max": theta_max, "n_theta": n_theta}


def cosebis(theta_min, n_modes):
    return {"types": "cosebis_e", "theta_min": theta_min, "theta_max": 300, "n_modes": n_modes}


def compute(survey, statistics, cosmology, nonlinear):
    ini = {"survey": survey, "cosmology": {"nonlinear": nonlinear}, "filters": {"statistics": words(statistics)}}
    with contextlib.redirect_stdout(io.StringIO()):
        block = run(ini | statistics | TERMS, {"cosmological_parameters": cosmology}, camb=True)
    return Covariance.read(block), Footprints.read(block)


def variance(covariance, term="total"):
    return np.diag(getattr(covariance, term))


def print_by_scale(title, ratio, covariance, kind, indices):
    """A table row: the median over the pairs of bins, and the range, at each of these scales."""
    cells = []
    for index in indices:
        chosen = ratio[(covariance.type == kind) & (covariance.index == index)]
        low, middle, high = (f"{value:.2f}" for value in np.percentile(chosen, [0, 50, 100]))
        cells.append(middle if low == high else f"{middle} ({low}-{high})")
    print(f"| {title} | {' | '.join(cells)} |")


def print_header(covariance, kind, indices):
    scales = [covariance.scale[(covariance.type == kind) & (covariance.index == index)][0] for index in indices]
    print(f"\n| {kind} | {' | '.join(f'{scale:.3g}' for scale in scales)} |")


def masks(data):
    """At a fixed number of galaxies, so that the densities follow each footprint's area."""
    kids = data / "kids1000"
    sources = {"source_nz": words(f'"{kids}/nz/source{i}.asc"' for i in range(1, 6)), "source_z_is": "left"}
    sources["source_sigma_e_file"] = kids / "sigma_e.txt"
    statistics = {"xi": binned(0.5, 300, 9), "cosebis": cosebis(0.5, 5)}
    for mask, area in (
        (data / "other/masks/kids1000_tiles_n1024.fits.gz", 994.917),
        (kids / "mask_cl_773.txt.gz", 773.286),
    ):
        sources["source_n_eff"] = words(np.loadtxt(kids / "n_eff.txt") * KIDS_1000_AREA / area)
        masked, footprints = compute(sources | {"mask": mask}, statistics, KIDS_1000, "mead2016")
        disc, _ = compute(sources | {"area": area}, statistics, KIDS_1000, "mead2016")
        print(f"\n{mask.name}: {footprints.area[0] / DEG2:.3f} deg^2. Variances, mask / disc")
        ratios = {
            term: variance(masked, term) / variance(disc, term) for term in ("sva", "mix", "ng", "sn", "ssc", "total")
        }
        for kind, indices in (("xi_plus", (1, 3, 5, 7, 9)), ("cosebis_e", (1, 2, 3, 4, 5))):
            print_header(disc, kind, indices)
            for term in ("sn", "ssc", "total"):
                print_by_scale(term, ratios[term], disc, kind, indices)
        measured = _measured_noise(kids, disc)
        print_header(disc, "xi_plus", (1, 3, 5, 7, 9))
        print_by_scale(
            "sn / that of the measured pairs", variance(masked, "sn") / measured, disc, "xi_plus", (1, 3, 5, 7, 9)
        )

        assert abs(footprints.area[0] / DEG2 - area) < 0.01
        for term in ("sva", "mix", "ng"):
            np.testing.assert_allclose(ratios[term], 1, rtol=1e-4, err_msg=f"{term} depends on the area alone")
        assert ratios["sn"].min() > 1, "a boundary only removes pairs"


def _measured_noise(kids, covariance):
    """2 sigma_i^2 sigma_j^2 (1 + delta_ij) / N for each row of xi+, from the survey's own table of nine bins."""
    sigma, counts = np.loadtxt(kids / "sigma_e.txt"), np.loadtxt(kids / "npair/npair_9.txt")[:, -15:]
    i, j = np.triu_indices(5)
    noise = np.full(len(covariance.type), np.nan)
    noise[covariance.type == "xi_plus"] = (2 * (sigma[i] * sigma[j]) ** 2 * (1 + (i == j)) / counts).T.ravel()
    return noise


def published(path, extensions, covariance):
    """The file's matrix for these extensions, which come first in it, after a check that the rows are ours."""
    with fits.open(path) as hdus:
        for key, ours in (("BIN1", covariance.bin1), ("BIN2", covariance.bin2)):
            np.testing.assert_array_equal(np.concatenate([hdus[name].data[key] for name in extensions]), ours)
        header = hdus["COVMAT"].header
        start = {header[key]: header[key.replace("NAME", "STRT")] for key in header["NAME_*"]}
        rows = np.concatenate([start[name] + np.arange(len(hdus[name].data)) for name in extensions])
        return hdus["COVMAT"].data[np.ix_(rows, rows)].astype(float)


def nz_table(path, extension, folder):
    """The file's n(z), as a text table."""
    table = fits.getdata(path, extension)
    columns = [table[name] for name in table.names if name == "Z_MID" or name.startswith("BIN")]
    np.savetxt(folder / f"{extension}.txt", np.column_stack(columns))
    return folder / f"{extension}.txt"


def print_agreement(theirs, ours):
    def correlation(matrix):
        return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))

    ratio, difference = np.diag(theirs) / np.diag(ours), correlation(theirs) - correlation(ours)
    print(
        f"All {len(ratio)} variances, published / ours: median {np.median(ratio):.3f}, from {ratio.min():.3f} to "
        f"{ratio.max():.3f}. Correlations differ by {difference.std():.3f} rms, {abs(difference).max():.3f} at most."
    )


def legacy(data, folder):
    path = data / "other/legacy/cosebis.fits"
    header = fits.getheader(path, "NZ_SOURCE")
    sigma_e, n_eff = (np.array([header[f"{key}_{i}"] for i in range(1, 7)]) for key in ("SIG_E", "NGAL"))
    survey = {"source_nz": nz_table(path, "NZ_SOURCE", folder), "source_sigma_e": words(sigma_e)}
    survey |= {"mask": path.with_name("mask_cl.txt"), "source_n_eff": words(n_eff * 1014.03 / 1008.402)}
    survey |= {"shear_pair_counts": path.parent / "npair/xi_{i}_{j}.txt.gz"}
    ours, _ = compute(survey, {"cosebis": cosebis(2, 6)}, KIDS_LEGACY, "mead2020")
    theirs = published(path, ["En"], ours)
    print("\nKiDS-Legacy COSEBIs")
    print_header(ours, "cosebis_e", range(1, 7))
    print_by_scale("published / ours", np.diag(theirs) / variance(ours), ours, "cosebis_e", range(1, 7))
    print_by_scale("our noise / our total", variance(ours, "sn") / variance(ours), ours, "cosebis_e", range(1, 7))
    lower, _ = compute(survey, {"cosebis": cosebis(2, 6)}, KIDS_1000, "mead2016")
    print_by_scale("published / ours at KiDS-1000's", np.diag(theirs) / variance(lower), ours, "cosebis_e", range(1, 7))
    print_agreement(theirs, ours.total)
    print_agreement(theirs, lower.total)
    over_noise = np.diag(theirs) / variance(ours, "sn")
    print(f"Published / our noise alone: {over_noise.min():.3f} to {over_noise.max():.3f}.")
    assert over_noise.min() > 1, "no variance can be below its noise"


def des(data, folder):
    path = data / "other/desy3_kids1000.fits"
    survey = {"source_nz": nz_table(path, "nz_source_des", folder), "area": DES_AREA}
    survey |= {"source_n_eff": words(DES_N_EFF), "source_sigma_e": words(DES_SIGMA_E)}
    ours, _ = compute(survey, {"xi": binned(2.5, 250, 20)}, DES, "takahashi")
    theirs = published(path, ["xip", "xim"], ours)
    print("\nDES Y3 xi+ and xi-")
    for kind in ("xi_plus", "xi_minus"):
        indices = (1, 5, 10, 15, 20)
        print_header(ours, kind, indices)
        print_by_scale("published / ours", np.diag(theirs) / variance(ours), ours, kind, indices)
        print_by_scale("our noise / our total", variance(ours, "sn") / variance(ours), ours, kind, indices)
    print_agreement(theirs, ours.total)

    first = (ours.type == "xi_minus") & (ours.index == 1)
    i, j = ours.bin1[first] - 1, ours.bin2[first] - 1
    n, sigma = np.array(DES_N_EFF) / ARCMIN**2, np.array(DES_SIGMA_E)
    pairs = np.pi * (100**0.1 - 1) * (2.5 * ARCMIN) ** 2 * DES_AREA * DEG2 * n[i] * n[j]
    np.testing.assert_allclose(
        variance(ours, "sn")[first], 2 * (sigma[i] * sigma[j]) ** 2 * (1 + (i == j)) / pairs, 1e-6
    )
    excess = np.diag(theirs)[first] / variance(ours, "sn")[first]
    print(
        "First xi- bin, published / our noise:",
        words(f"{a + 1}-{b + 1}: {x:.3f}" for a, b, x in zip(i, j, excess, strict=True)),
    )
    assert excess.min() > 1, "the published noise has the mask, which only removes pairs"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["masks", "legacy", "des"], help="masks, legacy or des")
    parser.add_argument("--data", type=Path, default=SHARED / "data", help="the folder of the published files")
    arguments = parser.parse_args()
    if not (arguments.data / "kids1000").is_dir():
        parser.error(f"{arguments.data} does not hold the published files. See docs/validation-surveys.md.")
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        data = arguments.data
        parts = {
            "masks": lambda: masks(data),
            "legacy": lambda: legacy(data, Path(folder)),
            "des": lambda: des(data, Path(folder)),
        }
        for name in arguments.parts:
            if name not in parts:
                parser.error(f"there is no part '{name}'")
            parts[name]()


if __name__ == "__main__":
    main()
