"""The footprint as a number: every Gaussian term goes as 1/A, and different multipoles are independent.

    Cov(O_ij, O'_mn) = (1/A) Int l dl / (2 pi) W W' (X_im Y_jn + X_in Y_jm)

X and Y are each a signal or a noise spectrum (Joachimi et al. 2008; Reischke et al. 2025, section 5). Between two
footprints, 1/A is their common area over the product of their areas, in 1/sr.
"""

from collections.abc import Collection, Sequence
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.memo import Memo
from covsis.common.records.projection import Spectra
from covsis.common.records.survey import PairRatio
from covsis.filters.geometry.pair_noise import noise_blocks
from covsis.filters.moments.filter_bank import FilterBank
from covsis.filters.moments.splines import B_MODE, E_MODE
from covsis.filters.rows.blocks import MatrixSum, WickBlock
from covsis.filters.rows.layout import Group


class AreaGeometry:
    """`inverse_area` is [footprint, footprint]. The `ratios` of measured pair counts enter the pure noise alone."""

    def __init__(self, bank: FilterBank, inverse_area: Floats, ratios: Sequence[PairRatio]) -> None:
        self.bank, self.inverse_area, self.ratios = bank, inverse_area, ratios
        self._white_noise = Memo(noise_blocks)

    def add_signal_signal(self, total: MatrixSum, spectra: Spectra) -> None:
        """Add the products in which X and Y are both the signal."""
        total.add_wick(self._of_e_modes, spectra.cl, spectra.cl)
        if spectra.cl_b is not None:
            total.add_wick(self._of_b_modes, spectra.cl_b, spectra.cl_b)
            total.add_wick(self._of_odd_groups, spectra.cl, spectra.cl_b)

    def add_signal_noise(self, total: MatrixSum, spectra: Spectra, skipped: Collection[int] = ()) -> None:
        """Add the products of signal and noise, but for those between two of the `skipped` groups."""
        groups = [self.bank.groups[number] for number in skipped]
        modes = [(self._of_e_modes, spectra.cl)]
        if spectra.cl_b is not None:
            modes.append((self._of_b_modes, spectra.cl_b))
        for every, signal in modes:
            blocks = [block for block in every if not (block.left in groups and block.right in groups)]
            total.add_wick(blocks, signal, spectra.total_noise)
            total.add_wick(blocks, spectra.total_noise, signal)
        total.add_wick(self._of_odd_groups, spectra.cl, spectra.total_noise)
        if spectra.cl_b is not None:
            total.add_wick(self._of_odd_groups, spectra.total_noise, spectra.cl_b)

    def add_noise_noise(self, total: MatrixSum, spectra: Spectra) -> None:
        """Add the products in which X and Y are both the noise. Its white part is integrated over pairs instead."""
        self.add_white_noise(total, spectra, tuple(group for group in self.bank.groups if not group.odd))
        noise = spectra.total_noise + np.zeros(spectra.cl.shape)
        total.add_wick(self._of_odd_groups, noise, noise)
        if spectra.noise_cl is not None:
            total.add_wick(self._of_both_modes, spectra.total_noise, spectra.noise_cl)
            total.add_wick(self._of_both_modes, spectra.noise_cl, spectra.noise[..., None])

    def add_white_noise(self, total: MatrixSum, spectra: Spectra, groups: tuple[Group, ...]) -> None:
        """Add the products of two white noises for these `groups`, as sums over the pairs."""
        survey = spectra.noise, self.inverse_area, self.ratios, spectra.n_source, spectra.curved_sky
        for block in self._white_noise(groups, self.bank.moments, *survey):
            total.add(block.rows[None], block.columns[None], block.values[None, None], block.on_diagonal)

    def connected_weight(self, left: Group, right: Group) -> Floats:
        """Return the 1/A of the connected term for each two pairs, as [p, q] in 1/sr."""
        return np.full((len(left.tracers), len(right.tracers)), self.inverse_area[left.footprint, right.footprint])

    def shared_galaxy_weight(self, left: Group, right: Group, level: Floats) -> Floats:
        """Return the 1/A [p, q] of the terms in which two pairs share a galaxy. An area has only the one."""
        return self.connected_weight(left, right)

    def shared_pair_weight(self, left: Group, right: Group) -> Floats:
        """Return the 1/A [p, q] of pairs that share both galaxies, for filters that have no real-space form."""
        return self.connected_weight(left, right)

    def counts_factor(self, footprint: int) -> float:
        """Return the factor on the connected terms of counts of galaxies. An area has no holes, so it is 1."""
        return 1.0

    @cached_property
    def _of_e_modes(self) -> list[WickBlock]:
        return self._blocks([group for group in self.bank.groups if not group.odd], E_MODE)

    @cached_property
    def _of_b_modes(self) -> list[WickBlock]:
        """Only the shear has B modes."""
        return self._blocks([group for group in self.bank.groups if group.probe == "shear" and not group.odd], B_MODE)

    @cached_property
    def _of_odd_groups(self) -> list[WickBlock]:
        """These are uncorrelated with the others, as the sky looks the same in a mirror."""
        return self._blocks([group for group in self.bank.groups if group.odd], E_MODE)

    @cached_property
    def _of_both_modes(self) -> list[WickBlock]:
        """Noise has as much power in B as in E."""
        return self._of_e_modes + self._blocks([group for group in self.bank.groups if not group.odd], B_MODE)

    def _blocks(self, groups: Sequence[Group], mode: int) -> list[WickBlock]:
        """The second moments of each two of these `groups` whose footprints meet."""
        return [
            WickBlock(left, right, weight, self.bank.moments.second(left.sets, right.sets, mode))
            for left, right in combinations_with_replacement(groups, 2)
            if (weight := self.inverse_area[left.footprint, right.footprint])
        ]
