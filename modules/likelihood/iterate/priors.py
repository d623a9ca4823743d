"""The priors of the varied parameters, in the form that a least-squares fit needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.pipeline.cosmosis_compat import prior_bounds


@dataclass(frozen=True)
class Priors:
    """Independent priors: the logarithm of each density, and the box in which all are positive."""

    log_densities: Sequence[Callable[[float], float]]
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, parameters: Sequence[Any]) -> "Priors":
        """From CosmoSIS's parameters, whose priors may be narrower than their limits."""
        lower, upper = np.array([_support(parameter) for parameter in parameters]).T
        return cls([parameter.evaluate_prior for parameter in parameters], lower, upper)

    @property
    def box_precision(self) -> Floats:
        """This is 12 / (upper - lower)^2 [parameter], one over the variance of a uniform prior between the bounds."""
        return 12 / (self.upper - self.lower) ** 2

    def cost(self, point: Floats) -> float:
        """Return -Sum_i ln p_i(x_i), the negative logarithm of the prior at a `point` [parameter]."""
        return -sum(float(density(value)) for density, value in zip(self.log_densities, point, strict=True))

    def expansion(self, point: Floats) -> tuple[Floats, Floats]:
        """The slope and the curvature of `cost` along each parameter: exact for a Gaussian.

        A negative curvature is given as zero, like the others that Gauss-Newton leaves out.
        """
        step = 1e-4 * (self.upper - self.lower)
        centre = np.clip(point, self.lower + 1.5 * step, self.upper - 1.5 * step)
        below, middle, above = (
            -np.array([float(density(value)) for density, value in zip(self.log_densities, nodes, strict=True)])
            for nodes in (centre - step, centre, centre + step)
        )
        curvature = (above - 2 * middle + below) / step**2
        slope = (above - below) / (2 * step) + curvature * (point - centre)
        finite = np.isfinite(slope)  # A tabulated density may end in zeros, where steps are simply refused.
        return np.where(finite, slope, 0), np.where(finite, np.maximum(curvature, 0), 0)


def _support(parameter: Any) -> tuple[float, float]:
    (low, high), (lower, upper) = prior_bounds(parameter.prior), parameter.limits
    return max(lower, low), min(upper, high)
