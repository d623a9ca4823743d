"""A module that makes parameters from others, outputs = offset + matrix x inputs: for ties and correlated priors."""

from pathlib import Path

import numpy as np
from cosmosis.datablock import DataBlock

from covsis.common.arrays import Floats
from covsis.common.errors import OptionError
from covsis.common.numerics.correlation import asymmetry
from covsis.common.pipeline.context import Context
from covsis.common.pipeline.parameters import parameter
from covsis.common.pipeline.stage import Stage, entry_points
from covsis.formats.tables import read_table
from covsis.likelihood.options import LinearMapOptions


class LinearMap(Stage):
    name = "linear_map"

    def __init__(self, context: Context, section: str) -> None:
        super().__init__(context, section)
        self.name = f"linear_map_{section}"  # type: ignore[misc]  # A pipeline may hold several, each with its report.
        options = context.read_module(LinearMapOptions, section)
        self.inputs = [_key(name) for name in options.inputs]
        self.outputs = [_key(name) for name in options.outputs]
        for key in self.outputs:
            if key in context.start_values:
                raise OptionError(f"outputs: [{key[0]}] {key[1]} is set here. Take it out of the values file.")
        self.offset = np.array(options.offset or 0.0)
        if options.covariance:
            self.matrix = _cholesky_factor(options.covariance, len(self.outputs))
        else:
            self.matrix = np.reshape(options.matrix, (len(self.outputs), len(self.inputs)))

    def run(self, block: DataBlock) -> None:
        values = self.offset + self.matrix @ [parameter(block, *key) for key in self.inputs]
        for key, value in zip(self.outputs, values, strict=True):
            block[key] = float(value)


def _key(name: str) -> tuple[str, str]:
    section, _, key = name.lower().partition("/")
    return section, key


def _cholesky_factor(path: Path, size: int) -> Floats:
    matrix = read_table(path).values
    if matrix.shape != (size, size):
        raise OptionError(f"covariance: '{path}' must hold {size} x {size} numbers, a row for each output.")
    try:
        factor = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise OptionError(f"covariance: the matrix in '{path}' is not positive definite. Mend the file.") from None
    if asymmetry(matrix) > 1e-6:
        raise OptionError(f"covariance: the matrix in '{path}' is not symmetric. Mend the file.")
    return factor


setup, execute = entry_points(LinearMap)
