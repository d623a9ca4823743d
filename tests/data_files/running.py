"""A small survey for the data files of these tests: two source bins, and two lens bins if wished."""

import numpy as np

from covsis.common.arrays import ARCMIN
from covsis.common.records.report import StageReport
from tests.support.pipelines import STAGES, merged, run

SKY_FRACTION = 1000 * np.radians(1) ** 2 / (4 * np.pi)
NOISE = np.array([0.26, 0.28]) ** 2 / [2, 3] * ARCMIN**2
BASE = {
    "survey": {"area": 1000, "source_n_eff": "2 3", "source_sigma_e": "0.26 0.28"},
    "terms": {"include": "gaussian"},
    "filters": {"statistics": "s", "accuracy": "fast"},
}
LENSES = {"survey": {"lens_n_eff": "0.5 0.7"}, "halo_model": {"galaxies": "linear_bias"}}


def with_file(path, section, *more, lenses=False, values=None):
    """Return the datablock of one run. The output stage runs if it has options."""
    ini = merged(BASE, {"survey": {"data_file": path}, "s": section}, LENSES if lenses else {}, *more)
    bias = {"bias_lens": {"b1": 1.2, "b2": 1.7}} if lenses else {}
    return run(ini, bias | (values or {}), STAGES + " save_covariance" * ("save_covariance" in ini))


def notes_of(block):
    return " ".join(StageReport.read(block, "filters").notes)
