"""What the likelihood takes from files: the data file's matrix, and the true values of mock data."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
from cosmosis.runtime.parameter import Parameter

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import OptionError, suggestion, warn
from covsis.common.numerics.correlation import asymmetry
from covsis.common.pipeline.ini_files import check_values, read_ini
from covsis.formats.data_files.reading import read_data_covariance
from covsis.likelihood.rows import Rows

ROUNDING = 1e-6
"""An asymmetry this small, in units of correlation, is that of a matrix stored in single precision."""


def file_covariance(path: str, file_rows: Ints, labels: Rows, report: bool) -> Floats:
    """The symmetric part of the data file's matrix, for some of its rows."""
    stored = read_data_covariance(path)
    if (absent := np.flatnonzero(file_rows >= len(stored))).size:
        raise OptionError(f"covariance = file: the matrix in '{path}' lacks {labels.describe(absent)}. Cut them.")
    matrix = stored[np.ix_(file_rows, file_rows)].astype(float)
    if report and (difference := asymmetry(matrix)) > ROUNDING:
        warn(
            f"the covariance in '{path}' is not symmetric: its correlations differ from their transposes by up to "
            f"{difference:.2g}. The likelihood uses the mean of the matrix and its transpose."
        )
    return (matrix + matrix.T) / 2


def true_values(path: Path, known: Collection[tuple[str, str]]) -> dict[tuple[str, str], float]:
    """The values in a values file, by (section, name). Each must be one of the pipeline's parameters."""
    ini = read_ini(path)
    check_values(ini, f"mock_values, {path}")
    parameters = Parameter.load_parameters(ini)
    values = {(p.section.lower(), p.name.lower()): p.start for p in parameters}
    if unknown := sorted(values.keys() - set(known)):
        section, name = unknown[0]
        hint = suggestion(f"{section}/{name}", ["/".join(key) for key in known])
        raise OptionError(f"mock_values: [{section}] {name} in '{path}' is not in the values file. {hint}")
    return values
