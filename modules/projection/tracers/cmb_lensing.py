"""The convergence of the CMB, from a single source plane at last scattering (Lewis & Challinor 2006)."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from covsis.common.arrays import HUBBLE_DISTANCE, Floats
from covsis.common.errors import OptionError
from covsis.common.numerics.grids import gauss_panels
from covsis.common.physics.sphere import lensing_factors
from covsis.common.physics.universe import Universe
from covsis.common.records.halo_model import MATTER
from covsis.common.records.projection import Kernels

Z_STAR = 1089.0
"""The redshift of last scattering, where the cosmology does not give it."""
EXTRAPOLATIONS = ("linear_growth", "zero")


@dataclass(frozen=True)
class LastScattering:
    """`chi` is its radial distance in Mpc/h, if the cosmology gives one."""

    universe: Universe
    z: float
    chi: float | None
    extrapolation: str | None

    def __post_init__(self) -> None:
        if self.universe.z_max < self.z and not self.extrapolation:
            raise OptionError(
                f"cmb_lensing needs distances and P(k) to z = {self.z:.0f}, and they end at {self.universe.z_max:g}. "
                f"Set [cosmology] z_max = 1100, or extrapolation_cmb_lensing to one of: {', '.join(EXTRAPOLATIONS)}."
            )

    def _dchi_dz(self, z: Floats) -> Floats:
        """Past the table, only the matter's part of H^2 changes."""
        end = self.universe.z_max
        at_end = (HUBBLE_DISTANCE / self.universe.dchi_dz(np.array(end))) ** 2
        return HUBBLE_DISTANCE / np.sqrt(at_end + self.universe.omega_m * ((1 + z) ** 3 - (1 + end) ** 3))

    def _f_k_beyond(self, z: Floats) -> Floats:
        end = self.universe.z_max
        t, weight = gauss_panels(np.array([0.0, 1.0]), 16)
        span = np.log((1 + z[:, None]) / (1 + end))
        stretch = (1 + end) * np.exp(span * t)
        further = np.sum(self._dchi_dz(stretch - 1) * stretch * span * weight, axis=1)
        f_k = self.universe.f_k(np.array(end))
        step = self._transverse(further)
        return f_k * self.universe.cosine(step) + self.universe.cosine(f_k) * step

    def _transverse(self, chi: Floats) -> Floats:
        return np.real(chi * np.sinc(np.sqrt(-self.universe.omega_k + 0j) * chi / HUBBLE_DISTANCE / np.pi))

    @property
    def f_k(self) -> Floats:
        if self.universe.z[-1] >= self.z:
            return self.universe.f_k(np.array(self.z))
        return self._f_k_beyond(np.array([self.z]))[0] if self.chi is None else self._transverse(np.array(self.chi))

    @property
    def reach(self) -> Floats:
        """The f_K out to which the matter counts."""
        end = self.universe.f_k(np.array(self.universe.z_max))
        return np.minimum(self.f_k, end) if self.extrapolation == "zero" else self.f_k

    def kernel(self, z: Floats, f_k: Floats) -> Floats:
        """W = (3/2) Omega_m (H0/c)^2 (1 + z) f_K(chi) f_K(chi* - chi) / f_K(chi*), in h/Mpc."""
        efficiency = np.maximum(self.universe.cosine(f_k) - f_k * self.universe.cosine(self.f_k) / self.f_k, 0)
        return 1.5 * self.universe.omega_m / HUBBLE_DISTANCE**2 * (1 + z) * f_k * efficiency

    def appended_to(self, kernels: Kernels) -> Kernels:
        return dataclasses.replace(
            kernels,
            matter=np.vstack([kernels.matter, self.kernel(kernels.z, kernels.f_k)]),
            galaxy=np.pad(kernels.galaxy, ((0, 1), (0, 0))),
            field=np.append(kernels.field, MATTER),
            mean_bias=np.pad(kernels.mean_bias, ((0, 1), (0, 0))),
        )

    def spectrum_beyond(self, ell: Floats, on_sphere: bool) -> Floats:
        """What the matter past the tables adds to the auto-spectrum, if its linear P falls as (1 + z)^-2."""
        end = self.universe.z_max
        if self.extrapolation != "linear_growth" or end >= self.z:
            return np.zeros(len(ell))
        ln_stretch, weight = (array.ravel() for array in gauss_panels(np.log(np.geomspace(1 + end, 1 + self.z, 7)), 6))
        z = np.expm1(ln_stretch)
        f_k = self._f_k_beyond(z)
        power = self.universe.linear(np.full(len(z), end), (ell + 0.5) / f_k[:, None])
        measure = weight * (1 + z) * self._dchi_dz(z) * (self.kernel(z, f_k) / f_k * (1 + end) / (1 + z)) ** 2
        return measure @ power * (lensing_factors(ell)[1] / (ell + 0.5) ** 2 if on_sphere else 1) ** 2
