"""What goes into a FITS or SACC file: a copy of the data file, or a new file made from a result."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from covsis.common.arrays import ARCMIN, Floats, Ints
from covsis.common.errors import InputError
from covsis.common.records.data_file import DataFile, FileBin
from covsis.common.records.survey import Samples
from covsis.formats.data_files.reading import read_stored_covariance, sample_bins
from covsis.formats.data_files.row_names import describe_rows
from covsis.formats.data_files.type_names import section_suffix
from covsis.formats.results.result import Result


@dataclass(frozen=True)
class Copy:
    """A copy is a data file with another covariance.

    rows    the rows of the file that stay, rising
    values  their data; None leaves those of the file
    remark  a sentence on the rows that covsis did not model, if there are any
    """

    data: DataFile
    rows: Ints
    covariance: Floats
    values: Floats | None
    provenance: str
    remark: str


@dataclass(frozen=True)
class DataFileSample:
    """A sample holds the bins of the sources or of the lenses. n_eff is in 1/arcmin^2, and sigma_e is per component."""

    bins: tuple[FileBin, ...]
    n_eff: Floats
    sigma_e: Floats | None = None


@dataclass(frozen=True)
class NewFile:
    """A new file holds a result with a data vector, and the samples by their role, "source" or "lens"."""

    result: Result
    values: Floats
    samples: dict[str, DataFileSample]
    provenance: str


def new_file(result: Result, values: Floats, samples: Samples, data: DataFile | None) -> NewFile:
    """An n(z) that came from a data file goes back as it was stored. Any other is the one used, shifts included."""
    bins = {
        role: sample_bins(data, names, role)[1] if data and names else ()
        for role, names in (("source", data and data.sources), ("lens", data and data.lenses))
    }
    for role, used in (("source", samples.sources), ("lens", samples.lenses)):
        if len(bins[role]) != len(used):
            bins[role] = tuple(FileBin(one.z, one.n) for one in used)
    by_role = {
        "source": DataFileSample(bins["source"], samples.source_n_eff * ARCMIN**2, samples.source_sigma_e),
        "lens": DataFileSample(bins["lens"], samples.lens_n_eff * ARCMIN**2),
    }
    return NewFile(result, values, {role: one for role, one in by_role.items() if one.bins}, _compact(result))


def copy_of(data: DataFile, file_row: Ints, result: Result, values: Floats | None, unmodelled: str) -> Copy:
    """Make the copy in which row `file_row[r]` has the covariance of row r of the result.

    The other rows are dropped, or kept with the file's own covariance and none with ours. "auto" keeps whole data
    sets that the file itself holds to be independent of the rest, such as those of another survey.
    """
    others = np.setdiff1d(np.arange(len(data.value)), file_row)
    stored = read_stored_covariance(data.path) if len(others) and unmodelled != "drop" else None
    if unmodelled == "keep" and len(others) and (stored is None or others.max() >= len(stored)):
        raise InputError(
            f"unmodelled_rows = keep: '{data.path}' has no covariance for rows that this pipeline does not model. "
            "Set it to drop."
        )
    kept = others[:0] if stored is None else others if unmodelled == "keep" else _independent(data, file_row, stored)
    rows, covariance = np.union1d(file_row, kept), result.total
    ours = np.searchsorted(rows, file_row)
    if (np.diff(ours) < 0).any():  # A selection made in Python may have any order.
        covariance = result.take(np.argsort(ours)).total
    if stored is not None and len(kept):
        theirs = np.searchsorted(rows, kept)
        covariance = np.zeros((len(rows), len(rows)))
        covariance[np.ix_(ours, ours)] = result.total
        covariance[np.ix_(theirs, theirs)] = stored[np.ix_(kept, kept)]
    all_values = None
    if values is not None:
        all_values = data.value[rows]
        all_values[ours] = values
    remarks = [
        rows_remark(data, np.setdiff1d(others, kept), "are left out"),
        rows_remark(data, kept, "keep the data file's covariance, and have none with the modelled rows"),
    ]
    return Copy(data, rows, covariance, all_values, _compact(result), " ".join(filter(None, remarks)))


def rows_remark(data: DataFile, rows: Ints, fate: str) -> str:
    if not len(rows):
        return ""
    return f"{len(rows)} rows of {Path(data.path).name} (in {describe_rows(data, rows)}) are not modelled. They {fate}."


def distinct_names(result: Result, usual: dict[str, str], may_share: bool) -> list[str]:
    """Name each row's data set `usual[type]`, with the section's name after it for a second binning.

    With `may_share`, sections that have no pair of bins in common share a name.
    """
    names = np.empty(len(result), object)
    pairs_under: dict[str, set[tuple[int, int]]] = {}
    for rows in result.blocks().values():
        name = usual[result.type[rows[0]]]
        pairs = set(zip(result.bin1[rows].tolist(), result.bin2[rows].tolist(), strict=True))
        if name in pairs_under and (not may_share or pairs & pairs_under[name]):
            name += section_suffix(result.statistic[rows[0]])
            while name in pairs_under:
                name += "_"
        pairs_under.setdefault(name, set()).update(pairs)
        names[rows] = name
    return list(names)


def _independent(data: DataFile, modelled: Ints, stored: Floats) -> Ints:
    """Return the rows of the unmodelled data sets that have a covariance in the file, but none with a modelled one."""
    data_set = data.data_set[: len(stored)]
    touched = np.isin(data_set, data.data_set[modelled])
    linked = (stored[:, touched] != 0).any(axis=1) | touched | (np.diag(stored) <= 0)
    return np.flatnonzero(~np.isin(data_set, data_set[linked]))


def _compact(result: Result) -> str:
    """Return the provenance as JSON in ASCII. The signs that FITS gives a meaning in long strings are escaped too."""
    text = json.dumps(result.provenance, separators=(",", ":"))
    return text.replace("'", "\\u0027").replace("&", "\\u0026").replace("\x7f", "\\u007f")
