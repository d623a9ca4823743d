"""How a footprint damps the correlation functions in a Gaussian term, and what that does to the spectra.

A Gaussian term is a ring of links, which are filters and correlation functions. The mask keeps a ring about as often as
if each link were kept on its own, so a correlation function is multiplied by a function g(theta) of the pair density.
g is written as a sum of Gaussians with positive shares. Each of those smooths the spectra with a positive kernel, so
the damped spectra are positive by construction. Angles are in radians.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.special import ive

from covsis.common.arrays import Floats, Ints
from covsis.common.numerics.grids import gauss_rule, spline_weights
from covsis.common.physics.pair_density import LEAST_DENSITY, further_out, unholed_share

WIDTHS = np.geomspace(2e-5, 2.0, 26)
"""The widths s of the Gaussians exp(-theta^2 / 2 s^2). Steps of a factor 1.6 follow a power law to a few in 1e4."""
NARROW = 300.0
"""Beyond this l s, a kernel is so much narrower than the spectrum's nodes that it changes nothing."""


@dataclass(frozen=True)
class Damping:
    """g(theta) = Sum_s shares[s] exp(-theta^2 / 2 s^2) + 1 - Sum_s shares[s], for the WIDTHS s.

    g reaches over one patch of the footprint, which holds the share `patch` of its area.
    """

    shares: Floats
    patch: float = 1.0

    @classmethod
    def of_pair_density(cls, theta: Floats, rho: Floats, area: float = 0.0) -> "Damping":
        """Fit g = min[sqrt(rho), h rho(1.5 theta) / rho], for a pair density `rho` that starts at 1.

        The outline keeps a link with the probability sqrt(rho), to first order in its length. Holes that are smaller
        than the link remove each end on its own, which gives their factor h where the outline would give sqrt(h).
        Int dOmega rho ends at the first gap, so it is the area of one patch. `area` is that of all, in sr, if known.
        """
        rho = np.minimum(rho, 1)
        target = np.minimum(np.sqrt(rho), unholed_share(theta, rho) * further_out(theta, rho) / rho)
        # Past the diameter the table is held. Over the whole sky, that floor would outweigh a small field.
        held = (rho == rho[-1]) & (rho < 10 * LEAST_DENSITY)
        target[held] = 0
        shares = nnls(1 - np.exp(-((theta[:, None] / WIDTHS) ** 2) / 2), 1 - target, maxiter=2000)[0]
        patch = float(np.trapezoid(2 * np.pi * np.sin(theta) * rho * ~held, theta))
        return cls(shares / max(shares.sum(), 1), patch / max(area, patch) if held.any() else 1.0)

    @property
    def constant(self) -> float:
        """The part of g that reaches across the whole sky."""
        return max(1 - float(self.shares.sum()), 0.0)

    def __call__(self, theta: Floats) -> Floats:
        return np.exp(-((theta[..., None] / WIDTHS) ** 2) / 2) @ self.shares + self.constant

    def transform(self, nu: Floats) -> Floats:
        """Return Int d^2theta g J_0(nu theta), in sr. The constant part of g is a monopole on the sphere."""
        gaussians = np.exp(-((nu[..., None] * WIDTHS) ** 2) / 2) @ (2 * np.pi * WIDTHS**2 * self.shares)
        return gaussians + 4 * np.pi * self.constant * (nu == 0)

    def mean_share(self, nu: Floats) -> Floats:
        """Return the share of the power at `nu` that goes into the survey's own mean density.

        Of the means of 1 / `patch` patches only one is lost. So a product of two such means keeps 1 - `patch`, and each
        keeps the root of that.
        """
        return (1 - np.sqrt(1 - self.patch)) * self.transform(nu) / self.transform(np.zeros(1))

    def smoothing(self, ell: Floats, offset: float, share: Floats | None = None) -> Floats:
        """Return G[4, l, l'], which takes `share` x C at the nodes `ell` to the spectrum of g xi_q. nu is l + `offset`.

        For one Gaussian and the Bessel order q, Weber's second integral gives the kernel

            C~(nu) = Int nu' dnu' s^2 exp(-s^2 (nu^2 + nu'^2) / 2) I_q(s^2 nu nu') C(nu').

        The first three entries are for q = 0, 2 and 4. The last is for q = 0 where the mean density is subtracted:
        C~(nu) - C~(0) `mean_share`. `share` is linear between the nodes.
        """
        nu, x = ell + offset, np.log(ell + 0.5)
        share = np.ones(len(ell)) if share is None else share
        matrices, at_zero = np.zeros((3, len(ell), len(ell))), np.zeros(len(ell))
        unchanged = np.full(len(ell), self.constant)
        for width, part in zip(WIDTHS[self.shares > 0], self.shares[self.shares > 0], strict=True):
            wide = nu * width < NARROW
            unchanged[~wide] += part
            centre = np.append(0, nu[wide])[:, None]
            points, measure = _around(centre, 6 / width, nu[-1])
            kernel = part * measure * width**2 * np.exp(-((width * (centre - points)) ** 2) / 2)
            kernel = kernel * ive(np.array([0, 2, 4])[:, None, None], width**2 * centre * points)
            ln_points = np.clip(np.log(points - offset + 0.5), x[0], x[-1])
            weights = spline_weights(x, ln_points.ravel()).reshape(*points.shape, -1)
            rows = np.einsum("qlp,lpn->qln", kernel * np.interp(ln_points, x, share), weights)
            matrices[:, wide] += rows[:, 1:]
            at_zero += rows[0, 0]
        matrices += np.diag(unchanged * share)
        return np.concatenate([matrices, [matrices[0] - np.outer(self.mean_share(nu), at_zero)]])


def _around(centre: Floats, reach: float, top: float) -> tuple[Floats, Floats]:
    """Return nodes [centre, point] between nu = 1 and `top`, within `reach` of each centre, and their nu dnu.

    The rule is Gauss's in sqrt(nu), which follows both the kernel and a spectrum that rises steeply towards low l.
    """
    t, weight = gauss_rule(48)
    low, high = np.sqrt(np.maximum(centre - reach, 1)), np.sqrt(np.minimum(centre + reach, top))
    root = low + (high - low) * t
    return root**2, 2 * root**3 * (high - low) * weight


def damped_spectra(smoothing: Floats, cl: Floats, cl_b: Floats | None, kind: Ints) -> tuple[Floats, Floats]:
    """Return the E and B modes [i, j, l] of the damped spectra. `smoothing` is that of `Damping`.

    `kind[i, j]` picks the entry of `smoothing` for each pair, with 2 for two shears. Their xi+ and xi- are damped
    alike, and that makes B modes: C~_E +- C~_B = G_(0 or 4) (C_E +- C_B).
    """
    e_modes, b_modes = np.empty(cl.shape), np.zeros(cl.shape)
    for number in (0, 1, 3):
        e_modes[kind == number] = cl[kind == number] @ smoothing[number].T
    e, b = cl[kind == 2], 0 if cl_b is None else cl_b[kind == 2]
    plus, minus = (e + b) @ smoothing[0].T, (e - b) @ smoothing[2].T
    e_modes[kind == 2], b_modes[kind == 2] = (plus + minus) / 2, (plus - minus) / 2
    return e_modes, b_modes
