"""Run small pipelines in this process, on an analytic cosmology that takes milliseconds."""

from pathlib import Path

import pytest
from cosmosis.runtime import Inifile, LikelihoodPipeline

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="needs the reference data in ../shared")

STAGES = "cosmology survey halo_model projection terms filters"
COSMOLOGY = {"h0": 0.7, "omega_m": 0.3, "omega_b": 0.05, "n_s": 0.96, "sigma_8": 0.8}
COARSE = {"filters": {"accuracy": "fast"}}
"""For a test of something that holds on any grid, such as a symmetry. It about halves the time of a run."""
MODULE_FILES = {
    name: {"file": ROOT / "modules" / folder / f"covsis_{folder}.py"}
    for name, folder in {**{s: s for s in [*STAGES.split(), "likelihood"]}, "save_covariance": "output"}.items()
}


def merged(*inis):
    """Later sections add to earlier ones, and an option set to None is taken out."""
    result = {}
    for ini in inis:
        for section, options in ini.items():
            result.setdefault(section, {}).update(options)
    return {section: {k: v for k, v in options.items() if v is not None} for section, options in result.items()}


def build(ini, values=None, modules=STAGES, camb=False):
    """A pipeline from `{section: {option: value}}` dictionaries. Bad input raises `covsis.common.errors.Stop`."""
    stand_in = {} if camb else {"cosmology": {"file": ROOT / "tests/support/analytic_cosmology.py"}}
    ini = merged(MODULE_FILES, stand_in, {"pipeline": {"modules": modules, "debug": "T"}}, ini)
    values = merged({"cosmological_parameters": COSMOLOGY}, values or {})
    return LikelihoodPipeline(Inifile(ini), values=Inifile(values))


def run(ini, values=None, modules=STAGES, camb=False):
    """The datablock of one run at the starting values."""
    pipeline = build(ini, values, modules, camb)
    return pipeline.run_parameters(pipeline.start_vector())
