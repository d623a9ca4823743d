"""The spectrum of masks, S_l(u, v) = Sum_m a_lm(u)* a_lm(v), from their maps or from a table."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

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
_TRANSFORMS: WeakKeyDictionary[MaskMap, dict[int, NDArray[np.complex128]]] = WeakKeyDictionary()


def area_of(spectrum: Floats) -> float:
    """Return the mask's area A = sqrt(4 pi) a_00 = sqrt(4 pi S_0) in sr, from its spectrum S[l]."""
    return float(np.sqrt(4 * np.pi * spectrum[0]))


def extent(mask: MaskMap) -> float:
    """Return the area in sr that the map would fill at its largest value. Its normalisation does not matter."""
    return mask.area / mask.peak if mask.area else 0.0


def highest_multipole(area: float, nside: int, accuracy: Accuracy) -> int:
    """Return the l to which the spectrum of a map with this area in sr is taken.

    That of a field of radius r falls off beyond l = 1 / r, so it is taken to 40 / r, within 1024 to 4096, and no
    further than 8 N_side.
    """
    return accuracy.count(min(np.clip(40 / np.sqrt(area / np.pi), 1024, 4096), 8 * max(16, nside)))


def map_spectra(masks: Sequence[MaskMap], l_max: int) -> Floats:
    """Return S_l(u, v) = Sum_m a_lm(u)* a_lm(v) in sr, as [mask, mask, l] from l = 0.

    Here a_lm = Int dOmega m Y_lm*. The spectrum serves the super-sample variance (Reischke et al. 2025).
    tests/survey/test_masks.py checks it against the closed form for a cap.
    """
    pairs = combinations_with_replacement(dict.fromkeys(masks), 2)
    spectra = {frozenset(pair): cross_spectrum(*pair, l_max) for pair in pairs}
    return np.array([[spectra[frozenset((first, second))] for second in masks] for first in masks])


def cross_spectrum(first: MaskMap, second: MaskMap, l_max: int, second_l_max: int | None = None) -> Floats:
    """Return S[l] = Sum_m a_lm(first)* a_lm(second) in sr, from l = 0.

    The first map is transformed to `l_max`, and so is the second unless it has a limit of its own. The spectrum ends
    at the lower limit.
    """
    limits = l_max, second_l_max or l_max
    one, other = (transform(mask, limit) for mask, limit in zip((first, second), limits, strict=True))
    return summed_over_m(one, other, *limits)


def summed_over_m(one: NDArray[Any], other: NDArray[Any], *limits: int) -> Floats:
    """Return Sum_m a_lm* a'_lm of two sets of coefficients, which end at the two `limits` in l."""
    spectrum = np.zeros(min(limits) + 1)
    for m in range(len(spectrum)):
        a, b = (alm[m * (2 * limit + 3 - m) // 2 :] for alm, limit in ((one, limits[0]), (other, limits[1])))
        count = len(spectrum) - m
        spectrum[m:] += (2 if m else 1) * (a[:count].conj() * b[:count]).real
    return spectrum


def transform(mask: MaskMap, l_max: int) -> NDArray[np.complex128]:
    """Return a_lm = Int dOmega m Y_lm* for m >= 0, with l fastest. It is kept for as long as the map lives."""
    known = _TRANSFORMS.setdefault(mask, {})
    if l_max not in known:
        nside = 2 ** int(np.ceil(np.log2(l_max / 2)))
        # Means over pixels are smoothed by the pixel window, which is taken out again.
        window = pixel_window(nside, l_max)
        known[l_max] = pixel_sum(mask.at_nside(nside), nside, l_max)
        known[l_max] /= np.concatenate([window[m:] for m in range(l_max + 1)])
    return known[l_max]


def pixel_sum(nested: Floats, nside: int, l_max: int) -> NDArray[np.complex128]:
    """Return Sum_p Omega_p m_p Y_lm*(p), from just the rings of pixels that the map touches."""
    import ducc0

    pixels = np.flatnonzero(nested != 0)
    if not len(pixels):
        return np.zeros((l_max + 1) * (l_max + 2) // 2, complex)
    base = ducc0.healpix.Healpix_Base(nside, "RING")
    in_rings, rings = base.nest2ring(pixels), base.sht_info()
    values = np.zeros((1, len(nested)))
    values[0, in_rings] = nested[pixels] * 4 * np.pi / len(nested)
    touched = np.logical_or.reduceat(values[0] != 0, rings["ringstart"].astype(np.int64))
    geometry = {name: column[touched] for name, column in rings.items()}
    return ducc0.sht.adjoint_synthesis(map=values, lmax=l_max, spin=0, **geometry)[0]


def read_mask_spectrum(path: Path, stated_area: float | None = None) -> Floats:
    """Read S[l] in sr from a table with the columns l and S_l, which has every l from 0.

    A table that looks rescaled is believed only if its monopole gives the `stated_area`, in sr.
    """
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
    if not (stated_area and abs(area_of(spectrum) / stated_area - 1) < AREA_TOLERANCE):
        _refuse_rescaled(path, spectrum, stated_area)
    _check_normalisation(path, spectrum)
    return spectrum


def _refuse_rescaled(path: Path, spectrum: Floats, stated_area: float | None) -> None:
    """Three usual normalisations lose the area, and can pass for the spectrum of a wider, fractional mask.

    Two show in the monopole. The third is C_l / f_sky, which peaks at l = 0 and whose Sum (2l + 1) C_l converges to
    4 pi for a binary mask. Near the full sky, where its monopole is above 10, it differs little from the right one.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        sums = np.cumsum(spectrum * (2 * np.arange(len(spectrum)) + 1)) / (4 * np.pi)
    if abs(spectrum[0] - 1) < 1e-3:
        cause = "it is divided by its monopole"
    elif abs(4 * np.pi * spectrum[0] - 1) < 1e-3:
        cause = "it is divided by the square of the area"
    elif max(0.85, 0.97 * sums[-1]) < sums[len(sums) // 2] <= sums[-1] < 1.005 and spectrum.max() == spectrum[0] < 10:
        cause = "it is C_l divided by the share of the sky"
    else:
        return
    if stated_area:
        more = f"For the area that is given, that is {stated_area**2 / (4 * np.pi):.6g}."
    else:
        more = f"If it is so already, confirm that with area = {area_of(spectrum) / DEG2:.6g}."
    raise InputError(
        f"{path}: the spectrum looks as if {cause}. {NORMALISATION} So multiply it by 2l + 1 if it lacks that, and "
        f"scale it so that its first row is A^2 / (4 pi), where A is the area in sr. {more}"
    )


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
