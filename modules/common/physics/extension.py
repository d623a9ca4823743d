"""Distances and power spectra a little past the highest redshift of a Boltzmann code's tables."""

import dataclasses

import numpy as np

from covsis.common.arrays import HUBBLE_DISTANCE, Floats
from covsis.common.numerics.grids import spline
from covsis.common.physics.redshifts import cumulative_moments
from covsis.common.physics.universe import Power, Universe
from covsis.common.records.survey import Distribution

STEP = 0.02
"""The step of the new rows in ln(1 + z)."""
CURVATURE = 3.0
"""A generous size of d^2 ln P / d ln(1 + z)^2, which a power law leaves out."""
EARLIEST_END = 2.0
"""Below this redshift dark energy matters, and its density cannot be held."""
MAX_ERROR = 0.01
"""The tables are continued only if `extension_error` is below this for every bin.

That bound is generous. For a lens bin with 17 % past z = 3 it is 0.003, and the spectra change by 6e-5.
"""


def extended(universe: Universe, z_max: float) -> Universe:
    """Return the universe with every table continued to `z_max`.

    At each k, P goes on as a power law in 1 + z. Past the last row z_e, dark energy keeps its density, so that

        E^2(z) = E^2(z_e) + Omega_m [(1 + z)^3 - (1 + z_e)^3] + Omega_k [(1 + z)^2 - (1 + z_e)^2].
    """
    z = _new_rows(universe.z[-1], z_max)

    def dchi_dz(at: Floats) -> Floats:
        now, end = 1 + at, 1 + universe.z[-1]
        gain = universe.omega_m * (now**3 - end**3) + universe.omega_k * (now**2 - end**2)
        return HUBBLE_DISTANCE / np.sqrt((HUBBLE_DISTANCE / universe.dchi_dz_table[-1]) ** 2 + gain)

    low, last = np.append(universe.z[-1], z)[:-1], universe.f_k_table[-1:]
    chi = np.cumsum((z - low) * (dchi_dz(low) + 4 * dchi_dz((low + z) / 2) + dchi_dz(z)) / 6)
    angle = np.sqrt(complex(-universe.omega_k)) * chi / HUBBLE_DISTANCE
    f_k = (last * np.cos(angle) + universe.cosine(last) * chi * np.sinc(angle / np.pi)).real
    return dataclasses.replace(
        universe,
        z=np.append(universe.z, z),
        f_k_table=np.append(universe.f_k_table, f_k),
        dchi_dz_table=np.append(universe.dchi_dz_table, dchi_dz(z)),
        linear=_extended_power(universe.linear, z_max),
        nonlinear=_extended_power(universe.nonlinear, z_max),
        extended_from=universe.z_max,
    )


def extension_error(distribution: Distribution, z_end: float) -> float:
    """Bound the share by which a bin's power is wrong: the mean of CURVATURE ln((1 + z) / (1 + z_end))^2 / 2."""
    z = np.linspace(z_end, max(distribution.z[-1], z_end), 50)
    share, middle = np.abs(np.diff(cumulative_moments(distribution, z)[0])), (z[1:] + z[:-1]) / 2
    return float(share @ np.log((1 + middle) / (1 + z_end)) ** 2 * CURVATURE / 2)


def _new_rows(z_end: float, z_max: float) -> Floats:
    count = max(np.ceil((np.log1p(z_max) - np.log1p(z_end)) / STEP), 0)
    return np.expm1(np.log1p(z_end) + STEP * np.arange(1, count + 1))


def _extended_power(power: Power, z_max: float) -> Power:
    z, x = _new_rows(power.z[-1], z_max), np.log1p(power.z)
    slope = (power.ln_p[-1] - spline(x, power.ln_p.T, x[-1:] - 2 * STEP)[:, 0]) / (2 * STEP)
    rows = power.ln_p[-1] + np.outer(np.log1p(z) - x[-1], slope)
    return Power(np.append(power.z, z), power.ln_k, np.vstack([power.ln_p, rows]))
