"""Analytic marginalisation over templates, such as the point masses of MacCrann et al. (2020, arXiv:1903.07101)."""

import numpy as np

from covsis.common.arrays import Floats
from covsis.likelihood.gaussian import Gaussian


def marginalised(inverse: Floats, templates: Floats, prior_width: float) -> tuple[Floats, float]:
    """Return the inverse of C + sigma^2 V^T V, and by how much its ln det exceeds that of C.

    P [row, row] is the `inverse` of C, and V [template, row] holds the `templates`. With X = I / sigma^2 + V P V^T,
    these are P - P V^T X^-1 V P, by Woodbury's identity, and ln det (sigma^2 X). The templates' amplitudes have
    Gaussian priors of width sigma. It is infinite unless `prior_width` is positive, and is then left out of ln det.
    """
    weighted, count, bounded = templates @ inverse, len(templates), prior_width > 0
    precision = weighted @ templates.T + np.eye(count) * (prior_width**-2 if bounded else 0)
    log_det = np.linalg.slogdet(precision * (prior_width**2 if bounded else 1))[1]
    return inverse - weighted.T @ np.linalg.solve(precision, weighted), float(log_det)


def surviving_weights(gaussian: Gaussian, inverse: Floats) -> tuple[Floats, Floats]:
    """Return the rising eigenvalues, and the eigenvectors, of L^T P L, where C = L L^T and P is some `inverse`.

    Each is the share of its weight in chi-squared that a mode keeps under P. If P marginalises C over n templates,
    n lie between 0 and 1, and the rest are 1.
    """
    whitened = gaussian.lower.T @ inverse @ gaussian.lower
    return np.linalg.eigh((whitened + whitened.T) / 2)


def equivalent_residuals(gaussian: Gaussian, weights: Floats, modes: Floats, residuals: Floats) -> Floats:
    """Return s = L (L^T P L)^(1/2) L^-1 r, for which s^T C^-1 s = r^T P r. It takes the `surviving_weights` of P.

    So a fit can whiten with the fixed C, though P is almost singular and changes from point to point. A weight of
    zero may come out just negative by rounding.
    """
    return gaussian.lower @ (modes @ (np.sqrt(np.abs(weights)) * (modes.T @ gaussian.whiten(residuals))))
