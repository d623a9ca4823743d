"""The measurements that `run` starts, each in its own process. The last line printed is the result, as JSON."""

import json
import os
import sys
import tempfile
import time
from pathlib import Path

import camb
import numpy as np
from cosmosis.runtime import Inifile, LikelihoodPipeline

from covsis.common.records.projection import Spectra
from covsis.common.records.result import Covariance, Theory
from covsis.common.records.survey import Footprints
from covsis.common.records.terms import NonGaussian, SuperSample
from covsis.filters.checks import SCREEN_FROM

SHARED = Path(__file__).resolve().parents[3] / "shared"
COSMOLOGY = ("h0", "omega_m", "n_s")
NUISANCE = {
    "bias_lens": {"b1": 1.24, "b4": 1.6},
    "intrinsic_alignment_parameters": {"a": 0.5},
    "lens_photoz_errors": {"bias_2": 0.002},
    "source_photoz_errors": {"bias_3": 0.01},
    "shear_calibration_parameters": {"m1": 0.01},
}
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
        runs.append(clock.seconds["run"])
    return np.median(runs, axis=0)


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

    return list(median_seconds(call))


def product_rate(size=2000):
    matrix = np.random.default_rng(0).random((2, size, size))
    return list(2 * size**3 / median_seconds(lambda: matrix[0] @ matrix[1]))


def load(path, overrides, last="", **values):
    """Set up a pipeline with the module `last` in place of `save_covariance`."""
    ini = Inifile(str(path), override=overrides)
    ini.set("pipeline", "modules", ini.get("pipeline", "modules").replace("save_covariance", last))
    return LikelihoodPipeline(ini, **values)


def updates(pipeline, moved=COSMOLOGY):
    """The (wall, CPU) seconds of each stage at the first point and at the later ones, and the last datablock.

    There are five later points, or two for a matrix of more than 5000 rows. Each changes the parameters `moved`.
    """
    clock, runs, plain = Clock(), [], [module.execute for module in pipeline.modules]
    first = [module.name for module in pipeline.modules].index("cosmology") + 1
    for module in pipeline.modules[first:]:
        module.execute = clock.timed(module.name, module.execute)
    count = 6
    while len(runs) < count:
        for parameter in pipeline.parameters:
            if parameter.name in moved:
                parameter.start *= 0.997
        block = None  # Frees the last matrix before the next is made.
        block = pipeline.run_parameters(pipeline.start_vector())
        if block is None or not Covariance.is_in(block):
            sys.exit("The pipeline gave no covariance.")
        runs.append(dict(clock.seconds))
        count = 3 if len(Theory.read(block).signal) > 5000 else count
    for module, execute in zip(pipeline.modules, plain, strict=True):
        module.execute = execute
    return runs[0], {name: list(np.median([run[name] for run in runs[1:]], axis=0)) for name in runs[0]}, block


def in_all(pipeline, moved):
    """The (wall, CPU) seconds of a whole update, and its number of rows."""
    _, stages, block = updates(pipeline, moved)
    return list(np.sum(list(stages.values()), axis=0)), len(Theory.read(block).signal)


def update(example, *overrides):
    options = {tuple(name.split(".")): value for name, value in (override.split("=") for override in overrides)}
    _, stages, block = updates(load(f"pipelines/{example}.ini", options))
    size, modes = len(Theory.read(block).signal), SuperSample.read(block).modes
    inner = len(Spectra.read(block).ell), modes.shape[1], len(NonGaussian.read(block).nodes[0].f_k)
    return {"points": size, "stages": stages, "inner": inner, "is_screened": size >= SCREEN_FROM}


def steps(lean=False):
    """A step in the cosmology, and one in the nuisance parameters, of a likelihood whose covariance varies."""
    options = {("likelihood", "covariance"): "varying"}
    options |= {("filters", "split_terms"): "F", ("likelihood", "likelihood_only"): "T"} if lean else {}
    moved = {(section, name): str(value) for section, own in NUISANCE.items() for name, value in own.items()}
    pipeline = load("pipelines/three_by_two.ini", options, "likelihood", override=moved)
    return [in_all(pipeline, names)[0] for names in (COSMOLOGY, [name for _, name in moved])]


def output():
    """The output stage of the first example, without its plots and then with them and the import of Matplotlib."""
    found = []
    for plots in "FT":
        with tempfile.TemporaryDirectory() as folder:
            options = {("save_covariance", "filename"): f"{folder}/result.npz", ("save_covariance", "plots"): plots}
            pipeline, clock = load("pipelines/kids_legacy.ini", options, "save_covariance"), Clock()
            pipeline.modules[-1].execute = clock.timed("output", pipeline.modules[-1].execute)
            pipeline.run_parameters(pipeline.start_vector())
        found.append(clock.seconds["output"])
    return found


def scaling(*angles):
    """The rows and the update of `three_by_two` for each number of angles. A change of the tilt spares most of CAMB."""
    found = []
    for count in angles:
        options = {(section, "n_theta"): count for section in ("shear_ggl", "clustering")}
        pipeline = load("pipelines/three_by_two.ini", options | {("filters", "split_terms"): "F"})
        found.append(in_all(pipeline, ["n_s"])[::-1])
    return found


def beside_pyccl(coarse=False):
    """Neither side counts CAMB or imports. pyccl is handed the P(k) of our last point."""
    case = SHARED / "cases/legacy_shear"
    os.environ.update(CASE=str(case))
    options = {
        ("cosmology", "nonlinear"): "takahashi",
        ("terms", "include"): "ng ssc",
        ("terms", "model"): "standard",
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
    first, later = (np.sum(list(run.values()), axis=0) for run in (first, later))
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
    import pyccl

    from tests.support import ccl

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
    measurement = {
        function.__name__: function
        for function in (yardstick, product_rate, update, steps, output, scaling, beside_pyccl)
    }
    print(json.dumps(measurement[sys.argv[1]](*sys.argv[2:])))
