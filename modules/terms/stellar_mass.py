"""The stellar mass function of a V_max estimator, and the factors of its covariance (Smith 2012).

Redshift bin i holds the share s_i(chi) = n_i p_i / Sum_j n_j p_j of the galaxies at each distance. A mass bin is
counted over V = A Int dchi f_K^2 s_i, out to where it is visible.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from covsis.common.arrays import Bools, Floats, Ints
from covsis.common.errors import OptionError
from covsis.common.numerics.grids import spline
from covsis.common.physics.limber import Sightline
from covsis.common.physics.mass_bins import SmfOptions, counted_sample
from covsis.common.physics.redshifts import evaluate
from covsis.common.physics.universe import Universe
from covsis.common.records.halo_model import MATTER, ChannelTable, CountedLenses, StellarMassCounts
from covsis.common.records.projection import Kernels, Spectra
from covsis.common.records.survey import LENS, Footprints, Samples
from covsis.common.records.terms import CountTerms
from covsis.terms.count_projection import projected_bispectra, with_fields


@dataclass(frozen=True)
class Volumes:
    """`share[i, mass, chi]` is s_i where the mass is visible, over the volume `total[i, mass]` in (Mpc/h)^3.

    `footprint[i]` is that of the redshift bin, and `shared_area[i, j]` is the area common to two bins, in sr.
    `visible` is `share` without s_i, and `redshift_bins[i]` are the numbers of the bins, from 0. `within` is the
    volume over which `share` was normalised, which is less than a measured `total` that the n(z) cannot hold.
    """

    share: Floats
    total: Floats
    footprint: Ints
    shared_area: Floats
    visible: Floats
    redshift_bins: Ints
    within: Floats

    @property
    def excess_note(self) -> str:
        """This is a warning if a V_max is larger than the survey's volume, and else it is empty."""
        excess = (self.total / self.within).ravel()
        if excess.max() < 1.02:
            return ""
        return (
            f"v_max: row {excess.argmax() + 1} is {excess.max():.3g} times the volume of its redshift bin. The noise "
            "has the given V_max, and the other terms have that volume. Check the unit, which is (Mpc/h)^3 and not "
            "Mpc^3, and the lens area, z_min and z_max."
        )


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
    z_min, z_max = np.split(options.redshift_limits(samples), [1])
    dz = kernels.weight / universe.dchi_dz(kernels.z)
    visible = _filled(dz, z_max[:, None]) - _filled(dz, z_min)
    of_bin = _redshift_shares(samples, kernels.z, bins)[:, None]
    share = of_bin * visible
    element = footprints.area[footprint, None, None] * kernels.weight * kernels.f_k**2
    total = np.vecdot(share, element)
    if (total <= 0).any():
        raise OptionError("z_min and z_max leave a redshift bin no volume. Widen them, or list fewer redshift_bins.")
    if v_max is not None:
        wanted = _measured_volumes(v_max, options.kept(len(bins)), total)
        filled = _filled(share * element, wanted[..., None])
        share, visible, total = share * filled, visible * filled, wanted
    shared_area = footprints.shared_area[np.ix_(footprint, footprint)]
    volume = np.vecdot(share, element)[..., None]
    return Volumes(share / volume, total, footprint, shared_area, visible / volume, bins, volume[..., 0])


def _measured_volumes(v_max: Floats, kept: Bools, whole: Floats) -> Floats:
    """Return the table's V_max as [redshift bin, mass bin]. The rows that are not `kept` have the `whole` volume."""
    if v_max.size not in (kept.size, kept.sum()):
        bins, masses = kept.shape
        raise OptionError(f"v_max has {v_max.size} rows. It needs {bins} redshift bins x {masses} mass bins.")
    rows = np.flatnonzero(kept) if v_max.size == kept.size else np.arange(v_max.size)
    if len(bad := rows[v_max[rows] <= 0]):
        raise OptionError(f"v_max: row {bad[0] + 1} is {v_max[bad[0]]:.4g}, but it must be positive.")
    wanted = whole.copy()
    wanted[kept] = v_max[rows]
    return wanted


def _footprints_of(bins: Ints, samples: Samples, footprints: Footprints) -> Ints:
    """Return the footprint of each of the lenses' redshift `bins`, which count from 0."""
    if samples.counted:
        return np.full(len(bins), LENS)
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
    distributions, numbers, redshift_bin = counted_sample(samples)
    density = np.abs([evaluate(own, z) for own in distributions]) * numbers[:, None]
    in_bin = (redshift_bin == bins[:, None]) @ density
    return np.divide(in_bin, density.sum(axis=0), out=np.zeros(in_bin.shape), where=density.any(axis=0))


def count_terms(
    counts: StellarMassCounts, volumes: Volumes, limits: Floats, universe: Universe, kernels: Kernels, ell: Floats
) -> CountTerms:
    """With w = s_i / (V dlog10 M), N the density in a mass bin, and N~ its response:

    signal = A Int dchi f_K^2 w N,   noise = signal / (V dlog10 M),   X = A f_K w N~,
    one_halo = A_shared Int dchi f_K^2 w w' <N N'>,   bispectrum(l) = Int dchi w K_a K_b B_ab / f_K^2.
    """
    dex = np.diff(limits)[:, 0]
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

    mass_bins = np.tile(np.arange(len(dex)), len(weight))
    bispectrum = projected_bispectra(universe, kernels, ell, counts.bispectra, mass_bins, np.concatenate(weight))
    noise, shared_noise = signal / (volumes.total * dex), None
    if counts.in_both is not None:
        in_both = spline(counts.z, counts.in_both / np.sqrt(counts.density[:, None] * counts.density), z)
        shared_noise = _shared_noise(noise, in_both * np.sqrt(density[:, None] * density) * element, volumes)
    return CountTerms(
        signal=signal.ravel(),
        noise=noise.ravel(),
        shared_noise=shared_noise,
        one_halo=one_halo.reshape(signal.size, signal.size),
        response=response.reshape(signal.size, -1),
        bispectrum=bispectrum,
        footprint=None if (volumes.footprint == LENS).all() else np.repeat(volumes.footprint, len(dex)),
    )


