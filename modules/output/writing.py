"""The files of one point: which there are, and writing all of them or none."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import OptionError
from covsis.common.records.data_file import DataFile
from covsis.common.records.survey import Samples
from covsis.formats.data_files import sacc_writer, twopoint_writer
from covsis.formats.data_files.contents import copy_of, new_file, rows_remark
from covsis.formats.onecovariance.writing import write_onecovariance
from covsis.formats.results import text
from covsis.formats.results.npz import write_npz
from covsis.formats.results.result import Result
from covsis.output.options import POINT, OutputOptions, format_of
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
    """A file to write has the option that asks for it, a name, and a kind, which picks the writer."""

    option: str
    name: str
    kind: str


def targets(options: OutputOptions, number: int) -> list[OutputFile]:
    """List the files of the point with this number."""
    found = [("filename", name, format_of(name)) for name in options.filename]
    if options.list_file:
        found.append(("list_file", options.list_file, "list"))
    if place := options.plot_place:
        found += [("plots", plots.plot_path(place, kind), kind) for kind in ("correlation", "terms")]
    found += options.onecovariance_files
    return [OutputFile(option, name.replace(POINT, str(number)), kind) for option, name, kind in found]


def check_data_options(options: OutputOptions, data_format: str | None) -> None:
    """Refuse options that do not suit the data file. `data_format` is its format, or None if there is none."""
    if data_format is None and options.data_vector == "file":
        raise OptionError("data_vector = file needs [survey] data_file.")
    if options.unmodelled_rows != "auto" and data_format not in list(map(format_of, options.filename)):
        raise OptionError(
            "unmodelled_rows acts on a copy of [survey] data_file, in its format. No such file is written."
        )
    if data_format and options.noise_seed is not None and options.data_vector != "theory":
        raise OptionError("noise_seed would add noise to the data file's data. For a mock, set data_vector = theory.")


@dataclass
class Point:
    """A point holds one result, and what FITS and SACC need beside it. `file_row` places each row in the data file."""

    options: OutputOptions
    number: int
    result: Result
    samples: Samples | None = None
    data: DataFile | None = None
    file_row: Ints | None = None

    def write(self, path: Path, kind: str) -> str:
        """Write one file, and return a remark on it or ""."""
        if kind in WRITERS:
            WRITERS[kind](path, self.result)
            return ""
        assert self.samples is not None
        if kind not in DATA_WRITERS:
            return write_onecovariance(path, kind, self.options, self.result, self.samples.lens_redshift_bin)
        writer, data, rows = DATA_WRITERS[kind], self.data, self.file_row
        if data is None or rows is None:
            writer.write_new(path, new_file(self.result, self.mock, self.samples, None))
            return ""
        values = self.mock if self.options.data_vector == "theory" else None
        if data.format == kind:
            copy = copy_of(data, rows, self.result, values, self.options.unmodelled_rows)
            writer.write_copy(path, copy)
            return copy.remark
        writer.write_new(
            path, new_file(self.result, data.value[rows] if values is None else values, self.samples, data)
        )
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
