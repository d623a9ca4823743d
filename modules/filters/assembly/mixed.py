"""The mixed term, `mix`: the signal of one pair of legs times the noise of the other.

    Cov(O_ij, O'_mn) = (1/A) Int l dl / (2 pi) W(l) W'(l) (C_im N_jn + N_im C_jn + C_in N_jm + N_in C_jm)

C and the noise N are in sr, and so is the area A (Reischke et al. 2025, section 5). The rows for which a catalogue's
triplets were counted take their geometry from those, and all other blocks from the footprint.
"""

from covsis.filters.assembly.factors import Factors
from covsis.filters.rows.blocks import MatrixSum


def add(total: MatrixSum, factors: Factors) -> None:
    triplets = factors.triplets
    if triplets:
        triplets.add_signal_noise(total, factors.spectra)
    factors.geometry.add_signal_noise(total, factors.spectra, skipped=triplets.groups if triplets else ())
