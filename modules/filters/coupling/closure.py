"""The closure: the formulas of an unbounded survey, with filters and spectra as the mask changes them.

    Cov(O_ij, O'_mn) = weight x Int l dl / (2 pi) W~ W~' (X~_im Y~_jn + X~_in Y~_jm), summed over E and B modes

W~ comes from `reweighting.py`, and X~ and Y~ from `damping.py`. This is a Gram matrix of positive spectra, and so is
positive. It needs only the pair density, and is exact where the modes are short against the footprint.
"""

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.physics.pair_density import half_angle
from covsis.common.records.coupling import MIXED, NOISE, PAIRS, SIGNAL, MaskCoupling
from covsis.filters.coupling.bands import Bands
from covsis.filters.coupling.damping import Damping, damped_spectra
from covsis.filters.coupling.products import MaskedGroup, Way
from covsis.filters.coupling.reweighting import AngleFunction, Reweighting, of_angle, short_filter_response
from covsis.filters.coupling.traces import Leg
from covsis.filters.moments.filter_bank import FilterBank
from covsis.filters.moments.sky import whole_sky_responses
from covsis.filters.moments.splines import B_MODE, E_MODE, Integrand, Moments, ring_overlap
from covsis.filters.moments.stacks import Stack
from covsis.filters.pseudo_cl.master import PseudoFilters
from covsis.filters.statistics.forms import Filters, HarmonicFilters, RealSpaceFilters


class MaskedFilters:
    """The moments of the reweighted filters, for each term: SIGNAL, MIXED or NOISE."""

    def __init__(self, bank: FilterBank, groups: Sequence[MaskedGroup], coupling: MaskCoupling, curved: bool) -> None:
        self.bank, self.groups, self.coupling, self.curved = bank, groups, coupling, curved
        self._known: dict[int, tuple[Moments, dict[MaskedGroup, list[Filters]]]] = {}
        self.of_term = cache(self._of_term)

    def second(self, term: int, left: MaskedGroup, right: MaskedGroup, b_modes: bool = False) -> Stack:
        """Return the moments [l, f, g] of two groups."""
        moments, sets = self.of_term(term)
        return moments.second(sets[left], sets[right], B_MODE if b_modes else E_MODE)

    def odd_second(self, term: int, left: MaskedGroup, right: MaskedGroup, way: Way) -> Stack:
        """Return the moments [l, f, g] of two odd groups, where the legs `way` carry E modes and the others B modes."""
        moments, sets = self.of_term(term)

        def integrand(one: Filters, other: Filters) -> Integrand:
            assert isinstance(one, HarmonicFilters) and isinstance(other, HarmonicFilters)
            mine, theirs = (one.e, -one.b)[way[0]], (other.e, -other.b)[way[1]]
            return moments.basis.local(one.ell), mine.T, ring_overlap(one, other) @ theirs.T

        shape = len(moments.nodes), left.group.rows.shape[1], right.group.rows.shape[1]
        return moments.tiled(shape, sets[left], sets[right], integrand)

    def monopole_second(self, term: int, left: MaskedGroup, right: MaskedGroup) -> Floats:
        """Return the moments [1, f, g] of l = 0, which `second` leaves out, for two groups of densities."""

        def weight(filters: Filters) -> Floats:
            if isinstance(filters, HarmonicFilters):
                return np.asarray(filters.monopole)
            return whole_sky_responses(filters, False, 2)[:, 0, 0] / (4 * np.pi)

        sets = self.of_term(term)[1]
        return (
            4 * np.pi * np.outer(*(np.concatenate([weight(one) for one in sets[own]]) for own in (left, right)))[None]
        )

    def _of_term(self, term: int) -> tuple[Moments, dict[MaskedGroup, list[Filters]]]:
        """Terms whose shapes are the same, as they are on a plain mask, share their filters."""
        shapes = self.coupling.shapes
        alike = next(other for other in (SIGNAL, MIXED, NOISE) if np.allclose(shapes[:, term], shapes[:, other], 1e-3))
        if alike not in self._known:
            self._known[alike] = self._reweighted(alike)
        moments, sets = self._known[alike]
        return self._with_short_filters(moments, sets) if term == SIGNAL and moments.real else (moments, sets)

    def _reweighted(self, term: int) -> tuple[Moments, dict[MaskedGroup, list[Filters]]]:
        theta, curved = self.coupling.theta, self.curved
        by_shape = [
            Reweighting(of_angle(theta, shape[PAIRS]), of_angle(theta, np.sqrt(shape[term]) / shape[PAIRS]), curved)
            for shape in self.coupling.shapes
        ]
        sets: dict[MaskedGroup, list[Filters]] = {
            own: [
                by_shape[own.shape].of_band_powers(one) if isinstance(one, PseudoFilters) else by_shape[own.shape](one)
                for one in own.group.sets
            ]
            for own in self.groups
        }
        shear = {filters: own.group.probe == "shear" for own in self.groups for filters in sets[own]}
        return Moments(shear, self.bank.moments.nodes, curved, self.bank.accuracy, self.bank.moments.formed), sets

    def _with_short_filters(
        self, moments: Moments, sets: dict[MaskedGroup, list[Filters]]
    ) -> tuple[Moments, dict[MaskedGroup, list[Filters]]]:
        ell, boosts = moments.nodes, [self._boost(shape) for shape in self.coupling.shapes]
        added: dict[Filters, Floats] = {
            filters: short_filter_response(filters, boosts[shape], ell + 0.5)
            for filters, shape in {filters: own.shape for own in self.groups for filters in sets[own]}.items()
            if isinstance(filters, RealSpaceFilters)
        }
        return moments.with_added_responses(added), sets

    def _boost(self, shape: Floats) -> AngleFunction:
        """Return Q / g^2. It is held where half of the pairs are lost, as longer modes all look alike to the survey."""
        theta = self.coupling.theta
        held = np.minimum(theta, half_angle(theta, shape[PAIRS], theta[0]))
        return of_angle(
            theta, np.interp(held, theta, shape[SIGNAL]) / Damping.of_pair_density(theta, shape[PAIRS])(held) ** 2
        )


