"""A bounded Gauss-Newton fit with a trust region, which spends few runs of an expensive and slightly noisy model.

It minimises |W r(x)|^2 / 2 - ln prior(x). The Jacobian is kept as dr/dx, without the whitening W, so that it outlives
a change of the covariance. Between measurements it follows the steps by Broyden's (1965) update, and the fit ends
only on one that was measured nearby. If noise in the model stalls the fit, it turns from forward differences along
the axes to central ones along the posterior's degeneracies.

Lengths "in errors" are Mahalanobis distances under the posterior. The constants below are choices that set how many
runs a fit takes. None is fitted to data.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np
from scipy.optimize import lsq_linear

from covsis.common.arrays import Floats
from covsis.common.errors import InputError
from covsis.likelihood.iterate.priors import Priors

DAMPING, LEAST_DAMPING = 0.3, 0.005
"""In units of the precision of the prior box. It keeps steps finite where the data say nothing, and moves no peak.

It falls while steps go as predicted, so that a nearly flat valley is crossed in a few."""
DIFFERENCE_IN_ERRORS, DIFFERENCE_IN_PRIORS = 0.3, 0.1
"""A finite difference spans this much of a conditional error, to stand above noise, but at most this of the prior's."""
REUSE = 4.0
"""A Jacobian counts as measured here within this many tolerances of where it was."""


class FitModel(Protocol):
    names: list[str]

    def residuals(self, point: Floats) -> Floats | None:
        """Return theory minus data [row], or None where the model does not exist."""

    def neighbours(self, point: Floats, steps: Floats) -> Sequence[Floats | None]:
        """Return the residuals with each parameter in turn moved by its step."""

    def residuals_at(self, points: Sequence[Floats]) -> Sequence[Floats | None]:
        """Return the residuals at several points."""

    def whiten(self, residuals: Floats) -> Floats:
        """Return W r for the residuals r [row, ...], where W^T W is the inverse covariance."""


@dataclass(frozen=True)
class Jacobian:
    """matrix[row, parameter] = dr/dx, and where it was measured.

    central  whether the fit has turned to central differences
    updated  whether Broyden's rule has changed it since
    """

    matrix: Floats
    point: Floats
    central: bool = False
    updated: bool = False


@dataclass(frozen=True)
class Fit:
    """`covariance` is that of the parameters. A fit that is not `finished` has run out of steps.

    `doubt` is how many errors away the last Jacobian still puts the peak, though no step towards it helps.
    """

    point: Floats
    covariance: Floats
    jacobian: Jacobian | None
    finished: bool
    doubt: float = 0.0


def difference_steps(model: FitModel, priors: Priors, point: Floats, earlier: Jacobian | None) -> Floats:
    """Return the signed steps [parameter] of the finite differences, each towards the farther bound."""
    prior_error = (priors.box_precision + priors.expansion(point)[1]) ** -0.5
    size = DIFFERENCE_IN_PRIORS * prior_error
    if earlier is None:
        size /= 5
    else:
        size /= np.maximum(1, size * np.linalg.norm(model.whiten(earlier.matrix), axis=0) / DIFFERENCE_IN_ERRORS)
    return np.where(priors.upper - point >= point - priors.lower, size, -size)


def measure(model: FitModel, priors: Priors, point: Floats, residuals: Floats, earlier: Jacobian | None) -> Jacobian:
    """Return the Jacobian J_ai = (r_a(x + h_i) - r_a(x)) / h_i, stepping backwards where the model fails ahead."""
    if earlier and earlier.central:
        return _measure_centrally(model, priors, point, residuals, earlier)
    steps, columns = difference_steps(model, priors, point, earlier), []
    for index, (step, moved) in enumerate(zip(steps, model.neighbours(point, steps), strict=True)):
        if moved is None:
            step = -step
            moved = model.residuals(point + step * np.eye(len(point))[index])
        if moved is None:
            raise InputError(
                f"The pipeline fails on both sides of {model.names[index]} = {point[index]:g}. "
                "Narrow that parameter's range to where the model exists."
            )
        columns.append((moved - residuals) / step)
    return Jacobian(np.array(columns).T, point)


def _measure_centrally(
    model: FitModel, priors: Priors, point: Floats, residuals: Floats, earlier: Jacobian
) -> Jacobian:
    """Differences along directions in which the posterior is independent, so that degeneracies do not amplify noise.

    Each direction moves only parameters that have more room than its own, so a bound bends as few as it can.
    """
    metric = precision(model, priors, point, earlier)
    room = np.minimum(point - priors.lower, priors.upper - point) / np.sqrt(np.diag(inverse(metric)))
    order, directions = np.argsort(-room), np.zeros_like(metric)
    directions[:, order] = DIFFERENCE_IN_ERRORS * np.linalg.inv(np.linalg.cholesky(metric[np.ix_(order, order)]))
    ends = np.clip(np.r_[point + directions, point - directions], priors.lower, priors.upper)
    found = model.residuals_at(list(ends))
    ends[[value is None for value in found]] = point
    values = np.array([residuals if value is None else value for value in found])
    spans, changes = (np.subtract(*np.split(array, 2)) for array in (ends, values))
    if not np.diag(spans[:, order]).all():
        return replace(measure(model, priors, point, residuals, replace(earlier, central=False)), central=True)
    return Jacobian(np.linalg.solve(spans, changes).T, point, central=True)


