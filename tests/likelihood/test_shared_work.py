"""What a point of a chain does not do again, or does not do at all. Calls are counted, and nothing is timed."""

from collections import Counter

import numpy as np
import pytest
from cosmosis import run_cosmosis
from cosmosis.runtime import Inifile, LikelihoodPipeline

from covsis.common.numerics import correlation
from covsis.filters import checks
from covsis.filters.assembly import filtered_table
from covsis.halo_model import model
from tests.inputs.sweep import setting
from tests.support.pipelines import COSMOLOGY, MODULE_FILES, ROOT, STAGES, build, merged

MODULES = f"{STAGES} likelihood"
NUISANCE = {
    "bias_lens": {"b1": "0.5 1.2 3.0"},
    "intrinsic_alignment_parameters": {"a": "-3.0 0.5 3.0"},
    "lens_photoz_errors": {"bias_1": "-0.1 0.0 0.1"},
    "source_photoz_errors": {"bias_2": "-0.1 0.0 0.1"},
    "shear_calibration_parameters": {"m1": "-0.1 0.0 0.1"},
}


def varying():
    """Return the ini and the values of a small 3x2pt likelihood whose covariance varies."""
    ini = merged(setting("xi_plus", "gaussian ng ssc"), {"likelihood": {"covariance": "varying"}})
    ini = merged(ini, {"statistic": {"types": "xi_plus gamma_t w"}, "terms": {"model": "complete"}})
    return ini, merged(ini.pop("values", {}), NUISANCE)


@pytest.fixture
def calls(monkeypatch):
    counts = Counter()

    def count(owner, name):
        function = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *arguments: (counts.update([name]), function(*arguments))[1])

    for name in ("halo_population", "trispectrum_table", "bispectrum_table"):
        count(model, name)
    count(filtered_table, "table_weights")
    for owner, name in ((checks, "_first_indefinite"), (checks, "factorise_scaled"), (correlation, "factorise_scaled")):
        count(owner, name)
    return counts


def test_a_nuisance_step_has_one_factorisation_and_no_haloes_and_is_as_from_a_fresh_start(calls, monkeypatch):
    chain = build(*varying(), MODULES)
    chain.run_parameters(chain.start_vector())
    assert len(calls) == 6
    calls.clear()
    point = chain.start_vector() + 0.002
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    block = chain.run_parameters(point)
    assert calls == {"factorise_scaled": 1}
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    fresh = build(*varying(), MODULES).run_parameters(point)
    errors = np.sqrt(fresh["covariance", "total"].diagonal())
    for name in ("total", "ng", "ssc"):
        assert np.abs((block["covariance", name] - fresh["covariance", name]) / np.outer(errors, errors)).max() < 1e-12
    assert block["likelihoods", "covsis_like"] == pytest.approx(fresh["likelihoods", "covsis_like"], rel=1e-10)


@pytest.mark.parametrize(("extra", "is_read"), [("", False), ("data_vector/covsis_inverse_covariance", True)])
def test_a_chain_makes_no_matrix_that_nobody_reads(extra, is_read, monkeypatch, tmp_path):
    blocks = []
    ini, values = varying()
    ini = merged(
        MODULE_FILES,
        {"cosmology": {"file": ROOT / "tests/support/analytic_cosmology.py"}},
        ini,
        {
            "runtime": {"sampler": "metropolis"},
            "metropolis": {"samples": 1, "nsteps": 1},
            "terms": {"include": "gaussian"},
        },
        {"pipeline": {"modules": MODULES, "extra_output": extra}, "output": {"filename": tmp_path / "chain.txt"}},
    )

    class Enough(BaseException):
        pass

    def look(pipeline, block):
        run(pipeline, block)
        blocks.append(block)
        raise Enough

    run = LikelihoodPipeline.run
    monkeypatch.setattr(LikelihoodPipeline, "run", look)
    values = Inifile(merged({"cosmological_parameters": COSMOLOGY}, values))
    with pytest.raises(Enough):
        run_cosmosis(Inifile(ini), values=values)
    with pytest.raises(Enough):
        own = LikelihoodPipeline(Inifile(ini), values=values)
        own.run_parameters(own.start_vector())
    for block, expected in zip(blocks, (is_read, True), strict=True):
        assert block.has_value("covariance", "total") and block.has_value("likelihoods", "covsis_like")
        assert block.has_value("covariance", "sva") == expected
        assert block.has_value("data_vector", "covsis_inverse_covariance") == expected
