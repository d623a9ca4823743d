"""The spectra of the weight maps, as far in l as band powers of masked maps need them."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import InputError
from covsis.common.pipeline.selection import TermsOptions
from covsis.common.progress import progress
from covsis.common.records.coupling import MaskSpectra
from covsis.common.records.data_file import DataFile
from covsis.common.records.survey import Samples
from covsis.formats.healpix import MaskMap, area_of_product
from covsis.survey.footprint.mask_spectra import pixel_sum, summed_over_m
from covsis.survey.footprint.masks import MaskedSky

MAX_MULTIPOLE = 3 * 8192
"""This is what the finest HEALPix maps that covsis reads can hold."""
REACH = 2.5
"""The spectra go to this many times the last band's edge, but not beyond 3 N_side - 1."""


class MaskedBands(NamedTuple):
    """Where the band powers of masked maps end, and whether any of them holds a B mode."""

    last_multipole: int
    b_modes: bool


def reach_of_pseudo_spectra(stated: int | None, data: DataFile | None, wanted: TermsOptions) -> int:
    """Return the highest l of the band powers that may be those of masked maps, or 0 if there are none.

    `stated` is that of the sections with `estimator = master`, if there are any. Otherwise a file's windows may be.
    """
    if stated is not None and wanted.mask_coupling == "none":
        raise InputError(
            "estimator = master needs the mask in the Gaussian terms. Remove [terms] mask_coupling = none."
        )
    limits: list[float] = [stated or 0]
    if data and wanted.mask_coupling != "none":
        limits += [float(window.ell.max()) for window in data.windows]
        limits += [float(np.nan_to_num(data.scale_max).max())] if stated == 0 else []
    if max(limits) > MAX_MULTIPOLE and stated is not None:
        raise InputError(f"estimator = master reaches to l = {MAX_MULTIPOLE} at most. Lower ell_max.")
    return int(max(limits)) if max(limits) <= MAX_MULTIPOLE else 0


def measured_nside(weights: Sequence[MaskMap], last_multipole: int) -> int:
    """Return the resolution of the maps in which the bands are taken to be measured, which is that of the masks.

    Masks that are much finer than the bands need are averaged down, and those that are too coarse for them are split.
    """
    least, most = 2 ** np.ceil(np.log2([(last_multipole + 1) / 3, last_multipole + 1])).astype(int).clip(0)
    return int(np.clip(max(mask.nside for mask in weights), least, most))


def mask_spectra(sky: MaskedSky, samples: Samples, last_multipole: int) -> MaskSpectra:
    """Return the spectrum of each pair of samples, for bands that end at `last_multipole`.

    A map is summed at the centres of its pixels, as it is in a measurement.
    """
    n_source, count = len(samples.source_n_eff), len(samples.source_n_eff) + len(samples.lens_n_eff)
    if sky.sample_maps is None:
        assert sky.footprints.mask_power is not None
        table = sky.footprints.mask_power[0, :1]
        return MaskSpectra(n_source, np.ones(count), np.zeros((count, count), int), table / table.sum())
    weights = list(dict.fromkeys(sky.sample_maps.weights))
    nside = measured_nside(weights, last_multipole)
    l_max = min(3 * nside - 1, max(int(REACH * last_multipole), 512))
    alm = [pixel_sum(mask.at_nside(nside), nside, l_max).astype(np.complex64) for mask in progress(weights, "Masks")]
    pairs, of_pair = list(combinations_with_replacement(range(len(weights)), 2)), np.zeros((len(weights),) * 2, int)
    of_pair[*np.transpose(pairs)] = of_pair[*np.transpose(pairs)[::-1]] = np.arange(len(pairs))
    spectra = [_relative(summed_over_m(alm[i], alm[j], l_max, l_max), weights[i], weights[j]) for i, j in pairs]
    own = [weights.index(mask) for mask in sky.sample_maps.weights]
    area = np.array([mask.area for mask in sky.sample_maps.weights])
    return MaskSpectra(n_source, area, of_pair[np.ix_(own, own)], np.array(spectra))


def _relative(spectrum: Floats, first: MaskMap, second: MaskMap) -> Floats:
    """Divide by Int dOmega w w'. Maps that do not overlap form no statistic."""
    return spectrum / (area_of_product(first, second) or 1)
