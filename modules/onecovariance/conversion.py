"""A whole conversion: the pipeline's files, and the report of what became of each key."""

import contextlib
import tempfile
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from covsis.common.errors import InputError
from covsis.common.options import in_section, read_options
from covsis.common.physics.mass_bins import SmfOptions
from covsis.cosmology.options import CosmologyOptions
from covsis.filters.options import StatisticOptions
from covsis.filters.rows.requests import filters_of
from covsis.halo_model.options import HaloModelOptions
from covsis.onecovariance.config import Config, Key
from covsis.onecovariance.draft import Draft, ini_text, option_text
from covsis.onecovariance.keys import without_effect
from covsis.onecovariance.translators.galaxies import translate_lenses, translate_smf, translate_sources
from covsis.onecovariance.translators.model import translate_cosmology, translate_haloes
from covsis.onecovariance.translators.outputs import translate_outputs
from covsis.onecovariance.translators.probes import Probes, read_probes
from covsis.onecovariance.translators.sky import translate_footprints, translate_pair_counts
from covsis.onecovariance.translators.statistics import translate_statistics
from covsis.onecovariance.translators.tables import translate_angular_spectra, translate_halo_tables
from covsis.output.options import OutputOptions
from covsis.projection.options import ProjectionOptions
from covsis.survey.options import SurveyOptions

MODULES = ("cosmology", "survey", "halo_model", "projection", "terms", "filters", "save_covariance")
CHECKED = {
    "cosmology": CosmologyOptions,
    "survey": SurveyOptions,
    "halo_model": HaloModelOptions,
    "projection": ProjectionOptions,
    "smf": SmfOptions,
    "save_covariance": OutputOptions,
}


@dataclass(frozen=True)
class Conversion:
    """`files` are by name in the folder. Each key of the configuration is in `translated` or in `no_effect`."""

    files: dict[str, bytes]
    translated: list[Key]
    no_effect: dict[Key, str]
    report: str


def convert(path: Path) -> Conversion:
    """Translate a configuration, whose relative paths start at the working directory."""
    config, draft = Config(path), Draft()
    draft.ini |= {"runtime": {"sampler": "test", "verbosity": "quiet"}, "test": {"fatal_errors": True}}
    draft.ini |= {"pipeline": {"modules": MODULES, "values": "values.ini"}} | {name: {} for name in MODULES[:-1]}
    _translate(config, draft)
    if config.refused:
        lines = (f"[{section}] {key}: {reason}." for (section, key), reason in config.refused.items())
        raise InputError("\n".join([f"{path} has settings that covsis refuses. Nothing was written.", *_items(lines)]))
    _check(path, draft)
    draft.ini["save_covariance"] = draft.ini.pop("save_covariance")
    no_effect = without_effect(config)
    translated = [key for key in config.keys if key not in no_effect]
    report = _report(draft, translated, no_effect)
    header = "; Translated from a OneCovariance configuration: see conversion.txt.\n"
    texts = {
        "pipeline.ini": f"{header}%include modules.ini\n\n{ini_text(draft.ini)}",
        "values.ini": header + ini_text(draft.values),
        "conversion.txt": report,
    }
    return Conversion(
        {name: text.encode() for name, text in texts.items()} | draft.inputs, translated, no_effect, report
    )


def _translate(config: Config, draft: Draft) -> None:
    probes = read_probes(config)
    translate_cosmology(config, draft)
    translate_footprints(config, probes, draft)
    sources = translate_sources(config, draft) if probes.has_sources else 0
    lenses = translate_lenses(config, probes, draft)
    translate_pair_counts(config, probes, sources, lenses, draft)
    _translate_projection(config, draft)
    if _translate_terms(config, probes, draft) or lenses.has_hod:
        translate_haloes(config, lenses.has_hod, draft)
    translate_statistics(config, probes, lenses, translate_angular_spectra(config, probes, lenses, draft), draft)
    if probes.smf:
        translate_smf(config, draft)
    translate_halo_tables(config, probes, lenses, draft)
    translate_outputs(config, probes, draft)


def _translate_projection(config: Config, draft: Draft) -> None:
    section = config["covELLspace settings"]
    draft.ini["projection"] |= {"sky": "flat", "spin_factor": True, "limber": section.flag("limber", True)}
    if not draft.ini["projection"]["limber"]:
        draft.differs(
            "Spectra beyond Limber: OneCovariance computes them below l = 100 (50 for shear), from the square root of "
            "the non-linear spectrum. Here the linear part is exact at every l where that matters."
        )
    if not section.flag("nglimber", True):
        section.refuse("nglimber", "the non-Gaussian and super-sample terms are always in the Limber approximation")
    if section.flag("pixelised_cell", False):
        draft.ini["survey"]["pixel_window_nside"] = section.count("pixel_nside")


