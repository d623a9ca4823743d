"""Bands in l, which free the traces of the long modes from the cosmology.

A spectrum is C(l) = Sum_a C(l_a) phi_a(l). No phi_a is negative, so every band is a field of its own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from covsis.common.arrays import Floats

SLOPE = 0.5
"""The bands interpolate C l^SLOPE linearly in ln l. That is nearly flat where long modes matter."""
RESOLUTION = 3
"""Fields are followed to this many times the last traced multipole, as the mask spreads a mode over nearby ones."""
FADE_FROM = 0.6
"""The filters fade out from this share of the last multipole that the fields have."""


@dataclass(frozen=True)
class Bands:
    """The first `n_long` of the `nodes` are the long modes, which end at the next node."""

    nodes: Floats
    n_long: int

    @classmethod
    def up_to(cls, last_mode: int, step: float) -> "Bands":
        """Make whole-numbered nodes about `step` apart in ln l."""

        def between(low: int, high: int) -> Floats:
            return np.unique(np.round(np.geomspace(low, high, int(np.ceil(np.log(high / low) / step)) + 1)))

        long = between(1, last_mode)[:-1]
        return cls(np.append(long, between(last_mode, RESOLUTION * last_mode)), len(long))

    @property
    def l_max(self) -> int:
        return int(self.nodes[-1])

    @cached_property
    def functions(self) -> Floats:
        """phi[band, l] for l = 0 ... l_max."""
        ell = np.arange(self.l_max + 1.0)
        hats = [np.interp(np.log(ell + 0.5), np.log(self.nodes + 0.5), row, left=0) for row in np.eye(len(self.nodes))]
        return np.array(hats) * ((self.nodes[:, None] + 0.5) / (ell + 0.5)) ** SLOPE

    def long_share(self, ell: Floats) -> Floats:
        """Return the share of the power at each `ell` that belongs to the long modes."""
        return np.interp(np.log(ell + 0.5), np.log(self.nodes[self.n_long - 1 : self.n_long + 1] + 0.5), [1, 0])

    def fade(self, ell: Floats) -> Floats:
        """Return the factor by which the filters of the traces fade out, from 1 to 0."""
        return np.cos(np.interp(ell / self.l_max, [FADE_FROM, 1], [0, np.pi / 2])) ** 2
