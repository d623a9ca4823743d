"""The density of pairs for the pairs of bins that have no measured counts, from the maps of their samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from covsis.common.arrays import Floats
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.physics.probes import LEGS
from covsis.common.records.survey import LENS, SOURCE, PairRatio, Samples
from covsis.formats.healpix import MaskMap
from covsis.survey.footprint.mask_pairs import mask_pair_ratio, weighted_pair_ratio
from covsis.survey.footprint.masks import MaskedSky
from covsis.survey.pairs.pair_counts import Pair, pair_areas


@dataclass(frozen=True)
class LegMaps:
    """The maps of one bin. They are all None if the mask is a spectrum."""

    mask: MaskMap | None = None
    weight: MaskMap | None = None
    noise: MaskMap | None = None


def ratios_from_masks(
    sky: MaskedSky, samples: Samples, measured: Sequence[PairRatio], accuracy: Accuracy
) -> list[PairRatio]:
    """Return the ratios of each probe that has a pair of bins with no `measured` one. Equal maps are correlated once.

    If all bins of a probe have the same maps, one entry serves them. Otherwise each pair has its own, and bin 0 stands
    for any further tracer, which covers its family's whole footprint evenly.
    """
    counts, footprints = (len(samples.source_n_eff), len(samples.lens_n_eff)), sky.footprints
    assert footprints.mask_power is not None
    power, of_pair = footprints.mask_power, footprints.of_tracers((counts[SOURCE] + 1, counts[LENS] + 1))
    legs = _legs(sky, counts)
    known: dict[frozenset[LegMaps], PairRatio] = {}

    def ratio(probe: str, label: Pair, bins: Pair) -> list[PairRatio]:
        a, b = (
            family * (counts[SOURCE] + 1) + (number - 1 if number else counts[family])
            for family, number in zip(LEGS[probe], bins, strict=True)
        )
        key, area = frozenset((legs[a], legs[b])), footprints.area[of_pair[a, b]]
        if area and key not in known:
            spectrum = power[of_pair[a, a], of_pair[b, b]]
            known[key] = _ratio(legs[a], legs[b], area, spectrum, accuracy)
        return [replace(known[key], probe=probe, bin1=label[0], bin2=label[1])] if area else []

    ratios: list[PairRatio] = []
    for probe, families in LEGS.items():
        have = {(one.bin1, one.bin2) for one in measured if one.probe == probe}
        missing = [pair for pair in pair_areas(samples, footprints, probe) if pair not in have]
        if not missing:
            continue
        of_family = legs[: counts[SOURCE]], legs[counts[SOURCE] + 1 : -1]
        if all(len(set(of_family[family])) == 1 for family in families):
            ratios += ratio(probe, (0, 0), (1, 1))
            continue
        further = [(i, 0) for i in range(counts[families[0]] + 1)]
        further += [(0, j + 1) for j in range(counts[families[1]]) if families[0] != families[1]]
        ratios += [one for pair in missing + further for one in ratio(probe, pair, pair)]
    return ratios


def _legs(sky: MaskedSky, counts: tuple[int, int]) -> list[LegMaps]:
    """Return the maps of the sources, of a further tracer of theirs, of the lenses, and of a further one of those."""
    if sky.maps is None or sky.sample_maps is None:
        return [LegMaps()] * (sum(counts) + 2)
    own = list(map(LegMaps, sky.masks, sky.sample_maps.weights, sky.sample_maps.noises))
    source, lens = (LegMaps(mask, mask, mask) for mask in sky.maps)
    return [*own[: counts[SOURCE]], source, *own[counts[SOURCE] :], lens]


def _ratio(first: LegMaps, second: LegMaps, area: float, spectrum: Floats, accuracy: Accuracy) -> PairRatio:
    """`spectrum` is that of the two masks. It serves if there are no other maps."""
    if not (first.weight and first.noise and second.weight and second.noise):
        return mask_pair_ratio(area, spectrum, None, accuracy)
    if all(leg.mask is leg.weight is leg.noise for leg in (first, second)):
        return mask_pair_ratio(area, spectrum, (first.weight, second.weight), accuracy)
    return weighted_pair_ratio(area, (first.weight, second.weight), (first.noise, second.noise), accuracy)
