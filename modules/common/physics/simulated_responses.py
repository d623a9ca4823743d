"""How the matter's non-linear spectrum answers a long mode, after separate-universe simulations.

A long mode has a density delta and a tide K_ij. It changes the spectrum by (Barreira, Krause & Schmidt 2018)

    dP / P = R_1 delta + R_K K_ij k_i k_j / k^2,    R_1 = 1 + G_1 - n / 3,    R_K = G_K - n,    n = dln P / dln k.

The slope n is that of the pipeline's own spectrum. The growth responses G_1 and G_K are our fits to the measurements
of Wagner et al. 2015 (to k = 3.2 h/Mpc and z = 3) and of Schmidt et al. 2018 (to k = 2 h/Mpc and z = 2.6).
"""

from dataclasses import dataclass

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.physics.universe import Universe

SIMULATED_AMPLITUDE = 0.8
"""The fits take the simulations to have this sigma_8 today, and to grow as a flat universe with Omega_m = 0.27."""
FITTED_EPOCHS = -1.2, 0.0
"""The simulations cover this range of ln(sigma_8(z) / 0.8). Outside it, a fit keeps its shape and only moves in k."""


@dataclass(frozen=True)
class GrowthResponse:
    """G = end + (start - end) (1 + a x^rise) / (1 + x^turn)^((rise + 1/2) / turn), with x = k / k_turn.

    It goes from the `start` of perturbation theory to the `end` of haloes that no longer feel the long mode, which it
    approaches as k^(-1/2). With t = ln(sigma_8(z) / 0.8), `scale` is the polynomial in t that gives ln k_turn, for k in
    h/Mpc, and `height` is the one that gives ln a. So the cosmology and the redshift enter through sigma_8(z) alone.
    """

    start: float
    end: float
    scale: tuple[float, float, float]
    height: tuple[float, float]
    rise: float
    turn: float

    def __call__(self, amplitude: Floats, k: Floats) -> Floats:
        """Return G[z, k] for the linear sigma_8 `amplitude[z]`, and for `k` in h/Mpc."""
        t = np.log(amplitude / SIMULATED_AMPLITUDE)[:, None]
        held = np.clip(t, *FITTED_EPOCHS)
        x = k / np.exp(self.scale[0] + (self.scale[1] + self.scale[2] * held) * t)
        peak = 1 + np.exp(self.height[0] + self.height[1] * held) * x**self.rise
        return self.end + (self.start - self.end) * peak / (1 + x**self.turn) ** ((self.rise + 0.5) / self.turn)


DENSITY_GROWTH = GrowthResponse(26 / 21, -3 / 4, (-0.039, -0.770, 0.341), (0.355, -0.367), 1.552, 2.181)
TIDAL_GROWTH = GrowthResponse(8 / 7, -9 / 4, (-0.078, -1.395, -0.518), (-0.401, -0.372), 1.739, 1.874)


def linear_amplitude(universe: Universe, z: Floats) -> Floats:
    """Return sigma_8[z], the linear spectrum's rms overdensity in spheres of radius 8 Mpc/h."""
    ln_k = np.linspace(np.log(1e-3), np.log(5), 200)
    x = 8 * np.exp(ln_k)
    window = 3 * (np.sin(x) - x * np.cos(x)) / x**3
    return np.sqrt(np.trapezoid(np.exp(universe.linear.log(z, ln_k) + 3 * ln_k) * window**2, ln_k) / (2 * np.pi**2))


def logarithmic_responses(universe: Universe, z: Floats, k: Floats) -> tuple[Floats, Floats]:
    """Return the dimensionless R_1 and R_K of this module, each as [z, k], for `k` in h/Mpc."""
    amplitude, ln_k, shift = linear_amplitude(universe, z), np.log(k), 0.01
    slope = (universe.nonlinear.log(z, ln_k + shift) - universe.nonlinear.log(z, ln_k - shift)) / (2 * shift)
    return 1 + DENSITY_GROWTH(amplitude, k) - slope / 3, TIDAL_GROWTH(amplitude, k) - slope
