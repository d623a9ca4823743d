"""The options of a `survey` stage: the data file, the footprint, the samples and their noise.

Each value comes from the command line if it is given there, else from the pipeline or its files, and is else asked for.
"""

import math
from pathlib import Path

import numpy as np

from covsis.attach.flags import GivenValues
from covsis.attach.overlay import Overlay, path_text
from covsis.attach.samples import PipelineSample
from covsis.attach.surveys import FORECAST, PipelineSurvey
from covsis.attach.user_pipeline import UserPipeline
from covsis.common.errors import InputError
from covsis.survey.options import FULL_SKY

QUANTITIES = {
    "source_n_eff": ("NGAL", "number_density_shear_arcmin2", "the effective density of each source bin, in arcmin^-2"),
    "source_sigma_e": ("SIG_E", "sigma_e_total", "the dispersion of one ellipticity component, for each source bin"),
    "lens_n_eff": ("NGAL", "number_density_lss_arcmin2", "the density of each lens bin, in arcmin^-2"),
}
"""For each option: its header in a twopoint file, its name in the library's `save_2pt`, and its meaning."""
HEADER_CONVENTIONS = {"NGAL": "in arcmin^-2", "SIG_E": "for one component"}
PLAUSIBLE_MEANS = {"NGAL": (1e-4, 100.0), "SIG_E": (0.1, 0.33)}
"""No convention is declared for the headers. The KiDS and DES files follow ours, and their means lie in these ranges.

A density per deg^2 or a count would lie above the first. Those files' dispersions of 0.26 to 0.30, given for both
components together, would lie above the second."""


def describe_survey(
    overlay: Overlay, section: str, pipeline: UserPipeline, survey: PipelineSurvey, given: GivenValues
) -> None:
    if survey.data:
        overlay.put(section, data_file=pipeline.reference(survey.module, "data_file") or path_text(survey.data.path))
    for role, sample in survey.samples.items():
        _name_sample(overlay, section, role, sample)
    _footprint(overlay, section, survey, given)
    for name in QUANTITIES:
        if of_role := survey.samples.get(name.partition("_")[0]):
            _quantity(overlay, section, name, of_role, survey, given)
    if "source" in survey.samples and (pattern := given.take_word("shear_pair_counts")):
        overlay.put(section, shear_pair_counts=path_text(pattern))


def _name_sample(overlay: Overlay, section: str, role: str, sample: PipelineSample) -> None:
    if not sample.section and not sample.in_data:
        overlay.ask(section, [f"{role}_sample"], f"the name of the {role}s' n(z): x for the datablock's nz_x", "")
        return
    name = (sample.in_data or sample.section).removeprefix("nz_")
    overlay.put(section, **{f"{role}_sample": name})
    if sample.section not in ("", f"nz_{name.lower()}"):
        overlay.put(section, **{f"{role}_nz_section": sample.section})


def _footprint(overlay: Overlay, section: str, survey: PipelineSurvey, given: GivenValues) -> None:
    area, mask = given.take_numbers("area", 1), given.take_word("mask")
    if area and area[0] > FULL_SKY:
        raise InputError(f"{given.flag('area', f'{area[0]:g}')} is more than the whole sky. Give it in deg^2.")
    if mask and not Path(mask).expanduser().is_file():
        raise InputError(f"{given.flag('mask', mask)}: there is no such file.")
    if area:
        overlay.put(section, area=area[0])
    if mask:
        overlay.put(section, mask=path_text(mask))
    if area or mask:
        return
    if survey.module.kind == FORECAST and "fsky" in survey.module.options:
        origin = f"This is [{survey.module.section}] fsky, in deg^2."
        overlay.put(section, origin, area=_rounded([survey.module.number("fsky") * FULL_SKY]))
    else:
        flags = f"{given.flag('area', 'DEG2')} or {given.flag('mask', 'FILE')}"
        overlay.ask(section, ["area"], "the area in deg^2, or write mask = FILE in its place", flags)


def _quantity(
    overlay: Overlay, section: str, name: str, sample: PipelineSample, survey: PipelineSurvey, given: GivenValues
) -> None:
    key, forecast_option, meaning = QUANTITIES[name]
    stated = survey.module.numbers(forecast_option) if survey.module.kind == FORECAST else []
    header, (low, high) = sample.headers.get(key), PLAUSIBLE_MEANS[key]
    if values := given.take_numbers(name, sample.count):
        overlay.put(section, **{name: values})
    elif sample.count and len(stated) >= sample.count:
        factor, remark = (math.sqrt(0.5), ", divided by sqrt(2)") if key == "SIG_E" else (1.0, "")
        origin = f"These are [{survey.module.section}] {forecast_option}{remark}."
        overlay.put(section, origin, **{name: _rounded([factor * value for value in stated[: sample.count]])})
    elif header and min(header) > 0 and low <= np.mean(header) <= high:
        origin = f"{key}_i of {sample.origin}, taken to be {HEADER_CONVENTIONS[key]}"
        overlay.put(section, f"These are {origin}.", **{name: _rounded(header)})
        overlay.remarks.append(f"Check [{section}] {name}: it is {origin}. The file does not state its convention.")
    else:
        meaning += f" ({sample.count} values)" if sample.count else ""
        if header:
            listed = " ".join(f"{value:.4g}" for value in header)
            meaning += f". The file's {key}_i are {listed}, which are unusual values {HEADER_CONVENTIONS[key]}"
        overlay.ask(section, [name], meaning, given.flag(name, "..."))


def _rounded(values: list[float]) -> list[float]:
    return [float(f"{value:.6g}") for value in values]
