"""Euclid's redshift distributions: a FITS table with a row for each bin, whose column N_Z is a histogram."""

from pathlib import Path

import numpy as np

from covsis.common.errors import InputError
from covsis.common.records.data_file import FileBin
from covsis.formats.signatures import is_fits

EDGES = np.linspace(0, 6, 3001)
"""The format fixes the edges of the histograms, and does not store them."""


def read_euclid_redshifts(path: Path) -> list[FileBin]:
    """Return the histograms in the order of BIN_ID, or none if the file is not in this format."""
    if not is_fits(path):
        return []
    from astropy.io import fits

    try:
        with path.open("rb") as file, fits.open(file) as hdus:
            table = hdus[1].data
            numbers, counts = np.array(table["BIN_ID"]), np.array(table["N_Z"], float)
    except (OSError, LookupError, TypeError, ValueError):
        return []  # The reader of plain tables then takes the file, or says what is wrong with it.
    if counts.shape != (len(numbers), len(EDGES) - 1):
        raise InputError(f"{path}: each row of N_Z must hold {len(EDGES) - 1} numbers, for z from 0 to {EDGES[-1]:g}.")
    if not len(numbers) or numbers.min() not in (0, 1) or np.any(np.diff(np.sort(numbers)) != 1):
        raise InputError(f"{path}: BIN_ID must count from 1 or from 0, with each bin once. Mend the file.")
    return [FileBin((EDGES[1:] + EDGES[:-1]) / 2, counts[row]) for row in np.argsort(numbers)]
