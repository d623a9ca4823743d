"""The mask coupling of a footprint that is known as maps of each sample's weight w and noise v."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from covsis.common.arrays import ARCMIN, Floats, Ints
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.physics.pair_density import half_angle
from covsis.common.progress import progress
from covsis.common.records.coupling import PAIRS, CoarseMaps
from covsis.formats.healpix import MaskMap, combined
from covsis.survey.coupling.shapes import distinct_shapes, relative_shapes
from covsis.survey.coupling.spectra import MaskedBands, measured_nside
from covsis.survey.footprint.mask_pairs import correlation_of_maps
from covsis.survey.footprint.sample_maps import SampleMaps

TRACED_MODES = {"pairs": (6.0, 30, 30, 120), "exact": (12.0, 270, 85, 340)}
"""The long modes reach to the l at which l times the footprint's width, or else the number of modes f_sky l^2, has the
first or the second of these values; and it lies between the last two. They are empirical: tests/validation/footprints
holds them against independent traces."""
WORTH_REFINING = {"pairs": 1.35, "exact": 1.1}
"""The coarse maps get twice the N_side only if that gains this factor in the last traced multipole."""
NSIDE_FOR_B_MODES, FEW_RINGS = 256, 0.25
"""The leakage into B modes is sampled at this N_side at most, or at twice it if the footprint touches less than this
share of the rings of pixels. The time of a transform goes as their number."""
SAME_MAP = {"pairs": 0.15, "exact": 0.04}
"""Samples share a coarse map if theirs differ by less than this root-mean-square. The error is of second order."""
NSIDE_PER_MODE = 1.5
"""The least N_side of the coarse maps over the last traced multipole. Their fields then resolve three times that l."""
HOLE_NSIDE = 64
"""For the connected term, holes below the size of these pixels, 55 arcmin, thin the galaxies and remove no volume."""
CHUNK = 4**9
"""The pixels of the finest map that are multiplied at a time."""


def coupling_of_maps(maps: SampleMaps, method: str, accuracy: Accuracy, bands: MaskedBands | None) -> dict[str, Any]:
    """Return the fields of `MaskCoupling` that follow from the maps. Each two distinct (w, v) are a cell."""
    distinct = list(dict.fromkeys(zip(maps.weights, maps.noises, strict=True)))
    own = np.array([distinct.index(pair) for pair in zip(maps.weights, maps.noises, strict=True)])
    weights, noises = zip(*distinct, strict=True)
    product, four = _sky_integrals(weights, noises)
    last_mode = _last_modes(weights, method)
    nside = 2 ** int(np.ceil(np.log2(NSIDE_PER_MODE * last_mode[-1])))
    finest = max(mask.nside for mask in weights)
    if bands and nside > finest == measured_nside(weights, bands.last_multipole):
        # The bands are sums over these very pixels, so finer ones would be less true. Such maps hold l < 3 N_side.
        nside, last_mode = finest, np.minimum(last_mode, 3 * finest // 2)
    pixels, coarse = _coarse(weights + noises, nside)
    chosen, map_of = _representatives(coarse[: len(weights)], coarse[len(weights) :], SAME_MAP[method])
    theta, by_maps = _shapes([distinct[number] for number in chosen], accuracy)
    shapes, shape_of = distinct_shapes(by_maps)
    coarse_maps = CoarseMaps(
        last_mode, nside, pixels, coarse[chosen], coarse[len(weights) + chosen], map_of[own],
        product[np.ix_(chosen, chosen)], finest,
    )  # fmt: skip
    for_b_modes = []
    if bands and bands.b_modes:
        own_maps = [weights[number] for number in chosen], [noises[number] for number in chosen]
        for_b_modes.append(_for_b_modes(coarse_maps, *own_maps, measured_nside(weights, bands.last_multipole)))
    return {
        "cell": own[:, None] * len(distinct) + own,
        "theta": theta,
        "shapes": shapes,
        "shape_of_cell": shape_of[map_of[:, None] * len(chosen) + map_of].ravel(),
        **dict(zip(("signal_weight", "mixed_weight", "noise_weight"), _over_pairs(four, product), strict=True)),
        "connected_weight": _connected_weight(weights),
        "maps": (coarse_maps,),
        "for_b_modes": tuple(for_b_modes),
    }


def _for_b_modes(maps: CoarseMaps, weights: list[MaskMap], noises: list[MaskMap], measured: int) -> CoarseMaps:
    """Return the `maps` at the N_side at which the bands are `measured`, if that is affordable.

    Coarser pixels blur the edges, so they serve only half of their multipoles.
    """
    import healpy

    rings = len(np.unique(healpy.pix2ring(maps.nside, maps.pixels, nest=True)))
    nside = min(measured, NSIDE_FOR_B_MODES * (2 if rings < FEW_RINGS * 4 * maps.nside else 1))
    last_mode = np.array([3 * nside - 1 if nside == measured else 3 * nside // 2])
    pixels, values = _coarse(weights + noises, nside)
    weight, noise = np.split(values, 2)
    return dataclasses.replace(maps, last_mode=last_mode, nside=nside, pixels=pixels, weight=weight, noise=noise)


def _sky_integrals(weights: Sequence[MaskMap], noises: Sequence[MaskMap]) -> tuple[Floats, Floats]:
    """Return Int w_i w_j as [map, map], and the integrals [3, cell, cell] of `MaskCoupling`'s first three tables."""
    size, count = max(len(mask.values) for mask in (*weights, *noises)), len(weights)
    step = max(min(CHUNK, size), *(size // len(mask.values) for mask in (*weights, *noises)))
    product, four = np.zeros((count, count)), np.zeros((3, count**2, count**2))

    def chunk(mask: MaskMap, start: int) -> Floats:
        children = size // len(mask.values)
        return np.repeat(mask.values[start // children : (start + step) // children], children)

    for start in range(0, size, step):
        w = np.array([chunk(mask, start) for mask in weights])
        if (seen := np.flatnonzero(w.any(axis=0))).size:
            w, root = w[:, seen].astype(float), np.sqrt([chunk(mask, start)[seen] for mask in noises], dtype=float)
            product += w @ w.T
            for table, (first, second) in zip(four, ((w, w), (root, w), (root, root)), strict=True):
                pairs = (first[:, None] * second).reshape(count**2, -1)
                table += pairs @ pairs.T
    return product * 4 * np.pi / size, four * 4 * np.pi / size


def _over_pairs(four: Floats, product: Floats) -> Floats:
    """Divide integrals[..., cell, cell] by Int w_i w_j Int w_m w_n. Cells that have no pairs get zero."""
    norm = np.outer(product, product)
    return np.divide(four, norm, out=np.zeros(four.shape), where=norm > 0)


def _connected_weight(weights: Sequence[MaskMap]) -> Floats:
    """Return the 1/A of the connected term. A small field gets finer pixels, so that a hundred of them cover it."""
    nside = max(HOLE_NSIDE, 2 ** int(np.ceil(np.log2(np.sqrt(100 * np.pi / 3 / min(m.area for m in weights))))))
    smooth = [MaskMap(mask.at_nside(min(nside, mask.nside))) for mask in weights]
    product, four = _sky_integrals(smooth, smooth)
    return _over_pairs(four[0], product)


def _last_modes(weights: Sequence[MaskMap], method: str) -> Ints:
    """Return the last traced multipole of `pairs` and of the `method`, which the smallest footprint decides."""
    smallest = min(weights, key=lambda mask: mask.area)
    theta, xi = correlation_of_maps(smallest, smallest, Accuracy())
    width = half_angle(theta, xi, start=min(20 * ARCMIN, 0.1 * np.sqrt(smallest.area)))
    sky_share = max(mask.area for mask in weights) / (4 * np.pi)
    limits = np.array([TRACED_MODES[name] for name in ("pairs", method)]).T
    wanted = np.maximum(limits[0] / width, np.sqrt(limits[1] / sky_share))
    wanted = np.clip(wanted, limits[2], limits[3])
    nside = 2 ** np.ceil(np.log2(NSIDE_PER_MODE * wanted / [WORTH_REFINING[name] for name in ("pairs", method)]))
    return np.minimum(wanted, nside / NSIDE_PER_MODE).astype(int)


def _coarse(masks: Sequence[MaskMap], nside: int) -> tuple[Ints, Floats]:
    """Return the pixels at `nside` that any of the maps touches, and each map's mean in them as [map, pixel]."""
    values = {mask: mask.at_nside(nside) for mask in set(masks)}
    pixels = np.flatnonzero(np.any([own > 0 for own in values.values()], axis=0))
    return pixels, np.array([values[mask][pixels] for mask in masks])


def _representatives(weight: Floats, noise: Floats, tolerance: float) -> tuple[Ints, Ints]:
    """Return the maps that stand for all, and which of them stands for each. Both arguments are [map, pixel]."""
    both, chosen, map_of = np.stack([weight, noise], axis=1), list[int](), []
    for number, own in enumerate(both):
        distances = [np.max(np.sum((own - both[other]) ** 2, axis=1) / np.sum(own**2, axis=1)) for other in chosen]
        alike = min(distances, default=np.inf) < tolerance**2
        map_of.append(int(np.argmin(distances)) if alike else len(chosen))
        chosen += [] if alike else [number]
    return np.array(chosen), np.array(map_of)


def _shapes(maps: Sequence[tuple[MaskMap, MaskMap]], accuracy: Accuracy) -> tuple[Floats, list[Floats]]:
    """Return the angles, and the shapes[4, theta] of each ordered pair of these (w, v)."""
    known: dict[frozenset[MaskMap], tuple[Floats, Floats]] = {}

    def correlation(first: MaskMap, second: MaskMap) -> tuple[Floats, Floats]:
        if (key := frozenset((first, second))) not in known:
            known[key] = correlation_of_maps(first, second, accuracy)
        return known[key]

    @functools.cache
    def squared(mask: MaskMap) -> MaskMap:
        square = combined(mask, mask, np.multiply)
        return mask if np.array_equal(square.values, mask.values) else square

    shapes = []
    for (w, v), (other_w, other_v) in progress([(a, b) for a in maps for b in maps], "Pairs on the masks"):
        theta, pairs = correlation(w, other_w)
        mixed = correlation(v, squared(other_w))[1] + correlation(squared(w), other_v)[1]
        four_shapes = np.array([pairs, correlation(squared(w), squared(other_w))[1], mixed, correlation(v, other_v)[1]])
        # Maps that do not overlap form no statistic, so any shape will do.
        shapes.append(relative_shapes(four_shapes) if four_shapes[PAIRS, 0] > 0 else np.ones(four_shapes.shape))
    return theta, shapes
