"""Reading a covariance back, from any format that covsis writes or takes data from."""

import dataclasses
from pathlib import Path

import numpy as np

from covsis.common.errors import InputError
from covsis.common.records.data_file import CMB, DataFile
from covsis.formats.data_files.reading import read_data_covariance, read_data_file, read_data_provenance
from covsis.formats.data_files.type_names import ARCMIN_PER_UNIT, FILE_TYPES, has_b_mode_first, usual_type
from covsis.formats.results.npz import read_npz
from covsis.formats.results.result import Result
from covsis.formats.tables import read_table

DATA_ENDINGS = (".fits", ".fit", ".sacc", ".hdf5", ".h5")


def load(path: Path | str) -> Result:
    """Read a covariance: `.npz`, twopoint FITS, SACC, or under any other ending a square matrix in text."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file '{path}'. Relative paths start at the working directory.")
    name = path.name.lower().removesuffix(".gz")
    if name.endswith(".npz"):
        return read_npz(path)
    return _from_data_file(path) if name.endswith(DATA_ENDINGS) else _from_text(path)


def _from_text(path: Path) -> Result:
    matrix = read_table(path).values
    size, columns = matrix.shape
    if size != columns:
        raise InputError(f"'{path}' has {size} rows and {columns} columns. A covariance is square: is it cut short?")
    return Result.unlabelled(matrix)


def _from_data_file(path: Path) -> Result:
    """A data set has the type that its name usually means, or else its name for a type."""
    data, total = _with_cmb_as_last_lens(read_data_file(path)), read_data_covariance(path)
    kinds = [usual_type(one) or one.name for one in data.data_sets]
    units = [
        ARCMIN_PER_UNIT.get(one.unit, 1.0) if kind in FILE_TYPES and FILE_TYPES[kind].tag == "theta" else 1.0
        for one, kind in zip(data.data_sets, kinds, strict=True)
    ]
    kind = np.array(kinds)[data.data_set]
    swap = _out_of_order(data, kinds)
    bin1, bin2 = np.where(swap, [data.bin2, data.bin1], [data.bin1, data.bin2])
    index = np.zeros(len(kind), int)
    _, group = np.unique([data.data_set, data.sample1, data.sample2, bin1, bin2], axis=1, return_inverse=True)
    for number in range(group.max() + 1):
        index[group == number] = np.argsort(np.argsort(data.scale[group == number], kind="stable")) + 1
    scale = np.where(np.isnan(data.scale), (data.scale_min + data.scale_max) / 2, data.scale)
    scale = np.where(np.isnan(scale), index, scale)
    low, high = (np.where(np.isnan(edge), scale, edge) for edge in (data.scale_min, data.scale_max))
    scales = np.array([scale, low, high]) * np.array(units)[data.data_set]
    columns = [column[: len(total)] for column in (data.value, data.names, kind, bin1, bin2, index, *scales)]
    return Result(total, {}, *columns, read_data_provenance(path))  # type: ignore[call-arg, arg-type]


def _with_cmb_as_last_lens(data: DataFile) -> DataFile:
    """Give the convergence of the CMB the bin that it has in a result."""
    roles = np.array([sample.role for sample in data.samples])[[data.sample1, data.sample2]]
    bins = np.array([data.bin1, data.bin2])
    count = max([bins[roles == "lens"].max(initial=0), *(len(one.bins) for one in data.samples if one.role == "lens")])
    bin1, bin2 = np.where(roles == CMB, count + np.maximum(bins, 1), bins)
    return dataclasses.replace(data, bin1=bin1, bin2=bin2)


def _out_of_order(data: DataFile, kinds: list[str]) -> np.ndarray:
    """Mark the rows whose bins are not in our order, which has the lens first, or E before B, or else the lower bin."""
    first, second = np.array([sample.role for sample in data.samples])[[data.sample1, data.sample2]]
    legs = [FILE_TYPES[kind].roles if kind in FILE_TYPES else () for kind in kinds]
    auto, mixed = (np.array([len(set(own)) == count for own in legs])[data.data_set] for count in (1, 2))
    source_first = (first == "source") | np.isin(second, ("lens", CMB))
    higher_first = ((data.sample1 == data.sample2) | (first == CMB)) & (data.bin1 > data.bin2)
    ordered = (np.array(kinds) == "cl_eb")[data.data_set]
    b_first = np.array([has_b_mode_first(one) for one in data.data_sets])[data.data_set]
    return np.where(ordered, b_first, (auto & higher_first) | (mixed & source_first))
