"""Small surveys with lenses, on the analytic cosmology."""

import numpy as np

from covsis.common.records.result import Covariance
from tests.support.pipelines import merged, run

SOURCES = {
    "source_parent": "0.5 2 1.5",
    "source_photoz_scatter": 0.05,
    "source_z_edges": "0.3 0.7 1.2",
    "source_n_eff": "2 3",
    "source_sigma_e": "0.26 0.29",
}
LENSES = {
    "lens_parent": "1.0 2 1.5",
    "lens_photoz_scatter": 0.02,
    "lens_z_edges": "0.15 0.3 0.45",
    "lens_n_eff": "0.2 0.4",
}
BIAS = {"bias_lens": {"b1": 1.3, "b2": 1.6}}
ZHENG = {"log10_m_min": 12.0, "sigma_log10_m": 0.3, "log10_m0": 11.8, "log10_m1": 13.2, "alpha": 1.1}
CSMF = {
    "log10_m0": 10.51, "log10_m1": 11.38, "gamma1": 7.1, "gamma2": 0.2, "sigma_c": 0.2,
    "alpha_s": -0.86, "b0": -0.024, "b1": 1.15,
}  # fmt: skip
RANGE = {"theta_min": 2, "theta_max": 100}
THREE_BY_TWO = {"types": "xi_plus gamma_t w", "n_theta": 3, **RANGE}
STANDARD = {"model": "standard"}
SMF = {"types": "smf", "mass_edges": "10.0 10.4 10.8 11.2"}


def ini(sections, survey, **changes):
    """`sections` are the statistics by name, and `changes` any further sections."""
    base = {"survey": {"area": 500}, "terms": {"include": "gaussian ng ssc"}, "cosmology": {"z_max": 2.5}}
    return merged(base, {"survey": survey, "filters": {"statistics": " ".join(sections)}}, sections, changes)


def covariance(sections, survey, values, **changes):
    return Covariance.read(run(ini(sections, survey, **changes), values))


def rows(result, name, pair=None):
    chosen = (result.type == name) | (result.statistic == name)
    return np.flatnonzero(chosen & (result.bin1 == pair[0]) & (result.bin2 == pair[1]) if pair else chosen)


def correlation(matrix):
    return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))


def largest_error(got, wanted):
    """In units of sqrt(C_ii C_jj)."""
    return np.max(np.abs(got - wanted) / np.sqrt(np.abs(np.outer(np.diag(wanted), np.diag(wanted)))))


def nz_files(folder, *distributions):
    """The value of an n(z) option, for one file from each (z, n)."""
    paths = [folder / f"nz_{number}.txt" for number in range(len(distributions))]
    for path, columns in zip(paths, distributions, strict=True):
        np.savetxt(path, np.transpose(columns))
    return " ".join(map(str, paths))


def top_hat(low, high):
    return [low, high], [1, 1]


def gaussian(centre, width):
    x = np.linspace(-5, 5, 101)
    return centre + width * x, np.exp(-(x**2) / 2)


def report(what, error, limit):
    """`pytest -s` shows the measured agreement."""
    print(f"{what}: {error:.2%}")
    assert error < limit
