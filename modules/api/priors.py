"""Gaussian priors, as the matrix that they add to a Fisher matrix."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from cosmosis.runtime.prior import GaussianPrior, Prior, UniformPrior

from covsis.api.sections import FileName
from covsis.api.values import Key, entries, find, find_all, full_name, is_file, number
from covsis.common.arrays import Floats
from covsis.common.errors import InputError, warn
from covsis.common.inputs.effects import idle_priors
from covsis.common.numerics.correlation import asymmetry, correlation_factor
from covsis.common.pipeline.ini_files import check_variables, read_ini

GivenPriors = FileName | Mapping[Any, Any]


def prior_matrix(
    names: Sequence[str], files: Sequence[FileName], given: GivenPriors | None, known: Collection[Key]
) -> Floats:
    """Return the inverse covariance [parameter, parameter] of the priors, which is zero where there is none.

    `files` are the pipeline's priors files. `given` is another file in their place, or entries on top of them.
    `known` are all parameters that have a value, free or not.
    """
    if is_file(given):
        files, given = [given], None  # type: ignore[list-item]
    widths = {name: width for file in files for name, width in _widths_in(file, names, known).items()}
    joint: dict[Any, Any] = {}
    if isinstance(given, Mapping):
        joint = {key: value for key, value in given.items() if isinstance(key, tuple) and np.iterable(value)}
        given = {key: value for key, value in given.items() if key not in joint}
    for name, width in entries(given, "priors"):
        full = find(name, names, "priors", "A prior must be on one of the parameters of the forecast.")
        is_flat = width is None or (isinstance(width, float) and width == np.inf)
        widths[full] = np.inf if is_flat else number(width, f"priors: the standard deviation of {name}")
        if widths[full] <= 0:
            raise InputError(f"priors: {name} = {width:g} must be positive. To fix a parameter, leave it out.")
    matrix = np.diag([float(widths.get(name, np.inf)) ** -2 for name in names])
    for group, covariance in joint.items():
        places = [names.index(name) for name in find_all(group, names)]
        matrix[np.ix_(places, places)] += _inverse(covariance, group)
    return matrix


def _inverse(covariance: Any, group: tuple[Any, ...]) -> Floats:
    try:
        matrix = np.array(covariance, float)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    fits = matrix.shape == (len(group),) * 2 and np.isfinite(matrix).all()
    if not fits or asymmetry(matrix) > 1e-6 or correlation_factor(matrix) is None:
        raise InputError(f"priors: {group} needs a symmetric, positive definite covariance of {len(group)} rows.")
    scale = np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    return np.linalg.inv(matrix / scale) / scale


def _widths_in(file: FileName, names: Sequence[str], known: Collection[Key]) -> dict[str, float]:
    """Return the standard deviation of each Gaussian prior that a CosmoSIS priors file puts on these parameters."""
    ini, widths = read_ini(Path(file).expanduser()), {}
    check_variables(ini, f"{file}: ")
    for message in idle_priors(str(file), [key for key, _ in ini], known):
        warn(message)
    for (section, own), text in ini:
        if (name := full_name((section.lower(), own.lower()))) not in names:
            continue
        try:
            with np.errstate(all="ignore"):
                prior = Prior.parse_prior(" ".join(text.split()))
        except (ValueError, OSError, ZeroDivisionError):
            prior = None
        if prior is None or (isinstance(prior, GaussianPrior) and not 0 < prior.sigma < np.inf):
            raise InputError(f"{file}: [{section}] {own} = {text} is not a prior. Write `gaussian mean width`.")
        if isinstance(prior, GaussianPrior):
            widths[name] = prior.sigma
        elif not isinstance(prior, UniformPrior):
            warn(f"{file}: the prior on {name} is not Gaussian, so the forecast leaves it out.")
    return widths
