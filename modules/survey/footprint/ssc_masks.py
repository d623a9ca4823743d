"""Masks that give the super-sample term its window, and have no effect on areas or on pairs."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from covsis.common.arrays import DEG2, Floats
from covsis.common.errors import OptionError
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.physics.probes import LEGS
from covsis.common.records.survey import Footprints, Samples
from covsis.formats.healpix import is_map
from covsis.survey.footprint.map_files import MapFiles
from covsis.survey.footprint.mask_spectra import area_of, highest_multipole, map_spectra, read_mask_spectrum
from covsis.survey.options import SurveyOptions


def ssc_masks(options: SurveyOptions) -> dict[str, Path]:
    """Return the mask of each probe that has one."""
    return {probe: path for probe in LEGS if (path := getattr(options, f"{probe}_ssc_mask"))}


def with_ssc_masks(
    footprints: Footprints, options: SurveyOptions, samples: Samples, accuracy: Accuracy
) -> tuple[Footprints, str]:
    """Return the footprints with `ssc_window` = S_l(u, v) / (A_u A_v) of the masks' own areas, and a note on them."""
    paths = ssc_masks(options)
    if footprints.mask_power is not None:
        raise OptionError(f"{next(iter(paths))}_ssc_mask cannot be used beside a mask, which gives that window too.")
    names = {path: f"{probe}_ssc_mask" for probe, path in paths.items()}
    spectra = _spectra(names, accuracy)
    area = {path: area_of(spectra[path, path]) for path in names}
    owners = {_footprint_of(probe, footprints, samples): path for probe, path in paths.items()}
    window = np.zeros((*footprints.shared_area.shape, max(map(len, spectra.values()))))
    for u, first in owners.items():
        for v, second in owners.items():
            if (spectrum := spectra.get((first, second))) is not None:
                window[u, v, : len(spectrum)] = spectrum / (area[first] * area[second])
    areas = ", ".join(f"{area[path] / DEG2:.6g} deg^2 for {probe}" for probe, path in paths.items())
    note = f"The super-sample term alone has the shapes of masks, whose own areas are {areas}."
    return replace(footprints, ssc_window=window), note


def _spectra(names: dict[Path, str], accuracy: Accuracy) -> dict[tuple[Path, Path], Floats]:
    """Return S_l of each mask with itself, and of each two maps. A table does not say where its footprint lies."""
    files = MapFiles()
    as_read = {path: files.read(name, path) for path, name in names.items() if is_map(path)}
    spectra = {(path, path): read_mask_spectrum(path) for path in names if path not in as_read}
    if maps := [files.rotated(mask) for mask in as_read.values()]:
        files.warn_of_unlabelled()
        l_max = highest_multipole(min(mask.area for mask in maps), max(mask.nside for mask in maps), accuracy)
        power = map_spectra(maps, l_max)
        spectra |= {(a, b): power[i, j] for i, a in enumerate(as_read) for j, b in enumerate(as_read)}
    return spectra


def _footprint_of(probe: str, footprints: Footprints, samples: Samples) -> int:
    """Return the one footprint on which all pairs of a probe are measured, and those of no other probe."""
    counts = len(samples.source_n_eff), len(samples.lens_n_eff)
    members, table = np.split(np.arange(sum(counts)), counts[:1]), footprints.of_tracers(counts)
    used = {name: set(table[np.ix_(members[a], members[b])].ravel().tolist()) for name, (a, b) in LEGS.items()}
    own = used.pop(probe)
    if not own:
        raise OptionError(f"{probe}_ssc_mask has no effect, as the survey lacks the galaxies for that probe.")
    if len(own) > 1 or own & set().union(*used.values()):
        raise OptionError(
            f"{probe}_ssc_mask needs one area for all bins of that probe. For footprints that differ between bins, "
            "give source_mask and lens_mask."
        )
    return own.pop()
