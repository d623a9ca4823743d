"""The files that `covsis count` writes, which [survey] reads."""

import json
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from covsis.catalogues.catalogue import Catalogue
from covsis.catalogues.maps import PixelSums
from covsis.common.arrays import ARCMIN, Floats
from covsis.common.files import staged_files
from covsis.common.physics.probes import LEG_NAMES
from covsis.formats.healpix.fits_tables import write_partial_map
from covsis.formats.triplet_counts import TripletTable, write_triplet_table

FORMAT_VERSION = 1
INI, TRIPLETS = "survey.ini", "shear_triplets.npz"
MAP_MEANINGS = {"weight": "Each value is Sum w.", "noise": "Each value is Sum w^2 sigma^2."}


@dataclass(frozen=True)
class CatalogueSample:
    """A sample has a catalogue, the area of its footprint in sr, and the [survey] option and value that give it.

    `maps` has an entry for each bin, or none. `frame` names their coordinates, or is "" if those are just the mask's.
    """

    catalogue: Catalogue
    area: float
    footprint: tuple[str, str]
    maps: tuple[PixelSums, ...] = ()
    frame: str = ""

    @property
    def n_eff(self) -> Floats:
        """Return the effective density n_eff = (Sum w)^2 / (A Sum w^2) of each bin, in 1/arcmin^2.

        A is the area of the footprint. The definition is that of Heymans et al. 2012.
        """
        return self.catalogue.effective_number() / self.area * ARCMIN**2


def probes_of(samples: dict[str, CatalogueSample]) -> list[str]:
    return [probe for probe, families in LEG_NAMES.items() if all(family in samples for family in families)]


def pair_files(samples: dict[str, CatalogueSample], probe: str) -> dict[tuple[int, int], str]:
    """Name the file of each pair of bins. The bins count from 0 in the keys, and from 1 in the names."""
    first, second = (samples[family].catalogue.n_bin for family in LEG_NAMES[probe])
    pairs = [(a, b) for a in range(first) for b in range(0 if probe == "ggl" else a, second)]
    return {(a, b): f"{probe}_pairs_{a + 1}_{b + 1}.txt" for a, b in pairs}


def map_files(samples: dict[str, CatalogueSample]) -> dict[tuple[str, str], list[str]]:
    """Name the file of each bin's map, for each family and each of "weight" and "noise"."""
    return {
        (family, kind): [f"{family}_{kind}_map_{number + 1}.fits" for number in range(len(sample.maps))]
        for family, sample in samples.items()
        for kind in MAP_MEANINGS
        if sample.maps
    }


def file_names(samples: dict[str, CatalogueSample], probes: list[str], triplets: bool) -> list[str]:
    """Name every file of a run that counts the pairs of these probes."""
    pairs = [name for probe in probes for name in pair_files(samples, probe).values()]
    maps = [name for names in map_files(samples).values() for name in names]
    return [INI, *(f"{family}_bins.txt" for family in samples), *pairs, *maps, *([TRIPLETS] if triplets else [])]


def bin_table(sample: CatalogueSample) -> dict[str, Floats]:
    catalogue = sample.catalogue
    table: dict[str, Any] = {"bin": np.arange(catalogue.n_bin) + 1, "galaxies": np.bincount(catalogue.bin)}
    return table | {"n_eff": sample.n_eff} | ({} if catalogue.ellipticity is None else {"sigma_e": catalogue.sigma_e()})


def survey_section(folder: Path, samples: dict[str, CatalogueSample], probes: list[str], triplets: bool) -> str:
    """Return the text of the ini that makes [survey] read the files."""
    options = dict(sample.footprint for sample in samples.values())
    options |= {f"{family}_n_eff_file": str(folder / f"{family}_bins.txt") for family in samples}
    if "source" in samples and samples["source"].catalogue.ellipticity is not None:
        options["source_sigma_e_file"] = str(folder / "source_bins.txt")
    options |= {f"{probe}_pair_counts": str(folder / f"{probe}_pairs_{{i}}_{{j}}.txt") for probe in probes}
    if probes:
        options["auto_pairs_counted"] = "twice"
    for (family, kind), names in map_files(samples).items():
        options[f"{family}_{kind}_map"] = shlex.join(str(folder / name) for name in names)
    if triplets:
        options["shear_triplet_counts"] = str(folder / TRIPLETS)
    lines = "".join(f"{name} = {value.replace('%', '%%')}\n" for name, value in options.items())
    return f"; Written by covsis count. %include this file in a pipeline, and add the n(z).\n[survey]\n{lines}"


def write_products(
    folder: Path,
    samples: dict[str, CatalogueSample],
    edges: Floats,
    pairs: dict[str, Floats],
    triplets: TripletTable | None,
    provenance: dict[str, Any],
    inputs: list[Path],
) -> None:
    """Write every file, or none. `pairs` holds each probe's counts, [bin, bin, ring]."""
    stamp, settings = f"covsis count, format_version {FORMAT_VERSION}", json.dumps(provenance, default=str)

    def save(path: Path, meaning: str, columns: dict[str, Floats]) -> None:
        header = f"{stamp}\n{settings}\n{meaning}\n{' '.join(columns)}"
        np.savetxt(path, np.column_stack(list(columns.values())), "%.10g", header=header)

    low, high = edges[:-1] / ARCMIN, edges[1:] / ARCMIN
    rings = {"theta": np.sqrt(low * high), "theta_min": low, "theta_max": high}
    with staged_files(inputs) as staged:
        for family, sample in samples.items():
            meaning = "n_eff is in 1/arcmin^2, and any sigma_e is that of one component."
            save(staged(folder / f"{family}_bins.txt"), meaning, bin_table(sample))
        for probe, counts in pairs.items():
            for pair, name in pair_files(samples, probe).items():
                meaning = "Angles are in arcmin. n_pair is (Sum w w)^2 / Sum w^2 w^2, over ordered pairs."
                save(staged(folder / name), meaning, rings | {"n_pair": counts[pair]})
        for (family, kind), names in map_files(samples).items():
            for name, sums in zip(names, samples[family].maps, strict=True):
                values, comments = getattr(sums, kind), [stamp, settings, MAP_MEANINGS[kind]]
                write_partial_map(
                    staged(folder / name), sums.nside, sums.pixels, values, samples[family].frame, comments
                )
        if triplets is not None:
            write_triplet_table(staged(folder / TRIPLETS), triplets, settings)
        section = survey_section(folder, samples, list(pairs), triplets is not None)
        staged(folder / INI).write_text(section, encoding="utf-8")