def _translate_terms(config: Config, probes: Probes, draft: Draft) -> bool:
    """Translate the choice of terms, and return whether any of them needs the halo model."""
    section = config["covariance terms"]
    if not section.flag("gauss", True):
        section.ignore("gauss", "OneCovariance keeps the Gaussian terms all the same; see [terms] include")
    noise_only = section.flag("sn_only", False)
    further = [] if noise_only else [t for key, t in (("nongauss", "ng"), ("ssc", "ssc")) if section.flag(key, True)]
    terms = ["sn"] if noise_only and probes.family != "cl" else ["gaussian", *further]
    if terms == ["sn"] or not probes.has_sources:
        draft.ini["survey"].pop("source_sigma_m", None)
        config["covELLspace settings"].ignore("mult_shear_bias", "the terms that were asked for do not hold it")
    draft.ini["terms"]["include"] = terms + ["mult"] * ("source_sigma_m" in draft.ini["survey"])
    draft.ini["terms"]["model"] = "standard"
    if "source_sigma_m" in draft.ini["survey"] and probes.family == "cl":
        draft.differs(
            "Shear calibration: OneCovariance puts it in the NG term of C(l), wrongly divided by the area in sr. Here "
            "it is in the sample variance, as it is for OneCovariance's other statistics."
        )
    if "ssc" in further:
        draft.differs(
            "The super-sample term will come out lower, for shear by a factor of up to about 1.6, because "
            "OneCovariance rescales the halo bias. That is unphysical, so it is left off. To match it, set "
            "[halo_model] rescale_bias = T in pipeline.ini."
        )
    if "ssc" in further and probes.has_lenses:
        draft.differs("The super-sample term of galaxies: OneCovariance's local-mean term subtracts another spectrum.")
    if probes.smf and "ng" not in further:
        draft.remark(
            "A stellar mass function without `ng` in [terms] include may not be positive definite, which is an error."
        )
    if "ng" in further:
        draft.differs(
            "The non-Gaussian term: OneCovariance's trispectrum is 0.9 to 1.3 times ours. It has the rescaled bias "
            "([halo_model] rescale_bias = T), swaps an argument of one two-halo term, and cuts the ridge at k = k'."
        )
    return bool(further)


def _check(path: Path, draft: Draft) -> None:
    """Read the options as the run will, so that a value that covsis cannot take is reported now."""
    classes: dict[str, type[Any]] = dict.fromkeys(draft.ini["filters"]["statistics"], StatisticOptions) | CHECKED
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("inputs").mkdir()
        for name, contents in draft.inputs.items():
            Path(name).write_bytes(contents)
        try:
            for section in (section for section in draft.ini if section in classes):
                text = {name: option_text(value) for name, value in draft.ini[section].items()}
                options = read_options(classes[section], section, text)
                for name in options.types if isinstance(options, StatisticOptions) else ():
                    with in_section(section):
                        filters_of(name, options)
        except InputError as error:
            raise InputError(f"{path} translates to a pipeline that cannot run: {error}") from None


def _items(lines: Iterable[str], mark: str = "  - ") -> list[str]:
    wrapper = textwrap.TextWrapper(118, mark, " " * len(mark), break_long_words=False, break_on_hyphens=False)
    return [wrapper.fill(line) for line in lines]


def _by_section(keys: list[Key]) -> list[str]:
    sections = dict.fromkeys(section for section, _ in keys)
    return _items((f"[{name}] {' '.join(key for s, key in keys if s == name)}" for name in sections), " " * 6)


def _report(draft: Draft, translated: list[Key], no_effect: dict[Key, str]) -> str:
    lines = [f"Translated ({len(translated)} keys):", *_by_section(translated)]
    lines += ["", f"These have no effect here ({len(no_effect)} keys):"] if no_effect else []
    for reason in dict.fromkeys(no_effect.values()):
        lines += [*_items([f"{reason}:"]), *_by_section([key for key in no_effect if no_effect[key] == reason])]
    lines += ["", "Note:", *_items(draft.remarks)] if draft.remarks else []
    lines += (
        ["", "These results will differ from OneCovariance's:", *_items(draft.differences)] if draft.differences else []
    )
    return "\n".join(lines) + "\n"
