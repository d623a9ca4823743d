"""The connected shot noise of `pipelines/hod_smf.ini`, against the variances of a separate implementation."""

import re

import numpy as np
import pytest
from cosmosis.runtime import Inifile, LikelihoodPipeline

from tests.galaxies.shot_parts import parts_of
from tests.support.pipelines import ROOT, SHARED, STAGES, needs_shared

ROW = re.compile(r"^\| (w|gamma_t) (\d)-(\d), bin (\d) \| \S+ \| (\S+) \| (\S+) \| (\S+) \|$", re.MULTILINE)


@needs_shared
def test_a_shared_galaxy_a_shared_pair_and_the_own_mean(monkeypatch):
    monkeypatch.chdir(ROOT)
    fewer = {("pipeline", "modules"): STAGES, ("terms", "include"): "ng", ("shear_ggl", "types"): "gamma_t"}
    result, *parts = parts_of(LikelihoodPipeline(Inifile("pipelines/hod_smf.ini", override=fewer)))
    references = ROW.findall((SHARED / "physics/connected.md").read_text())
    assert len(references) == 3
    for kind, *numbers in references:
        labels, variances = np.split(np.array(numbers, float), 2)
        same = (np.transpose([result.bin1, result.bin2, result.index]) == labels).all(axis=1)
        (row,) = np.flatnonzero(same & (result.type == kind))
        assert [part[row, row] for part in parts] == pytest.approx(variances, rel=0.01, abs=0)
