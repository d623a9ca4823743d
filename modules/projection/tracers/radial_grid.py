"""The one quadrature along the line of sight, refined wherever an n(z) has structure.

Each cell has two Gauss nodes, which carry the best linear fit to n(z) over the cell. So Int n f dz is exact for any
f that is linear over a cell, however narrow or jagged n is, and cells are split until Int n^2 dz is right too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import InputError
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import gauss_panels, graded_grid, subdivided
from covsis.common.physics.mass_bins import SmfOptions
from covsis.common.physics.redshifts import cumulative_moments
from covsis.common.records.survey import Distribution, Samples

Z_MIN = 3e-4
"""The first cell ends here, at about 1 Mpc/h, because large angles feel haloes that are very near."""
MAX_SHARE_BEYOND_TABLES = 1e-4
"""This share of a sample may lie beyond the cosmology's tables. It is left out."""
SOURCE_TOLERANCE, LENS_TOLERANCE = 1e-4, 1e-6
"""One cell may lose this share of Int n^2 dz, the integral that sets the amplitude of a bin's clustering.

Sources need less care, as lensing only integrates their n(z). Neither value is derived: they are guarded by
tests/projection/test_awkward_redshifts.py, which holds the spectra of narrow and jagged bins to 0.2 % of brute
force.
"""


@dataclass(frozen=True)
class RadialGrid:
    """Nodes `z`, the weights of Int dz, and the n(z) of `sources` and `lenses` as [bin, z].

    `edges` bound the cells. `breaks` are those of them that follow the samples: their steps, and the grid's end.
    """

    z: Floats
    weight: Floats
    sources: Floats
    lenses: Floats
    edges: Floats
    breaks: Floats


def radial_grid(
    samples: Samples, z_table: float, accuracy: Accuracy, to_table_end: bool = False, smf: SmfOptions | None = None
) -> RadialGrid:
    """Return the quadrature Int f dz = Sum weight[z] f(z) that serves every projection, and each n(z) on its nodes.

    `z_table` is where the cosmology's tables end. The grid stops with the galaxies, unless `to_table_end`. A cell
    ends wherever an n(z) ends on a step of more than 1 % of its peak, and at the limits of the volumes of a stellar
    mass function `smf`. Cells are then halved until they meet the tolerances, or are narrower than 1e-5 in z. Those
    tighten as the fourth power of the refinement.
    """
    for family, distributions in (("source", samples.sources), ("lens", samples.lenses), ("counted", samples.counted)):
        _require_covered(family, distributions, z_table)
    everything = (*samples.sources, *samples.lenses)
    top = z_table if to_table_end else min(z_table, max(d.z[-1] for d in (*everything, *samples.counted)))
    jumps = [d.z[end] for d in everything for end in (0, -1) if d.n[end] > 0.01 * d.n.max() and d.z[end] < top]
    jumps += [z for z in _volume_limits(smf, samples, accuracy) if z < top] if smf else []
    edges = np.unique(np.round([0, *_smooth_edges(top, accuracy), *jumps], 9))
    tolerance = np.repeat([SOURCE_TOLERANCE, LENS_TOLERANCE], [len(samples.sources), len(samples.lenses)])[:, None]
    while True:
        grid, lost = _on_cells(samples, edges, np.round([*jumps, top], 9))
        split = (lost > tolerance / accuracy.refinement**4).any(axis=0) & (np.diff(edges) > 1e-5)
        if not split.any():
            return grid
        edges = subdivided(edges, 1 + split)


def on_frozen_cells(fiducial: RadialGrid, grid: RadialGrid, samples: Samples) -> RadialGrid:
    """Return the samples of `grid` on the cells of the `fiducial` one.

    A step of an n(z) that has moved gets a new edge. The cell that this adds shrinks to nothing with the shift, so the
    integrals stay continuous.
    """
    return _on_cells(samples, np.union1d(fiducial.edges, grid.breaks), grid.breaks)[0]


def _on_cells(samples: Samples, edges: Floats, breaks: Floats) -> tuple[RadialGrid, Floats]:
    """Return the grid with these edges, and the share of Int n^2 dz that each cell misses, as [sample, cell]."""
    everything, count = (*samples.sources, *samples.lenses), len(samples.sources)
    nodes, lost = np.zeros((len(everything), len(edges) - 1, 2)), np.zeros((len(everything), len(edges) - 1))
    for number, distribution in enumerate(everything):
        nodes[number], lost[number] = _fit_cells(distribution, edges)
    z, weight = gauss_panels(edges, 2)
    values = nodes.reshape(len(everything), -1)
    return RadialGrid(z.ravel(), weight.ravel(), values[:count], values[count:], edges, breaks), lost


