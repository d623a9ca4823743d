"""The covariance of a count of galaxies with the angular spectra, in Limber's approximation."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.physics.limber import Sightline, project
from covsis.common.physics.universe import Universe
from covsis.common.records.halo_model import MATTER, ChannelTable
from covsis.common.records.projection import Kernels


def with_fields(kernels: Kernels, lenses: Ints, field: Ints) -> Kernels:
    """Return the same kernels, in which the tracers `lenses` trace `field`. A user's tables renumber the fields."""
    fields = np.full(len(kernels.field), MATTER)
    fields[lenses] = field
    return dataclasses.replace(kernels, field=fields)


def projected_bispectra(
    universe: Universe, kernels: Kernels, ell: Floats, tables: Sequence[ChannelTable], of_count: Ints, weight: Floats
) -> Floats:
    """Return Int dchi w K_a K_b B_ab((l + 1/2) / f_K) / f_K^2, as [count, tracer, tracer, l].

    w is `weight[count, chi]`, and B is the table with the number `of_count[count]`. All tables have the same channels.
    """
    seen = np.abs(weight).sum(axis=0) > 0
    near, (used, place) = kernels.at(seen), np.unique(of_count, return_inverse=True)
    sightline = Sightline(universe.nonlinear, near.z, near.f_k, ell)
    stacked = dataclasses.replace(tables[0], values=np.concatenate([tables[number].values for number in used]))
    values = sightline.table(stacked).reshape(len(used), -1, *sightline.ln_k.shape)
    by_channel = {
        number: np.multiply(values[place, row].swapaxes(0, 1), weight[:, seen].T[..., None], order="C")
        for row, number in enumerate(tables[0].channels.tolist())
    }
    return np.moveaxis(project(near, by_channel, near.weight / near.f_k**2), 2, 0)
