"""The files of one point: which there are, and writing all of them or none."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import OptionError
from covsis.common.records.data_file import EUCLID, DataFile
from covsis.common.records.survey import Samples
from covsis.formats.data_files import sacc_writer, twopoint_writer
from covsis.formats.data_files.contents import copy_of, new_file, rows_remark
from covsis.formats.data_files.type_names import FILE_TYPES
from covsis.formats.euclid.covariance import write_euclid_covariance
from covsis.formats.onecovariance.writing import write_onecovariance
from covsis.formats.results import text
from covsis.formats.results.npz import write_npz
from covsis.formats.results.result import Result
from covsis.output.options import FORMATS, HDF5, POINT, OutputOptions, format_of
from covsis.output.report import plots
from covsis.output.report.diagnostics import noise_draw

WRITERS: dict[str, Callable[[Path, Result], None]] = {
    "npz": write_npz,
    "text": text.write_matrix,
    "list": text.write_list,
    "correlation": plots.plot_correlation,
    "terms": plots.plot_terms,
}
DATA_WRITERS = {"twopoint": twopoint_writer, "sacc": sacc_writer}


@dataclass(frozen=True)
class OutputFile:
    """A file to write has the option that asks for it, a name, and a kind, which picks the writer.

    A data file holds the rows of some of the pipeline's `surveys`, which count from 0.
    """

    option: str
    name: str
    kind: str
    surveys: tuple[int, ...] = (0,)


@dataclass(frozen=True)
class SurveyFile:
    """At set-up a survey has a name, and perhaps a data file of some format."""

    name: str
    path: Path | None = None
    format: str | None = None


@dataclass(frozen=True)
class SurveyRows:
    """What FITS and SACC need of one survey. `rows` are its rows of the result, or None if it has them all.

    `file_row` places each of them in the data file.
    """

    rows: Ints | None
    samples: Samples
    data: DataFile | None
    file_row: Ints | None


def targets(options: OutputOptions, number: int, surveys: Sequence[SurveyFile] = ()) -> list[OutputFile]:
    """List the files of the point with this number."""
    found = [("filename", name, format_of(name)) for name in options.filename]
    if options.list_file:
        found.append(("list_file", options.list_file, "list"))
    if place := options.plot_place:
        found += [("plots", plots.plot_path(place, kind), kind) for kind in ("correlation", "terms")]
    found += options.onecovariance_files
    files = [OutputFile(option, name.replace(POINT, str(number)), kind) for option, name, kind in found]
    return [part for file in files for part in _by_survey(file, surveys)]


def _by_survey(file: OutputFile, surveys: Sequence[SurveyFile]) -> list[OutputFile]:
    """Surveys share the copy of a data file that they share. If that leaves several files, each gains a name."""
    if file.kind not in (*DATA_WRITERS, EUCLID) or len(surveys) < 2:
        return [file]
    groups: dict[Path | int | None, list[int]] = {}
    for number, survey in enumerate(surveys):
        groups.setdefault(survey.path if survey.format == file.kind else number, []).append(number)
    cut = -len(next(ending for ending in FORMATS if file.name.lower().endswith(ending)))
    files = []
    for group in groups.values():
        suffix = f"_{surveys[group[0]].name}" if len(groups) > 1 else ""
        files.append(OutputFile(file.option, file.name[:cut] + suffix + file.name[cut:], file.kind, tuple(group)))
    return files


def for_an_indefinite_matrix(files: list[OutputFile]) -> tuple[list[OutputFile], list[str]]:
    """Return the files that may hold an indefinite matrix, and a line on each of the others.

    Other people's likelihoods read FITS, SACC and Euclid's format, and would not heed a mark.
    """
    kept = [file for file in files if file.kind not in (*DATA_WRITERS, EUCLID)]
    if not any(file.option == "filename" for file in kept):
        raise OptionError("filename: an indefinite matrix is not written as FITS or SACC. Add an .npz or a .txt file.")
    left_out = [file.name for file in files if file not in kept]
    return kept, [f"Did not write {name}, as a likelihood could take the indefinite matrix." for name in left_out]


def check_data_options(options: OutputOptions, surveys: Sequence[SurveyFile]) -> None:
    """Refuse options that do not suit the surveys and their data files."""
    formats = {survey.format for survey in surveys}
    if None in formats and options.data_vector == "file":
        raise OptionError("data_vector = file needs [survey] data_file.")
    if options.unmodelled_rows != "auto" and (formats - {EUCLID}).isdisjoint(map(format_of, options.filename)):
        raise OptionError(
            "unmodelled_rows acts on a copy of [survey] data_file, in its format. No such file is written."
        )
    if any(formats) and options.noise_seed is not None and options.data_vector != "theory":
        raise OptionError("noise_seed would add noise to the data file's data. For a mock, set data_vector = theory.")
    if len(surveys) > 1 and (options.ingredients or options.onecovariance_files):
        name = "ingredients" if options.ingredients else options.onecovariance_files[0][0]
        raise OptionError(f"{name} describes one survey, and this pipeline has several. Run each alone for it.")


@dataclass
class Point:
    """A point holds one result, and what FITS and SACC need beside it."""

    options: OutputOptions
    number: int
    result: Result
    surveys: list[SurveyRows] = field(default_factory=list)

    def write(self, path: Path, target: OutputFile) -> str:
        """Write one file, and return a remark on it or ""."""
        if (kind := target.kind) in WRITERS:
            WRITERS[kind](path, self.result)
            return ""
        survey = _together([self.surveys[number] for number in target.surveys])
        if kind == EUCLID:
            result = self.result if survey.rows is None else self.result.take(survey.rows)
            return write_euclid_covariance(path, result, survey.data, survey.file_row)
        if kind not in DATA_WRITERS:
            return write_onecovariance(path, kind, self.options, self.result, survey.samples.lens_redshift_bin)
        remark = self._write_data(path, target, survey)
        is_new = kind == "sacc" and not (survey.data and survey.data.format == kind)
        stated = self.options.theta_unit or self.options.for_firecrown
        if is_new and not stated and any(FILE_TYPES[name].tag == "theta" for name in self.result.type):
            remark += " Its angles are in arcmin: for the standard library's sacc_like, set theta_unit = rad."
        if kind == "sacc" and self.options.for_firecrown and not target.name.lower().endswith(HDF5):
            remark += " With sacc 2.4, Firecrown's factories open no FITS file: end its name in .hdf5."
        return remark.strip()

    def _write_data(self, path: Path, target: OutputFile, survey: SurveyRows) -> str:
        kind, options, hdf5 = target.kind, self.options, target.name.lower().endswith(HDF5)
        style = [sacc_writer.SaccStyle(options.theta_unit, options.for_firecrown, hdf5)] if kind == "sacc" else []
        writer, data, rows = DATA_WRITERS[kind], survey.data, survey.file_row
        result = self.result if survey.rows is None else self.result.take(survey.rows)
        own = slice(None) if survey.rows is None else survey.rows
        if data is None or rows is None:
            writer.write_new(path, new_file(result, self.mock[own], survey.samples, None), *style)
            return ""
        values = self.mock[own] if self.options.data_vector == "theory" else None
        if data.format == kind:
            copy = copy_of(data, rows, result, values, self.options.unmodelled_rows)
            writer.write_copy(path, copy, *style)
            return copy.remark
        new = new_file(result, data.value[rows] if values is None else values, survey.samples, data)
        writer.write_new(path, new, *style)
        lost = "windows, further tags and metadata" if data.windows else "further columns and metadata"
        left_out = rows_remark(data, np.setdiff1d(np.arange(len(data.value)), rows), "are left out")
        return f"It is converted from {data.format}, without that file's {lost}. {left_out}".strip()

    @cached_property
    def mock(self) -> Floats:
        """Return the theory vector with any noise, which is the same in every format and new at each point."""
        signal, seed = np.asarray(self.result.signal), self.options.noise_seed
        if seed is None:
            return signal
        generator = np.random.default_rng([seed, self.number] if self.options.every_point else seed)
        return signal + noise_draw(self.result.total, generator)


def _together(surveys: Sequence[SurveyRows]) -> SurveyRows:
    """Join surveys that share a data file, with their rows in that file's order."""
    if len(surveys) == 1:
        return surveys[0]
    rows = np.concatenate([np.asarray(survey.rows) for survey in surveys])
    file_row, data = np.concatenate([np.asarray(survey.file_row) for survey in surveys]), surveys[0].data
    assert data is not None
    if (counts := np.bincount(file_row)).max() > 1:
        raise OptionError(
            f"filename: two surveys model the same rows of '{data.names[counts.argmax()]}' in '{data.path}', so "
            "there can be no copy of that file. Give each survey's statistics their own data_sets."
        )
    order = np.argsort(file_row)
    return SurveyRows(rows[order], surveys[0].samples, data, file_row[order])
