"""The reference cases, run by the `cosmosis` command and compared term by term."""

import subprocess
import sys

import pytest

from tests.support.pipelines import ROOT, SHARED, needs_shared


@needs_shared
@pytest.mark.parametrize("case", ["legacy_shear", "lsst_y1", "kids1000_cosebis"])
def test_the_case_agrees_with_its_reference(case):
    command = [sys.executable, SHARED / "check_case", SHARED / "cases" / case, "-p", "terms.model=standard"]
    check = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert check.returncode == 0, check.stdout + check.stderr
    assert check.stdout.splitlines()[-1].startswith("ok;")


@needs_shared
@pytest.mark.long
def test_the_masked_strip_agrees_with_its_exact_terms():
    command = [sys.executable, SHARED / "check_mask", SHARED / "cases" / "masked_strip"]
    check = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert check.returncode == 0, check.stdout + check.stderr
