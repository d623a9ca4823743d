"""The values that a mask and a weight map may hold, whatever the format of the file."""

from dataclasses import dataclass

import numpy as np

from covsis.common.arrays import Bools, Floats, Ints
from covsis.common.errors import InputError

UNSEEN = -1.6375e30
ROUNDING = 1e-5


@dataclass(frozen=True)
class MapKind:
    """Every value lies from `low` to `high`, and some value is above `faintest`. The texts are for messages."""

    name: str
    low: float
    high: float
    faintest: float
    rule: str
    remedy_if_empty: str

    def check(self, pixels: Ints, values: Floats) -> None:
        if (bad := np.flatnonzero(~((values >= self.low) & (values <= self.high)))).size:
            raise InputError(f"pixel {pixels[bad[0]]} is {values[bad[0]]:g}. {self.rule}")


MASK = MapKind(
    "mask",
    -ROUNDING,
    1 + ROUNDING,
    ROUNDING,
    "Each value must be the observed share of its pixel, from 0 to 1, or UNSEEN.",
    "Observed pixels must be 1, or the share that is observed.",
)
WEIGHT = MapKind(  # Maps are held in single precision, which sets these limits.
    "map",
    0.0,
    1e30,
    1e-30,
    "Each value must be from 0 to 1e30, or UNSEEN.",
    "Some pixel must be above 1e-30.",
)


def is_seen(values: Floats, blank: float) -> Bools:
    """Say which values are neither HEALPix's UNSEEN nor the file's own `blank`, which may be NaN."""
    is_blank = np.isnan(values) if blank != blank else values == blank
    return ~is_blank & ~((values >= 1.0001 * UNSEEN) & (values <= 0.9999 * UNSEEN))
