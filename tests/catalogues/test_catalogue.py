import gzip

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table

from covsis.catalogues.catalogue import CatalogueLayout, read_catalogue
from covsis.common.errors import InputError
from tests.catalogues.fixtures import as_catalogue, patchy_columns, write_fits

COLUMNS = patchy_columns(200)


def read(path, **changes):
    names = {"weight": "weight", "bin": "bin", "ellipticity": ("e1", "e2")}
    return read_catalogue(CatalogueLayout(path, "source", **(names | changes)))


def write_group(path, columns):
    with h5py.File(path, "w") as file:
        file["notes/version"] = [1]
        for name, values in columns.items():
            file[f"catalog/shapes/{name.upper()}"] = values


def write_compound(path, columns):
    with h5py.File(path, "w") as file:
        file["data"] = Table(columns).as_array()


def write_gzip(path, columns):
    path.write_bytes(gzip.compress(write_fits(path, columns).read_bytes()))


def write_parquet(path, columns):
    pq.write_table(pa.table(columns), path, row_group_size=40)


@pytest.mark.parametrize("write", [write_fits, write_gzip, write_group, write_compound, write_parquet])
def test_every_format_gives_the_same_galaxies_and_none_is_read_in_part(tmp_path, write):
    path = tmp_path / "catalogue"
    write(path, COLUMNS)
    catalogue, unused = read(path)
    assert unused == 0
    np.testing.assert_allclose(catalogue.position, as_catalogue(COLUMNS).position)
    for number in (1, 2):
        w, e1, e2 = (COLUMNS[name][COLUMNS["bin"] == number] for name in ("weight", "e1", "e2"))
        assert catalogue.effective_number()[number - 1] == pytest.approx(w.sum() ** 2 / (w @ w))
        assert catalogue.sigma_e()[number - 1] ** 2 == pytest.approx(np.average(e1**2 + e2**2, weights=w**2) / 2)
    with pytest.raises(InputError, match="no column 'wieght'"):
        read(path, weight="wieght")
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match="truncated|no table"):
        read(path)


def test_bins_from_edges_and_labels_leave_other_rows_out_unchecked(tmp_path):
    z = np.resize([0.1, 0.3, 0.5, 0.7, 0.9], COLUMNS["ra"].size)
    columns = COLUMNS | {"z": z, "label": np.round(5 * z - 1.5).astype(int), "e1": np.where(z < 0.2, -99, 0.1)}
    path = write_fits(tmp_path / "a.fits", columns)
    by_edges, unused = read(path, bin="z", bin_edges=(0.3, 0.5, 0.9))
    assert np.bincount(by_edges.bin).tolist() == [np.sum(z == 0.3), np.sum((z == 0.5) | (z == 0.7))]
    assert unused == np.sum((z == 0.1) | (z == 0.9))
    by_labels, _ = read(path, bin="label", bin_labels=(2, 0))
    assert by_labels.bin[:2].tolist() == [1, 0]


def test_rows_of_no_weight_may_hold_anything(tmp_path):
    columns = {name: np.append(values, 0 if name == "weight" else np.nan) for name, values in COLUMNS.items()}
    assert read(write_fits(tmp_path / "a.fits", columns))[1] == 1


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("ra", np.nan, "row 8: ra = nan"),
        ("dec", 91, "row 8: dec = 91.*poles"),
        ("weight", -1, "row 8: weight = -1.*not negative"),
        ("weight", np.inf, "row 8: weight = inf"),
        ("weight", np.nan, "row 8: weight = nan"),
        ("e2", -99, "row 8: e2 = -99"),
        ("bin", 0, "row 8: bin = 0.*--source-bin-labels"),
        ("bin", 0.4, "row 8: bin = 0.4.*--source-bin-edges"),
        ("bin", np.nan, "row 8: bin = nan"),
        ("bin", 4, "source bin 3 has 0 galaxies"),
    ],
)
def test_a_bad_value_is_named_with_its_row(tmp_path, name, value, message):
    values = COLUMNS[name].astype(float)
    values[7] = value
    with pytest.raises(InputError, match=message):
        read(write_fits(tmp_path / "a.fits", COLUMNS | {name: values}))


def test_null_entries_are_not_numbers(tmp_path):
    missing = np.arange(COLUMNS["bin"].size) == 2
    write_fits(tmp_path / "a.fits", COLUMNS | {"bin": MaskedColumn(COLUMNS["bin"], mask=missing)})
    write_parquet(tmp_path / "a.parquet", COLUMNS | {"bin": pa.array(COLUMNS["bin"], mask=missing)})
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="row 3: bin = nan"):
            read(path)


def test_units_are_never_guessed(tmp_path):
    radians = COLUMNS | {name: np.radians(COLUMNS[name]) for name in ("ra", "dec")}
    path = write_fits(tmp_path / "a.fits", radians, ra="rad", dec="rad")
    with pytest.raises(InputError, match="--angle-unit rad"):
        read(path)
    np.testing.assert_allclose(read(path, unit="rad")[0].position, as_catalogue(COLUMNS).position)
    with pytest.raises(InputError, match="one turn"):
        read(write_fits(tmp_path / "b.fits", COLUMNS), unit="rad")


def test_one_of_several_tables_must_be_chosen(tmp_path):
    path = tmp_path / "a.fits"
    tables = [fits.BinTableHDU(Table(COLUMNS)[:rows], name=name) for name, rows in (("NORTH", 30), ("SOUTH", 50))]
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(path)
    with pytest.raises(InputError, match="several tables: 1 NORTH, 2 SOUTH"):
        read(path)
    assert [read(path, table=name)[0].weight.size for name in ("south", "1")] == [50, 30]


def test_files_that_are_no_catalogue(tmp_path):
    (tmp_path / "text").write_text("ra dec\n1 2\n")
    write_fits(tmp_path / "empty", {name: values[:0] for name, values in COLUMNS.items()})
    write_fits(tmp_path / "words", COLUMNS | {"ra": COLUMNS["ra"].astype(str)})
    write_fits(tmp_path / "weightless", COLUMNS | {"weight": 0 * COLUMNS["ra"]})
    write_group(tmp_path / "ragged", COLUMNS | {"ra": COLUMNS["ra"][1:]})
    messages = {"text": "not a FITS", "empty": "no rows", "words": "real number", "weightless": "0 galaxies"}
    for name, message in (messages | {"ragged": "differ in their number", "absent": "no file"}).items():
        with pytest.raises(InputError, match=message):
            read(tmp_path / name)
