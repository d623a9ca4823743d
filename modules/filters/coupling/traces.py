"""The exact traces of the long modes on the survey's maps.

An estimator is a^T K b with K = w_a F w_b, where F is diagonal in l. For a field u with the covariance S_a of one band
and y = K u, the traces of the Gaussian terms are Gram matrices:

    tr(K^T S_b K' S_a) = < y^T S_b y' >,        tr(K^T V K' S_a) = < y^T V y' >,

where V is the noise. A leg that counts galaxies has the survey's own mean density taken out of it. The field u enters
on one leg of K and y leaves on the other, so each filter has two *halves*, one for each way round.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from covsis.common.arrays import Floats
from covsis.filters.coupling.bands import Bands
from covsis.filters.coupling.probing import Band, probes
from covsis.filters.coupling.rings import RingGrid, sums_over_m


class Leg(NamedTuple):
    """A kind of tracer: its coarse map, its spin, and whether it is divided by its own mean."""

    map: int
    spin: int
    counts: bool


Halves = Mapping[tuple[Leg, Leg], Floats]
"""F[half, mode out, mode in, l], by the leg on which the field enters and the leg on which it leaves. The modes are E,
or the density, and B."""


@dataclass(frozen=True)
class TracedSky:
    """The `weight` and `noise` maps [map, pixel] on a `grid`, and the `bands` in which modes are traced on them."""

    grid: RingGrid
    weight: Floats
    noise: Floats
    bands: Bands

    def band_traces(self, halves: Halves, band: int, count: int, seed: list[int]) -> Floats:
        """Return the traces [2 n + 1, half, half] of one long band, from at most `count` fields.

        Along the first axis are the E modes of each of the n bands, then their B modes, and then unit white noise.
        """
        modes, spins = Band(self.bands.functions[band]), sorted({leg.spin for leg, _ in halves})
        coverage = np.sum(self.weight**2, axis=0)
        size = sum(map(len, halves.values()))
        total = np.zeros((2 * len(self.bands.nodes) + 1, size, size))
        vectors = list(probes(modes, self.grid, coverage, spins, count, np.random.default_rng(seed)))
        fields = {spin: self._fields(modes, vectors, spin, coverage) for spin in spins}
        for number in range(len(vectors)):
            total += self.field_traces(halves, {spin: own[number] for spin, own in fields.items()})
        return total

    def _fields(self, band: Band, vectors: Sequence[Floats], spin: int, coverage: Floats) -> Floats:
        """Return the fields [vector, component, pixel] of one spin.

        Their summed power on the footprint is known beforehand. They are scaled to it, which removes the part of the
        sampling error that all filters have in common.
        """
        fields = np.array([self.grid.field(band.coefficients(vector, 1 + spin // 2)) for vector in vectors])
        power = np.sum(fields**2, axis=(0, 1), dtype=float) @ coverage / coverage.sum(dtype=float)
        return fields * np.float32(np.sqrt(band.variance(spin) / power)) if band.variance(spin) else fields

    def field_traces(self, halves: Halves, fields: Mapping[int, Floats]) -> Floats:
        """Return y^T S_b y' and y^T V y' of one field, which is given for each spin, in the layout of `band_traces`."""
        l_max, size = self.bands.l_max, sum(map(len, halves.values()))
        entering = {leg: self._weighted(leg, fields[leg.spin]) for leg in {leg for leg, _ in halves}}
        y = np.zeros((2, l_max + 1, size, l_max + 1), np.complex64)
        leaving = []
        for number, (leg, field) in enumerate(self._filtered(halves, entering)):
            leaving.append((leg, self._less_mean(leg, field)))
            y[: len(field), :, number] = self.grid.coefficients(self.weight[leg.map] * leaving[-1][1], l_max)
        by_band = [np.tensordot(self.bands.functions, sums, 1) for sums in sums_over_m(y)]
        return np.concatenate([*by_band, [self._with_noise(leaving)]])

    def mean_traces(self, halves: Halves) -> Floats:
        """Return what the survey's own mean density adds to the pure noise, as [half, half] for unit white noises.

        Counts that lose their mean have the noise V + L. With W = Int w and U = Int v, that is L = a a^T - b b^T for
        a = (w U / W - v) / sqrt(U) and b = v / sqrt(U). So each way for two legs to meet gains tr(K^T (V + L/2) K' L).
        """
        total: Any = 0.0
        summed = self.noise.sum(axis=1, keepdims=True)
        a = self.weight * summed / self.weight.sum(axis=1, keepdims=True) - self.noise
        for sign, maps in ((1, a), (-1, self.noise)):
            maps = maps / np.sqrt(summed * self.grid.pixel_area)
            entering = {
                leg: self.grid.coefficients(maps[None, leg.map] * leg.counts, self.bands.l_max)
                for leg in {leg for leg, _ in halves}
            }
            plain = list(self._filtered(halves, entering))
            centred = [(leg, self._less_mean(leg, field)) for leg, field in plain]
            total = total + sign * (self._with_noise(plain) + self._with_noise(centred)) / 2
        return np.asarray(total, float)

    def _filtered(self, halves: Halves, entering: Mapping[Leg, Any]) -> Iterator[tuple[Leg, Floats]]:
        """Yield each half's field, and the leg on which it leaves, given the coefficients that enter on each leg."""
        for (first, second), filters in halves.items():
            for row in filters:
                alm = np.zeros((1 + second.spin // 2, *entering[first].shape[1:]), np.complex64)
                for out, into in np.argwhere(row[: len(alm), : len(entering[first])].any(axis=-1)):
                    alm[out] += entering[first][into] * row[out, into, :, None].astype(np.float32)
                yield second, self.grid.field(alm)

    def _with_noise(self, leaving: Sequence[tuple[Leg, Floats]]) -> Floats:
        """Return y^T V y'. A shear and a density have no noise in common, so they take different components."""
        scaled = np.zeros((len(leaving), 3, self.weight.shape[1]), np.float32)
        for row, (leg, field) in zip(scaled, leaving, strict=True):
            row[len(field) - 1 : 2 * len(field) - 1] = np.sqrt(self.noise[leg.map]) * field
        flat = scaled.reshape(len(leaving), -1)
        return flat @ flat.T * self.grid.pixel_area

    def _less_mean(self, leg: Leg, field: Floats) -> Floats:
        weight = self.weight[leg.map]
        return field - (field @ weight / weight.sum())[:, None] if leg.counts else field

    def _weighted(self, leg: Leg, field: Floats) -> Any:
        return self.grid.coefficients(self.weight[leg.map] * self._less_mean(leg, field), self.bands.l_max)
