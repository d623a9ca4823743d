"""The spectra as the survey observes them: with the user's tables, the noise and the pixel window."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from covsis.common.arrays import Floats
from covsis.common.records.projection import Spectra
from covsis.common.records.survey import Samples
from covsis.projection.spectra.limber import on_both_legs, spin_factors
from covsis.projection.spectra.thin_slices import ThinSlices
from covsis.projection.user_tables.angular_spectra import AngularTables, given_ranges, with_noise, with_spectra


def observed_spectra(
    cl: Floats,
    beyond_table: Floats,
    tables: AngularTables,
    samples: Samples,
    counts: Sequence[int],
    *,
    pixel_window: Floats | None,
    mixing: Floats | None,
    curved_sky: bool,
    cl_b: Floats | None = None,
    thin: ThinSlices | None = None,
) -> Spectra:
    """Return the record of the observed spectra w_i(l) w_j(l) C_ij(l), where w is the pixel window, and of the noise.

    `cl` and `beyond_table` are the model's, as [tracer, tracer, l] in sr on the nodes `tables.ell`. The user's tables
    replace the pairs that they name. `counts` has the numbers of tracers of spin 2 and of spin 0. `cl_b` has any
    B modes, and the factors of `thin` go into the record as they are.
    """
    ell, n_source = tables.ell, counts[0]
    cl, beyond_table = with_spectra(tables.spectra, ell, cl, beyond_table)
    if tables.b_modes:
        cl_b, _ = with_spectra(tables.b_modes, ell, np.zeros(cl.shape) if cl_b is None else cl_b, beyond_table)
    noise, noise_cl = with_noise(tables.noises, ell, white_noise(samples, counts))
    pixels = pixel_factor(pixel_window, ell)
    return Spectra(
        curved_sky=curved_sky,
        n_source=n_source,
        ell=ell,
        cl=on_both_legs(cl, pixels, n_source),
        leg_window=pixels * spin_factors(ell) if curved_sky else pixels,
        noise=noise,
        noise_cl=noise_cl,
        beyond_table=on_both_legs(beyond_table, pixels, n_source),
        mixing=mixing,
        unwindowed_cl=None if pixel_window is None else cl,
        given_ranges=given_ranges(tables.spectra + tables.noises + tables.b_modes),
        leg_scale=thin.leg_scale if thin else None,
        exact_share=thin.exact_share if thin else None,
        cl_b=None if cl_b is None else on_both_legs(cl_b, pixels, n_source),
        unwindowed_cl_b=None if pixel_window is None else cl_b,
    )


def pixel_factor(window: Floats | None, ell: Floats) -> Floats:
    """Return the pixel window of a source leg and of a lens leg as [2, l], from a table on l = 0, 1, ...

    It is zero past the table's end, and one everywhere if there is no table.
    """
    if window is None:
        return np.ones((2, len(ell)))
    return np.array([np.interp(ell, np.arange(len(row)), row, right=0) for row in window])


def white_noise(samples: Samples, counts: Sequence[int]) -> Floats:
    """Return the noise spectra N[tracer, tracer] in sr (Reischke et al. 2025).

        sources    N_ij = delta_ij sigma_e^2 / n_i
        lenses     N_ij = n_shared,ij / (n_i n_j)

    sigma_e is per component, and the densities are in 1/sr. `counts` has the numbers of tracers of spin 2 and of
    spin 0. Those that are not galaxies get no noise.
    """
    count = len(samples.lenses)
    lenses = samples.lens_shared.reshape(count, count) / np.outer(samples.lens_n_eff, samples.lens_n_eff)
    families = np.diag(samples.source_sigma_e**2 / samples.source_n_eff), lenses
    return block_diag(*(np.pad(own, (0, size - len(own))) for own, size in zip(families, counts, strict=True)))
