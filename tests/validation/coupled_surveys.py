"""The mask coupling on real footprints.

    python -m tests.validation.coupled_surveys [hsc] [times] [fit] [--data FOLDER] [--methods none pairs exact]

hsc    our standard deviations over those of the HSC Y1 N-body mocks
times  the set-up and the update of each method, for KiDS-1000's xi+- and COSEBIs on its tiles
fit    KiDS-1000's error on S8 and its chi-squared, from a linear fit about its published best fit
"""

import argparse
import contextlib
import io
import logging
import time
from pathlib import Path

import numpy as np
from astropy.io import fits

from covsis.common.records.report import StageReport
from covsis.common.records.result import Covariance
from tests.support.pipelines import SHARED, build, merged, run
from tests.validation.real_surveys import KIDS_1000_AREA, binned, cosebis, published, words

HSC = {"h0": 0.7, "omega_m": 0.279, "omega_b": 0.046, "n_s": 0.97, "sigma_8": 0.82, "mnu": 0.0}
TILES_AREA = 994.917
STATISTICS = {"xi": binned(0.5, 300, 9) | {"scale_range_xi_minus": "4 300"}, "cosebis": cosebis(0.5, 5)}
SHIFTS = (0.00203, 0.01013, -0.02040, -0.01413, 0.00527)
PARAMETERS = {  # The published best fit, the step of the derivative, and the range of the flat prior.
    ("intrinsic_alignment_parameters", "a"): (1.0663, 0.05, (-6, 6)),
    ("halo_model_parameters", "a"): (3.13, -0.05, (2, 3.13)),
    ("cosmological_parameters", "sigma_8"): (0.7620, 0.003, (0.1, 1.3)),
    ("cosmological_parameters", "n_s"): (0.9012, 0.005, (0.84, 1.1)),
    ("cosmological_parameters", "omega_m"): (0.3033, 0.003, (0.1, 0.68)),
    ("cosmological_parameters", "omega_b"): (0.04656, 0.001, (0.039, 0.054)),
    ("cosmological_parameters", "h0"): (0.6950, 0.005, (0.64, 0.82)),
}


def quietly(function, *arguments, **options):
    with contextlib.redirect_stdout(io.StringIO()):
        return function(*arguments, **options)


def coupling(method, path):
    return {"model": "complete", "mask_coupling": method} | ({"mask_coupling_file": path} if method == "exact" else {})


def hsc(data, traces, methods):
    """The four sigma_e were fitted to the mocks' xi- below 60 arcmin, before covsis had any mask coupling."""
    folder = data / "nbody/hsc_y1"
    survey = {"mask": folder / "outline_n1024.fits.gz", "source_nz": folder / "nz.txt"}
    ini = {
        "cosmology": {"nonlinear": "takahashi"},
        "survey": survey | {"source_n_eff": "5.5 5.5 4.2 2.4", "source_sigma_e": "0.262 0.275 0.295 0.301"},
        "filters": {"statistics": "plus minus"},
        "plus": binned(10**0.85, 10**1.75, 9) | {"types": "xi_plus"},
        "minus": binned(10**1.45, 10**2.25, 8) | {"types": "xi_minus"},
    }
    for method in methods:
        terms = {"terms": {"include": "gaussian ng ssc"} | coupling(method, traces / "hsc.npz")}
        ours = Covariance.read(quietly(run, ini | terms, {"cosmological_parameters": HSC}, camb=True))
        mocks = published(folder / "hscy1_dv_cov.fits", ["xip", "xim"], ours)
        for name, matrix in (("all terms", ours.total), ("Gaussian", ours.sva + ours.mix + ours.sn)):
            ratio = np.sqrt(matrix.diagonal() / mocks.diagonal())
            print(f"\n{method}, {name}: χ²/n {np.trace(np.linalg.solve(matrix, mocks)) / len(mocks):.3f}")
            for kind in ("xi_plus", "xi_minus"):
                angles, medians = ours.scale[ours.type == kind], np.median(ratio[ours.type == kind].reshape(10, -1), 0)
                print(kind, *(f"{angle:.0f}': {median:.3f}" for angle, median in zip(angles, medians, strict=False)))


def kids_ini(data, statistic, method, tiles, traces):
    """With the `tiles`, the survey has the same galaxies and the same measured pairs, but on the tiles' map."""
    kids, area = data / "kids1000", TILES_AREA if tiles else KIDS_1000_AREA
    survey = {
        "source_nz": words(f'"{kids}/nz/source{i}.asc"' for i in range(1, 6)),
        "source_z_is": "left",
        "source_sigma_e_file": kids / "sigma_e.txt",
        "source_sigma_m": "0.019 0.020 0.017 0.012 0.010",
        "source_n_eff": words(np.loadtxt(kids / "n_eff.txt") * KIDS_1000_AREA / area),
        "shear_pair_counts": kids / "npair/xi_{i}_{j}.txt.gz",
    }
    survey |= {"mask": data / "other/masks/kids1000_tiles_n1024.fits.gz"} if tiles else {"area": area}
    terms = {"include": "gaussian ng ssc mult"} | coupling(method, traces / f"kids1000_{statistic}.npz")
    sections = {name: STATISTICS[name] for name in statistic.split()}
    return {"survey": survey, "terms": terms, "filters": {"statistics": statistic}} | sections


def update_seconds(pipeline, omega_m):
    """The CPU time of every stage but the cosmology."""
    block, clock = pipeline.build_starting_block([omega_m]), []
    for module in pipeline.modules:
        assert not module.execute(block)
        clock.append(time.process_time())
    return clock[-1] - clock[0]


