import inspect
from pathlib import Path

import numpy as np
import pytest

import covsis
from covsis.common.records.result import Theory
from tests.support.random_covariance import random_result

VERSION_1 = Path(__file__).with_name("version_1.npz")


def test_a_version_1_file_opens():
    result = covsis.load(VERSION_1)
    np.testing.assert_array_equal(result.total, [[4, 1], [1, 9]])
    np.testing.assert_array_equal(result.terms["sva"] + result.terms["sn"], result.total)
    assert result.label(1) == "xi_plus 1-2 at 20"
    assert result.provenance["parameters"]["cosmological_parameters"]["sigma_8"] == 0.8


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2, "total": np.array([{}])}, "format version 2.*Upgrade"),
        ({"total": np.array([{}])}, "damaged.*allow_pickle"),
        ({"total": None}, "not a covsis result: it lacks total"),
        ({"sn": np.eye(3)}, "'sn' has the shape"),
        ({"total": np.full((2, 2), np.nan)}, "'total' is not finite"),
        ({"bin1": np.array(["a", "b"])}, "'bin1' has the type"),
        ({"provenance": "[1"}, "provenance is not a JSON"),
    ],
)
def test_bad_result_files_are_refused(tmp_path, change, message):
    arrays = {key: value for key, value in (dict(np.load(VERSION_1)) | change).items() if value is not None}
    np.savez(tmp_path / "bad.npz", **arrays)
    with pytest.raises(covsis.InputError, match=message):
        covsis.load(tmp_path / "bad.npz")


def test_a_damaged_result_file_is_refused_or_unchanged(tmp_path):
    whole, generator, path = VERSION_1.read_bytes(), np.random.default_rng(0), tmp_path / "fuzzed.npz"
    refused = 0
    for trial in range(200):
        damaged = bytearray(whole[: generator.integers(len(whole))] if trial % 4 == 0 else whole)
        for place in generator.integers(len(whole), size=trial % 4):
            damaged[place] ^= int(generator.integers(1, 256))
        path.write_bytes(damaged)
        try:
            np.testing.assert_array_equal(covsis.load(path).total, [[4, 1], [1, 9]])
        except covsis.InputError as error:
            assert "fuzzed.npz" in str(error)
            refused += 1
    assert refused > 150


def test_selection_cuts_every_array_alike(tmp_path):
    result = covsis.Result(**vars(random_result()))
    covsis.save(result.select("xi_minus", bins=[(1, 2), (2, 2)], scale=(5, None)), tmp_path / "part.npz")
    part, rows = covsis.load(tmp_path / "part.npz"), [17, 18, 19, 21, 22, 23]
    np.testing.assert_array_equal(part.total, result.total[rows][:, rows])
    np.testing.assert_array_equal(part.terms["sva"], result.terms["sva"][rows][:, rows])
    np.testing.assert_array_equal(part.signal, result.signal[rows])
    assert part.index.tolist() == [2, 3, 4] * 2
    assert result.rows(statistic="cosebis", bins=(1, 2), scale=(None, 2)).tolist() == [27, 28]


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ({"type": "xi_plsu"}, "Did you mean 'xi_plus'"),
        ({"bins": (2, 1)}, r"no pair \(2, 1\)"),
        ({"bins": 1}, "give a pair"),
        ({"scale": 5}, "give .lowest, highest."),
        ({"scale": (500, None)}, "No row meets"),
    ],
)
def test_a_selection_that_cannot_be_met_is_an_error(conditions, message):
    with pytest.raises(covsis.InputError, match=message):
        random_result().select(**conditions)


def test_the_constructors_take_their_arguments_in_the_released_order():
    labels = ["statistic", "type", "bin1", "bin2", "index", "scale", "scale_min", "scale_max"]
    assert inspect.getfullargspec(covsis.Result).args == ["self", "total", "terms", "signal", *labels, "provenance"]
    assert list(inspect.signature(Theory).parameters) == ["signal", *labels, "source_legs"]
