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
"""This is the redshift of last scattering, where the cosmology does not give it."""
EXTRAPOLATIONS = ("linear_growth", "zero")


@dataclass(frozen=True)
class LastScattering:
    """The source plane at redshift `z`. `chi` is its radial distance in Mpc/h, if the cosmology gives one."""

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
        """Return c / H(z) in Mpc/h past the table's end z_e, where only the matter's part of H^2 changes.

        H(z)^2 = H(z_e)^2 + H0^2 Omega_m [(1 + z)^3 - (1 + z_e)^3]
        """
        end = self.universe.z_max
        at_end = (HUBBLE_DISTANCE / self.universe.dchi_dz(np.array(end))) ** 2
        return HUBBLE_DISTANCE / np.sqrt(at_end + self.universe.omega_m * ((1 + z) ** 3 - (1 + end) ** 3))

    def _f_k_beyond(self, z: Floats) -> Floats:
        """Return the transverse distance f_K[z] in Mpc/h, for redshifts past the table's end.

        The further distance d is integrated in ln(1 + z), and added by f_K(chi + d) = f_K(chi) C(d) + C(chi) f_K(d),
        where C = df_K/dchi.
        """
        end = self.universe.z_max
        t, weight = gauss_panels(np.array([0.0, 1.0]), 16)
        span = np.log((1 + z[:, None]) / (1 + end))
        stretch = (1 + end) * np.exp(span * t)
        further = np.sum(self._dchi_dz(stretch - 1) * stretch * span * weight, axis=1)
        f_k = self.universe.f_k(np.array(end))
        step = self._transverse(further)
        return f_k * self.universe.cosine(step) + self.universe.cosine(f_k) * step

    def _transverse(self, chi: Floats) -> Floats:
        """Return f_K(chi) = sin(sqrt(K) chi) / sqrt(K), with K = -Omega_k (H0/c)^2 of either sign. Both are in
        Mpc/h.
        """
        return np.real(chi * np.sinc(np.sqrt(-self.universe.omega_k + 0j) * chi / HUBBLE_DISTANCE / np.pi))

    @property
    def f_k(self) -> Floats:
        """Return the transverse distance to last scattering, in Mpc/h."""
        if self.universe.z[-1] >= self.z:
            return self.universe.f_k(np.array(self.z))
        return self._f_k_beyond(np.array([self.z]))[0] if self.chi is None else self._transverse(np.array(self.chi))

    @property
    def reach(self) -> Floats:
        """Return the f_K out to which the matter counts, in Mpc/h."""
        end = self.universe.f_k(np.array(self.universe.z_max))
        return np.minimum(self.f_k, end) if self.extrapolation == "zero" else self.f_k

    def kernel(self, z: Floats, f_k: Floats) -> Floats:
        """Return the kernel in h/Mpc at the redshifts `z`, whose transverse distances in Mpc/h are `f_k`.

        W = (3/2) Omega_m (H0/c)^2 (1 + z) f_K(chi) f_K(chi* - chi) / f_K(chi*)        (Lewis & Challinor 2006)
        """
        efficiency = np.maximum(self.universe.cosine(f_k) - f_k * self.universe.cosine(self.f_k) / self.f_k, 0)
        return 1.5 * self.universe.omega_m / HUBBLE_DISTANCE**2 * (1 + z) * f_k * efficiency

    def appended_to(self, kernels: Kernels) -> Kernels:
        """Return `kernels` with the convergence of the CMB as one more tracer, which has no galaxies."""
        return dataclasses.replace(
            kernels,
            matter=np.vstack([kernels.matter, self.kernel(kernels.z, kernels.f_k)]),
            galaxy=np.pad(kernels.galaxy, ((0, 1), (0, 0))),
            field=np.append(kernels.field, MATTER),
            mean_bias=np.pad(kernels.mean_bias, ((0, 1), (0, 0))),
        )

    def spectrum_beyond(self, ell: Floats, on_sphere: bool) -> Floats:
        """Return what the matter past the tables' end z_e adds to the auto-spectrum, as [l] in sr.

            C(l) = Int_z_e^z* dchi (W / f_K)^2 P_lin((l + 1/2) / f_K, z_e) ((1 + z_e) / (1 + z))^2

        The last factor is the growth while matter dominates. `on_sphere` adds l (l + 1) / (l + 1/2)^2 for each leg.
        The rule has six panels of six nodes in ln(1 + z), and is guarded by tests/ingredients/test_tracers.py.
        """
        end = self.universe.z_max
        if self.extrapolation != "linear_growth" or end >= self.z:
            return np.zeros(len(ell))
        ln_stretch, weight = (array.ravel() for array in gauss_panels(np.log(np.geomspace(1 + end, 1 + self.z, 7)), 6))
        z = np.expm1(ln_stretch)
        f_k = self._f_k_beyond(z)
        power = self.universe.linear(np.full(len(z), end), (ell + 0.5) / f_k[:, None])
        measure = weight * (1 + z) * self._dchi_dz(z) * (self.kernel(z, f_k) / f_k * (1 + end) / (1 + z)) ** 2
        return measure @ power * (lensing_factors(ell)[1] / (ell + 0.5) ** 2 if on_sphere else 1) ** 2
