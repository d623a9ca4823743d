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
from covsis.common.numerics.threads import shared_out
from covsis.common.physics.universe import Universe
from covsis.common.records.halo_model import MATTER, TrispectrumTable, channel
from covsis.cython_ext.haloes import add_several_haloes
from covsis.halo_model.haloes.integrals import HaloLegs
from covsis.halo_model.polyspectra.tree_level import TreeLevel

FourFields = tuple[int, int, int, int]
NEGLIGIBLE = 1e-14
"""Light haloes are left out of a population's integrals while each mass holds less than this share of its galaxies."""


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
    redshifts, count = legs.haloes.z[z], len(legs.k)
    power, growth2, linear = universe.linear(redshifts, legs.k), universe.growth(redshifts) ** 2, legs.linear[:, z]
    row, column = np.nonzero(tree.ridge_on_grid.any(axis=0))
    values, ridge_on_grid = np.empty((len(blocks), len(redshifts), count, count)), tree.ridge_on_grid[:, row, column]
    ridge = np.empty((*values.shape[:-1], len(tree.ridge_offset)))

    def at_redshift(place: int) -> None:
        integrals = _MassIntegrals(legs, range(len(legs.haloes.z))[z][place])
        scale = growth2[place] ** np.arange(1, 4)[:, None]
        averages = tree.averages * scale[..., None]
        averages[2] += 0 if loop is None else growth2[place] ** 4 * loop
        two, three = functools.cache(integrals.two_legs), functools.cache(integrals.three_legs)
        turned = functools.cache(lambda *fields: np.ascontiguousarray(three(*fields).T))
        along, total = np.empty((len(blocks), 3, count)), values[:, place]
        for block, (a, b, c, d) in enumerate(blocks):
            total[block] = integrals.four_legs(a, b, c, d)
            triples = three(b, c, d), three(a, c, d), turned(d, a, b), turned(c, a, b)
            doubles = two(a, c), two(b, d), two(a, d), two(b, c)
            single = linear[[a, b, c, d], place]
            along[block] = scale * add_several_haloes(total[block], single, power[place], triples, doubles, averages)
        ridge[:, place] = (along.transpose(2, 0, 1) @ tree.ridge.swapaxes(0, 1)).swapaxes(0, 1)
        on_grid = np.einsum("bap,ap->bp", along[..., row], ridge_on_grid)
        total[:, row, column] -= on_grid
        total[:, column, row] -= on_grid

    shared_out(at_redshift, range(len(redshifts)))
    fields = np.array(blocks)
    channels = channel(fields[:, ::2], fields[:, 1::2])
    return TrispectrumTable(channels, redshifts, legs.k, values, tree.ridge_offset, ridge)


class _MassIntegrals:
    """The integrals [k, q] over the haloes at one `node` of their redshifts, with some legs at k and some at q.

    `lightest[field]` is the first mass at which a field matters. A product of legs starts at the heaviest of these.
    """

    def __init__(self, legs: HaloLegs, node: int) -> None:
        self.number, self.biased = legs.haloes.number[node], legs.haloes.biased_number[node]
        self.spread, self.central = legs.spread[:, node], legs.central[:, node]
        share = (self.spread[:, 0] + self.central[:, 0]) * self.number
        self.lightest = np.argmax(share > NEGLIGIBLE * share.max(axis=1, keepdims=True), axis=1).tolist()
        self._known: dict[tuple[int, ...], tuple[Floats, Floats, Floats]] = {}

    def two_legs(self, a: int, c: int) -> Floats:
        """Compute I^1_2, with leg a at k and leg c at q."""
        return self._integral(self.biased, (a,), (c,))

    def three_legs(self, b: int, c: int, d: int) -> Floats:
        """Compute I^1_3, with leg b at k and the legs c and d at q."""
        return self._integral(self.biased, (b,), (c, d))

    def four_legs(self, a: int, b: int, c: int, d: int) -> Floats:
        """Compute I^0_4, with the legs a and b at k and the legs c and d at q."""
        return self._integral(self.number, (a, b), (c, d))

    def _product(self, fields: tuple[int, ...]) -> tuple[Floats, Floats, Floats]:
        """Multiply one or two legs at one k. Return the terms with no central, with one, and their sum, as [k, M]."""
        if fields not in self._known:
            none, one = self.spread[fields[0]], self.central[fields[0]]
            for field in fields[1:]:
                none, one = none * self.spread[field], one * self.spread[field] + self.central[field] * none
            self._known[fields] = none, one, none + one
        return self._known[fields]

    def _integral(self, weight: Floats, at_k: tuple[int, ...], at_q: tuple[int, ...]) -> Floats:
        """Sum the product of all legs over M, without the terms that have two centrals."""
        start = max(self.lightest[field] for field in (*at_k, *at_q))
        none, one, _ = (part[:, start:] for part in self._product(at_k))
        other_none, _, other_both = (part[:, start:] for part in self._product(at_q))
        result = (none * weight[start:]) @ other_both.T
        if set(at_k) != {MATTER}:
            result += (one * weight[start:]) @ other_none.T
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
