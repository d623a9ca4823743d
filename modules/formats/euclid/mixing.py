"""Euclid's mixing matrices, which become the windows of the spectra (Tessore et al. 2025, arXiv:2408.16903).

A measured spectrum is that of the masked maps, so its mean is Sum_l M[band, l] C(l), with l from 0. Two shears have
three matrices. The first keeps each mode, and the second takes BB into EE, EE into BB, and minus BE into EB. The third
is a combination of those two, and is not needed.
"""

import dataclasses
import hashlib
from collections.abc import Sequence

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import InputError
from covsis.common.records.data_file import DataFile, FileWindows
from covsis.formats.euclid.spectra import LAST_MULTIPOLE, binning_window, modes_of
from covsis.formats.euclid.tables import EuclidTable

STEEPEST = 10.0
"""No weighting of the multipoles in a band goes with a higher power of l."""


def with_mixing_matrices(data: DataFile, spectra: Sequence[EuclidTable], matrices: Sequence[EuclidTable]) -> DataFile:
    """Return the rows of `spectra` as coupled ones, with their mixing matrices for windows. Equal ones are shared."""
    by_key = {matrix.key: matrix for matrix in matrices}
    distinct: dict[bytes, tuple[int, FileWindows]] = {}
    window, band = list[int](), list[int]()
    for spectrum in spectra:
        a, b, i, j = spectrum.key
        if (matrix := by_key.get(spectrum.key) or by_key.get((b, a, j, i))) is None:
            raise InputError(f"it has no mixing matrix for '{spectrum.name}'. Give the file made with these spectra.")
        binned, binning = _binned(matrix, spectrum)[:2], _binning(spectrum)
        weight, leakage = binned[0].T, binned[1].T if len(binned) > 1 else None
        table = FileWindows(np.arange(float(len(weight))), weight, leakage, binning)
        digest = hashlib.sha256(repr(binned.shape).encode() + binned.tobytes() + binning.tobytes()).digest()
        window += [distinct.setdefault(digest, (len(distinct), table))[0]] * spectrum.array.size
        band += [*range(binned.shape[1])] * len(modes_of(spectrum))
    return dataclasses.replace(
        data,
        window=np.array(window),
        band=np.array(band),
        windows=tuple(table for _, table in distinct.values()),
    )


def _binning(spectrum: EuclidTable) -> Floats:
    """Return the weights [l, band]. Unusual ones are taken for the power of l that gives each band its stored mean."""
    if table := binning_window(spectrum.bands):
        return table.weight
    mean, low, high, _ = spectrum.bands
    if not np.all((low >= 0) & (low <= mean) & (mean < high) & (np.ceil(low) < high) & (high < LAST_MULTIPOLE)):
        raise InputError(f"the spectrum '{spectrum.name}' needs the edges of its bands. Write it with LOWER and UPPER.")
    ell = np.arange(np.ceil(high.max()))[:, None]
    inside, (least, most) = (low <= ell) & (ell < high), np.outer([-1, 1], np.full(len(mean), STEEPEST))
    for _ in range(40):  # The mean rises with the power, so bisection finds it.
        power = (least + most) / 2
        weight = inside * ((ell + 0.5) / (mean + 0.5)) ** power
        weight /= weight.sum(axis=0)
        least, most = np.where((ell * weight).sum(axis=0) < mean, [power, most], [least, power])
    return weight


def _binned(matrix: EuclidTable, spectrum: EuclidTable) -> Floats:
    """Return M[matrix, band, l] on the bands of the spectrum. A matrix that is not binned is binned as that was."""
    shape = matrix.array.shape
    if shape[:-2] != ((3,) if spectrum.axis == 2 else ()) or matrix.axis != len(shape) - 2:
        raise InputError(f"'{matrix.name}' has the shape {shape}, so it is no mixing matrix of that spectrum.")
    if not np.isfinite(matrix.array).all():
        raise InputError(f"'{matrix.name}' is not finite. Mend the file.")
    array, ours, theirs = matrix.array.reshape(-1, *shape[-2:]), spectrum.bands[0], matrix.bands[0]
    if len(ours) == len(theirs) and np.allclose(ours, theirs, rtol=1e-6, atol=0):
        return array
    binning = binning_window(spectrum.bands)
    if binning and np.array_equal(theirs, np.arange(len(theirs))) and not binning.weight[len(theirs) :].any():
        count = min(len(theirs), len(binning.ell))
        return binning.weight[:count].T @ array[:, :count]
    raise InputError(
        f"the bands of '{matrix.name}' are not those of its spectrum. Make both with the same bins and weights."
    )
