"""The MASTER estimator (Hivon et al. 2002; Alonso, Sanchez & Slosar 2019), as a filter on pairs of points.

The spectrum of two masked maps, averaged over a band b, is Int dOmega R_b(theta) rho(theta) xi(theta). Here rho is the
correlation function of the two masks, and R_b is the mean of d^l(theta) over the band. Its window in l is therefore

    W_b(l) = (2 l + 1) / (4 pi) Int dOmega R_b rho d^l,

which is the binned coupling matrix. Decoupling takes those combinations of the R_b whose windows sum to 1 over their
own band, and to 0 over every other. For the shear, EE + BB and EE - BB decouple separately, with d_22 and d_2,-2.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import InputError
from covsis.filters.moments.sky import WIGNER_INDICES
from covsis.filters.pseudo_cl.quadrature import SphereRule
from covsis.filters.statistics.forms import BESSEL_ORDER, HarmonicFilters

LARGEST_CONDITION = 1e9
"""Beyond this condition number of the binned coupling matrix, the bands cannot be told apart on the mask."""


@dataclass(frozen=True, eq=False)
class MaskPair:
    """The masks of two tracers: `spectrum[l]` is Sum_m a_lm* a'_lm, over Int dOmega w w'. Windows end at `l_max`."""

    spectrum: Floats
    l_max: int
    _bands: dict[tuple[object, ...], tuple[Floats, Floats]] = field(default_factory=dict)

    @cached_property
    def rule(self) -> SphereRule:
        return SphereRule.for_degree(len(self.spectrum) + 2 * self.l_max)

    @cached_property
    def rho(self) -> Floats:
        """The masks' correlation function at the nodes of the `rule`. It is about 1 at theta = 0."""
        return self.rule.to_angles(self.spectrum, (0, 0))

    def bands(self, weights: Floats, indices: tuple[int, int]) -> tuple[Floats, Floats]:
        """Return R[band, theta] and W[band, l] of the means of the masked spectrum with `weights[band, l]`."""
        key = weights.tobytes(), indices
        if key not in self._bands:
            profile = self.rule.to_angles(weights, indices)
            response = self.rule.to_multipoles(profile * self.rho, indices, self.l_max)
            self._bands[key] = profile, response * (2 * np.arange(self.l_max + 1) + 1) / (4 * np.pi)
        return self._bands[key]


@dataclass(frozen=True, eq=False, kw_only=True)
class PseudoFilters(HarmonicFilters):
    """Band powers of masked maps. `e` and `b` are their windows, and `parts` their R[f, theta] by Bessel order."""

    masks: MaskPair
    parts: dict[int, Floats]
    shear: bool

    def responses(self, factor: Callable[[Floats, Floats], Floats], l_max: int) -> Floats:
        """Return Int dOmega R factor(theta, rho) d^l as [f, E or B, l], summed over the parts as for real space."""
        rule = self.masks.rule
        result, factors = np.zeros((len(self.e), 2, l_max + 1)), factor(rule.theta, self.masks.rho)
        for order, profile in self.parts.items():
            response = rule.to_multipoles(profile * factors, WIGNER_INDICES[order, self.shear], l_max)
            result[:, 0] += response
            result[:, 1] += self.shear * (-response if order == 4 else response)
        return result


def band_weights(edges: Ints, by_modes: bool = False) -> Floats:
    """Return the weights [band, l] of the mean over lo <= l < hi: equal ones, or else 2 l + 1."""
    ell = np.arange(edges[-1])
    inside = ((edges[:-1, None] <= ell) & (ell < edges[1:, None])) * (2.0 * ell + 1 if by_modes else 1.0)
    return inside / inside.sum(axis=1, keepdims=True)


def band_powers(
    masks: MaskPair, weights: Floats, probe: str, sign: int, decoupled: bool = True
) -> tuple[dict[int, Floats], Floats]:
    """Return R[band, theta] by Bessel order, and the windows [band, E or B, l]. `sign` is -1 for the spectrum BB."""
    shear, parts = probe == "shear", {}
    windows = np.zeros((len(weights), 2, masks.l_max + 1))
    for order, share in ({0: 0.5, 4: 0.5 * sign} if shear else {BESSEL_ORDER[probe]: 1.0}).items():
        profile, window = masks.bands(weights, WIGNER_INDICES[order, shear])
        mixing = _decoupling(window[:, : weights.shape[1]] @ (weights > 0).T) if decoupled else np.eye(len(weights))
        parts[order], window = share * mixing @ profile, share * mixing @ window
        windows[:, 0] += window
        windows[:, 1] += shear * (-window if order == 4 else window)
    return parts, windows


def _decoupling(coupling: Floats) -> Floats:
    if not np.linalg.cond(coupling) < LARGEST_CONDITION:
        raise InputError(
            "estimator = master: the mask cannot tell these bands apart, so they cannot be decoupled. Make them wider "
            "than about 2 pi over the footprint's width in radians, and start those of the shear at l = 2 or above."
        )
    return np.linalg.inv(coupling)
