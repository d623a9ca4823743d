"""The connected shot noise of two pairs that share both galaxies. Clustered samples have more pairs to scatter.

    Cov(O_ab, O'_cd) = (1/A) N_ac N_bd Sum_l Q[l] C_xy(l) + (c <-> d)

N_ac = n_shared / (n_a n_c) is in sr, x are the galaxies that a and c share, and y those of b and d. The moments Q
are in `geometry/pair_clustering.py`. For a bin of w this is the pure noise times w, so it has that term's area A and
pair counts.
"""

from itertools import combinations_with_replacement

import numpy as np

from covsis.filters.assembly.factors import Factors
from covsis.filters.moments.stacks import weighted_sums
from covsis.filters.rows.blocks import MatrixSum


def add(total: MatrixSum, factors: Factors) -> None:
    shot, moments, groups = factors.shot_noise, factors.pair_clustering, factors.bank.groups
    assert shot and moments
    for first, second in combinations_with_replacement(moments.groups, 2):
        left, right = groups[first], groups[second]
        (a, b), (c, d) = left.tracers.T[:, :, None], right.tracers.T
        levels = [(shot.level[a, m] * shot.level[b, n], m, n) for m, n in ((c, d), (d, c))]
        shared = levels[0][0] + levels[1][0]
        of_area = factors.terms.inverse_area[left.footprint, right.footprint]
        of_geometry, in_real_space = (
            factors.geometry.shared_pair_weight(left, right),
            moments.in_real_space(first, second),
        )
        for p, q in np.argwhere(np.triu(shared) if left is right else shared) if of_area else ():
            cl = sum(
                level[p, q] * shot.cl[shot.common[a[p, 0], m[q]], shot.common[b[p, 0], n[q]]] for level, m, n in levels
            )
            values = weighted_sums(np.asarray(cl), moments(first, p, second, q))
            values *= np.where(in_real_space, of_area, of_geometry[p, q])
            total.add(left.rows[p, None], right.rows[q, None], values[None, None], left is right and p == q)
