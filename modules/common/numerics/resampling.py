"""Reading a user's table between and beyond its rows. `x` is the logarithm of the axis, and the last axis of values."""

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.numerics.grids import spline, spline_weights

LARGEST_EXPONENT = 200.0
"""A power law stops growing at this many e-folds, before its square can overflow."""


def resampled(x: Floats, values: Floats, points: Floats, beyond: str) -> Floats:
    """Return `values[..., node]` at other points, as [..., point] and in the same unit.

    Inside the table this is a cubic spline, of the logarithm if all values have one sign. Outside, it is `with_ends`.
    """
    inside, sign = np.clip(points, x[0], x[-1]), np.sign(values.flat[0])
    if (sign * values > 0).all():
        result = sign * np.exp(spline(x, np.log(sign * values), inside))
    else:
        result = spline(x, values, inside)
    return with_ends(x, values, points, result, beyond)


def with_ends(x: Floats, values: Floats, points: Floats, result: Floats, beyond: str) -> Floats:
    """Overwrite `result[..., point]` at the points outside `x`, and return it.

    Let y be the last value, y' the one before it, and s the distance past the end in units of the last step. `beyond`
    is `zero`, `constant` (y), `linear` (y + s (y - y')) or `power_law` (y (y / y')^s). No power law passes through a
    zero or a change of sign, so there the last value is held.
    """
    for end, inner, outside in ((0, 1, points < x[0] - 1e-9), (-1, -2, points > x[-1] + 1e-9)):
        last, before = values[..., end, None], values[..., inner, None]
        steps = (points[outside] - x[end]) / (x[end] - x[inner])
        if beyond == "power_law":
            ratio = np.divide(last, before, out=np.ones(last.shape), where=np.sign(last) * np.sign(before) > 0)
            result[..., outside] = last * np.exp(np.minimum(steps * np.log(ratio), LARGEST_EXPONENT))
        elif beyond == "linear":
            result[..., outside] = last + steps * (last - before)
        else:
            result[..., outside] = 0 if beyond == "zero" else last
    return result


def widened(x: Floats, limits: Floats, step: float) -> Floats:
    """Return `x`, with further nodes about `step` apart where it falls short of the two `limits`."""
    low, high = limits

    def reaching(end: float, target: float, gap: float) -> Floats:
        return np.linspace(end, target, int(np.ceil(gap / step)) + 1)[1:] if gap > 1e-4 else np.zeros(0)

    return np.concatenate([reaching(x[0], low, x[0] - low)[::-1], x, reaching(x[-1], high, high - x[-1])])


def envelope_weights(x: Floats, matrices: Floats, points: Floats) -> Floats:
    """Return the weights [point, row] that read `matrices[..., row, column]` at other rows.

    The matrices may be steep and change sign. So the weights are e(point) S[point, row] / e(row), where the envelope e
    is the root-mean-square of each row and goes on as a power law, and S is a spline that is held past the ends. Being
    linear, this keeps a matrix positive semi-definite when it is applied to both sides.
    """
    largest = np.abs(matrices).max(axis=(-1, -2), keepdims=True)
    scaled = np.divide(matrices, largest, out=np.zeros(matrices.shape), where=largest > 0)
    envelope = np.sqrt(np.mean(scaled**2, axis=-1).reshape(-1, len(x)).mean(axis=0))
    weights = spline_weights(x, np.clip(points, x[0], x[-1]))
    if not envelope.all():
        return weights
    return resampled(x, envelope, points, "power_law")[:, None] * weights / envelope
