"""The Python API with the real CAMB: a forecast beside CosmoSIS's sampler, the errors of derivatives, and the speed.

`make validate-api` runs all parts, and `ARGS=forecast` one of them. It ends with an error if a limit is passed.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import covsis
from covsis.api.forecast import UNSURE
from tests.likelihood.toy import sample, write_ini
from tests.support.pipelines import MODULE_FILES, ROOT, STAGES, merged

PARENT = {"parent": "0.636 2 1.5", "photoz_scatter": 0.05, "equal_bins": 4, "z_edges": "0.2 2.5", "parent_n_eff": 30}
EUCLID_LIKE = {
    "cosmology": {"z_max": 4},
    "survey": {"area": 14000, "source_sigma_e": 0.26}
    | {f"{family}_{name}": value for family in ("source", "lens") for name, value in PARENT.items()},
    "filters": {"statistics": "cl"},
    "cl": {"types": "cl_e cl_ggl cl_clustering", "ell_min": 20, "ell_max": 1500, "n_ell": 12},
}
VALUES = {
    "cosmological_parameters": {
        "omega_m": "0.17 0.32 0.47",
        "sigma_8": "0.4 0.816 1.2",
        "h0": "0.35 0.67 1.0",
        "n_s": "0.5 0.96 1.4",
        "w": "-2 -1.0 0",
        "wa": "-2.5 0.0 2.5",
        "omega_b": 0.05,
        "mnu": 0.0,
    },
    "intrinsic_alignment_parameters": {"a": "0 0.5 1"},
    "bias_lens": {f"b{number}": f"1 {1.1 + 0.12 * number:.2f} 2" for number in range(1, 5)},
    "source_photoz_errors": {"bias_2": "-0.1 0.0 0.1"},
    "lens_photoz_errors": {"bias_2": "-0.1 0.0 0.1"},
    "shear_calibration_parameters": {"m2": "-0.5 0.0 0.5"},
}
PRIORS = {
    "source_photoz_errors": {"bias_2": "gaussian 0 0.002"},
    "shear_calibration_parameters": {"m2": "gaussian 0 0.002"},
}


def forecast(folder):
    """Compare with the `fisher` sampler on the same ini, and with derivatives whose steps are 1.7 times as long."""
    files = {"values": write_ini(folder / "values.ini", VALUES), "priors": write_ini(folder / "priors.ini", PRIORS)}
    fit = {
        "runtime": {"sampler": "fisher", "verbosity": "muted"},
        "fisher": {"step_size": 0.015},
        "output": {"filename": folder / "chain.txt", "format": "text"},
        "pipeline": files | {"modules": f"{STAGES} likelihood"},
    }
    path = write_ini(folder / "fit.ini", merged(MODULE_FILES, EUCLID_LIKE, fit))
    model, start = covsis.Model(path), time.process_time()
    found = model.derivatives()
    print(f"The derivatives took {time.process_time() - start:.0f} CPU seconds.")
    ours = found.fisher()
    print(found.summary(), ours, found.sensitivity(), sep="\n\n")
    print(f"Figure of merit of w and wa: {ours.select('w wa').figure_of_merit:.1f}")
    sample(path)
    theirs = np.sqrt(np.diag(np.linalg.inv(np.loadtxt(folder / "chain.txt"))))
    longer = model.derivatives(steps=dict(zip(found.parameters, 1.7 * found.steps, strict=True)))
    sigma, moved = found.result.sigma, longer.fisher().sigma / ours.sigma - 1
    print("\nparameter, sigma / the sampler's - 1, sigma with longer steps / sigma - 1, and then for the signal and")
    print("the covariance, the change of the derivative with longer steps over its estimated error")
    for place, name in enumerate(found.parameters):
        ratios = []
        for kind, scale in (("signal", sigma), ("covariance", np.outer(sigma, sigma))):
            change = np.linalg.norm((getattr(longer, kind)[place] - getattr(found, kind)[place]) / scale)
            ratios.append(change / (np.linalg.norm(getattr(found, f"{kind}_error")[place] / scale) or np.inf))
        print(f"{name:36} {ours.sigma[place] / theirs[place] - 1:9.3%} {moved[place]:9.3%}", np.round(ratios, 2))
    # A forecast promises a warning where its error bars are less sure than this.
    return np.abs([ours.sigma / theirs - 1, moved]).max() < UNSURE


def speed(folder):
    """Time the 3x2pt example, and compare a model that has been elsewhere with a fresh run."""
    ini, point = ROOT / "pipelines/three_by_two.ini", {"omega_m": 0.31}
    model, results = covsis.Model(ini), {}
    for name, work in {
        "Model.compute, first point": model.compute,
        "Model.compute, new cosmology": lambda: model.compute({"omega_m": 0.29}),
        "Model.compute, another": lambda: model.compute(point),
        "Model.compute, new bias": lambda: model.compute(point | {"b1": 1.3}),
        "covsis.compute": lambda: covsis.compute(ini, point | {"b1": 1.3}),
    }.items():
        start, results[name] = time.process_time(), work()
        print(f"{name}: {time.process_time() - start:.2f} CPU seconds")
    ours, fresh = results["Model.compute, new bias"], results["covsis.compute"]
    difference = np.abs((ours.total - fresh.total) / np.outer(fresh.sigma, fresh.sigma)).max()
    print(f"The largest difference between the two is {difference:.1g} sigma_i sigma_j.")
    return difference < 1e-10


if __name__ == "__main__":
    parts, failed = {part.__name__: part for part in (forecast, speed)}, []
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            failed += [] if parts[name](Path(folder)) else [name]
    sys.exit(f"Failed: {' '.join(failed)}" if failed else 0)
