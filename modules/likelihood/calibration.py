"""Multiplicative shear calibration: the factor 1 + m on each source leg of a statistic."""

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import warn
from covsis.common.pipeline.context import Context

SECTION = "shear_calibration_parameters"


def calibration_factors(legs: Ints, m: Floats) -> Floats:
    """(1 + m_i)(1 + m_j) for each row. `legs` [row, 2] holds the source bins from 1, and 0 for any other leg."""
    return np.prod(np.r_[1.0, 1 + m][legs], axis=1)


def warn_of_double_counting(context: Context) -> None:
    """For a likelihood that uses our matrix."""
    terms = context.options.get(context.sections.get("terms", ""))
    varied = [p.name for p in context.pipeline.varied_params if p.section.lower() == SECTION]
    if varied and terms and "mult" in terms.include:
        warn(
            f"the uncertainty of the shear calibration is counted twice: [{SECTION}] {' '.join(varied)} can vary, and "
            f"[{context.sections['terms']}] include has mult. Fix the parameters, or leave out the term."
        )
