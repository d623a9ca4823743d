"""The one quadrature along the line of sight, refined wherever an n(z) has structure.

Each cell has two Gauss nodes, which carry the best linear fit to n(z) over the cell. So Int n f dz is exact for any
f that is linear over a cell, however narrow or jagged n is, and cells are split until Int n^2 dz is right too.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import InputError
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import gauss_panels, graded_grid, subdivided
from covsis.common.physics.mass_bins import SmfOptions
from covsis.common.physics.redshifts import cumulative_moments
from covsis.common.records.survey import Distribution, Samples

Z_MIN = 3e-4
"""The end of the first cell, at about 1 Mpc/h. Large angles feel haloes that are very near."""
UNCOVERED = 1e-4
"""The share of a sample that may lie beyond the cosmology's tables. It is left out."""
SOURCE_TOLERANCE, LENS_TOLERANCE = 1e-4, 1e-6
"""The share of Int n^2 dz that one cell may lose. Sources need less, as lensing only integrates their n(z)."""


@dataclass(frozen=True)
class RadialGrid:
    """Nodes `z`, the weights of Int dz, and the n(z) of `sources` and `lenses` as [bin, z]."""

    z: Floats
    weight: Floats
    sources: Floats
    lenses: Floats


def radial_grid(
    samples: Samples, z_table: float, accuracy: Accuracy, to_table_end: bool = False, smf: SmfOptions | None = None
) -> RadialGrid:
    """`z_table` is where the cosmology's tables end. The grid stops with the galaxies, unless `to_table_end`."""
    for family, distributions in (("source", samples.sources), ("lens", samples.lenses)):
        _require_covered(family, distributions, z_table)
    everything = (*samples.sources, *samples.lenses)
    top = z_table if to_table_end else min(z_table, max(distribution.z[-1] for distribution in everything))
    jumps = [d.z[end] for d in everything for end in (0, -1) if d.n[end] > 0.01 * d.n.max() and d.z[end] < top]
    jumps += [z for z in _volume_limits(smf, samples, accuracy) if z < top] if smf else []
    edges = np.unique(np.round([0, *_smooth_edges(top, accuracy), *jumps], 9))
    tolerance = np.repeat([SOURCE_TOLERANCE, LENS_TOLERANCE], [len(samples.sources), len(samples.lenses)])[:, None]
    while True:
        nodes, lost = np.zeros((len(everything), len(edges) - 1, 2)), np.zeros((len(everything), len(edges) - 1))
        for number, distribution in enumerate(everything):
            nodes[number], lost[number] = _fit_cells(distribution, edges)
        split = (lost > tolerance / accuracy.refinement**4).any(axis=0) & (np.diff(edges) > 1e-5)
        if not split.any():
            break
        edges = subdivided(edges, 1 + split)
    z, weight = gauss_panels(edges, 2)
    values = nodes.reshape(len(everything), -1)
    return RadialGrid(z.ravel(), weight.ravel(), values[: len(samples.sources)], values[len(samples.sources) :])


def _volume_limits(smf: SmfOptions, samples: Samples, accuracy: Accuracy) -> Floats:
    """Where a counted volume can end. A cell that such a limit cut would enter the variance with its share squared."""
    limits = smf.redshift_limits(samples)
    if not smf.v_max:
        return limits
    low, high = np.maximum([limits.min(), limits.max()], 0.01)
    return np.append(limits, np.geomspace(low, high, 2 + accuracy.count(60 * np.log(high / low))))


def _smooth_edges(top: float, accuracy: Accuracy) -> Floats:
    """Cells that follow P((l + 1/2) / chi, z). They do not depend on `top`, but for being cut off there."""

    def step(ln_z: Floats) -> Floats:
        z = np.exp(ln_z)
        return accuracy.step(1) / (1 / 0.5 + z / (0.012 + 0.05 * z + 0.02 * z * z) + 1.5 * z / (z + 0.01))

    edges = np.exp(graded_grid(np.log(Z_MIN), np.log(1200), step)[0])
    return np.append(edges[edges < top - 1e-6], top)


def _fit_cells(distribution: Distribution, edges: Floats) -> tuple[Floats, Floats]:
    """The best line in each cell at its two nodes [cell, 2], and the share of Int n^2 dz that it misses [cell]."""
    area, moment, square = np.diff(cumulative_moments(distribution, edges))
    width = np.diff(edges)
    mean, tilt = area / width, np.sqrt(12) * (moment - area * (edges[:-1] + width / 2)) / width**2
    return np.stack([mean - tilt, mean + tilt], axis=1), (square - width * (mean**2 + tilt**2)) / square.sum()


def _require_covered(family: str, distributions: Sequence[Distribution], z_table: float) -> None:
    for number, distribution in enumerate(distributions, 1):
        if distribution.z[-1] > z_table:
            beyond = 1 - cumulative_moments(distribution, np.array([z_table]))[0, 0]
            if abs(beyond) > UNCOVERED:
                raise InputError(
                    f"The tables of P(k) and distances end at z = {z_table:.3g}, but {beyond:.2%} of {family} bin "
                    f"{number} lies beyond. Set [cosmology] z_max, or the limit of the module that stands in for it, "
                    f"to {np.ceil(distribution.z[-1] * 10) / 10:g} or more."
                )
