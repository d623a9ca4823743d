"""A file's first bytes tell its format and whether it is gzipped, whatever its name may be."""

import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum
from io import BufferedIOBase
from pathlib import Path

from covsis.common.errors import InputError


class BinaryFormat(Enum):
    """These are the formats that covsis recognises. Each value completes the sentence "The file is ..."."""

    FITS = "a FITS file"
    HDF5 = "an HDF5 file"
    PARQUET = "a Parquet file"
    ZIP = "a zip archive, an .npz file or a spreadsheet"
    NPY = "an .npy file"
    XZ = "compressed with xz"
    BZIP2 = "compressed with bzip2"


GZIP_SIGNATURE = b"\x1f\x8b"
SIGNATURES = {
    BinaryFormat.FITS: rb"SIMPLE *=",
    BinaryFormat.HDF5: rb"(?s)(|.{512}|.{1024}|.{2048})\x89HDF",  # A block of the user's own bytes may come first.
    BinaryFormat.PARQUET: rb"PAR1[\x00-\x08\x0e-\x1f]",  # The control byte tells it from a header such as "PAR1 PAR2".
    BinaryFormat.ZIP: rb"PK\x03\x04",
    BinaryFormat.NPY: rb"\x93NUMPY",
    BinaryFormat.XZ: rb"\xfd7zXZ",
    BinaryFormat.BZIP2: rb"BZh9",
}
SIGNATURE_BYTES = 2048 + 4
"""Every signature lies within this many bytes of the start."""


def format_of_bytes(start: bytes) -> BinaryFormat | None:
    """Return the format of a file that starts with these bytes, or None for text and for unknown formats."""
    return next((kind for kind, pattern in SIGNATURES.items() if re.match(pattern, start)), None)


def format_of_file(path: Path) -> BinaryFormat | None:
    """Return the format of a file's content, looking inside it if it is gzipped."""
    with open_unzipped(path) as stream:
        return format_of_bytes(stream.read(SIGNATURE_BYTES))


def is_fits(path: Path) -> bool:
    """Say whether a file is FITS. One that cannot be read is not, and the text reader then says what is wrong."""
    try:
        with explained_read_errors(path):
            return format_of_file(path) is BinaryFormat.FITS
    except InputError:
        return False


@contextmanager
def open_unzipped(path: Path) -> Iterator[BufferedIOBase]:
    """Open a file as a stream of bytes, which are decompressed if the file is gzipped."""
    with open(path, "rb") as file:
        yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(GZIP_SIGNATURE) else file


@contextmanager
def explained_read_errors(path: Path) -> Iterator[None]:
    """Turn a failure to open or to decompress the file into an `InputError` that names it."""
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzip data are truncated or damaged ({error}). Copy the file again.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
