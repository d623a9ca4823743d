"""The sample variance, `sva`: the scatter that a finite number of Gaussian modes leaves.

    Cov(O_ij, O'_mn) = (1/A) Int l dl / (2 pi) W(l) W'(l) (C_im C_jn + C_in C_jm)

C is the spectrum without noise, in sr, and A is the area, in sr (Reischke et al. 2025, section 5). The geometry
decides what stands in for 1/A.
"""

import numpy as np

from covsis.common.arrays import Ints
from covsis.common.records.terms import CountTerms
from covsis.filters.assembly.factors import Factors
from covsis.filters.rows.blocks import MatrixSum


def add(total: MatrixSum, factors: Factors) -> None:
    factors.geometry.add_signal_signal(total, factors.spectra)
    if factors.counts and factors.counts.sample_variance is not None:
        rows = factors.bank.layout.count_rows[None]
        total.add(rows, rows, factors.counts.sample_variance[None, None], True)
    # The bispectrum is a connected term: only the trispectrum keeps a matrix that holds it positive.
    if factors.counts and factors.counts.bispectrum is not None and "ng" in factors.terms.names:
        for footprint, own in factors.counts.by_footprint():
            _add_counts(total, factors, footprint, own, factors.counts)


def _add_counts(total: MatrixSum, factors: Factors, footprint: int, own: Ints, counts: CountTerms) -> None:
    """Cov(Phi, O_ij) = s Int l dl / (2 pi) W(l) B_ij(l), between a stellar mass function and a two-point statistic.

    Its `own` rows are counted on one `footprint`, and s is the share of the statistic's footprint that this one covers.
    In the complete model the statistic is divided by the survey's own mean densities, which adds
    -s O_ij Cov(Phi, delta_i + delta_j). Holes in the mask weaken what comes from haloes, but not from single galaxies.
    A counted lens brings a spectrum, which in a thin slice has to be the same one as the mean density's.
    """
    assert counts.bispectrum is not None
    bank, inverse_area, haloes = factors.bank, factors.terms.inverse_area, factors.geometry.counts_factor(footprint)
    bispectrum, with_mean = haloes * counts.bispectrum[own], np.zeros((len(own), len(factors.spectra.cl)))
    bispectrum *= factors.leg_scale[:, None] * factors.leg_scale
    if counts.with_mean is not None and counts.as_lens is not None and counts.as_lens_mean is not None:
        exact = factors.spectra.exact_share
        bispectrum += counts.as_lens[own] * (1 if exact is None else np.maximum(exact[:, None], exact))
        with_mean = haloes * counts.with_mean[own] + counts.as_lens_mean[own]
    for group, first, windowed in zip(bank.groups, bank.first, bank.windowed(factors.spectra), strict=True):
        share = inverse_area[footprint, group.footprint] / inverse_area[footprint, footprint]
        values = bispectrum[:, *group.tracers.T] @ windowed.T
        values -= with_mean[:, group.tracers].sum(axis=-1)[..., None] * (factors.spectra.cl[*group.tracers.T] @ first.T)
        total.add(bank.layout.count_rows[own, None], group.rows, share * values[:, :, None], False)
