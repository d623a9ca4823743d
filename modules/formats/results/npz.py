"""The result file: an uncompressed `.npz` that `numpy.load` opens without pickle."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from covsis.common.errors import InputError
from covsis.common.records.result import TERMS
from covsis.common.records.row_labels import LABELS
from covsis.formats.results.result import Result

FORMAT_VERSION = 1
REQUIRED_KEYS = ("total", "signal", *LABELS[:6], "format_version", "provenance")


def write_npz(path: Path, result: Result) -> None:
    arrays: dict[str, Any] = {name: getattr(result, name) for name in ("total", "signal", *LABELS)} | result.terms
    with path.open("wb") as file:
        np.savez(file, **arrays, format_version=FORMAT_VERSION, provenance=json.dumps(result.provenance, indent=1))


def read_npz(path: Path) -> Result:
    """Read a result file, or OneCovariance's binary matrix, which has the one array `covariance`."""
    stored = _arrays(path)
    if "total" not in stored and (matrix := stored.get("covariance")) is not None and matrix.ndim:
        if fault := _fault("total", matrix, len(matrix)):
            raise InputError(f"'{path}' is not a covariance: its matrix {fault}.")
        return Result.unlabelled(np.asarray(matrix, float))
    if missing := [key for key in REQUIRED_KEYS if key not in stored]:
        raise InputError(f"'{path}' is not a covsis result: it lacks {', '.join(missing)}.")
    stored = {"scale_min": stored["scale"], "scale_max": stored["scale"]} | stored
    size = stored["signal"].size
    for key in ("signal", *LABELS, "total", *TERMS):
        if key in stored and (fault := _fault(key, stored[key], size)):
            raise InputError(f"'{path}' is damaged: '{key}' {fault}. Run the pipeline again.")
    try:
        provenance = dict(json.loads(str(stored["provenance"])))
    except (ValueError, TypeError):
        raise InputError(f"'{path}' is damaged: its provenance is not a JSON object. Run the pipeline again.") from None
    terms = {name: np.asarray(stored[name], float) for name in TERMS if name in stored}
    labels = {name: stored[name] for name in LABELS}
    return Result(np.asarray(stored["total"], float), terms, stored["signal"], **labels, provenance=provenance)


def _arrays(path: Path) -> dict[str, Any]:
    """The version is read first, since a later format may hold anything."""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            if "format_version" in archive and (version := int(archive["format_version"])) > FORMAT_VERSION:
                raise InputError(
                    f"'{path}' has format version {version}, and this covsis reads up to {FORMAT_VERSION}. "
                    "Upgrade covsis."
                )
            return {key: np.asarray(archive[key]) for key in archive}
    except InputError:
        raise
    except Exception as error:  # zipfile and numpy raise a dozen kinds.
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"'{path}' is damaged, cut short or not an .npz file ({cause}).") from error


def _fault(key: str, array: Any, size: int) -> str | None:
    shape = (size, size) if key in ("total", *TERMS) else (size,)
    if array.shape != shape or not size:
        return f"has the shape {array.shape} for {size} rows"
    kinds = "U" if key in ("statistic", "type") else "iu" if key in ("bin1", "bin2", "index") else "fiu"
    if array.dtype.kind not in kinds:
        return f"has the type {array.dtype}"
    return "is not finite" if kinds == "fiu" and not np.isfinite(array).all() else None
