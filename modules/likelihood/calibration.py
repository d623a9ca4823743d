"""Multiplicative shear calibration: the factor 1 + m on each source leg of a statistic."""

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import warn
from covsis.common.pipeline.context import Context
from covsis.common.pipeline.selection import included_terms

SECTION = "shear_calibration_parameters"


def calibration_factors(legs: Ints, m: Floats) -> Floats:
    """Return the factor (1 + m_i)(1 + m_j) by which the shear calibration scales each row of the theory vector.

    It follows from measured shear = (1 + m) x true shear (Heymans et al. 2006, MNRAS 368, 1323). `m` [source bin] has
    no unit. `legs` [row, 2] holds the source bins, counted from 1, and 0 for a leg that is no shear.
    """
    return np.prod(np.r_[1.0, 1 + m][legs], axis=1)


def warn_of_double_counting(context: Context) -> None:
    """Warn if a likelihood that uses our matrix both varies m and has its error in the covariance."""
    varied = [p.name for p in context.pipeline.varied_params if p.section.lower() == SECTION]
    if varied and "terms" in context.sections and "mult" in included_terms(context):
        warn(
            f"the uncertainty of the shear calibration is counted twice: [{SECTION}] {' '.join(varied)} can vary, and "
            f"[{context.sections['terms']}] include has mult. Fix the parameters, or leave out the term."
        )