def _volume_limits(smf: SmfOptions, samples: Samples, accuracy: Accuracy) -> Floats:
    """Return the redshifts at which a counted volume can end.

    A cell that such a limit cut would enter the variance with its share squared. With a table of V_max, each stellar
    mass ends at its own redshift, so the range gets 60 edges to an e-fold of z: no cell is then more than 1.7 %
    deep. tests/galaxies/test_properties.py compares such a table with a plain limit in redshift. A sample of its
    own gets those edges too, as the cells follow only the n(z) of the sources and lenses.
    """
    # Tabulated kernels may follow the galaxies or stand in for them, and those have no unit integral.
    lenses = (Distribution(d.z, d.n / np.trapezoid(d.n, d.z)) for d in samples.lenses[: len(samples.lens_n_eff)])
    limits = smf.redshift_limits(replace(samples, lenses=tuple(lenses)))
    if not smf.v_max and not samples.counted:
        return limits
    low, high = np.maximum([limits.min(), limits.max()], 0.01)
    limits = np.append(limits, [z for own in samples.counted for z in own.z[[0, -1]] if low < z < high])
    return np.append(limits, np.geomspace(low, high, 2 + accuracy.count(60 * np.log(high / low))))


def _smooth_edges(top: float, accuracy: Accuracy) -> Floats:
    """Return the edges in z of cells that follow P((l + 1/2) / chi, z), whatever the n(z) are.

    At default accuracy, the number of cells in one e-fold of z is

        2 + z / (0.012 + 0.05 z + 0.02 z^2) + 1.5 z / (z + 0.01).

    The first term covers the nearest distances, where chi grows as z and the cells are even in ln k. The second
    limits a cell to dz = 0.012 + 0.05 z + 0.02 z^2, and dies away towards the CMB. The third adds 1.5 cells to each
    e-fold beyond z = 0.01. Together they give dz = 0.011 at z = 0.1, and 0.064 at z = 1.

    The coefficients follow from no formula. tests/projection guards them against independent integrals, and `make
    sweep` by holding whole matrices to 0.5 % of those at high accuracy. The edges are laid out to z = 1200, past
    last scattering, and then cut at `top`, so that they do not move with it.
    """

    def step(ln_z: Floats) -> Floats:
        z = np.exp(ln_z)
        return accuracy.step(1) / (1 / 0.5 + z / (0.012 + 0.05 * z + 0.02 * z * z) + 1.5 * z / (z + 0.01))

    edges = np.exp(graded_grid(np.log(Z_MIN), np.log(1200), step)[0])
    return np.append(edges[edges < top - 1e-6], top)


def _fit_cells(distribution: Distribution, edges: Floats) -> tuple[Floats, Floats]:
    """Return the best line in each cell at its two nodes [cell, 2], and the share of Int n^2 dz that it misses
    [cell].

    The line keeps the cell's Int n dz and Int z n dz. At the Gauss nodes of a cell of width h about z_c, it is

        Int n dz / h -+ sqrt(12) Int (z - z_c) n dz / h^2.
    """
    area, moment, square = np.diff(cumulative_moments(distribution, edges))
    width = np.diff(edges)
    mean, tilt = area / width, np.sqrt(12) * (moment - area * (edges[:-1] + width / 2)) / width**2
    return np.stack([mean - tilt, mean + tilt], axis=1), (square - width * (mean**2 + tilt**2)) / square.sum()


def _require_covered(family: str, distributions: Sequence[Distribution], z_table: float) -> None:
    for number, distribution in enumerate(distributions, 1):
        if distribution.z[-1] > z_table:
            beyond = 1 - cumulative_moments(distribution, np.array([z_table]))[0, 0]
            if abs(beyond) > MAX_SHARE_BEYOND_TABLES:
                raise InputError(
                    f"The tables of P(k) and distances end at z = {z_table:.3g}, but {beyond:.2%} of {family} bin "
                    f"{number} lies beyond. Set [cosmology] z_max, or the limit of the module that stands in for it, "
                    f"to {np.ceil(distribution.z[-1] * 10) / 10:g} or more."
                )
