"""Distances and power spectra as functions, built on the tables of whichever module gave the cosmology."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from covsis.common.arrays import CRITICAL_DENSITY, HUBBLE_DISTANCE, Floats
from covsis.common.numerics.grids import Bicubic, spline

GROWTH_K = 0.1
"""The wavenumber, in h/Mpc, whose linear growth stands for all. Only massive neutrinos make it matter."""
END_STEP = 0.03
"""The least range of ln k over which a table's last slope is taken, so that finer tables go on in the same way.

With the slope of the last step alone, the super-sample term of near lenses moved by up to 0.5 % between accuracies.
"""


@dataclass(frozen=True)
class Power:
    """This is P(k, z) in (Mpc/h)^3, with k in h/Mpc.

    It is a bicubic spline of `ln_p[z, k]` in ln(1 + z) and ln k, and a power law past both ends in k.
    """

    z: Floats
    ln_k: Floats
    ln_p: Floats

    @cached_property
    def _held(self) -> Bicubic:
        return Bicubic.through(np.log1p(self.z), self.ln_k, self.ln_p[None])

    @cached_property
    def _end_slopes(self) -> Floats:
        """This is dln P / dln k below and above the table, as [z, 2]."""
        steps = np.maximum(np.diff(self.ln_k)[[0, -1]], END_STEP) * [-1, 1]
        return (self.ln_p[:, [0, -1]] - spline(self.ln_k, self.ln_p, self.ln_k[[0, -1]] - steps)) / steps

    def log(self, z: Floats, ln_k: Floats) -> Floats:
        """Return ln P [z, k], where `ln_k` is [k] or [z, k]."""
        held = self._held(np.log1p(z), np.broadcast_to(ln_k, (len(z), ln_k.shape[-1])))[0]
        below, above = spline(np.log1p(self.z), self._end_slopes.T, np.log1p(z))[..., None]
        return held + below * np.minimum(ln_k - self.ln_k[0], 0) + above * np.maximum(ln_k - self.ln_k[-1], 0)

    def __call__(self, z: Floats, k: Floats) -> Floats:
        """Return P [z, k] in (Mpc/h)^3, where `k`, in h/Mpc, is [k] or [z, k]."""
        return np.exp(self.log(z, np.log(k)))


def top_hat_sigma_8(linear: Power) -> float:
    """Return sigma_8, where sigma_8^2 = Int dln k k^3 P(k, 0) W(k R)^2 / (2 pi^2) for the top-hat W of R = 8 Mpc/h."""
    ln_k = np.linspace(np.log(1e-4), np.log(20), 1500)
    k = np.exp(ln_k)
    window = 3 * (np.sin(8 * k) - 8 * k * np.cos(8 * k)) / (8 * k) ** 3
    return float(np.sqrt(np.trapezoid(k**3 * linear(np.zeros(1), k)[0] * window**2, ln_k) / (2 * np.pi**2)))


@dataclass(frozen=True)
class Universe:
    """`f_k_table` (the transverse comoving distance) and `dchi_dz_table` are in Mpc/h, at the redshifts `z`.

    `extended_from` is the redshift at which the tables really end, if they have been continued past it.
    """

    omega_m: float
    omega_k: float
    z: Floats
    f_k_table: Floats
    dchi_dz_table: Floats
    linear: Power
    nonlinear: Power
    extended_from: float | None = None

    @property
    def z_max(self) -> float:
        return float(min(self.z[-1], self.linear.z[-1], self.nonlinear.z[-1]))

    @property
    def mean_density(self) -> float:
        """This is the comoving density of matter, Omega_m rho_crit, in (Msun/h) / (Mpc/h)^3."""
        return CRITICAL_DENSITY * self.omega_m

    def f_k(self, z: Floats) -> Floats:
        """Return the transverse comoving distance f_K in Mpc/h, in the shape of `z`."""
        return spline(np.log1p(self.z), self.f_k_table, np.log1p(z))

    def cosine(self, f_k: Floats) -> Floats:
        """Return df_K/dchi = sqrt(1 + Omega_k (f_K H0 / c)^2) at the transverse distance `f_k`, in Mpc/h.

        It follows from f_K(chi) in equation 16 of Hogg (1999, arXiv:astro-ph/9905116), and is 1 in a flat universe.
        """
        return np.sqrt(1 + self.omega_k * (f_k / HUBBLE_DISTANCE) ** 2)

    def dchi_dz(self, z: Floats) -> Floats:
        """Return dchi/dz = c / H(z) in Mpc/h, in the shape of `z`."""
        return np.exp(spline(np.log1p(self.z), np.log(self.dchi_dz_table), np.log1p(z)))

    @cached_property
    def _ln_growth(self) -> Floats:
        ln_p = self.linear.log(np.append(self.linear.z, 0), np.log([GROWTH_K]))[:, 0]
        return (ln_p[:-1] - ln_p[-1]) / 2

    def growth(self, z: Floats) -> Floats:
        """Return the growth factor D(z) = sqrt(P_lin(k, z) / P_lin(k, 0)) at k = `GROWTH_K`, in the shape of `z`."""
        return np.exp(spline(np.log1p(self.linear.z), self._ln_growth, np.log1p(z)))

    def growth_rate(self, z: Floats) -> Floats:
        """Return the growth rate f = dln D / dln a, from a central difference, in the shape of `z`."""
        step = 1e-3
        later, earlier = self.growth((1 + z) * np.exp([[-step], [step]]) - 1)
        return np.log(later / earlier) / (2 * step)
