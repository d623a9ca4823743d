"""The sample variance, `sva`: the scatter that a finite number of Gaussian modes leaves.

    Cov(O_ij, O'_mn) = (1/A) Int l dl / (2 pi) W(l) W'(l) (C_im C_jn + C_in C_jm)

C is the spectrum without noise, in sr, and A is the area, in sr (Reischke et al. 2025, section 5). The geometry
decides what stands in for 1/A.
"""

from covsis.common.arrays import Floats, Ints
from covsis.filters.assembly.factors import Factors
from covsis.filters.rows.blocks import MatrixSum


def add(total: MatrixSum, factors: Factors) -> None:
    factors.geometry.add_signal_signal(total, factors.spectra)
    # The bispectrum is a connected term: only the trispectrum keeps a matrix that holds it positive.
    if factors.counts and factors.counts.bispectrum is not None and "ng" in factors.terms.names:
        for footprint, own in factors.counts.by_footprint():
            _add_counts(total, factors, footprint, own, factors.counts.bispectrum[own])


def _add_counts(total: MatrixSum, factors: Factors, footprint: int, own: Ints, bispectrum: Floats) -> None:
    """Cov(Phi, O_ij) = s Int l dl / (2 pi) W(l) B_ij(l), between a stellar mass function and a two-point statistic.

    `bispectrum` is B[row, i, j, l] for its `own` rows, which are counted on one `footprint`. s is the share of the
    statistic's footprint that this one covers.
    """
    bank, inverse_area = factors.bank, factors.terms.inverse_area
    for group, first in zip(bank.groups, bank.windowed(factors.spectra), strict=True):
        share = inverse_area[footprint, group.footprint] / inverse_area[footprint, footprint]
        share *= factors.geometry.counts_factor(footprint)
        values = share * bispectrum[:, *group.tracers.T] @ first.T
        total.add(bank.layout.count_rows[own, None], group.rows, values[:, :, None], False)
