"""`Model`, which sets a pipeline up once for many points, and `compute`, which does so for one."""

import copy
from collections.abc import Iterable, Mapping
from contextlib import chdir, suppress
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from covsis.api.cosmology import tables_of
from covsis.api.derivatives import Derivatives
from covsis.api.differences import differentiate, is_calibrated, run_centre, steps_of
from covsis.api.forecast import Forecast, Whitening, forecast_of
from covsis.api.priors import GivenPriors, prior_matrix
from covsis.api.result import Result
from covsis.api.runner import COSMOLOGY_SECTIONS, Runner
from covsis.api.sections import FileName, Sections
from covsis.api.values import Numbers, Values, changed, changes_in, entries, find_all, full_name, is_file, read_values
from covsis.common.errors import InputError, warn
from covsis.common.progress import watched
from covsis.cosmology.parameters import SECTION
from covsis.likelihood import calibration


class Model:
    """A pipeline that is set up once, and then computes covariances, derivatives and forecasts at any point.

    It runs the pipeline's modules as far as `filters`. It runs no sampler or likelihood, and writes no file. The first
    point also integrates the filters, so it takes longer than the others.

    Args:
        pipeline: An ini file, or its sections by name. A section is a dictionary of options, or a stage's options
            dataclass. Lists, arrays, pandas objects and paths serve as values, and tuples as pairs of bins. An n(z)
            may be `(z, n)`, with `n` of shape `[z]` or `[bin, z]`.
        values: The fiducial values of the parameters. A file takes the place of the pipeline's values file. A
            dictionary changes that file, and is `{section: {name: number}}` or `{"section--name": number}`. A
            parameter that already has a value needs no section, if its name is unique. None takes a parameter out.
        options: Sections that add to the pipeline's or change them. None takes an option out.

    Raises:
        InputError: If an option, a parameter or a file is wrong.
    """

    def __init__(
        self, pipeline: FileName | Sections, values: Values | None = None, options: Sections | None = None
    ) -> None:
        self._arguments = pipeline, values, options
        with suppress(TypeError):  # A generator cannot be copied, nor sent to another process.
            self._arguments = copy.deepcopy(self._arguments)
        runner = self._runner = Runner(pipeline, values, options)
        with runner.running(), watched("the set-up of the model"):
            # Without a cosmology of its own, the model will be given one at each point.
            if any(section == SECTION for section, _ in runner.start):
                runner.context(runner.start)
            else:
                runner.context(_without_cosmology(runner.start), has_tables=True)

    @property
    def values(self) -> dict[str, float]:
        """The fiducial value of each parameter, by its full name."""
        return {full_name(key): value for key, value in self._runner.start.items()}

    def compute(
        self, values: Values | None = None, *, cosmology: Any = None, error_report: bool | None = None
    ) -> Result:
        """Return the covariance at one point. The numbers are those that `covsis.compute` gives.

        Args:
            values: Changes to the fiducial values, or a file in their place. They hold for this call alone. A new set
                of names is set up anew, which is slow the first time.
            cosmology: A `CosmologyTables` or a `pyccl.Cosmology`. It takes the place of the `cosmology` stage, of
                `[cosmological_parameters]` and of `[halo_model_parameters]`.
            error_report: Whether to repeat the run on grids twice as fine, which takes several times as long. The
                numerical error then stands in the summary, and in `provenance["error_report"]`. The default is the
                pipeline's `[save_covariance] error_report`.

        Raises:
            RejectedPoint: If the model does not exist at these values.
            InputError: If anything else is wrong.
        """
        if cosmology is not None:
            _refuse_two_cosmologies(values, self._runner.start)
        return _result(self._runner, self._point(values), cosmology, error_report)

    def derivatives(
        self,
        parameters: Iterable[str] | None = None,
        values: Values | None = None,
        *,
        steps: Mapping[Any, Any] | None = None,
    ) -> Derivatives:
        """Return the derivatives of the theory vector and of the covariance, with estimates of their errors.

        They are central differences of four points for each parameter. All points have the grids of the middle one,
        and its BNT matrix and angles. As in the likelihood stage, `[shear_calibration_parameters]` scales the theory
        vector and leaves the covariance alone.

        Args:
            parameters: Names such as "cosmological_parameters--omega_m". A name needs no section if only one parameter
                has it. Each needs a value. The default is those that have a range in the values file.
            values: The point, as for `compute`.
            steps: Steps by name, in place of the defaults. Those are 2 % of most cosmological parameters, 0.002 for a
                photo-z shift and 0.01 for the other nuisance parameters.

        Raises:
            InputError: If a name is not known, or the model fails within two steps of the point.
        """
        numbers, names = self._differentiated(parameters, values)
        lengths = steps_of(names, numbers, steps)
        found = differentiate(self._runner, *run_centre(self._runner, numbers), names, lengths, matrix=True)
        return Derivatives(found, self._runner.priors_files)

    def fisher(
        self,
        parameters: Iterable[str] | None = None,
        values: Values | None = None,
        *,
        priors: GivenPriors | None = None,
        rows: ArrayLike | None = None,
        steps: Mapping[Any, Any] | None = None,
    ) -> Forecast:
        """Return a Fisher forecast. It needs one covariance, and four theory vectors for each parameter.

        Args:
            parameters: The free parameters, as for `derivatives`. All others are fixed.
            values: The point, as for `compute`.
            priors: The standard deviations of Gaussian priors, by name. They add to the pipeline's priors file or
                change it, and None takes a prior out. A tuple of names takes a covariance matrix, which counts beside
                any other priors on them. A priors file takes the place of the pipeline's. Flat priors and ranges have
                no effect.
            rows: The rows to fit, as positions or a mask. The default is those that pass the cuts of the pipeline's
                `likelihood` stage, or all rows if it has none.
            steps: As for `derivatives`.

        Raises:
            InputError: As for `derivatives`, and if the covariance has no inverse.
        """
        numbers, names = self._differentiated(parameters, values)
        prior = prior_matrix(names, self._runner.priors_files, priors, numbers)
        lengths = steps_of(names, numbers, steps)
        centre, choices = run_centre(self._runner, numbers)
        whitening = Whitening(centre, rows)
        found = differentiate(self._runner, centre, choices, names, lengths, matrix=False)
        return forecast_of(found, prior, whitening)

    def _point(self, values: Any) -> Numbers:
        start = self._runner.start
        return read_values(values)[0] if is_file(values) else changed(start, changes_in(values, start))

    def _differentiated(self, parameters: Iterable[str] | None, values: Any) -> tuple[Numbers, list[str]]:
        numbers = self._point(values)
        if parameters is None:
            varied = read_values(values)[1] if is_file(values) else self._runner.varied
            if not (parameters := [full_name(key) for key in varied if key in numbers]):
                raise InputError("parameters: list their names, as the values file gives none a range.")
        remedy = "A parameter that is left at its default needs a value too: add it to `values`."
        return numbers, find_all(parameters, [full_name(key) for key in numbers], remedy)

    def __reduce__(self) -> tuple[Any, ...]:
        """A model that is sent to another process is set up again there, from what it was given here."""
        return _model_in, (self._runner.home, type(self), *self._arguments)

    def __repr__(self) -> str:
        modules = " ".join(name for name, _ in self._runner.modules)
        return f"<Model: {modules}; {len(self._runner.start)} parameters>"


