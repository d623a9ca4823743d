"""The spectrum of masks, S_l(u, v) = Sum_m a_lm(u)* a_lm(v), from their maps or from a table."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from covsis.common.arrays import DEG2, Floats
from covsis.common.errors import InputError
from covsis.common.numerics.accuracy import Accuracy
from covsis.formats.healpix import MaskMap
from covsis.formats.tables import read_table
from covsis.survey.footprint.pixel_window import pixel_window

MAX_MULTIPOLE = 100_000
AREA_TOLERANCE = 0.02
"""Two statements of one area, such as an option's and a mask's, may differ by this fraction."""
LEAST_FILLING = 0.25
"""The sum of a spectrum over its area is the mean share observed, where any is. Less than this is not believed."""
NORMALISATION = "The columns must be l and Sum_m |a_lm|^2 = (2l + 1) C_l, of the mask as it is, from 0 to 1."


def area_of(spectrum: Floats) -> float:
    """Return the mask's area A = sqrt(4 pi) a_00 = sqrt(4 pi S_0) in sr, from its spectrum S[l]."""
    return float(np.sqrt(4 * np.pi * spectrum[0]))


def map_spectra(masks: Sequence[MaskMap], accuracy: Accuracy) -> Floats:
    """Return S_l(u, v) = Sum_m a_lm(u)* a_lm(v) in sr, as [mask, mask, l] from l = 0.

    Here a_lm = Int dOmega m Y_lm*. The spectrum serves the super-sample variance (Reischke et al. 2025). That of a
    field of radius r falls off beyond l = 1 / r, so it is taken to 40 / r, within 1024 to 4096, and no further than
    8 N_side. tests/survey/test_masks.py checks it against the closed form for a cap.
    """
    import healpy

    radius = np.sqrt(min(mask.area for mask in masks[:2]) / np.pi)
    pixel_limit = 8 * max(16, *(mask.nside for mask in masks))
    l_max = accuracy.count(min(np.clip(40 / radius, 1024, 4096), pixel_limit))
    nside = 2 ** int(np.ceil(np.log2(l_max / 2)))
    # Means over pixels are smoothed by the pixel window, which is taken out again.
    window = pixel_window(nside, l_max)
    alm = [healpy.map2alm(healpy.reorder(mask.at_nside(nside), n2r=True), lmax=l_max, iter=0) for mask in masks]
    spectra = np.array([[healpy.alm2cl(first, second) for second in alm] for first in alm])
    return spectra * (2 * np.arange(l_max + 1) + 1) / window**2


def read_mask_spectrum(path: Path) -> Floats:
    """Read S[l] in sr from a table with the columns l and S_l, which has every l from 0."""
    table = read_table(path)
    if table.values.shape[1] != 2 or not 2 <= len(table.values) <= MAX_MULTIPOLE + 1:
        raise InputError(
            f"{path} is neither a HEALPix FITS map nor a mask's spectrum, which has two columns and 2 to "
            f"{MAX_MULTIPOLE + 1} rows. {NORMALISATION}"
        )
    ell, spectrum = table.values.T
    misplaced = ell != np.arange(len(ell))
    if misplaced.any():
        row = int(misplaced.argmax())
        raise InputError(f"{table.where(row)}: l is {ell[row]:g}, not {row}. A mask's spectrum has every l from 0.")
    impossible = (spectrum < 0) | ((ell == 0) & (spectrum == 0))
    if impossible.any():
        row = int(impossible.argmax())
        raise InputError(f"{table.where(row)}: a mask's spectrum cannot be {spectrum[row]:g} at l = {row}.")
    _check_normalisation(path, spectrum)
    return spectrum


def _check_normalisation(path: Path, spectrum: Floats) -> None:
    """By Parseval's theorem Sum_l S_l = Int mask^2, which is the area for a binary mask and less for a fractional one.

    A table of C_l has the right monopole. It shows by obeying this bound even after it is multiplied by 2l + 1.
    """
    with np.errstate(over="ignore"):
        area, total = area_of(spectrum), float(spectrum.sum())
        as_c_ell = float(spectrum @ (2 * np.arange(len(spectrum)) + 1))
    if (1 + AREA_TOLERANCE) * total < as_c_ell < (1 + AREA_TOLERANCE) * area and as_c_ell > LEAST_FILLING * area:
        cause = "It looks like C_l without the factor 2l + 1."
    elif not total <= (1 + AREA_TOLERANCE) * area or not area <= 4 * np.pi * (1 + 1e-4):
        cause = "It is in another normalisation."
    elif total < LEAST_FILLING * area:
        cause = "It is in another normalisation, or ends at too low an l."
    else:
        return
    raise InputError(
        f"{path}: the monopole gives an area of {area / DEG2:.6g} deg^2, but the sum over l gives "
        f"{total / DEG2:.6g} deg^2. {cause} {NORMALISATION}"
    )
