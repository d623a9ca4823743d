"""The cold run of small matrices from large inputs: many angles, fast band powers and a fine mask.

Run `make benchmark-large-inputs`, with ARGS for some of the cases alone. The clock is CPU time, on one thread.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from covsis.common.arrays import ARCMIN
from covsis.filters.statistics.bandpowers import MAX_PHASE
from tests.benchmarks.run import ROOT, environment, measured

SOURCES = {"source_parent": "0.5 2 1.5", "source_z_edges": "0.3 1.5", "source_n_eff": 3, "source_sigma_e": 0.27}
LENSES = {"lens_parent": "0.3 2 1.5", "lens_z_edges": "0.2 0.4", "lens_n_eff": 0.3}
XI = {"types": "xi_plus xi_minus", "theta_min": 0.5, "theta_max": 300}
BANDS = {
    "types": "bandpowers_e bandpowers_b bandpowers_ggl bandpowers_clustering",
    "theta_min": 0.5,
    "theta_max": math.floor(MAX_PHASE / 20_000 / ARCMIN),
    "ell_min": 100,
    "ell_max": 20_000,
    "n_ell": 8,
}
CASES = {
    "angles_gaussian": ({"area": 800}, XI | {"n_theta": 1000}, {"terms": {"include": "gaussian"}}),
    "angles_masked": ({"mask": (256, 800)}, XI | {"n_theta": 1000}, {}),
    "bands_flat": ({"area": 12_000, **LENSES}, BANDS, {"projection": {"sky": "flat"}}),
    "bands_curved": ({"area": 12_000, **LENSES}, BANDS, {"projection": {"sky": "curved"}}),
    "fine_mask": ({"mask": (4096, 14_000)}, XI | {"n_theta": 10}, {}),
}
"""The survey, the statistic and any further sections. A mask is given by its N_side and its area in deg^2."""


def write_mask(path, nside, area):
    """A tilted cap in RING order, as healpy writes it, less 10 % of its pixels in holes of 7 arcmin or more."""
    import healpy

    coarse = min(nside, 512)
    radius = np.arccos(1 - area / 0.9 / healpy.nside2pixarea(1, degrees=True) / 6)
    cells = healpy.query_disc(coarse, healpy.ang2vec(2.0, 1.0), radius, nest=True)
    cells = cells[np.random.default_rng(0).random(len(cells)) > 0.1]
    values, children = np.zeros(12 * nside**2, np.float32), (nside // coarse) ** 2
    for own in np.array_split(cells, 100):
        values[healpy.nest2ring(nside, np.ravel(own[:, None] * children + np.arange(children)))] = 1
    healpy.write_map(path, values, dtype=np.float32)


def write_pipeline(name, folder):
    """Write the case into a `folder`, with the default model, and return the path of its ini file."""
    survey, statistic, further = CASES[name]
    if "mask" in survey:
        write_mask(path := Path(folder, "mask.fits"), *survey["mask"])
        survey = survey | {"mask": path}
    values = Path(folder, "values.ini")
    values.write_text(
        "[cosmological_parameters]\nh0 = 0.7\nomega_m = 0.3\nomega_b = 0.05\nn_s = 0.96\nsigma_8 = 0.8\n"
        + "[bias_lens]\nb1 = 1.5\n" * ("lens_parent" in survey)
    )
    sections = {
        "runtime": {"sampler": "test"},
        "test": {"fatal_errors": "T"},
        "pipeline": {
            "modules": "cosmology survey halo_model projection terms filters save_covariance",
            "values": values,
        },
        "survey": SOURCES | survey,
        "filters": {"statistics": "statistic"},
        "statistic": statistic,
        "save_covariance": {"filename": Path(folder, "covariance.npz"), "plots": "F"},
    }
    lines = ["%include pipelines/modules.ini"]
    for section, options in (sections | further).items():
        lines += [f"[{section}]", *(f"{key} = {value}" for key, value in options.items())]
    (ini := Path(folder, "pipeline.ini")).write_text("\n".join(lines) + "\n")
    return ini


def cold_run(name):
    """CPU seconds and the peak memory in GB. Another process writes the files, as a child inherits our peak."""
    with tempfile.TemporaryDirectory() as folder:
        with ProcessPoolExecutor(1) as writer:
            command = [Path(sys.executable).with_name("cosmosis"), writer.submit(write_pipeline, name, folder).result()]
        process = subprocess.Popen(command, cwd=ROOT, env=environment(1), stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"The case {name} failed.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="*", help=f"any of {', '.join(CASES)}; by default all")
    names = parser.parse_args().case or list(CASES)
    if unknown := set(names) - set(CASES):
        parser.error(f"{', '.join(unknown)}: choose from {', '.join(CASES)}")
    unit = np.ravel(measured(1, "yardstick"))[-1]
    print(f"A yardstick is {unit:.2f} s.\n\n| case | cold run | memory |\n| --- | --- | --- |")
    for name in names:
        seconds, memory = cold_run(name)
        print(f"| `{name}` | {seconds / unit:.1f} ({seconds:.1f} s) | {memory:.2f} GB |", flush=True)


if __name__ == "__main__":
    main()