def times(data, traces, methods):
    """An analytic cosmology stands in for CAMB. The methods take turns, so that other work slows them alike."""
    print("\n| statistic | method | set-up and first point | update | over the first method |\n" + "|---" * 5 + "|")
    values, notes = {"cosmological_parameters": {"omega_m": "0.2 0.3 0.4"}}, []
    for statistic in STATISTICS:
        pipelines, firsts = [], []
        for method in methods:
            start = time.process_time()
            pipelines.append(quietly(build, kids_ini(data, statistic, method, True, traces), values))
            block = quietly(pipelines[-1].run_parameters, [0.3])
            firsts.append(time.process_time() - start)
            notes += StageReport.read(block, "filters").notes if method == "exact" else []
        seconds = np.median([[update_seconds(one, x) for one in pipelines] for x in np.linspace(0.29, 0.31, 20)], 0)
        for method, first, own in zip(methods, firsts, seconds, strict=True):
            print(f"| {statistic} | {method} | {first:.0f} s | {own:.3f} s | {own / seconds[0]:.2f} |", flush=True)
    print("These are CPU times.", *notes, sep="\n")


def kids_values():
    values = {"cosmological_parameters": {"mnu": 0.06}, "halo_model_parameters": {"eta0": 0.6044}}
    values["source_photoz_errors"] = {f"bias_{number}": shift for number, shift in enumerate(SHIFTS, 1)}
    return merged(values, *({section: {name: own[0]}} for (section, name), own in PARAMETERS.items()))


def linear_model(data, traces, cosmology):
    """The rows' `Covariance`, and the theory with S8 appended: its value, and its slopes [parameter, row]."""
    ini = merged(kids_ini(data, "xi cosebis", "none", False, traces), cosmology, {"terms": {"include": "sn mult"}})
    pipeline = quietly(build, ini, kids_values(), camb=True)
    centre = pipeline.start_vector(all_params=True)
    steps = {("source_photoz_errors", f"bias_{number}"): 0.002 for number in range(1, 6)}
    steps |= {key: own[1] for key, own in PARAMETERS.items()}

    def theory(key=None, step=0.0):
        point = centre + step * np.array([(p.section, p.name) == key for p in pipeline.parameters])
        if key == ("halo_model_parameters", "a"):
            point[pipeline.parameter_index("halo_model_parameters", "eta0")] -= 0.12 * step
        block = quietly(pipeline.run_parameters, point, all_params=True)
        return np.r_[block["covariance", "signal"], block["cosmological_parameters", "s_8"]], block

    value, block = theory()
    return Covariance.read(block), value, np.array([(theory(*move)[0] - value) / move[1] for move in steps.items()])


def fit(data, traces, methods):
    """Each flat prior becomes a Gaussian of the same variance. All priors are centred on the published best fit."""
    kids, cosmology = data / "kids1000", {"cosmology": {"nonlinear": "mead2016", "k_max": 20}}
    labels, value, slopes = linear_model(data, traces, cosmology)
    prior = np.diag([0.0] * 5 + [12 / np.ptp(own[2]) ** 2 for own in PARAMETERS.values()])
    prior[:5, :5] = np.linalg.inv(np.loadtxt(kids / "nz/shift_cov.txt"))
    plus, minus = (fits.getdata(kids / "xipm_m.fits", name) for name in ("xiP", "xiM"))
    modes = fits.getdata(kids / "cosebis_m.fits", "En")
    measured = {"xi": np.r_[plus["VALUE"], minus["VALUE"][minus["ANGBIN"] > 3]]}
    measured["cosebis"] = modes["VALUE"][modes["ANGBIN"] <= 5]
    print("\n| statistic | footprint | method | S8 | its error | χ² | points |\n" + "|---" * 7 + "|")
    for statistic, vector in measured.items():
        rows = np.flatnonzero(labels.statistic == statistic)
        for tiles, method in ((tiles, one) for tiles in (False, True) for one in methods if tiles or one != "exact"):
            ini = merged(kids_ini(data, statistic, method, tiles, traces), cosmology)
            total = Covariance.read(quietly(run, ini, kids_values(), camb=True)).total
            sigma = np.sqrt(total.diagonal())
            root = np.linalg.cholesky(total / np.outer(sigma, sigma))
            design, residual = (np.linalg.solve(root, (a / sigma).T) for a in (slopes[:, rows], vector - value[rows]))
            posterior = np.linalg.inv(design.T @ design + prior)
            shift, s8 = posterior @ design.T @ residual, slopes[:, -1]
            chi2 = np.sum((residual - design @ shift) ** 2)
            cells = f"{value[-1] + s8 @ shift:.4f} | {np.sqrt(s8 @ posterior @ s8):.4f} | {chi2:.1f} | {len(rows)}"
            print(f"| {statistic} | {'tiles' if tiles else 'pair counts'} | {method} | {cells} |", flush=True)


def main():
    parts = {part.__name__: part for part in (hsc, times, fit)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--data", type=Path, default=SHARED / "data", help="the folder of the published files")
    parser.add_argument("--traces", type=Path, default=Path("output"), help="the folder that keeps those of `exact`")
    parser.add_argument("--methods", nargs="+", choices=("none", "pairs", "exact"), default=("none", "pairs"))
    arguments = parser.parse_args()
    if not (arguments.data / "kids1000").is_dir():
        parser.error(f"{arguments.data} does not hold the published files. See docs/validation-surveys.md.")
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part '{unknown.pop()}'")
    logging.disable(logging.WARNING)
    arguments.traces.mkdir(parents=True, exist_ok=True)
    for name in arguments.parts:
        parts[name](arguments.data, arguments.traces, arguments.methods)


if __name__ == "__main__":
    main()
