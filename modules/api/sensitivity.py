"""What it costs a fit that its covariance was made at other parameters than the best fit.

Let the matrix change by dC, and let W = F^-1 J C^-1 be the weights by which the best fit follows the data. To first
order the covariance of the parameters changes by W dC W^T, and the best fit moves by W dC C^-1 r. The residual r of
the fit has the covariance C - J^T F^-1 J, so with M = C^-1 - C^-1 J^T F^-1 J C^-1:

    d sigma_a / sigma_a = (W dC W^T)_aa / (2 sigma_a^2)
    <(d theta_a)^2> = (W dC M dC W^T)_aa
    <d chi^2> = -tr(M dC)

Each is linear in dC = Sum_b (dC / d theta_b) offset_b, so the work is done once for each parameter b.
"""

from dataclasses import dataclass, field

import numpy as np

from covsis.api.differences import Differences
from covsis.api.display import Text, percent
from covsis.api.forecast import Forecast, Whitening
from covsis.common.arrays import Floats
from covsis.output.report.summary import paragraph, table

LARGEST_SHIFT, LARGEST_CHANGE = 0.1, 0.05
"""A fit needs iterating if a parameter would move by this many error bars, or an error bar by this fraction."""
SPREAD = 3.0
"""An unknown best fit is taken to lie this many times as far from the fiducial point as the forecast expects."""
LINEAR_UP_TO = 0.3
ROUGH = "These figures are rough: they are of first order, and the matrix changes greatly within the forecast errors."


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """How a fit would change if its covariance were made again at the best fit, to first order.

    Where the best fit is not known, `sigma_change`, `shift` and `chi_squared_change` are root-mean-square values, over
    best fits that scatter about the fiducial point three times as widely as the forecast.

    Attributes:
        parameters: The full names. They give the order of every array.
        variance_change: The largest fractional change of any row's variance, if one parameter alone moves by its
            forecast error. This says which parameters the matrix depends on.
        tolerance: How far each parameter alone may be from its best fit, in its own units, before `needs_iterating`
            is true. It is infinite if the matrix does not depend on that parameter.
        sigma_change: The fractional change of each parameter's error bar.
        shift: The root-mean-square move of each parameter's best fit over draws of the noise, in its error bars.
        chi_squared_change: The mean change of the best fit's χ².
    """

    parameters: tuple[str, ...]
    variance_change: Floats
    tolerance: Floats
    sigma_change: Floats
    shift: Floats
    chi_squared_change: float
    _sigma: Floats = field(kw_only=True)
    _is_known: bool = field(kw_only=True)

    @property
    def needs_iterating(self) -> bool:
        """Whether any best fit would move by more than 0.1 error bars, or any error bar by more than 5 %."""
        return bool(self.shift.max() > LARGEST_SHIFT or np.abs(self.sigma_change).max() > LARGEST_CHANGE)

    def summary(self) -> str:
        """Return a table of what the matrix depends on, and a verdict on iterating."""
        lines = [["", "sigma", "largest change of a variance", "tolerance", "in sigmas"]]
        for place in np.argsort(-self.variance_change, kind="stable"):
            sigma, tolerance = self._sigma[place], self.tolerance[place]
            limits = [f"{tolerance:.2g}", f"{tolerance / sigma:.3g}"] if tolerance < 1000 * sigma else ["-", ">1000"]
            lines.append([self.parameters[place], f"{sigma:.3g}", percent(self.variance_change[place]), *limits])
        where = "this best fit" if self._is_known else f"a best fit {SPREAD:g} sigma from the fiducial point"
        moved, changed = self.shift.argmax(), np.abs(self.sigma_change).argmax()
        return Text.of(
            [
                "How the covariance depends on each parameter, as that one alone moves by its forecast error (sigma)",
                *table(lines),
                *paragraph(
                    f"A matrix made at {where} would move the fit by up to {self.shift[moved]:.2g} sigma "
                    f"({self.parameters[moved]}), and change the error bars by up to "
                    f"{percent(abs(self.sigma_change[changed]))} ({self.parameters[changed]}) and chi-squared by "
                    f"{self.chi_squared_change:.3g}."
                ),
                f"Such a fit {'needs' if self.needs_iterating else 'does not need'} iterating: the limits are "
                f"{LARGEST_SHIFT:g} sigma and {LARGEST_CHANGE:.0%}.",
                *[ROUGH] * bool(self.variance_change.max() > LINEAR_UP_TO),
            ]
        )

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return Text(self.summary())._repr_html_()


def sensitivity_of(
    differences: Differences, forecast: Forecast, whitening: Whitening, offset: Floats | None
) -> Sensitivity:
    """Return the sensitivity to a best fit at the fiducial point plus `offset` [parameter], if that is known."""
    assert differences.covariance is not None
    rows, spread, sigma = whitening.rows, forecast.covariance, forecast.sigma
    slopes = whitening(differences.signal[0][:, rows])
    weighted = whitening.weighted(slopes)
    weights = spread @ weighted / sigma[:, None]
    residual_weight = whitening.weighted(whitening(np.eye(len(rows)))) - weighted.T @ spread @ weighted
    widening, pulls, chi_squared, variances = [], [], [], []
    for whole in differences.covariance:
        change = whole[np.ix_(rows, rows)]
        pull = weights @ change
        widening.append((pull * weights).sum(axis=1) / 2)
        pulls.append(pull)
        chi_squared.append(-np.vdot(residual_weight, change))
        variances.append(np.abs(np.diag(change) / whitening.errors**2).max())
    # The axis a is the fitted parameter, and b and c are the parameters of the matrix.
    shifts = np.einsum("ban,can->abc", np.array(pulls) @ residual_weight, np.array(pulls))
    widths, slope = np.array(widening), np.array(chi_squared)

    moments = SPREAD**2 * spread if offset is None else np.outer(offset, offset)
    shift = _root(np.einsum("abc,bc->a", shifts, moments))
    sigma_change = _root(np.einsum("ba,ca,bc->a", widths, widths, moments)) if offset is None else offset @ widths
    chi_squared_change = _root(slope @ moments @ slope) if offset is None else offset @ slope
    rate = np.maximum(
        _root(np.einsum("abb->ab", shifts)).max(axis=0) / LARGEST_SHIFT, np.abs(widths).max(axis=1) / LARGEST_CHANGE
    )
    tolerance = np.divide(1, rate, out=np.full(len(rate), np.inf), where=rate > 0)
    figures = np.array(variances) * sigma, tolerance, sigma_change, shift, float(chi_squared_change)
    return Sensitivity(forecast.parameters, *figures, _sigma=sigma, _is_known=offset is not None)


def _root(mean_square: Floats) -> Floats:
    """A mean square that is zero can come out below it by rounding."""
    return np.sqrt(np.abs(mean_square))
