"""Clustering redshifts: n(z_i) = w_(i, target) / (dz_i sqrt(w_ii)), for each slice i of a reference sample.

Each w is the mean over the angles r / f_K(z_i), so each slice has its own filter. The covariance is of first order
in the errors of the w (Reischke et al. 2025, arXiv:2410.06962).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from covsis.common.arrays import ARCMIN, HUBBLE_DISTANCE, Floats, Ints
from covsis.common.errors import ImpossiblePoint, OptionError
from covsis.common.numerics.grids import gauss_rule
from covsis.common.options import option
from covsis.common.physics.redshifts import mean_and_width
from covsis.filters.statistics.correlation import correlation_filters
from covsis.filters.statistics.forms import Scales
from covsis.filters.statistics.interface import DerivedRows, DerivedStatistic, Measurement, StatisticType, SurveyAtPoint
from covsis.filters.statistics.shared_options import THETA, TypeOptions


@dataclass(frozen=True)
class ClusteringRedshiftOptions(TypeOptions):
    reference_bins: tuple[int, ...] | None = option(
        None, "clustering_z: the lens samples that are the slices of the reference sample.", minimum=1
    )
    target_bins: tuple[int, ...] | None = option(
        None, "clustering_z: the lens samples whose n(z) is estimated.", minimum=1
    )
    r_min: float | None = option(None, "clustering_z: the smallest comoving separation.", unit="Mpc/h", above=0)
    r_max: float | None = option(None, "clustering_z: the largest comoving separation.", unit="Mpc/h", above=0)
    fiducial_omega_m: float | None = option(
        None,
        "clustering_z: the flat LCDM model that turns separations into angles. By default it is the cosmology of "
        "each point, and the filters are then made anew whenever that changes.",
        above=0,
        maximum=1,
    )
    normalise: bool = option(False, "clustering_z: scale each estimate to unit integral, which makes it singular.")

    def __post_init__(self) -> None:
        super().__post_init__()
        references, targets, _, _ = self.require("reference_bins", "target_bins", "r_min", "r_max")
        if set(references) & set(targets):
            raise OptionError("reference_bins and target_bins must be different lens samples.")


class ClusteringRedshifts(DerivedStatistic[ClusteringRedshiftOptions]):
    types = {"clustering_z": StatisticType("clustering")}
    option_class = ClusteringRedshiftOptions

    def read_survey(self, survey: SurveyAtPoint) -> Floats:
        """Return [4, slice]: the mean redshift, the width, and the limits r / f_K(z) of the angle in arcmin."""
        options, lenses = self.options, survey.samples.lenses
        references, targets = options.require("reference_bins", "target_bins")
        if max(*references, *targets) > len(lenses):
            raise OptionError(f"reference_bins and target_bins must be among the {len(lenses)} lens samples.")
        z, width = np.transpose([mean_and_width(lenses[number - 1]) for number in references])
        omega_m = options.fiducial_omega_m
        distance = survey.universe().f_k(z) if omega_m is None else _flat_distance(z, omega_m)
        angles = np.outer(options.require("r_min", "r_max"), 1 / distance) / ARCMIN
        if not np.array_equal(angles, np.clip(angles, THETA["minimum"], THETA["maximum"])):
            raise OptionError(
                f"r_min and r_max give {angles.min():.3g} to {angles.max():.3g} arcmin, outside the limits on theta."
            )
        return np.array([z, width, *angles])

    def rows(self) -> DerivedRows:
        references, targets = self.options.require("reference_bins", "target_bins")
        z, width, angles = self.survey_facts[0], self.survey_facts[1], self.survey_facts[2:].T
        base = np.arange(len(z) * (1 + len(targets))).reshape(len(z), -1)
        measurements = []
        for reference, limits, rows in zip(references, angles, base, strict=True):
            pairs = [(min(reference, other), max(reference, other)) for other in (reference, *targets)]
            measurements.append(Measurement("clustering", pairs, correlation_filters(limits, 0), rows[:, None]))
        return DerivedRows(
            [(target, target) for target in targets],
            Scales(z, z - width / 2, z + width / 2),
            measurements,
            lambda w: redshift_estimate(w, base, width, self.options.normalise),
        )


def redshift_estimate(w: Floats, base: Ints, width: Floats, normalise: bool) -> tuple[Floats, sparse.csr_array]:
    """Return the dimensionless n[target, slice], flattened, and its Jacobian [row of n, row of w].

        n = w_it / (dz_i sqrt(w_ii)),   dn = [dw_it - w_it dw_ii / (2 w_ii)] / (dz_i sqrt(w_ii))

    `base[slice, 0]` is the row of w_ii, `base[slice, 1:]` are those of w_it, and `width` is dz_i. With `normalise`,
    each target's n is divided by Sum_i n dz_i, and the Jacobian includes that step.
    """
    auto, cross = w[base[:, 0]], w[base[:, 1:].T]
    if (auto <= 0).any():
        raise ImpossiblePoint("a slice's w is not positive between r_min and r_max. Use smaller r.")
    factor = 1 / (width * np.sqrt(auto))
    estimate = cross * factor
    jacobian = np.zeros((*estimate.shape, base.size))
    target, row = np.indices(estimate.shape)
    jacobian[target, row, base[:, 1:].T] = factor
    jacobian[target, row, base[:, 0]] = -estimate / (2 * auto)
    if normalise:
        integral = (estimate @ width)[:, None]
        estimate = estimate / integral
        jacobian = (jacobian - estimate[..., None] * (width @ jacobian)[:, None]) / integral[..., None]
    return estimate.ravel(), sparse.csr_array(jacobian.reshape(-1, base.size))


def _flat_distance(z: Floats, omega_m: float) -> Floats:
    """Return chi = (c / H0) Int_0^z dz' / sqrt(Omega_m (1 + z')^3 + 1 - Omega_m) of flat LCDM, in Mpc/h."""
    t, weight = gauss_rule(32)
    return HUBBLE_DISTANCE * z * ((omega_m * (1 + z[:, None] * t) ** 3 + 1 - omega_m) ** -0.5 @ weight)
