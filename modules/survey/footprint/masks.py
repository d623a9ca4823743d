"""Footprints from masks: their areas, overlaps and spectra."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce
from pathlib import Path

import numpy as np

from covsis.common.arrays import ARCMIN, DEG2, Floats
from covsis.common.errors import OptionError
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.records.survey import LENS, OVERLAP, SOURCE, Footprints, PairRatio, Samples
from covsis.formats.healpix import MaskMap, combined, is_map
from covsis.survey.footprint.areas import for_each_sample, sample_counts, stated_areas
from covsis.survey.footprint.map_files import MapFiles
from covsis.survey.footprint.mask_spectra import (
    AREA_TOLERANCE,
    NORMALISATION,
    area_of,
    highest_multipole,
    map_spectra,
    read_mask_spectrum,
)
from covsis.survey.footprint.regions import SAME_AREA, Region, arrange_footprints
from covsis.survey.footprint.sample_maps import SampleMaps, read_sample_maps, refuse_depth_maps
from covsis.survey.options import SurveyOptions


@dataclass(frozen=True)
class MaskedSky:
    """The footprints, and their maps if they came from maps and not from a spectrum.

    maps   the mask that holds all sources, and the one that holds all lenses
    masks  the mask of each sample, with the sources first
    notes  what was done to the maps, for the summary
    """

    footprints: Footprints
    maps: tuple[MaskMap, MaskMap] | None
    sample_maps: SampleMaps | None = None
    masks: tuple[MaskMap, ...] = ()
    notes: tuple[str, ...] = ()

    def summary(self, ratios: Sequence[PairRatio]) -> str:
        """Return a note on the areas, and on the pair densities that are taken from the masks."""
        source, lens, overlap = self.footprints.area[:3] / DEG2
        note = f"The masks have {source:.6g} deg^2 of sources and {lens:.6g} of lenses, with {overlap:.6g} in common."
        if self.maps is None or self.maps[SOURCE] is self.maps[LENS]:
            note = f"The mask has an area of {source:.6g} deg^2."
        if self.footprints.of_pair is not None:
            areas = ", ".join(f"{mask.area / DEG2:.6g}" for mask in self.masks)
            note = f"The masks of the samples, with the sources first, have {areas} deg^2."
        if ratios:
            by_probe = {r.probe: [other.below for other in ratios if other.probe == r.probe] for r in ratios}
            levels = ", ".join(f"{_span(levels)} for {probe}" for probe, levels in by_probe.items())
            note += (
                f" Pairs with no measured counts take their density from the mask, which resolves nothing below "
                f"{self.resolution / ARCMIN:.2g} arcmin. There its ratio to the ideal count is {levels}."
            )
        return " ".join([note, *filter(None, self.notes)])

    @property
    def resolution(self) -> float:
        """Return the side of the coarsest mask's pixels, sqrt(pi / 3) / N_side, in radians.

        A spectrum without a map is taken to end at l = 3 N_side.
        """
        assert self.footprints.mask_power is not None
        nside = min(mask.nside for mask in self.masks) if self.masks else self.footprints.mask_power.shape[-1] / 3
        return float(np.sqrt(np.pi / 3) / nside)


def _span(values: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(f"{value:.3f}" for value in (min(values), max(values))))


def read_masks(options: SurveyOptions, samples: Samples, accuracy: Accuracy) -> MaskedSky | None:
    """Read the mask of each sample, with any weight and noise maps. Return None if the survey has no mask."""
    paths = _paths(options, samples)
    if paths and all(is_map(path) for _, path in paths):
        return _from_maps(paths, options, samples, accuracy)
    refuse_depth_maps(options)
    if not paths:
        return None
    stated = next((areas[0] for _, areas in stated_areas(options, samples).values()), None)
    files = dict.fromkeys(path for _, path in paths)
    tables = [None if is_map(path) else read_mask_spectrum(path, stated) for path in files]
    spectrum = tables[0]
    if spectrum is None or not all(table is not None and np.array_equal(table, spectrum) for table in tables):
        raise OptionError(
            f"The masks in {' and '.join(dict(paths))} differ, so all must be maps: a spectrum does not say where its "
            "footprint lies."
        )
    shared = np.full((3, 3), min(area_of(spectrum), 4 * np.pi))
    footprints = Footprints(np.diag(shared).copy(), shared, np.tile(spectrum, (3, 3, 1)))
    _check_areas(options, samples, footprints, f"First check the table. {NORMALISATION} If they are: ")
    return MaskedSky(footprints, None)


def _paths(options: SurveyOptions, samples: Samples) -> list[tuple[str, Path]]:
    """Return the option that gives each sample's mask, and the file. The list is empty if there is no mask."""
    families = list(sample_counts(samples))
    lacking = [family for family in families if not options.of(family, "mask")]
    if options.mask and not lacking:
        raise OptionError(f"mask has no effect beside {' and '.join(f'{f}_mask' for f in families)}. Remove it.")
    if not options.mask and lacking == families:
        return []
    if not options.mask and lacking:
        raise OptionError(
            f"{lacking[0]}_mask is required beside the other mask, to say how the two overlap. "
            "If one mask serves both, give it as `mask`."
        )
    paths = [
        (f"{family}_mask", path) for family in families for path in for_each_sample(options, family, "mask", samples)
    ]
    return [("mask", options.mask) if options.mask and not path else (name, path) for name, path in paths]