def _model_in(folder: Path, kind: type[Model], *arguments: Any) -> Model:
    with chdir(folder if folder.is_dir() else Path.cwd()):
        return kind(*arguments)


def compute(
    pipeline: FileName | Sections,
    values: Values | None = None,
    *,
    options: Sections | None = None,
    cosmology: Any = None,
    error_report: bool | None = None,
) -> Result:
    """Return the covariance at the starting values of the parameters. No likelihood is run, and no file is written.

    Each call sets the pipeline up anew. For many points, use a `Model`.

    Args:
        pipeline: An ini file, or its sections by name, as for `Model`.
        values: A values file in place of the pipeline's, or a dictionary of changes to that one.
        options: Sections that add to the pipeline's or change them. None takes an option out.
        cosmology: A `CosmologyTables` or a `pyccl.Cosmology`, in place of CAMB.
        error_report: Whether to measure the numerical error, as for `Model.compute`.

    Raises:
        InputError: If an option, a parameter or a file is wrong.
    """
    runner = Runner(pipeline, values, options, fits=False)
    try:
        if cosmology is not None:
            _refuse_two_cosmologies(values, runner.start)
        with watched("compute"):
            return _result(runner, runner.start, cosmology, error_report)
    finally:
        runner.close()


def _result(runner: Runner, numbers: Numbers, cosmology: Any, report: bool | None) -> Result:
    if cosmology is None and not numbers:
        raise InputError("There are no parameters. Give `values` or `cosmology`, or name a file in [pipeline] values.")
    if is_calibrated(numbers) and not runner.has_warned:
        runner.has_warned = True
        warn(f"[{calibration.SECTION}] has no effect on a result. It acts in a likelihood, derivatives and forecasts.")
    tables = None if cosmology is None else tables_of(cosmology, runner.z_max)
    numbers = _without_cosmology(numbers) if tables else numbers
    with runner.running():
        report = runner.wants_report if report is None else report
        return runner.result(runner.run(numbers, tables), numbers, tables, report)


def _without_cosmology(numbers: Numbers) -> Numbers:
    return {key: value for key, value in numbers.items() if key[0] not in COSMOLOGY_SECTIONS}


def _refuse_two_cosmologies(values: Any, start: Numbers) -> None:
    numbers = {} if is_file(values) else {name: value for name, value in entries(values, "values") if value is not None}
    for section, name in changes_in(numbers, start):
        if section in COSMOLOGY_SECTIONS:
            raise InputError(f"values: [{section}] {name} has no effect beside `cosmology`. Leave one of them out.")
