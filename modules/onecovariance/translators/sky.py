"""Areas and masks. OneCovariance takes every area as it is stated, and a mask for the super-sample term alone."""

from pathlib import Path

from covsis.common.arrays import DEG2
from covsis.formats.healpix import is_map, read_mask_map
from covsis.onecovariance.config import Config, Section
from covsis.onecovariance.draft import Draft
from covsis.onecovariance.translators.galaxies import Lenses
from covsis.onecovariance.translators.probes import Probes
from covsis.survey.footprint.mask_spectra import AREA_TOLERANCE, area_of, read_mask_spectrum
from covsis.survey.options import FULL_SKY

WORDS = {"shear": "lensing", "ggl": "ggl", "clustering": "clust"}
"""This is OneCovariance's word for each probe, in the keys of areas and masks."""
NESTED = (
    "The super-sample term between probes of different areas, by at most about the root of their ratio: "
    "OneCovariance takes the variance of the larger cap, and covsis the covariance of the two caps."
)


def area_key(probe: str) -> str:
    return f"survey_area_{WORDS[probe]}_in_deg2"


def translate_footprints(
    config: Config, probes: Probes, sources: int, lenses: Lenses, has_ssc: bool, draft: Draft
) -> None:
    section = config["survey specs"]
    areas = {probe: _areas_of(section, probe, probes) for probe in probes.active}
    if probes.smf and not probes.n_spec and area_key("clustering") in section:
        areas["clustering"] = _areas_of(section, "clustering", probes)
    if probes.n_spec:
        _six_by_two(areas, probes, sources, lenses, draft)
    else:
        _one_area_each({probe: values[0] for probe, values in areas.items()}, draft)
    if has_ssc and len({area for values in areas.values() for area in values}) > 1:
        draft.differs(NESTED)
    for probe, values in areas.items():
        counted = probes.smf and probe == "clustering" and "sva" in draft.terms
        _mask(section, probe, values, has_ssc or counted, draft)
    if has_ssc and len({draft.ini["survey"].get(f"{probe}_ssc_mask") for probe in areas}) > 1:
        draft.differs(
            "The super-sample term between probes with different masks, by up to a factor of about 2: here the two "
            "footprints are correlated as their maps are if all probes have maps, and else as their caps are."
        )
    section.ignore("alm_file_clust_ggl", "the spectra between footprints follow from their maps, or from their caps")


def _mask_key(section: Section, probe: str) -> str | None:
    keys = (f"{kind}_file_{WORDS[probe]}" for kind in ("alm", "mask"))
    return next((key for key in keys if section.is_set(key)), None)


def _own_area(path: Path) -> float:
    return (read_mask_map(path).area if is_map(path) else area_of(read_mask_spectrum(path))) / DEG2


def _areas_of(section: Section, probe: str, probes: Probes) -> list[float]:
    """Return a probe's area. In 6x2pt, clustering has three and galaxy-galaxy lensing has two."""
    key, count = area_key(probe), {"clustering": 3, "ggl": 2, "shear": 1}[probe] if probes.n_spec else 1
    if key not in section and (mask := _mask_key(section, probe)):
        areas = [_own_area(path) for path in section.files(mask, "mask_directory")]
    else:
        areas = section.numbers(key)
    if len(areas) > count:
        reason = "" if probes.n_spec else " Several areas need n_spec, and C_ell as the estimator."
        raise section.error(key, f"has {len(areas)} values, and takes at most {count}.{reason}")
    return areas + areas[:1] * (count - len(areas))


def _one_area_each(areas: dict[str, float], draft: Draft) -> None:
    """Each family takes the footprint of its own auto-correlation, or else that of galaxy-galaxy lensing."""
    survey = draft.ini["survey"]
    if len(set(areas.values())) == 1:
        survey["area"] = next(iter(areas.values()))
        return
    source, lens = (areas.get(probe) or areas["ggl"] for probe in ("shear", "clustering"))
    overlap = areas.get("ggl", min(source, lens))
    if not source + lens - FULL_SKY <= overlap <= min(source, lens):
        survey |= {"shear_area": source, "ggl_area": overlap, "clustering_area": lens}
        draft.remark(
            f"Footprints of {source:g} and {lens:g} deg^2 cannot overlap by the {overlap:g} deg^2 of galaxy-galaxy "
            "lensing. So each probe has its own area, and they lie within one another, as in OneCovariance."
        )
        return
    survey |= {"source_area": source, "lens_area": lens}
    if overlap < min(source, lens):
        survey["overlap_area"] = overlap
        draft.differs(
            f"Blocks between shear and clustering are {overlap / min(source, lens):.2g} times OneCovariance's, which "
            "takes their footprints to be nested. Here they overlap by the galaxy-galaxy lensing area."
        )


def _six_by_two(areas: dict[str, list[float]], probes: Probes, sources: int, lenses: Lenses, draft: Draft) -> None:
    """Give each pair of samples the area of its groups of lenses: spectroscopic, photometric or one of each."""
    photometric = [number // lenses.masses >= probes.n_spec for number in range(lenses.bins * lenses.masses)]
    clustering = areas.get("clustering") or [areas["ggl"][0], min(areas["ggl"]), areas["ggl"][1]]
    by_pair = [clustering[a + b] for number, a in enumerate(photometric) for b in photometric[number:]]
    if not sources:
        draft.ini["survey"]["clustering_area"] = by_pair
        return
    ggl = areas.get("ggl") or [min(clustering[0], areas["shear"][0]), min(clustering[2], areas["shear"][0])]
    draft.ini["survey"] |= {
        "shear_area": areas["shear"][0] if probes.shear else max(ggl),
        "ggl_area": [ggl[group] for group in photometric for _ in range(sources)],
        "clustering_area": by_pair,
    }
    draft.remark(
        "The footprints of 6x2pt lie within one another, as in OneCovariance. If yours overlap only in part, that "
        "overstates the blocks between them: give source_mask, and a lens_mask for each bin, in place of the areas."
    )


def _mask(section: Section, probe: str, areas: list[float], has_ssc: bool, draft: Draft) -> None:
    if not (key := _mask_key(section, probe)):
        return
    paths = {section.folder("mask_directory") / name for name in section.words(key)}
    path = min(paths)
    if not has_ssc:
        if area_key(probe) in section:
            section.ignore(key, "OneCovariance uses a mask only for the super-sample term, or when it has no area")
    elif not path.is_file():
        section.ignore(key, "there is no such file, so the footprint is a cap, as it would be in OneCovariance")
        draft.warn(f"{key} names '{path}', which is not a file. The super-sample term is that of a cap.")
    elif len(paths) > 1 or len(set(areas)) > 1:
        section.ignore(key, "the groups of lenses in 6x2pt have caps; for their masks, see [survey] lens_mask")
        draft.differs(
            f"The super-sample term of {probe} is that of caps, and not of the masks. For the patches of KiDS-1000, a "
            "cap's is 1.5 to 2 times the mask's."
        )
    else:
        draft.ini["survey"][f"{probe}_ssc_mask"] = draft.path(path)
        if abs((own := _own_area(path)) / areas[0] - 1) > AREA_TOLERANCE:
            draft.differs(
                f"The super-sample term of {probe} is {(areas[0] / own) ** 2:.3g} times OneCovariance's, which divides "
                f"the spectrum of a mask of {own:.6g} deg^2 by the square of the stated {areas[0]:g} deg^2. Here the "
                "mask gives its shape alone, and all other terms have the stated area."
            )
