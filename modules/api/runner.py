"""A pipeline that stays set up between points, and runs in this process."""

import contextlib
import dataclasses
import io
import json
import logging
import shutil
import tempfile
import weakref
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from cosmosis.datablock import BlockError, DataBlock
from cosmosis.runtime import Inifile, LikelihoodPipeline, logs

from covsis.api import sections
from covsis.api.cosmology import CosmologyTables, write_cosmology
from covsis.api.result import Origin, Result
from covsis.api.sections import FileName, Sections
from covsis.api.values import Key, Numbers, Values, changed, changes_in, is_file, read_values
from covsis.common.arrays import Ints
from covsis.common.errors import ImpossiblePoint, InputError, Stop, warn
from covsis.common.inputs.plausible import implausible
from covsis.common.options import in_section, read_options
from covsis.common.pipeline.context import Context, context_of
from covsis.common.pipeline.input_files import input_files
from covsis.common.pipeline.reruns import covariance_on_finer_grids
from covsis.common.pipeline.surveys import rows_of_surveys, survey_blocks
from covsis.common.records.data_file import DataFile, DataRows
from covsis.common.records.result import Theory
from covsis.cosmology.options import CosmologyOptions
from covsis.cosmology.parameters import BARYON_SECTION, SECTION
from covsis.likelihood import calibration
from covsis.likelihood.options import LikelihoodOptions
from covsis.likelihood.rows import kept_rows, namings
from covsis.output.covsis_output import result_in, survey_file, survey_rows
from covsis.output.options import OutputOptions
from covsis.output.report.error_report import REFINEMENT, error_report

FROM_ARRAY = "<array>"
COSMOLOGY_SECTIONS = (SECTION, BARYON_SECTION)
"""Given tables take the place of these sections of the values file."""
KEPT_SET_UPS = 2


class RejectedPoint(InputError):
    """The model does not exist at these values, as when Ω_m is less than Ω_b. A chain can catch this and go on."""


