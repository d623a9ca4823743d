"""The measurements that `run` starts, each in its own process. The last line printed is the result, as JSON."""

import json
import os
import sys
import time
from statistics import median

import camb
import numpy as np
import pyccl
from cosmosis.runtime import Inifile, LikelihoodPipeline

from covsis.common.records.projection import Kernels, Spectra
from covsis.common.records.result import Covariance, Theory
from covsis.common.records.survey import Footprints
from covsis.common.records.terms import NonGaussian
from tests.support import ccl
from tests.support.pipelines import SHARED

REPEATS = 5
ELL = np.geomspace(20, 5000, 15)


class Clock:
    """Wall and CPU seconds, by name."""

    def __init__(self):
        self.seconds = {}

    def timed(self, name, function):
        def run(*arguments, **options):
            start = time.perf_counter(), time.process_time()
            result = function(*arguments, **options)
            self.seconds[name] = time.perf_counter() - start[0], time.process_time() - start[1]
            return result

        return run


def median_seconds(function):
    clock, runs = Clock(), []
    for _ in range(3):
        clock.timed("run", function)()
        runs.append(clock.seconds["run"][0])
    return median(runs)


def yardstick():
    """Linear and HMcode-2020 spectra with feedback to k = 20/Mpc, at 30 redshifts, with one massive neutrino."""

    def call():
        model = camb.CAMBparams(WantCls=False)
        model.set_cosmology(H0=67, ombh2=0.0224, omch2=0.12, mnu=0.06, num_massive_neutrinos=1)
        model.InitPower.set_params(As=2e-9, ns=0.96)
        model.set_matter_power(np.linspace(3, 0, 30), kmax=20, silent=True)
        model.NonLinear = camb.model.NonLinear_pk
        model.NonLinearModel.set_params("mead2020_feedback", HMCode_logT_AGN=7.8)
        camb.get_results(model).get_nonlinear_matter_power_spectrum()

    return median_seconds(call)


def product_rate(size=3000):
    matrix = np.random.default_rng(0).random((2, size, size))
    return 2 * size**3 / median_seconds(lambda: matrix[0] @ matrix[1])


def load(path, overrides):
    ini = Inifile(str(path), override=overrides)
    ini.set("pipeline", "modules", ini.get("pipeline", "modules").replace("save_covariance", ""))
    return LikelihoodPipeline(ini)


def updates(pipeline):
    """The (wall, CPU) seconds of each stage at the first point and at the later ones, and the last datablock."""
    clock, runs = Clock(), []
    for module in pipeline.modules[1:]:
        module.execute = clock.timed(module.name, module.execute)
    filters = pipeline.modules[-1].library
    filters.require_covariance = clock.timed("check", filters.require_covariance)
    for _ in range(1 + REPEATS):
        for parameter in pipeline.parameters:
            if parameter.name in ("h0", "omega_m", "n_s"):
                parameter.start *= 0.997
        block = None  # Frees the last matrix before the next is made.
        block = pipeline.run_parameters(pipeline.start_vector())
        if block is None or not Covariance.is_in(block):
            sys.exit("The pipeline gave no covariance.")
        runs.append(dict(clock.seconds))
    return runs[0], {name: np.median([run[name] for run in runs[1:]], axis=0) for name in runs[0]}, block


def update(example, *overrides):
    options = {tuple(name.split(".")): value for name, value in (override.split("=") for override in overrides)}
    _, seconds, block = updates(load(f"pipelines/{example}.ini", options))
    inner = {
        "multipoles": len(Spectra.read(block).ell),
        "distances": len(Kernels.read(block).z),
        "trispectrum nodes": len(NonGaussian.read(block).nodes[0].f_k),
    }
    check = seconds.pop("check")[0]
    stages = {name: wall for name, (wall, _) in seconds.items()}
    return {"points": len(Theory.read(block).signal), "stages": stages, "check_seconds": check, "inner": inner}


def beside_pyccl(coarse=False):
    """Neither side counts CAMB or imports. pyccl is handed the P(k) of our last point."""
    case = SHARED / "cases/legacy_shear"
    os.environ.update(CASE=str(case))
    options = {
        ("cosmology", "nonlinear"): "takahashi",
        ("terms", "include"): "ng ssc",
        ("filters", "statistics"): "cl",
        ("cl", "types"): "cl_e",
        ("cl", "ell"): " ".join(map(str, ELL)),
    }
    clock = Clock()
    pipeline = clock.timed("set-up", load)(
        case / "pipeline.ini" if case.is_dir() else "pipelines/kids_legacy.ini", options
    )
    for parameter in pipeline.parameters:
        if parameter.name == "mnu" or parameter.section == "intrinsic_alignment_parameters":
            parameter.start = 0.0
    first, later, block = updates(pipeline)
    first, later = (np.sum([run[name] for name in run if name != "check"], axis=0) for run in (first, later))
    seconds = {
        "covsis, set-up and first point": list(first + clock.seconds.pop("set-up")),
        "covsis, update": list(later),
    }
    theirs = clock.timed("pyccl, in all", pyccl_terms)(block, clock, *((5, 12) if coarse else (16, 100)))
    ratios = {}
    for term, matrix in theirs.items():
        ratio = Covariance.read(block).terms[term] / matrix
        ratios[term] = [*np.quantile(ratio.diagonal(), [0, 1]), *np.quantile(ratio, [0, 1, 0.5])]
    survey = "the reference case `legacy_shear`" if case.is_dir() else "`kids_legacy`"
    return {"survey": survey, "seconds": seconds | clock.seconds, "ratios": ratios}


def pyccl_terms(block, clock, n_a, n_k):
    cosmology, (calculator, profile) = ccl.cosmology(block), ccl.halo_model()
    grids = {"a_arr": np.linspace(0.14, 1, n_a), "lk_arr": np.linspace(np.log(1e-4), np.log(100), n_k)}
    trispectrum = clock.timed("pyccl, trispectrum", pyccl.halos.halomod_Tk3D_cNG)(
        cosmology, calculator, profile, **grids
    )
    response = pyccl.halos.halomod_Tk3D_SSC(cosmology, calculator, profile, **grids)
    tracers, f_sky = ccl.shear_tracers(cosmology, block), Footprints.read(block).area[0] / (4 * np.pi)
    pairs = [(tracers[i], tracers[j]) for i, j in zip(*np.triu_indices(len(tracers)), strict=True)]
    background = ccl.background_variance(cosmology, f_sky)
    return {
        "ng": ccl.covariance(pyccl.angular_cl_cov_cNG, cosmology, pairs, ELL, t_of_kk_a=trispectrum, fsky=f_sky),
        "ssc": ccl.covariance(pyccl.angular_cl_cov_SSC, cosmology, pairs, ELL, t_of_kk_a=response, sigma2_B=background),
    }


if __name__ == "__main__":
    measurement = {function.__name__: function for function in (yardstick, product_rate, update, beside_pyccl)}
    print(json.dumps(measurement[sys.argv[1]](*sys.argv[2:])))
