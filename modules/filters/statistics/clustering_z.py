"""Clustering redshifts: n(z_i) = w_(i, target) / (dz_i sqrt(w_ii)), for each slice i of a reference sample.

Each w is the mean over the angles r / f_K(z_i), so each slice has its own filter. The covariance is of first order.
"""

import numpy as np
from scipy import sparse

from covsis.common.arrays import ARCMIN, HUBBLE_DISTANCE, Floats
from covsis.common.errors import ImpossiblePoint, OptionError
from covsis.common.numerics.grids import gauss_rule
from covsis.common.physics.redshifts import mean_and_width
from covsis.common.physics.universe import Universe
from covsis.common.records.survey import Samples
from covsis.filters.options import THETA, StatisticOptions
from covsis.filters.rows.layout import Group, Piece, labels_of, tracers_of, within_cuts
from covsis.filters.rows.requests import BinCounts
from covsis.filters.statistics.correlation import correlation_filters
from covsis.filters.statistics.forms import Scales


def check_options(options: StatisticOptions) -> None:
    references, targets, _, _ = options.require("reference_bins", "target_bins", "r_min", "r_max")
    if set(references) & set(targets):
        raise OptionError("reference_bins and target_bins must be different lens samples.")


def _slices(options: StatisticOptions, samples: Samples) -> tuple[Floats, Floats]:
    """The mean redshift and the width of each slice."""
    references, targets = options.require("reference_bins", "target_bins")
    if max(*references, *targets) > len(samples.lenses):
        raise OptionError(f"reference_bins and target_bins must be among the {len(samples.lenses)} lens samples.")
    z, width = np.transpose([mean_and_width(samples.lenses[number - 1]) for number in references])
    return z, width


def slice_geometry(options: StatisticOptions, samples: Samples, universe: Universe) -> Floats:
    """[4, slice]: the redshift, the width, and the two limits in arcmin."""
    z, width = _slices(options, samples)
    if (omega_m := options.fiducial_omega_m) is None:
        distance = universe.f_k(z)
    else:
        t, weight = gauss_rule(32)
        distance = HUBBLE_DISTANCE * z * ((omega_m * (1 + z[:, None] * t) ** 3 + 1 - omega_m) ** -0.5 @ weight)
    angles = np.outer(options.require("r_min", "r_max"), 1 / distance) / ARCMIN
    if not np.array_equal(angles, np.clip(angles, THETA["minimum"], THETA["maximum"])):
        raise OptionError(
            f"r_min and r_max give {angles.min():.3g} to {angles.max():.3g} arcmin, outside the limits on theta."
        )
    return np.array([z, width, *angles])


def clustering_z_piece(section: str, options: StatisticOptions, geometry: Floats, counts: BinCounts) -> Piece:
    references, targets = options.require("reference_bins", "target_bins")
    z, width, angles = geometry[0], geometry[1], geometry[2:].T
    base = np.arange(len(z) * (1 + len(targets))).reshape(len(z), -1)
    groups = []
    for reference, limits, rows in zip(references, angles, base, strict=True):
        pairs = [(min(reference, other), max(reference, other)) for other in (reference, *targets)]
        tracers = tracers_of("clustering", pairs, counts)
        groups.append(Group("clustering", tracers, (correlation_filters(limits, 0),), rows[:, None]))

    def transform(signal: Floats, _: Floats | None) -> tuple[Floats, sparse.csr_array]:
        auto, cross = signal[base[:, 0]], signal[base[:, 1:].T]
        if (auto <= 0).any():
            raise ImpossiblePoint(f"[{section}] a slice's w is not positive between r_min and r_max. Use smaller r.")
        factor = 1 / (width * np.sqrt(auto))
        estimate = cross * factor
        jacobian = np.zeros((*estimate.shape, base.size))
        target, row = np.indices(estimate.shape)
        jacobian[target, row, base[:, 1:].T] = factor
        jacobian[target, row, base[:, 0]] = -estimate / (2 * auto)
        if options.normalise:
            integral = (estimate @ width)[:, None]
            estimate = estimate / integral
            jacobian = (jacobian - estimate[..., None] * (width @ jacobian)[:, None]) / integral[..., None]
        return estimate.ravel(), sparse.csr_array(jacobian.reshape(-1, base.size))

    labels = labels_of(section, "clustering_z", [(t, t) for t in targets], Scales(z, z - width / 2, z + width / 2))
    return Piece(labels, within_cuts(labels, options), base.size, tuple(groups), transform)
