"""The code on the page about ingredients."""

import re

import pytest

from tests.ingredients.helpers import BIAS, GAUSSIAN, JOINT, SHEAR, joint_block, result, rows_of, with_module
from tests.support.pipelines import ROOT

WRITE_FILE, WRITE_TABLE, CHANGE_RECORD = re.findall(
    r"```python\n(.*?)```", (ROOT / "docs/ingredients.md").read_text(), re.S
)


def with_code(code, after, values):
    names = {}
    exec(code, names)
    ini, modules = with_module(names["execute"], after)
    found = result(JOINT, GAUSSIAN, ini, values=BIAS | values, modules=modules)
    return found, joint_block()["covariance", "signal"]


def test_the_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(WRITE_FILE, {})
    found = result(
        SHEAR,
        {
            "halo_model": {"response_table": "response.npz", "extrapolation_response": "power_law"},
            "terms": {"include": "ssc", "model": "standard"},  # The complete model adds the response to the tide.
        },
    )
    first = found["ssc"][0, :4]
    assert first[1:] / first[:-1] == pytest.approx(100**-0.25, rel=0.02)


def test_the_table_in_the_datablock():
    found, usual = with_code(WRITE_TABLE, "survey", {"my_bias": {"b1": 2.4, "b2": 0.0}})
    for kind, pair, factor in (("cl_ggl", (1, 2), 2), ("cl_clustering", (1, 1), 4), ("cl_ggl", (2, 2), 1)):
        rows = rows_of(found, kind, *pair)
        assert found["signal"][rows] == pytest.approx(factor * usual[rows], rel=1e-3, abs=0)


def test_the_changed_record():
    found, usual = with_code(CHANGE_RECORD, "projection", {})
    assert found["signal"][:8] / usual[:8] == pytest.approx([1.1] * 4 + [1] * 4)
