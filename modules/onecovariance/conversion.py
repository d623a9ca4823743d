"""A whole conversion: the pipeline's files, and the report of what became of each key."""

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
from covsis.onecovariance.translators.galaxies import translate_lenses, translate_sources
from covsis.onecovariance.translators.model import translate_cosmology, translate_haloes
from covsis.onecovariance.translators.outputs import translate_outputs
from covsis.onecovariance.translators.pairs import translate_pair_counts, translate_triplets
from covsis.onecovariance.translators.probes import Probes, read_probes
from covsis.onecovariance.translators.sky import translate_footprints
from covsis.onecovariance.translators.statistics import translate_statistics
from covsis.onecovariance.translators.stellar_mass import translate_smf
from covsis.onecovariance.translators.tables import translate_angular_spectra, translate_halo_tables
from covsis.onecovariance.translators.terms import describe_gains, translate_terms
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
    for (section, name), value in draft.made_later.items():
        draft.ini[section][name] = value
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
    sources = translate_sources(config, draft) if probes.has_sources else 0
    lenses = translate_lenses(config, probes, draft)
    translate_terms(config, probes, draft)
    translate_footprints(config, probes, sources, lenses, "ssc" in draft.terms, draft)
    translate_pair_counts(config, probes, sources, lenses, draft)
    _translate_projection(config, probes, draft)
    if {"ng", "ssc"} & set(draft.terms) or lenses.has_hod or probes.smf:
        translate_haloes(config, lenses.has_hod, draft)
    translate_statistics(config, probes, lenses, translate_angular_spectra(config, probes, lenses, draft), draft)
    translate_triplets(config, probes, sources, draft)
    if probes.smf:
        translate_smf(config, probes, lenses.bins, draft)
    translate_halo_tables(config, probes, lenses, draft)
    translate_outputs(config, probes, draft)
    describe_gains(probes, draft)


def _translate_projection(config: Config, probes: Probes, draft: Draft) -> None:
    section = config["covELLspace settings"]
    draft.ini["projection"] |= {"sky": "flat", "limber": section.flag("limber", True)}
    if probes.has_sources:
        draft.ini["projection"]["spin_factor"] = True
    if not draft.ini["projection"]["limber"]:
        draft.differs(
            "Spectra beyond Limber, by up to that correction itself: OneCovariance has it below l = 100 (50 for "
            "shear; with clustering_z, 1000 for the first bin alone), from the square root of the non-linear spectrum. "
            "Here the linear part is exact at every l where that matters."
        )
    if section.flag("pixelised_cell", False):
        draft.ini["survey"]["pixel_window_nside"] = section.count("pixel_nside")


def _check(path: Path, draft: Draft) -> None:
    """Read the options as the run will, so that a value that covsis cannot take is reported now."""
    classes: dict[str, type[Any]] = dict.fromkeys(draft.ini["filters"]["statistics"], StatisticOptions) | CHECKED
    with draft.in_folder():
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
    for title, items in {
        "Note:": draft.remarks,
        "These results will differ from OneCovariance's:": draft.differences,
        "What covsis can add to OneCovariance's model:": draft.gains,
        "Warning:": draft.warnings,
    }.items():
        lines += ["", title, *_items(dict.fromkeys(items))] if items else []
    if draft.commands:
        lines += ["", "Before the pipeline, run this in its folder:", *(f"    {line}" for line in draft.commands)]
    return "\n".join(lines) + "\n"
