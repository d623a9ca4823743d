"""The connected non-Gaussian term, `ng`, from the trispectrum of modes inside the survey (Cooray & Hu 2001).

    Cov(O_ij, O'_mn) = (1/A) Int dchi (K_i K_j K_m K_n / f_K^6) t(chi)
    t(chi) = Int l dl / (2 pi) W(l) Int l' dl' / (2 pi) W'(l') T((l + 1/2) / f_K, (l' + 1/2) / f_K)

K are the radial kernels in h/Mpc, T is in (Mpc/h)^9, and the area A, which the geometry gives, is in sr. t is
smooth, so it is computed at a few distances, the nodes, and the `NonGaussian` record says how to integrate between
them. In a stellar mass function, this term is that of galaxies that share a halo. The complete model adds the
parts in `complete/`.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement

import numpy as np

from covsis.common.arrays import Bools, Floats, Ints
from covsis.common.records.halo_model import TrispectrumTable
from covsis.common.records.terms import TrispectrumNodes
from covsis.filters.assembly.complete import own_mean, shared_galaxy, shared_pair
from covsis.filters.assembly.factors import ChannelPart, Factors
from covsis.filters.assembly.filtered_table import FilteredTable
from covsis.filters.moments.stacks import Stack
from covsis.filters.rows.blocks import Coefficients, MatrixSum


def add(total: MatrixSum, factors: Factors) -> None:
    assert factors.trispectra and factors.non_gaussian
    groups = factors.bank.groups
    for number, (table, nodes) in enumerate(zip(factors.trispectra.tables, factors.non_gaussian.nodes, strict=True)):
        for left, right, filtered in _filtered_trispectra(number, table, nodes, factors):
            weight = factors.geometry.connected_weight(groups[left.group], groups[right.group])
            weight = weight[np.ix_(left.kernels.pairs, right.kernels.pairs)]
            wanted, along = _along_the_line_of_sight(
                left.kernels.kernel, right.kernels.kernel, nodes.chi_weights, weight
            )
            total.add_separable(left.rows, right.rows, left is right, wanted, along, filtered)
    if factors.shot_noise:
        for part in (shared_galaxy, shared_pair, own_mean):
            part.add(total, factors)
    if factors.counts and factors.counts.one_halo is not None:
        rows, scale = factors.bank.layout.count_rows[None], np.ones(len(factors.counts.signal))
        for footprint, own in factors.counts.by_footprint():
            scale[own] = np.sqrt(factors.geometry.counts_factor(footprint))
        total.add(rows, rows, (factors.counts.one_halo * np.outer(scale, scale))[None, None], True)


def _filtered_trispectra(
    number: int, table: TrispectrumTable, nodes: TrispectrumNodes, factors: Factors
) -> Iterator[tuple[ChannelPart, ChannelPart, Stack]]:
    """t[node, f, g] for each two parts whose channels the table holds."""
    if not factors.channel_parts:
        return
    filtered, kinds = FilteredTable(number, table, nodes, factors), factors.bank.kinds
    meeting = [
        [
            (left, right)
            for left, right in _pairs_of_parts(factors.connected_parts, *channels)
            if (left.kernels.kernel.any(axis=0) & right.kernels.kernel.any(axis=0)).any()
        ]
        for channels in table.channels
    ]
    plain = [(block, a, b) for block, own in enumerate(meeting) for a, b in own if not (a.thin or b.thin)]
    filtered.prepare({(block, kinds[a.group], kinds[b.group]) for block, a, b in plain})
    for block, own in enumerate(meeting):
        for left, right in own:
            yield left, right, filtered(block, kinds[left.group], kinds[right.group], left.thin, right.thin)
        filtered.forget()


def _along_the_line_of_sight(
    left: Floats, right: Floats, chi_weights: Floats, weight: Floats
) -> tuple[Bools, Coefficients]:
    """The coefficient of t[node] is weight[p, q] Sum_chi chi_weights[node, chi] left[p, chi] right[q, chi].

    It comes with the pairs [p, q] for which it is not zero, which are those whose kernels overlap.
    """
    used = chi_weights.any(axis=0) & left.any(axis=0) & right.any(axis=0)
    left, right, chi_weights = (np.ascontiguousarray(array[:, used]) for array in (left, right, chi_weights))

    def coefficients(p: Ints, q: Ints) -> Floats:
        return (left[p] * right[q]) @ chi_weights.T * weight[p, q, None]

    return weight * (np.abs(np.sign(left)) @ np.abs(np.sign(right)).T) != 0, coefficients


def _pairs_of_parts(parts: Sequence[ChannelPart], first: int, second: int) -> Iterator[tuple[ChannelPart, ChannelPart]]:
    """Each unordered pair of parts that have these two channels, the one with `first` in front."""
    left, right = ([part for part in parts if part.kernels.channel == number] for number in (first, second))
    if first == second:
        return combinations_with_replacement(left, 2)
    return ((a, b) for a in left for b in right)
