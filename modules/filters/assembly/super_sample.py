"""The super-sample term, `ssc`: the answer of each statistic to modes longer than the survey (Takada & Hu 2013).

    Cov(O_ij, O'_mn) = Int dchi S(chi) X_ij(chi) X'_mn(chi)
    X_ij = (K_i K_j / f_K^3) Int l dl / (2 pi) W(l) [R(k) - (b_i + b_j) P(k)],     k = (l + 1/2) / f_K

K are the radial kernels in h/Mpc. The response R, the spectrum P and the variance S of the background mode in the two
footprints are in (Mpc/h)^3. The bias b belongs to lens legs, which are divided by the survey's own mean density.
"""

from itertools import combinations_with_replacement

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.physics.limber import of_channel
from covsis.common.records.terms import SuperSample
from covsis.filters.assembly.factors import Factors
from covsis.filters.rows.blocks import MatrixSum


def add(total: MatrixSum, factors: Factors) -> None:
    term, counts = factors.super_sample, factors.counts
    assert term
    shifts = zip(factors.bank.groups, _shifts(term, factors), strict=True)
    parts = [(group.rows, group.footprint, shift) for group, shift in shifts]
    if counts is not None and counts.response is not None:
        count_rows = factors.bank.layout.count_rows
        parts += [(count_rows[own, None], u, counts.response[own, None]) for u, own in counts.by_footprint()]
    for (rows, u, left), (columns, v, right) in combinations_with_replacement(parts, 2):
        total.add_gram(rows, columns, left is right, left * term.variance[u, v], right)


def _shifts(term: SuperSample, factors: Factors) -> list[Floats]:
    """X[pair, filter, chi] of each group."""
    windowed, volume = factors.bank.windowed(factors.spectra), factors.kernels.f_k**3
    response = dict(zip(term.channels.tolist(), term.response, strict=True))
    power = {} if term.power is None else dict(zip(response, term.power, strict=True))
    shifts: list[Floats] = [np.zeros((*group.rows.shape, len(volume))) for group in factors.bank.groups]
    for part in factors.channel_parts:
        kernels, first = part.kernels, windowed[part.group]
        shift = kernels.kernel[:, None] * (first @ of_channel(response, kernels.channel, "a response").T / volume)
        if kernels.local_mean.any():
            shift -= kernels.local_mean[:, None] * (first @ power[kernels.channel].T / volume)
        shifts[part.group][kernels.pairs] += shift
    return shifts
