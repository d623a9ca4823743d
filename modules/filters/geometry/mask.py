"""The real footprint in the Gaussian terms. For an estimator a^T K b, a signal S and a noise V, they are the traces

    sva = tr(K^T S K' S),        mix = tr(K^T V K' S) + tr(K^T S K' V),        sn = tr(K^T V K' V),

summed over the two ways in which the legs can meet. S is split into long and short modes. Wherever a long one enters,
the trace is computed on the maps (`coupling/long_modes.py`), and the rest comes from the pair density
(`coupling/closure.py`). Each part is positive. With no maps, all modes count as short.
"""

import copy
import dataclasses
from collections.abc import Collection, Iterator
from itertools import combinations_with_replacement

import numpy as np
from numpy.polynomial.legendre import legval

from covsis.common.arrays import Floats, Ints
from covsis.common.memo import Memo
from covsis.common.numerics.grids import spline_weights
from covsis.common.records.coupling import MIXED, NOISE, PAIRS, SIGNAL, MaskCoupling, samples_of_tracers
from covsis.common.records.projection import Spectra
from covsis.filters.coupling.closure import MaskedFilters, MaskedSpectra
from covsis.filters.coupling.long_modes import EFFORTS, LongModes
from covsis.filters.coupling.products import WAYS, MaskedBlock, MaskedGroup, Product, Way
from covsis.filters.coupling.traces import Leg
from covsis.filters.geometry.area import AreaGeometry
from covsis.filters.geometry.pair_noise import NoiseBlock
from covsis.filters.moments.stacks import scaled, weighted_sums
from covsis.filters.pseudo_cl.leakage import Leakage, holds_b_mode
from covsis.filters.pseudo_cl.master import PseudoFilters
from covsis.filters.rows.blocks import MatrixSum
from covsis.filters.rows.layout import Group
from covsis.filters.statistics.forms import HarmonicFilters

ALL = slice(None)
POINTS_WITHIN = 6.0
"""Beyond this many pixels, points and whole pixels have the same pair density."""


