"""The error of the shear calibration, `mult`. A factor 1 + m_a multiplies each source leg, so that

    Cov(O_ij, O'_mn) = O_ij O'_mn Sum_ab Cov(m_a, m_b),

where a runs over the source legs of the first statistic, and b over those of the second (Reischke et al. 2025).
"""

import numpy as np

from covsis.filters.assembly.factors import Factors
from covsis.filters.rows.blocks import MatrixSum


def add(total: MatrixSum, factors: Factors) -> None:
    signal, m_covariance = factors.signal, factors.terms.m_covariance
    assert m_covariance is not None
    legs = np.zeros((len(signal) + 1, len(m_covariance)))  # Cut rows all go to the last place.
    for group in factors.bank.groups:
        legs[group.rows] = (group.tracers[:, None, :, None] == np.arange(len(m_covariance))).sum(axis=2)
    slope, rows = (legs[:-1] * signal[:, None])[:, None], np.arange(len(signal))[:, None]
    total.add_gram(rows, rows, True, slope @ m_covariance, slope)
