import dataclasses

import numpy as np
import pytest
from cosmosis.datablock import DataBlock

from covsis.common.errors import InputError
from covsis.common.memo import Memo, same
from covsis.common.records.report import StageReport
from covsis.common.records.survey import Distribution, Samples

EMPTY = np.zeros(0)
BIN = Distribution(np.array([0.0, 1.0]), np.ones(2))
SAMPLES = Samples(
    (BIN, BIN), (), np.ones(2), np.ones(2), EMPTY, EMPTY, EMPTY, m_covariance=np.arange(4.0).reshape(2, 2).T
)


def test_a_record_survives_the_datablock_and_replaces_an_earlier_one():
    block = DataBlock()
    SAMPLES.write(block)
    assert same(Samples.read(block), SAMPLES)
    smaller = dataclasses.replace(SAMPLES, sources=(BIN,), m_covariance=None)
    smaller.write(block)
    assert same(Samples.read(block), smaller)
    assert not same(smaller, SAMPLES)


def test_text_that_is_not_ascii_survives():
    block, report = DataBlock(), StageReport(1.0, 2.0, ("données \\ θ",))
    report.write(block, "survey")
    assert StageReport.read(block, "survey") == report


def test_a_missing_record_names_its_stage():
    with pytest.raises(InputError, match="Add 'survey'"):
        Samples.read(DataBlock())


def test_memo_repeats_work_only_when_an_argument_changes():
    calls = []
    memo = Memo(calls.append)
    for scale in (1, 1, 2, 2, 1):
        memo(dataclasses.replace(SAMPLES, sources=(Distribution(BIN.z * scale, BIN.n),)))
    assert len(calls) == 3
