"""The derivatives that users get, and what follows from them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from covsis.api.differences import Differences
from covsis.api.display import Text, percent
from covsis.api.forecast import Forecast, Whitening, forecast_of
from covsis.api.priors import GivenPriors, prior_matrix
from covsis.api.result import Result
from covsis.api.sensitivity import Sensitivity, sensitivity_of
from covsis.api.values import Values, changes_in, full_name, is_file, key_of, number, read_values
from covsis.common.arrays import Floats
from covsis.common.errors import InputError
from covsis.common.numerics.correlation import in_units_of_errors
from covsis.output.report.summary import paragraph, table


class Derivatives:
    """The derivatives of the theory vector and of the covariance at one point. `Model.derivatives` makes them.

    The errors are those of the finite differences. They are generous where the model is smooth, and about right where
    the noise of CAMB limits them. They leave out the error of the grids, which `error_report` measures.

    Attributes:
        parameters: The full names, such as "bias_lens--b1". They give the order of the first axis of every array.
        values: The value of each parameter at this point.
        steps: The step of each parameter. The model was run one and two steps to either side.
        result: The `Result` at this point, whose labels name the rows.
        signal: The derivatives of the theory vector, `[parameter, row]`.
        signal_error: An estimate of the size of their errors, in the same shape and units.
        covariance: The derivatives of the total covariance, `[parameter, row, row]`.
        covariance_error: An estimate of the size of their errors, in the same shape and units.
    """

    def __init__(self, differences: Differences, priors_files: Sequence[str]) -> None:
        assert differences.covariance is not None and differences.covariance_error is not None
        self._differences, self._priors_files = differences, priors_files
        self.parameters: tuple[str, ...] = differences.names
        self.values: Floats = differences.values
        self.steps: Floats = differences.steps
        self.result: Result = differences.centre.result
        self.signal: Floats = differences.signal[0]
        self.signal_error: Floats = np.abs(differences.signal[1:]).sum(axis=0)
        self.covariance: Floats = differences.covariance
        self.covariance_error: Floats = differences.covariance_error

    def fisher(self, *, priors: GivenPriors | None = None, rows: ArrayLike | None = None) -> Forecast:
        """Return the Fisher forecast without running the model again. The arguments are those of `Model.fisher`."""
        prior = prior_matrix(self.parameters, self._priors_files, priors, self._differences.centre.numbers)
        return forecast_of(self._differences, prior, Whitening(self._differences.centre, rows))

    def sensitivity(
        self,
        best_fit: Values | ArrayLike | None = None,
        *,
        priors: GivenPriors | None = None,
        rows: ArrayLike | None = None,
    ) -> Sensitivity:
        """Say which parameters the matrix depends on, and whether a fit of these parameters needs iterating.

        Args:
            best_fit: The values that a fit with this matrix has found: a dictionary, a values file, or a list in the
                order of `parameters`. Without it, the verdict is for a typical best fit three sigma away.
            priors: As for `Model.fisher`.
            rows: As for `Model.fisher`.
        """
        offset = None if best_fit is None else self._offset(best_fit)
        prior = prior_matrix(self.parameters, self._priors_files, priors, self._differences.centre.numbers)
        whitening = Whitening(self._differences.centre, rows)
        return sensitivity_of(self._differences, forecast_of(self._differences, prior, whitening), whitening, offset)

    def _offset(self, best_fit: Any) -> Floats:
        if not is_file(best_fit) and not hasattr(best_fit, "items"):
            if np.shape(best_fit) != self.values.shape:
                raise InputError(
                    f"best_fit: give {len(self.values)} values in the order of `parameters`, or name them."
                )
            best_fit = dict(zip(self.parameters, best_fit, strict=True))
        start, free = self._differences.centre.numbers, [key_of(name) for name in self.parameters]
        found = read_values(best_fit)[0] if is_file(best_fit) else changes_in(best_fit, free, "best_fit")
        if fixed := [full_name(key) for key, value in found.items() if key not in free and start.get(key) != value]:
            raise InputError(f"best_fit changes {fixed[0]}, which is not among the parameters of these derivatives.")
        return np.array([number((start | found)[key], f"best_fit: {key[1]}") for key in free]) - self.values

    def summary(self) -> str:
        """Return a table of each parameter's step, how much it changes the variances, and the errors."""
        try:
            sigma = self.result.sigma
        except InputError as failure:
            return Text.of(paragraph(f"The derivatives cannot be given in units of the error bars. {failure}"))
        lines = [["", "value", "step", "d ln(variance), lowest", "highest", "error of signal", "of covariance"]]
        for place, name in enumerate(self.parameters):
            slopes = np.diag(self.covariance[place]) / sigma**2
            pairs = (
                [own[place] / sigma for own in (self.signal_error, self.signal)],
                [in_units_of_errors(own[place], sigma) for own in (self.covariance_error, self.covariance)],
            )
            errors = [percent(np.linalg.norm(off) / np.linalg.norm(own)) if own.any() else "-" for off, own in pairs]
            figures = f"{self.values[place]:.5g} {self.steps[place]:.3g} {slopes.min():.3g} {slopes.max():.3g}"
            lines.append([name, *figures.split(), *errors])
        return Text.of([f"Derivatives of {len(sigma)} rows, with their root-mean-square errors", *table(lines)])

    def __repr__(self) -> str:
        return f"<Derivatives: {len(self.result)} rows by {', '.join(self.parameters)}>"

    def _repr_html_(self) -> str:
        return Text(self.summary())._repr_html_()
