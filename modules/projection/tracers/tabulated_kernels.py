"""TracerSamples whose radial kernel is given as a table."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from covsis.common.arrays import Bools, Floats
from covsis.common.errors import OptionError
from covsis.common.physics.universe import Universe
from covsis.common.records.cosmology import LATEST_START
from covsis.common.records.halo_model import MATTER, Galaxies
from covsis.common.records.survey import Distribution, Samples
from covsis.formats.ingredients.table_files import TableGrid
from covsis.formats.ingredients.user_tables import UserTable, remedy
from covsis.projection.tracers.radial_grid import MAX_SHARE_BEYOND_TABLES
from covsis.projection.tracers.tracer_samples import TracerSamples

KERNEL_END_SHARE = 1e-3
"""A kernel may end where it is below this share of its peak."""


def tracers_with_kernels(
    samples: Samples, galaxies: Galaxies | None, universe: Universe,
    given: Sequence[UserTable | None], bins: Sequence[Sequence[int] | None],
) -> TracerSamples:  # fmt: skip
    """Return the survey's samples together with the user's kernels, each of which replaces a bin or adds one.

    `given` holds the tables of the sources and of the lenses, and `bins` the bins that their kernels belong to,
    counted from 1. A new lens traces the matter with a bias of one.
    """
    sources, replaced = _with_kernels(samples.sources, given[0], bins[0], universe, "source_kernel")
    lenses, _ = _with_kernels(samples.lenses, given[1], bins[1], universe, "lens_kernel")
    direct = np.append(replaced, np.arange(len(lenses)) >= len(samples.lenses)).astype(bool)
    if added := len(lenses) - len(samples.lenses):
        old = galaxies or Galaxies(np.zeros(0, int), np.zeros(1), np.zeros((0, 1)), np.zeros((0, 1)))
        ones = np.ones((added, len(old.z)))
        field = np.append(old.field, np.full(added, MATTER))
        galaxies = Galaxies(field, old.z, np.vstack([old.kernel_bias, ones]), np.vstack([old.mean_bias, 0 * ones]))
    return TracerSamples(dataclasses.replace(samples, sources=sources, lenses=lenses), galaxies, direct)


def _with_kernels(
    own: Sequence[Distribution], given: UserTable | None, bins: Sequence[int] | None, universe: Universe, name: str
) -> tuple[tuple[Distribution, ...], Bools]:
    """Return the distributions of one family, and which of them are tabulated kernels, as [bin]."""
    grids = given.grids if given else ()
    bins = bins or range(len(own) + 1, len(own) + len(grids) + 1)
    if len(bins) != len(grids) or len(set(bins)) < len(bins):
        raise OptionError(f"{name}_bins needs a bin of its own for each of the {len(grids)} kernels of {name}_table.")
    kernels = {number: _distribution(given, grid, universe) for number, grid in zip(bins, grids, strict=True) if given}
    every = dict(enumerate(own, 1)) | kernels
    if max(every, default=0) > len(every):
        raise OptionError(f"{name}_bins leaves a gap. New bins follow the survey's, from {len(own) + 1}.")
    numbers = sorted(every)
    return tuple(every[number] for number in numbers), np.isin(numbers, list(kernels))


def _distribution(given: UserTable, grid: TableGrid, universe: Universe) -> Distribution:
    """Return n(z) = W dchi/dz for a table of W[z] in h/Mpc, cut at the end of the cosmology's tables."""
    (z,), (kernel,) = grid.axes, grid.values
    if not kernel.any():
        raise given.error(grid, "holds a kernel that is zero throughout. Remove it.")
    share = np.abs(kernel) / np.abs(kernel).max()
    for end in (0, -1) if z[0] > LATEST_START else (-1,):
        if share[end] > KERNEL_END_SHARE and not given.extrapolation:
            fault = f"ends at z = {z[end]:g}, where a kernel still has {share[end]:.2g} of its peak."
            raise given.error(grid, f"{fault} {remedy(given.kind)}")
    if z[-1] > universe.z_max:
        cut = np.append(z[z < universe.z_max - 1e-9], universe.z_max)
        lost = 1 - np.trapezoid(np.interp(cut, z, share), cut) / np.trapezoid(share, z)
        if lost > MAX_SHARE_BEYOND_TABLES:
            raise given.error(
                grid,
                f"has {lost:.2%} of a kernel beyond z = {universe.z_max:g}, where the tables of P(k) and distances "
                f"end. Set [cosmology] z_max to {z[-1]:g}, or cut the kernel.",
            )
        z, kernel = cut, np.interp(cut, z, kernel)
    return Distribution(z, kernel * universe.dchi_dz(z))


def kernel_grid(distribution: Distribution, universe: Universe) -> TableGrid:
    """Return the table of the kernel n(chi) = n(z) dz/dchi in h/Mpc, which reaches zero at both ends."""
    z, kernel = distribution.z, distribution.n / universe.dchi_dz(np.minimum(distribution.z, universe.z_max))
    return closed_grid(z, kernel)


def closed_grid(z: Floats, kernel: Floats) -> TableGrid:
    """Return the table of `kernel[z]`, with a node of zero just outside each end that is not at z = 0."""
    before = [z[0] * (1 - 1e-9)] if z[0] > 0 else []
    padded = np.pad(kernel, (len(before), 1))
    return TableGrid((), (np.concatenate([before, z, [z[-1] * (1 + 1e-9)]]),), padded[None])
