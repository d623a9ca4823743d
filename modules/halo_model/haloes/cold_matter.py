"""The cold dark matter and the baryons, from which alone haloes form (Castorina et al. 2014, arXiv:1311.1212).

Massive neutrinos are too fast to fall into haloes. So the mass function and the bias are those of the cold matter's
density and linear spectrum, and the bias multiplies the cold matter's overdensity.
"""

from dataclasses import dataclass, replace

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.physics.universe import Power, Universe

SLACK = 0.01
"""The two tables may stray this far, in ln P, from what neutrinos can do. Coarse tables differ by that in the BAO."""


@dataclass(frozen=True)
class ColdMatter:
    """`share` is Omega_cb / Omega_m, and `excess` is the linear P_cb / P_m, which is held outside its table."""

    share: float
    excess: Power

    @classmethod
    def of(cls, share: float, cold: Power, total: Power) -> "ColdMatter":
        """Compare the two linear spectra. They are equal at the lowest k, even if a module has rescaled just one."""
        ln_ratio = cold.ln_p - total.log(cold.z, cold.ln_k)
        return cls(share, Power(cold.z, cold.ln_k, ln_ratio - ln_ratio[:, :1]))

    @property
    def is_possible(self) -> bool:
        """Neutrinos cluster less than the cold matter, and at the least not at all: 1 <= P_cb / P_m <= 1 / share^2."""
        return bool(self.excess.ln_p.min() > -SLACK and self.excess.ln_p.max() < SLACK - 2 * np.log(self.share))

    def ln_excess(self, z: Floats, ln_k: Floats) -> Floats:
        """Return ln(P_cb / P_m) as [z, k], for k in h/Mpc."""
        return self.excess.log(np.minimum(z, self.excess.z[-1]), np.clip(ln_k, *self.excess.ln_k[[0, -1]]))

    def universe(self, whole: Universe) -> Universe:
        """Return the universe as the mass function sees it, with the cold matter's density and linear spectrum."""
        linear = whole.linear
        cold = Power(linear.z, linear.ln_k, linear.ln_p + self.ln_excess(linear.z, linear.ln_k))
        return replace(whole, omega_m=self.share * whole.omega_m, linear=cold)
