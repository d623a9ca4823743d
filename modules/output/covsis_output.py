"""The `output` stage, `[save_covariance]` in the ini: writes the covariance and prints the closing summary."""

import time
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from cosmosis.datablock import DataBlock

from covsis.common.errors import InputError, OptionError, warn
from covsis.common.files import check_targets, staged_files
from covsis.common.library.theory_check import theory_check
from covsis.common.mpi import mpi_rank_and_size
from covsis.common.pipeline.context import ITERATING_SAMPLER, STAGES, Context
from covsis.common.pipeline.input_files import input_files
from covsis.common.pipeline.parameters import names_in
from covsis.common.pipeline.provenance import provenance
from covsis.common.pipeline.reruns import covariance_on_finer_grids, gather_ingredients, gather_understood
from covsis.common.pipeline.stage import Stage, entry_points
from covsis.common.pipeline.surveys import rows_of_surveys, survey_blocks
from covsis.common.records.data_file import EUCLID, DataFile, DataRows
from covsis.common.records.report import StageReport
from covsis.common.records.result import Covariance
from covsis.common.records.survey import Footprints, PairCounts, Samples
from covsis.formats.data_files.reading import file_format, reading
from covsis.formats.euclid.covariance import require_spectra
from covsis.formats.ingredients.folder import check_folder, write_ingredients
from covsis.formats.onecovariance import writing as onecovariance
from covsis.formats.results.result import Result
from covsis.output.options import POINT, OutputOptions
from covsis.output.report.error_report import REFINEMENT, describe_errors, error_report
from covsis.output.report.footprint_note import wide_angle_notes
from covsis.output.report.summary import paragraph, summary, timings
from covsis.output.writing import (
    WRITERS,
    Point,
    SurveyFile,
    SurveyRows,
    check_data_options,
    for_an_indefinite_matrix,
    targets,
)


class Output(Stage):
    """This stage writes the first covariance that it sees, and another whenever `Switch.save` is set again."""

    name = "output"

    def __init__(self, context: Context, section: str) -> None:
        super().__init__(context, section)
        self.options = context.read(OutputOptions, section)
        self.surveys = [survey_file(survey) for survey in context.surveys]
        files, inputs = targets(self.options, 1, self.surveys), input_files(context)
        for count, target in enumerate(files, 1):
            check_targets(target.option, [earlier.name for earlier in files[:count]], inputs)
        if self.options.ingredients:
            check_folder(self.options.ingredients.replace(POINT, "1"), inputs)
        check_data_options(self.options, self.surveys)
        self._check_for_a_covariance()
        onecovariance.check_statistics(self.options, context.announced.statistic_types)
        if any(target.kind == EUCLID for target in files):
            require_spectra(name for types in context.announced.statistic_types.values() for name in types)
        context.announced.result_file = self.options.filename[0]
        # That sampler asks for the matrix once it has converged, and CosmoSIS may run the pipeline before it exists.
        context.switch.save = ITERATING_SAMPLER not in context.samplers
        self.written = 0

    def run(self, block: DataBlock) -> None:
        rank, size = mpi_rank_and_size()
        # The ranks share out the points of a sweep, so there each writes its own.
        self.context.switch.save &= rank == 0 or self.options.every_point
        if not self.context.switch.save:
            return
        if not Covariance.is_in(block) and not self.context.switch.covariance:
            return
        start = time.perf_counter()
        result = result_in(block, self.context)
        if self.options.error_report:
            print("Repeating the run on finer grids, for the error report.", flush=True)
            finer = Result.of(covariance_on_finer_grids(self.context, block, REFINEMENT), {})
            result.provenance["error_report"] = error_report(result, finer)
        in_full = self.options.summary and not self.options.every_point
        lines = summary(result, quick=True) if in_full else []
        if self.options.error_report:
            lines += describe_errors(result.provenance["error_report"])
        written = self._write(block, result, number=self.written * size + rank + 1)
        if in_full:
            seconds = _seconds(survey_blocks(self.context, block))
            lines += timings(seconds | {self.name: (self.setup_seconds, time.perf_counter() - start)})
        print(*([""] if in_full else []), *lines, *written, sep="\n", flush=True)
        self.written += 1
        self.context.switch.save = self.options.every_point

    def _write(self, block: DataBlock, result: Result, number: int) -> list[str]:
        files = targets(self.options, number, self.surveys)
        files = [target for target in files if onecovariance.is_needed(target.kind, result)]
        files, lines = for_an_indefinite_matrix(files) if "indefinite" in result.provenance else (files, [])
        point = Point(self.options, number, result)
        if any(target.kind not in WRITERS for target in files):
            point.surveys += survey_rows(self.context, block)
        with staged_files(input_files(self.context)) as staged:
            for target in files:
                if target.kind == "terms" and not result.terms:
                    lines.append("There is no plot of the terms, because they were not kept apart.")
                    continue
                remark = point.write(staged(target.name), target)
                lines += paragraph(f"Wrote {target.name}. {remark}") if remark else [f"Wrote {target.name}"]
            if self.options.ingredients:
                lines.append(
                    self._write_ingredients(block, staged, self.options.ingredients.replace(POINT, str(number)))
                )
        return lines

    def _write_ingredients(self, block: DataBlock, staged: Callable[[Path], Path], folder: str) -> str:
        saved = gather_ingredients(self.context, block, self.options.ingredients_harmonic_terms)
        return write_ingredients(staged, Path(folder), self.options.ingredients_format, saved)

    def _check_for_a_covariance(self) -> None:
        context = self.context
        names = [module.name.lower() for module in context.pipeline.modules]
        if "filters" not in context.sections:
            if set(names[: names.index(self.section)]) <= context.stage_sections:
                raise InputError(
                    f"[pipeline] modules: nothing before '{self.section}' makes a covariance. "
                    "Add the stages up to 'filters'."
                )
            if self.options.error_report:
                raise OptionError("error_report refines the grids of the 'filters' stage, which this pipeline lacks.")


