"""The long modes of a survey, traced on its maps once, for any cosmology.

With the bands a of the long modes and the bands b of all modes, a Gaussian term of two filters is

    Sum_ab Y[a] X[b] M[a, b, f, g],

where Y is the signal on one pair of legs, and X the signal or the noise on the other. M is a Gram matrix in (f, g) for
each (a, b), so the sum is positive. On a coarse map many filters look alike, so a few combinations are traced.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from numpy.polynomial.legendre import legval
from numpy.typing import ArrayLike

from covsis.common.arrays import Floats
from covsis.common.mpi import shared_out
from covsis.common.physics.pair_density import LEAST_DENSITY
from covsis.common.records.coupling import MIXED, PAIRS, SIGNAL, CoarseMaps, MaskCoupling
from covsis.filters.coupling.bands import Bands
from covsis.filters.coupling.products import MaskedGroup, Way
from covsis.filters.coupling.reweighting import Reweighting, of_angle
from covsis.filters.coupling.rings import RingGrid, sums_over_m
from covsis.filters.coupling.traces import Leg, TracedSky
from covsis.filters.moments.sky import whole_sky_responses
from covsis.filters.moments.stacks import Stack, sandwiched
from covsis.filters.pseudo_cl.master import PseudoFilters
from covsis.filters.statistics.forms import Filters, RealSpaceFilters
from covsis.formats.mask_traces import read_traces, write_traces


@dataclass(frozen=True)
class Effort:
    """The `step` of the bands in ln l, the most `fields` for each band, how often they are drawn (`repeats`), and the
    `tolerance` to which the filters are compressed. tests/validation/footprints checks these choices."""

    step: float
    fields: int
    repeats: int
    tolerance: float


EFFORTS = {"pairs": Effort(0.38, 12, 1, 2e-2), "exact": Effort(0.3, 12, 2, 5e-3)}
RESOLVED = 20.0
"""Beyond this many times 1 / l_max, a coarse map has the pair density of the fine one."""
Half = tuple[Leg, Leg]


class LongModes:
    """`traces[repeat, a, 2 n + 1, half, half]` are as in `TracedSky`. With `together`, all MPI ranks share the work.

    `formed` says which kind of stack the moments are.
    """

    def __init__(
        self, groups: Sequence[MaskedGroup], coupling: MaskCoupling, together: bool = False, formed: bool = True
    ) -> None:
        self.formed = formed
        (maps,), effort = coupling.maps, EFFORTS[coupling.method]
        self.bands = Bands.up_to(int(maps.last_mode[-1]), effort.step)
        self.sky = TracedSky(
            RingGrid(maps.nside, maps.pixels), maps.weight.astype(np.float32), maps.noise.astype(np.float32), self.bands
        )
        self.filters = _coarse_filters(groups, coupling, self.sky)
        halves = sorted({half for own in groups for half in (own.legs, own.legs[::-1])})
        ell = np.arange(self.bands.l_max + 1.0)
        self.importance = np.minimum(1, maps.last_mode[-1] / (ell + 0.5)) ** 1.5
        path = Path(coupling.file).expanduser() if coupling.file else None
        inputs = _inputs(groups, maps, self.bands, coupling.seed) if path else {}
        self.was_read = bool(path and path.exists())
        if path and self.was_read:
            basis, self.traces = read_traces(path, inputs)
            self._take(halves, basis)
            return
        basis = np.concatenate([self._basis(number, half, effort.tolerance) for number, half in enumerate(halves)])
        self._take(halves, basis)
        tasks = [(repeat, band) for repeat in range(effort.repeats) for band in range(self.bands.n_long)]

        def traced(task: tuple[int, int]) -> Floats:
            return self.sky.band_traces(self.basis, task[1], effort.fields, [coupling.seed, *task])

        traces, first_rank = shared_out(traced, tasks, "Long modes on the mask", together)
        self.traces = np.reshape(traces, (effort.repeats, self.bands.n_long, *traces[0].shape))
        if path and first_rank:
            write_traces(path, inputs, basis, self.traces)

    def _basis(self, number: int, half: Half, tolerance: float) -> Floats:
        """Return orthonormal combinations of the filters of one half. Each row starts with the half's `number`."""
        own = [self._half(group, leg) for group in self.filters for leg in (0, 1) if _legs(group, leg) == half]
        rows = (np.concatenate(own, axis=1) * self.importance).reshape(-1, 4 * len(self.importance))
        rows = np.unique(rows, axis=0)
        _, size, rows = np.linalg.svd(rows / np.linalg.norm(rows, axis=1, keepdims=True), full_matrices=False)
        rows = rows[size > tolerance]
        return np.insert(np.where(np.abs(rows) < 1e-12, 0, rows), 0, number, axis=1)

    def _take(self, halves: Sequence[Half], basis: Floats) -> None:
        self.places = {half: np.flatnonzero(basis[:, 0] == number) for number, half in enumerate(halves)}
        rows = basis[:, 1:].reshape(len(basis), 2, 2, -1) / self.importance
        self.basis = {half: rows[places] for half, places in self.places.items()}

    def _half(self, own: MaskedGroup, leg: int) -> Floats:
        """Return F[SIGNAL or MIXED, f, mode out, mode in, l] of the field that leaves on this `leg`."""
        e, b = np.moveaxis(self.filters[own], 2, 0)
        between = np.array([[0 * e, e], [-b, 0 * e]] if own.group.odd else [[e, 0 * e], [0 * e, b]])
        return np.moveaxis(between.swapaxes(0, 1) if leg else between, (0, 1), (2, 3))

    def moment(self, term: int, left: MaskedGroup, right: MaskedGroup, way: Way, part: slice, repeat: slice) -> Stack:
        """Return M[b a, f, g] for the `part` of the traces' axis b, with X on the legs `way`."""
        return self._of_filters(self.traces[repeat, :, part].swapaxes(1, 2), term, left, right, way)

    def mean_moment(self, left: MaskedGroup, right: MaskedGroup, way: Way) -> Stack:
        """Return M[1, f, g] of white noise on the legs `way`, and what the mean takes from it on the other two."""
        return self._of_filters(self._mean_traces[None], SIGNAL, left, right, way)

    @cached_property
    def _mean_traces(self) -> Floats:
        return self.sky.mean_traces(self.basis)

    def _of_filters(self, traces: Floats, term: int, left: MaskedGroup, right: MaskedGroup, way: Way) -> Stack:
        """Take `traces[repeat, ..., half, half]` from the basis to the filters of two groups, and average them."""
        factors = []
        for own, leg in zip((left, right), way, strict=True):
            filters = self._half(own, leg)[int(term == MIXED)] * self.importance**2
            basis = self.basis[_legs(own, leg)]
            factors.append((self.places[_legs(own, leg)], np.tensordot(filters, basis, axes=((1, 2, 3), (1, 2, 3)))))
        (rows, first), (columns, second) = factors
        core = traces[..., rows[:, None], columns].mean(axis=0).reshape(-1, len(rows), len(columns))
        return sandwiched(first, core, second, self.formed)


