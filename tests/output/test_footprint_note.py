import pytest

import covsis
from tests.support.pipelines import COSMOLOGY, ROOT


@pytest.mark.parametrize(("area", "notes"), [(10, 1), (41253, 0)])
def test_angles_beyond_the_disc_are_noted(area, notes):
    survey = {"source_parent": "0.5 2 1.5", "source_z_edges": "0.1 1", "source_n_eff": 1, "source_sigma_e": 0.27}
    sections = {
        "cosmology": {"file": ROOT / "tests/support/analytic_cosmology.py"},
        "survey": survey | {"area": area},
        "terms": {"include": "sn", "accuracy": "fast"},
        "filters": {"statistics": "xi"},
        "xi": {"types": "xi_plus", "theta_edges": "100 200 400"},
    }
    ideal, *found = covsis.compute(sections, {"cosmological_parameters": COSMOLOGY}).provenance["notes"]
    assert "the pair counts are ideal" in ideal
    # A disc of 10 deg^2 is 2 sqrt(10 / pi) degrees across.
    assert sum("1 rows" in note and "214 arcmin" in note for note in found) == len(found) == notes
