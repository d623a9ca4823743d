"""Fisher forecasts (Tegmark, Taylor & Heavens 1997), for a covariance that is held fixed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from covsis.api.differences import Centre, Differences
from covsis.api.display import Text, percent
from covsis.api.values import find_all, key_of
from covsis.common.arrays import Floats, Ints
from covsis.common.errors import InputError, warn
from covsis.common.numerics.correlation import correlation, correlation_factor
from covsis.formats.results.result import positions
from covsis.likelihood import calibration
from covsis.likelihood.covsis_likelihood import BEYOND_TABLE_LIMIT
from covsis.output.report.diagnostics import ROUNDING
from covsis.output.report.summary import paragraph, table

UNSURE = 0.05
"""A forecast warns of an error bar whose own numerical error may be more than this fraction."""


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """A Fisher forecast: F = J C⁻¹ Jᵀ + P.

    J holds the derivatives of the theory vector, C is the covariance at the fiducial point, and P is the inverse
    covariance of the priors. As in a fit with a fixed matrix, the change of C with the parameters adds nothing.

    Attributes:
        parameters: The full names, such as "cosmological_parameters--omega_m". They give the order of every array.
        values: The fiducial value of each parameter.
        matrix: The Fisher matrix F with the priors, `[parameter, parameter]`.
    """

    parameters: tuple[str, ...]
    values: Floats
    matrix: Floats
    _prior_widths: Floats = field(kw_only=True)
    _others: tuple[Floats, ...] = field(kw_only=True)
    _heading: str = field(kw_only=True)

    @property
    def covariance(self) -> Floats:
        """The covariance F⁻¹ of the parameters. If the data and priors leave one free, this raises `InputError`."""
        return _inverse(self.matrix, self.parameters)

    @property
    def sigma(self) -> Floats:
        """The standard deviation of each parameter, marginalised over the others."""
        return np.sqrt(np.diag(self.covariance))

    @property
    def sigma_error(self) -> Floats:
        """An estimate of how far the errors of the derivatives may move each `sigma`, in the same units."""
        try:
            others = np.sqrt([np.diag(_inverse(other, self.parameters)) for other in self._others])
        except InputError:
            return np.inf * self.sigma
        return np.abs(others - self.sigma).sum(axis=0)

    @property
    def figure_of_merit(self) -> float:
        """√det F. For dark energy it is `forecast.select(["w", "wa"]).figure_of_merit` (Wang 2008)."""
        return float(1 / (np.prod(self.sigma) * np.sqrt(np.linalg.det(correlation(self.covariance)))))

    def select(self, parameters: str | Iterable[str]) -> "Forecast":
        """Return the forecast for these parameters, marginalised over the others.

        Args:
            parameters: One name or several. A name needs no section if only one parameter has it.
        """
        names = find_all(parameters, self.parameters)
        own = [self.parameters.index(name) for name in names]
        matrix, *others = (
            _inverse(_inverse(whole, self.parameters)[np.ix_(own, own)], names)
            for whole in (self.matrix, *self._others)
        )
        hidden = {"_prior_widths": self._prior_widths[own], "_others": tuple(others), "_heading": self._heading}
        return Forecast(tuple(names), self.values[own], matrix, **hidden)  # type: ignore[arg-type]

    def summary(self) -> str:
        """Return a table of each parameter's value, prior and forecast error."""
        try:
            sigma, error = self.sigma, self.sigma_error
        except InputError as failure:
            return Text.of([self._heading, *paragraph(str(failure))])
        lines = [["", "value", "prior", "sigma", "numerical error of sigma"]]
        for name, value, prior, own, off in zip(
            self.parameters, self.values, self._prior_widths, sigma, error, strict=True
        ):
            width = f"{prior:.3g}" if np.isfinite(prior) else "-"
            lines.append([name, f"{value:.5g}", width, f"{own:.3g}", percent(off / own)])
        return Text.of([self._heading, *table(lines)])

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return Text(self.summary())._repr_html_()


