"""The factors of the connected shot noise, and of the scatter of the survey's own mean densities."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import spline
from covsis.common.physics.limber import Sightline, project
from covsis.common.physics.redshifts import evaluate
from covsis.common.physics.universe import Universe
from covsis.common.records.halo_model import ChannelTable, MeanDensities
from covsis.common.records.projection import Kernels, Spectra
from covsis.common.records.survey import Samples
from covsis.common.records.terms import ShotNoise, TrispectrumNodes
from covsis.terms.connected import trispectrum_nodes
from covsis.terms.count_projection import projected_bispectra, with_fields

NODE_SHARE = 0.6
"""The bispectrum is projected at this share of the trispectrum's distances. It is empirical; see `make sweep`."""


def bispectrum_nodes(universe: Universe, kernels: Kernels, table_z: Floats, accuracy: Accuracy) -> TrispectrumNodes:
    """Return the nodes of Int dchi K_x K_b K_d B / f_K^4, which is the trispectrum's integral with one kernel less."""
    nodes = trispectrum_nodes(universe, kernels, table_z, Accuracy(NODE_SHARE * accuracy.refinement))
    return dataclasses.replace(nodes, chi_weights=nodes.chi_weights * kernels.f_k**2)


def shot_noise(
    universe: Universe,
    samples: Samples,
    kernels: Kernels,
    spectra: Spectra,
    galaxy_tables: Sequence[ChannelTable],
    means: MeanDensities,
    nodes: TrispectrumNodes,
) -> ShotNoise:
    """Gather the factors that `ShotNoise` describes. With W the kernel of a sample's counts, and A left out:

    Cov(delta_e, delta_f) = N_ef + Int dchi W_e W_f I^0_2(0, 0) / f_K^2
    Cov(delta_e, C_ab)    = N_ea C_xb + N_eb C_xa + Int dchi W_e K_a K_b B_eab(0, k, k) / f_K^4

    The integrals are `mean_variance` and `with_mean`, and x are the galaxies that two samples share.
    """
    count, lenses = len(kernels.matter), spectra.n_source + np.arange(len(samples.lenses))
    level, common = _shot_levels(spectra.noise, lenses), np.zeros((count, count), int)
    first, second = np.nonzero(np.triu(level, 1))
    common[lenses, lenses] = lenses
    common[first, second] = common[second, first] = count + np.arange(len(first))
    parents: Ints = np.arange(count)
    extended, cl = kernels, spectra.cl
    if len(first):
        shapes = np.zeros(kernels.galaxy.shape)
        shapes[lenses] = np.abs([evaluate(lens, kernels.z) for lens in samples.lenses]) / universe.dchi_dz(kernels.z)
        parents, extended = _with_common_galaxies(kernels, shapes, level, first, second)
        cl = _extended_spectra(universe, extended, spectra, galaxy_tables)

    own = with_fields(kernels, lenses, means.field)
    counts, z = kernels.galaxy[lenses], np.clip(kernels.z, means.z[0], means.z[-1])
    same_halo = spline(np.log1p(means.z), means.shared_haloes, np.log1p(z))[np.ix_(means.field, means.field)]
    variance = (counts[:, None] * counts * same_halo) @ (kernels.weight / kernels.f_k**2)
    with_mean = projected_bispectra(universe, own, spectra.ell, means.bispectra, means.field, counts / kernels.f_k**2)
    return ShotNoise(lenses, level, common, own.field[parents], extended.galaxy, cl, (nodes,), variance, with_mean)


def _shot_levels(noise: Floats, lenses: Ints) -> Floats:
    """Return N[tracer, tracer]: the white `noise` of the `lenses`, which a user's table may have replaced.

    Noise that counting cannot make, such as a negative one, stays in the Gaussian terms alone.
    """
    counted = np.isin(np.arange(len(noise)), lenses) & (noise.diagonal() > 0)
    return np.maximum(noise, 0) * np.outer(counted, counted)


def _with_common_galaxies(
    kernels: Kernels, shapes: Floats, level: Floats, first: Ints, second: Ints
) -> tuple[Ints, Kernels]:
    """Append a tracer for the galaxies that the tracers `first` and `second` share, and name each tracer's parent.

    Only their number is known. They are taken to cluster like their parent, the sparser sample, and to follow in
    distance the lesser of the two densities n p(chi), where p is `shapes[tracer, chi]`. Both are exact if one sample
    holds the other. Shared galaxies beyond what the two densities allow are left unclustered.
    """
    sparse, dense = np.where(level[first, first] >= level[second, second], (first, second), (second, first))
    n_sparse, n_dense = 1 / level[sparse, sparse, None], 1 / level[dense, dense, None]
    lesser = np.minimum(n_sparse * shapes[sparse], n_dense * shapes[dense])
    room = np.maximum(lesser @ kernels.weight[:, None], level[first, second, None] * n_sparse * n_dense)
    parents = np.append(np.arange(len(level)), sparse)
    extended = dataclasses.replace(
        kernels, **{name: getattr(kernels, name)[parents] for name in ("matter", "galaxy", "field", "mean_bias")}
    )
    extended.galaxy[len(level) :] *= np.divide(lesser / room, shapes[sparse], out=0 * lesser, where=lesser > 0)
    return parents, extended


def _extended_spectra(
    universe: Universe, extended: Kernels, spectra: Spectra, galaxy_tables: Sequence[ChannelTable]
) -> Floats:
    """Return the survey's spectra, with Limber's for the appended tracers, as [tracer, tracer, l]."""
    power = Sightline(universe.nonlinear, extended.z, extended.f_k, spectra.ell).power(galaxy_tables)
    window = spectra.leg_window[(np.arange(len(extended.matter)) >= spectra.n_source).astype(int)]
    cl = project(extended, power, extended.weight / extended.f_k**2) * window[:, None] * window
    cl[: len(spectra.cl), : len(spectra.cl)] = spectra.cl
    return cl