def _shared_noise(noise: Floats, in_both: Floats, volumes: Volumes) -> Floats:
    """Return the Poisson covariance [row, row] of different mass bins, whose variances are `noise[i, mass]`.

    Two bins are correlated by N_ab / sqrt(N_aa N_bb), where N_ab galaxies lie in both. `in_both[a, b, chi]` is their
    number in each cell, per sr. Galaxies lie in one redshift bin each.
    """
    seen = volumes.share * volumes.within[..., None]
    number = np.sum(np.minimum(seen[:, :, None], seen[:, None]) * in_both, axis=-1)
    scale = np.sqrt(noise / np.einsum("iaa->ia", number))
    return block_diag(*(number * scale[:, :, None] * scale[:, None] * (1 - np.eye(noise.shape[1]))))


def with_sample_variance(terms: CountTerms, variance: Floats, kernels: Kernels) -> CountTerms:
    """Add Cov = Int dchi X X' S, where S[footprint, footprint, chi] is the background's `variance` in (Mpc/h)^3.

    It is the counts' own block of the standard super-sample term, and is positive without the other blocks.
    """
    assert terms.response is not None
    matrix = np.zeros((len(terms.signal),) * 2)
    for u, first in terms.by_footprint():
        for v, second in terms.by_footprint():
            weighted = terms.response[first] * variance[u, v] * kernels.weight
            matrix[np.ix_(first, second)] = weighted @ terms.response[second].T
    return replace(terms, sample_variance=matrix)


def with_counted_lenses(
    terms: CountTerms,
    counted: CountedLenses,
    volumes: Volumes,
    limits: Floats,
    universe: Universe,
    samples: Samples,
    kernels: Kernels,
    spectra: Spectra,
) -> CountTerms:
    """Add what the complete model has, because the lenses a are among the galaxies that are counted.

        Cov(Phi, C_ab)    gains  Int dchi v W_a K_b (n_x / n_a) P_xb / f_K^2 + (a <-> b)
        Cov(Phi, delta_a)     =  Int dchi v W_a n_x / n_a + Int dchi w W_a <N N_a> / n_a

    These three integrals are `as_lens`, `as_lens_mean` and `with_mean`. x are the galaxies in both, and w is as in
    `count_terms`. A lens is counted in its own redshift bin alone, so v is 1 / (V dlog10 M) in that bin, where the mass
    is visible, and zero in the others.
    """
    dex, lenses = np.diff(limits)[:, 0], spectra.n_source + np.arange(len(samples.lenses))
    seen = volumes.visible.sum(axis=(0, 1)) > 0
    near = with_fields(kernels, lenses, counted.field).at(seen)
    z, counts = np.clip(near.z, counted.z[0], counted.z[-1]), near.galaxy[lenses] * near.weight
    with_mean, as_lens_mean = np.zeros((2, *volumes.total.shape, len(kernels.field)))
    same_halo = spline(counted.z, counted.shared_haloes, z)[:, counted.field] * counts
    with_mean[..., lenses] = np.einsum("imx,max->ima", volumes.share[..., seen] / dex[:, None], same_halo)
    as_lens = np.zeros((*with_mean.shape, len(kernels.field), len(spectra.ell)))
    sightline = Sightline(universe.nonlinear, near.z, near.f_k, spectra.ell)
    in_bin = volumes.redshift_bins[:, None] == samples.lens_redshift_bin
    for (mass, field), fraction, power in _meetings(counted, sightline):
        for i, lens in np.argwhere(in_bin & (counted.field == field)):
            weight = counts[lens] * volumes.visible[i, mass, seen] / dex[mass]
            as_lens_mean[i, mass, lenses[lens]] = weight @ fraction
            weight /= near.f_k**2
            cl = (near.matter * weight) @ power[MATTER]
            cl[lenses] += ((near.galaxy[lenses] * weight)[:, None] @ power[counted.field])[:, 0]
            as_lens[i, mass, lenses[lens]] += cl
            as_lens[i, mass, :, lenses[lens]] += cl
    with_mean, as_lens, as_lens_mean = map(np.concatenate, (with_mean, as_lens, as_lens_mean))
    return replace(terms, with_mean=with_mean, as_lens=as_lens, as_lens_mean=as_lens_mean)


def _meetings(counted: CountedLenses, sightline: Sightline) -> Iterable[tuple[Ints, Floats, Floats]]:
    """Return each meeting, with its fraction [chi] and its power [field, chi, l] along the line of sight."""
    if not len(counted.meeting):
        return ()
    stacked = np.concatenate(counted.power)
    power = sightline.table(ChannelTable(np.arange(len(stacked)), counted.z, counted.k, stacked))
    fraction = spline(counted.z, counted.fraction, np.clip(sightline.z, counted.z[0], counted.z[-1]))
    return zip(counted.meeting, fraction, np.split(power, len(fraction)), strict=True)
