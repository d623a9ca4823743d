"""Footprints from masks: their areas, overlap and spectra, and the pair density on them."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from covsis.common.arrays import ARCMIN, DEG2, Floats
from covsis.common.errors import OptionError, warn
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.physics.probes import FOOTPRINT, LEGS
from covsis.common.records.survey import LENS, OVERLAP, SOURCE, Footprints, PairRatio
from covsis.formats.healpix import MaskMap, combined, read_mask_map
from covsis.formats.signatures import is_fits
from covsis.survey.footprint.areas import shared_areas, stated_areas
from covsis.survey.footprint.mask_pairs import mask_pair_ratio
from covsis.survey.footprint.mask_spectra import AREA_TOLERANCE, NORMALISATION, area_of, map_spectra, read_mask_spectrum
from covsis.survey.footprint.sample_maps import SampleMaps
from covsis.survey.options import SurveyOptions


@dataclass(frozen=True)
class MaskedSky:
    """The footprints, and the maps of sources and of lenses if they came from maps."""

    footprints: Footprints
    maps: tuple[MaskMap, MaskMap] | None
    sample_maps: SampleMaps | None = None

    def pair_ratio(self, probe: str, accuracy: Accuracy) -> PairRatio:
        """Return the probe's density of pairs over the ideal one, from the masks of its two legs."""
        first, second = LEGS[probe]
        power, area = self.footprints.mask_power, self.footprints.area[FOOTPRINT[probe]]
        assert power is not None
        maps = (self.maps[first], self.maps[second]) if self.maps else None
        return mask_pair_ratio(probe, area, power[first, second], maps, accuracy)

    def pair_ratios(self, probes: list[str], accuracy: Accuracy) -> list[PairRatio]:
        """Return `pair_ratio` for each probe. It is computed only once if one mask serves both families."""
        if self.maps is None or self.maps[SOURCE] is self.maps[LENS]:
            ratios = [self.pair_ratio(probe, accuracy) for probe in probes[:1]]
            return [replace(ratio, probe=probe) for ratio in ratios for probe in probes]
        return [self.pair_ratio(probe, accuracy) for probe in probes]

    def summary(self, ratios: list[PairRatio]) -> str:
        """Return a note on the areas, and on the pair densities that are taken from the masks."""
        source, lens, overlap = self.footprints.area / DEG2
        note = f"The masks have {source:.6g} deg^2 of sources and {lens:.6g} of lenses, with {overlap:.6g} in common."
        if self.maps is None or self.maps[SOURCE] is self.maps[LENS]:
            note = f"The mask has an area of {source:.6g} deg^2."
        if ratios:
            levels = ", ".join(f"{ratio.below:.3f} for {ratio.probe}" for ratio in ratios)
            note += (
                f" Pairs with no measured counts take their density from the mask, which resolves nothing below "
                f"{self.resolution / ARCMIN:.2g} arcmin. There its ratio to the ideal count is {levels}."
            )
        return note

    @property
    def resolution(self) -> float:
        """Return the side of the coarser map's pixels, sqrt(pi / 3) / N_side, in radians.

        A spectrum without a map is taken to end at l = 3 N_side.
        """
        assert self.footprints.mask_power is not None
        nside = min(mask.nside for mask in self.maps) if self.maps else self.footprints.mask_power.shape[-1] / 3
        return float(np.sqrt(np.pi / 3) / nside)


def read_masks(options: SurveyOptions, counts: dict[str, int], accuracy: Accuracy) -> MaskedSky | None:
    """Read the masks of a survey with these numbers of samples in each family. Return None if it has no mask."""
    families = list(counts)
    paths = _paths(options, families)
    if not paths:
        return None
    source = _read(paths[0])
    lens = source if paths[-1].samefile(paths[0]) else _read(paths[-1])
    if isinstance(source, MaskMap) and isinstance(lens, MaskMap):
        _check_frames(source, lens)
        masks = (source,) * counts.get("source", 0) + (lens,) * counts.get("lens", 0)
        return replace(_from_maps(source, lens, options, families, accuracy), sample_maps=SampleMaps(masks, masks))
    if isinstance(source, MaskMap) or isinstance(lens, MaskMap) or not np.array_equal(source, lens):
        raise OptionError(
            "source_mask and lens_mask differ, so both must be maps: a spectrum does not say where its footprint lies."
        )
    shared = np.full((3, 3), min(area_of(source), 4 * np.pi))
    _check_areas(options, families, np.diag(shared), f" {NORMALISATION}")
    return MaskedSky(Footprints(np.diag(shared).copy(), shared, np.tile(source, (3, 3, 1))), None)


def _paths(options: SurveyOptions, families: list[str]) -> list[Path]:
    paths = [options.of(family, "mask") or options.mask for family in families]
    if options.mask and all(options.of(family, "mask") for family in families):
        raise OptionError(f"mask has no effect beside {' and '.join(f'{f}_mask' for f in families)}. Remove it.")
    if any(paths) and not all(paths):
        missing = families[paths.index(None)]
        raise OptionError(
            f"{missing}_mask is required beside the other mask, to say how the two overlap. "
            "If one mask serves both, give it as `mask`."
        )
    return [path for path in paths if path]


def _read(path: Path) -> MaskMap | Floats:
    return read_mask_map(path) if is_fits(path) else read_mask_spectrum(path)


def _check_frames(source: MaskMap, lens: MaskMap) -> None:
    if source.frame and lens.frame and source.frame != lens.frame:
        raise OptionError(
            f"source_mask is in {source.frame} coordinates and lens_mask in {lens.frame} ones. "
            "Rotate one of them, for example with healpy.Rotator.rotate_map_pixel."
        )
    if source.frame != lens.frame:
        unlabelled, frame = "lens" if source.frame else "source", source.frame or lens.frame
        warn(f"{unlabelled}_mask has no COORDSYS. It must be in {frame} coordinates, as the other mask is.")


def _from_maps(
    source: MaskMap, lens: MaskMap, options: SurveyOptions, families: list[str], accuracy: Accuracy
) -> MaskedSky:
    """Return the footprints of two maps, whose overlap is min(m_source, m_lens) in each pixel.

    So where both masks cover part of a pixel, the smaller part is taken to lie within the larger.
    """
    overlap = source if lens is source else combined(source, lens, np.minimum)
    shared = shared_areas(source.area, lens.area, overlap.area)
    _check_areas(options, families, np.diag(shared))
    if lens is source:
        power = np.tile(map_spectra([source], accuracy), (3, 3, 1))
    else:
        power = map_spectra([source, lens, overlap], accuracy)
    return MaskedSky(Footprints(np.diag(shared).copy(), shared, power), (source, lens))


def _check_areas(options: SurveyOptions, families: list[str], areas: Floats, hint: str = "") -> None:
    stated = [
        (name, area, areas[SOURCE if family == "source" else LENS])
        for family, (name, area) in stated_areas(options, families).items()
    ]
    if options.overlap_area is not None:
        stated.append(("overlap_area", options.overlap_area * DEG2, areas[OVERLAP]))
    for name, area, measured in stated:
        if abs(area - measured) > AREA_TOLERANCE * measured:
            raise OptionError(
                f"{name} = {area / DEG2:.6g} deg^2, but the mask gives {measured / DEG2:.6g} deg^2. Remove {name} to "
                f"use the mask's area, and make sure that the densities refer to it.{hint}"
            )
