"""The file in which `mask_coupling = exact` keeps its traces: an `.npz` that `numpy.load` opens without pickle."""

import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import InputError
from covsis.common.files import staged_file

FORMAT, FORMAT_VERSION = "covsis mask traces", 1
REMEDY = "Name another file in [terms] mask_coupling_file, or delete this one to have it made again."

Inputs = Mapping[str, Floats]
"""What the traces were made for, by the word that a message uses for it: `maps`, `filters` and `seed`."""


def write_traces(path: Path, inputs: Inputs, basis: Floats, traces: Floats) -> None:
    """Write the `traces`, the `basis` of filters that they belong to, and their `inputs`."""
    with staged_file(path) as staged, staged.open("wb") as file:
        arrays = {"format": FORMAT, "format_version": FORMAT_VERSION, "basis": basis, "traces": traces, **inputs}
        np.savez_compressed(file, allow_pickle=False, **arrays)  # type: ignore[arg-type]


def read_traces(path: Path, inputs: Inputs) -> tuple[Floats, Floats]:
    """Return the basis and the traces of a file, which must have been made for these `inputs`."""
    try:
        with np.load(path, allow_pickle=False) as file:
            stored = dict(file)
    except (OSError, EOFError, TypeError, ValueError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path} is damaged, or does not hold the traces of a mask. {REMEDY}") from None
    if str(stored.get("format")) != FORMAT:
        raise InputError(f"{path} does not hold the traces of a mask. Name another file in [terms] mask_coupling_file.")
    if not np.array_equal(version := stored.get("format_version", 0), FORMAT_VERSION):
        raise InputError(f"{path} has format version {version}, and this covsis reads {FORMAT_VERSION}. {REMEDY}")
    if not {"basis", "traces", *inputs} <= stored.keys() or not np.isfinite(stored["traces"]).all():
        raise InputError(f"{path} is damaged. {REMEDY}")
    if other := [name for name, values in inputs.items() if not _agree(stored[name], values)]:
        raise InputError(f"{path} was made for other settings: it differs in its {' and '.join(other)}. {REMEDY}")
    return stored["basis"], stored["traces"]


def _agree(stored: Floats, values: Floats) -> bool:
    """Say whether two arrays are equal but for the rounding of another processor."""
    return stored.shape == values.shape and np.allclose(stored, values, rtol=1e-10, atol=1e-6)
