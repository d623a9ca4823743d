"""The table reader, on files as people save them."""

import gzip
import warnings

import numpy as np
import pytest

from covsis.common.errors import InputError
from covsis.formats import tables, text
from covsis.formats.tables import read_table

VALUES = np.array([[0.05, 1.5e-3, 2.0], [0.15, -0.25, 1234.5], [0.25, 3.0, 0.0], [0.35, 4.25, 7.0]])
ROWS = "0.05 1.5e-3 2\n0.15 -0.25 1234.5\n0.25 3 0\n0.35 4.25 7\n"
CLEAN = "# z a b\n" + ROWS
COMMAS = CLEAN[2:].replace(" ", ",")
GERMAN = CLEAN[2:].replace(" ", ";").replace(".", ",")


def quoted(table):
    return "".join(",".join(f'"{field}"' for field in line.split(";")) + "\n" for line in table.splitlines())


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 big-endian": b"\xfe\xff" + CLEAN.encode("utf-16-be"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Latin-1": ("Données étalonnées à 5°\n" + CLEAN).encode("latin-1"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line break": CLEAN.rstrip(),
    "tabs": CLEAN.replace(" ", "\t"),
    "aligned with tabs": CLEAN.replace(" ", "\t\t"),
    "commas": COMMAS,
    "commas and spaces": CLEAN[2:].replace(" ", ", "),
    "semicolons": CLEAN[2:].replace(" ", ";"),
    "semicolons and decimal commas": GERMAN,
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "spaces and decimal commas": GERMAN.replace(";", " "),
    "quoted": quoted(CLEAN[2:].replace(" ", ";")),
    "quoted decimal commas": quoted(GERMAN),
    "Fortran exponents": CLEAN.replace("1.5e-3", "1.5D-03").replace("1234.5", "1.2345d3"),
    "Fortran exponent with no letter": CLEAN.replace("1.5e-3", "0.15-002"),
    "typeset minus": CLEAN.replace("-0.25", "\u22120.25"),
    "no-break spaces": CLEAN.replace(" ", "\u00a0"),
    "bare header": CLEAN[2:],
    "title": "KiDS 1000, run 3\n\n" + CLEAN[2:],
    "title with a date": "2024-05-01 results, version 2\n" + CLEAN[2:],
    "title in a spreadsheet": "Results 2024;;\n;;\n" + GERMAN,
    "Excel's separator line": "sep=;\n" + GERMAN,
    "empty rows": "\n\n" + CLEAN.replace("\n", "\n \t\n"),
    "rows of separators": COMMAS.replace("\n", "\n,,\n"),
    "trailing commas": COMMAS.replace("\n", ",,\n"),
    "trailing semicolons": GERMAN.replace("\n", ";\n"),
    "comments": CLEAN.replace("3 0\n", "3 0 # low\n# half way\n"),
    "pandas index": ",z,a,b\n" + "".join(f"{i},{row}\n" for i, row in enumerate(COMMAS.splitlines()[1:])),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip of UTF-16": gzip.compress(GERMAN.replace("\n", "\r\n").encode("utf-16")),
}

REFUSED = {
    "empty": ("", "no rows of numbers"),
    "words": ("z n\nlow high\n", "line 2 reads 'low high'"),
    "short row": (CLEAN.replace("3 0", "3"), r"line 4: the table is ragged, with 2 column.* 3 on line 2"),
    "short last row": (CLEAN[:-4], "line 5: .*may be truncated"),
    "cut inside a number": ("0 1.500e-03\n1 2.500e-03\n2 3.500e-03\n3 4.500e-0", "line 4: .*looks truncated"),
    "slip": (CLEAN.replace("4.25", "4.2S"), "line 5: '4.2S' in column 2 is not a number"),
    "slip in the first row": (ROWS.replace("0.05", "O.05"), "line 1: 'O.05' is not a number"),
    "slip in a short first row": ("0.0 1x\n0.1 2\n", "line 1: '1x' is not a number"),
    "missing value in the first row": ("0,05;n/a;n/a\n0,15;1;2\n", "line 1: 'n/a' is not a number"),
    "hole": (COMMAS.replace(",3,", ",,"), "line 4: column 2 is empty"),
    "hole among tabs": ("0\t1\t2\n1\t\t3\n", "line 2: column 2 is empty"),
    "spreadsheet error": (COMMAS.replace(",7", ",#N/A"), "line 5: '#N/A' in column 3"),
    "spreadsheet error at the start": (COMMAS.replace("0.15", "#DIV/0!"), "line 3: '#DIV/0!' in column 1"),
    "NaN": (CLEAN.replace("4.25", "NaN"), "line 5: column 2 is nan"),
    "overflow": (CLEAN.replace("4.25", "1e999"), "line 5: column 2 is inf"),
    "both marks": ("0,5;1.5\n0,6;2.5\n", "line 1: .*ambiguous"),
    "thousands or decimals": ("1 1,234\n2 12,345\n", "line 1: '1,234' is ambiguous"),
    "thousands among semicolons": ("1;900\n2;12.345\n", "line 2: '12.345' is ambiguous"),
    "numbered columns": ("0,1,2\n0.5,1.5,2.5\n0.6,1.5,2.5\n", "line 1: .*header or a row"),
    "second header": (CLEAN + CLEAN[2:], "line 6: 'z' in column 1"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-12], "gzip data are truncated"),
    "cut UTF-16": (CLEAN.encode("utf-16")[:-1], "line 5: .*truncated"),
    "zeros after a crash": (CLEAN + "\0" * 9, "line 6: .*null byte"),
    "spreadsheet": (b"PK\x03\x04 and so on", "spreadsheet"),
    "code": ("1 2\n__import__('os') 3\n", "line 2: .*not a number"),
}


