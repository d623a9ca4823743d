"""The two forms that a set of filters can take. Everything downstream knows these alone.

A statistic is O = Int theta dtheta Sum_q R_q(theta) xi_q(theta) = Int l dl / (2 pi) W(l) C(l), where q runs over the
correlation functions of its probe. W is the sum of the Hankel transforms of the R_q, with a minus on xi- for B modes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.numerics.grids import subdivided
from covsis.cython_ext.bessel import MAX_PANEL_RATIO

BESSEL_ORDER = {"ggl": 2, "clustering": 0}
"""These are the Bessel orders of gamma_t and w. The shear has two: 0 for xi+ and 4 for xi-."""
PANEL_PHASE = 8.0
"""A profile may turn through this many radians in one panel.

The polynomial through a panel's 16 Gauss nodes then follows a sine wave to 2e-8 of its amplitude.
"""


@dataclass(frozen=True, eq=False)
class Profile:
    """`values(theta)` is R[filter, theta], for angles in radians inside `edges`; R is zero outside them.

    edges          of panels on each of which R is close to a polynomial; see `smooth_panels`
    frequency      the l at which R itself oscillates
    pair_weighted  R is a top-hat that averages over pairs, and so follows their true density within its bin
    parts          if it was `joined`: the profiles that hold its filters in turn
    """

    edges: Floats
    values: Callable[[Floats], Floats]
    frequency: float = 0.0
    pair_weighted: bool = False
    parts: tuple["Profile", ...] = ()

    @classmethod
    def joined(cls, parts: Sequence["Profile"]) -> "Profile":
        """Return the profile of many narrow filters, from `parts` that are alike and are zero outside their edges.

        Its values are nearly all zeros, and take memory as the square of their number. So work on its `pieces`.
        """
        if len(parts) == 1:
            return parts[0]

        def values(theta: Floats) -> Floats:
            return np.vstack([part.values(theta) for part in parts])

        edges = np.unique(np.concatenate([part.edges for part in parts]))
        return replace(parts[0], edges=edges, values=values, parts=tuple(parts))

    @property
    def pieces(self) -> tuple["Profile", ...]:
        """These are its `parts`, or else it is in one piece."""
        return self.parts or (self,)


@dataclass(frozen=True)
class Scales:
    """The label of each filter, and the edges of its bin."""

    centre: Floats
    low: Floats
    high: Floats

    @classmethod
    def of_bins(cls, edges: Floats, spacing: str) -> "Scales":
        low, high = edges[:-1], edges[1:]
        return cls(np.sqrt(low * high) if spacing == "log" else (low + high) / 2, low, high)

    @classmethod
    def of_points(cls, points: Floats) -> "Scales":
        return cls(points, points, points)

    @classmethod
    def of_modes(cls, count: int) -> "Scales":
        return cls.of_points(np.arange(1.0, count + 1))


@dataclass(frozen=True, eq=False)
class RealSpaceFilters:
    """`parts[order]` is a sign and the profile on the correlation function of that Bessel order: 0, 2 or 4.

    `pure_b` says that the two parts cancel exactly for E modes on the flat sky, and `pure_e` the same for B modes.
    """

    scales: Scales
    parts: dict[int, tuple[int, Profile]]
    pure_b: bool = False
    pure_e: bool = False


@dataclass(frozen=True, eq=False)
class HarmonicFilters:
    """O[f] = Sum_n e[f, n] C_E(ell[n]) + b[f, n] C_B(ell[n]), on rising multipoles.

    Node n stands for the modes in a ring of unit width and radius `nu[n]`, or `width[n]` times as many.

    odd        The statistic is e C^EB - b C^BE instead, with the density in place of E for a lens. Its signal is zero.
    estimator  `ideal` statistics know no mask. `master` asks for decoupled band powers of masked maps. The others mark
               a data file's windows: with `file` they may be those of such band powers, with `file_master` the user
               says that the data are, and with `coupled` they are the mixing matrices of masked spectra.
    binning    [f, l] from l = 0: the weights with which `coupled` spectra were binned
    monopole   [f] the weight at l = 0. No signal has power there, but white noise has, and a band may start there.
    for_noise  If it is given, the white noise is that of these profiles, whatever the weights are.
    """

    scales: Scales
    ell: Floats
    nu: Floats
    e: Floats
    b: Floats
    width: Floats | float = 1.0
    odd: bool = False
    estimator: str = "ideal"
    binning: Floats | None = None
    monopole: Floats | float = 0.0
    for_noise: RealSpaceFilters | None = None


Filters = RealSpaceFilters | HarmonicFilters


def noise_profiles(filters: Filters) -> RealSpaceFilters | None:
    """Return the filters in real space from which the white noise is summed over pairs, if there are any."""
    return filters if isinstance(filters, RealSpaceFilters) else filters.for_noise


def is_odd(filters: Filters) -> bool:
    return isinstance(filters, HarmonicFilters) and filters.odd


def smooth_panels(breaks: Floats, frequency: float = 0.0) -> Floats:
    """Return the edges of panels, in radians, on each of which a profile is close to a polynomial.

    The intervals between `breaks` are split until theta_u / theta_l <= MAX_PANEL_RATIO and
    `frequency` (theta_u - theta_l) <= PANEL_PHASE.
    """
    ln_breaks = np.log(breaks)
    edges = np.exp(subdivided(ln_breaks, np.diff(ln_breaks) / np.log(MAX_PANEL_RATIO)))
    return subdivided(edges, np.diff(edges) * frequency / PANEL_PHASE)
