"""The result that users get: a labelled covariance that can describe, draw and save itself."""

import dataclasses
import os
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from covsis.api.display import Text
from covsis.api.sections import FileName, option_text
from covsis.common.arrays import ARCMIN, Bools, Floats, Ints
from covsis.common.errors import InputError
from covsis.common.files import staged_files
from covsis.common.options import read_options
from covsis.common.physics.redshifts import mean_and_width
from covsis.common.records.survey import Distribution
from covsis.formats.onecovariance.writing import is_needed
from covsis.formats.results import loading
from covsis.formats.results.result import LabelledMatrix, positions
from covsis.output.options import OutputOptions
from covsis.output.report import plots
from covsis.output.report.error_report import describe_errors
from covsis.output.report.summary import summary
from covsis.output.writing import WRITERS, Point, SurveyFile, SurveyRows, check_data_options, targets
from covsis.survey.samples.redshifts import on_common_grid

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NOT_FOR_SAVE = {
    "filename": "Give the name as `path`.",
    "summary": "Call result.summary().",
    "error_report": "Give it to `compute`.",
    "ingredients": "Only a run of `cosmosis` writes those.",
}
NO_TERMS = "This result holds the total alone, so there is no plot of its terms. See [filters] split_terms."


@dataclass(frozen=True, eq=False)
class Sample:
    """The source or the lens galaxies, as a result used them.

    Attributes:
        z: The redshifts, `[z]`.
        nz: The distribution of each bin after its photo-z shift, `[bin, z]`. It has unit integral, and is linear
            between the redshifts.
        mean_z: The mean redshift of each bin.
        n_eff: The effective density of each bin, in arcmin⁻².
        sigma_e: The dispersion of one ellipticity component in each bin, or None for lenses.
    """

    z: Floats = field(repr=False)
    nz: Floats = field(repr=False)
    mean_z: Floats
    n_eff: Floats
    sigma_e: Floats | None


@dataclass(frozen=True)
class Origin:
    """What a run knew beside its result: each survey's data file, rows and samples, and the files that were read."""

    files: list[SurveyFile]
    surveys: list[SurveyRows]
    inputs: list[Path]

    def of_rows(self, chosen: Ints) -> "Origin":
        """Return the origin of the result that has only these rows."""
        surveys = []
        for survey in self.surveys:
            rows = None if survey.rows is None else np.flatnonzero(np.isin(chosen, survey.rows))
            own = chosen if survey.rows is None else np.searchsorted(survey.rows, chosen[rows])
            file_row = None if survey.file_row is None else survey.file_row[own]
            surveys.append(dataclasses.replace(survey, rows=rows, file_row=file_row))
        return dataclasses.replace(self, surveys=surveys)


@dataclass(frozen=True, eq=False, repr=False)
class Result(LabelledMatrix):
    """A covariance of N rows, with its terms, its theory vector and the label of each row.

    `compute`, `Model.compute` and `load` return one. In a notebook it shows its summary.

    Attributes:
        total: The covariance, `[N, N]`.
        terms: The terms that were kept apart, by name: `sva`, `mix`, `sn`, `ng`, `ssc` and `mult`. They sum to `total`.
        signal: The theory vector, `[N]`. It is the data of a FITS or SACC file, and None for a bare matrix.
        statistic: The ini section of each row.
        type: The type of statistic of each row, such as `xi_plus`.
        bin1: The first bin of each row, counted from 1: the lens, or else the lower bin.
        bin2: The second bin of each row.
        index: The number of each row's scale in its section, counted from 1.
        scale: θ in arcmin, ℓ, a mode number, log₁₀ of a stellar mass, or a redshift.
        scale_min: The lower edge of each row's bin, or its scale if it has no edges.
        scale_max: The upper edge.
        provenance: The `options`, `parameters` and `versions` that made the result, the `notes` of its summary, and
            the `error_report` if one was made.
    """

    _origin: Origin | None = field(default=None, kw_only=True)

    @property
    def samples(self) -> dict[str, Sample]:
        """The n(z) and densities that were used, under "source" and "lens".

        With several surveys, each name starts with the survey's section, as in "kids/source". A result that was
        loaded from a file has none.
        """
        found, origin = {}, self._origin or Origin([], [], [])
        for file, survey in zip(origin.files, origin.surveys, strict=True):
            start, own = f"{file.name}/" * (len(origin.files) > 1), survey.samples
            if own.sources:
                found[f"{start}source"] = _sample(own.sources, own.source_n_eff, own.source_sigma_e)
            if own.lenses:
                found[f"{start}lens"] = _sample(own.lenses, own.lens_n_eff, None)
        return found

    def take(self, rows: Ints | Bools | Iterable[int]) -> Self:
        """Return the result with these rows, in this order. A boolean mask serves too."""
        chosen = positions(rows, len(self))
        return dataclasses.replace(super().take(chosen), _origin=self._origin and self._origin.of_rows(chosen))

    def summary(self) -> str:
        """Return the text that a run prints at its end.

        It gives each term's share of the variance, the signal-to-noise ratio, how near the matrix is to singular,
        the notes of the stages, and the error report if one was made.
        """
        return self._summary(quick=False)

    def _summary(self, quick: bool) -> Text:
        report = self.provenance.get("error_report")
        return Text.of([*summary(self, quick), *(describe_errors(report) if report else ())])

    def _repr_html_(self) -> str:
        return self._summary(quick=True)._repr_html_()

    def plot_correlation(self) -> "Figure":
        """Return a Matplotlib figure of the correlation matrix, with its blocks named.

        The figure shows itself in a notebook, and `figure.savefig` writes it. It is not one of pyplot's figures.
        """
        return plots.correlation_figure(self)

    def plot_terms(self) -> "Figure":
        """Return a Matplotlib figure of each term's share of the variance, with a panel for each type of statistic.

        Raises:
            InputError: If the terms were not kept apart.
        """
        if not self.terms:
            raise InputError(NO_TERMS)
        return plots.terms_figure(self)

    def save(self, path: FileName, **options: Any) -> None:
        """Write the result. This is `covsis.save(result, path, **options)`."""
        save(self, path, **options)


