"""The conditional stellar mass function (CSMF): an HOD for samples in bins of stellar mass."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from covsis.common.arrays import Floats
from covsis.common.errors import OptionError
from covsis.halo_model.hods.base import Occupation, StellarMass

LN10 = math.log(10)


@dataclass(frozen=True)
class ConditionalStellarMassFunction(Occupation):
    """Log-normal centrals and modified Schechter satellites (Yang et al. 2009; Dvornik et al. 2023).

    Per unit stellar mass m, whose unit is that of M0:
        Phi_c = exp(-log10(m / M_c)^2 / (2 sigma_c^2)) / (sqrt(2 pi) ln(10) sigma_c m)
        Phi_s = (phi_s / M_s) (m / M_s)^alpha_s exp(-(m / M_s)^2)
        M_c = M0 (M / M1)^gamma1 / (1 + M / M1)^(gamma1 - gamma2),    M_s = satellite_ratio M_c
        log10 phi_s = b0 + b1 (log10 M - log10_m_pivot)
    """

    has_stellar_mass = True

    log10_m0: float
    log10_m1: float
    gamma1: float
    gamma2: float
    sigma_c: float
    alpha_s: float
    b0: float
    b1: float
    satellite_ratio: float = 0.56
    log10_m_pivot: float = 13.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_positive("sigma_c", "satellite_ratio")

    def log10_central_mass(self, mass: Floats) -> Floats:
        """Compute log10 M_c [M], the median stellar mass of the central in a halo of `mass[M]`, in Msun/h."""
        ln_ratio = np.log(mass) - LN10 * self.log10_m1
        return self.log10_m0 + (self.gamma1 * ln_ratio + (self.gamma2 - self.gamma1) * np.logaddexp(0, ln_ratio)) / LN10

    def centrals(self, mass: Floats, z: Floats, stellar_mass: StellarMass) -> Floats:
        """Compute the probability [M] of a central between the limits, in a halo of `mass[M]`, in Msun/h.

            N_c = Int Phi_c dm = F(x_high) - F(x_low),    x = log10(m / M_c) / sigma_c

        F is the cumulative normal distribution. The result does not depend on redshift.
        """
        low, high = (_limits(stellar_mass, mass) - self.log10_central_mass(mass)) / self.sigma_c
        # Subtract in whichever tail the bin lies, where the normal distribution keeps its relative precision.
        side = np.where(low > 0, -1.0, 1.0)
        return np.abs(special.ndtr(side * high) - special.ndtr(side * low))

    def satellites(self, mass: Floats, z: Floats, stellar_mass: StellarMass) -> Floats:
        """Compute the mean number [M] of satellites between the limits, in a halo of `mass[M]`, in Msun/h.

        N_s = Int Phi_s dm = (phi_s / 2) Int t^(a - 1) e^-t dt,    t = (m / M_s)^2,    a = (alpha_s + 1) / 2
        """
        log10_cut_off = self.log10_central_mass(mass) + math.log10(self.satellite_ratio)
        # The integrand underflows long before t = 1e4, so the cap changes nothing, and t cannot overflow.
        low, high = 10 ** np.minimum(2 * (_limits(stellar_mass, mass) - log10_cut_off), 4)
        amplitude = 10 ** (self.b0 + self.b1 * (np.log10(mass) - self.log10_m_pivot))
        return amplitude / 2 * gamma_between((self.alpha_s + 1) / 2, low, high)


def gamma_between(a: float, low: Floats, high: Floats) -> Floats:
    """Compute Int_low^high t^(a - 1) e^-t dt, for any real a and 0 < low <= high."""
    if a <= 0.5:
        # Both terms are within round-off of zero where the difference could come out negative.
        return np.abs(_upper_gamma(a, low) - _upper_gamma(a, high))
    rising = special.gammainc(a, high) - special.gammainc(a, low)
    falling = special.gammaincc(a, low) - special.gammaincc(a, high)
    return special.gamma(a) * np.where(low < a, rising, falling)


def _upper_gamma(a: float, x: Floats) -> Floats:
    """Compute Gamma(a, x). SciPy has it for a >= 0, and below that Gamma(a, x) = [Gamma(a + 1, x) - x^a e^-x] / a."""
    if abs(a) < 1e-8:
        return special.exp1(x)
    if a > 0:
        return special.gamma(a) * special.gammaincc(a, x)
    return (_upper_gamma(a + 1, x) - x**a * np.exp(-x)) / a


def _limits(stellar_mass: StellarMass, mass: Floats) -> Floats:
    """Put the two limits in stellar mass on an axis in front of those of `mass`."""
    if stellar_mass is None:
        raise OptionError(
            "galaxies = csmf needs the limits of each lens sample in stellar mass. Give them in [survey]."
        )
    return np.reshape(stellar_mass, (2,) + (1,) * np.ndim(mass))
