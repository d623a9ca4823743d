"""The error on S8 as each choice in the covariance is switched, after figure 1 of Reischke et al. (2025).

Run it from the project's root: python examples/s8_errors.py. It needs TreeCorr, the `catalogues` extra.
The survey is that of pipelines/kids_legacy.ini, on a made-up footprint of varying depth.
"""

import argparse
import subprocess
import sys
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any

import healpy
import matplotlib.pyplot as plt
import numpy as np
from astropy.table import Table
from cosmosis.runtime import Inifile, LikelihoodPipeline

import covsis

PIPELINE = "pipelines/kids_legacy.ini"
STATISTICS = {"xi": r"$\xi_\pm$", "bandpowers": "Band powers", "cosebis": "COSEBIs"}
E_MODES = {
    "cosmology": {"k_max": 20},
    "xi": {"scale_range_xi_minus": "4 300"},
    "cosebis": {"types": "cosebis_e"},
    "bandpowers": {"types": "bandpowers_e"},
}
PARAMETERS = {  # The step of each derivative, and the Gaussian prior. Those that need no new CAMB solve come first.
    **{("source_photoz_errors", f"bias_{number}"): (0.005, 0.01) for number in range(1, 7)},
    ("intrinsic_alignment_parameters", "a"): (0.1, np.inf),
    ("halo_model_parameters", "logt_agn"): (0.05, 0.3),
    ("cosmological_parameters", "sigma_8"): (0.01, np.inf),
    ("cosmological_parameters", "n_s"): (0.01, 0.075),
    ("cosmological_parameters", "omega_m"): (0.01, np.inf),
    ("cosmological_parameters", "omega_b"): (0.002, 0.006),
    ("cosmological_parameters", "h0"): (0.01, 0.05),
}
DEPTH_SCATTER, POINTING_NSIDE = 0.2, 64
"""The galaxy density scatters by this much in its logarithm between pointings of 0.84 square degrees."""


