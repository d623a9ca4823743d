"""The density of lenses that an HOD predicts, compared with the one that the survey states."""

from collections.abc import Sequence

import numpy as np

from covsis.common.arrays import ARCMIN, Floats
from covsis.common.numerics.grids import spline
from covsis.common.physics.redshifts import mean_and_width
from covsis.common.physics.universe import Universe
from covsis.common.records.survey import Distribution
from covsis.halo_model.galaxies.populations import OccupiedHaloes

MAX_DENSITY_RATIO = 2.0
"""A lens sample may have this many times the density of its HOD without a warning."""


def predicted_densities(
    universe: Universe, populations: Sequence[OccupiedHaloes], lenses: Sequence[Distribution]
) -> Floats:
    """Estimate the galaxies per steradian [lens] in a complete slice with the mean redshift and width of each lens.

        N = Delta z f_K^2 (dchi/dz) n

    This is the comoving volume of the slice times the HOD's density n, both taken at the mean redshift. The width
    Delta z = 1 / Int p(z)^2 dz is exact for a redshift distribution p that is a top-hat.
    """
    predicted = []
    for population, lens in zip(populations, lenses, strict=True):
        mean, width = mean_and_width(lens)
        z = np.array([mean])
        density = spline(population.haloes.z, population.density, z)
        predicted.append(width * (universe.f_k(z) ** 2 * universe.dchi_dz(z) * density)[0])
    return np.array(predicted)


def density_warning(predicted: Floats, stated: Floats) -> str | None:
    """Word a warning if the survey states far more lenses than the HOD holds. Both are [lens], per steradian."""
    excess = stated / predicted
    if excess.max() > MAX_DENSITY_RATIO:
        return (
            f"lens_n_eff of lens {excess.argmax() + 1} is {excess.max():.3g} times the density of all the galaxies "
            "that its HOD holds. With so little shot noise, the matrix may be indefinite. Check both."
        )
    return None


def density_note(predicted: Floats, stated: Floats) -> str:
    """Word the comparison for the summary of a run. Both densities are [lens], per steradian."""
    pairs = (f"{a:.3g} / {b:.3g}" for a, b in np.transpose([predicted, stated]) * ARCMIN**2)
    return f"Lenses per arcmin^2, predicted by the HOD / given: {', '.join(pairs)}."
