"""The fit by CosmoSIS's `maxlike`, for a posterior that is not a sum of squares."""

import warnings
from typing import Any

import numpy as np
from cosmosis.output import InMemoryOutput
from cosmosis.runtime import Inifile
from cosmosis.samplers.maxlike.maxlike_sampler import MaxlikeSampler

from covsis.common.arrays import Floats
from covsis.common.pipeline.cosmosis_compat import best_fit
from covsis.likelihood.iterate.gauss_newton import (
    DIFFERENCE_IN_ERRORS,
    Fit,
    difference_steps,
    inverse,
    measure,
    precision,
)
from covsis.likelihood.iterate.posterior import Posterior
from covsis.likelihood.iterate.priors import Priors

DEFAULTS = {"tolerance": "1e-4", "maxiter": "3000"}
SHORTENINGS = 3
TAKEN_FROM_USER = ("method", "tolerance", "maxiter", "reiterations")


def fit_by_maxlike(posterior: Posterior, priors: Priors, ini: Any, start: Floats) -> Fit:
    given = {name: ini.get("maxlike", name) for name in TAKEN_FROM_USER if ini.has_option("maxlike", name)}
    options = Inifile({"maxlike": DEFAULTS | given | {"max_posterior": "T"}})
    sampler = MaxlikeSampler(options, posterior.pipeline, InMemoryOutput())
    sampler.distribution_hints.set_peak(start, -np.inf)
    runs_before = posterior.pipeline.run_count
    with warnings.catch_warnings(record=True) as caught:  # A warning is the only sign that the optimiser gave up.
        warnings.simplefilter("always")
        sampler.config()
        while not sampler.is_converged():
            sampler.execute()
    posterior.runs += posterior.pipeline.run_count - runs_before
    finished = not any("exceeded" in str(warning.message) for warning in caught)
    point = best_fit(sampler)
    with posterior.any_remainder():
        return Fit(point, inverse(_precision(posterior, priors, point)), None, finished)


def _precision(posterior: Posterior, priors: Priors, point: Floats) -> Floats:
    """Gauss-Newton's for the residuals, plus second differences of the rest. It only scales the moves of a round.

    Directions in which the rest curves the wrong way, as it may on a bound, gain no precision from it.
    """
    residuals = posterior.residuals(point)
    assert residuals is not None
    jacobian = measure(posterior, priors, point, residuals, None)
    size, steps = len(point), difference_steps(posterior, priors, point, jacobian)

    def rest(moves: Floats) -> Floats:
        return np.array([posterior.remainder(run) if run else np.nan for run in posterior.run_all(list(point + moves))])

    centre = rest(np.zeros((1, size)))[0]
    single = rest(np.diag(steps))
    for _ in range(SHORTENINGS):  # The rest may be much narrower than the residuals suggest.
        excess = np.sqrt(2 * np.abs(single - centre)) / DIFFERENCE_IN_ERRORS
        if (excess > 1.5).any():
            steps = steps / np.where(excess > 1.5, excess, 1)
            single = rest(np.diag(steps))
    first, other = np.triu_indices(size)
    both = rest(np.diag(steps)[first] + np.diag(steps)[other])
    second = np.zeros((size, size))
    second[first, other] = second[other, first] = both - single[first] - single[other] + centre
    usable = np.isfinite(second).all(axis=0)
    values, vectors = np.linalg.eigh(np.where(np.outer(usable, usable), second, 0))
    curvature = (vectors * np.maximum(values, 0)) @ vectors.T / np.outer(steps, steps)
    return precision(posterior, priors, point, jacobian) + curvature
