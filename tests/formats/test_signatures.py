import gzip

import numpy as np
import pytest
from astropy.table import Table

from covsis.common.errors import InputError
from covsis.formats.signatures import BinaryFormat, explained_read_errors, format_of_file, is_fits
from covsis.formats.tables import read_table


def write_hdf5(path, user_block=None):
    with pytest.importorskip("h5py").File(path, "w", userblock_size=user_block) as file:
        file["x"] = [1.0]


def write_parquet(path):
    pytest.importorskip("pyarrow.parquet").write_table(pytest.importorskip("pyarrow").table({"x": [1.0]}), path)


def write_npz(path):
    with path.open("wb") as file:
        np.savez(file, x=[1.0])


@pytest.mark.parametrize(
    ("write", "expected"),
    [
        (lambda path: Table({"x": [1.0]}).write(path, format="fits"), BinaryFormat.FITS),
        (write_hdf5, BinaryFormat.HDF5),
        (lambda path: write_hdf5(path, 2048), BinaryFormat.HDF5),
        (write_parquet, BinaryFormat.PARQUET),
        (write_npz, BinaryFormat.ZIP),
        (lambda path: path.write_text("1 2\n"), None),
        (lambda path: path.touch(), None),
    ],
)
def test_the_content_tells_the_format_inside_gzip_too(tmp_path, write, expected):
    plain, zipped = tmp_path / "plain", tmp_path / "zipped"
    write(plain)
    zipped.write_bytes(gzip.compress(plain.read_bytes()))
    assert format_of_file(plain) is format_of_file(zipped) is expected


@pytest.mark.parametrize("header", ["PK z", "PAR1 PAR2", "SIMPLE FULL"])
def test_a_header_that_starts_like_a_signature_is_text(tmp_path, header):
    (path := tmp_path / "table").write_text(f"{header}\n1 2\n")
    assert format_of_file(path) is None
    assert read_table(path).names == tuple(header.split())


def test_unreadable_files_are_named(tmp_path):
    (cut := tmp_path / "cut").write_bytes(gzip.compress(b"SIMPLE  =" * 99)[:15])
    for path, message in ((cut, "cut: the gzip data are truncated"), (tmp_path / "absent", "absent cannot be read")):
        assert not is_fits(path)
        with pytest.raises(InputError, match=message), explained_read_errors(path):
            format_of_file(path)
