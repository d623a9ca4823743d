"""The signal's terms in band powers that hold a B mode, from pairs of random fields on the survey's maps.

A mask leaks E modes into B modes along its edges, so these have few degrees of freedom. The closure spreads them over
the whole area, and gets their variance wrong at any l. For two independent fields u and u' of the bands a and b,

    tr(K^T S_a K' S_b) = < (u^T K u') (u^T K' u') >,

and likewise where u' is noise. Each field is transformed once, however many filters there are, and n fields give n^2
samples. Among these rows, the result takes the place of the closure. The traces of the long modes stay as they are.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from covsis.common.arrays import Bools, Floats
from covsis.common.progress import progress
from covsis.common.records.coupling import SIGNAL, CoarseMaps
from covsis.filters.coupling.bands import RESOLUTION, Bands
from covsis.filters.coupling.probing import Band
from covsis.filters.coupling.products import MaskedGroup, Way
from covsis.filters.coupling.rings import RingGrid
from covsis.filters.coupling.traces import Leg
from covsis.filters.pseudo_cl.master import PseudoFilters

STEP = 0.25
"""The step in ln l between the bands of the short modes."""
FEWEST_FIELDS, FIELDS = 6, 20
"""Each band has FIELDS of the kind u'. Those of the kind u are all held at once, so there may be fewer."""
NOISE_BATCHES = 3
"""The noise has this many times FIELDS."""
MEMORY = 1e9
"""The bytes that the held fields may take."""
BEYOND_REACH = 0.03
"""A band power is sampled if less than this share of its weights lies past the last multipole of the fields."""

Samples = dict[tuple[MaskedGroup, int], Floats]
"""u^T K u' as [band or batch of u', band of u, f, sample], for each group and for each of its legs that u' may take."""


def holds_b_mode(filters: object) -> bool:
    return isinstance(filters, PseudoFilters) and (filters.odd or np.abs(filters.b).sum() > np.abs(filters.e).sum())


