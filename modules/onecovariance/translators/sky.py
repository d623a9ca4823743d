"""Areas, masks and pair counts."""

import os
from pathlib import Path

from covsis.common.arrays import DEG2
from covsis.formats.healpix import is_map, read_mask_map
from covsis.onecovariance.config import Config, Section
from covsis.onecovariance.draft import PLAIN_PATH, Draft
from covsis.onecovariance.translators.galaxies import Lenses
from covsis.onecovariance.translators.probes import Probes
from covsis.survey.footprint.mask_spectra import AREA_TOLERANCE, area_of, read_mask_spectrum


def area_key(probe: str) -> str:
    return f"survey_area_{probe}_in_deg2"


def translate_footprints(config: Config, probes: Probes, draft: Draft) -> None:
    """Each family takes the footprint of its own auto-correlation, or else that of galaxy-galaxy lensing."""
    section = config["survey specs"]
    families = {"source": "lensing" if probes.shear else "ggl"} if probes.has_sources else {}
    families |= {"lens": "clust" if probes.clustering else "ggl"} if probes.has_lenses else {}
    if probes.smf and not probes.has_lenses and area_key("clust") in section:
        families["lens"] = "clust"
    keys = {family: section.first(f"alm_file_{probe}", f"mask_file_{probe}") for family, probe in families.items()}
    if any(key in section for key in keys.values()):
        _masks(section, families, keys, draft)
    else:
        _areas(section, families, probes, draft)


def _areas(section: Section, families: dict[str, str], probes: Probes, draft: Draft) -> None:
    areas = {family: section.number(area_key(probe)) for family, probe in families.items()}
    survey, smaller = draft.ini["survey"], min(areas.values())
    survey |= {"area": smaller} if len(set(areas.values())) == 1 else {f"{f}_area": a for f, a in areas.items()}
    if not probes.ggl:
        return
    for key in ("alm_file_ggl", "mask_file_ggl", "alm_file_clust_ggl"):
        if key in section:
            section.refuse(key, "the overlap follows from the masks of sources and of lenses, so give those instead")
    if (overlap := section.number(area_key("ggl"))) > smaller:
        section.refuse(area_key("ggl"), f"the overlap cannot exceed the smaller footprint, of {smaller:g} deg^2")
    elif overlap < smaller:
        survey["overlap_area"] = overlap
    if len({overlap, *areas.values()}) > 1:
        draft.differs(
            "Blocks between probes of different areas: OneCovariance takes the footprints to be nested, and the "
            "super-sample variance of the larger. Here they are caps that overlap by the galaxy-galaxy lensing area."
        )


def _masks(section: Section, families: dict[str, str], keys: dict[str, str], draft: Draft) -> None:
    def named(key: str) -> Path | None:
        return section.files(key, "mask_directory")[0].resolve() if key in section else None

    paths = {family: named(key) for family, key in keys.items()}
    if len(set(paths.values())) > 1:
        paths = {family: named(f"mask_file_{probe}") for family, probe in families.items()}
        for family, probe in families.items():
            section.ignore(f"alm_file_{probe}", "the spectra of different footprints are computed from their maps")
            if paths[family] is None:
                section.refuse(f"mask_file_{probe}", "it is needed: footprints that differ must both be HEALPix maps")
    found = {family: path for family, path in paths.items() if path}
    if len(set(found.values())) == 1:
        draft.ini["survey"]["mask"] = draft.path(next(iter(found.values())))
    else:
        draft.ini["survey"] |= {f"{family}_mask": draft.path(path) for family, path in found.items()}
    areas = {
        p: (read_mask_map(p).area if is_map(p) else area_of(read_mask_spectrum(p))) / DEG2 for p in {*found.values()}
    }
    for family, path in found.items():
        if abs(section.number(key := area_key(families[family]), areas[path]) / areas[path] - 1) > AREA_TOLERANCE:
            section.refuse(
                key,
                f"the mask has {areas[path]:.6g} deg^2, and OneCovariance would rescale the super-sample term by the "
                "squared ratio. Remove the key and refer the densities to the mask's area, or remove the mask",
            )
    if "ggl" not in families.values():
        for key in (area_key("ggl"), "alm_file_ggl", "mask_file_ggl", "alm_file_clust_ggl"):
            section.ignore(key, "the overlap follows from the masks of sources and of lenses")
    draft.differs(
        "Noise on wide scales: pairs without measured counts take their density from the mask, which has fewer wide "
        "pairs than the ideal count that OneCovariance uses."
    )
    if len(areas) > 1:
        draft.differs("SSC between different masks: OneCovariance's is too low, by the ratio of their areas.")


def translate_pair_counts(config: Config, probes: Probes, sources: int, lenses: Lenses, draft: Draft) -> None:
    section = config["tabulated inputs files"]
    kinds = {
        "mm": ("shear", probes.shear, sources, sources),
        "gm": ("ggl", probes.ggl, lenses.bins, sources),
        "gg": ("clustering", probes.clustering, lenses.bins, lenses.bins),
    }
    for kind, (probe, active, first, second) in kinds.items():
        key = f"npair_{kind}_file"
        if not active or probes.family == "cl" or key not in section or not (names := section.words(key)):
            continue
        if kind != "mm" and lenses.masses > 1:
            section.refuse(key, f"remove it, and give [survey] {probe}_pair_counts a file for each stellar-mass sample")
            continue
        folder = section.folder("npair_directory", "input_directory")
        pairs = [(i, j) for i in range(1, first + 1) for j in range(1 if kind == "gm" else i, second + 1)]
        if len(names) == 1 and names[0].count("?") == 2:
            template = os.path.abspath(folder / names[0].replace("?", "{i}", 1).replace("?", "{j}", 1))
            either_way = [*pairs, *((j, i) for i, j in pairs if kind != "gm")]
            files = {(i, j): Path(template.replace("{i}", str(i)).replace("{j}", str(j))) for i, j in either_way}
            files = {pair: path for pair, path in files.items() if path.is_file()}
            if not files:
                raise section.error(key, f"matches no file in '{folder}'. Paths start at the working directory.")
        elif len(names) == len(pairs):
            template, files = (
                "",
                dict(zip(pairs, section.files(key, "npair_directory", "input_directory"), strict=True)),
            )
        else:
            raise section.error(
                key, f"needs one name with two `?` for the bins, or a name for each of {len(pairs)} pairs."
            )
        if not PLAIN_PATH.fullmatch(template.replace("{i}", "").replace("{j}", "")):
            template = f"inputs/pairs_{kind}_{{i}}_{{j}}.txt"
            for (i, j), path in files.items():
                draft.file(f"pairs_{kind}_{i}_{j}.txt", path.read_bytes())
        draft.ini["survey"][f"{probe}_pair_counts"] = template
        draft.differs(
            "Pair counts: OneCovariance sums the rows whose centres lie in a bin, and uses the ideal count beyond a "
            "file's ends. Here the ratio to the ideal count is interpolated, and held beyond the ends. Both take "
            "auto-pairs as counted twice; if yours were counted once, set [survey] auto_pairs_counted = once."
        )
