import numpy as np
import pytest

from covsis.common.errors import InputError
from covsis.formats.triplet_counts import TripletTable, load_triplet_table, read_triplet_counts, write_triplet_table

TABLE = TripletTable(np.array([1e-3, 2e-3, 4e-3]), np.array([1e4]), np.ones((1, 1, 2)), np.ones((1, 3, 1, 2, 1, 2)))


@pytest.fixture
def path(tmp_path):
    write_triplet_table(tmp_path / "triplets.npz", TABLE)
    return tmp_path / "triplets.npz"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": "other"}, "does not hold triplet counts"),
        ({"format_version": 2}, "format version 2"),
        ({"theta_edges": [1, 3, 2]}, "do not rise"),
        ({"pair_weight": np.ones((2, 2, 2))}, "shapes"),
        ({"pair_weight": np.full((1, 1, 2), np.nan)}, "not finite"),
        ({"pair_weight": np.full((1, 1, 2), -1)}, "negative"),
        ({"multipoles": np.array([None])}, "not a whole file"),
    ],
)
def test_a_damaged_file_is_refused(path, change, message):
    np.savez(path, **(dict(np.load(path)) | change))
    with pytest.raises(InputError, match=message):
        read_triplet_counts(path)


def test_a_file_that_is_cut_or_changed_is_refused(path):
    record = read_triplet_counts(path)
    np.testing.assert_allclose(load_triplet_table(record).edges, TABLE.edges)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="has changed"):
        load_triplet_table(record)
    with pytest.raises(InputError, match="not a whole file"):
        read_triplet_counts(path)


def test_the_counts_must_be_of_the_surveys_galaxies(path, capsys):
    read_triplet_counts(path, np.array([1.01e4]))
    assert not capsys.readouterr().err
    read_triplet_counts(path, np.array([1.1e4]))
    assert "give 1.1e+04" in capsys.readouterr().err
    with pytest.raises(InputError, match="effective galaxies"):
        read_triplet_counts(path, np.array([2e4]))
    with pytest.raises(InputError, match="has 1 source bin"):
        read_triplet_counts(path, np.array([1e4, 1e4]))
