"""The connected shot noise of two pairs that share one lens galaxy.

    Cov(O_ab, O'_cd) = (1/A) N_ac Int dchi (W_x K_b K_d / f_K^4) t(chi),    summed over the four choices of a and c

N_ac = n_shared / (n_a n_c) is in sr, and x are the galaxies that the samples a and c share. t is the bispectrum B_xbd
after both filters, as in `filtered_table.py`. The part of these triplets that is not connected is the mixed term.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.records.halo_model import MATTER
from covsis.filters.assembly.factors import Factors, ThinLegs
from covsis.filters.assembly.filtered_table import FilteredTable
from covsis.filters.moments.stacks import transposed, weighted_sums
from covsis.filters.rows.blocks import MatrixSum
from covsis.filters.rows.layout import Group


@dataclass(frozen=True)
class _Partners:
    """These `pairs` of a group have a leg on one lens sample. The other leg has `kernel[pair, chi]` on `field`."""

    pairs: Ints
    field: int
    kernel: Floats
    thin: ThinLegs


def add(total: MatrixSum, factors: Factors) -> None:
    shot, groups, kinds = factors.shot_noise, factors.bank.groups, factors.bank.kinds
    assert shot and factors.bispectra
    (table,), (nodes,) = factors.bispectra.tables, shot.nodes
    partners = [{lens: list(_partners(group, lens, factors)) for lens in shot.lenses} for group in groups]
    with_lenses = [number for number, own in enumerate(partners) if any(own.values()) and not groups[number].odd]
    if not with_lenses:
        return
    filtered = FilteredTable("bispectrum", table, nodes, factors)
    blocks = {tuple(fields): block for block, fields in enumerate(table.fields.tolist())}
    for i, j in combinations_with_replacement(with_lenses, 2):
        weight = factors.geometry.shared_galaxy_weight(groups[i], groups[j], shot.level) * (0.5 if i == j else 1)
        for a, c in np.argwhere(shot.level) if weight.any() else ():
            x = shot.common[a, c]
            used = shot.kernel[x] != 0
            along = nodes.chi_weights[:, used] * (shot.level[a, c] * shot.kernel[x, used])
            for left, right in product(partners[i][a], partners[j][c]):
                if (block := blocks.get((shot.field[x], *sorted((left.field, right.field))))) is None:
                    continue  # These fields are at different redshifts.
                if left.field <= right.field:
                    at_nodes = filtered(block, kinds[i], kinds[j], left.thin, right.thin)
                else:
                    at_nodes = transposed(filtered(block, kinds[j], kinds[i], right.thin, left.thin))
                weights = (left.kernel[:, None, used] * right.kernel[:, used]) @ along.T
                values = weighted_sums(weights * weight[left.pairs[:, None], right.pairs, None], at_nodes)
                total.add(groups[i].rows[left.pairs], groups[j].rows[right.pairs], values, False)
    filtered.forget()


def _partners(group: Group, lens: int, factors: Factors) -> Iterator[_Partners]:
    """Yield the partners of a lens sample by their field. A sample that is its own partner counts twice."""
    assert factors.shot_noise
    times = np.sum(group.tracers == lens, axis=1)
    pairs, kernels = np.flatnonzero(times), factors.kernels
    partner = group.tracers[pairs].sum(axis=1) - lens
    fields = factors.shot_noise.field[partner]
    for field in {MATTER, *fields.tolist()}:
        kernel = kernels.galaxy[partner] * (fields == field)[:, None] + kernels.matter[partner] * (field == MATTER)
        alive = np.flatnonzero(kernel.any(axis=1))
        for thin, own in _by_thin_legs(group.tracers[pairs[alive]], factors):
            yield _Partners(pairs[alive[own]], field, (kernel * times[pairs, None])[alive[own]], thin)


def _by_thin_legs(tracers: Ints, factors: Factors) -> Iterable[tuple[ThinLegs, Ints]]:
    """Sort pairs as `Factors.by_thin_legs` does, but beside Limber's spectra take none of them to be thin.

    The own mean density subtracts N C^2 from this term. So it may only be scaled down if the spectra C are too.
    """
    if factors.spectra.exact_share is None and len(tracers):
        return [((), np.arange(len(tracers)))]
    return factors.by_thin_legs(tracers)
