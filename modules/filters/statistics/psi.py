"""Psi statistics: modes of w and gamma_t on a finite range of angles (Buddendiek et al. 2016)."""

import numpy as np
from numpy.polynomial import Legendre, chebyshev

from covsis.common.arrays import ARCMIN, Floats
from covsis.filters.statistics.forms import BESSEL_ORDER, Profile, RealSpaceFilters, Scales, smooth_panels
from covsis.filters.statistics.interface import PairStatistic, StatisticType
from covsis.filters.statistics.shared_options import ModeOptions


class PsiStatistics(PairStatistic[ModeOptions]):
    types = {"psi_ggl": StatisticType("ggl"), "psi_clustering": StatisticType("clustering")}
    option_class = ModeOptions
    scale_axis = "modes"

    def filters(self) -> RealSpaceFilters:
        low, high, n_modes = self.options.require("theta_min", "theta_max", "n_modes")
        return psi_filters(low, high, n_modes, BESSEL_ORDER[self.probe])


def psi_filters(theta_min: float, theta_max: float, n_modes: int, order: int) -> RealSpaceFilters:
    """Return the filters of Psi_n = Int theta dtheta U_n w (`order` 0) or Int theta dtheta Q_n gamma_t (`order` 2).

        U_1 = (6 m x / D - 1) / (D^2 sqrt(2 + 24 m^2 / D^2)),   U_n = sqrt(n + 1/2) P_n(x) / D^2 for n >= 2,
        Q_n = (2 / theta^2) Int_theta_min^theta t dt U_n(t) - U_n(theta)

    D and m are the width and the middle of the range, x = 2 (theta - m) / D, and P_n is a Legendre polynomial. The
    statistic is that of Buddendiek et al. (2016), normalised as in OneCovariance. The limits are in arcmin, and
    R[mode, theta] is in rad^-2, so Psi is dimensionless.
    """
    domain = np.array([theta_min, theta_max]) * ARCMIN
    width, middle = np.ptp(domain), domain.mean()
    first = Legendre([-1, 6 * middle / width], domain) / np.sqrt(2 + 24 * (middle / width) ** 2)
    modes = [first, *(Legendre.basis(n, domain) * np.sqrt(n + 0.5) for n in range(2, n_modes + 1))]
    inside = [(mode * Legendre.identity(domain)).integ(lbnd=domain[0]) for mode in modes]

    def values(theta: Floats) -> Floats:
        u = np.array([mode(theta) for mode in modes])
        return (u if order == 0 else 2 * np.array([part(theta) for part in inside]) / theta**2 - u) / width**2

    breaks = middle + width / 2 * chebyshev.chebpts2(n_modes // 2 + 2)
    return RealSpaceFilters(Scales.of_modes(n_modes), {order: (1, Profile(smooth_panels(breaks), values))})
