"""The moments Q of two filters with the clustering of the pairs that both hold. They do not depend on the cosmology.

    Q[a] = Int theta dtheta R R' w_a(theta) / (2 pi density(theta))
         = Int l dl / (2 pi) W(l) Int l' dl' / (2 pi) W'(l') <B_a(|l + l'|)>

w_a is the correlation function of the spline B_a, and <.> is the mean over the angle between l and l'. As in
`pair_noise.py`, the first form takes measured pair counts, and the second serves where a filter has no real-space form.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from covsis.common.arrays import Bools, Floats
from covsis.common.numerics.grids import gauss_panels, table_weights
from covsis.common.numerics.third_side import ThirdSide
from covsis.common.records.survey import PairRatio
from covsis.cython_ext.bessel import NODES
from covsis.filters.geometry.pair_noise import RealSpaceGram, Sampled, inner, ratio_of_pair
from covsis.filters.moments.filter_bank import FilterBank
from covsis.filters.moments.log_hankel import tapered_hankel
from covsis.filters.moments.ridge import RidgeMoments
from covsis.filters.moments.sky import LEAST_REACH
from covsis.filters.moments.stacks import Stack, added, sandwiched, stack_of, weighted_sums
from covsis.filters.statistics.forms import RealSpaceFilters, smooth_panels


class PairClustering:
    """This makes the moments on request, and keeps them. `groups` are the numbers of the bank's clustering groups.

    `n_source` tracers come before the lenses. Without `with_ridge`, the harmonic moments are smooth in l and l'.
    """

    def __init__(
        self, bank: FilterBank, ratios: Sequence[PairRatio], n_source: int, curved_sky: bool, with_ridge: bool = True
    ) -> None:
        self.bank, self.n_source, self.curved_sky, self.with_ridge = bank, n_source, curved_sky, with_ridge
        self.ratios = {(ratio.bin1, ratio.bin2): ratio for ratio in ratios if ratio.probe == "clustering"}
        self.groups = [number for number, group in enumerate(bank.groups) if group.probe == "clustering"]
        self._kinds = sorted({bank.kinds[number] for number in self.groups})
        self._known: dict[tuple[int, ...], Stack] = {}

    def __call__(self, first: int, p: int, second: int, q: int) -> Stack:
        """Return Q[a, f, g] for pair `p` of the group `first`, and pair `q` of the group `second`."""
        pairs = self.bank.groups[first].tracers[p], self.bank.groups[second].tracers[q]
        left, right = (ratio_of_pair(self.ratios, pair, self.n_source) for pair in pairs)
        key = self.bank.kinds[first], self.bank.kinds[second], id(left), id(right)
        if key not in self._known:
            self._known[key] = self._moment(first, second, left, right)
        return self._known[key]

    def in_real_space(self, first: int, second: int) -> Bools:
        """Say for which filters [f, g] of two groups the moments are integrals over the pairs."""
        return np.outer(self._is_real(first), self._is_real(second))

    def _is_real(self, number: int) -> Bools:
        return self.bank.filters[number] < self.bank.moments.real_span.stop

    def _moment(self, first: int, second: int, left: PairRatio | None, right: PairRatio | None) -> Stack:
        real, moments = self.in_real_space(first, second), self.bank.moments
        if not real.any():
            return self._harmonic(first, second)
        harmonic = None if real.all() else self._harmonic(first, second)
        mine, theirs = self._factors(first, left), self._factors(second, right)

        def sums(cl: Floats) -> Floats:
            result = np.zeros((len(cl), *real.shape)) if harmonic is None else weighted_sums(cl, harmonic)
            for own, w in zip(result, cl @ self._correlations, strict=True):
                own[real] = np.block([[inner(one * w, other) for other in theirs] for one in mine]).ravel()
            return result

        return stack_of((len(moments.nodes), *real.shape), sums, moments.formed)

    def _factors(self, number: int, ratio: PairRatio | None) -> list[Sampled]:
        """Return the factors [f, theta] of each of a group's real-space sets."""
        sets = self.bank.groups[number].sets
        return [self._gram.factors(own, ratio)[0] for own in sets if isinstance(own, RealSpaceFilters)]

    @cached_property
    def _gram(self) -> RealSpaceGram:
        sets = [own for number in self.groups for own in self.bank.groups[number].sets]
        real = [own for own in sets if isinstance(own, RealSpaceFilters)]
        return RealSpaceGram(real, list(self.ratios.values()), self.curved_sky)

    @cached_property
    def _correlations(self) -> Floats:
        """These are w_a[a, theta], with the tapers of the signal. On the sphere, J_0 takes l + 1/2.

        The splines are smooth, so they need no more than the least reach, however fast the filters oscillate.
        """
        moments, offset = self.bank.moments, 0.5 * self.curved_sky
        edges = smooth_panels(moments.nodes + offset)
        nu = gauss_panels(edges, NODES)[0]
        splines = moments.basis.local(nu.ravel() - offset).toarray().T.reshape(-1, *nu.shape)
        tapered = splines * np.exp(-((nu / moments.sky.taper) ** 8)) / (2 * np.pi)
        reach = LEAST_REACH * self.bank.accuracy.refinement
        return (tapered_hankel(0, self._gram.theta, edges, tapered, reach) @ moments.basis.to_nodes).T

    @cached_property
    def _angle_means(self) -> tuple[ThirdSide, Floats, Floats]:
        """This is <B_a> as a smooth table [a, l, l'] and its ridge [a, l, offset]."""
        nu = self.bank.moments.nodes + 0.5
        sides = ThirdSide(nu, nu, self.bank.accuracy)
        return sides, *sides.split(sides.mean.T[:, sides.pair])

    @cached_property
    def _ridge(self) -> RidgeMoments:
        bank, offset = self.bank, self._angle_means[0].ridge_offset
        sets = [bank.groups[bank.one_of_each_kind[kind]].sets for kind in self._kinds]
        return RidgeMoments(bank.moments, sets, np.ones((len(sets), len(bank.moments.nodes))), offset, bank.accuracy)

    def _harmonic(self, first: int, second: int) -> Stack:
        """A pixel window moves both pairs alike, so it belongs to the spectrum and not to these filters."""
        (sides, table, ridge), bank = self._angle_means, self.bank
        smooth = sandwiched(bank.first[first], table, bank.first[second], bank.moments.formed)
        if not self.with_ridge:
            return smooth
        moments, kinds = self._ridge, (self._kinds.index(bank.kinds[number]) for number in (first, second))
        to_ridge = moments.to_splines @ table_weights(sides.k, moments.nodes, np.ones(1))[0]
        return added(smooth, moments.filtered(to_ridge @ ridge, *kinds))