def precision(model: FitModel, priors: Priors, point: Floats, jacobian: Jacobian) -> Floats:
    """Return the posterior's precision (W J)^T (W J) + diag(prior curvature), as [parameter, parameter].

    Each prior box is counted as a Gaussian of its variance, so that every error is finite.
    """
    whitened = model.whiten(jacobian.matrix)
    return whitened.T @ whitened + np.diag(priors.expansion(point)[1] + priors.box_precision)


def inverse(matrix: Floats) -> Floats:
    """Return the inverse of a matrix. It is scaled to a unit diagonal first, as the parameters' units differ."""
    scale = np.outer(*[np.sqrt(np.diag(matrix))] * 2)
    return np.linalg.inv(matrix / scale) / scale


def bounded_step(hessian: Floats, gradient: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return the d [parameter] that minimises g.d + d.H.d / 2 with lower <= d <= upper, for a positive definite H.

    With H = L L^T this is the least-squares problem |L^T d + L^-1 g|^2, which is solved by the bounded-variable method
    of Stark & Parker (1995, Computational Statistics 10, 129).
    """
    scale = np.sqrt(np.diag(hessian))
    factor = np.linalg.cholesky(hessian / np.outer(scale, scale))
    target = -np.linalg.solve(factor, gradient / scale)
    return lsq_linear(factor.T, target, (lower * scale, upper * scale), "bvls", max_iter=10 * len(scale)).x / scale


def _trusted_step(
    hessian: Floats, gradient: Floats, priors: Priors, point: Floats, radius: float, damping: float
) -> Floats:
    """Return the bounded step, damped further until it is no longer than `radius`, in errors of the prior box."""
    while True:
        damped = hessian + np.diag(damping * priors.box_precision)
        step = bounded_step(damped, gradient, priors.lower - point, priors.upper - point)
        if _length(step, np.diag(priors.box_precision)) <= radius:
            return step
        damping *= 1.5


def _length(step: Floats, metric: Floats) -> float:
    return float(np.sqrt(np.abs(step @ metric @ step)))


def fit(
    model: FitModel,
    priors: Priors,
    point: Floats,
    residuals: Floats,
    jacobian: Jacobian | None,
    tolerance: float,
    max_steps: int,
) -> Fit:
    """Find the peak to within `tolerance` errors, from a point with known residuals and any earlier Jacobian."""

    def cost(at: Floats, its_residuals: Floats) -> float:
        return float(np.sum(model.whiten(its_residuals) ** 2)) / 2 + priors.cost(at)

    box, radius, damping, finished, doubt = np.diag(priors.box_precision), 1.0, DAMPING, False, 0.0
    jacobian = jacobian or measure(model, priors, point, residuals, None)
    for _ in range(max_steps):
        metric = precision(model, priors, point, jacobian)
        fresh = not jacobian.updated and _length(point - jacobian.point, metric) <= REUSE * tolerance
        gradient = model.whiten(jacobian.matrix).T @ model.whiten(residuals) + priors.expansion(point)[0]
        propose = partial(_trusted_step, metric - box, gradient, priors, point)
        doubt = _length(propose(np.inf, DAMPING), metric)
        step = propose(radius, damping if doubt >= tolerance else DAMPING)
        short = _length(step, metric) < tolerance
        stalled = short and fresh and doubt > REUSE * tolerance and not jacobian.central
        if stalled:
            jacobian, radius = replace(jacobian, central=True), 1.0
        if stalled or (short and not fresh):
            jacobian = measure(model, priors, point, residuals, jacobian)
            continue
        predicted = -gradient @ step - step @ (metric - box) @ step / 2
        trial = np.clip(point + step, priors.lower, priors.upper)
        moved = model.residuals(trial) if predicted > 0 else None
        gain = -np.inf if moved is None else (cost(point, residuals) - cost(trial, moved)) / predicted
        if moved is not None and gain > 0:
            jacobian = _broyden(jacobian, step, moved - residuals, metric)
            point, residuals = trial, moved
        if finished := short:
            break
        damping = max(damping / 4, LEAST_DAMPING) if gain > 0.75 else DAMPING
        if gain > 0.75:
            radius = max(radius, 2 * _length(step, box))
        elif gain < 0.25 and fresh:
            radius = _length(step, box) / (2 if gain > 0 else 4)
        elif gain < 0.25:
            jacobian = measure(model, priors, point, residuals, jacobian)
    return Fit(point, inverse(precision(model, priors, point, jacobian)), jacobian, finished, doubt)


def _broyden(jacobian: Jacobian, step: Floats, change: Floats, metric: Floats) -> Jacobian:
    """Return J + (dr - J d) (M d)^T / (d.M.d), the nearest Jacobian that reproduces the last step d (Broyden 1965).

    M is the `metric`, and dr the `change` of the residuals. A step too short to stand above noise teaches nothing.
    """
    if _length(step, metric) < DIFFERENCE_IN_ERRORS:
        return jacobian
    direction = metric @ step / (step @ metric @ step)
    return replace(
        jacobian, matrix=jacobian.matrix + np.outer(change - jacobian.matrix @ step, direction), updated=True
    )