def _legs(own: MaskedGroup, leg: int) -> Half:
    """Return the half that leaves on this `leg`."""
    return own.legs[1 - leg], own.legs[leg]


def _coarse_filters(groups: Sequence[MaskedGroup], coupling: MaskCoupling, sky: TracedSky) -> dict[MaskedGroup, Floats]:
    """Return F[SIGNAL or MIXED, f, E or B, l] of each group, as the coarse maps need it.

    An estimator divides by the pairs that the map has, so F is the response to R / (w * w') on the coarse map. Holes
    that this map smooths over multiply the true pair density by a factor eta(theta). The closure has the power that
    they scatter to short modes, so the mixed term of the long ones is left with 1 / sqrt(eta) on each filter.
    Band powers need none of this where the coarse maps are those on which they are measured.
    """
    theta, l_max = coupling.theta, sky.bands.l_max
    maps, ell = coupling.maps[0], np.arange(l_max + 1.0)
    fade = sky.bands.fade(ell)
    as_measured = fade.copy() if maps.finest_nside == maps.nside else None
    if maps.finest_nside <= maps.nside:
        # A sum over points lacks the window of whole pixels, on the power that their edges scatter.
        fade *= np.exp(-np.maximum(ell**2 - maps.last_mode[-1] ** 2, 0) * sky.grid.pixel_area / 24)
    spectra = sums_over_m(np.stack([sky.grid.coefficients(w[None], l_max)[0] for w in sky.weight], axis=1))

    @cache
    def reweightings(first: int, second: int, shape: int) -> list[Reweighting]:
        coarse = legval(np.cos(theta), fade * spectra[:, first, second])
        rho, product = coupling.shapes[shape, PAIRS], maps.product[first, second]
        coarse = np.maximum(coarse, LEAST_DENSITY * product)
        factors = {SIGNAL: 1 / coarse, MIXED: 1 / np.sqrt(coarse * rho * product)}
        return [Reweighting(of_angle(theta, rho), of_angle(theta, factor), True) for factor in factors.values()]

    def responses(own: MaskedGroup, reweighting: Reweighting) -> Floats:
        shear, product = own.group.probe == "shear", maps.product[own.legs[0].map, own.legs[1].map]

        def on_pairs(angle: Floats, _: Floats) -> Floats:
            """Band powers do not divide by the pairs, so only eta is left. It is 1 on wide scales."""
            small = np.exp(-((angle * l_max / RESOLVED) ** 2))
            return small * reweighting.rho(angle) * reweighting.factor(angle) + (1 - small) / product

        def of_set(one: Filters) -> Floats:
            if not isinstance(one, PseudoFilters):
                return fade * whole_sky_responses(reweighting(one), shear, l_max)
            if as_measured is not None:
                return as_measured * one.responses(lambda _, rho: np.full(len(rho), 1 / product), l_max)
            return fade * one.responses(on_pairs, l_max)

        return np.concatenate([of_set(one) for one in own.group.sets])

    return {
        own: np.array([responses(own, one) for one in reweightings(own.legs[0].map, own.legs[1].map, own.shape)])
        for own in groups
    }


def _inputs(groups: Sequence[MaskedGroup], maps: CoarseMaps, bands: Bands, seed: int) -> dict[str, Floats]:
    """Return all that the traces depend on, in numbers of order one or more."""
    filters = [np.ravel([own.legs for own in groups])]
    for own in groups:
        for one in own.group.sets:
            if isinstance(one, PseudoFilters):
                responses = np.stack([one.e, one.b], axis=1) * (-1 if one.odd else 1)
            else:
                assert isinstance(one, RealSpaceFilters)
                responses = whole_sky_responses(one, own.group.probe == "shear", bands.l_max)
            filters += [responses / np.abs(responses).max(axis=(1, 2), keepdims=True), np.log(np.abs(responses).max())]
    on_sky: list[ArrayLike] = [bands.nodes, maps.pixels, maps.weight, maps.noise, maps.product]
    arrays: dict[str, Sequence[ArrayLike]] = {"maps": on_sky, "filters": filters, "seed": [seed]}
    return {name: np.concatenate([np.ravel(part) for part in parts]).astype(float) for name, parts in arrays.items()}
