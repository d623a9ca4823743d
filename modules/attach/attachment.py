"""Putting the overlay together: the stages in their places, the sampler, and the files to write."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from covsis.attach.flags import GivenValues, share_out
from covsis.attach.model import describe_projection, raise_boltzmann_range
from covsis.attach.overlay import Overlay, path_text
from covsis.attach.statistics import describe_statistics
from covsis.attach.survey_options import describe_survey
from covsis.attach.surveys import FORECAST, PipelineSurvey, find_surveys
from covsis.attach.user_pipeline import UserPipeline, read_pipeline
from covsis.common.errors import InputError
from covsis.common.pipeline.context import ITERATING_SAMPLER
from covsis.common.records.data_file import SACC

STAGES_OF_SURVEY = ("survey", "halo_model", "projection", "terms", "filters")


@dataclass(frozen=True)
class Attachment:
    """The new ini, the files that it must not replace, a line on each survey, and the lists of the `Overlay`."""

    text: str
    inputs: list[Path]
    surveys: list[str]
    missing: list[str]
    remarks: list[str]


def attach(
    original: Path,
    target: Path,
    package: Path,
    flags: Mapping[str, Sequence[str]],
    likelihoods: Sequence[str] = (),
    iterate: bool = False,
) -> Attachment:
    """Make the ini `target` for the pipeline `original`. Our stages' files are under `package`."""
    pipeline = read_pipeline(original)
    surveys = find_surveys(pipeline, likelihoods)
    overlay = Overlay({section.lower() for section in pipeline.ini.sections()}, {"runtime": [], "pipeline": []})
    _choose_sampler(overlay, pipeline, surveys, iterate)
    raise_boltzmann_range(overlay, pipeline, surveys.values())
    stages_after: dict[int, list[str]] = {}
    for (name, survey), given in zip(surveys.items(), share_out(flags, list(surveys)), strict=True):
        suffix = f"_{name}" if len(surveys) > 1 else ""
        stages_after[survey.module.position] = _add_stages(overlay, suffix, package, pipeline, survey, given)
        given.refuse_unused()
    output = overlay.new_section("save_covariance")
    overlay.put(output, file=_entry_file(package, "output"), filename=_result_files(target, surveys))
    _list_modules(overlay, pipeline, stages_after, output)
    heading = f"This is {original.name} with a covariance from covsis. `covsis attach` wrote it, and you may edit it."
    lines = [_summary(name if len(surveys) > 1 else "", survey) for name, survey in surveys.items()]
    inputs = pipeline.files + [Path(survey.data.path) for survey in surveys.values() if survey.data]
    return Attachment(overlay.text(heading, original), inputs, lines, overlay.missing, overlay.remarks)


def _entry_file(package: Path, stage: str) -> str:
    """CosmoSIS takes `file` as it stands, so it has no quotes."""
    return path_text(package / stage / f"covsis_{stage}.py").strip('"')


def _add_stages(
    overlay: Overlay, suffix: str, package: Path, pipeline: UserPipeline, survey: PipelineSurvey, given: GivenValues
) -> list[str]:
    sections = {stage: overlay.new_section(stage + suffix) for stage in STAGES_OF_SURVEY}
    for stage, section in sections.items():
        overlay.put(section, file=_entry_file(package, stage))
    describe_survey(overlay, sections["survey"], pipeline, survey, given)
    describe_projection(overlay, sections["projection"], pipeline, survey)
    overlay.put(sections["filters"], statistics=describe_statistics(overlay, suffix, pipeline, survey, given))
    if "source" in survey.samples:
        _calibration(overlay, sections, pipeline, survey, given)
    if survey.unmodelled:
        overlay.remarks.append(f"covsis has no model of {', '.join(survey.unmodelled)}. Those rows get no covariance.")
    if survey.data is None and any(name.startswith(("angle_range_", "cut_")) for name in survey.module.options):
        overlay.remarks.append(f"The cuts of [{survey.module.section}] are not applied: the matrix has every row.")
    return list(sections.values())


def _calibration(
    overlay: Overlay, sections: dict[str, str], pipeline: UserPipeline, survey: PipelineSurvey, given: GivenValues
) -> None:
    """A pipeline with no module for m, such as that of KiDS, relies on its matrix for the error of m."""
    if errors := given.take_numbers("source_sigma_m", survey.samples["source"].count, zero=True):
        overlay.put(sections["survey"], source_sigma_m=errors)
        overlay.put(sections["terms"], include="gaussian ng ssc mult")
        return
    first = min((module.position for module in survey.projections), default=0)
    if survey.data and not any(
        first < one.position < survey.module.position for one in pipeline.of_kind("shear_m_bias")
    ):
        overlay.remarks.append(
            f"No shear_m_bias acts before [{survey.module.section}], so the file's matrix may hold the error of the "
            f"shear calibration. Ours holds it only with {given.flag('source_sigma_m', '...')}"
        )


def _choose_sampler(
    overlay: Overlay, pipeline: UserPipeline, surveys: dict[str, PipelineSurvey], iterate: bool
) -> None:
    """The new run must not replace or resume what the original wrote, so every such name gets `_covsis`."""
    if not iterate:
        overlay.put("runtime", "One run, at the starting point of the values file, gives the matrix.", sampler="test")
        overlay.put("test", fatal_errors=True, save_dir="")
        return
    for survey in surveys.values():
        if survey.data is None:
            raise InputError(f"--iterate: [{survey.module.section}] saves a forecast, and fits no data. Leave it out.")
        if survey.unmodelled:
            raise InputError(
                f"--iterate: [{survey.module.section}] fits {', '.join(survey.unmodelled)}, of which covsis has no "
                "model, so it cannot replace that matrix. Take those out of its data_sets."
            )
    later = [name for name in pipeline.text("runtime", "sampler").split() if name != "test"]
    overlay.put("runtime", sampler=[ITERATING_SAMPLER, *later])
    overlay.put(ITERATING_SAMPLER, update=[survey.module.section for survey in surveys.values()])
    if later and (chain := Path(pipeline.text("output", "filename"))).name:
        overlay.put("output", filename=path_text(chain.with_stem(f"{chain.stem}_covsis")))
    for sampler in later:
        if root := pipeline.text(sampler, f"{sampler}_outfile_root"):
            overlay.put(sampler, **{f"{sampler}_outfile_root": path_text(f"{root}_covsis")})


def _result_files(target: Path, surveys: dict[str, PipelineSurvey]) -> list[str]:
    formats = {survey.data.format if survey.data else "" for survey in surveys.values()}
    endings = [".npz", *([".sacc" if SACC in formats else ".fits"] if len(formats) == 1 else [])]
    return [path_text(target.parent / "output" / (target.stem + ending)) for ending in endings]


def _list_modules(overlay: Overlay, pipeline: UserPipeline, stages_after: dict[int, list[str]], output: str) -> None:
    """A survey's stages follow its likelihood at once, since the next survey's modules may reuse its sections."""
    names, comment = [], ""
    for module in pipeline.modules:
        if module.kind == FORECAST and module.position in stages_after and module.flag("make_covariance"):
            comment = f"[{module.section}] is left out. Its Gaussian matrix is slow, and [{output}] saves such a file."
            overlay.remarks.append(comment)
        else:
            names.append(module.section)
        names += stages_after.get(module.position, [])
    overlay.put("pipeline", comment, modules=[*names, output])


def _summary(name: str, survey: PipelineSurvey) -> str:
    of = f"of {Path(survey.data.path).name}" if survey.data else "of a forecast"
    return f"{f'{name}: ' if name else ''}{' '.join(survey.types)} {of}, for [{survey.module.section}]"