class MaskedSpectra:
    """Damps the spectra of tracers of these `legs`, each with its own entry in `cells` and pair density `rho`.

    With `bands`, the long modes are left to the traces, but for what the mask scatters beyond the reach of those.
    """

    def __init__(
        self,
        coupling: MaskCoupling,
        cells: Ints,
        rho: Floats,
        legs: Sequence[Leg],
        ell: Floats,
        curved: bool,
        bands: Bands | None,
    ) -> None:
        self.ell, self.offset, self.bands = ell, 0.5 * curved, bands
        area = 1 / coupling.signal_weight[cells, cells]
        _, first, self.own = np.unique(rho, axis=0, return_index=True, return_inverse=True)
        self.dampings = [Damping.of_pair_density(coupling.theta, rho[tracer], area[tracer]) for tracer in first]
        shares, patches = zip(*((damping.shares, damping.patch) for damping in self.dampings), strict=True)
        self.common = Damping(np.mean(shares, axis=0), float(np.mean(patches)))
        spin, self.counts = (np.array([getattr(leg, name) for leg in legs]) for name in ("spin", "counts"))
        kind = (spin[:, None] + spin) // 2
        self.kind: Ints = np.where((kind == 0) & (self.counts[:, None] | self.counts), 3, kind)
        self.of_signal = [self._without_long_modes(damping) for damping in self._every_damping]

    @property
    def _every_damping(self) -> list[Damping]:
        return [self.common, *self.dampings] if len(self.dampings) > 1 else [self.common]

    @cached_property
    def _whole(self) -> list[Floats]:
        return [damping.smoothing(self.ell, self.offset) for damping in self._every_damping]

    def _without_long_modes(self, damping: Damping) -> Floats:
        if self.bands is None:
            return damping.smoothing(self.ell, self.offset)
        long = self.bands.long_share(self.ell)
        scattered = (1 - self.bands.fade(self.ell)[:, None] ** 2) * damping.smoothing(self.ell, self.offset, long)
        return damping.smoothing(self.ell, self.offset, 1 - long) + scattered

    def signal(self, cl: Floats, cl_b: Floats | None) -> Floats:
        """Return the damped E and B modes, as [2, tracer, tracer, l]."""
        damped = self._damped(self.of_signal, cl, None)
        return damped if cl_b is None else damped + self._damped(self._whole, 0 * cl, cl_b)

    def noise_change(self, white: Floats, coloured: Floats | None, less_mean: bool = True) -> Floats:
        """Return what the `white` noise gains, as [tracer, tracer, l]: the damped rest, less the survey's own mean."""
        share = np.array([damping.mean_share(self.ell + self.offset) for damping in self.dampings])[self.own]
        kept = np.sqrt(1 - less_mean * share * self.counts[:, None])
        change = white[..., None] * (kept[:, None] * kept - 1)
        return change if coloured is None else change + self._damped(self._whole, coloured, coloured)[0]

    def _damped(self, smoothings: Sequence[Floats], cl: Floats, cl_b: Floats | None) -> Floats:
        """All pairs are damped alike, which keeps them positive. Each tracer is then scaled to its own spectrum."""
        common = np.array(damped_spectra(smoothings[0], cl, cl_b, self.kind))
        if len(smoothings) == 1:
            return common
        tracer = np.arange(len(cl))
        autos = cl[tracer, tracer], None if cl_b is None else cl_b[tracer, tracer], self.kind.diagonal()
        own = np.array([damped_spectra(smoothing, *autos) for smoothing in smoothings[1:]])[self.own, :, tracer]
        shared = common[:, tracer, tracer]
        scale = np.sqrt(np.abs(np.divide(own.swapaxes(0, 1), shared, out=np.ones(shared.shape), where=shared != 0)))
        return common * scale[:, :, None] * scale[:, None]
