"""The pure noise of white-noise tracers. It is a Gram matrix in real space, where measured pair counts can enter.

    sn = (N_im N_jn + N_in N_jm) / A  x  c Sum_q Int theta dtheta R_q R'_q / (2 pi density(theta))

The density is that of pairs over the ideal 2 pi theta A n_i n_j, and c is 2 for the shear and 1 otherwise. Where
either filter has no real-space form, the integral is taken over l instead, with ideal pair counts.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import TypeAlias

import numpy as np
from scipy import sparse

from covsis.common.arrays import ARCMIN, Floats, Ints
from covsis.common.numerics.grids import gauss_mixed
from covsis.common.physics.probes import LEGS
from covsis.common.records.survey import PairRatio
from covsis.cython_ext.bessel import NODES
from covsis.filters.moments.splines import Moments
from covsis.filters.rows.layout import Group
from covsis.filters.statistics.forms import Filters, Profile, RealSpaceFilters, noise_profiles

Sampled: TypeAlias = Floats | sparse.csr_array
"""Filters at angles, as [f, theta]. Many narrow bins are sparse."""


@dataclass(frozen=True)
class NoiseBlock:
    """`values[f, g]` belongs at `rows[f]`, `columns[g]`, and its transpose too unless it is `on_diagonal`."""

    rows: Ints
    columns: Ints
    values: Floats
    on_diagonal: bool


def pair_density(ratio: PairRatio | None, curved_sky: bool, theta: Floats, bin_edges: Floats | None = None) -> Floats:
    """Linear in ln theta between the rows of a table, or constant over each if the rows are the bins `bin_edges`."""
    if ratio is None:
        return np.sin(theta) / theta if curved_sky else np.ones(len(theta))
    rows = np.searchsorted(ratio.edges, theta)
    if bin_edges is not None and len(bin_edges) == len(ratio.edges) and np.allclose(bin_edges, ratio.edges, 5e-3, 0):
        return ratio.ratio[np.clip(np.searchsorted(bin_edges, theta) - 1, 0, len(ratio.ratio) - 1)]
    between = np.interp(np.log(theta), np.log(ratio.theta), ratio.ratio)
    return np.where(rows == 0, ratio.below, np.where(rows == len(ratio.edges), ratio.above, between))


def ratio_of_pair(ratios: dict[tuple[int, int], PairRatio], tracers: Ints, n_source: int) -> PairRatio | None:
    """Find the pair counts of two tracers, among those of their probe by their bins."""
    first, second = (int(t - n_source * (t >= n_source)) + 1 for t in tracers)
    return next((ratios[key] for key in ((first, second), (first, 0), (0, second), (0, 0)) if key in ratios), None)


class RealSpaceGram:
    """The real-space filters of one probe, on one quadrature that respects every edge and every row of pair counts."""

    def __init__(self, sets: Sequence[RealSpaceFilters], ratios: Sequence[PairRatio], curved_sky: bool) -> None:
        self.curved_sky = curved_sky
        profiles = dict.fromkeys(profile for filters in sets for _, profile in filters.parts.values())
        smooth = np.unique(np.concatenate([profile.edges for profile in profiles]))
        kinks = np.concatenate([smooth, *(np.append(ratio.theta, ratio.edges[[0, -1]]) for ratio in ratios)])
        edges = np.unique(kinks[(kinks >= smooth[0]) & (kinks <= smooth[-1])])
        share = np.diff(edges) / np.diff(smooth)[np.searchsorted(smooth, edges[1:]) - 1]
        self.theta, step = gauss_mixed(edges, np.minimum(2 + NODES * np.sqrt(share), NODES))
        self.measure = self.theta * step
        self.values = {profile: self._sample(profile) for profile in profiles}

    def _sample(self, profile: Profile) -> Sampled:
        if profile.parts:
            return sparse.vstack([sparse.csr_array(self._sample(piece)) for piece in profile.parts], format="csr")
        inside = (self.theta > profile.edges[0]) & (self.theta < profile.edges[-1])
        own = profile.values(self.theta[inside])
        values = np.zeros((len(own), len(self.theta)))
        values[:, inside] = own
        return values

    def factors(self, filters: RealSpaceFilters, ratio: PairRatio | None) -> dict[int, Sampled]:
        """[f, theta] by Bessel order, such that the integral is the `inner` product of two of them."""
        result = {}
        for order, (sign, profile) in filters.parts.items():
            values, bins = self.values[profile], np.append(filters.scales.low, filters.scales.high[-1]) * ARCMIN
            density = pair_density(ratio, self.curved_sky, self.theta, bins if profile.pair_weighted else None)
            if profile.pair_weighted:
                values = values * density * (1 / (values @ (density * self.measure)))[:, None]
            result[order] = sign * values * np.sqrt(self.measure / (2 * np.pi * density))
        return result


def inner(left: Sampled, right: Sampled) -> Floats:
    """Return Sum_theta left[f, theta] right[g, theta]."""
    product = left @ right.T
    return product if isinstance(product, np.ndarray) else product.toarray()


def noise_blocks(
    groups: Sequence[Group],
    moments: Moments,
    noise: Floats,
    inverse_area: Floats,
    ratios: Sequence[PairRatio],
    n_source: int,
    curved_sky: bool,
) -> list[NoiseBlock]:
    """Every block that is not zero. They depend on the survey alone."""
    blocks: list[NoiseBlock] = []
    for probe in LEGS:
        if own := [group for group in groups if group.probe == probe]:
            by_bins = {(ratio.bin1, ratio.bin2): ratio for ratio in ratios if ratio.probe == probe}
            blocks += _probe_blocks(own, moments, noise, inverse_area, by_bins, n_source, curved_sky)
    return blocks


def _probe_blocks(
    groups: Sequence[Group],
    moments: Moments,
    noise: Floats,
    inverse_area: Floats,
    ratios: dict[tuple[int, int], PairRatio],
    n_source: int,
    curved_sky: bool,
) -> Iterator[NoiseBlock]:
    real = [own for group in groups for filters in group.sets if (own := noise_profiles(filters))]
    gram = RealSpaceGram(real, list(ratios.values()), curved_sky) if real else None
    components = 2 if groups[0].probe == "shear" else 1
    integrals: dict[tuple[object, ...], Floats] = {}

    def integral(a: Group, b: Group, left: PairRatio | None, right: PairRatio | None) -> Floats:
        mine, theirs = (
            [gram.factors(own, ratio) if gram and own else None for own in map(noise_profiles, group.sets)]
            for group, ratio in ((a, left), (b, right))
        )
        return np.block([
            [
                moments.of_white_noise(f, g)
                if x is None or y is None
                else sum((components * inner(x[order], y[order]) for order in x.keys() & y.keys()), _zeros(f, g))
                for g, y in zip(b.sets, theirs, strict=True)
            ]
            for f, x in zip(a.sets, mine, strict=True)
        ])  # fmt: skip

    for a, b in combinations_with_replacement(groups, 2):
        (i, j), (m, n) = a.tracers.T[:, :, None], b.tracers.T
        level = inverse_area[a.footprint, b.footprint] * (noise[i, m] * noise[j, n] + noise[i, n] * noise[j, m])
        for p, q in np.argwhere(np.triu(level) if a is b else level):
            left, right = (ratio_of_pair(ratios, pair, n_source) for pair in (a.tracers[p], b.tracers[q]))
            key = a.sets, b.sets, id(left), id(right)
            if key not in integrals:
                integrals[key] = integral(a, b, left, right)
            yield NoiseBlock(a.rows[p], b.rows[q], level[p, q] * integrals[key], a is b and p == q)


def _zeros(f: Filters, g: Filters) -> Floats:
    return np.zeros((len(f.scales.centre), len(g.scales.centre)))


def held_ratio_notes(groups: Sequence[Group], ratios: Sequence[PairRatio]) -> list[str]:
    """A line for each probe whose filters reach past the ends of its pair counts."""
    notes = []
    for probe in LEGS:
        sets = [own for group in groups if group.probe == probe for f in group.sets if (own := noise_profiles(f))]
        ends = np.array([profile.edges[[0, -1]] for filters in sets for _, profile in filters.parts.values()]) / ARCMIN
        tables = np.array([ratio.edges[[0, -1]] for ratio in ratios if ratio.probe == probe]) / ARCMIN
        if (
            len(ends)
            and len(tables)
            and (ends.min() < 0.995 * tables[:, 0].max() or ends.max() > 1.005 * tables[:, 1].min())
        ):
            notes.append(
                f"The {probe} filters span {ends.min():.3g} to {ends.max():.4g} arcmin, and the pair counts "
                f"{tables[:, 0].max():.3g} to {tables[:, 1].min():.4g}. "
                "Past their ends, the ratio to the ideal count is held."
            )
    return notes