def count_thin_catalogue(folder: Path, galaxies: int) -> tuple[Path, float]:
    """Make a mask and a catalogue on it, and count its pairs and triplets. Returns the mask, and its area in deg^2."""
    mask, catalogue = folder / "source_mask.fits", folder / "sources.fits"
    subprocess.run([sys.executable, "pipelines/make_masks.py", mask, folder / "lens_mask.fits"], check=True)
    share = np.maximum(healpy.read_map(mask, nest=True, dtype=float), 0)
    nside, seen, generator = healpy.get_nside(share), np.flatnonzero(share), np.random.default_rng(1)
    depth = generator.lognormal(0, DEPTH_SCATTER, 12 * POINTING_NSIDE**2)
    density = share[seen] * depth[seen // (nside // POINTING_NSIDE) ** 2]
    pixels = generator.choice(seen, galaxies, p=density / density.sum())
    ra, dec = healpy.pix2ang(nside * 2**12, pixels * 4**12 + generator.integers(4**12, size=galaxies), True, True)
    e1, e2 = generator.normal(0, 0.28, (2, galaxies))
    Table({"ra": ra, "dec": dec, "e1": e1, "e2": e2}).write(catalogue, overwrite=True)
    count = [
        "count",
        "--sources",
        catalogue,
        "--mask",
        mask,
        "--triplets",
        "--n-theta",
        "18",
        "--output",
        folder / "thin",
    ]
    subprocess.run([sys.executable, "-m", "covsis", *count], check=True)
    return mask, share.sum() * healpy.nside2pixarea(nside, degrees=True)


def scale_counts(folder: Path, n_eff: np.ndarray, area: float) -> None:
    """Write the counts of the full survey, whose bins share one pattern of depth: each galaxy brings a factor n."""
    triplets = dict(np.load(folder / "thin/shear_triplets.npz"))
    factor = n_eff * area * 3600 / triplets["effective_number"][0]
    theta, low, high, pairs = np.loadtxt(folder / "thin/shear_pairs_1_1.txt", unpack=True)
    for i, j in combinations_with_replacement(range(len(n_eff)), 2):
        ideal = np.pi * (high**2 - low**2) * area * 3600 * n_eff[i] * n_eff[j]
        for name, counts in (("measured", pairs * factor[i] * factor[j]), ("ideal", ideal)):
            table = np.column_stack([theta, low, high, counts])
            np.savetxt(folder / f"{name}_{i + 1}_{j + 1}.txt", table, header="theta theta_min theta_max n_pair")
    triplets["effective_number"] = factor * triplets["effective_number"]
    triplets["pair_weight"] = np.einsum("a,b,r->abr", factor, factor, triplets["pair_weight"][0, 0])
    multipoles = triplets["multipoles"][0, :, 0, :, 0, :]
    triplets["multipoles"] = np.einsum("a,b,c,nrs->anbrcs", factor, factor, factor, multipoles).astype(np.float32)
    np.savez(folder / "triplets.npz", **triplets)


def choices(folder: Path, mask: Path, area: float) -> dict[str, tuple[dict[str, Any], dict[str, Any]]]:
    """The options and the values of the fiducial covariance, and of each with one choice switched."""

    def choice(values: dict[str, Any] | None = None, **sections: dict[str, Any]) -> Any:
        survey = {"area": None, "mask": mask, "shear_pair_counts": folder / "measured_{i}_{j}.txt"}
        base: dict[str, Any] = E_MODES | {"survey": survey, "terms": {"model": "standard"}}
        return {name: base.get(name, {}) | sections.get(name, {}) for name in base | sections}, values or {}

    return {
        "Fiducial": choice(),
        "No connected term (NG)": choice(terms={"include": "gaussian ssc mult"}),
        "No super-sample term (SSC)": choice(terms={"include": "gaussian ng mult"}),
        "No shear calibration term": choice(terms={"include": "gaussian ng ssc"}, survey={"source_sigma_m": None}),
        "No feedback": choice({"halo_model_parameters": {"logt_agn": None}}, cosmology={"nonlinear": "mead2020"}),
        "No alignments": choice({"intrinsic_alignment_parameters": {"a": 0.0}}),
        "Ideal pair counts": choice(survey={"shear_pair_counts": folder / "ideal_{i}_{j}.txt"}),
        "A disc for the mask": choice(survey={"mask": None, "area": area}),
        "Mixed term from triplets": choice(
            survey={"shear_triplet_counts": folder / "triplets.npz"}, filters={"statistics": "xi"}
        ),
    }


def derivatives() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """d(theory)/d(parameter) [row, parameter], the ini section of each row, and d(S8)/d(parameter)."""
    options = {(section, name): str(text) for section, entries in E_MODES.items() for name, text in entries.items()}
    options["pipeline", "modules"] = "cosmology survey halo_model projection terms filters"
    options["terms", "include"] = "sn"
    shifts = {key: "0.0" for key in PARAMETERS if key[0] == "source_photoz_errors"}
    pipeline = LikelihoodPipeline(Inifile(PIPELINE, override=options), override=shifts)
    centre, slopes = pipeline.start_vector(all_params=True), []
    for key, (step, _) in PARAMETERS.items():
        move = step * np.eye(len(centre))[pipeline.parameter_index(*key)]
        blocks = [pipeline.run_parameters(centre + sign * move, all_params=True) for sign in (1, -1)]
        above, below = (
            np.r_[block["covariance", "signal"], block["cosmological_parameters", "s_8"]] for block in blocks
        )
        slopes.append((above - below) / (2 * step))
    return np.transpose(slopes)[:-1], np.array(blocks[0]["covariance", "statistic"]), np.transpose(slopes)[-1]


def s8_error(slopes: np.ndarray, covariance: np.ndarray, s8_slopes: np.ndarray) -> float:
    """The marginal error, from the Fisher matrix D^T C^-1 D and the priors."""
    errors = np.sqrt(np.diag(covariance))
    whitened = np.linalg.solve(np.linalg.cholesky(covariance / np.outer(errors, errors)), slopes / errors[:, None])
    fisher = whitened.T @ whitened + np.diag([prior**-2 for _, prior in PARAMETERS.values()])
    return float(np.sqrt(s8_slopes @ np.linalg.solve(fisher, s8_slopes)))


def plot(errors: dict[str, dict[str, float]], path: Path) -> None:
    fiducial, names = errors["Fiducial"], list(errors)[1:]
    figure, panels = plt.subplots(
        1, len(STATISTICS), figsize=(9.5, 3.6), sharex=True, sharey=True, layout="constrained"
    )
    for panel, (statistic, title) in zip(panels, STATISTICS.items(), strict=True):
        rows = [row for row, name in enumerate(names) if statistic in errors[name]]
        changes = [100 * (errors[names[row]][statistic] / fiducial[statistic] - 1) for row in rows]
        bars = panel.barh(rows, changes, height=0.6, color="#3b6ea5")
        panel.bar_label(
            bars, [f"{change:+.1f}".replace("-", "\N{MINUS SIGN}") for change in changes], padding=3, size=9
        )
        panel.axvline(0, color="black", linewidth=0.8)
        panel.set_title(rf"{title}: $\sigma(S_8)$ = {fiducial[statistic]:.4f}", size=11)
        panel.spines[["top", "right"]].set_visible(False)
        panel.use_sticky_edges = False
        panel.margins(x=0.3)
    panels[0].set_yticks(range(len(names)), names)
    panels[0].invert_yaxis()
    figure.supxlabel("Change in the error on $S_8$ (%)", size=11)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)


def main(folder: Path, figure: Path, galaxies: int) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    mask, area = count_thin_catalogue(folder, galaxies)
    scale_counts(folder, np.array(Inifile(PIPELINE).get("survey", "source_n_eff").split(), float), area)
    slopes, statistic_of_row, s8_slopes = derivatives()
    errors: dict[str, dict[str, float]] = {}
    print(f"{'The error on S8':28}" + "".join(f"{name:>12}" for name in STATISTICS))
    for name, (options, values) in choices(folder, mask, area).items():
        result, errors[name] = covsis.compute(PIPELINE, values, options=options), {}
        for statistic in STATISTICS:
            if (rows := result.statistic == statistic).any():
                matrix = result.total[np.ix_(rows, rows)]
                errors[name][statistic] = s8_error(slopes[statistic_of_row == statistic], matrix, s8_slopes)
        print(f"{name:28}" + "".join(f"{error:12.5f}" for error in errors[name].values()), flush=True)
    plot(errors, figure)
    print(f"Wrote {figure}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--folder", type=Path, default=Path("output/s8_example"), help="for the mask and the counts")
    parser.add_argument("--figure", type=Path, default=Path("docs/figures/s8_errors.png"))
    parser.add_argument("--galaxies", type=int, default=300_000, help="in the thin catalogue")
    main(**vars(parser.parse_args()))
