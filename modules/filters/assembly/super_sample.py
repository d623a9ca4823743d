"""The super-sample term, `ssc`: the answer of each statistic to modes longer than the survey (Takada & Hu 2013).

    Cov(O_ij, O'_mn) = Int dchi S(chi) X_ij(chi) X'_mn(chi)
    X_ij = (K_i K_j / f_K^3) Int l dl / (2 pi) W(l) [R(k) - (b_i + b_j) P(k)],     k = (l + 1/2) / f_K

K are the radial kernels in h/Mpc. The response R, the spectrum P and the variance S of the background mode in the two
footprints are in (Mpc/h)^3. The bias b belongs to lens legs, which are divided by the survey's own mean density.

In the complete model, S joins different distances, X has a second half for the tide, and the mean density divides the
projected signal. The `SuperSample` record has the details.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.numerics.threads import shared_out
from covsis.common.physics.limber import PairKernels, of_channel
from covsis.common.records.terms import SuperSample
from covsis.filters.assembly.factors import Factors
from covsis.filters.rows.blocks import MatrixSum


@dataclass(frozen=True, eq=False)
class _Shifts:
    """Some `rows[pair, filter]` on one footprint, and their X as `values[pair, filter, chi]`."""

    rows: Ints
    footprint: int
    values: Floats


def add(total: MatrixSum, factors: Factors) -> None:
    term, counts = factors.super_sample, factors.counts
    assert term
    shifts = zip(factors.bank.groups, _shifts(term, factors), strict=True)
    parts = [_Shifts(group.rows, group.footprint, shift) for group, shift in shifts if not group.odd]
    if counts is not None and counts.response is not None:
        response = counts.response if term.tide is None else np.hstack([counts.response, 0 * counts.response])
        parts += [
            _Shifts(factors.bank.layout.count_rows[own, None], u, response[own, None])
            for u, own in counts.by_footprint()
        ]
    for left, right, first, second in (_in_limber if term.covariance is None else _beyond_limber)(term, parts):
        total.add_gram(left.rows, right.rows, left is right, first, second)


Products = Iterator[tuple[_Shifts, _Shifts, Floats, Floats]]
"""Each two parts, with the two arrays [pair, filter, x] whose product over x is their covariance."""


def _in_limber(term: SuperSample, parts: list[_Shifts]) -> Products:
    for left, right in combinations_with_replacement(parts, 2):
        yield left, right, left.values * term.variance[left.footprint, right.footprint], right.values


def _beyond_limber(term: SuperSample, parts: list[_Shifts]) -> Products:
    """Each part is taken to the modes once, and its product with each of their covariances is made once."""
    assert term.covariance is not None and term.mixing is not None and term.model_variance is not None
    known = term.model_variance != 0
    change = np.tile(np.divide(term.variance, term.model_variance, out=np.ones(known.shape), where=known), 2)
    amplitude = np.sqrt(change.diagonal().T)

    def on_modes(part: _Shifts, factor: Floats | float = 1.0) -> Floats:
        assert term.modes is not None
        return np.tensordot(part.values, term.modes * (amplitude[part.footprint] * factor)[:, None], 1)

    values = dict(zip(parts, shared_out(on_modes, parts), strict=True))
    for position, left in enumerate(parts):
        products: dict[int, Floats] = {}
        for right in parts[position:]:
            u, v = left.footprint, right.footprint
            mixing, both = term.mixing[u, v], amplitude[u] * amplitude[v]
            if not np.allclose(change[u, v], both, rtol=1e-12, atol=0):  # A module changed how the two correlate.
                half = np.divide(change[u, v], 2 * both, out=np.zeros(len(both)), where=both != 0)
                matrix = np.tensordot(mixing, term.covariance, 1)
                yield left, right, on_modes(left, half) @ matrix, values[right]
                yield left, right, values[left] @ matrix, on_modes(right, half)
            elif numbers := np.flatnonzero(mixing).tolist():
                products |= {s: _times(values[left], term.covariance[s]) for s in numbers if s not in products}
                yield left, right, functools.reduce(np.add, (mixing[s] * products[s] for s in numbers)), values[right]


def _times(values: Floats, matrix: Floats) -> Floats:
    """Multiply the last axis of `values` by a matrix, which is the identity if the survey has one footprint."""
    return values if np.array_equal(matrix, np.eye(len(matrix))) else np.tensordot(values, matrix, 1)


def _shifts(term: SuperSample, factors: Factors) -> list[Floats]:
    """X[pair, filter, chi] of each group, followed along its last axis by the answer to any tide."""
    f_k = factors.kernels.f_k
    response = dict(zip(term.channels.tolist(), term.response, strict=True))
    power = {} if term.power is None else dict(zip(response, term.power, strict=True))
    count, halves = len(f_k), 1 if term.tide is None else 2
    shifts: list[Floats] = [np.zeros((*group.rows.shape, halves * count)) for group in factors.bank.groups]
    for group, kernels, first in _with_filters(term, factors):
        own = of_channel(response, kernels.channel, "a response")
        shift = kernels.kernel[:, None] * (first @ own.T / f_k**3)
        if term.mean_kernel is None:
            if kernels.local_mean.any():
                shift -= kernels.local_mean[:, None] * (first @ power[kernels.channel].T / f_k**3)
        elif (mean := term.mean_kernel[factors.bank.groups[group].tracers[kernels.pairs]].sum(axis=1)).any():
            signal = (kernels.kernel * factors.kernels.weight / f_k**2) @ power[kernels.channel] @ first.T
            shift -= signal[..., None] * (mean / f_k)[:, None]
        shifts[group][kernels.pairs, :, :count] += shift
        if term.tide is not None:
            tide = first @ (own * term.tide).T / f_k**3
            shifts[group][kernels.pairs, :, count:] += kernels.kernel[:, None] * tide
    return shifts


def _with_filters(term: SuperSample, factors: Factors) -> Iterator[tuple[int, PairKernels, Floats]]:
    """Yield the number of a group, some of its pairs, and their filters [f, l], which hold any exact share.

    Limber's approximation holds for a pair as well as it does for the broader of the two bins.
    """
    windowed = factors.bank.windowed(factors.spectra)
    for part in factors.channel_parts:
        if term.exact_share is None:
            yield part.group, part.kernels, windowed[part.group]
            continue
        shares = term.exact_share[factors.bank.groups[part.group].tracers[part.kernels.pairs]].max(axis=1)
        sorts: dict[bytes, list[int]] = {}
        for position in np.flatnonzero(part.kernels.kernel.any(axis=1)).tolist():
            sorts.setdefault(shares[position].tobytes(), []).append(position)
        for own in sorts.values():
            yield part.group, part.kernels.of(np.array(own)), windowed[part.group] * shares[own[0]]
