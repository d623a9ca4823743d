"""Stellar mass functions as other codes store them.

A twopoint file has an extension with 1PTDATA = T, whose columns ANG1 and VALUE1 are the masses and the values of the
first redshift bin, and so on. ANGLEMIN1 and ANGLEMAX1 may hold the edges. The rows of the covariance run through each
bin in turn. Short columns end in zeros.
"""

import re
from typing import Any

import numpy as np

from covsis.common.arrays import Bools, Floats, Ints
from covsis.common.errors import InputError

LARGEST_LOGARITHM = 20.0
"""No galaxy has as few solar masses as this, and none has a log10 of its mass above it."""


def log10_masses(mass: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """Return log10 of the masses and of the edges of their bins, unless they are logarithms already.

    Some files put edges at a fixed distance around masses that are even in the logarithm. Edges that do not meet are
    not those of the bins, and become NaN.
    """
    if np.any(mass > LARGEST_LOGARITHM):
        if np.any(mass <= LARGEST_LOGARITHM):
            raise InputError("its one-point data mix masses with their logarithms, or with zeros. Mend the file.")
        mass, low, high = (np.log10(np.where(values > 0, values, np.nan)) for values in (mass, low, high))
    meet = np.isclose(high[:-1], low[1:], rtol=0, atol=1e-4)
    if np.isnan([low, high]).any() or 2 * meet.sum() < np.count_nonzero(np.diff(mass) > 0):
        low = high = np.full(len(mass), np.nan)
    return mass, low, high


def one_point_cells(table: Any) -> tuple[Ints, Ints]:
    """Return the redshift bin of each data point of an extension, from 1, and its row of the table, from 0."""
    names = [name.upper() for name in table.columns.names]
    numbers = sorted(int(name[5:]) for name in names if re.fullmatch(r"VALUE\d+", name))
    if not numbers or any(f"ANG{number}" not in names for number in numbers):
        raise InputError(f"'{table.name}' needs the columns ANG1 and VALUE1, and likewise for any further bin.")
    lengths = [len(np.trim_zeros(np.nan_to_num(table.data[f"ANG{number}"]), "b")) for number in numbers]
    return np.repeat(numbers, lengths), np.concatenate([np.arange(length) for length in lengths])


def one_point_copy(table: Any, kept: Bools, values: Floats | None) -> Any:
    """Return the extension with the data points that are `kept`, and with new `values` for them if any are given."""
    from astropy.io import fits

    bins, places = one_point_cells(table)
    rows = table.data[: np.bincount(bins[kept]).max()].copy()
    for name in table.columns.names:
        if match := re.fullmatch(r"(\D+)(\d+)", name):
            own = bins[kept] == int(match[2])
            is_new = values is not None and match[1].upper() == "VALUE"
            column = values[own] if values is not None and is_new else table.data[name][places[kept][own]]
            rows[name] = np.pad(column, (0, len(rows) - len(column)))
    return fits.BinTableHDU(rows, table.header)
