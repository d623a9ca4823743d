"""Reading a data file: twopoint FITS, SACC or Euclid's spectra, told apart by their content."""

import dataclasses
import json
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import InputError, OptionError, suggestion
from covsis.common.records.data_file import CMB, EUCLID, SACC, TWOPOINT, DataFile, FileBin, FileSample
from covsis.formats.data_files import sacc_reader, twopoint_reader
from covsis.formats.euclid import spectra as euclid_reader
from covsis.formats.signatures import BinaryFormat, format_of_file

MAX_BYTES = 16 * 2**30
"""The largest data file, in bytes."""
ROLE_WORDS = {"source": ("source", "src"), "lens": ("lens",)}


def read_data_file(path: Path | str) -> DataFile:
    """Read everything in the file but its covariance."""
    with reading(path):
        data = _reader(path).read_rows(Path(path))
        _check_rows(data)
    return dataclasses.replace(data, samples=tuple(map(_with_role_from_name, data.samples)))


def read_data_covariance(path: Path | str) -> Floats:
    """Read the file's matrix as it is stored, not symmetrised, in the order of the rows of `read_data_file`.

    A twopoint file may leave data sets out of its matrix. Their rows come last, and the matrix ends before them.
    """
    if (matrix := read_stored_covariance(path)) is None:
        raise InputError(f"The data file '{path}' holds no covariance. If it should, it may be cut short.")
    return matrix


def read_stored_covariance(path: Path | str) -> Floats | None:
    """Read the matrix as `read_data_covariance` does, but return None for a file that has none."""
    with reading(path):
        matrix = _reader(path).read_covariance(Path(path))
        if matrix is not None and not np.isfinite(matrix).all():
            row = np.flatnonzero(~np.isfinite(matrix).all(axis=1))[0]
            raise InputError(f"row {row + 1} of its covariance is not finite. Mend the file.")
    return matrix


def read_data_provenance(path: Path | str) -> dict[str, Any]:
    """Read how the covariance was made, if covsis made it."""
    with reading(path):
        return dict(json.loads(_reader(path).read_provenance(Path(path)) or "{}"))


def sample_names(data: DataFile, role: str) -> tuple[str, ...]:
    """List the samples with an n(z) that the file marks as "source" or as "lens"."""
    return tuple(sample.name for sample in data.samples if sample.bins and sample.role == role)


def sample_bins(data: DataFile, names: Sequence[str], option: str) -> tuple[tuple[str, ...], tuple[FileBin, ...]]:
    """Find the samples that the user names in `option`. Return the file's names for them, and their bins in turn."""
    stored = {sample.name: sample for sample in data.samples if sample.bins}
    if names and not stored:
        raise OptionError(f"{option}: '{data.path}' holds no n(z). Give the n(z) in a table of its own.")
    found = []
    for name in names:
        matches = [key for key in stored if key == name] or [
            key for key in stored if key.lower() in (name.lower(), f"nz_{name.lower()}")
        ]
        if not matches:
            raise OptionError(f"{option}: '{data.path}' has no n(z) called '{name}'. {suggestion(name, stored)}")
        found.append(matches[0])
    return tuple(found), tuple(one for name in found for one in stored[name].bins)


def with_cmb_map(data: DataFile, name: str) -> DataFile:
    """Make the sample `name` the file's one map of the CMB's convergence."""
    names = [sample.name for sample in data.samples]
    if name not in names:
        raise OptionError(f"data_cmb_tracer: '{data.path}' has no '{name}'. {suggestion(name, names)}")
    others = (dataclasses.replace(one, role="") if one.role == CMB else one for one in data.samples)
    return dataclasses.replace(
        data, samples=tuple(FileSample(name, CMB, ()) if one.name == name else one for one in others)
    )


def file_format(path: Path) -> str:
    from astropy.io import fits

    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"it is larger than the limit of {MAX_BYTES // 2**30} GB.")
    content = format_of_file(path)
    if content is BinaryFormat.HDF5:
        return SACC
    if content is not BinaryFormat.FITS:
        raise InputError("it is neither a FITS nor an HDF5 file. Give a twopoint FITS or SACC file.")
    with path.open("rb") as file, fits.open(file) as hdus:
        marks = {"SACCTYPE": SACC, "ELLAXIS": EUCLID}
        return next((kind for hdu in hdus for key, kind in marks.items() if key in hdu.header), TWOPOINT)


@contextmanager
def reading(path: Path | str) -> Iterator[None]:
    """Name the file in every error. astropy and sacc fail on a damaged file in any way, or only warn."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", "(?s).*(truncated|Error validating header|extra padding|Missing padding)")
            yield
    except InputError as error:
        raise InputError(f"The data file '{path}': {error}") from None
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"The data file '{path}' cannot be opened: {error.strerror}.") from None
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"The data file '{path}' is damaged or cut short ({cause}). Fetch it again.") from error


def _reader(path: Path | str) -> Any:
    return {SACC: sacc_reader, TWOPOINT: twopoint_reader, EUCLID: euclid_reader}[file_format(Path(path))]


def _check_rows(data: DataFile) -> None:
    unknown = (data.bin1 == 0) & np.isnan(data.scale)  # Such a table need not have a column of values.
    faults = {
        "has a value that is not finite": ~np.isfinite(data.value) & ~unknown,
        "has an infinite scale": np.isinf([data.scale, data.scale_min, data.scale_max]).any(axis=0),
        "has its edges the wrong way round": data.scale_min > data.scale_max,
    }
    for fault, bad in faults.items():
        if bad.any():
            row = np.flatnonzero(bad)[0]
            within = np.count_nonzero(data.data_set[: row + 1] == data.data_set[row])
            raise InputError(f"row {within} of '{data.names[row]}' {fault}. Mend the file.")


def _with_role_from_name(sample: FileSample) -> FileSample:
    """Take the role from the name if no statistic tells it, as for `nz_lens` in a file of shear alone."""
    roles = [role for role, words in ROLE_WORDS.items() if any(word in sample.name.lower() for word in words)]
    return dataclasses.replace(sample, role=roles[0]) if not sample.role and len(roles) == 1 else sample
