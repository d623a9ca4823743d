"""The library's sections are sampled as `2pt_like` samples them, which shows on a coarse grid."""

import numpy as np
import pytest

from covsis.common.library.theory import library_vector
from covsis.common.records.likelihood import LibrarySection
from covsis.common.records.result import Theory


@pytest.mark.parametrize(("values", "expected"), [([1, 4, 1, 9], 2), ([-1, -4, -1, -9], -2), ([1, 4, -1, 9], 2.5)])
def test_halfway_in_the_logarithm_lies_the_geometric_mean_unless_the_sign_changes(values, expected):
    section = LibrarySection("shear_cl", np.array([1, 100, 1e3, 1e4]), None, None, {(1, 1): np.array(values, float)})
    one, kind, scale = np.ones(1, int), np.array(["cl_e"]), np.array([10.0])
    theory = Theory(np.zeros(1), kind, kind, one, one, one, scale, scale, scale)
    assert library_vector(theory, np.arange(1), lambda *_: section, {}, {}) == pytest.approx([expected])
