"""Write 3x2pt files, let Firecrown evaluate its likelihood on each, and compare that with our own matrix."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import covsis
from tests.support.pipelines import COSMOLOGY, STAGES, merged, run

BIAS = (1.3, 1.7)
FIRECROWN_PARAMETERS = {
    "Omega_c": COSMOLOGY["omega_m"] - COSMOLOGY["omega_b"],
    "Omega_b": COSMOLOGY["omega_b"],
    "h": COSMOLOGY["h0"],
    "n_s": COSMOLOGY["n_s"],
    "sigma8": COSMOLOGY["sigma_8"],
    "lens_0_bias": BIAS[0],
    "lens_1_bias": BIAS[1],
}
SURVEY = {
    "area": 1000,
    "source_parent": "0.5 2 1.5",
    "source_z_edges": "0.3 0.8 1.5",
    "source_photoz_scatter": 0.05,
    "source_n_eff": "2 3",
    "source_sigma_e": "0.27 0.27",
    "lens_parent": "0.3 2 1.5",
    "lens_z_edges": "0.2 0.4 0.6",
    "lens_photoz_scatter": 0.03,
    "lens_n_eff": "0.1 0.1",
}
SECTIONS = {
    "real": {"types": "xi_plus xi_minus gamma_t w", "theta_min": 20, "theta_max": 150, "n_theta": 10},
    "harmonic": {"types": "cl_e cl_ggl cl_clustering", "ell_min": 100, "ell_max": 1000, "n_ell": 12},
}


def written(stem, *inis):
    output = {"filename": f"{stem}.npz {stem}.hdf5", "for_firecrown": "T", "data_vector": "theory"}
    ini = {"cosmology": {"nonlinear": "takahashi"}, "filters": {"statistics": "s"}, "save_covariance": output}
    run(merged(ini, *inis), {"bias_lens": {"b1": BIAS[0], "b2": BIAS[1]}}, f"{STAGES} save_covariance", camb=True)
    return covsis.load(f"{stem}.npz")


def compared(python, stem, space, result):
    script, found = Path(__file__).with_name("evaluate.py"), f"{stem}_firecrown.npz"
    subprocess.run([python, script, f"{stem}.hdf5", space, json.dumps(FIRECROWN_PARAMETERS), found], check=True)
    theirs = np.load(found)
    assert sorted(theirs["rows"]) == list(range(len(result))), "Firecrown did not take every row."
    ours = result.take(theirs["rows"])
    residuals = ours.signal - theirs["theory"]
    chi2, signal = (vector @ np.linalg.solve(ours.total, vector) for vector in (residuals, ours.signal))
    np.testing.assert_allclose(-2 * theirs["loglike"], chi2, rtol=1e-6)
    return (
        f"{stem.name}: {len(ours)} rows, S/N {np.sqrt(signal):.0f}. Firecrown's chi^2 is {-2 * theirs['loglike']:.6f}, "
        f"and that of its theory with our matrix {chi2:.6f}. The theories differ by up to "
        f"{np.abs(residuals / ours.sigma).max():.2f} sigma."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default=sys.executable, help="the Python of an environment with Firecrown")
    python, lines = parser.parse_args().python, []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for space, section in SECTIONS.items():
            result = written(folder / space, {"survey": SURVEY, "s": section})
            lines.append(compared(python, folder / space, space, result))
        # This copy loses all rows of the lenses, whose n(z) Firecrown would then refuse.
        survey = {key: SURVEY[key] for key in ("area", "source_n_eff", "source_sigma_e")}
        ini = {"survey": survey | {"data_file": folder / "harmonic.hdf5"}, "s": {"types": "cl_e"}}
        lines.append(compared(python, folder / "copy", "harmonic", written(folder / "copy", ini)))
    print(*lines, sep="\n")


if __name__ == "__main__":
    main()
