"""A model gives the numbers of a fresh run at every point, and takes its arguments as people hold them."""

import pickle

import numpy as np
import pytest
from scipy.linalg import block_diag

import covsis
from covsis.common.records.result import Covariance
from tests.api.survey import VALUES, model, sections
from tests.support.pipelines import MODULE_FILES, merged, run


def test_each_point_gives_what_cosmosis_gives_whatever_came_before():
    ini = sections({"terms": {"include": "gaussian ng ssc", "model": "standard"}})
    own = covsis.Model(ini, VALUES)
    moved = {"cosmological_parameters": {"omega_m": 0.33}, "lens_photoz_errors": {"bias_1": 0.002}}
    own.compute(moved)
    own.derivatives("lens_photoz_errors--bias_1")  # Its frozen grids pass through that same shift.
    added = {"intrinsic_alignment_parameters": {"a": 1}, "bias_lens": {"b1": 2}}
    for change in (moved, {}, added):
        expected, result = Covariance.read(run(ini, merged(VALUES, change))), own.compute(change)
        np.testing.assert_allclose(result.total, expected.total, rtol=1e-11)
        np.testing.assert_allclose(result.signal, expected.signal, rtol=1e-11)
    assert result.provenance["parameters"]["bias_lens"] == {"b1": 2}


def test_it_sets_up_once(tmp_path):
    (tmp_path / "counter.py").write_text(
        f"def setup(options):\n    open({str(tmp_path / 'calls')!r}, 'a').write('x')\n    return 0\n"
        "def execute(block, config):\n    return 0\n"
    )
    listed = {"modules": "counter cosmology survey halo_model projection terms filters"}
    own = covsis.Model(sections({"pipeline": listed, "counter": {"file": tmp_path / "counter.py"}}), VALUES)
    for bias in (1, 2):
        own.compute({"bias_lens--b1": bias})
    own.fisher("b1")
    assert (tmp_path / "calls").read_text() == "x"


def test_values_in_any_form(tmp_path):
    pandas = pytest.importorskip("pandas")
    expected = model().compute({"bias_lens": {"b1": 2.0}}).total
    text = (f"[{name}]\n" + "".join(f"{k} = {v}\n" for k, v in own.items()) for name, own in VALUES.items())
    (tmp_path / "values.ini").write_text("".join(text).replace("1.5", "1 2 3"))
    for values in (
        {"b1": 2},
        {"Bias_Lens--B1": np.float32(2)},
        {("bias_lens", "b1"): np.array(2.0)},
        pandas.Series({"bias_lens--b1": 2}),
        {"bias_lens": pandas.Series({"b1": 2.0})},
        tmp_path / "values.ini",
    ):
        np.testing.assert_array_equal(model().compute(values).total, expected)
    assert model().values["bias_lens--b1"] == 1.5
    assert model().fisher(values=tmp_path / "values.ini").parameters == ("bias_lens--b1",)


@pytest.mark.parametrize("pairs", [np.array([[1, 1], [1, 2]]), ["1-1", (1, 2)], (1, 2)])
def test_pairs_as_tuples(pairs):
    result = covsis.compute(sections({"cl": {"types": "cl_e", "pairs": pairs}}), VALUES)
    expected = model().compute().select("cl_e", bins=pairs if isinstance(pairs, tuple) else [(1, 1), (1, 2)])
    np.testing.assert_allclose(result.total, expected.total, rtol=1e-10)


def test_shared_lenses_as_a_dictionary():
    two = {"lens_z_edges": "0.3 0.5 0.7", "lens_n_eff": (1, 1), "lens_shared": {(1, 2): 0.5}}
    result = covsis.compute(sections({"survey": two}), merged(VALUES, {"bias_lens": {"b2": 1.5}}))
    assert result.provenance["options"]["survey"]["lens_shared"] == ["1-2:0.5"]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"bias_lens--b2": 1}, r"\[bias_lens\] b2 in the values file is not used"),
        ({"w": 1}, "'w' must be a section"),
        ({"bias_1": 0.1}, "Give its full name"),
        ({"bias_lens--b1": "2"}, "must be one finite number"),
        ([0.3, 0.8], "must be a dictionary"),
    ],
)
def test_wrong_values_leave_the_model_working(values, message):
    with pytest.raises(covsis.InputError, match=message) as caught:
        model().compute(values)
    assert not isinstance(caught.value, covsis.RejectedPoint)
    assert len(model().compute()) == 24


@pytest.mark.parametrize(
    ("pipeline", "options", "message"),
    [
        (sections(), {"cl": {"pairs": [(1, 2, 3)]}}, "is not a pair of bins"),
        (sections(), {"cl": {"pairs": []}}, "list of pairs is empty"),
        (sections(), "options.ini", "options must be a dictionary"),
        (sections(), {"survey": {"source_n_eff": {4, 3}}}, "a set has no order"),
        (None, None, "pipeline must be an ini file"),
    ],
)
def test_wrong_options_fail_as_the_model_is_made(pipeline, options, message):
    with pytest.raises(covsis.InputError, match=message):
        covsis.Model(pipeline, VALUES, options)


def test_a_chain_can_tell_an_impossible_point_from_a_mistake():
    with pytest.raises(covsis.RejectedPoint, match="below z = 0"):
        model().compute({"lens_photoz_errors--bias_1": -1})


def test_all_surveys_are_run_and_each_saves_its_own_rows(tmp_path):
    ini = sections()
    ini |= {"far": MODULE_FILES["survey"] | ini["survey"] | {"area": 500}, "far_cl": ini["cl"]}
    ini |= {"far_filters": MODULE_FILES["filters"] | {"statistics": "far_cl"}}
    chain = "halo_model projection terms"
    ini["pipeline"] = {"modules": f"cosmology survey {chain} filters likelihood far {chain} far_filters"}
    ini["likelihood"] = {"data_sets": "cl_e"}
    both, one = covsis.Model(ini, VALUES), model().compute().total
    result = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(both)).compute()))
    np.testing.assert_allclose(result.total, block_diag(one, 4 * one), rtol=1e-10)
    assert list(result.samples) == ["survey/source", "survey/lens", "far/source", "far/lens"]
    assert "from 36 of 48 rows" in both.fisher("b1").summary()
    result.select("cl_ggl").save(tmp_path / "both.fits")
    np.testing.assert_allclose(covsis.load(tmp_path / "both_far.fits").total, 4 * one[12:20, 12:20], rtol=1e-10)


def test_the_error_report_is_that_of_the_output_stage(tmp_path, capsys):
    asked = {"save_covariance": {"error_report": True}}
    saved = {"save_covariance": {"filename": tmp_path / "run.npz", "error_report": "T"}}
    run(sections(saved), VALUES, "cosmology survey halo_model projection terms filters save_covariance")
    expected = covsis.load(tmp_path / "run.npz").provenance["error_report"]
    capsys.readouterr()
    for result in (model().compute(error_report=True), covsis.compute(sections(), VALUES, options=asked)):
        change = result.provenance["error_report"]["chi_squared_change"]
        assert change == pytest.approx(expected["chi_squared_change"], rel=1e-6)
        assert "Numerical error" in result.summary()
    assert "error_report" not in model().compute().provenance
    assert capsys.readouterr() == ("", "")
