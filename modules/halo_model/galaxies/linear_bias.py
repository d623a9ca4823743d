"""Lenses that trace the matter with a linear bias."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import OptionError
from covsis.common.numerics.resampling import widened, with_ends
from covsis.common.physics.redshifts import central_range
from covsis.common.records.halo_model import MATTER, Galaxies
from covsis.common.records.survey import Distribution
from covsis.formats.ingredients.table_files import read_grids
from covsis.formats.ingredients.user_tables import UserTable
from covsis.halo_model.user_tables.kinds import BIAS, LENS_SHARE_PAST_TABLE


def read_bias_curves(paths: Sequence[Path]) -> list[tuple[Floats, Floats]]:
    """Read the redshifts and the bias b(z) of each column after the first, over all files."""
    return [(grid.axes[0], grid.values[0]) for path in paths for grid in read_grids(BIAS, path)]


def constant_bias(bias: Floats) -> Galaxies:
    """Describe lenses with delta_g = b delta_m at all redshifts, where b is `bias[lens]`."""
    return Galaxies(np.full(len(bias), MATTER), np.zeros(1), bias[:, None], bias[:, None])


def mean_biases(galaxies: Galaxies, lenses: Sequence[Distribution]) -> list[float]:
    """Return the large-scale bias of each lens sample, averaged over its n(z) by the trapezoidal rule."""
    return [
        float(np.trapezoid(lens.n * np.interp(lens.z, galaxies.z, bias), lens.z))
        for lens, bias in zip(lenses, galaxies.mean_bias, strict=False)
    ]


def tabulated_bias(given: UserTable, lenses: Sequence[Distribution]) -> Galaxies:
    """Describe lenses with delta_g = b(z) delta_m, where the user's table has one column of b(z) for each lens.

    The bias is linear between the rows. Past them the last value is held, unless another extrapolation is named, which
    is then sampled every 0.02 in z.
    """
    if len(given.grids) != len(lenses):
        raise OptionError(
            f"bias_table has {len(given.grids)} columns of b(z) for {len(lenses)} lens samples. Give one each."
        )
    for grid, lens in zip(given.grids, lenses, strict=True):
        given.require(grid, 0, *central_range(lens, LENS_SHARE_PAST_TABLE))
    ends = [widened(grid.axes[0], lens.z[[0, -1]], 0.02) for grid, lens in zip(given.grids, lenses, strict=True)]
    z, beyond = np.unique(np.concatenate(ends)), given.extrapolation or "constant"
    scale = np.log1p if beyond == "power_law" else np.asarray
    bias = np.array([
        with_ends(scale(grid.axes[0]), grid.values[0], scale(z), np.interp(z, grid.axes[0], grid.values[0]), beyond)
        for grid in given.grids
    ])  # fmt: skip
    return Galaxies(np.full(len(lenses), MATTER), z, bias, bias)