def _sample(bins: Sequence[Distribution], n_eff: Floats, sigma_e: Floats | None) -> Sample:
    mean_z = np.array([mean_and_width(one)[0] for one in bins])
    return Sample(*on_common_grid(bins), mean_z, n_eff * ARCMIN**2, sigma_e)


def load(path: FileName) -> Result:
    """Read a covariance from a file.

    Args:
        path: A result file (`.npz`), a twopoint FITS or SACC file, or under any other ending a square matrix in text.

    Raises:
        InputError: If the file is absent or damaged.
    """
    return Result(**vars(loading.load(_path(path))))


def save(result: Result, path: FileName, **options: Any) -> None:
    """Write a result, or a selection from one, in any format that `[save_covariance]` writes.

    All files are written or none, and never over an input of the run. Anything that a file leaves out is printed.

    Args:
        result: What to write. If it was loaded from a file it has no n(z), so it can be written only as `.npz`, as
            text, and as plots.
        path: The file. Its ending picks the format: `.npz`, `.fits` (twopoint), `.sacc`, `.euclid.fits` or `.txt`.
        **options: Further options of `[save_covariance]`, such as `noise_seed`, `theta_unit`, `list_file`, `plots` or
            `onecovariance_matrix`.

    Raises:
        InputError: If the format cannot hold this result, or a file cannot be written.
    """
    if not isinstance(result, Result):
        raise InputError(f"save takes a result and then a path, but its first argument is a {type(result).__name__}.")
    chosen, origin = _output_options(path, options), result._origin or Origin([], [], [])
    filled = [number for number, survey in enumerate(origin.surveys) if survey.rows is None or len(survey.rows)]
    surveys = [origin.files[number] for number in filled]
    files = [file for file in targets(chosen, 1, surveys) if is_needed(file.kind, result)]
    for file in files:
        _check_kind(result, file.kind, file.name)
    check_data_options(chosen, surveys)
    point = Point(chosen, 1, result, [origin.surveys[number] for number in filled])
    with staged_files(origin.inputs) as staged:
        remarks = {file.name: point.write(staged(file.name), file) for file in files}
    for name, remark in remarks.items():
        if remark:
            print(f"Wrote {name}. {remark}")


def _path(path: FileName) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not {type(path).__name__}.")
    return Path(path)


def _output_options(path: FileName, options: dict[str, Any]) -> OutputOptions:
    if refused := sorted(options.keys() & NOT_FOR_SAVE):
        raise InputError(f"save takes no {refused[0]}. {NOT_FOR_SAVE[refused[0]]}")
    with tempfile.TemporaryDirectory() as folder:
        given = {name: value for name, value in options.items() if value is not None}
        text = {name: option_text(name, value, Path(folder, name)) for name, value in given.items()}
    name = str(_path(path))
    quote = "'" if '"' in name else '"'
    return read_options(OutputOptions, "save_covariance", text | {"filename": f"{quote}{name}{quote}"})


def _check_kind(result: Result, kind: str, name: str) -> None:
    if not len(result):
        raise InputError("This result has no rows, so there is nothing to save.")
    if kind == "terms" and not result.terms:
        raise InputError(NO_TERMS)
    if result.signal is None and kind not in ("text", "correlation"):
        raise InputError(f"This result is a bare matrix, without the labels and signal that '{name}' needs.")
    if kind not in WRITERS and result._origin is None:
        raise InputError(
            f"'{name}' needs the survey's samples, which a result that was loaded from a file lacks. Save the result "
            "of `compute`, or write .npz or .txt."
        )
    if kind not in WRITERS and "indefinite" in result.provenance:
        raise InputError(f"This matrix is indefinite, so it cannot go into '{name}'. Write .npz or .txt.")
    labels = zip(result.statistic, result.type, result.bin1, result.bin2, result.index, strict=True)
    if kind not in WRITERS and len(set(labels)) < len(result):
        raise InputError(f"This result has a row twice, which '{name}' cannot hold. Take each row once.")
