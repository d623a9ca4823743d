"""The labels that say which data point each row of a theory vector or a covariance is."""

import dataclasses
from dataclasses import dataclass

from covsis.common.arrays import Floats, Ints, Strings


@dataclass(frozen=True, eq=False, repr=False)
class RowLabels:
    """Each field has one entry for each row. The datablock's `Theory` and the API's `Result` both inherit them.

    statistic, type       the ini section, and the type of statistic
    bin1, bin2            from 1: lens first, else bin1 <= bin2
    index                 the number of the scale in its section, from 1
    scale                 theta in arcmin, l, a mode number, log10 of a stellar mass, or a redshift
    scale_min, scale_max  the edges of that bin; both equal the scale where it has none
    """

    statistic: Strings
    type: Strings
    bin1: Ints
    bin2: Ints
    index: Ints
    scale: Floats
    scale_min: Floats
    scale_max: Floats


LABELS = tuple(field.name for field in dataclasses.fields(RowLabels))
