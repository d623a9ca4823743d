"""The pure noise, `sn`: the scatter that shapes and positions would give if there were no signal.

    Cov(O_ij, O'_mn) = (1/A) Int l dl / (2 pi) [W W' + W_B W'_B] (N_im N_jn + N_in N_jm)

N is the noise and A is the area, both in sr, and W_B is the response to B modes (Reischke et al. 2025, section 5).
A stellar mass function has the Poisson variance of its counts.
"""

import numpy as np

from covsis.filters.assembly.factors import Factors
from covsis.filters.rows.blocks import MatrixSum


def add(total: MatrixSum, factors: Factors) -> None:
    factors.geometry.add_noise_noise(total, factors.spectra)
    if factors.counts and factors.counts.noise is not None:
        rows = factors.bank.layout.count_rows[None]
        shared = 0 if factors.counts.shared_noise is None else factors.counts.shared_noise
        total.add(rows, rows, (np.diag(factors.counts.noise) + shared)[None, None], True)
