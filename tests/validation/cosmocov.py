"""Compare with CosmoCov, on two source and two lens bins of its LSST Y1 example: `make validate-cosmocov`.

Prints our standard deviations over CosmoCov's: the median and the range, where a term has over 1 % of the variance. It
fails if the standard model is outside its tolerances. The complete model has terms that CosmoCov lacks, and is shown.
"""

import contextlib
import io
import os
import sys
from unittest import mock

import numpy as np
from cosmosis.runtime import Inifile, LikelihoodPipeline, logs
from scipy.linalg import eigvalsh

from covsis.common.records.result import Covariance
from tests.support.pipelines import ROOT, SHARED, STAGES

CASE = SHARED / "data/cosmocov"
TERMS = ("gaussian", "ssc", "ng", "total")
THEIR_TABLES = {
    ("halo_model", f"{name}_table"): str(CASE / f"cosmocov_{name}.npz")
    for name in ("linear_power", "matter_power", "response")
}
RUNS = {
    "standard": {("terms", "model"): "standard"},
    "standard, with CosmoCov's spectra and response": {("terms", "model"): "standard"} | THEIR_TABLES,
    "complete": {("terms", "model"): "complete"},
}
# By run: the term, the types that are compared, and by how much a ratio of standard deviations may differ from one.
TOLERANCES = {
    "standard": [("gaussian", "xi_plus xi_minus gamma_t w", 0.03), ("total", "xi_plus xi_minus w", 0.03)],
    "standard, with CosmoCov's spectra and response": [("ssc", "xi_plus xi_minus gamma_t", 0.07)],
}


def ours(override):
    with mock.patch.dict(os.environ, CASE=str(CASE), OUT=""), contextlib.chdir(ROOT):
        ini = Inifile(str(CASE / "pipeline.ini"), override=override | {("pipeline", "modules"): STAGES})
        with contextlib.redirect_stdout(io.StringIO()):
            pipeline = LikelihoodPipeline(ini)
            result = Covariance.read(pipeline.run_parameters(pipeline.start_vector()))
    matrices = result.sva + result.mix + result.sn, result.ssc, result.ng, result.total
    return result, dict(zip(TERMS, matrices, strict=True))


def ratios(mine, theirs, term, rows):
    rows = rows & (theirs[term].diagonal() > 0.01 * theirs["total"].diagonal()) & (mine[term].diagonal() > 0)
    return np.sqrt(mine[term].diagonal()[rows] / theirs[term].diagonal()[rows])


def cell(found):
    return f"{np.median(found):.3f} ({found.min():.3f}-{found.max():.3f})" if len(found) else "-"


if __name__ == "__main__":
    if not CASE.is_dir():
        sys.exit(f"CosmoCov's matrices are not part of covsis, and {CASE} does not exist.")
    logs.set_verbosity("quiet")
    reference, failures = np.load(CASE / "cosmocov.npz"), []
    theirs = {term: reference[term].astype(float) for term in TERMS[:-1]}
    theirs["total"] = sum(theirs.values())
    for name, override in RUNS.items():
        result, mine = ours(override)
        assert all(np.array_equal(getattr(result, label), reference[label]) for label in ("type", "bin1", "bin2"))
        print(f"\n{name}\n{'':9}", *(f"{term:21}" for term in TERMS))
        for kind in dict.fromkeys(result.type):
            print(f"{kind:9}", *(f"{cell(ratios(mine, theirs, term, result.type == kind)):21}" for term in TERMS))
        scale = np.outer(*[theirs["total"].diagonal() ** -0.5] * 2)
        values = np.percentile(eigvalsh(mine["total"] * scale, theirs["total"] * scale), [0, 5, 95, 100])
        print("Generalised eigenvalues of the totals (least, 5 %, 95 %, greatest):", *(f"{v:.2f}" for v in values))
        for term, kinds, tolerance in TOLERANCES.get(name, ()):
            if (worst := np.abs(ratios(mine, theirs, term, np.isin(result.type, kinds.split())) - 1).max()) > tolerance:
                failures.append(f"{name}: {term} differs by {worst:.1%}, which is more than {tolerance:.0%}.")
    sys.exit("\n".join(failures) or 0)
