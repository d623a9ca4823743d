"""The file of triplet counts: its content, its writer and its reader."""

import hashlib
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from covsis.common.arrays import ARCMIN, Floats
from covsis.common.errors import InputError, warn
from covsis.common.records.triplets import TripletCounts
from covsis.formats.signatures import explained_read_errors

FORMAT, FORMAT_VERSION = "covsis triplet counts", 1
MAX_ENTRIES = 10**8
"""The multipoles may have this many entries, which number bins^3 x rings^2 x orders."""
REMEDY = "Write it again with covsis count --triplets."


@dataclass(frozen=True)
class TripletTable:
    """The sums run over galaxies i in bin a, j in bin b and ring r around i, and k != j in bin c and ring s.

    edges             [ring + 1] in radians
    effective_number  [a] (Sum w_i)^2 / Sum w_i^2
    pair_weight       [a, b, r] Sum w_i w_j
    multipoles        [a, n, b, r, c, s] Sum w_i^2 w_j w_k cos(n phi), where phi is the angle at i and n = 0, 1, ...
    """

    edges: Floats
    effective_number: Floats
    pair_weight: Floats
    multipoles: Floats


def write_triplet_table(path: Path, table: TripletTable, provenance: str = "{}") -> None:
    with path.open("wb") as file:
        np.savez(
            file,
            format=FORMAT,
            format_version=FORMAT_VERSION,
            provenance=provenance,
            theta_edges=table.edges / ARCMIN,
            effective_number=table.effective_number,
            pair_weight=table.pair_weight,
            multipoles=table.multipoles.astype(np.float32),
        )


def read_triplet_counts(path: Path, numbers: Floats | None = None) -> TripletCounts:
    """Check the file, and return its record. `numbers` is the survey's n_eff x area for each source bin."""
    record = TripletCounts(str(path.resolve()), _digest(path))
    table = _read(path)
    if numbers is not None:
        _check_numbers(path, table.effective_number, numbers)
    return record


def load_triplet_table(record: TripletCounts) -> TripletTable:
    if _digest(Path(record.path)) != record.digest:
        raise InputError(f"{record.path} has changed since the pipeline was set up. Start the run again.")
    return _read(Path(record.path))


def _digest(path: Path) -> str:
    with explained_read_errors(path), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _read(path: Path) -> TripletTable:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > 8 * MAX_ENTRIES:
                raise InputError(f"{path} holds more than the limit of {MAX_ENTRIES:.0e} counts. Use fewer rings.")
        with np.load(path, allow_pickle=False) as file:
            if "format" not in file or str(file["format"]) != FORMAT:
                raise InputError(f"{path} does not hold triplet counts. Name the file from covsis count --triplets.")
            if (version := int(file["format_version"])) != FORMAT_VERSION:
                raise InputError(f"{path} has format version {version}; this covsis reads {FORMAT_VERSION}. {REMEDY}")
            edges, numbers, pairs = (
                file[name].astype(float) for name in ("theta_edges", "effective_number", "pair_weight")
            )
            table = TripletTable(edges * ARCMIN, numbers, pairs, file["multipoles"].astype(np.float32, copy=False))
    except InputError:
        raise
    except (OSError, EOFError, KeyError, TypeError, ValueError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is not a whole file of triplet counts ({error}). {REMEDY}") from None
    if fault := _fault(table):
        raise InputError(f"{path} is damaged: {fault}. {REMEDY}")
    return table


def _fault(table: TripletTable) -> str | None:
    bins, rings, shape = table.effective_number.size, table.edges.size - 1, table.multipoles.shape
    if (
        (table.edges.ndim, table.effective_number.ndim) != (1, 1)
        or table.pair_weight.shape != (bins, bins, rings)
        or shape[:1] + shape[2:] != (bins, bins, rings, bins, rings)
        or not table.multipoles.size
    ):
        return "the shapes of its arrays disagree"
    if not all(np.isfinite(array).all() for array in vars(table).values()):
        return "it holds numbers that are not finite"
    if table.edges[0] <= 0 or np.any(np.diff(table.edges) <= 0):
        return "its angles do not rise"
    if np.any(table.pair_weight < 0) or np.any(table.effective_number <= 0):
        return "it holds negative counts"
    return None


def _check_numbers(path: Path, counted: Floats, numbers: Floats) -> None:
    """The mixed term takes its galaxies from the file, and the other terms take theirs from n_eff and the area."""
    if counted.size != len(numbers):
        raise InputError(
            f"{path} has {counted.size} source bin(s), and the survey has {len(numbers)}. Count the same bins."
        )
    worst = int(np.argmax(np.abs(np.log(counted / numbers))))
    ratio = counted[worst] / numbers[worst]
    message = (
        f"{path} counts {counted[worst]:.4g} effective galaxies in source bin {worst + 1}, but source_n_eff and the "
        f"area give {numbers[worst]:.4g}. Use the n_eff and the area of the catalogue that was counted."
    )
    if not 0.8 < ratio < 1.25:
        raise InputError(message)
    if abs(ratio - 1) > 0.03:
        warn(message)