def read(tmp_path, content, **keywords):
    path = tmp_path / "a table é.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, **keywords)


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_clean_table(tmp_path, form):
    table = read(tmp_path, SAVED[form])
    np.testing.assert_array_equal(table.values, VALUES)
    assert table.names == ("z", "a", "b")


@pytest.mark.parametrize("fault", REFUSED)
def test_a_fault_is_named_with_its_file_and_line(tmp_path, fault):
    content, message = REFUSED[fault]
    with pytest.raises(InputError, match=f"a table é.txt.*{message}"):
        read(tmp_path, content)


def test_rows_know_their_lines(tmp_path):
    table = read(tmp_path, "Title\nz 1 2\n\n1 5 6\n# gap\n3 nan 8\n2 9 9\n", finite=False)
    assert table.lines.tolist() == [4, 6, 7]
    assert table.names == ("z", "1", "2")
    with pytest.raises(InputError, match="line 6: column 2 is nan"):
        table.column(-2)
    with pytest.raises(InputError, match="line 7: z = 2 follows 3"):
        table.rising(0, "z")


def test_one_row_and_one_column_keep_their_shapes(tmp_path):
    assert read(tmp_path, "1 2 3").values.shape == (1, 3)
    assert read(tmp_path, "1\n2\n3\n").values.shape == (3, 1)
    assert read(tmp_path, "1,5\n2,6\n").values.tolist() == [[1, 5], [2, 6]]


def test_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 2**20)
    with pytest.raises(InputError, match="more than 1 MiB"):
        read(tmp_path, gzip.compress(b"1 2\n" * 2**19))
    monkeypatch.setattr(text, "MAX_LINES", 10)
    with pytest.raises(InputError, match="more than 10 lines"):
        read(tmp_path, "1\n" * 11)
    with pytest.raises(InputError, match="columns, and the limit"):
        read(tmp_path, "1 " * (tables.MAX_COLUMNS + 1))


def test_random_tables_in_random_forms_read_back_exactly(tmp_path):
    rng = np.random.default_rng(1)
    for _ in range(300):
        shape = rng.integers(1, 6), rng.integers(2, 6)
        values = rng.normal(size=shape) * 10.0 ** rng.integers(-30, 30, shape)
        separator, mark = [(" ", "."), ("\t", "."), (",", "."), (" , ", "."), (";", ","), ("\t", ",")][rng.integers(6)]
        letter, end = rng.choice(list("eEdD")), rng.choice(["\n", "\r\n", separator + "\n", "\n\n"])
        rows = [separator.join(f"{x:.17e}".replace(".", mark).replace("e", letter) for x in row) for row in values]
        header = [rng.choice(["", "#", "% "]) + separator.join("abcde"[: shape[1]])] * rng.integers(2)
        content = (end.join(header + rows) + end).encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "latin-1"]))
        np.testing.assert_array_equal(read(tmp_path, content).values, values)


def test_damaged_files_give_a_table_or_a_message(tmp_path):
    rng = np.random.default_rng(2)
    seeds = [content if isinstance(content, bytes) else content.encode() for content in SAVED.values()]
    alphabet = list(b" \t\n\r,;.#\"'+-eD09naf\0\x0b\x0c\x1c\x1f\x85\xa0\xff")
    outcomes = []
    for _ in range(1000):
        content = bytearray(seeds[rng.integers(len(seeds))])
        for _ in range(rng.integers(1, 5)):
            start = rng.integers(len(content) + 1)
            content[start : start + rng.choice([0, 1, 5, 200])] = rng.choice(alphabet, rng.integers(3)).tolist()
        try:
            with warnings.catch_warnings(action="error"):
                table = read(tmp_path, bytes(content))
        except InputError as error:
            assert "a table é.txt" in str(error)
            outcomes.append(False)
        else:
            assert np.isfinite(table.values).all() and len(table.lines) == len(table.values) > 0
            assert len(table.names) in (0, table.values.shape[1])
            outcomes.append(True)
    assert 0.1 < np.mean(outcomes) < 0.9
