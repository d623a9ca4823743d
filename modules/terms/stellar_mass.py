"""The stellar mass function of a V_max estimator, and the factors of its covariance (Smith 2012).

Redshift bin i holds the share s_i(chi) = n_i p_i / Sum_j n_j p_j of the galaxies at each distance. A mass bin is
counted over V = A Int dchi f_K^2 s_i, out to where it is visible.
"""

from dataclasses import dataclass, replace

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import OptionError
from covsis.common.numerics.grids import spline
from covsis.common.physics.limber import Sightline, project
from covsis.common.physics.mass_bins import SmfOptions
from covsis.common.physics.redshifts import evaluate
from covsis.common.physics.universe import Universe
from covsis.common.records.halo_model import StellarMassCounts
from covsis.common.records.projection import Kernels
from covsis.common.records.survey import LENS, Footprints, Samples
from covsis.common.records.terms import CountTerms


@dataclass(frozen=True)
class Volumes:
    """`share[i, mass, chi]` is s_i where the mass is visible, over the volume `total[i, mass]` in (Mpc/h)^3.

    `footprint[i]` is that of the redshift bin, and `shared_area[i, j]` is the area common to two bins, in sr.
    """

    share: Floats
    total: Floats
    footprint: Ints
    shared_area: Floats


def counted_volumes(
    options: SmfOptions,
    v_max: Floats | None,
    universe: Universe,
    samples: Samples,
    kernels: Kernels,
    footprints: Footprints,
) -> Volumes:
    """V = A Int dchi f_K^2 s_i for each redshift bin and mass bin, or the given `v_max`. A is the bin's own area."""
    bins = options.bins(samples) - 1
    footprint = _footprints_of(bins, samples, footprints)
    shape = len(bins), len(options.edges) - 1
    z_min, z_max = np.split(options.redshift_limits(samples), [1])
    dz = kernels.weight / universe.dchi_dz(kernels.z)
    visible = _filled(dz, z_max[:, None]) - _filled(dz, z_min)
    share = _redshift_shares(samples, kernels.z, bins)[:, None] * visible
    element = footprints.area[footprint, None, None] * kernels.weight * kernels.f_k**2
    total = np.vecdot(share, element)
    if (total <= 0).any():
        raise OptionError("z_min and z_max leave a redshift bin no volume. Widen them, or list fewer redshift_bins.")
    if v_max is not None:
        if v_max.size != total.size:
            raise OptionError(f"v_max has {v_max.size} rows. It needs {shape[0]} redshift bins x {shape[1]} mass bins.")
        wanted = v_max.reshape(shape).astype(float)
        if (wanted <= 0).any() or (wanted > 1.02 * total).any():
            row = int(np.argmax((wanted <= 0) | (wanted > 1.02 * total)))
            raise OptionError(
                f"v_max: row {row + 1} is {v_max[row]:.4g}, but it must be positive and within that bin's volume of "
                f"{total.flat[row]:.4g} (Mpc/h)^3. Check its unit, the lens area, z_min and z_max."
            )
        share, total = share * _filled(share * element, wanted[..., None]), wanted
    shared_area = footprints.shared_area[np.ix_(footprint, footprint)]
    return Volumes(share / np.vecdot(share, element)[..., None], total, footprint, shared_area)


def _footprints_of(bins: Ints, samples: Samples, footprints: Footprints) -> Ints:
    """Return the footprint of each of the lenses' redshift `bins`, which count from 0."""
    of_sample = footprints.of_bins(LENS, len(samples.lens_redshift_bin))
    own = [np.unique(of_sample[samples.lens_redshift_bin == number]) for number in bins]
    if split := [number + 1 for number, found in zip(bins, own, strict=True) if len(found) > 1]:
        raise OptionError(
            f"redshift_bins: the lens samples of redshift bin {split[0]} have different footprints, so its galaxies "
            "have no one volume. Give them one mask or area in [survey], or leave this bin out."
        )
    return np.concatenate(own)


def _filled(size: Floats, amount: Floats) -> Floats:
    """The share of each cell, of `size[..., cell]`, that the first `amount` of their running sum fills."""
    before = np.cumsum(size, axis=-1) - size
    return np.divide(
        np.clip(amount - before, 0, size), size, out=np.zeros(np.broadcast(amount, size).shape), where=size > 0
    )


def _redshift_shares(samples: Samples, z: Floats, bins: Ints) -> Floats:
    """The shares s_i[bin, z] = n_i p_i / Sum_j n_j p_j, for the redshift `bins`, which count from 0."""
    density = np.abs([evaluate(lens, z) for lens in samples.lenses]) * samples.lens_n_eff[:, None]
    in_bin = (samples.lens_redshift_bin == bins[:, None]) @ density
    return np.divide(in_bin, density.sum(axis=0), out=np.zeros(in_bin.shape), where=density.any(axis=0))


def count_terms(
    counts: StellarMassCounts, volumes: Volumes, edges: Floats, universe: Universe, kernels: Kernels, ell: Floats
) -> CountTerms:
    """With w = s_i / (V dlog10 M), N the density in a mass bin, and N~ its response:

    signal = A Int dchi f_K^2 w N,   noise = signal / (V dlog10 M),   X = A f_K w N~,
    one_halo = A_shared Int dchi f_K^2 w w' <N N'>,   bispectrum(l) = Int dchi w K_a K_b B_ab / f_K^2.
    """
    dex = np.diff(edges)
    weight = volumes.share / dex[:, None]
    area, element = volumes.shared_area.diagonal()[:, None, None], kernels.weight * kernels.f_k**2
    z = np.clip(kernels.z, counts.z[0], counts.z[-1])
    density = np.exp(spline(counts.z, np.log(counts.density), z))
    signal = (area * weight * density) @ element
    if counts.biased_density is None or counts.shared_haloes is None:
        return CountTerms(signal.ravel())
    response = area * kernels.f_k * weight * density * spline(counts.z, counts.biased_density / counts.density, z)
    shared = spline(counts.z, counts.shared_haloes / (counts.density[:, None] * counts.density), z)
    one_halo = np.einsum("iax,jbx,abx->iajb", weight * density * element, weight * density, shared)
    one_halo *= volumes.shared_area[:, None, :, None]

    seen = weight.sum(axis=(0, 1)) > 0
    near = kernels.at(seen)
    sightline = Sightline(universe.nonlinear, near.z, near.f_k, ell)
    first = counts.bispectra[0]
    stacked = replace(first, values=np.concatenate([table.values for table in counts.bispectra]))
    by_channel = sightline.table(stacked).reshape(len(dex), -1, *sightline.ln_k.shape).transpose(1, 2, 0, 3)
    bispectrum = []
    for of_bin in weight[..., seen]:
        tables = dict(
            zip(first.channels.tolist(), np.multiply(by_channel, of_bin.T[..., None], order="C"), strict=True)
        )
        bispectrum.append(np.moveaxis(project(near, tables, near.weight / near.f_k**2), 2, 0))
    return CountTerms(
        signal=signal.ravel(),
        noise=(signal / (volumes.total * dex)).ravel(),
        one_halo=one_halo.reshape(signal.size, signal.size),
        response=response.reshape(signal.size, -1),
        bispectrum=np.concatenate(bispectrum),
        footprint=None if (volumes.footprint == LENS).all() else np.repeat(volumes.footprint, len(dex)),
    )
