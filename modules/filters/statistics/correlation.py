"""Correlation functions, averaged over angular bins."""

import numpy as np

from covsis.common.arrays import ARCMIN, Floats
from covsis.filters.statistics.forms import Profile, RealSpaceFilters, Scales, smooth_panels


def correlation_filters(edges: Floats, order: int, spacing: str = "log") -> RealSpaceFilters:
    """R = 2 / (theta_u^2 - theta_l^2) between `edges`, in arcmin. `order`: 0 (w, xi+), 2 (gamma_t), 4 (xi-)."""
    radians = edges[:, None] * ARCMIN
    low, high = radians[:-1], radians[1:]

    def top_hats(theta: Floats) -> Floats:
        return ((low <= theta) & (theta < high)) * 2 / (high**2 - low**2)

    profile = Profile(smooth_panels(np.ravel(radians)), top_hats, pair_weighted=True)
    return RealSpaceFilters(Scales.of_bins(edges, spacing), {order: (1, profile)})