class Leakage:
    """`traced` are the bands of the long modes. Each of the `seeds` gives one draw of all fields."""

    def __init__(
        self, groups: Sequence[MaskedGroup], maps: CoarseMaps, traced: Bands, seeds: Sequence[list[int]]
    ) -> None:
        weights = {own: _weights(own, maps) for own in groups if any(map(holds_b_mode, own.group.sets))}
        legs = sorted({leg for own in weights for leg in own.legs})
        l_max = min(max(map(_last_weight, weights.values())), int(maps.last_mode[-1]))
        self.bands = _bands(traced, min(3 * maps.nside - 1, RESOLUTION * l_max))
        fitting = MEMORY / (4 * len(self.bands.nodes) * sum(1 + leg.spin // 2 for leg in legs))
        l_max = min(l_max, int(np.sqrt(fitting / FEWEST_FIELDS)))
        self.held, self.fields = (
            int(np.clip(fitting / l_max**2, FEWEST_FIELDS, FIELDS)),
            MaskedFields(maps, legs, l_max),
        )
        self._rows = {own: _within(weight, l_max) for own, weight in weights.items()}
        self.filters = {own: weights[own][rows, ..., : l_max + 1] for own, rows in self._rows.items() if rows.any()}
        self.untraced = np.sqrt(1 - traced.fade(np.arange(l_max + 1.0)) ** 2)
        self.draws = [self._draw(np.random.default_rng(seed)) for seed in seeds if self.filters]

    def serves(self, term: int, own: MaskedGroup) -> bool:
        """The mixed term of EB is that of the E modes with the noise, which the closure has right."""
        return own in self.filters and (term == SIGNAL or not own.group.odd)

    def block(self, left: MaskedGroup, right: MaskedGroup) -> Bools:
        """Return which elements [f, g] of two groups are sampled."""
        return np.outer(self._rows[left], self._rows[right])

    def moment(self, term: int, left: MaskedGroup, right: MaskedGroup, way: Way, repeats: slice) -> Floats:
        """Return M[b a, f, g], with the band b, or else unit white noise, on the legs `way`.

        Two signals meet twice, as either may be u, so their moment is halved.
        """
        draws = [draw[term != SIGNAL] for draw in self.draws[repeats]]
        mean = np.mean([draw[left, way[0]] @ draw[right, way[1]].swapaxes(2, 3) for draw in draws], axis=0)
        mean = (mean / 2 if term == SIGNAL else mean.mean(axis=0, keepdims=True)) / (self.held * FIELDS)
        block = self.block(left, right)
        moment = np.zeros((mean.shape[0] * mean.shape[1], *block.shape))
        moment[:, block] = mean.reshape(len(moment), -1)
        return moment

    @cached_property
    def first_unsampled(self) -> float | None:
        """The lowest l of the band powers with a B mode that the fields do not reach, if there are any."""
        beyond = []
        for own, rows in self._rows.items():
            scales = [np.where(holds_b_mode(one), one.scales.centre, np.nan) for one in own.group.sets]
            beyond += [ell for ell in np.concatenate(scales)[~rows] if np.isfinite(ell)]
        return min(beyond, default=None)

    def _draw(self, random: np.random.Generator) -> tuple[Samples, Samples]:
        """Return the samples of the sample variance and those of the mixed term."""
        fields, functions, n_long = self.fields, self.bands.functions, self.bands.n_long
        held = np.empty((len(fields.components), len(functions), self.held, fields.size), np.float32)
        for a, phi in enumerate(progress(functions, "Fields for the B modes")):
            held[:, a] = fields.signals(Band(phi), self.held, random)

        def products(others: Floats, groups: Sequence[MaskedGroup], long: bool) -> Samples:
            sums = _sums_over_m(others, held, fields.l_max)
            # What long modes give within the reach of their traces is in those.
            sums[..., : None if long else n_long, :] *= self.untraced[:, None, None, None, None, None]
            return {(own, leg): self._filtered(sums, own, leg) for own in groups for leg in (0, 1)}

        every, even = list(self.filters), [own for own in self.filters if not own.group.odd]
        signal = [
            products(fields.signals(Band(phi), FIELDS, random), every, b < n_long)
            for b, phi in enumerate(progress(functions, "Their products"))
        ]
        noise = [products(fields.noises(FIELDS, random), even, False) for _ in range(NOISE_BATCHES) if even]
        return _stacked(signal), _stacked(noise)

    def _filtered(self, sums: Floats, own: MaskedGroup, leg: int) -> Floats:
        """Return u^T K u' as [band, f, sample], from sums[l, component, u', component, band, u], with u' on `leg`."""
        between, place = self.filters[own].swapaxes(1, 2) if leg else self.filters[own], self.fields.components.index
        parts = [
            np.tensordot(between[:, p, q], sums[:, place((own.legs[leg], p)), :, place((own.legs[1 - leg], q))], 1)
            for p, q in np.argwhere(between.any(axis=(0, 3)))
        ]
        return np.moveaxis(np.sum(parts, axis=0, dtype=float), 2, 0).reshape(sums.shape[4], len(between), -1)


class MaskedFields:
    """Random fields as these `legs` see them. Their coefficients are [component, field, mode], up to `l_max`.

    Each l in turn has 2 (l + 1) real modes, which are scaled so that the sum of their products is the sum over all m.
    """

    def __init__(self, maps: CoarseMaps, legs: Sequence[Leg], l_max: int) -> None:
        self.grid, self.legs, self.l_max = RingGrid(maps.nside, maps.pixels), legs, l_max
        self.weight = maps.weight.astype(np.float32)
        self.sigma = np.sqrt(maps.noise / self.grid.pixel_area, dtype=np.float32)
        self.components = [(leg, mode) for leg in legs for mode in range(1 + leg.spin // 2)]
        self.size = (l_max + 1) * (l_max + 2)

    def signals(self, band: Band, count: int, random: np.random.Generator) -> Floats:
        """Return fields of E modes, or densities, that have the power of one band."""

        def on_legs() -> Iterator[Floats]:
            vector = _signs(random, len(band.amplitude))
            spins = {leg.spin for leg in self.legs}
            fields = {spin: self.grid.field(band.coefficients(vector, 1 + spin // 2)) for spin in spins}
            for leg in self.legs:
                weight, field = self.weight[leg.map], fields[leg.spin]
                yield weight * (field - leg.counts * (field @ weight / weight.sum())[:, None])

        return self._coefficients(on_legs, count)

    def noises(self, count: int, random: np.random.Generator) -> Floats:
        """Return the shears' white noise, at unit level. Those of the densities are zero."""

        def on_legs() -> Iterator[Floats]:
            white = _signs(random, 2, self.sigma.shape[1])
            return (self.sigma[leg.map] * white if leg.spin else 0 * white[:1] for leg in self.legs)

        return self._coefficients(on_legs, count)

    def _coefficients(self, on_legs: Callable[[], Iterator[Floats]], count: int) -> Floats:
        ell, m = np.tril_indices(self.l_max + 1)
        result = np.empty((len(self.components), count, len(ell)), np.complex64)
        for number in range(count):
            result[:, number] = np.vstack([self.grid.coefficients(own, self.l_max)[:, ell, m] for own in on_legs()])
        result *= np.sqrt(1 + (m > 0), dtype=np.float32)
        return result.view(np.float32)


def _signs(random: np.random.Generator, *shape: int) -> Floats:
    return (2 * random.integers(2, size=shape, dtype=np.int8) - 1).astype(np.float32)


def _stacked(parts: Sequence[Mapping[tuple[MaskedGroup, int], Floats]]) -> Samples:
    return {key: np.array([part[key] for part in parts]) for key in (parts[0] if parts else ())}


def _sums_over_m(first: Floats, second: Floats, l_max: int) -> Floats:
    """Return Sum_m a_lm a'_lm^* as [l, *first's other axes, *second's other axes]."""
    left, right = first.reshape(-1, first.shape[-1]), second.reshape(-1, second.shape[-1])
    sums = np.empty((l_max + 1, len(left), len(right)), np.float32)
    for ell, own in enumerate(sums):
        modes = slice(ell * (ell + 1), (ell + 1) * (ell + 2))
        np.matmul(left[:, modes], right[:, modes].T, out=own)
    return sums.reshape(-1, *first.shape[:-1], *second.shape[:-1])


def _weights(own: MaskedGroup, maps: CoarseMaps) -> Floats:
    """Return F[f, mode of the first leg, mode of the second, l]. It is zero for the filters with no B mode."""
    sets = [one for one in own.group.sets if isinstance(one, PseudoFilters)]
    l_max, product = max(one.masks.l_max for one in sets), maps.product[own.legs[0].map, own.legs[1].map]
    responses = [holds_b_mode(one) * one.responses(lambda _, rho: np.ones(len(rho)), l_max) for one in sets]
    e, b = np.concatenate(responses).swapaxes(0, 1).astype(np.float32) / np.float32(product)
    return np.moveaxis(np.array([[0 * e, e], [-b, 0 * e]] if own.group.odd else [[e, 0 * e], [0 * e, b]]), 2, 0)


def _sizes(weights: Floats) -> Floats:
    """Return the weight [f, l] that each band power gives to the spectra of the masked maps."""
    return np.abs(weights).sum(axis=(1, 2)) * (2 * np.arange(weights.shape[-1]) + 1)


def _last_weight(weights: Floats) -> int:
    """Beyond the last band, the weights are only rounding."""
    sizes = _sizes(weights)
    return int(np.flatnonzero((sizes > 1e-3 * sizes.max(axis=1, keepdims=True)).any(axis=0))[-1])


def _within(weights: Floats, l_max: int) -> Bools:
    sizes = _sizes(weights)
    return sizes[:, l_max + 1 :].sum(axis=1) < BEYOND_REACH * sizes.sum(axis=1)


def _bands(traced: Bands, last: int) -> Bands:
    """Return bands up to l = `last` whose long modes end as the `traced` ones do. Half as many do for those."""
    long, start = np.union1d(1, traced.nodes[traced.n_long - 1 :: -2]), traced.nodes[traced.n_long]
    last = max(last, int(start) + 1)
    short = np.round(np.geomspace(start, last, int(np.ceil(np.log(last / start) / STEP)) + 1))
    return Bands(np.union1d(long, short), len(long))
