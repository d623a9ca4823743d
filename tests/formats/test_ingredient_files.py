"""The reader of ingredients: every form gives the same grids, and damage gives a message."""

import numpy as np
import pytest

from covsis.common.errors import InputError
from covsis.formats.ingredients.table_files import TableGrid, TableKind, grids_of, read_grids, write_grids

KIND = TableKind("response", ("z", "k"), ("i", "j"), ("response",))
WIDE = TableKind("bias", ("z",), (), ("bias",), wide=True)
MATRIX = TableKind("mixing", (), (), ("matrix",), wide=True)
Z, K = np.array([0, 0.5, 1]), np.array([0.1, 1, 10, 100])
VALUES = np.random.default_rng(1).normal(size=(2, 3, 4))
GRIDS = {
    KIND: [TableGrid((0, j), (Z, K), VALUES[j, None]) for j in (0, 1)],
    WIDE: [TableGrid((), (Z,), column[None]) for column in VALUES[0].T[:3]],
    MATRIX: [TableGrid((), (), VALUES[:1, :, :3])],
}
ARRAYS = {"z": Z, "k": K, "i": 0, "j": [0, 1], "response": VALUES}


def plain(grids):
    return [(grid.labels, [axis.tolist() for axis in grid.axes], grid.values.tolist()) for grid in grids]


@pytest.mark.parametrize("ending", ["txt", "npz", "fits"])
@pytest.mark.parametrize("kind", GRIDS)
def test_what_is_written_is_read(tmp_path, kind, ending):
    write_grids(tmp_path / f"t.{ending}", kind, GRIDS[kind])
    assert plain(read_grids(kind, tmp_path / f"t.{ending}")) == plain(GRIDS[kind])


def test_rows_and_named_columns_in_any_order(tmp_path):
    rows = [(VALUES[j, a, b], k, z, j, 0) for j in (0, 1) for a, z in enumerate(Z) for b, k in enumerate(K)]
    rows = np.random.default_rng(2).permutation(rows)
    np.savetxt(tmp_path / "t.csv", rows, delimiter=",", header="Response,k,z,j,i", comments="")
    np.savez(tmp_path / "t.npz", **dict(zip(("response", "K", "z", "j", "i"), rows.T, strict=True)))
    for name in ("t.csv", "t.npz"):
        assert plain(read_grids(KIND, tmp_path / name)) == plain(GRIDS[KIND])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"response": VALUES.swapaxes(1, 2)}, r"shape \(2, 4, 3\). It needs \[grid, z, k\]"),
        ({"z": Z[::-1]}, "row 2: z = 0.5 follows 1"),
        ({"j": [0, 1.5]}, "j = 1.5 must be a whole number"),
        ({"k": K * [1, 1, np.nan, 1]}, r"k\[2\] is nan"),
        ({"k": np.array(["a"])}, "real numbers"),
        ({"format_version": 2}, "not in format 1"),
    ],
)
def test_bad_arrays(change, message):
    with pytest.raises(InputError, match=message):
        grids_of(KIND, ARRAYS | change, "here")


def test_missing_and_repeated_rows_are_named(tmp_path):
    write_grids(tmp_path / "t.txt", KIND, GRIDS[KIND])
    lines = (tmp_path / "t.txt").read_text().splitlines(keepends=True)
    for changed, message in (
        (lines[:-1], "line 15: .* 11 rows for 3 z x 4 k"),
        (lines + lines[4:5], "line 27: an earlier"),
    ):
        (tmp_path / "t.txt").write_text("".join(changed))
        with pytest.raises(InputError, match=message):
            read_grids(KIND, tmp_path / "t.txt")


def test_nothing_is_unpickled(tmp_path):
    np.savez(tmp_path / "t.npz", **ARRAYS | {"k": np.array([{}], object)})
    with pytest.raises(InputError, match="something other than numbers"):
        read_grids(KIND, tmp_path / "t.npz")


def damaged(generator, whole):
    data = bytearray(whole[: generator.integers(len(whole))] if generator.random() < 0.2 else whole)
    for place in generator.integers(len(data), size=generator.integers(4)) if data else ():
        data[place] = generator.choice([generator.integers(256), *b"0 9-e\n"])
    return bytes(data)


@pytest.mark.parametrize("ending", ["txt", "npz", "fits"])
@pytest.mark.parametrize("kind", GRIDS)
def test_damaged_files_give_grids_or_a_message(tmp_path, kind, ending, count=30):
    path, generator, refused = tmp_path / f"t.{ending}", np.random.default_rng(3), 0
    write_grids(path, kind, GRIDS[kind])
    whole = path.read_bytes()
    for _ in range(count):
        path.write_bytes(damaged(generator, whole))
        try:
            grids = read_grids(kind, path)
        except InputError as error:
            refused += 1
            assert str(path) in str(error)
        else:
            assert all(np.isfinite(grid.values).all() for grid in grids)
            assert ending != "npz" or plain(grids) == plain(GRIDS[kind])
    assert refused


def test_random_shapes_give_grids_or_a_message():
    generator, read = np.random.default_rng(4), 0
    for _ in range(1500):
        kind = (KIND, WIDE, MATRIX)[generator.integers(3)]
        shapes = (
            generator.integers(0 if generator.random() < 0.1 else 1, 3, generator.choice([0, 1, 1, 1, 2, 3]))
            for _ in kind.columns
        )
        arrays = {name: 1 + np.arange(np.prod(s)).reshape(s) for name, s in zip(kind.columns, shapes, strict=True)}
        try:
            grids = grids_of(kind, arrays, "here")
        except InputError:
            continue
        read += 1
        assert not kind.axes or all(grid.values.shape == (1, *map(len, grid.axes)) for grid in grids)
    assert read > 100
