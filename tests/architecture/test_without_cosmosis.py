"""The physics imports and runs in a Python that cannot import CosmoSIS."""

import subprocess
import sys

import pytest

from tests.architecture.rules import may_import_cosmosis
from tests.architecture.sources import sources

# A flat kernel between two distances, and P = A / k, give Limber's integral in closed form.
PROGRAM = """
import importlib, sys
sys.modules["cosmosis"] = None
for name in sys.argv[1:]:
    importlib.import_module(name)

import numpy as np
from covsis.common.numerics.grids import gauss_panels
from covsis.common.physics.limber import Sightline, project
from covsis.common.physics.universe import Power
from covsis.common.records.projection import Kernels

chi, weight = (values.ravel() for values in gauss_panels(np.array([1000.0, 2000.0]), 12))
z, flat, ln_k = chi / 3000, np.full((1, len(chi)), 1e-3), np.linspace(-6, 2, 20)
power = Power(np.linspace(0, 1, 5), ln_k, np.tile(np.log(500) - ln_k, (5, 1)))
kernels = Kernels(z, chi, weight, flat, 0 * flat, np.zeros(1, int), 0 * flat)
print(project(kernels, Sightline(power, z, chi, np.array([99.5])).power([]), weight / chi**2).item())
"""


def test_all_physics_and_options_import_and_a_spectrum_is_right():
    names = [
        source.module.removesuffix(".__init__")
        for source in sources()
        if source.path.endswith("/options.py")
        or not (may_import_cosmosis(source) or source.folder in ("cli", "onecovariance", "__main__"))
    ]
    run = subprocess.run([sys.executable, "-c", PROGRAM, *names], capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stderr
    assert float(run.stdout) == pytest.approx(1e-6 * 500 / 100 * 0.6931471805599453, rel=1e-9)
