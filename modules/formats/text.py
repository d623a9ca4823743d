"""The lines of a text file, however it was compressed and encoded."""

import codecs
import re
from pathlib import Path

from covsis.common.errors import InputError
from covsis.formats.signatures import explained_read_errors, format_of_bytes, open_unzipped

MAX_BYTES = 256 * 2**20
"""The most text that one file may hold, after decompression."""
MAX_LINES = 5_000_000

BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_lines(path: Path) -> list[str]:
    """Return the file's lines without their ends. The last is empty if the file ends with a line break."""
    text = _decode(path, _read_bytes(path)).rstrip("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path} has more than {MAX_LINES} lines, which is the limit for a text table.")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: there is a null byte, so the file is damaged or is not text.")
    if not text.isascii():
        text = re.sub("[\ufeff\u200b]", "", text).replace("\u2212", "-")
        text = re.sub("[\u00a0\u2009\u202f]", " ", text)
    return text.split("\n")


def _read_bytes(path: Path) -> bytes:
    chunks, size = [], 0
    with explained_read_errors(path), open_unzipped(path) as stream:
        while size <= MAX_BYTES and (chunk := stream.read(2**22)):
            chunks.append(chunk)
            size += len(chunk)
    if size > MAX_BYTES:
        raise InputError(f"{path} holds more than {MAX_BYTES // 2**20} MiB, which is the limit for a text table.")
    return b"".join(chunks)


def _decode(path: Path, data: bytes) -> str:
    """Numbers are ASCII in every 8-bit encoding, so falling back on Latin-1 can misspell only a header."""
    if kind := format_of_bytes(data):
        raise InputError(f"{path} is {kind.value}, and a text table is needed here. Save it as plain text, or gzip it.")
    encoding = _marked_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding in (None, "utf-8-sig"):
            return data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
        line = data[: error.start].decode(error.encoding, "replace").count("\n") + 1
        raise InputError(f"{path}, line {line}: the {encoding.upper()} text is truncated or damaged.") from None


def _marked_encoding(data: bytes) -> str | None:
    """Tell the encoding from the byte-order mark, or from the null that UTF-16 puts beside each ASCII character."""
    for mark, encoding in BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and not odd.count(0):
        return "utf-16-be"
    return None
