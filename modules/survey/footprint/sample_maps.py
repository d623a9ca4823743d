"""Where each galaxy sample lies on the sky, and how its weight and its noise vary there."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from covsis.common.errors import OptionError, warn
from covsis.common.records.survey import Samples
from covsis.formats.healpix import MaskMap, combined
from covsis.survey.footprint.areas import for_each_sample, sample_counts
from covsis.survey.footprint.map_files import MapFiles
from covsis.survey.options import SurveyOptions

KINDS = ("weight_map", "noise_map")
MOST_OUTSIDE = 0.02
"""This share of a map's sum may lie where its mask is zero, as the edges of two maps seldom agree exactly."""
MOST_EMPTY = 0.05
"""A map may be zero on this share of its mask, beyond what is empty by chance."""
MANY_GALAXIES = 10.0
"""A pixel that should hold this many galaxies is not empty by chance."""
LIKE_A_VARIANCE = (
    "is low where the weight is high, as the variance of a pixel's mean is. It must be the sum of weight^2 sigma^2 in "
    "each pixel. If it is that variance, multiply it by the square of the weight map."
)


@dataclass(frozen=True)
class SampleMaps:
    """Two maps for each galaxy sample: the sources first, then the lenses. Equal maps are the very same object.

    weights  w, the summed galaxy weight per area
    noises   v, the summed weight^2 sigma^2 per area

    Each is scaled so that its integral is the area A of the sample's mask. The sample's noise per area is then N v,
    where N = sigma^2 / n_eff. Without weight or noise maps, both are the mask.
    """

    weights: tuple[MaskMap, ...]
    noises: tuple[MaskMap, ...]


def refuse_depth_maps(options: SurveyOptions) -> None:
    """Stop if there is a weight or noise map. This is for a survey whose footprint is not given as a map."""
    given = [f"{family}_{kind}" for family in ("source", "lens") for kind in KINDS if options.of(family, kind)]
    if given:
        raise OptionError(f"{given[0]} needs a mask that is a map, to give the area of the footprint. Set `mask`.")


def read_sample_maps(
    options: SurveyOptions, samples: Samples, masks: Sequence[MaskMap], files: MapFiles
) -> tuple[SampleMaps, list[str]]:
    """Return the maps of the samples in the survey's coordinates, and notes for the summary.

    `masks` are as their files have them. Without a weight map, the weight is the mask. Without a noise map, the noise
    is the weight.
    """
    counts = sample_counts(samples)
    bins = [(family, number) for family, count in counts.items() for number in range(count)]
    densities = np.append(samples.source_n_eff, samples.lens_n_eff)
    known: dict[tuple[MaskMap, MaskMap], MaskMap] = {}
    notes: dict[str, None] = {}

    def map_of(sample: int, kind: str) -> MaskMap | None:
        (family, number), mask = bins[sample], masks[sample]
        if (path := for_each_sample(options, family, kind, samples)[number]) is None:
            return None
        sums = files.read(f"{family}_{kind}", path)
        if (sums, mask) not in known:
            # A sum belongs to a pixel of its own file, so it is spread there, and only then rotated.
            where, beside = f"{family}_{kind}: {path}", files.rotated(mask, sums.frame)
            spread, outside = _on_mask(where, sums, beside, densities[sample])
            known[sums, mask] = _with_area(files.rotated(spread), files.rotated(mask).area)
            notes.update(dict.fromkeys(_remarks(path, outside, densities[sample] * 4 * np.pi / len(sums.values), kind)))
        return known[sums, mask]

    weights: list[MaskMap] = []
    noises: list[MaskMap] = []
    for sample, (family, number) in enumerate(bins):
        weight, noise = (map_of(sample, kind) for kind in KINDS)
        if weight and noise:
            _require_same_places(f"{family}_noise_map: the map of bin {number + 1}", noise, weight)
            if (weight, noise) not in zip(weights, noises, strict=True) and _falls_as_weight_rises(noise, weight):
                warn(f"{family}_noise_map: the map of bin {number + 1} {LIKE_A_VARIANCE}")
        weights.append(weight or files.rotated(masks[sample]))
        noises.append(noise or weights[-1])
    depth = (
        ["The weight and noise maps say how the depth varies; n_eff and sigma_e set the mean noise."] if known else []
    )
    return SampleMaps(tuple(weights), tuple(noises)), [*depth, *notes]