def survey_file(survey: Context) -> SurveyFile:
    if not survey.announced.data_files:
        return SurveyFile(survey.survey_name)
    path = survey.announced.data_files[0]
    with reading(path):
        return SurveyFile(survey.survey_name, path.resolve(), file_format(path))


def survey_rows(context: Context, block: DataBlock) -> list[SurveyRows]:
    """Return what the data files need of each survey, beside the result."""
    blocks, surveys = survey_blocks(context, block), []
    for own, rows in zip(blocks, rows_of_surveys(blocks) if len(blocks) > 1 else [None], strict=True):
        data = DataFile.read_if_present(own)
        surveys.append(SurveyRows(rows, Samples.read(own), data, DataRows.read(own).file_row if data else None))
    return surveys


def result_in(block: DataBlock, context: Context) -> Result:
    """The covariance in the block, with its provenance and the stages' notes."""
    result = Result.of(Covariance.read(block), provenance(context, _parameters(block, context)))
    blocks = survey_blocks(context, block)
    result.provenance["understood"] = {
        survey.survey_name: asdict(gather_understood(survey, own))
        for survey, own in zip(context.surveys, blocks, strict=True)
    }
    if len(context.surveys) == 1:
        result.provenance["notes"] = _notes(block, result)
        return _with_theory_check(result, context, [block])
    names = [survey.survey_name for survey in context.surveys]
    notes = [f"The surveys {' and '.join(names)} are taken to be independent, so the matrix is block-diagonal."]
    for name, own in zip(names, blocks, strict=True):
        notes += [f"[{name}] {note}" for note in _notes(own, Result.of(Covariance.read(own), {}))]
    result.provenance["notes"] = notes
    return _with_theory_check(result, context, blocks)


def _with_theory_check(result: Result, context: Context, blocks: list[DataBlock]) -> Result:
    if check := theory_check(context.surveys, blocks, context.sections.get("output", "")):
        result.provenance["theory_check"] = asdict(check)
        result.provenance["notes"].append(check.note)
        if check.warning:
            warn(check.warning)
    return result


def _notes(block: DataBlock, result: Result) -> list[str]:
    """Return the notes on one survey."""
    notes = [note for report in _reports(block).values() for note in report.notes]
    if Footprints.is_in(block) and not PairCounts.is_in(block):
        notes += wide_angle_notes(result, Footprints.read(block))
    return notes


def _seconds(blocks: list[DataBlock]) -> dict[str, tuple[float, float]]:
    """Return each stage's time in set-up and at this point, summed over the surveys."""
    seconds: dict[str, tuple[float, float]] = {}
    for block in blocks:
        for name, report in _reports(block).items():
            setup, run = seconds.get(name, (0.0, 0.0))
            seconds[name] = setup + report.setup_seconds, run + report.seconds
    return seconds


def _reports(block: DataBlock) -> dict[str, StageReport]:
    return {stage: report for stage in STAGES if (report := StageReport.read(block, stage))}


def _parameters(block: DataBlock, context: Context) -> dict[str, dict[str, Any]]:
    """The values file's parameters at this point, and the cosmological ones that were derived from them."""
    derived = [("cosmological_parameters", name) for name in names_in(block, "cosmological_parameters")]
    values: dict[str, dict[str, Any]] = {}
    for section, name in [*context.start_values, *derived]:
        if block.has_value(section, name) and np.isscalar(value := block[section, name]):
            values.setdefault(section, {})[name] = value
    return values


setup, execute = entry_points(Output)


def cleanup(stage: Output) -> None:
    if not stage.written and mpi_rank_and_size()[0] == 0:
        warn(f"[{stage.section}] wrote nothing, because no point of this run gave it a covariance.")
