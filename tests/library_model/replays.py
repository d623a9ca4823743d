"""Our stages after a recorded datablock, and after idle modules that have the library's file names and options."""

from pathlib import Path

import numpy as np
import pytest
from cosmosis.runtime import Inifile, LikelihoodPipeline

from tests.support.pipelines import MODULE_FILES, SHARED, merged

RECORDED = SHARED / "library/recorded"
needs_recordings = pytest.mark.skipif(not RECORDED.is_dir(), reason="needs the datablocks in ../shared/library")
TO_SPECTRA = "survey halo_model projection"
GAUSSIAN = {"terms": {"include": "gaussian"}}
DES = {"area": 4143, "source_n_eff": "1.5 1.5 1.5 1.5", "source_sigma_e": "0.27 0.27 0.27 0.27"}
DES_LENSES = {"survey": DES | {"lens_n_eff": "0.02 0.04 0.06 0.03 0.025"}}


def recorded(name):
    return np.load(RECORDED / f"{name}.npz")


def library(folder, **modules):
    """Sections for idle modules. Each is given as (file name, options). The recording holds what they did."""
    for kind, _ in modules.values():
        (folder / f"{kind}.py").write_text("def execute(block):\n    return 0\n")
    return {name: {"file": folder / f"{kind}.py"} | options for name, (kind, options) in modules.items()}


def replayed(name, *inis, values=None, modules=f"recording {TO_SPECTRA}"):
    source = {"file": Path(__file__).with_name("recorded_block.py"), "recording": RECORDED / f"{name}.npz"}
    ini = merged(MODULE_FILES, GAUSSIAN, {"recording": source, "pipeline": {"modules": modules, "debug": "T"}}, *inis)
    ini = merged(ini, {"rest": source}) if "rest" in ini else ini
    pipeline = LikelihoodPipeline(Inifile(ini), values=Inifile(merged({"unused": {"x": 0.0}}, values or {})))
    return pipeline.run_parameters(pipeline.start_vector())
