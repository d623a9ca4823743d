"""The HOD of Zheng, Coil & Zehavi 2007, for all galaxies above a threshold in luminosity."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from covsis.common.arrays import Floats
from covsis.halo_model.hods.base import Occupation, StellarMass


@dataclass(frozen=True)
class Zheng07(Occupation):
    """The HOD of a threshold sample (Zheng, Coil & Zehavi 2007). Its masses are in Msun/h."""

    log10_m_min: float
    sigma_log10_m: float
    log10_m0: float
    log10_m1: float
    alpha: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_positive("sigma_log10_m")
        if self.alpha < 0:
            raise self.impossible("alpha", "must be at least 0, or the number of satellites diverges at M0")

    def centrals(self, mass: Floats, z: Floats, stellar_mass: StellarMass) -> Floats:
        """Compute N_c[M] = [1 + erf((log10 M - log10_m_min) / sigma_log10_m)] / 2, which holds at all redshifts."""
        return special.erfc((self.log10_m_min - np.log10(mass)) / self.sigma_log10_m) / 2

    def satellites(self, mass: Floats, z: Floats, stellar_mass: StellarMass) -> Floats:
        """Compute N_s[M] = N_c ((M - M0) / M1)^alpha above M0. Lighter haloes have no satellites."""
        excess = np.maximum(mass - 10.0**self.log10_m0, 0) / 10.0**self.log10_m1
        return np.where(excess > 0, self.centrals(mass, z, stellar_mass) * excess**self.alpha, 0)