class MaskGeometry:
    """`counts` are the numbers of tracers of spin 2 and of spin 0. `area` gives the pure noise of white tracers."""

    def __init__(
        self, area: AreaGeometry, coupling: MaskCoupling, counts: tuple[int, int], curved: bool, together: bool = False
    ) -> None:
        self.area, self.coupling, self.repeats = area, coupling, ALL
        sample, legs = _samples_and_legs(coupling, counts)
        self.cell = coupling.cell[np.ix_(sample, sample)]
        self.groups = list(self._split(legs))
        # The closure is exact for a uniform full sky.
        traced = coupling.maps and coupling.shapes.min() < 0.999
        self.long = LongModes(self.groups, coupling, together, area.bank.moments.formed) if traced else None
        self.filters = MaskedFilters(area.bank, self.groups, coupling, curved)
        ell, rho = area.bank.moments.nodes, self._own_pair_densities()
        self.spectra = MaskedSpectra(
            coupling, self.cell.diagonal(), rho, legs, ell, curved, self.long.bands if self.long else None
        )
        bands = self.long.bands.nodes if self.long else ell
        self.to_bands = spline_weights(np.log(ell + 0.5), np.log(bands + 0.5)).T
        self.leakage: Leakage | None = None
        if (
            self.long
            and coupling.for_b_modes
            and any(holds_b_mode(one) for own in self.groups for one in own.group.sets)
        ):
            seeds = [[coupling.seed, repeat] for repeat in range(EFFORTS[coupling.method].repeats)]
            self.leakage = Leakage(self.groups, coupling.for_b_modes[0], self.long.bands, seeds)
            self.to_sampled = spline_weights(np.log(ell + 0.5), np.log(self.leakage.bands.nodes + 0.5)).T
        self._of_signal, self._of_mixed = Memo(self._signal_blocks), Memo(self._mixed_blocks)
        self._noise = Memo(self._noise_blocks)
        self._damped = Memo(self.spectra.signal)

    def one_draw(self, number: int) -> "MaskGeometry":
        """Return this geometry with just one of its draws of the long modes, which shows their sampling error."""
        single = copy.copy(self)
        single.repeats = slice(number, number + 1)
        single._of_signal, single._of_mixed = Memo(single._signal_blocks), Memo(single._mixed_blocks)
        return single

    def add_signal_signal(self, total: MatrixSum, spectra: Spectra) -> None:
        """Add the products of two signals. A long mode meets each short one in full, and another long one by half."""
        named = self._signals(spectra)
        if self.long:
            named["e_out"] = spectra.cl @ self.to_bands
            named["e_out"][..., : self.long.bands.n_long] /= 2
            named["b_out"] = named["e_out"] if spectra.cl_b is None else spectra.cl_b @ self.to_bands
        for block in self._of_signal(spectra.cl_b is not None):
            block.add_to(total, named)

    def add_signal_noise(self, total: MatrixSum, spectra: Spectra, skipped: Collection[int] = ()) -> None:
        """Add the products of signal and noise, but for those between two of the `skipped` groups."""
        white, coloured = spectra.noise[..., None], spectra.noise_cl
        named = self._signals(spectra) | {"white": white}
        named["noise"] = white + self.spectra.noise_change(spectra.noise, coloured)
        if self.long and coloured is not None:
            named["coloured"] = coloured @ self.to_bands
        for block in self._of_mixed(coloured is not None):
            if not (block.left.parent in skipped and block.right.parent in skipped):
                block.add_to(total, named)

    def add_noise_noise(self, total: MatrixSum, spectra: Spectra) -> None:
        """Add the products of two noises. In real space, those of white noise are exact sums over the pairs."""
        self.area.add_white_noise(total, spectra, tuple(g for g in self.area.bank.groups if not _is_harmonic(g)))
        for block in self._noise(spectra.noise, spectra.noise_cl):
            total.add(block.rows[None], block.columns[None], block.values[None, None], block.on_diagonal)

    def connected_weight(self, left: Group, right: Group) -> Floats:
        """Return the 1/A of the connected term for each two pairs, as [p, q] in 1/sr."""
        return self.coupling.connected_weight[self.cell[*left.tracers.T][:, None], self.cell[*right.tracers.T]]

    def shared_galaxy_weight(self, left: Group, right: Group, level: Floats) -> Floats:
        """Return the 1/A [p, q] of the terms in which two pairs share a galaxy, for the shot noise `level[i, m]`.

        It is the mixed term's, as every hole removes galaxies. Where either leg can be shared, it is the mean of both.
        """
        weighted, total = np.zeros((2, len(left.tracers), len(right.tracers)))
        for a, b in WAYS:
            (i, j), (m, n) = left.tracers.T[[a, 1 - a], :, None], right.tracers.T[[b, 1 - b]]
            weighted += level[i, m] * self.coupling.mixed_weight[self.cell[i, j], self.cell[m, n]]
            total += level[i, m]
        return np.divide(weighted, total, out=weighted, where=total > 0)

    def shared_pair_weight(self, left: Group, right: Group) -> Floats:
        """Return the 1/A [p, q] of pairs that share both galaxies, for filters that have no real-space form."""
        return self.coupling.noise_weight[self.cell[*left.tracers.T][:, None], self.cell[*right.tracers.T]]

    def counts_factor(self, footprint: int) -> float:
        """Return the factor by which the lenses' holes and depth change the connected terms of their counts."""
        lenses = self.coupling.cell.diagonal()[self.coupling.n_source :]
        ratios = self.coupling.connected_weight[lenses, lenses] / self.area.inverse_area[footprint, footprint]
        return float(ratios[np.abs(np.log(ratios)).argmin()])

    def _own_pair_densities(self) -> Floats:
        """Return rho[tracer, theta] of each tracer with itself.

        Band powers that reach the resolution of their maps are sums over points. Those scatter more power than whole
        pixels do, so the pair density within a few pixels is that of the points.
        """
        coupling = self.coupling
        rho = coupling.shapes[coupling.shape_of_cell[self.cell.diagonal()], PAIRS]
        nside = coupling.maps[0].finest_nside if coupling.maps else 0
        near = coupling.theta * nside < POINTS_WITHIN
        for group in (own.group for own in self.groups):
            if isinstance(one := group.sets[0], PseudoFilters) and len(one.masks.spectrum) == 3 * nside:
                autos = group.tracers[np.equal(*group.tracers.T), 0]
                rho[np.ix_(autos, near)] = legval(np.cos(coupling.theta[near]), one.masks.spectrum)
        return rho

    def _split(self, legs: list[Leg]) -> Iterator[MaskedGroup]:
        for parent, group in enumerate(self.area.bank.groups):
            cells = np.array([self.cell[*group.tracers.T], self.cell[*group.tracers.T[::-1]]])
            shapes = self.coupling.shape_of_cell[cells[0]].tolist()
            keys = [(shape, (legs[i], legs[j])) for shape, (i, j) in zip(shapes, group.tracers, strict=True)]
            for key in dict.fromkeys(keys):
                own = np.array([other == key for other in keys])
                part = Group(group.probe, group.tracers[own], group.sets, group.rows[own])
                if self.coupling.signal_weight[cells[0, own], cells[0, own]].any():
                    yield MaskedGroup(part, parent, *key, cells[:, own])

    def _signals(self, spectra: Spectra) -> dict[str, Floats]:
        named = dict(zip("eb", self._damped(spectra.cl, spectra.cl_b), strict=True))
        if self.leakage:
            named["sampled"] = spectra.cl @ self.to_sampled
            named["e_alone"], named["b_alone"] = self._damped(spectra.cl, None)
        return named | ({"long": spectra.cl @ self.to_bands[:, : self.long.bands.n_long]} if self.long else {})

    def _signal_blocks(self, b_modes: bool) -> list[MaskedBlock]:
        blocks = []
        for left, right in combinations_with_replacement(self.groups, 2):
            products = self._short(SIGNAL, left, right, {"e": "e", "b": "b"}, WAYS[:2])
            products += self._short_odd(SIGNAL, left, right, "e", "b")
            products += self._traced(SIGNAL, left, right, "e_out", 0)
            products += self._traced(SIGNAL, left, right, "b_out", 1) if b_modes else []
            products += self._sampled(SIGNAL, left, right)
            blocks += [MaskedBlock(left, right, products)] if products else []
        return blocks

    def _mixed_blocks(self, coloured: bool) -> list[MaskedBlock]:
        blocks = []
        for left, right in combinations_with_replacement(self.groups, 2):
            ways = [(a, b) for a, b in WAYS if left.legs[a].spin == right.legs[b].spin]
            products = self._short(MIXED, left, right, {"e": "noise", "b": "noise"}, ways)
            products += self._short_odd(MIXED, left, right, "noise", "b")
            products += self._short_odd(MIXED, left, right, "noise", "e", x_is_b=True)
            products += self._traced(MIXED, left, right, "white", 2)
            products += self._sampled(MIXED, left, right)
            for part in (0, 1) if coloured else ():
                products += self._traced(MIXED, left, right, "coloured", part)
            blocks += [MaskedBlock(left, right, products)] if products else []
        return blocks

    def _weight(self, term: int) -> Floats:
        coupling = self.coupling
        return {SIGNAL: coupling.signal_weight, MIXED: coupling.mixed_weight, NOISE: coupling.noise_weight}[term]

    def _short(
        self, term: int, left: MaskedGroup, right: MaskedGroup, x_of: dict[str, str], ways: Collection[Way]
    ) -> list[Product]:
        """The closure's products. `x_of` names X for the Y of E modes, and for that of the shears' B modes."""
        if left.group.odd or right.group.odd or not ways:
            return []
        modes = list(x_of.items())[: 1 + (left.group.probe == right.group.probe == "shear")]
        return [
            Product(x, y, list(ways), self.filters.second(term, left, right, b_modes=bool(number)), self._weight(term))
            for number, (y, x) in enumerate(modes)
        ]

    def _short_odd(
        self, term: int, left: MaskedGroup, right: MaskedGroup, x: str, y: str, x_is_b: bool = False
    ) -> list[Product]:
        """The closure's products of two odd groups. One spectrum joins their E modes, and the other their B modes."""
        if not (left.group.odd and right.group.odd):
            return []
        ways = [(a, b) for a, b in WAYS if left.legs[1 - a].spin == right.legs[1 - b].spin == 2]
        return [
            Product(
                x,
                y,
                [(1 - a, 1 - b) if x_is_b else (a, b)],
                self.filters.odd_second(term, left, right, (a, b)),
                self._weight(term),
            )
            for a, b in ways
        ]

    def _traced(self, term: int, left: MaskedGroup, right: MaskedGroup, x: str, part: int) -> list[Product]:
        """The long modes' products with X, which is of E modes (`part` 0), of B modes (1) or white noise (2)."""
        if not self.long:
            return []
        wanted = []
        for a, b in WAYS:
            spins = left.legs[a].spin, right.legs[b].spin
            if (term == SIGNAL or spins[0] == spins[1]) and (part != 1 or spins == (2, 2)):
                wanted.append((a, b))
        entries = slice(part * len(self.long.bands.nodes), (part + 1) * len(self.long.bands.nodes))
        return [
            Product(x, "long", ways, self.long.moment(term, left, right, ways[0], entries, self.repeats))
            for ways in _alike(left, right, wanted)
        ]

    def _sampled(self, term: int, left: MaskedGroup, right: MaskedGroup) -> list[Product]:
        """Among band powers with a B mode, replace what the closure makes of the E modes by their sampled leakage."""
        if not (self.leakage and self.leakage.serves(term, left) and self.leakage.serves(term, right)):
            return []
        x, x_of_b, ways = ("e_alone", "b_alone", WAYS[:2]) if term == SIGNAL else ("white", "white", WAYS)
        closure = self._short(term, left, right, {"e_alone": x, "b_alone": x_of_b}, ways)
        closure += self._short_odd(term, left, right, x, "b_alone")
        taken = -1.0 * self.leakage.block(left, right)
        products = [dataclasses.replace(one, moment=scaled(one.moment, taken)) for one in closure]
        for alike in _alike(left, right, WAYS):
            moment = self.leakage.moment(term, left, right, alike[0], self.repeats)
            products.append(Product("sampled" if term == SIGNAL else "white", "sampled", alike, moment))
        return products

    def _own_mean(self, left: MaskedGroup, right: MaskedGroup) -> list[Product]:
        """The products of white noise with what the survey's own mean density takes from that of the lenses."""
        return [
            Product("white", "white", [(a, b)], self.long.mean_moment(left, right, (a, b)))
            for a, b in WAYS
            if self.long and left.legs[a].spin == right.legs[b].spin
            if left.legs[1 - a].counts and right.legs[1 - b].counts
        ]

    def _noise_blocks(self, white: Floats, coloured: Floats | None) -> list[NoiseBlock]:
        """What a change D of the white noise N adds in real space, (N + D / 2) D, and all of (N + D)^2 elsewhere.

        Where there are maps, they give what the survey's own mean density takes from N, and D does not hold it.
        """
        change = self.spectra.noise_change(white, coloured, less_mean=not self.long)
        whole = white[..., None] + change
        in_real_space = {"x": whole - change / 2, "e": change, "b": change}
        blocks = []
        for left, right in combinations_with_replacement(self.groups, 2):
            harmonic = _is_harmonic(left.group) or _is_harmonic(right.group)
            named = {"x": whole / 2, "e": whole, "b": whole} if harmonic else in_real_space
            products = self._own_mean(left, right)
            if self.long and harmonic and left.group.probe == right.group.probe == "clustering":
                # The mean is taken from the noise of all modes, and the closure starts at l = 1.
                moment = self.filters.monopole_second(NOISE, left, right)
                products.append(Product("white", "white", WAYS[:2], moment, self._weight(NOISE)))
            if named["e"][np.ix_(left.group.tracers.ravel(), right.group.tracers.ravel())].any():
                products += self._short(NOISE, left, right, {"e": "x", "b": "x"}, WAYS)
                products += self._short_odd(NOISE, left, right, "e", "b")
            if not products:
                continue
            block, spectra = MaskedBlock(left, right, products), named | {"white": white[..., None]}
            for p, q in np.argwhere(np.triu(block.wanted(spectra)) if left is right else block.wanted(spectra)):
                values = weighted_sums(block.entries(spectra, p[None], q[None])[0], block.moment)
                blocks.append(NoiseBlock(left.group.rows[p], right.group.rows[q], values, left is right and p == q))
        return blocks


def _alike(left: MaskedGroup, right: MaskedGroup, ways: Collection[Way]) -> list[list[Way]]:
    """Group the `ways` that have the same moments on the maps."""
    alike: dict[tuple[object, ...], list[Way]] = {}
    for a, b in ways:
        key = left.legs[a], right.legs[b], a * left.group.odd, b * right.group.odd
        alike.setdefault(key, []).append((a, b))
    return list(alike.values())


def _is_harmonic(group: Group) -> bool:
    return isinstance(group.sets[0], HarmonicFilters)


def _samples_and_legs(coupling: MaskCoupling, counts: tuple[int, int]) -> tuple[Ints, list[Leg]]:
    """Return the sample on whose footprint each tracer lies, and its kind. Only the lens samples count galaxies."""
    samples = samples_of_tracers(coupling.n_source, coupling.area, counts)
    maps = coupling.maps[0].of_sample[samples] if coupling.maps else 0 * samples
    lenses = range(counts[0], counts[0] + len(coupling.area) - coupling.n_source)
    return samples, [Leg(int(own), 2 * (tracer < counts[0]), tracer in lenses) for tracer, own in enumerate(maps)]