class Runner:
    """The stages check the names of the parameters as they are set up. So each set of names has its own set-up.

    start    the values of the parameters, and `varied` those that have a range in the values file
    modules  the section and the file of each module that the ini lists
    files    the ini, values and priors files, which no output may replace
    home     the folder at which relative paths start, wherever the caller goes later
    fits     whether any forecast may follow, for which the cuts of a likelihood stage count

    `has_warned` says that the caller has been told that a result leaves out the shear calibration.
    """

    def __init__(
        self, pipeline: FileName | Sections, values: Values | None, options: Sections | None, fits: bool = True
    ) -> None:
        self.home, self.fits = Path.cwd(), fits
        self._suspected: set[Key] = set()
        self.folder = Path(tempfile.mkdtemp(prefix="covsis-"))
        self._pipelines: dict[tuple[frozenset[Key], bool], Any] = {}
        self.close = weakref.finalize(self, _clean_up, self.folder, self._pipelines)
        self.ini = sections.ini_of(pipeline, options, self.folder)
        self.has_warned = False
        self._options = dict(options or {})
        self._given = [dict(pipeline) if isinstance(pipeline, Mapping) else {}, self._options]
        self._samplers = self.ini.get("runtime", "sampler", fallback="").split()
        self.modules = sections.listed_modules(self.ini)
        file: Any = values if is_file(values) else self.ini.get("pipeline", "values", fallback="")
        in_file, varied = read_values(file) if file else ({}, [])
        self.start = in_file if is_file(values) else changed(in_file, changes_in(values, in_file))
        self.varied = [key for key in varied if key in self.start]
        priors = self.ini.get("pipeline", "priors", fallback="").split()
        self.priors_files = [str(self.home / Path(name).expanduser()) for name in priors]
        self.files = [Path(str(name)).resolve() for name in (pipeline, file, *self.priors_files) if is_file(name)]

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Keep CosmoSIS quiet, and turn a stage's stop into an exception. Warnings go to stderr, and still show."""
        level = logs.logger.level
        logs.logger.setLevel(logging.ERROR)
        has_moved = self.home != Path.cwd() and self.home.is_dir()
        try:
            at_home = contextlib.chdir(self.home) if has_moved else contextlib.nullcontext()
            with contextlib.redirect_stdout(io.StringIO()), at_home:
                yield
        except (Stop, InputError) as error:
            message = str(error).removeprefix("covsis error: ").replace(f"{self.folder}/", f"{FROM_ARRAY} ")
            cause: BaseException | None = error
            while cause and not isinstance(cause, ImpossiblePoint | RejectedPoint):
                cause = cause.__cause__
            raise (RejectedPoint if cause else InputError)(message) from None
        finally:
            logs.logger.setLevel(level)

    def context(self, numbers: Numbers, has_tables: bool = False) -> Context:
        """Return the context of the pipeline for these parameters, which is set up if it is new."""
        key = frozenset(numbers), has_tables
        self._pipelines[key] = self._pipelines.pop(key, None) or self._set_up(numbers, has_tables)
        while len(self._pipelines) > KEPT_SET_UPS:
            self._pipelines.pop(next(iter(self._pipelines))).cleanup()
        return context_of(self._pipelines[key])

    def _set_up(self, numbers: Numbers, has_tables: bool) -> Any:
        modules = sections.covariance_modules(self.modules)
        replaced = [name for name, file in modules if name == "cosmology" or file.stem == "covsis_cosmology"]
        sections.run_only(self.ini, [name for name, _ in modules if not (has_tables and name in replaced)])
        values: dict[str, dict[str, str]] = {}
        for (section, name), value in numbers.items():
            if section != calibration.SECTION:  # The stages would warn that no likelihood applies it.
                values.setdefault(section, {})[name] = repr(value)
        pipeline = LikelihoodPipeline(self.ini, values=Inifile(values), priors=[])
        context, listed = context_of(pipeline), [name.lower() for name, _ in self.modules]
        # These sections are in order, although no module here reads them.
        idle = [*listed, *map(str.lower, self._samplers), *["default", "runtime", "pipeline", "test", "output"]]
        given = [name for own in self._given for name in own]
        sections.refuse_unread(given, context, [*idle, "likelihood", "save_covariance"])
        sections.warn_of_empty(self._given, context)
        asks_for_report = "error_report" in (self._options.get(self.output_section) or ())
        read_here = [*(self._likelihoods().values() if self.fits else ()), *[self.output_section] * asks_for_report]
        sections.warn_of_idle(self._options, context, read_here)
        return pipeline

    def run(self, numbers: Numbers, tables: CosmologyTables | None = None, covariance: bool = True) -> DataBlock:
        context = self.context(numbers, tables is not None)
        self._warn_of_implausible(numbers, context.start_values)
        block, context.switch.covariance = _starting_block(context, numbers, tables), covariance
        try:
            succeeded = context.pipeline.run(block)
        except BlockError as error:
            if tables is None:
                raise
            raise InputError(
                f"A module does not work with the cosmology that was given ({error}). Take any that computes the "
                "cosmology out of [pipeline] modules."
            ) from None
        if not succeeded:
            raise RejectedPoint("A module of the pipeline failed at these parameters. See its message above.")
        return block

    def _warn_of_implausible(self, numbers: Numbers, checked: Numbers) -> None:
        """The values at set-up have been `checked`. Any other draws one warning for each parameter at most."""
        for key, value in numbers.items():
            if value != checked.get(key) and key not in self._suspected and (message := implausible(*key, value)):
                self._suspected.add(key)
                warn(message)

    def result(self, block: DataBlock, numbers: Numbers, tables: CosmologyTables | None, report: bool) -> Result:
        """Return the result in a finished block, with the error report if that is wanted."""
        context = self.context(numbers, tables is not None)
        matrix = result_in(block, context)
        provenance = matrix.provenance
        for (section, name), value in numbers.items():
            provenance["parameters"].setdefault(section, {}).setdefault(name, value)
        if tables:
            sigma_8 = block[SECTION, "sigma_8"]
            provenance["notes"].insert(0, f"The cosmology was given as tables, which have sigma_8 = {sigma_8:.4f}.")
        if report:
            finer = covariance_on_finer_grids(context, block, REFINEMENT, _starting_block(context, numbers, tables))
            provenance["error_report"] = error_report(matrix, Result.of(finer, {}))
        used = json.dumps(provenance).replace(f"{json.dumps(str(self.folder))[1:-1]}/", f"{FROM_ARRAY} ")
        inputs = [*self.files, *(path.resolve() for path in input_files(context))]
        origin = Origin([survey_file(survey) for survey in context.surveys], survey_rows(context, block), inputs)
        return Result(**vars(matrix) | {"provenance": json.loads(used)}, _origin=origin)

    @property
    def output_section(self) -> str:
        return next((name.lower() for name, file in self.modules if file.stem == "covsis_output"), "save_covariance")

    @property
    def wants_report(self) -> bool:
        return self._one_option(OutputOptions, self.output_section, "error_report")

    @property
    def z_max(self) -> float:
        return self._one_option(CosmologyOptions, "cosmology", "z_max")

    def _one_option(self, options: type, section: str, name: str) -> Any:
        """Return an option of a stage that is not run."""
        text = self.ini.get(section, name, fallback="")
        return getattr(read_options(options, section, {name: text} if text else {}), name)

    def _likelihoods(self) -> dict[int, str]:
        """Return the section of the likelihood stage of each survey that has one. Surveys count from 0."""
        stems = [file.stem for _, file in self.modules]
        return {
            stems[:place].count("covsis_filters") - 1: name.lower()
            for place, (name, file) in enumerate(self.modules)
            if file.stem == "covsis_likelihood"
        }

    def fitted_rows(self, block: DataBlock, numbers: Numbers) -> Ints:
        """Return the rows that pass the cuts of the pipeline's likelihood stages."""
        context = self.context(numbers)
        blocks = survey_blocks(context, block)
        rows = rows_of_surveys(blocks)
        for survey, section in self._likelihoods().items():
            options = dataclasses.replace(context, options={}).read_module(LikelihoodOptions, section)
            data = DataFile.read_if_present(own := blocks[survey])
            file_row = DataRows.read(own).file_row if data else None
            with in_section(section):
                kept = kept_rows(options, namings(Theory.read(own), data, file_row), data, file_row)
            rows[survey] = rows[survey][kept]
        return np.concatenate(rows)


def _starting_block(context: Context, numbers: Numbers, tables: CosmologyTables | None) -> DataBlock:
    """A module may have added parameters of its own as it was set up, so the block starts from the pipeline's."""
    block = DataBlock()
    for key, value in (context.start_values | numbers).items():
        block[key] = value
    if tables:
        write_cosmology(block, tables)
    return block


def _clean_up(folder: Path, pipelines: dict[Any, Any]) -> None:
    while pipelines:
        pipelines.popitem()[1].cleanup()
    shutil.rmtree(folder, ignore_errors=True)
