"""What the complete model and the mask change in two converted pipelines: `make validate-onecovariance-gains`.

Prints the total variances with each change over those of the pipeline as it was converted.
"""

import contextlib
import io
import tempfile
from pathlib import Path

import numpy as np
from cosmosis.runtime import Inifile, LikelihoodPipeline, logs

from covsis.cli.main import main
from covsis.common.records.result import Covariance
from tests.support.pipelines import SHARED, STAGES
from tests.validation.onecovariance import RUNS, TOLERANCES

MASK = SHARED / "data/other/legacy/mask_cl.txt"
CHANGES = {
    "complete model": {("terms", "model"): "complete"},
    "mask": {("survey", "mask"): str(MASK), ("survey", "area"): "", ("terms", "mask_coupling"): "pairs"},
}
ESTIMATOR = {"estimator": "master", "ell_weights": ""}
MASTER = {(name, key): value for name in ("shear", "ggl", "clustering") for key, value in ESTIMATOR.items()}


def result(changes, run):
    override = changes | {("pipeline", "modules"): STAGES, ("cosmology", "k_max"): "10"}
    override |= MASTER if run.startswith("cl") and ("survey", "mask") in changes else {}
    pipeline = LikelihoodPipeline(Inifile("pipeline.ini", override=override))
    return Covariance.read(pipeline.run_parameters(pipeline.start_vector()))


if __name__ == "__main__":
    logs.set_verbosity("quiet")
    for run in TOLERANCES:
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
            with contextlib.chdir(RUNS / run):
                assert main(["convert", "config.ini", folder]) == 0
            with contextlib.chdir(Path(folder)):
                converted, changed = result({}, run), {name: result(own, run) for name, own in CHANGES.items()}
        for name, found in changed.items():
            ratio = found.total.diagonal() / converted.total.diagonal()
            spans = {kind: ratio[found.type == kind] for kind in dict.fromkeys(found.type)}
            print(f"{run}, {name}:", ", ".join(f"{kind} {np.min(r):.2f}-{np.max(r):.2f}" for kind, r in spans.items()))
