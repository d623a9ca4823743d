"""What Gaussian likelihoods leave in the datablock, and the standard library's theory, in CosmoSIS's own layouts."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from covsis.common.arrays import Floats, Ints, Strings
from covsis.common.errors import InputError
from covsis.common.pipeline.cosmosis_compat import DataBlock
from covsis.common.records.storage import write_fields

DATA_VECTOR = "data_vector"


def _get(block: DataBlock, section: str, key: str) -> Any:
    return block[section, key] if block.has_value(section, key) else None


@dataclass(frozen=True)
class GaussianOutput:
    """The keys `<name>_chi2` and so on of `data_vector`, after cuts. ln L = norm - chi2 / 2."""

    chi2: float
    n: int
    log_det: float
    norm: float
    theory: Floats
    data: Floats
    covariance: Floats | None = None
    inverse_covariance: Floats | None = None

    def write(self, block: DataBlock, name: str) -> None:
        write_fields(block, DATA_VECTOR, self, f"{name}_")
        block["likelihoods", f"{name}_like"] = self.norm - self.chi2 / 2


def read_residuals(block: DataBlock, name: str) -> Floats | None:
    """Theory minus data of any likelihood that writes both."""
    theory, data = (_get(block, DATA_VECTOR, f"{name}_{key}") for key in ("theory", "data"))
    return None if theory is None or data is None else np.atleast_1d(theory - data).astype(float)


def read_inverse_covariance(block: DataBlock, name: str) -> Floats | None:
    matrix = _get(block, DATA_VECTOR, f"{name}_inverse_covariance")
    return None if matrix is None else np.atleast_2d(matrix)


def read_log_determinant(block: DataBlock, name: str) -> float:
    return float(block[DATA_VECTOR, f"{name}_log_det"])


def read_pairs_in_turn(block: DataBlock, section: str) -> Floats:
    """Return an auto-correlation's section as one vector: the pairs i <= j with j the faster, and the scale fastest."""
    count = 0
    while block.has_value(section, f"bin_{count + 1}_{count + 1}"):
        count += 1
    keys = [f"bin_{j}_{i}" for i in range(1, count + 1) for j in range(i, count + 1)]
    return np.concatenate([np.zeros(0), *(block[section, key] for key in keys if block.has_value(section, key))])


def read_chi2(block: DataBlock, name: str) -> float | None:
    return _get(block, DATA_VECTOR, f"{name}_chi2")


@dataclass(frozen=True)
class TwoPointLabels:
    """The rows of `2pt_like` after its cuts: the extension, the bins from 1, and the angle in radians, or l."""

    name: Strings
    bin1: Ints
    bin2: Ints
    angle: Floats

    @classmethod
    def read_if_present(cls, block: DataBlock, name: str) -> Self | None:
        found = [_get(block, DATA_VECTOR, f"{name}_{key}") for key in ("name", "bin1", "bin2", "angle")]
        if any(np.ndim(values) != 1 for values in found):
            return None
        return cls(np.array(found[0], str), np.rint(found[1]).astype(int), np.rint(found[2]).astype(int), found[3])


@dataclass(frozen=True)
class LibrarySection:
    """One two-point statistic as the standard library writes it.

    scales  theta in radians, l, or mode numbers
    edges   of the angular bins, if the values are averages over them
    limits  the range of COSEBIs in arcmin, if it is given
    values  for each of the pairs of bins that were asked for
    """

    name: str
    scales: Floats
    edges: Floats | None
    limits: tuple[float, float] | None
    values: dict[tuple[int, int], Floats]

    @classmethod
    def read(cls, block: DataBlock, name: str, axis: str, pairs: set[tuple[int, int]], symmetric: bool) -> Self:
        if not block.has_value(name, axis):
            raise InputError(
                f"theory = standard_library needs '{axis}' in the datablock section '{name}'. "
                "Put the module that writes it before the likelihood in [pipeline] modules."
            )
        values = {}
        for i, j in pairs:
            keys = [f"bin_{j}_{i}", f"bin_{i}_{j}"] if symmetric else [f"bin_{i}_{j}"]
            if (key := next((key for key in keys if block.has_value(name, key)), None)) is None:
                raise InputError(f"The datablock section '{name}' has no {keys[0]}. Compute that pair, or cut it.")
            values[i, j] = block[name, key]
        edges = block[name, f"{axis}_edges"] if _get(block, name, "bin_avg") else None
        low, high = _get(block, name, "theta_min"), _get(block, name, "theta_max")
        return cls(name, block[name, axis].astype(float), edges, (low, high) if low and high else None, values)


def section_was_read(block: DataBlock, section: str) -> bool:
    """Whether any module has read a key of this section, by the datablock's log."""
    entries = (block.get_log_entry(number) for number in range(block.get_log_count()))
    return any(entry[:2] == ("READ-OK", section) for entry in entries)
