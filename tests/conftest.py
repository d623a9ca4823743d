"""Settings for every test, and for the processes that tests start."""

import functools
import os
import sys
from pathlib import Path

import pytest

os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}"
os.environ["COVSIS_PROGRESS"] = "0"  # What a test sees on stderr must not depend on the load of the machine.
os.environ.setdefault("MPLBACKEND", "Agg")
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


@pytest.fixture(scope="session", autouse=True)
def module_yaml_is_parsed_once():
    """Each sampler of CosmoSIS parses every module.yaml for its citations, which takes longer than a small run."""
    with pytest.MonkeyPatch.context() as patch:
        if attribution := sys.modules.get("cosmosis.runtime.attribution"):
            reader = attribution.ModuleAttribution
            patch.setattr(reader, "from_yaml", functools.cache(reader.from_yaml))
        yield
