"""What a twopoint FITS, SACC or Euclid data file says, and which of its rows the theory vector holds."""

from dataclasses import dataclass

import numpy as np

from covsis.common.arrays import Floats, Ints, Strings
from covsis.common.records.storage import Record

TWOPOINT, SACC, EUCLID = "twopoint", "sacc", "euclid"
CMB, FOREIGN = "cmb", "foreign"
"""The roles of a map of the CMB's convergence, and of a tracer that covsis has no model for, such as a map of y."""


@dataclass(frozen=True)
class FileBin:
    """One n(z) as it is stored, at bin centres and not normalised."""

    z: Floats
    n: Floats


@dataclass(frozen=True)
class FileSample:
    """A galaxy sample: an n(z) extension, or the SACC tracers whose names differ in a final number alone.

    role  "source", "lens", "cmb", "foreign", or "" if the file does not tell
    bins  empty if the file names the sample but holds no n(z) for it
    """

    name: str
    role: str
    bins: tuple[FileBin, ...]


@dataclass(frozen=True)
class DataSet:
    """A twopoint extension, a SACC data type, or one mode of a pair of Euclid's fields.

    quantities  twopoint's two codes, such as "G+R G+R"; "" in SACC
    unit        of the scales, as the file labels them. KiDS labels multipoles and mode numbers as arcmin.
    type        covsis's name for the statistic, if covsis wrote the file
    n_scales    twopoint's N_ANG, which outlives most cuts; 0 if it is not stored
    """

    name: str
    quantities: str = ""
    unit: str = ""
    type: str = ""
    n_scales: int = 0


@dataclass(frozen=True)
class FileWindows:
    """weight[l, band]: band b is Sum_l weight[l, b] C(ell[l]). In real space, `ell` holds angles in the file's unit.

    leakage  [l, band] the weight of the other spectrum, BB in EE and EE in BB, if the file has it
    binning  [l, band] from l = 0, for the spectra of masked maps that are not decoupled: the weights with which they
             were binned. `weight` is then the binned mixing matrix.
    """

    ell: Floats
    weight: Floats
    leakage: Floats | None = None
    binning: Floats | None = None


@dataclass(frozen=True)
class DataFile(Record):
    """The rows are in the order of the file's covariance, which is not part of the record.

    format                "twopoint", "sacc" or "euclid"
    data_set              [row] index into `data_sets`
    sample1, sample2      [row] indices into `samples`
    bin1, bin2            [row] from 1 within each sample, in the order in which the file has them
    scale                 [row] in the file's unit, but a mass as its log10; NaN if it stores none
    scale_min, scale_max  [row] NaN where it stores no edges
    window, band          [row] index into `windows` and the column there; -1 where it stores no window
    sources, lenses       the samples whose n(z) the survey took, in the order of its bins; empty if it has its own
    window_rule           what to do about the sums of the windows: "check", "normalise" or "as_stored"
    """

    section, stage = "covsis_data_file", "survey"
    path: str
    format: str
    samples: tuple[FileSample, ...]
    data_sets: tuple[DataSet, ...]
    data_set: Ints
    sample1: Ints
    sample2: Ints
    bin1: Ints
    bin2: Ints
    value: Floats
    scale: Floats
    scale_min: Floats
    scale_max: Floats
    window: Ints
    band: Ints
    windows: tuple[FileWindows, ...] = ()
    sources: tuple[str, ...] = ()
    lenses: tuple[str, ...] = ()
    window_rule: str = "check"

    @property
    def names(self) -> Strings:
        """[row] the name of each row's data set."""
        return np.array([data_set.name for data_set in self.data_sets])[self.data_set]


@dataclass(frozen=True)
class DataRows(Record):
    """file_row[row]: where each row of the theory vector is in the data file, from 0. It rises."""

    section, stage = "covsis_data_rows", "filters"
    file_row: Ints
