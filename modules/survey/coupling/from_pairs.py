"""The mask coupling of a footprint that is known by its pair density alone: from counts, a spectrum or an area."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import brentq

from covsis.common.arrays import ARCMIN, Floats
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.physics.pair_density import LEAST_DENSITY, unholed_share
from covsis.common.physics.probes import LEGS
from covsis.common.physics.sphere import cap_radius, cap_separation
from covsis.common.records.survey import LENS, OVERLAP, SOURCE, Footprints, PairRatio, Samples
from covsis.survey.coupling.shapes import distinct_shapes, relative_shapes
from covsis.survey.footprint.mask_pairs import angle_edges

SMOOTHING = 0.1
"""Measured counts are averaged over this range in ln theta on either side, against their Poisson noise."""
LARGEST_HOLE = 20 * ARCMIN
"""For the connected term, holes below this size thin the galaxies and remove no volume."""

Pair = tuple[str, int, int]
"""A probe and two bins, as `PairRatio` names them."""


def sample_pairs(samples: Samples) -> dict[Pair, tuple[int, int]]:
    """Return the places among all samples, with the sources first, of the two bins of every pair."""
    n_source, n_lens = len(samples.source_n_eff), len(samples.lens_n_eff)
    members = {SOURCE: range(n_source), LENS: range(n_source, n_source + n_lens)}
    return {
        (probe, i, j): (first, second)
        for probe, (left, right) in LEGS.items()
        for i, first in enumerate(members[left], 1)
        for j, second in enumerate(members[right], 1)
        if left != right or i <= j
    }


def cap_ratios(
    samples: Samples, footprints: Footprints, measured: Sequence[PairRatio], accuracy: Accuracy
) -> list[PairRatio]:
    """Return the pair density on spherical caps, for each pair of bins that overlap and have no `measured` counts."""
    of_pair = footprints.of_tracers((len(samples.source_n_eff), len(samples.lens_n_eff)))
    area, centre, edges = footprints.area, footprints.cap_centre, angle_edges(accuracy)
    if centre is None:
        centre = np.array([0, cap_separation(area[SOURCE], area[LENS], area[OVERLAP])])
    theta, counted = np.sqrt(edges[1:] * edges[:-1]), {(ratio.probe, ratio.bin1, ratio.bin2) for ratio in measured}
    known: dict[tuple[int, int], Floats] = {}
    ratios = []
    for pair, (i, j) in sample_pairs(samples).items():
        if pair in counted or not area[of_pair[i, j]]:
            continue
        u, v = of_pair[i, i], of_pair[j, j]
        if (u, v) not in known:
            first, second = cap_radius(area[[u, v]])
            xi = cap_correlation(first, second, abs(centre[u] - centre[v]), theta)
            known[u, v] = np.maximum(xi / xi[0] * np.sinc(theta / np.pi), LEAST_DENSITY)
        ratios.append(PairRatio(*pair, edges, theta, known[u, v], 1.0, known[u, v][-1]))
    return ratios


def cap_correlation(first: float, second: float, separation: float, theta: Floats) -> Floats:
    """Return Int dOmega m_1(x) <m_2(x')> in sr, with x' at `theta` from x, for two caps of these radii in radians.

    The integral runs over the distance d of x from the second cap's centre.
    """
    low, high = max(separation - first, 0), min(separation + first, np.pi)
    d, step = low + (high - low) * (np.arange(4000) + 0.5) / 4000, (high - low) / 4000
    ring = 2 * np.pi * np.sin(d) * _share_in_cap(d, np.array(separation), first) * step
    return _share_in_cap(theta[:, None], d, second) @ ring


def _share_in_cap(radius: Floats, distance: Floats, cap: float) -> Floats:
    """Return the share of a circle that lies in a cap whose centre is at `distance` from the circle's."""
    across = np.maximum(np.sin(radius) * np.sin(distance), 1e-300)
    with np.errstate(over="ignore"):
        return np.arccos(np.clip((np.cos(cap) - np.cos(radius) * np.cos(distance)) / across, -1, 1)) / np.pi


def coupling_of_pairs(
    samples: Samples, footprints: Footprints, ratios: Sequence[PairRatio], accuracy: Accuracy
) -> dict[str, Any]:
    """Return the fields of `MaskCoupling`. A cell is a probe on a footprint, with the mean density of its pairs.

    A density that starts at rho_0 < 1 has holes below its resolution. Those thin the galaxies, so the signal sees the
    area A / rho_0, while the noise per area rises.
    """
    of_pair = footprints.of_tracers((len(samples.source_n_eff), len(samples.lens_n_eff)))
    edges, by_pair = angle_edges(accuracy), {(ratio.probe, ratio.bin1, ratio.bin2): ratio for ratio in ratios}
    theta, cell = np.sqrt(edges[1:] * edges[:-1]), np.zeros(of_pair.shape, int)
    members: dict[tuple[str, int], dict[int, PairRatio]] = {}
    for pair, (i, j) in sample_pairs(samples).items():
        own = members.setdefault((pair[0], of_pair[i, j]), {})
        cell[i, j] = cell[j, i] = list(members).index((pair[0], of_pair[i, j]))
        if ratio := by_pair.get(pair, by_pair.get((pair[0], 0, 0))):
            own[id(ratio.ratio)] = ratio
    footprint = np.array([number for _, number in members])
    area = footprints.area[footprint]
    densities = [
        np.mean([_on_sphere(ratio, theta, size) for ratio in own.values()], axis=0) if own else np.ones(len(theta))
        for own, size in zip(members.values(), area, strict=True)
    ]
    shapes, shape_of = distinct_shapes([relative_shapes(np.tile(rho, (4, 1))) for rho in densities])
    level, hole = np.minimum([rho[0] for rho in densities], 1), np.minimum(LARGEST_HOLE, 0.02 * np.sqrt(area))
    unholed = [np.interp(a, theta, unholed_share(theta, shapes[n, 0])) for a, n in zip(hole, shape_of, strict=True)]
    shared, both = footprints.shared_area[np.ix_(footprint, footprint)], np.sqrt(np.outer(level, level))
    inverse_area = np.divide(shared, np.outer(area, area), out=np.zeros(shared.shape), where=shared > 0)
    return {
        "cell": cell,
        "theta": theta,
        "shapes": shapes,
        "shape_of_cell": shape_of,
        "signal_weight": inverse_area * both,
        "mixed_weight": inverse_area,
        "noise_weight": inverse_area / both,
        "connected_weight": inverse_area * both * np.sqrt(np.outer(unholed, unholed)),
    }


def _on_sphere(ratio: PairRatio, theta: Floats, area: float) -> Floats:
    """Return the pair density over that of the full sky, at all angles `theta`, which are even in ln theta.

    Counts end at some angle, but all pairs together make Int dOmega rho = `area`. So the density goes on with its last
    slope, under the Gaussian that gives this sum.
    """
    ln_theta, last = np.log(theta), ratio.theta[-1]
    fine = ln_theta[:, None] + SMOOTHING * np.linspace(-1, 1, 41)
    measured = ratio.ratio / np.sinc(ratio.theta / np.pi)
    rho = np.interp(fine, np.log(ratio.theta), measured, left=ratio.below).mean(axis=1)
    before, end = np.interp(np.log([last / 1.5, last]), np.log(ratio.theta), measured)
    beyond, solid_angle = theta > last, 2 * np.pi * np.sin(theta) * theta * (ln_theta[1] - ln_theta[0])
    missing = area - rho[~beyond] @ solid_angle[~beyond]

    def continued(sharpness: float) -> Floats:
        power_law = end * (theta[beyond] / last) ** min(np.log(end / before) / np.log(1.5), 0)
        return power_law * np.exp(-np.exp(sharpness) * ((theta[beyond] / last) ** 2 - 1))

    def excess(sharpness: float) -> float:
        return float(continued(sharpness) @ solid_angle[beyond] - missing)

    rho[beyond] = continued(-30 if excess(-30) <= 0 else 2 if excess(2) >= 0 else brentq(excess, -30, 2))
    return rho
