"""The halo-model trispectrum of the configuration (k, -k, q, -q), for any mix of matter and galaxy legs.

Legs a, b carry k and legs c, d carry q. With I_a = I^1_1, I_ac = I^1_2 and I_bcd = I^1_3 (Cooray & Hu 2001):

    T1h = I^0_4(a, b, c, d)
    T2h = P(k) [I_a I_bcd + I_b I_acd] + P(q) [I_c I_abd + I_d I_abc] + <P> [I_ac I_bd + I_ad I_bc]
    T3h = <B> [I_a I_c I_bd + I_a I_d I_bc + I_b I_c I_ad + I_b I_d I_ac]
    T4h = <T> I_a I_b I_c I_d

Each mass integral is a matrix product over M. Terms with second- or third-order halo bias are left out.
"""

import functools
from collections.abc import Sequence

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.records.halo_model import MATTER, TrispectrumTable, channel
from covsis.common.universe import Universe
from covsis.halo_model.integrals import Legs
from covsis.halo_model.tree_level import TreeLevel

FourFields = tuple[int, int, int, int]


def _integral(left: Floats, weight: Floats, right: Floats) -> Floats:
    """[z, k, q] = Sum over M of left[z, k, M] weight[z, 1, M] right[z, q, M]."""
    return (left * weight) @ right.swapaxes(1, 2)


def trispectrum_table(
    legs: Legs, universe: Universe, tree: TreeLevel, blocks: Sequence[FourFields], z: slice
) -> TrispectrumTable:
    """The `blocks` of fields (a, b, c, d) over a slice of the redshifts."""
    number, biased = legs.haloes.number[z, None], legs.haloes.biased_number[z, None]
    spread, central = legs.spread[:, z], legs.central[:, z]
    linear = legs.linear[:, z, :, None]
    linear_power = linear * universe.linear(legs.haloes.z[z], legs.k)[:, :, None]
    growth2 = universe.growth(legs.haloes.z[z])[:, None, None] ** 2
    mean_p, mean_b, mean_t = (average * growth2**order for order, average in enumerate(tree.averages, 1))

    @functools.cache
    def pair(a: int, b: int) -> tuple[Floats, Floats, Floats]:
        no_central, one_central = legs.pair(a, b, z)
        return no_central, one_central, no_central + one_central

    def with_leg(a: int, others: Floats, others_spread: Floats) -> Floats:
        result = _integral(spread[a], biased, others)
        return result if a == MATTER else result + _integral(central[a], biased, others_spread)

    @functools.cache
    def two_legs(a: int, c: int) -> Floats:
        return with_leg(a, spread[c] + central[c], spread[c])

    @functools.cache
    def three_legs(b: int, c: int, d: int) -> Floats:
        return with_leg(b, pair(c, d)[2], pair(c, d)[0])

    def one_and_three(a: int, b: int, c: int, d: int) -> Floats:
        return linear_power[a] * three_legs(b, c, d) + linear_power[b] * three_legs(a, c, d)

    values = np.empty((len(blocks), *mean_p.shape))
    ridge = np.empty((*values.shape[:-1], len(tree.ridge_offset)))
    for block, (a, b, c, d) in enumerate(blocks):
        total = _integral(pair(a, b)[2], number, pair(c, d)[0])
        if (c, d) != (MATTER, MATTER):
            total += _integral(pair(a, b)[0], number, pair(c, d)[1])
        total += one_and_three(a, b, c, d) + one_and_three(c, d, a, b).swapaxes(1, 2)
        two_and_two = two_legs(a, c) * two_legs(b, d) + two_legs(a, d) * two_legs(b, c)
        i_a, i_b, i_c, i_d = linear[a], linear[b], linear[c].swapaxes(1, 2), linear[d].swapaxes(1, 2)
        three_halo = i_a * (i_c * two_legs(b, d) + i_d * two_legs(b, c))
        three_halo += i_b * (i_c * two_legs(a, d) + i_d * two_legs(a, c))
        four_halo = (i_a * i_b) * (i_c * i_d)
        total += mean_p * two_and_two + mean_b * three_halo + mean_t * four_halo
        values[block], ridge[block] = _split_at_ridge(total, (two_and_two, three_halo, four_halo), growth2, tree)
    fields = np.array(blocks)
    channels = channel(fields[:, ::2], fields[:, 1::2])
    return TrispectrumTable(channels, legs.haloes.z[z], legs.k, values, tree.ridge_offset, ridge)


def _split_at_ridge(
    total: Floats, factors: Sequence[Floats], growth2: Floats, tree: TreeLevel
) -> tuple[Floats, Floats]:
    """`total[z, k, q]` without its ridge, and the ridge [z, k, offset]. `factors` multiply <P>, <B> and <T> in it."""
    along = np.stack([part.diagonal(0, 1, 2) * growth2[:, 0] ** order for order, part in enumerate(factors, 1)])
    half, ridge = ((along.T @ shape.swapaxes(0, 1)).swapaxes(0, 1) for shape in (tree.ridge_on_grid / 2, tree.ridge))
    return total - half - half.swapaxes(1, 2), ridge


def blocks_by_redshift(z: Floats, z_range: Floats) -> dict[tuple[int, int], list[FourFields]]:
    """The blocks whose fields coexist, grouped by the start and stop of the slice of `z` that covers their overlap.

    `z_range[field, 2]` says where each field is observed.
    """
    fields = [(a, b) for b in range(len(z_range)) for a in range(b + 1) if _overlap(z_range, (a, b))]
    groups: dict[tuple[int, int], list[FourFields]] = {}
    for position, second in enumerate(fields):
        for first in fields[: position + 1]:
            if overlap := _overlap(z_range, (*first, *second)):
                groups.setdefault(_covering(z, *overlap), []).append((*first, *second))
    return groups


def _overlap(z_range: Floats, fields: tuple[int, ...]) -> tuple[float, float] | None:
    low, high = max(z_range[field, 0] for field in fields), min(z_range[field, 1] for field in fields)
    return (low, high) if low < high else None


def _covering(z: Floats, low: float, high: float) -> tuple[int, int]:
    """The nodes around [low, high], and at least the four that a cubic needs."""
    start = max(int(np.searchsorted(z, low, side="right")) - 1, 0)
    stop = min(int(np.searchsorted(z, high)) + 1, len(z))
    if stop - start < 4:
        start = min(max(start - 1, 0), len(z) - 4)
        stop = max(stop, start + 4)
    return start, stop
