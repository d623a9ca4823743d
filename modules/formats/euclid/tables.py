"""The kind of FITS table in which Heracles and euclidlib store spectra, mixing matrices and covariances.

An extension's name is its key, such as POS-SHE-1-2: the fields, and then their bins. The column ARRAY holds the
numbers, with the axes in l moved to the front, and the header's ELLAXIS says where those axes belong.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import InputError

BAND_COLUMNS = ("ELL", "LOWER", "UPPER", "WEIGHT")
Key = tuple[str, ...]


@dataclass(frozen=True)
class EuclidTable:
    """A table has one axis in l, which is `axis` of `array`.

    bands  [4, band] the mean l of each band, its lower and upper edge, and the sum of the weights of its multipoles
    """

    key: Key
    array: Floats
    axis: int
    bands: Floats

    @property
    def name(self) -> str:
        return "-".join(self.key)


def read_tables(path: Path) -> list[EuclidTable]:
    """Read the spectra or the mixing matrices of a file, in its order."""
    from astropy.io import fits

    with path.open("rb") as file, fits.open(file, lazy_load_hdus=False) as hdus:
        tables = [_table(hdu) for hdu in hdus[1:]]
    keys = [table.key for table in tables]
    if not tables or len(set(keys)) < len(keys):
        raise InputError("it must hold each table once. Heracles adds to an existing file, unless clobber is set.")
    return tables


def _table(hdu: Any) -> EuclidTable:
    name = str(hdu.header.get("EXTNAME", ""))
    key, axes = tuple(re.split(r"(?<!\\)-", name)), re.findall(r"-?\d+", str(hdu.header.get("ELLAXIS", "")))
    if len(axes) == 2:
        raise InputError(
            f"'{name}' is a block of a covariance. Give spectra or mixing matrices, or read it with euclidlib."
        )
    if len(axes) != 1 or not {"ARRAY", *BAND_COLUMNS} <= {column.upper() for column in hdu.columns.names}:
        raise InputError(
            f"'{name}' lacks ELLAXIS or a column of ARRAY, {', '.join(BAND_COLUMNS)}. Write it with Heracles."
        )
    if len(key) != 4 or not (key[2].isdigit() and key[3].isdigit()):
        raise InputError(f"'{name}' must be named for two fields and their bins' numbers, as POS-SHE-1-2 is.")
    array = np.moveaxis(np.array(hdu.data["ARRAY"], float), 0, int(axes[0]))
    bands = np.array([hdu.data[column] for column in BAND_COLUMNS], float)
    return EuclidTable(key, array, int(axes[0]) % array.ndim, bands)
