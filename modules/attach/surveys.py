"""The surveys of a pipeline. Each is a two-point likelihood with its data file, or a forecast that is saved."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from covsis.attach.samples import PipelineSample, find_sample, projections_of
from covsis.attach.user_pipeline import PipelineModule, UserPipeline
from covsis.common.errors import InputError, suggestion
from covsis.common.library.theory import SECTIONS
from covsis.common.records.data_file import DataFile, DataSet
from covsis.formats.data_files.reading import read_data_file
from covsis.formats.data_files.type_names import FILE_TYPES, standard_type

COSEBIS_LIKELIHOOD, FORECAST = "simple_like", "save_2pt"
LIKELIHOODS = ("2pt_like", "2pt_point_mass", "sacc_like", COSEBIS_LIKELIHOOD)
KNOWN_BY_CODES = ("xi_plus", "xi_minus", "gamma_t", "w", "cl_e", "cl_ggl", "cl_clustering")
"""The library's `2pt_like` takes a data set with the twopoint codes of one of these for that type."""


@dataclass(frozen=True)
class PipelineSurvey:
    """
    module      the likelihood, or the module that saves a forecast
    types       our type of each data set that it fits, or of each datablock section that it saves
    unmodelled  those for which we have no type
    samples     by role: "source", "lens" or both
    """

    module: PipelineModule
    data: DataFile | None
    types: dict[str, str]
    unmodelled: list[str]
    samples: dict[str, PipelineSample]
    projections: list[PipelineModule]


def find_surveys(pipeline: UserPipeline, chosen: Sequence[str]) -> dict[str, PipelineSurvey]:
    """Return the surveys by name, in the pipeline's order. `chosen` are the likelihoods that the user names."""
    by_section = {module.section: module for module in pipeline.modules}
    if unknown := [name for name in chosen if name not in by_section]:
        raise InputError(f"--likelihood: '{unknown[0]}' is not in the pipeline. {suggestion(unknown[0], by_section)}")
    modules = [module for module in pipeline.modules if module.section in chosen]
    modules = modules or pipeline.of_kind(*LIKELIHOODS) or pipeline.of_kind(FORECAST)
    if not modules:
        raise InputError(
            f"'{pipeline.path}' has none of the modules that say which statistics there are: "
            f"{', '.join(LIKELIHOODS)} or {FORECAST}. Name your own with --likelihood, if it has a data_file."
        )
    surveys = [_survey(pipeline, module) for module in modules]
    _refuse_shared_samples(surveys)
    names = [_short_name(survey) for survey in surveys]
    if len(set(names)) < len(names) or not all(names):
        names = [survey.module.section.lower() for survey in surveys]
    if len(set(names)) < len(names):
        raise InputError(f"[pipeline] modules lists '{names[0]}' twice. Give each likelihood a section of its own.")
    return dict(zip(names, surveys, strict=True))


def _survey(pipeline: UserPipeline, module: PipelineModule) -> PipelineSurvey:
    if module.kind == FORECAST:
        data, usual = None, {section: kind for kind, (section, _) in SECTIONS.items()}
        found = {section: usual.get(section, "") for section in module.words("spectrum_sections")}
    else:
        data = read_data_file(module.file("data_file"))
        found = {one.name: _type_of(one, module) for one in _fitted(data, module)}
    types = {name: kind for name, kind in found.items() if kind}
    if not types:
        raise InputError(f"[{module.section}] has no statistic that covsis knows. It has: {' '.join(found) or 'none'}.")
    roles = [role for role in ("source", "lens") if any(role in FILE_TYPES[kind].roles for kind in types.values())]
    samples = {role: find_sample(pipeline, module, data, types, role) for role in roles}
    unmodelled = [name for name in found if name not in types]
    return PipelineSurvey(module, data, types, unmodelled, samples, projections_of(pipeline, module, samples.values()))


def _fitted(data: DataFile, module: PipelineModule) -> list[DataSet]:
    stored = {one.name.lower(): one for number, one in enumerate(data.data_sets) if np.any(data.data_set == number)}
    option = "data_set" if module.kind == COSEBIS_LIKELIHOOD else "data_sets"
    names = module.words(option, "En")[:1] if module.kind == COSEBIS_LIKELIHOOD else module.words(option, "all")
    if names == ["all"]:
        return list(stored.values())
    if absent := [name for name in names if name.lower() not in stored]:
        known = [one.name for one in stored.values()]
        raise InputError(
            f"[{module.section}] {option}: '{data.path}' has no '{absent[0]}'. {suggestion(absent[0], known)}"
        )
    return [stored[name.lower()] for name in names]


def _type_of(data_set: DataSet, module: PipelineModule) -> str:
    """Return our type for a data set, or "" if it is not a statistic of sources and lenses that we know."""
    kind = data_set.type or standard_type(data_set.name)
    if not kind and module.kind != COSEBIS_LIKELIHOOD:
        codes = sorted(data_set.quantities.split())
        kind = next((own for own in KNOWN_BY_CODES if sorted(FILE_TYPES[own].quantities.split()) == codes), "")
    return kind if kind in FILE_TYPES and FILE_TYPES[kind].roles and not data_set.name.startswith("cmb") else ""


def _refuse_shared_samples(surveys: list[PipelineSurvey]) -> None:
    """The surveys' matrix is block-diagonal, which is wrong for two measurements of the same galaxies."""
    users: dict[str, PipelineModule] = {}
    for survey in surveys:
        for section in (sample.section for sample in survey.samples.values() if sample.section):
            if (first := users.setdefault(section, survey.module)) is not survey.module:
                raise InputError(
                    f"[{first.section}] and [{survey.module.section}] both fit the galaxies of {section}, so they are "
                    "correlated, and separate likelihoods cannot hold that. Choose one with --likelihood."
                )


def _short_name(survey: PipelineSurvey) -> str:
    """The sample nz_source_kids gives "kids"."""
    role, sample = next(iter(survey.samples.items()))
    return "_".join(word for word in sample.section.split("_") if word not in ("nz", role))
