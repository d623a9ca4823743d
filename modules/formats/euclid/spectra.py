"""Euclid's angular spectra as a data file. The rows run by extension, then by mode, and then by band."""

import dataclasses
import itertools
from pathlib import Path

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import InputError, OptionError
from covsis.common.records.data_file import EUCLID, DataFile, DataSet, FileSample, FileWindows
from covsis.formats.data_files.type_names import usual_type
from covsis.formats.euclid.tables import EuclidTable, read_tables

ROLES = {"POS": "lens", "SHE": "source"}
WEIGHTINGS = (np.ones_like, lambda ell: 2 * ell + 1, lambda ell: ell * (ell + 1))
"""Heracles offers these weights for the multipoles of a band."""
LAST_MULTIPOLE = 1e6
"""A band that ends beyond this is open-ended."""
SIGNIFICANT = 3.0
"""Density x E counts as negative if its mean is this many standard errors below zero."""


def read_spectra(path: Path) -> list[EuclidTable]:
    """Read the spectra. Each array is [mode, mode, band], with an axis for each field that has E and B modes."""
    spectra = []
    for table in read_tables(path):
        *modes, count = table.array.shape
        modes = [length for length in modes if length != 1]
        if table.axis != table.array.ndim - 1 or modes not in ([], [2], [2, 2]):
            raise InputError(
                f"'{table.name}' has the shape {table.array.shape}, so it is no spectrum. Mixing matrices go in "
                "[survey] data_mixing_matrices."
            )
        if set(table.key[:2]) <= ROLES.keys() and len(modes) != table.key[:2].count("SHE"):
            raise InputError(f"'{table.name}' must have an axis for E and B for each field of shears. Mend the file.")
        spectra.append(dataclasses.replace(table, array=table.array.reshape(*modes, count), axis=len(modes)))
    return spectra


def modes_of(spectrum: EuclidTable) -> list[str]:
    """Return the modes in the order of the array: "" alone; E and B; or EE, EB, BE and BB."""
    return ["".join(letters) for letters in itertools.product("EB", repeat=spectrum.axis)]


def read_rows(path: Path) -> DataFile:
    """Bins keep their numbers, unless those start at 0. The windows are the weights with which l was binned."""
    spectra = read_spectra(path)
    fields = list(dict.fromkeys(field for spectrum in spectra for field in spectrum.key[:2]))
    shift = int(any(int(number) == 0 for spectrum in spectra for number in spectrum.key[2:]))
    names, windows, numbers = dict[str, int](), list[FileWindows](), dict[bytes, int]()
    whole, real = [], []
    for spectrum in spectra:
        if (binning := spectrum.bands.tobytes()) not in numbers:
            table = binning_window(spectrum.bands)
            numbers[binning] = len(windows) if table else -1
            windows += [table] if table else []
        ell, low, high, _ = spectrum.bands
        # Where the edges are unknown, Heracles and euclidlib write the scales or zeros in their place.
        edges = [low, high] if np.all(high > low) and np.any(ell != low) else np.full((2, len(ell)), np.nan)
        legs = [*map(fields.index, spectrum.key[:2]), *(int(number) + shift for number in spectrum.key[2:])]
        for mode, values in zip(modes_of(spectrum), spectrum.array.reshape(-1, len(ell)), strict=True):
            data_set = names.setdefault("-".join(spectrum.key[:2]) + (mode and f"_{mode}"), len(names))
            whole += [(data_set, *legs, numbers[binning], n if numbers[binning] >= 0 else -1) for n in range(len(ell))]
            real.append([values, ell, *edges])
    samples = tuple(FileSample(field, ROLES.get(field, ""), ()) for field in fields)
    data_set, sample1, sample2, bin1, bin2, window, band = np.transpose(whole)
    value, scale, low, high = np.hstack(real)
    rows = (data_set, sample1, sample2, bin1, bin2, value, scale, low, high, window, band)
    return DataFile(str(path), EUCLID, samples, tuple(map(DataSet, names)), *rows, tuple(windows))


def read_covariance(path: Path) -> None:
    """Euclid keeps a covariance in a file of its own."""


def read_provenance(path: Path) -> str:
    return ""


def binning_window(bands: Floats) -> FileWindows | None:
    """Return the weights of the multipoles in each band, or None if none of the usual weightings made these bands.

    The file has each band's edges, its sum of weights and its mean l. The spectrum may end inside a band.
    """
    mean, low, high, total = bands
    if not np.isfinite(bands[[0, 1, 3]]).all() or not np.any(total > 0):
        return None
    ell = np.arange(np.ceil(min(high.max(), 2 * mean.max() + 2, LAST_MULTIPOLE)))[:, None]
    for weighting in WEIGHTINGS:
        weight = weighting(ell) * ((low <= ell) & (ell < high))
        weight = weight * (np.cumsum(weight, axis=0) <= total * (1 + 1e-6))
        if np.allclose([weight.sum(axis=0), (ell * weight).sum(axis=0)], [total, total * mean], rtol=1e-6, atol=0):
            return FileWindows(ell.ravel().astype(float), weight / np.where(total > 0, total, 1))
    return None


def with_shear_sign(data: DataFile, sign: int | None) -> DataFile:
    """Give the windows of density x E and of density x B the `sign` of the file's shears.

    It depends on the catalogue's convention, and sets the sign of their covariance with the other spectra.
    """
    kinds = np.array([usual_type(one) for one in data.data_sets])[data.data_set]
    if sign is None:
        values = (data.scale * data.value)[kinds == "cl_ggl"]
        if len(values) > 1 and values.mean() < -SIGNIFICANT * values.std(ddof=1) / np.sqrt(len(values)):
            raise OptionError(
                f"data_shear_sign is required, since density x E is negative in '{data.path}'. Set it to -1 if the "
                "file's E mode is minus the convergence, and else to 1."
            )
    if sign != -1 or not (crossed := np.isin(kinds, ("cl_ggl", "cl_ggl_b"))).any():
        return data
    if data.window[crossed].min() < 0:
        raise OptionError(f"data_shear_sign = -1 needs the edges and weights of the bands, which '{data.path}' lacks.")
    tables, position = np.unique(data.window[crossed], return_inverse=True)
    window = data.window.copy()
    window[crossed] = len(data.windows) + position
    negated = (dataclasses.replace(data.windows[number], weight=-data.windows[number].weight) for number in tables)
    return dataclasses.replace(data, window=window, windows=(*data.windows, *negated))