def _with_area(sky_map: MaskMap, area: float) -> MaskMap:
    """Return the map, scaled to the integral `area` in sr. Pixels that are zero are not written, to save memory."""
    values, seen = np.zeros(len(sky_map.values), np.float32), np.flatnonzero(sky_map.values != 0)
    values[seen] = sky_map.values[seen] * (area / sky_map.area)
    return MaskMap(values, sky_map.frame)


def _on_mask(where: str, sums: MaskMap, mask: MaskMap, density: float) -> tuple[MaskMap, float]:
    """Return the map per area, in some normalisation, and the share of `sums` that lies outside the mask.

    The sum W_p in a pixel p of `sums` is spread over the part that is observed: w(x) = W_p m(x) / <m>_p. A mask that is
    no finer than the map only says which pixels count. `density` is that of the galaxies, in 1/sr.
    """
    outside = _share_outside(sums, mask)
    if outside > MOST_OUTSIDE:
        raise OptionError(
            f"{where} has {outside:.1%} of its sum outside the mask. Check the order of the bins, and that both maps "
            "are in the same coordinates, or widen the mask."
        )
    if (empty := _share_empty(sums, mask, density)) > MOST_EMPTY:
        raise OptionError(
            f"{where} is zero on {empty:.1%} of the mask. Give each bin a mask that holds just its own galaxies, and "
            "make sure that the densities refer to it."
        )
    observed = mask.values if sums.nside >= mask.nside else mask.at_nside(sums.nside)
    seen = np.flatnonzero(observed > 0)
    values = np.zeros(len(sums.values), np.float32)
    inside = sums.values.reshape(len(observed), -1)[seen].astype(float)
    inside /= inside.mean()
    if sums.nside >= mask.nside:
        values.reshape(len(observed), -1)[seen] = inside
        return MaskMap(values, sums.frame), outside
    values[seen] = inside[:, 0] / observed[seen]
    return MaskMap(combined(MaskMap(values), mask, np.multiply).values, sums.frame), outside


def _share_outside(first: MaskMap, second: MaskMap, nside: int | None = None) -> float:
    """Return the share of the first map's integral that lies where the second is zero.

    They are compared in pixels of this `nside`, or else in those of the coarser map.
    """
    cells = 12 * (nside or min(first.nside, second.nside)) ** 2
    covered, pixels = np.zeros(cells, bool), np.flatnonzero(first.values > 0)
    covered[np.flatnonzero(second.values > 0) // (len(second.values) // cells)] = True
    values = first.values[pixels].astype(float)
    return float(values[~covered[pixels // (len(first.values) // cells)]].sum() / values.sum())


def _share_empty(sums: MaskMap, mask: MaskMap, density: float) -> float:
    """Return the share of the mask where `sums` is zero, in pixels that are too large to be empty by chance."""
    widest = np.sqrt(density * 4 * np.pi / (12 * MANY_GALAXIES))
    nside = min(sums.nside, mask.nside, 2 ** max(int(np.floor(np.log2(widest))), 0))
    return _share_outside(mask, sums, nside)


def _require_same_places(where: str, noise: MaskMap, weight: MaskMap) -> None:
    """Galaxies give both weight and noise, so two maps of one catalogue are zero in the same pixels."""
    share = max(_share_outside(noise, weight), _share_outside(weight, noise))
    if share > MOST_OUTSIDE:
        raise OptionError(
            f"{where} and its weight map are not of the same galaxies: {share:.1%} of one lies where the other is "
            "zero. Check the order of the bins."
        )


def _falls_as_weight_rises(noise: MaskMap, weight: MaskMap) -> bool:
    """Say whether, in most of some 10^5 pixels, one map is above its median and the other below."""
    finest = max(noise, weight, key=lambda own: own.nside).values
    seen = np.flatnonzero(finest)
    seen = seen[:: len(seen) // 100_000 + 1]
    first, second = (own.values[seen // (len(finest) // len(own.values))].astype(float) for own in (noise, weight))
    together = (first - np.median(first)) * (second - np.median(second))
    return bool(np.mean(together < -1e-6 * first.mean() * second.mean()) > 0.7)


def _remarks(path: Path, outside: float, per_pixel: float, kind: str) -> list[str]:
    """A map of counted galaxies pairs each with itself, which adds 1 / N to the pairs within a pixel that holds N."""
    remarks = []
    if outside >= 5e-5:
        remarks.append(f"{outside:.2%} of {path} lies outside its mask, and is left out.")
    if kind == "weight_map" and per_pixel < 100:
        remarks.append(
            f"A pixel of {path} holds {per_pixel:.3g} galaxies. If they were counted, the bin's pairs with itself "
            f"are {1 / per_pixel:.0%} too many below the size of a pixel."
        )
    return remarks
