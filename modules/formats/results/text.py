"""Text output: the bare matrix, and the list of elements with their labels and terms. Numbers read back exactly."""

from pathlib import Path

import numpy as np

from covsis.common.progress import progress
from covsis.formats.results.result import Result

FORMAT_VERSION = 1
NUMBER = "%.16e"


def write_matrix(path: Path, result: Result) -> None:
    line = " ".join([NUMBER] * len(result)) + "\n"
    blocks = ", ".join(f"{name} ({len(rows)})" for name, rows in result.blocks().items())
    with path.open("w", encoding="utf-8") as file:
        file.write(f"# covsis matrix, format {FORMAT_VERSION}: the total covariance of {blocks}{result.mark}\n")
        for row in progress(result.total, "writing the matrix"):
            file.write(line % tuple(row.tolist()))


def write_list(path: Path, result: Result) -> None:
    """Write a line for each element on or above the diagonal."""
    names = ("statistic", "type", "bin1", "bin2", "index", "scale")
    columns = [getattr(result, name).tolist() for name in names]
    labels = [
        f"{number} {'_'.join(statistic.split())} {kind} {bin1} {bin2} {index} {scale:.10g}"
        for number, (statistic, kind, bin1, bin2, index, scale) in enumerate(zip(*columns, strict=True), 1)
    ]
    matrices = {"total": result.total} | result.terms
    header = [f"{name}_{side}" for side in "ab" for name in ("row", *names)] + list(matrices)
    line = "%s %s " + " ".join([NUMBER] * len(matrices)) + "\n"
    with path.open("w", encoding="utf-8") as file:
        file.write(f"# {' '.join(header)}\n")
        file.write(f"# covsis list, format {FORMAT_VERSION}: the elements with row_a <= row_b{result.mark}\n")
        for row in progress(range(len(result)), "writing the list"):
            values = np.transpose([matrix[row, row:] for matrix in matrices.values()]).tolist()
            file.writelines(line % (labels[row], other, *v) for other, v in zip(labels[row:], values, strict=True))
