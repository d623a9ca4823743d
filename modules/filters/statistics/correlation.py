"""Correlation functions, averaged over angular bins."""

from dataclasses import dataclass

from covsis.common.arrays import ARCMIN, Floats
from covsis.common.options import option
from covsis.filters.statistics.forms import BESSEL_ORDER, Profile, RealSpaceFilters, Scales, smooth_panels
from covsis.filters.statistics.interface import PairStatistic, StatisticType
from covsis.filters.statistics.shared_options import MAX_SCALES, THETA, AngularRange, bin_edges, spacing_option

PIECE = 64
"""The most bins in one piece of a profile."""


@dataclass(frozen=True)
class CorrelationOptions(AngularRange):
    n_theta: int | None = option(None, "The number of angular bins.", minimum=1, maximum=MAX_SCALES)
    theta_edges: tuple[float, ...] | None = option(None, "The edges, in place of the three options above.", **THETA)
    spacing: str = spacing_option()


class CorrelationFunctions(PairStatistic[CorrelationOptions]):
    types = {
        "xi_plus": StatisticType("shear"),
        "xi_minus": StatisticType("shear", -1),
        "gamma_t": StatisticType("ggl"),
        "w": StatisticType("clustering"),
    }
    option_class = CorrelationOptions
    scale_axis = "theta"

    def filters(self) -> RealSpaceFilters:
        order, spacing = BESSEL_ORDER.get(self.probe, 0 if self.sign > 0 else 4), self.options.spacing
        return correlation_filters(bin_edges(self.options, "theta", spacing), order, spacing)


def correlation_filters(edges: Floats, order: int, spacing: str = "log") -> RealSpaceFilters:
    """Return the filters that average a correlation function over the area of each angular bin.

        O = Int theta dtheta R xi,   R = 2 / (theta_u^2 - theta_l^2) inside the bin, and zero outside.

    This is the bin average of Reischke et al. (2025, arXiv:2410.06962). `edges` are in arcmin, and R[bin, theta] is in
    rad^-2. `order` is that of the Bessel function: 0 for w and xi+, 2 for gamma_t, and 4 for xi-.
    """
    pieces = [_top_hats(edges[start : start + PIECE + 1] * ARCMIN) for start in range(0, len(edges) - 1, PIECE)]
    return RealSpaceFilters(Scales.of_bins(edges, spacing), {order: (1, Profile.joined(pieces))})


def _top_hats(edges: Floats) -> Profile:
    low, high = edges[:-1, None], edges[1:, None]

    def values(theta: Floats) -> Floats:
        return ((low <= theta) & (theta < high)) * 2 / (high**2 - low**2)

    return Profile(smooth_panels(edges), values, pair_weighted=True)
