"""The halo-model trispectrum of the configuration (k, -k, q, -q), for any mix of matter and galaxy legs.

The legs a, b carry k and legs c, d carry q. With I_a = I^1_1, I_ac = I^1_2 and I_bcd = I^1_3 (Cooray & Hu 2001):

    T1h = I^0_4(a, b, c, d)
    T2h = P(k) [I_a I_bcd + I_b I_acd] + P(q) [I_c I_abd + I_d I_abc] + <P> [I_ac I_bd + I_ad I_bc]
    T3h = <B> [I_a I_c I_bd + I_a I_d I_bc + I_b I_c I_ad + I_b I_d I_ac]
    T4h = <T> I_a I_b I_c I_d

Each mass integral is a matrix product over M. Terms with second- or third-order halo bias are left out.
In the complete model, and on request in the standard one, <T> gains the term of `one_loop.py`.
"""

import functools
from collections.abc import Sequence

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.physics.universe import Universe
from covsis.common.records.halo_model import TrispectrumTable, channel
from covsis.cython_ext.haloes import add_several_haloes
from covsis.halo_model.haloes.integrals import HaloLegs
from covsis.halo_model.polyspectra.tree_level import TreeLevel

FourFields = tuple[int, int, int, int]


def trispectrum_table(
    legs: HaloLegs,
    universe: Universe,
    tree: TreeLevel,
    blocks: Sequence[FourFields],
    z: slice,
    loop: Floats | None = None,
) -> TrispectrumTable:
    """Tabulate T = T1h + T2h + T3h + T4h, whose equations head this file, over a slice of the haloes' redshifts.

    Each of the `blocks` names four fields (a, b, c, d). The values are [block, z, k, q], in (Mpc/h)^9, and the ridge
    at k = q is kept apart from them. `loop[k, q]` is the optional one-loop term at z = 0.
    """
    number, biased = legs.haloes.number[z, None], legs.haloes.biased_number[z, None]
    spread, central, linear = legs.spread[:, z], legs.central[:, z], legs.linear[:, z]
    power, growth2 = universe.linear(legs.haloes.z[z], legs.k), universe.growth(legs.haloes.z[z]) ** 2
    biased_spread, biased_central = spread * biased, central * biased

    @functools.cache
    def pair(a: int, b: int) -> tuple[Floats, ...]:
        """Multiply two legs at one k, and return them as the first two arguments of `_integral` and as the last two."""
        no_central, one_central = legs.pair(a, b, z)
        return no_central * number, one_central * number, no_central + one_central, no_central

    @functools.cache
    def two_legs(a: int, c: int) -> Floats:
        """Compute I^1_2 [z, k, q], with leg a at k and leg c at q."""
        return _integral(biased_spread[a], biased_central[a], spread[c] + central[c], spread[c])

    @functools.cache
    def three_legs(b: int, c: int, d: int) -> Floats:
        """Compute I^1_3 [z, k, q], with leg b at k and the legs c and d at q."""
        return _integral(biased_spread[b], biased_central[b], *pair(c, d)[2:])

    values = np.empty((len(blocks), len(growth2), len(legs.k), len(legs.k)))
    ridge = np.empty((*values.shape[:-1], len(tree.ridge_offset)))
    for block, (a, b, c, d) in enumerate(blocks):
        total = _integral(*pair(a, b)[:2], *pair(c, d)[2:])
        triples = three_legs(b, c, d), three_legs(a, c, d), three_legs(d, a, b), three_legs(c, a, b)
        doubles = two_legs(a, c), two_legs(b, d), two_legs(a, d), two_legs(b, c)
        single = np.ascontiguousarray(linear[[a, b, c, d]])
        along = add_several_haloes(total, single, power, triples, doubles, tree.averages, growth2)
        on_grid, ridge[block] = (
            (along.T @ shape.swapaxes(0, 1)).swapaxes(0, 1) for shape in (tree.ridge_on_grid, tree.ridge)
        )
        if loop is not None:
            for own, left, right in zip(
                total, growth2[:, None] ** 4 * linear[a] * linear[b], linear[c] * linear[d], strict=True
            ):
                own += left[:, None] * loop * right
        total -= on_grid
        np.subtract(total, on_grid.swapaxes(1, 2), out=values[block])
    fields = np.array(blocks)
    channels = channel(fields[:, ::2], fields[:, 1::2])
    return TrispectrumTable(channels, legs.haloes.z[z], legs.k, values, tree.ridge_offset, ridge)


def _integral(no_central: Floats, one_central: Floats, others: Floats, others_spread: Floats) -> Floats:
    """Sum over M some legs at k times `others` at q, without the terms that have two centrals, to give [z, k, q].

    All arguments are [z, k or q, M]. The first two are the parts of the legs at k, and hold the integral's weight.
    """
    result = no_central @ others.swapaxes(1, 2)
    if one_central.any():
        result += one_central @ others_spread.swapaxes(1, 2)
    return result


def blocks_by_redshift(z: Floats, z_range: Floats) -> dict[tuple[int, int], list[FourFields]]:
    """Group the blocks whose fields coexist, by the start and stop of the slice of `z` that covers their overlap.

    `z_range[field, 2]` says where each field is observed.
    """
    fields = [(a, b) for b in range(len(z_range)) for a in range(b + 1) if _overlap(z_range, (a, b))]
    groups: dict[tuple[int, int], list[FourFields]] = {}
    for position, second in enumerate(fields):
        for first in fields[: position + 1]:
            if overlap := _overlap(z_range, (*first, *second)):
                groups.setdefault(covering_nodes(z, *overlap), []).append((*first, *second))
    return groups


def _overlap(z_range: Floats, fields: tuple[int, ...]) -> tuple[float, float] | None:
    """Find the range of redshifts in which all the `fields` are observed, if there is one."""
    low, high = max(z_range[field, 0] for field in fields), min(z_range[field, 1] for field in fields)
    return (low, high) if low < high else None


def covering_nodes(z: Floats, low: float, high: float) -> tuple[int, int]:
    """Find the start and stop of the nodes around [low, high], with at least the four that a cubic needs."""
    start = max(int(np.searchsorted(z, low, side="right")) - 1, 0)
    stop = min(int(np.searchsorted(z, high)) + 1, len(z))
    if stop - start < 4:
        start = min(max(start - 1, 0), len(z) - 4)
        stop = max(stop, start + 4)
    return start, stop