def _inverse(matrix: Floats, names: Sequence[str]) -> Floats:
    """Invert a matrix over the parameters, after scaling it to a unit diagonal."""
    if idle := [name for name, own in zip(names, np.diag(matrix), strict=True) if own <= 0]:
        raise InputError(f"The theory vector does not depend on {' or '.join(idle)}. Leave it out, or give a prior.")
    eigenvalues, vectors = np.linalg.eigh(correlation(matrix))
    if eigenvalues[0] < ROUNDING:
        free = np.linalg.norm(vectors[:, eigenvalues < ROUNDING], axis=1)
        involved = ", ".join(name for name, share in zip(names, free, strict=True) if share > 0.1 * free.max())
        raise InputError(f"The data leave a combination of {involved} free. Leave one out, or give it a prior.")
    scaled = vectors / np.sqrt(eigenvalues) / np.sqrt(np.diag(matrix))[:, None]
    return scaled @ scaled.T


class Whitening:
    """The factorisation C = (D L)(D L)^T of the covariance of the fitted `rows`, where D holds their errors."""

    def __init__(self, centre: Centre, rows: Any) -> None:
        total = centre.result.total
        if mark := centre.result.provenance.get("indefinite"):
            raise InputError(f"{mark} Nor does it give a forecast. Remove [filters] keep_indefinite to see the causes.")
        self.rows: Ints = centre.fitted if rows is None else positions(rows, len(total))
        if not len(self.rows):
            raise InputError("rows: no row is chosen.")
        factor = correlation_factor(total, self.rows)
        if factor is None or np.diag(factor).min() ** 2 < ROUNDING:
            raise InputError(
                "The covariance of these rows has no inverse, so it gives no forecast. Include the Gaussian terms, and "
                "leave out rows that repeat others, with `rows`."
            )
        self.factor, self.errors = factor, np.sqrt(np.diag(total)[self.rows])

    def __call__(self, vectors: Floats) -> Floats:
        """Return (D L)^-1 v for each of the `vectors` [vector, row], in the same shape."""
        return solve_triangular(self.factor, (vectors / self.errors).T, lower=True, check_finite=False).T

    def weighted(self, whitened: Floats) -> Floats:
        """Return C^-1 v [vector, row], given the whitened v."""
        return solve_triangular(self.factor, whitened.T, lower=True, trans="T", check_finite=False).T / self.errors


def forecast_of(differences: Differences, prior: Floats, whitening: Whitening) -> Forecast:
    """Make the forecast. Its numerical error comes from the two matrices whose derivatives are off by their errors."""
    names, result = differences.names, differences.centre.result
    slopes, *errors = (whitening(own[:, whitening.rows]) for own in differences.signal)
    matrix, *others = (own @ own.T + prior for own in (slopes, *(slopes + error for error in errors)))
    known, widths = np.diag(prior) > 0, np.full(len(names), np.inf)
    widths[known] = np.sqrt(np.diag(np.linalg.inv(prior[np.ix_(known, known)])))
    heading = f"Fisher forecast from {len(whitening.rows)} of {len(result)} rows"
    forecast = Forecast(
        names, differences.values, matrix, _prior_widths=widths, _others=tuple(others), _heading=heading
    )
    _warn_of_short_table(differences.centre, whitening)
    _warn_of_doubts(forecast, result.provenance)
    return forecast


def _warn_of_short_table(centre: Centre, whitening: Whitening) -> None:
    """The default table of P(k) is long enough for a covariance, but a forecast needs the theory vector too."""
    error_bars = np.abs(centre.beyond[whitening.rows]) / whitening.errors
    if error_bars.max() > BEYOND_TABLE_LIMIT:
        warn(
            f"{error_bars.max():.2g} error bars of {centre.result.label(whitening.rows[error_bars.argmax()])} come "
            "from beyond the table of P(k), where it is continued as a power law. For a forecast, raise [cosmology] "
            "k_max, or cut such scales."
        )


def _warn_of_doubts(forecast: Forecast, provenance: dict[str, Any]) -> None:
    has_mult = any("mult" in own.get("include", ()) for own in provenance["options"].values())
    if has_mult and any(key_of(name)[0] == calibration.SECTION for name in forecast.parameters):
        warn("the shear calibration is counted twice: as parameters, and as the term mult. Leave one of them out.")
    try:
        unsure = np.array(forecast.parameters)[forecast.sigma_error > UNSURE * forecast.sigma]
    except InputError:
        return  # The matrix may yet be added to another. Its `sigma` says what is wrong.
    if len(unsure):
        warn(
            f"the forecast for {', '.join(unsure)} may be off by more than {UNSURE:.0%}, as it rests on small "
            "differences between the derivatives. Try other steps, or give priors."
        )
