"""The one reader of text tables. It takes files as people save them, and names the line of whatever it cannot read."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import InputError
from covsis.formats.text import read_lines

MAX_COLUMNS = 50_000
MAX_LINE_LENGTH = 2_000_000
COMMENT_MARKS = ("#", "%", "!", "//")
PADDING = " \t,;\"'"
NUMBER = re.compile(r"[+-]?(?:(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[ed][+-]?[0-9]+)?|nan|inf|infinity)", re.I)
SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NV|DIV/0!|VALUE!|WERT!|REF!|NUM!|NULL!|NAME\?|INF|IND|QNAN)0*(?:[\s,;\"]|$)")
BARE_EXPONENT = re.compile(r"(\.[0-9]+)([+-][0-9]{3})\b")
"""Fortran drops the letter from an exponent of three digits: 0.1234-101."""


@dataclass(frozen=True)
class Table:
    """A table holds the numbers of a text file, and remembers where in the file each row stood.

    values    [row, column]
    names     the header's name for each column, or () if there is no header that fits
    lines     [row] the line of the file that holds each row, from 1
    comments  the lines above the first row, without their comment marks
    """

    path: Path
    values: Floats
    names: tuple[str, ...]
    lines: Ints
    comments: tuple[str, ...] = ()

    def where(self, row: int | np.integer) -> str:
        """Return the file and line of a row, with which to start a message."""
        return f"{self.path}, line {self.lines[row]}"

    def find(self, *names: str) -> int | None:
        """Return the index of the first column with one of these lower-case names. Case is ignored, and `_` may be a
        space.
        """
        spelt = (re.sub("[ -]", "_", name.lower()) for name in self.names)
        return next((index for index, name in enumerate(spelt) if name in names), None)

    def column(self, index: int) -> Floats:
        """Return one column, which must be finite."""
        values = self.values[:, index]
        if (bad := np.flatnonzero(~np.isfinite(values))).size:
            row, number = bad[0], index % self.values.shape[1] + 1
            raise InputError(f"{self.where(row)}: column {number} is {values[row]}, and must be a finite number.")
        return values

    def rising(self, index: int, quantity: str) -> Floats:
        """Return one column, which must be finite and rise strictly."""
        values = self.column(index)
        if (falling := np.flatnonzero(values[1:] <= values[:-1])).size:
            row = falling[0] + 1
            raise InputError(
                f"{self.where(row)}: {quantity} = {values[row]:g} follows {values[row - 1]:g}. "
                f"Sort the rows by rising {quantity}, with no value twice."
            )
        return values


def read_table(path: Path | str, *, finite: bool = True) -> Table:
    """Read a rectangular table of numbers. With `finite=False` it may hold NaN and infinities."""
    path = Path(path)
    lines = read_lines(path)
    if len(longest := max(lines, key=len)) > MAX_LINE_LENGTH:
        raise InputError(f"{path}, line {lines.index(longest) + 1}: the limit is {MAX_LINE_LENGTH} characters a line.")
    rows = {number: text for number, line in enumerate(lines, 1) if (text := _content(line))}
    first = next((number for number, text in rows.items() if _is_numeric(text)), None)
    if first is None:
        raise _no_numbers(path, rows)
    above = {number: text for number, text in rows.items() if number < first}
    rows = {number: text for number, text in rows.items() if number >= first}
    separator = _separator(path, rows)
    values = _numbers(path, _plain(path, rows, separator), separator, ends_mid_line=len(lines) in rows)
    _refuse_damaged_first_rows(path, above, separator, values.shape[1])
    _refuse_numbered_header(path, rows, separator, values)
    comments = tuple(text for line in lines[: first - 1] if (text := line.strip(" ").lstrip("#%!/ ")).strip(PADDING))
    values, names = _without_row_labels(values, _names(comments, separator, values.shape[1]))
    table = Table(path, values, names, np.fromiter(rows, int), comments)
    if finite and not np.isfinite(values).all():
        table.column(np.argwhere(~np.isfinite(values))[0, 1])
    return table


def _content(line: str) -> str:
    """Return the line without its comment and trailing separators, which may leave it empty."""
    if line[:1].isdigit() and "#" not in line:  # Nearly every line of a long table.
        return line.rstrip().rstrip(" \t,;")
    if line.lstrip().lstrip("\"'").startswith(COMMENT_MARKS) and not SPREADSHEET_ERROR.match(line.lstrip(PADDING)):
        return ""
    if (mark := line.find("#")) >= 0 and not SPREADSHEET_ERROR.match(line, mark):
        line = line[:mark]
    return line.rstrip().rstrip(" \t,;") if line.strip().strip(PADDING) else ""


def _is_numeric(text: str) -> bool:
    words = [word for word in re.split(r"[\s,;\"']+", BARE_EXPONENT.sub(r"\1e\2", text)) if word]
    return all(NUMBER.fullmatch(word) for word in words)


def _no_numbers(path: Path, rows: dict[int, str]) -> InputError:
    if not rows:
        return InputError(f"{path} has no rows of numbers: it is empty, or all comments.")
    number = max(rows)
    return InputError(
        f"{path} has no row that is all numbers; line {number} reads '{_shown(rows[number])}'. "
        "Remove any column of text, and separate the numbers by spaces, tabs, commas or semicolons."
    )


def _separator(path: Path, rows: dict[int, str]) -> str | None:
    """Return ';', ',', a tab, or None for any white space.

    Commas are decimal marks if they stand inside fields that something else separates.
    """
    number, first = next(iter(rows.items()))
    if ";" in first:
        return ";"
    if re.search(r"[\"']\s*,|,\s*[\"']", first):
        return ","
    words = first.split()
    if "," in first and (len(words) == 1 or not all(NUMBER.fullmatch(word.strip("\"'")) for word in words)):
        return ","
    if any(word.endswith(",") for word in words):
        return ","
    return "\t" if re.fullmatch(r"\S+(?:\t\S+)+", first) and all(" " not in text for text in rows.values()) else None


def _plain(path: Path, rows: dict[int, str], separator: str | None) -> dict[int, str]:
    """Rewrite the rows with decimal points, E exponents and no quotes."""
    text = "\n".join(rows.values())
    if separator == "," and ('"' in text or "'" in text):
        text = re.sub(r"\"[^\"\n]*\"|'[^'\n]*'", lambda field: field[0].replace(",", "\0"), text)
    comma = "\0" if separator == "," else ","
    text = text.replace('"', "").replace("'", "")
    _refuse_ambiguous_marks(path, list(rows), text, comma, separator)
    text = text.replace(comma, ".")
    if "d" in text or "D" in text:
        text = re.sub(r"(?<=[0-9.])[dD](?=[+-]?[0-9])", "e", text)
    return dict(zip(rows, text.split("\n"), strict=True))


def _refuse_ambiguous_marks(path: Path, lines: list[int], text: str, comma: str, separator: str | None) -> None:
    """`comma` stands for a comma inside a field. 1,234 may be above a thousand, and so may 1.234 among semicolons."""

    def place(position: int) -> str:
        line = text.count("\n", 0, position)
        return f"{path}, line {lines[line]}"

    if comma in text and "." in text:
        raise InputError(
            f"{place(max(text.index(comma), text.index('.')))}: the numbers hold both points and commas, so the "
            "decimal mark is ambiguous. Use one separator between columns, decimal points and no thousands separators."
        )
    mark = "." if separator == ";" else comma
    if mark in text:
        grouped = rf"(?<![0-9{mark}])[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+(?![0-9eEdD])"
        if mark not in re.sub(grouped, "", text) and (found := re.search(grouped, text)):
            raise InputError(
                f"{place(found.start())}: '{found[0].replace(comma, ',')}' is ambiguous, as its mark may be a decimal "
                "or a thousands separator. Save the file with spaces between columns and with decimal points."
            )


def _numbers(path: Path, rows: dict[int, str], separator: str | None, ends_mid_line: bool) -> Floats:
    first = next(iter(rows))
    if (width := len(rows[first].split(separator))) > MAX_COLUMNS:
        raise InputError(f"{path}, line {first}: there are {width} columns, and the limit is {MAX_COLUMNS}.")
    try:
        values = np.loadtxt(list(rows.values()), delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        values = np.array([_row(path, rows, number, separator, first, width) for number in rows])
    if ends_mid_line:
        _refuse_cut_number(path, rows, separator)
    return values


def _row(path: Path, rows: dict[int, str], number: int, separator: str | None, first: int, width: int) -> list[float]:
    """Parse one row slowly, so as to say what is wrong with it."""
    fields = [BARE_EXPONENT.sub(r"\1e\2", field.strip()) for field in rows[number].split(separator)]
    cut = " The file may be truncated." if number == next(reversed(rows)) else ""
    for column, field in enumerate(fields, 1):
        if not field:
            raise InputError(f"{path}, line {number}: column {column} is empty. Give every row a number in it.")
        if not NUMBER.fullmatch(field):
            raise InputError(
                f"{path}, line {number}: '{_shown(field)}' in column {column} is not a number. "
                f"Correct it, or start the line with # if it is a comment.{cut}"
            )
    if len(fields) != width:
        raise InputError(
            f"{path}, line {number}: the table is ragged, with {len(fields)} column(s) here and {width} on line "
            f"{first}. Give every row the same columns.{cut if len(fields) < width else ''}"
        )
    return [float(field) for field in fields]


def _refuse_cut_number(path: Path, rows: dict[int, str], separator: str | None) -> None:
    """A file that stops inside its last number still parses. It shows if all rows above share one longer format."""
    *shapes, last = (re.sub("[0-9]", "0", text.split(separator)[-1].strip()) for text in list(rows.values())[-30:])
    *shapes, last = (re.sub("^[+-]?0*", "", shape).replace("-", "+") for shape in (*shapes, last))
    if len(shapes) >= 3 and len(set(shapes)) == 1 and len(shapes[0]) > max(len(last), 4) and shapes[0].startswith(last):
        raise InputError(
            f"{path}, line {max(rows)}: the last number is shorter than those above it and no line break follows, "
            "so the file looks truncated. If it is whole, end it with a line break."
        )


def _refuse_damaged_first_rows(path: Path, above: dict[int, str], separator: str | None, width: int) -> None:
    """A first row with a slip in it must not pass for a header. Headers may number their columns: z 1 2 3."""
    for number, text in above.items():
        fields = _fields(text, separator)
        numeric = [field for field in fields if NUMBER.fullmatch(field)]
        counting = all(field.isdigit() for field in numeric) and not re.match(r"[+-]?\.?[0-9]", fields[0])
        like_a_row = len(fields) == width or all(re.match(r"[+-]?\.?[0-9]", field) for field in fields)
        if like_a_row and (2 * len(numeric) >= len(fields) and not counting or re.match(r"[+-]?[0-9]*[.,][0-9]", text)):
            slip = next((field for field in fields if field not in numeric), text)
            raise InputError(
                f"{path}, line {number}: '{_shown(slip)}' is not a number. "
                "Correct it, or start the line with # if it is a title or a header."
            )


def _refuse_numbered_header(path: Path, rows: dict[int, str], separator: str | None, values: Floats) -> None:
    """pandas names columns 0, 1, 2 ... unless it is told otherwise."""
    number, text = next(iter(rows.items()))
    counting = [str(column) for column in range(values.shape[1])]
    if separator and len(counting) > 2 and _fields(text, separator) == counting and np.any(values != np.round(values)):
        raise InputError(
            f"{path}, line {number}: '{_shown(text)}' may be a header or a row. "
            "Start the line with # if it is a header, or else write its numbers with decimals."
        )


def _fields(text: str, separator: str | None) -> list[str]:
    text = text.rstrip(" \t,;")
    try:
        delimiter, text = (separator, text) if separator else (" ", " ".join(text.split()))
        return [
            field.strip().strip("'") for field in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        ]
    except (csv.Error, StopIteration):
        return [text]


def _names(comments: tuple[str, ...], separator: str | None, width: int) -> tuple[str, ...]:
    """Take the names from the lowest line above the rows that has a word for each column.

    A header need not share the rows' separator.
    """
    for text in reversed(comments):
        for candidate in (separator, None, ",", "\t"):
            names = [name.lstrip("# ").rstrip(",;") for name in _fields(text, candidate)]
            if len(names) == width and re.search(r"[^\W\d]", text):
                return tuple(names)
    return ()


def _without_row_labels(values: Floats, names: tuple[str, ...]) -> tuple[Floats, tuple[str, ...]]:
    """pandas and R write a first column that has no name and numbers the rows."""
    if len(names) > 1 and not names[0] and values[0, 0] in (0, 1) and np.all(values[1:, 0] == values[:-1, 0] + 1):
        return values[:, 1:], names[1:]
    return values, names


def _shown(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text[:40]) + ("..." if text[40:] else "")
