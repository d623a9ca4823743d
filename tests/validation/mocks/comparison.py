"""The statistics that compare a set of realisations [realisation, row] with a predicted mean and covariance."""

import numpy as np
from scipy import stats

from tests.validation.mocks.realisations import TYPES

MODELS = {
    "ideal": "area alone",
    "none": "maps, no coupling",
    "triplets": "maps and triplets, no coupling",
    "pairs": "maps, pairs",
    "exact": "maps, exact",
}
MEAN_LIMIT, DEVIATION_LIMIT = 0.05, 0.10
CHI2_LIMITS = {"pairs": 0.03, "exact": 0.02}
ALLOWED_ERRORS = 3
"""A row fails if it is beyond its limit by more than this many of the mocks' own sampling errors."""


def mean_ratio(vectors, mean):
    """The mocks' mean over the predicted one, and its sampling error."""
    return vectors.mean(axis=0) / mean, vectors.std(axis=0, ddof=1) / np.sqrt(len(vectors)) / np.abs(mean)


def deviation_ratio(vectors, covariance, rows=None):
    """The mocks' standard deviation over the predicted one, and its sampling error from the fourth moments.

    With `rows`, the variance ratios of these rows are averaged.
    """
    squares = (vectors - vectors.mean(axis=0)) ** 2 / np.diag(covariance) * len(vectors) / (len(vectors) - 1)
    squares = squares if rows is None else squares[:, rows].mean(axis=1)
    ratio = np.sqrt(squares.mean(axis=0))
    return ratio, squares.std(axis=0, ddof=1) / np.sqrt(len(vectors)) / (2 * ratio)


def amplitude(vectors, mean, covariance, rows):
    """The least-squares amplitude of the predicted mean in these rows, and its sampling error."""
    weights = np.linalg.solve(covariance[np.ix_(rows, rows)], mean[rows])
    fits = vectors[:, rows] @ weights / (mean[rows] @ weights)
    return fits.mean(), fits.std(ddof=1) / np.sqrt(len(fits))


def correlation(covariance):
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))


def correlation_residual(vectors, covariance):
    """The rms difference of the correlation coefficients, and that which sampling alone gives Gaussian vectors."""
    upper = np.triu_indices(len(covariance), 1)
    predicted = correlation(covariance)[upper]
    difference = np.corrcoef(vectors.T)[upper] - predicted
    return np.sqrt(np.mean(difference**2)), np.sqrt(np.mean((1 - predicted**2) ** 2) / (len(vectors) - 1))


def chi_squared(vectors, covariance):
    """Of each realisation about the mocks' mean, scaled so that its expectation is the number of rows."""
    residuals = (vectors - vectors.mean(axis=0)) / np.sqrt(np.diag(covariance))
    values = np.sum(residuals.T * np.linalg.solve(correlation(covariance), residuals.T), axis=0)
    return values * len(vectors) / (len(vectors) - 1)


def beyond(ratio, error, limit):
    return np.abs(ratio - 1) > limit + ALLOWED_ERRORS * error


def _table(header, rows):
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows)) + "\n"


def _both(value, error):
    return f"{value:.3f} ± {error:.3f}"


def best_of(models):
    """The name of the most accurate model."""
    return "exact" if "exact" in models else "pairs"


def _triplets_row(models, kind):
    """The mean over the pairs of bins, at each angle."""
    counted, traced = (own.mix.diagonal()[own.type == kind] for own in (models["triplets"], models[best_of(models)]))
    total = models["triplets"].total.diagonal()[models["triplets"].type == kind]
    ratio, share = np.reshape([counted / traced, counted / total], (2, 3, -1)).mean(axis=1)
    return [kind, *(f"{a:.2f} ({b:.0%})" for a, b in zip(ratio, share, strict=True))]


