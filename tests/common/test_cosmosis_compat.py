"""The real CosmoSIS is altered as a later version might be, and covsis must say that it no longer fits."""

import ctypes
import subprocess
import sys

import numpy as np
import pytest
from cosmosis.datablock import DataBlock
from cosmosis.datablock.cosmosis_py import lib
from cosmosis.runtime import Inifile, LikelihoodPipeline, pipeline, prior
from cosmosis.samplers.hints import Hints

from covsis.common.errors import Stop
from covsis.common.pipeline import cosmosis_compat as compat
from tests.support.pipelines import ROOT, build


def unfit(difference):
    return pytest.raises(compat.UnfitCosmosis, match=f"installed CosmoSIS .*{difference}.*pip install cosmosis==")


def test_a_lost_private_method_is_named(monkeypatch):
    monkeypatch.delattr(DataBlock, "_delete_section")
    with unfit("DataBlock has no `_delete_section`"):
        compat.delete_section(DataBlock(), "a")


def test_a_changed_c_function_is_never_called(monkeypatch):
    block, array = DataBlock(), np.arange(6.0).reshape(2, 3).T
    compat.put_double_array(block, "a", "b", array)
    np.testing.assert_array_equal(block["a", "b"], array)
    function = lib.c_datablock_put_double_array
    monkeypatch.setattr(function, "argtypes", [*function.argtypes, ctypes.c_int])
    compat._c_writer.cache_clear()
    with unfit("takes other arguments"):
        compat.put_double_array(block, "a", "c", array)


def test_a_new_cache_of_the_pipeline_is_not_passed_over():
    ini = {"stand_in": {"file": ROOT / "tests/support/random_covariance.py"}}
    runner = build(ini, {"cosmological_parameters": {"sigma_8": "0.8"}}, "stand_in")
    runner.shortcut_module = 3
    with compat.without_caches(runner):
        assert runner.shortcut_module == 0
    assert runner.shortcut_module == 3
    runner.result_cache = {}
    with unfit("`result_cache`"), compat.without_caches(runner):
        pass


def test_a_stage_stops_at_set_up_with_the_message(monkeypatch):
    from covsis.output.covsis_output import setup

    monkeypatch.delattr(LikelihoodPipeline, "pipeline_being_set_up")
    options = DataBlock.from_dict({"pipeline": {"current_module": "a"}, "module_options": {"file": "a"}})
    with pytest.raises(Stop, match="covsis does not fit the installed CosmoSIS"):
        setup(options)


def test_a_lower_peak_replaces_the_stored_one():
    hints = Hints()
    hints.set_peak([1.0], 5.0)
    compat.replace_peak(hints, np.array([2.0]), -5.0)
    assert hints.get_peak() == [2.0]
    del hints._peak_post
    with unfit("_peak_post"):
        compat.replace_peak(hints, np.array([3.0]), -5.0)


def test_the_bounds_of_a_prior_are_never_lost_in_silence(monkeypatch):
    uniform, truncated = prior.UniformPrior(1, 2), prior.TruncatedGaussianPrior(0, 2, -1, 3)
    assert [compat.prior_bounds(uniform), compat.prior_bounds(truncated)] == [(1, 2), (-1, 3)]
    assert compat.prior_bounds(prior.GaussianPrior(0, 1)) == (-np.inf, np.inf)
    monkeypatch.delattr(prior, "UniformPrior")
    with unfit("UniformPrior"):
        compat.prior_bounds(uniform)


def test_the_patch_serves_only_an_ini_that_lists_the_stage(monkeypatch):
    monkeypatch.setattr(pipeline, "config_to_block", pipeline.config_to_block)  # This undoes the patch afterwards.
    compat.allow_accents_in_ini("patched_stage.py")
    ours, other = (Inifile({"a": {"file": file, "path": "é"}}) for file in ("x/patched_stage.py", "x/other.py"))
    assert pipeline.config_to_block(["a"], ours)["a", "path"] == "\\xe9"
    with pytest.raises(UnicodeEncodeError):
        pipeline.config_to_block(["a"], other)


def test_importing_the_stage_does_not_patch_cosmosis():
    program = "from cosmosis.runtime import pipeline as p; f = p.config_to_block; import covsis.survey.covsis_survey"
    assert subprocess.run([sys.executable, "-c", f"{program}; assert p.config_to_block is f"]).returncode == 0
