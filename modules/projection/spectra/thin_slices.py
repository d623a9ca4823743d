"""The factors that take the connected terms of thin slices from Limber's approximation to the exact spectra.

Limber's approximation puts all modes across the line of sight. In a thin slice most are oblique, and so are shorter and
weaker: the exact spectrum is only a share r(l) of Limber's. A connected correlation of n legs is made of n - 1 spectra,
at tree level and in hierarchical clustering (Scoccimarro, Zaldarriaga & Hui 1999), so the trispectrum falls as r^3.
Each of its four legs therefore gets the factor r^(3/4). It tends to one where single haloes, which are thin, dominate.

Neighbouring slices share their long modes, but Limber's trispectrum gives each slice its own. So in the part r^(1/2)
of the factor, which is the amplitude of the slice's map, r counts only the power that the other slices do not foretell.

One factor for each leg is a linear map of the fields, which keeps the relations between all the connected terms. It
shrinks them by more than the Gaussian terms shrink, so it takes a total towards being positive.

The super-sample term has exact long modes already. But the spectrum that answers them, and that the mean density
divides, is the exact one too, so both parts of the answer get the factor r.

Limber's trispectrum is too large whether or not the spectra are exact, and it grows faster than the Gaussian terms as a
slice gets thinner. So a run that has only Limber's spectra scales its connected terms too, with the r of a flat slab.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from covsis.common.arrays import Bools, Floats
from covsis.common.physics.universe import Universe
from covsis.common.records.projection import Kernels

THIN = 0.85, 0.9
"""A slice is thin if r falls below the first number at any l, and broad if it stays above the second.

Between them its factors fade to one. Broad bins are left alone because each thin one needs filtered tables of its own.
"""
DEEPEST_SLAB = 400.0
"""No bin that is deeper than this, in Mpc/h, is thin, so its r is not computed."""
DEEPEST_SPIKE = 30.0
"""A source's kernel that is less deep than this, in Mpc/h, is a spike. Lensing alone is deeper above z = 0.013."""
ALONG = np.geomspace(1e-3, 4, 48)
"""A slab's power is averaged over these wavenumbers along the line of sight, in units of 1 / sigma."""


@dataclass(frozen=True)
class ThinSlices:
    """These are the factors [tracer, l] of thin slices. They are at most one, and are one for all other tracers.

    leg_scale    multiplies each leg of a connected term
    exact_share  is r, which multiplies the slice's spectrum in the super-sample term, if the spectra are exact
    """

    leg_scale: Floats
    exact_share: Floats | None


def thin_slices(cl: Floats, correction: Floats, noise: Floats, counted: Bools) -> ThinSlices | None:
    """Return the factors of each tracer, or None if no slice is thin.

    `cl[tracer, tracer, l]` holds the `correction` to Limber's approximation on its first multipoles. `noise[tracer,
    tracer]` is white, and `counted[tracer]` marks the maps of galaxy counts. With v for a slice's column of Limber's
    spectra, the share that is not foretold is v (C_Limber + N)^-1 v over v (C + N)^-1 v, if that is less than r.
    """
    own, count = np.ix_(counted, counted), correction.shape[-1]
    exact = np.moveaxis(cl[own][..., :count], -1, 0)
    limber = exact - np.moveaxis(correction[own], -1, 0)
    share = _share(exact.diagonal(axis1=1, axis2=2), limber.diagonal(axis1=1, axis2=2))
    thinness = np.interp(share.min(axis=0, initial=1), THIN, (1, 0))
    if not thinness.any():
        return None
    information = [np.vecdot(limber, limber @ np.linalg.pinv(c + noise[own], hermitian=True)) for c in (limber, exact)]
    of_leg = np.sqrt(np.minimum(share, _share(*information))) * share**0.25
    factors = np.ones((2, *cl.shape[1:]))
    factors[:, counted, :count] = (1 - thinness * (1 - np.array([of_leg, share]))).swapaxes(1, 2)
    return ThinSlices(*factors)


def thin_slabs(universe: Universe, kernels: Kernels, ell: Floats) -> ThinSlices | None:
    """Return the factors for a run that has Limber's spectra alone, or None if no slice is thin."""
    factors = np.ones((len(kernels.galaxy), len(ell)))
    for tracer, counts in _slab_profiles(kernels):
        weight = counts * kernels.weight / (counts @ kernels.weight)
        if (depth := (counts @ kernels.weight) / (counts @ weight)) < DEEPEST_SLAB:
            share = slab_share(universe, float(weight @ kernels.z), float(depth), (ell + 0.5) / (weight @ kernels.f_k))
            factors[tracer] -= np.interp(share.min(), THIN, (1, 0)) * (1 - share**0.75)
    return ThinSlices(factors, None) if (factors != 1).any() else None


def _slab_profiles(kernels: Kernels) -> Iterator[tuple[int, Floats]]:
    """Yield each tracer that may be a slab, with its profile along the line of sight, in any normalisation.

    A source bin is a slab if its alignments make a spike that holds most of its power. The spike is then the part of
    its kernel that is above half of <|W|^2> / <|W|>. The broad kernel of lensing is far below that.
    """
    for tracer, (counts, matter) in enumerate(zip(np.abs(kernels.galaxy), np.abs(kernels.matter), strict=True)):
        area, power = matter @ kernels.weight, matter**2 @ kernels.weight
        if counts.any():
            yield tracer, counts
        elif area**2 < DEEPEST_SPIKE * power:
            yield tracer, matter * (matter > power / area / 2)


def slab_share(universe: Universe, z: float, depth: float, k: Floats) -> Floats:
    """Return r[k] of a flat slab at the redshift `z`, for the wavenumbers `k` across the line of sight, in h/Mpc.

        r = 1 + [<P_lin(sqrt(k^2 + u^2))> - P_lin(k)] / P(k),    but at most one

    The slab is a Gaussian with the `depth` (Int W)^2 / Int W^2 = 2 sqrt(pi) sigma, in Mpc/h. So the mean over the
    wavenumber u along the line of sight has the weight exp(-u^2 sigma^2). Only the linear part of P is corrected, as
    in the exact spectra.
    """
    at, weight = np.array([z]), ALONG * np.exp(-(ALONG**2))
    oblique = np.hypot(k[:, None], ALONG * 2 * np.sqrt(np.pi) / depth)
    mean = universe.linear(at, oblique.ravel()).reshape(oblique.shape) @ weight / weight.sum()
    power = universe.nonlinear(at, k)[0]
    return _share(power + mean - universe.linear(at, k)[0], power)


def _share(part: Floats, whole: Floats) -> Floats:
    """Return part / whole where that is between zero and one, and one elsewhere."""
    return np.divide(part, whole, out=np.ones(part.shape), where=(part > 0) & (part < whole))