def report(vectors, models, mean, exact_sva):
    """The figures as Markdown tables, and a line for each row that fails with the best model.

    `exact_sva` is the Gaussian sample variance of the last pair's xi+ on the footprint, for each angular bin.
    """
    method = best_of(models)
    best = models[method]
    groups = {name: np.flatnonzero(best.type == name) for name in TYPES}
    ratio, error = mean_ratio(vectors, mean)
    means = [
        [
            name,
            _both(*amplitude(vectors, mean, best.total, rows)),
            f"{np.sum(np.abs(ratio[rows] - 1) <= MEAN_LIMIT)} of {rows.size}",
            np.sum(np.abs(ratio[rows] - 1) > MEAN_LIMIT + 2 * error[rows]),
            f"{np.median(error[rows]):.3f}",
        ]
        for name, rows in groups.items()
    ]
    deviations, joint, failures = [], [], []
    for name, model in models.items():
        each, _ = deviation_ratio(vectors, model.total)
        within = f"{np.sum(np.abs(each - 1) <= DEVIATION_LIMIT)} of {each.size}"
        pooled = [_both(*deviation_ratio(vectors, model.total, rows)) for rows in groups.values()]
        deviations.append([MODELS[name], *pooled, within, f"{each.min():.2f} to {each.max():.2f}"])
        chi2, gaussian = (chi_squared(vectors, c) for c in (model.total, model.sva + model.mix + model.sn))
        reduced = chi2.mean() / each.size, chi2.std() / np.sqrt(chi2.size) / each.size
        moments = _both(*reduced), f"{gaussian.mean() / each.size:.3f}", f"{chi2.std(ddof=1):.1f}"
        if beyond(*reduced, CHI2_LIMITS.get(name, np.inf)):
            failures.append(f"χ² over its expectation with {MODELS[name]}: {_both(*reduced)}")
        residual = "{:.4f} ({:.4f})".format(*correlation_residual(vectors, model.total))
        joint.append([MODELS[name], *moments, f"{stats.kstest(chi2, stats.chi2(each.size).cdf).pvalue:.2g}", residual])

    rows = groups["xi_plus"]
    gaussian, by_scale = best.sva + best.mix + best.sn, []
    for index in np.unique(best.index):
        chosen = rows[best.index[rows] == index]
        ratios = [_both(*deviation_ratio(vectors, c, chosen)) for c in (models["ideal"].total, best.total, gaussian)]
        share = np.mean(np.diag(best.sva)[chosen] / np.diag(best.total)[chosen])
        by_scale.append([f"{best.scale_min[chosen[0]]:.3g}–{best.scale_max[chosen[0]]:.3g}", f"{share:.2f}", *ratios])
        exact = exact_sva[index - 1] / best.sva[chosen[-1], chosen[-1]]
        by_scale[-1].append("" if np.isnan(exact) else f"{exact:.2f}")

    size, (each, each_error) = len(mean), deviation_ratio(vectors, best.total)
    by_scale_models = "area alone", method, f"{method}, Gaussian terms"
    text = [
        "Mean, mocks over covsis:\n",
        _table(["type", "amplitude", "rows within 5 %", "beyond 5 % by 2 errors", "median error of a row"], means),
        f"Standard deviation, mocks over covsis (median sampling error of a row {np.median(each_error):.3f}):\n",
        _table(["covsis is given", *TYPES, "rows within 10 %", "range"], deviations),
        f"χ² (expected mean {size}, deviation {np.sqrt(2 * size):.1f}), and correlation coefficients:\n",
        _table(["covsis is given", "χ²/n", "Gaussian terms", "deviation", "KS p", "rms difference (sampling)"], joint),
        "Standard deviation of ξ+ by scale, mocks over covsis:\n",
        _table(["θ / arcmin", "share of `sva`", *by_scale_models, "Wick's sum over `sva`"], by_scale),
        f"The mixed term's variances, triplet counts over `{method}`, and their share of the total:\n",
        _table(["type", *(row[0] for row in by_scale)], [_triplets_row(models, name) for name in TYPES[:2]]),
    ]
    checks = {"mean": (ratio, error, MEAN_LIMIT), "standard deviation": (each, each_error, DEVIATION_LIMIT)}
    failures += [
        f"{what} of {best.type[row]} {best.bin1[row]}-{best.bin2[row]} at {best.scale[row]:.0f} arcmin: "
        f"mocks over covsis {_both(values[row], errors[row])}"
        for what, (values, errors, limit) in checks.items()
        for row in np.flatnonzero(beyond(values, errors, limit))
    ]
    return "\n".join(text), failures
