"""The moments of all filters of a layout, sorted by its groups of rows. They do not depend on the cosmology."""

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.memo import Memo
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.physics.probes import LEGS
from covsis.common.records.projection import Spectra
from covsis.filters.moments.ridge import RidgeMoments
from covsis.filters.moments.splines import Moments
from covsis.filters.moments.stacks import worth_forming
from covsis.filters.rows.layout import Layout


class FilterBank:
    """For each group, `filters` are its places in `moments`, and `first[f, l]` are its first moments.

    Groups of one probe with the same filters are of one kind, and share all moments. `kinds` has each group's number.
    """

    def __init__(self, layout: Layout, nodes: Floats, curved_sky: bool, accuracy: Accuracy) -> None:
        self.layout, self.groups, self.accuracy = layout, layout.groups, accuracy
        sets = {filters: group.probe == "shear" for group in self.groups for filters in group.sets}
        formed = worth_forming(layout.size, layout.n_filters, len(nodes))
        self.moments = Moments(sets, nodes, curved_sky, accuracy, formed)
        self.filters = [self.moments.indices(group.sets) for group in self.groups]
        self.first = [self.moments.first[index] for index in self.filters]
        keys = [(group.probe, group.sets) for group in self.groups]
        self.kinds = [list(dict.fromkeys(keys)).index(key) for key in keys]
        self.one_of_each_kind = [self.kinds.index(kind) for kind in sorted(set(self.kinds))]
        self._ridges: dict[bytes, Memo[..., RidgeMoments]] = {}

    def signal(self, cl: Floats, cl_b: Floats | None = None) -> Floats:
        """O_ij = Int l dl / (2 pi) (W C_ij + W_B C^B_ij) on the base rows, from spectra [i, j, l]. Counts get zero."""
        signal = np.zeros(self.layout.size + 1)  # Cut rows all go to the last place.
        for group, filters, first in zip(self.groups, self.filters, self.first, strict=True):
            of_b = 0 if cl_b is None else cl_b[*group.tracers.T] @ self.moments.first_of_b_modes[filters].T
            signal[group.rows] = cl[*group.tracers.T] @ first.T + of_b
        return signal[:-1]

    def windowed(self, spectra: Spectra) -> list[Floats]:
        """The first moments of each group, times the spin factors and pixel windows that connected terms lack."""
        return [first * window for first, window in zip(self.first, self._windows(spectra), strict=True)]

    def ridge(self, offset: Floats, spectra: Spectra) -> RidgeMoments:
        """The moments of the trispectrum's ridge, by kind. A user's tables can have other offsets than the model's."""
        memo = self._ridges.setdefault(offset.tobytes(), Memo(RidgeMoments))
        sets = tuple(self.groups[number].sets for number in self.one_of_each_kind)
        return memo(self.moments, sets, self._windows(spectra)[self.one_of_each_kind], offset, self.accuracy)

    def _windows(self, spectra: Spectra) -> Floats:
        """The product of the two legs' factors, as [group, l]."""
        return np.array([spectra.leg_window[list(LEGS[group.probe])].prod(axis=0) for group in self.groups])
