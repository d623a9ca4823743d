"""The connected non-Gaussian term, `ng`, from the trispectrum of modes inside the survey (Cooray & Hu 2001).

    Cov(O_ij, O'_mn) = (1/A) Int dchi (K_i K_j K_m K_n / f_K^6) t(chi)
    t(chi) = Int l dl / (2 pi) W(l) Int l' dl' / (2 pi) W'(l') T((l + 1/2) / f_K, (l' + 1/2) / f_K)

K are the radial kernels in h/Mpc, T is in (Mpc/h)^9, and the area A, which the geometry gives, is in sr. t is
smooth, so it is computed at a few distances, the nodes, and the `NonGaussian` record says how to integrate between
them. In a stellar mass function, this term is that of galaxies that share a halo.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.numerics.grids import spline_weights
from covsis.common.records.halo_model import TrispectrumTable
from covsis.common.records.terms import TrispectrumNodes
from covsis.filters.assembly.factors import ChannelPart, Factors
from covsis.filters.rows.blocks import BlockFunction, MatrixSum


def add(total: MatrixSum, factors: Factors) -> None:
    assert factors.trispectra and factors.non_gaussian
    groups = factors.bank.groups
    for table, nodes in zip(factors.trispectra.tables, factors.non_gaussian.nodes, strict=True):
        for left, right, filtered in _filtered_trispectra(table, nodes, factors):
            weight = factors.geometry.connected_weight(groups[left.group], groups[right.group])
            if (weight := weight[np.ix_(left.kernels.pairs, right.kernels.pairs)]).any():
                kernels = left.kernels.kernel, right.kernels.kernel
                block = _along_the_line_of_sight(*kernels, nodes.chi_weights, weight, filtered)
                total.add_in_chunks(left.rows, right.rows, left is right, block)
    if factors.counts and factors.counts.one_halo is not None:
        rows, scale = factors.bank.layout.count_rows[None], np.ones(len(factors.counts.signal))
        for footprint, own in factors.counts.by_footprint():
            scale[own] = np.sqrt(factors.geometry.counts_factor(footprint))
        total.add(rows, rows, (factors.counts.one_halo * np.outer(scale, scale))[None, None], True)


def _filtered_trispectra(
    table: TrispectrumTable, nodes: TrispectrumNodes, factors: Factors
) -> Iterator[tuple[ChannelPart, ChannelPart, Floats]]:
    """t[node, f, g] for each two parts whose channels the table holds. The ridge at k = q has moments of its own."""
    if not factors.channel_parts:
        return
    to_table = _from_table(table.k, factors.spectra.ell, nodes.f_k)
    windowed = factors.bank.windowed(factors.spectra)
    in_k = [windowed[number] @ to_table for number in factors.bank.one_of_each_kind]
    ridge = None
    if table.ridge is not None and table.ridge_offset is not None:
        ridge = factors.bank.ridge(table.ridge_offset, factors.spectra)
        to_ridge = ridge.to_splines @ _from_table(table.k, ridge.nodes, nodes.f_k)
    for block, channels in enumerate(table.channels):
        pairs = list(_pairs_of_parts(factors.channel_parts, *channels))
        if not pairs:
            continue
        at_nodes = np.tensordot(nodes.z_weights, table.values[block], 1)
        if ridge and table.ridge is not None:
            profile = to_ridge @ np.tensordot(nodes.z_weights, table.ridge[block], 1)
        filtered: dict[tuple[int, int], Floats] = {}
        for left, right in pairs:
            a, b = factors.bank.kinds[left.group], factors.bank.kinds[right.group]
            if (a, b) not in filtered:
                filtered[a, b] = in_k[a] @ at_nodes @ in_k[b].swapaxes(1, 2)
                if ridge:
                    filtered[a, b] += ridge.filtered(profile, a, b)
            yield left, right, filtered[a, b]


def _along_the_line_of_sight(
    left: Floats, right: Floats, chi_weights: Floats, weight: Floats, filtered: Floats
) -> BlockFunction:
    """The block is weight[p, q] Sum_node [Sum_chi chi_weights left[p, chi] right[q, chi]] filtered[node, f, g]."""
    used = chi_weights.any(axis=0) & left.any(axis=0) & right.any(axis=0)
    left, right, chi_weights = left[:, used], right[:, used], chi_weights[:, used]

    def block(mine: slice, theirs: slice) -> Floats:
        along = np.tensordot(left[mine, None] * right[theirs], chi_weights, axes=(2, 1))
        return np.tensordot(along * weight[mine, theirs, None], filtered, 1)

    return block


def _from_table(k: Floats, ell: Floats, f_k: Floats) -> Floats:
    """The weights [node, l, k] that read a table at (l + 1/2) / f_K. Below it, T is held; above, T is negligible."""
    ln_k, points = np.log(k), np.log(ell + 0.5) - np.log(f_k)[:, None]
    weights = spline_weights(ln_k, np.clip(points.ravel(), ln_k[0], ln_k[-1])).reshape(*points.shape, -1)
    weights[points > ln_k[-1]] = 0
    return weights


def _pairs_of_parts(parts: Sequence[ChannelPart], first: int, second: int) -> Iterator[tuple[ChannelPart, ChannelPart]]:
    """Each unordered pair of parts that have these two channels, the one with `first` in front."""
    left, right = ([part for part in parts if part.kernels.channel == number] for number in (first, second))
    if first == second:
        return combinations_with_replacement(left, 2)
    return ((a, b) for a in left for b in right)
