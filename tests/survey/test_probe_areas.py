"""An area for each probe or pair, and masks that shape the super-sample term alone."""

import numpy as np
import pytest

from covsis.common.arrays import DEG2
from tests.galaxies.surveys import BIAS, LENSES, RANGE, SOURCES, covariance, largest_error, rows
from tests.survey import helpers

SECTIONS = {"xi": {"types": "xi_plus gamma_t w", "n_theta": 2, **RANGE}}


def result(include="gaussian", sky="flat", **survey):
    changes = {"terms": {"include": include, "model": "standard"}, "projection": {"sky": sky}}
    return covariance(SECTIONS, SOURCES | LENSES | {"area": None} | survey, BIAS, **changes)


def cap_spectrum(path, area, last=3000):
    """Write (2l + 1) C_l of a cap of this area in deg^2."""
    ell = np.arange(last)
    legendre = np.polynomial.legendre.legvander(1 - area * DEG2 / (2 * np.pi), last)[0]
    return helpers.saved(path, ell, np.pi / (2 * ell + 1) * (np.r_[1, legendre[:-2]] - legendre[1:]) ** 2)


def test_each_block_goes_as_one_over_the_larger_area():
    by_pair = {"xi_plus": [300] * 3, "gamma_t": [900, 900, 200, 400], "w": [2000, 500, 800]}
    options = dict(zip(("shear_area", "ggl_area", "clustering_area"), by_pair.values(), strict=True))
    found = result(**{name: " ".join(map(str, areas)) for name, areas in options.items()})
    area = np.repeat(np.concatenate(list(by_pair.values())), 2)
    assert largest_error(found.total * np.maximum.outer(area, area), result(area=1000).total * 1000) < 1e-9


def test_a_mask_of_the_super_sample_term_gives_its_shape_and_nothing_else(tmp_path):
    """The mask is a cap of another area, so the shear has that cap's term, and the lenses keep their own."""
    terms = {"include": "gaussian ssc", "sky": "curved"}
    found = result(**terms, area=500, shear_ssc_mask=cap_spectrum(tmp_path / "cap.txt", 2000))
    stated, wider = result(**terms, area=500), result(**terms, area=2000)
    assert all(np.array_equal(getattr(found, term), getattr(stated, term)) for term in ("sva", "mix", "sn"))
    for name, wanted in (("xi_plus", wider), ("gamma_t", stated), ("w", stated)):
        block = np.ix_(*[rows(found, name)] * 2)
        assert largest_error(found.ssc[block], wanted.ssc[block]) < 2e-3
    scale = np.sqrt(found.ssc.diagonal())
    assert np.linalg.eigvalsh(found.ssc / np.outer(scale, scale))[0] > -1e-9
    same = result(**terms, area=500, ggl_ssc_mask=cap_spectrum(tmp_path / "same.txt", 500))
    assert largest_error(same.ssc, stated.ssc) < 2e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shear_area": 10, "ggl_area": 10}, "clustering_area is required"),
        ({"shear_area": "10 20", "ggl_area": 10, "clustering_area": 10}, "one for each of 3 pairs"),
        ({"shear_area": 10, "area": 10}, "area cannot be used beside shear_area"),
        ({"mask": "cap", "shear_ssc_mask": "cap"}, "shear_ssc_mask cannot be used beside a mask"),
        ({"area": 100, "lens_area": "50 80", "clustering_ssc_mask": "cap"}, "needs one area for all bins"),
    ],
)
def test_footprints_that_contradict_each_other_are_refused(options, message, tmp_path):
    path = cap_spectrum(tmp_path / "cap.txt", 2000, 300)
    options = {name: path if value == "cap" else value for name, value in options.items()}
    assert message in helpers.refusal(helpers.SOURCES, helpers.LENSES, options)
