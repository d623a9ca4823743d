"""The survey's own mean density. An estimator divides each lens leg by it, so a pair changes by dO = -O D.

    D = delta_a + delta_b, over the lens legs
    Cov(O, O') = (1/A) [O O' Cov(D, D') - O Cov(D, O') - O' Cov(O, D')]

Here delta is the part of the mean density that comes from the galaxies and haloes inside the survey. The part from
longer modes is in the super-sample term. An estimator also subtracts the mean, which changes only the Gaussian terms,
and is left to a mask's geometry. So nothing is counted twice. A positive matrix needs all three parts above.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from covsis.common.arrays import Floats
from covsis.filters.assembly.factors import Factors
from covsis.filters.rows.blocks import MatrixSum


@dataclass(frozen=True)
class _Normalised:
    """One group of rows, with arrays [pair, f, lens].

    slope             dO / d(delta), which is -O times the number of legs on that sample
    haloes, galaxies  A Cov(O, delta), from different galaxies in one halo, and from a galaxy that is in both
    """

    slope: Floats
    haloes: Floats
    galaxies: Floats


def add(total: MatrixSum, factors: Factors) -> None:
    shot, geometry = factors.shot_noise, factors.geometry
    assert shot
    level, parts = shot.level[np.ix_(shot.lenses, shot.lenses)], _normalised(factors)
    for (first, left), (second, right) in combinations_with_replacement(
        zip(factors.bank.groups, parts, strict=True), 2
    ):
        if not (left.slope.any() or right.slope.any()):
            continue
        of_haloes = geometry.connected_weight(first, second)
        of_galaxies = geometry.shared_galaxy_weight(first, second, shot.level)
        causes = [
            (of_haloes, shot.mean_variance, left.haloes, right.haloes),
            (of_galaxies, level, left.galaxies, right.galaxies),
        ]
        if np.array_equal(of_haloes, of_galaxies):
            both = left.haloes + left.galaxies, right.haloes + right.galaxies
            causes = [(of_haloes, shot.mean_variance + level, *both)]
        for weight, *covariances in causes:
            if weight.any():
                factors_of_block = _as_one_product(left.slope, right.slope, *covariances)
                total.add_gram(first.rows, second.rows, first is second, *factors_of_block, weight)


def _normalised(factors: Factors) -> list[_Normalised]:
    shot, bank = factors.shot_noise, factors.bank
    assert shot
    level, common, parts = shot.level[shot.lenses, :, None], shot.common[shot.lenses], []
    for group, first, windowed in zip(bank.groups, bank.first, bank.windowed(factors.spectra), strict=True):
        a, b = group.tracers.T
        legs = np.sum(group.tracers[:, :, None] == shot.lenses, axis=1)
        slope = -(factors.spectra.cl[a, b] @ first.T)[..., None] * legs[:, None]
        galaxies = (level[:, a] * shot.cl[common[:, a], b] + level[:, b] * shot.cl[common[:, b], a]) @ first.T
        haloes = (shot.with_mean[:, a, b] * factors.leg_scale[a] * factors.leg_scale[b]) @ windowed.T
        parts.append(_Normalised(slope, np.moveaxis(haloes, 0, -1), np.moveaxis(galaxies, 0, -1)))
    return parts


def _as_one_product(
    slope: Floats, other_slope: Floats, variance: Floats, with_mean: Floats, other_with_mean: Floats
) -> tuple[Floats, Floats]:
    """With v for a slope, return the two factors [pair, f, x] of v variance v' + v with_mean' + with_mean v'."""
    first = np.concatenate([slope, with_mean], axis=-1)
    return first, np.concatenate([other_slope @ variance + other_with_mean, other_slope], axis=-1)