def _from_maps(
    paths: list[tuple[str, Path]], options: SurveyOptions, samples: Samples, accuracy: Accuracy
) -> MaskedSky:
    """Return the footprints of maps. The overlap of several is their minimum in each pixel.

    So where masks cover parts of one pixel, the smaller parts are taken to lie within the larger.
    """
    files, n_source = MapFiles(), len(samples.source_n_eff)
    as_read = [files.read(name, path) for name, path in paths]
    masks = tuple(map(files.rotated, as_read))
    families = _union(masks[:n_source] or masks), _union(masks[n_source:] or masks)
    outlines = list(dict.fromkeys(families + masks))

    def map_of(region: Region) -> MaskMap:
        return reduce(lambda first, second: combined(first, second, np.minimum), (outlines[n] for n in region))

    of_family, of_sample = (0, outlines.index(families[LENS])), [outlines.index(mask) for mask in masks]
    footprints, regions = arrange_footprints(of_family, of_sample, n_source, lambda region: map_of(region).area)
    _check_areas(options, samples, footprints)
    sample_maps, notes = read_sample_maps(options, samples, as_read, files)
    files.warn_of_unlabelled()
    l_max = highest_multipole(min(mask.area for mask in masks), max(mask.nside for mask in masks), accuracy)
    power = map_spectra(list(map(cache(map_of), regions)), l_max)
    return MaskedSky(replace(footprints, mask_power=power), families, sample_maps, masks, (files.note, *notes))


def _union(masks: Sequence[MaskMap]) -> MaskMap:
    """Return the maximum of the masks in each pixel. If one of them holds all the others, it is that one."""
    largest = max(masks, key=lambda mask: mask.area)
    if len(set(masks)) == 1:
        return largest
    values = np.zeros(max(len(mask.values) for mask in masks), np.float32)
    for mask in set(masks):
        children, seen = values.reshape(len(mask.values), -1), np.flatnonzero(mask.values != 0)
        children[seen] = np.maximum(children[seen], mask.values[seen, None])
    union = MaskMap(values, max(mask.frame for mask in masks))
    return union if union.area > (1 + SAME_AREA) * largest.area else largest


def _check_areas(options: SurveyOptions, samples: Samples, footprints: Footprints, hint: str = "") -> None:
    """Stop if an area that the options state is not that of the mask."""
    stated: list[tuple[str, str, float, float]] = []
    for family, (name, areas) in stated_areas(options, samples).items():
        measured: Floats = footprints.area[footprints.of_bins(SOURCE if family == "source" else LENS, len(areas))]
        for number, (area, own) in enumerate(zip(areas, measured, strict=True), 1):
            stated.append((name, "" if footprints.of_pair is None else f" for {family} sample {number}", area, own))
    if options.overlap_area is not None:
        stated.append(("overlap_area", "", options.overlap_area * DEG2, footprints.area[OVERLAP]))
    for name, sample, area, own in stated:
        if abs(area - own) > AREA_TOLERANCE * own:
            raise OptionError(
                f"{name} = {area / DEG2:.6g} deg^2{sample}, but the mask gives {own / DEG2:.6g} deg^2. {hint}"
                f"Remove {name} to use the mask's area, and make sure that the densities refer to it."
            )
