"""S8 from real data, under the published matrix and then under ours, iterated from that peak."""

import json
import re

from covsis.likelihood.iterate.sampler import LARGEST_DOUBT
from tests.validation.library.commands import attach, run, write_overlay
from tests.validation.library.examples import EXAMPLES, QUICK_CAMB

S8 = "cosmological_parameters--s_8"
DES_START = {
    "cosmological_parameters": {"s_8": 0.76, "omega_m": 0.29},
    "intrinsic_alignment_parameters": {"a1": -0.3, "a2": 0.8, "alpha1": 1.5, "alpha2": 1.5},
    "shear_calibration_parameters": {"m1": -0.0063, "m2": -0.0198, "m3": -0.0241, "m4": -0.0369},
}
KIDS_START = {"intrinsic_alignment_parameters": {"a1": 0.5}}
FITS = {"des-y3-shear": ("des", "fits_nz", DES_START), "kids-1000": ("kids", "correlated_dz_priors", KIDS_START)}
"""For each: its `QUICK_CAMB`, its first module after the Boltzmann code, and a start near the published fit."""


def fit_before_and_after(name, changes, folder, flags):
    """The first fit is kept in `folder`, and is not made again."""
    example, (camb, first_fast, start) = EXAMPLES[name], FITS[name]
    quick, kept = {"camb": QUICK_CAMB[camb]}, folder / "published_fit.json"
    if not kept.exists():
        cached = {"pipeline": {"fast_slow": "T", "first_fast_module": first_fast}}
        ini = write_overlay(folder / "published.ini", example.ini, changes, quick, cached)
        starts = [f"{section}/{key}={value}" for section, own in start.items() for key, value in own.items()]
        run(folder / "published.log", "python", "-m", "tests.validation.library.published_fit", ini, folder, *starts)
    before = json.loads(kept.read_text())
    print(
        f"  Under the file's matrix: S8 = {before['peak'][S8]:.4f} +- {before['errors'][S8]:.3f}, "
        f"chi2 = {before['chi2']:.1f}, in {before['runs']} runs and {before['seconds']:.0f} s of CPU time. "
        f"The derivatives put the peak {before['doubt']:.2g} sigma away."
    )
    at_peak = {"pipeline": {"values": folder / "published_best_fit.ini"}}
    ini = attach(write_overlay(folder / "fit.ini", example.ini, changes, quick, at_peak), example, "--iterate", *flags)
    seconds = run(folder / "iterate.log", "cosmosis", ini)
    log = (folder / "iterate.log").read_text()
    value, error = re.search(rf"{S8} +(\S+) \+- (\S+)", log).groups()
    print(f"  Under ours: S8 = {value} +- {error}, in {seconds:.0f} s of CPU time.")
    for line in re.findall(r"^(?:iterate_covariance: (?:start|round|converged)|covsis warning).*", log, re.MULTILINE):
        print(f"    {line}")
    return before["finished"] and before["doubt"] <= LARGEST_DOUBT and "no step improves the fit" not in log
