"""Multiplicative shear calibration: the factor 1 + m on each source leg of a statistic."""

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import warn
from covsis.common.pipeline.context import Context
from covsis.common.pipeline.cosmosis_compat import DataBlock
from covsis.common.pipeline.parameters import names_in, parameter, parameter_for_bins
from covsis.common.pipeline.selection import included_terms

SECTION = "shear_calibration_parameters"


def biases(block: DataBlock, count: int) -> Floats:
    """Return m [source bin] from the values file: `m1`, `m2` and so on, or `m0` for all bins."""
    if names_in(block, SECTION) == ["m0"]:
        return np.full(count, parameter(block, SECTION, "m0"))
    return parameter_for_bins(block, SECTION, "m", count, 0.0)


def calibration_factors(legs: Ints, m: Floats) -> Floats:
    """Return the factor (1 + m_i)(1 + m_j) by which the shear calibration scales each row of the theory vector.

    It follows from measured shear = (1 + m) x true shear (Heymans et al. 2006, MNRAS 368, 1323). `m` [source bin] has
    no unit. `legs` [row, 2] holds the source bins, counted from 1, and 0 for a leg that is no shear.
    """
    return np.prod(np.r_[1.0, 1 + m][legs], axis=1)


def calibration_sections(context: Context) -> set[str]:
    """Return the sections of the values file that hold a survey's m. The library's `shear_m_bias` can name any."""
    sections = {SECTION} if len(context.surveys) == 1 or "likelihood" in context.sections else set()
    for module, file in context.modules_of_survey().items():
        if (named := context.option_of(module, "cal_section").lower()) or file == "shear_m_bias":
            sections.add(named or SECTION)
    return sections


def warn_of_double_counting(context: Context) -> None:
    """Warn if a likelihood that uses our matrix both varies m and has its error in the covariance."""
    if "terms" not in context.sections or "mult" not in included_terms(context):
        return
    for section in sorted(calibration_sections(context)):
        if varied := [p.name for p in context.pipeline.varied_params if p.section.lower() == section]:
            warn(
                f"the uncertainty of the shear calibration is counted twice: [{section}] {' '.join(varied)} can vary, "
                f"and [{context.sections['terms']}] include has mult. Fix the parameters, or leave out the term."
            )
