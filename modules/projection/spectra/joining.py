"""The pipeline's spectra and our model's, joined into one matrix that is positive at every multipole."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from covsis.common.arrays import Bools, Floats
from covsis.common.library.spectra import PipelineSpectra
from covsis.common.numerics.grids import spline

FADE = 0.7
"""Over this range of ln l past a section's ends, its cross-spectra go over to our model's correlations."""
TOLERANCE, MAX_SWEEPS = 1e-11, 500
"""The completion stops once it meets the given pairs this well, in units of their auto-spectra with noise."""


@dataclass(frozen=True)
class JoinedSpectra:
    """
    cl, cl_b    [tracer, tracer, l] the E and B modes in sr; there may be no B modes
    given       [tracer, tracer] the pairs that the pipeline has
    ratio       [tracer, l] its auto-spectra over our model's; 1 where it has none
    indefinite  [l] where the pipeline's own pairs, with the noise, fit in no positive matrix
    """

    cl: Floats
    cl_b: Floats | None
    given: Bools
    ratio: Floats
    indefinite: Bools


def joined_spectra(ell: Floats, model: Floats, noise: Floats, sections: Sequence[PipelineSpectra]) -> JoinedSpectra:
    """Put the pipeline's spectra P in place of the `model` M[tracer, tracer, l], on the same nodes `ell`.

    What is interpolated is (P_ij - M_ij) / sqrt(M_ii M_jj), so M supplies any wiggles between the pipeline's
    multipoles. M is then rescaled to M'_ij = d_i d_j M_ij, with d_i^2 = P_ii / M_ii held past the ends, which keeps it
    positive. M' goes on where P ends. For the pairs that P lacks, M' + `noise` is `completed`.
    """
    size = np.sqrt(np.abs(np.einsum("iil->il", model)))
    scale = size[:, None] * size
    excess, held_model, weight = _on_nodes(ell, model, [section for section in sections if not section.b_modes])
    ratio = 1 + np.einsum("iil->il", excess)
    d = np.sqrt(np.where(ratio > 0, ratio, 1))
    both = d[:, None] * d
    rescaled = both * model
    target = rescaled + weight * scale * (excess + (1 - both) * held_model)
    total, indefinite = _positive_total(*(np.moveaxis(a, -1, 0) for a in (rescaled + noise, target + noise, weight)))
    # Where a pair is met, its signal is taken as it is: taking off the noise again would cost digits.
    cl = np.moveaxis(total, 0, -1) - noise
    cl = np.where(np.abs(cl - target) <= 1e-14 * np.abs(target + noise), target, cl)
    b_modes = [section for section in sections if section.b_modes]
    cl_b = _on_nodes(ell, model, b_modes, subtracted=False)[0] * scale if b_modes else None
    return JoinedSpectra(cl, cl_b, np.asarray(weight.any(axis=-1)), ratio, indefinite)


def _on_nodes(
    ell: Floats, model: Floats, sections: Sequence[PipelineSpectra], subtracted: bool = True
) -> tuple[Floats, Floats, Floats]:
    """Return P - M and M over sqrt(M_ii M_jj), both held past a section's ends, and its weight from 1 down to 0.

    All are [tracer, tracer, l], and zero for the pairs that no section has.
    """
    x, size = np.log(ell + 0.5), np.sqrt(np.abs(np.einsum("iil->il", model)))
    excess, held_model, weight = np.zeros((3, *model.shape))
    for section in sections:
        inside = (section.ell >= ell[0]) & (section.ell <= ell[-1])
        if inside.sum() < 2:
            continue
        (i, j), own_x = section.tracers.T, np.log(section.ell[inside] + 0.5)
        scale = np.maximum(size[i] * size[j], np.finfo(float).tiny)
        own_scale, correlation = np.exp(spline(x, np.log(scale), own_x)), model[i, j] / scale
        own_excess = section.values[:, inside] / own_scale - subtracted * spline(x, correlation, own_x)
        held = np.clip(x, own_x[0], own_x[-1])
        if len(own_x) > 3:
            excess[i, j] = excess[j, i] = spline(own_x, own_excess, held)
        else:
            excess[i, j] = excess[j, i] = [np.interp(held, own_x, row) for row in own_excess]
        held_model[i, j] = held_model[j, i] = spline(x, correlation, held)
        weight[i, j] = weight[j, i] = (1 + np.cos(np.pi * np.minimum(np.abs(x - held) / FADE, 1))) / 2
    return excess, held_model, weight


def _positive_total(start: Floats, target: Floats, weight: Floats) -> tuple[Floats, Bools]:
    """Complete the matrices [l, tracer, tracer], and say at which l that cannot be done.

    A pair that is only continued past its section's end gives way if it stands in the way. The pipeline's own never
    do: there they are left as they are, beside the rescaled model.
    """
    total, left = np.where(weight == 1, target, start), np.ones(len(start), bool)
    for given in (weight > 0, weight == 1):
        for pattern in np.unique(given[left], axis=0):
            nodes = np.flatnonzero(left & (given == pattern).all(axis=(1, 2)))
            matrices, met = completed(start[nodes], target[nodes], pattern)
            total[nodes[met]], left[nodes[met]] = matrices[met], False
    return total, left


def completed(start: Floats, target: Floats, given: Bools) -> tuple[Floats, Bools]:
    """Return the positive matrices [l, n, n] that equal `target` on the `given[n, n]` pairs, and where they exist.

    Of all such matrices, each is the nearest to `start` in relative entropy: its inverse equals that of `start` on
    the other pairs. It is found by iterative proportional scaling. For a set c of tracers whose pairs are all given,

        T <- T + B (target_cc - T_cc) B^t,    B = T_:c T_cc^-1

    replaces the distribution of those tracers, and keeps that of the others at fixed c. So every step is positive.
    """
    size = np.sqrt(np.abs(np.einsum("lii->li", start)))
    scale = np.where(size > 0, size, 1)[:, :, None] * np.where(size > 0, size, 1)[:, None]
    matrix, goal, cliques = start / scale, target / scale, _cliques(given)
    possible = np.ones(len(start), bool)
    for c in cliques:
        possible &= (np.linalg.eigvalsh(np.array([goal, matrix])[:, :, c][..., c])[..., 0] > 1e-13).all(axis=0)
    active = np.flatnonzero(possible)
    for _ in range(MAX_SWEEPS):
        if not len(active):
            break
        now, wanted = matrix[active], goal[active]
        for c in cliques:
            slope = np.linalg.solve(now[:, c][..., c], now[:, c])
            now += slope.swapaxes(1, 2) @ (wanted - now)[:, c][..., c] @ slope
        matrix[active] = (now + now.swapaxes(1, 2)) / 2
        active = active[np.abs((now - wanted) * given).max(axis=(1, 2)) > TOLERANCE]
    matrix = np.where(given, goal, matrix)
    possible[active] = np.linalg.eigvalsh(matrix[active])[:, 0] > 0
    return np.where(given, target, matrix * scale if cliques else start), possible


def _cliques(given: Bools) -> list[list[int]]:
    """Return sets of tracers whose pairs are all given, and which between them hold every pair that can be in one."""
    usable = given & np.outer(given.diagonal(), given.diagonal())
    left, cliques = usable.copy(), []
    while left.any():
        members = sorted(set(np.argwhere(left)[0].tolist()))
        for tracer in range(len(given)):
            if tracer not in members and usable[tracer, members].all():
                members.append(tracer)
        left[np.ix_(members, members)] = False
        cliques.append(members)
    return cliques
