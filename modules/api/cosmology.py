"""A cosmology that the caller has computed: arrays from any code, or a pyccl `Cosmology`."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from cosmosis.datablock import DataBlock
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from covsis.api.values import number
from covsis.common.arrays import HUBBLE_DISTANCE, Floats
from covsis.common.errors import InputError
from covsis.common.physics.universe import Power, top_hat_sigma_8
from covsis.common.records.cosmology import LATEST_START, PARAMETERS

WAVENUMBERS_NEEDED = (2e-3, 1.0)
"""The tables must span this, in 1/Mpc, since a power law could follow neither the turnover nor the haloes."""
SLOPE_TOLERANCE = 0.02
"""The slope of the distances at z = 0 may differ from c / H0 by this fraction."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CosmologyTables:
    """Distances and matter power spectra from another code, to be used in place of CAMB's.

    The units are those of Cobaya, CLASS and pyccl: Mpc, with no factor of h. The tables are interpolated with cubic
    splines, and the spectra are continued as power laws past both ends in k. The redshifts must cover every n(z).

    Attributes:
        h: H0 in units of 100 km/s/Mpc.
        omega_m: The density of all matter today, with massive neutrinos, over the critical density.
        z: The redshifts of the spectra, `[z]`, rising from 0.
        k: The wavenumbers in 1/Mpc, `[k]`, rising from 0.002 or less to 1 or more. About 10 is enough for a
            covariance, and 40 nodes for each unit of ln k follow the baryon oscillations.
        linear: The linear spectrum of all matter in Mpc³, `[z, k]`.
        nonlinear: The non-linear spectrum in Mpc³, `[z, k]`.
        distance: The comoving distance along the line of sight in Mpc, at `z` or at `z_distance`.
        z_distance: The redshifts of `distance`, rising from 0, if they are not `z`.
        omega_k: The curvature, which is positive in an open universe.

    Raises:
        InputError: If the shapes do not fit, or the arrays are plainly in another order or unit.
    """

    h: float
    omega_m: float
    z: ArrayLike
    k: ArrayLike
    linear: ArrayLike
    nonlinear: ArrayLike
    distance: ArrayLike
    z_distance: ArrayLike | None = None
    omega_k: float = 0.0

    def __post_init__(self) -> None:
        _checked(self)

    def __repr__(self) -> str:
        return f"<CosmologyTables: h = {self.h:g}, omega_m = {self.omega_m:g}, spectra of {np.shape(self.linear)}>"


def write_cosmology(block: DataBlock, tables: CosmologyTables) -> None:
    """Write the tables in the sections and units of the CosmoSIS standard library, with the sigma_8 that they have.

    f_K = (c / H0) sinh(sqrt(Omega_k) chi H0 / c) / sqrt(Omega_k), and H / c = dz / dchi (Hogg 1999).
    """
    z, k, linear, nonlinear, z_distance, chi, slope = _checked(tables)
    h = float(tables.h)
    angle = np.sqrt(complex(-tables.omega_k)) * chi * h / HUBBLE_DISTANCE
    f_k = chi * np.sinc(angle / np.pi).real
    distances = {"z": z_distance, "a": 1 / (1 + z_distance), "d_c": chi, "d_m": f_k, "h": 1 / slope}
    for name, values in (distances | {"d_a": f_k / (1 + z_distance), "d_l": f_k * (1 + z_distance)}).items():
        block["distances", name] = values
    for section, power in (("matter_power_lin", linear), ("matter_power_nl", nonlinear)):
        block.put_grid(section, "z", z, "k_h", k / h, "p_k", power * h**3)
    sigma_8 = top_hat_sigma_8(Power(z, np.log(k / h), np.log(linear * h**3)))
    for name, value in {"h0": h, "omega_m": tables.omega_m, "omega_k": tables.omega_k, "sigma_8": sigma_8}.items():
        block[PARAMETERS, name] = float(value)


def _checked(tables: CosmologyTables) -> tuple[Floats, ...]:
    """Return z, k, the two spectra, the redshifts of the distances, chi and dchi/dz as arrays."""
    h, omega_m, _ = (number(getattr(tables, name), f"cosmology: {name}") for name in ("h", "omega_m", "omega_k"))
    if not 0 < h < 5 or omega_m <= 0:
        raise InputError(f"cosmology: h = {h:g} and omega_m = {omega_m:g} must be positive, and h is H0 / 100.")
    z, k = _axis(tables.z, "z"), _axis(tables.k, "k")
    if not 0 < k[0] <= WAVENUMBERS_NEEDED[0] or k[-1] < WAVENUMBERS_NEEDED[1]:
        raise InputError(
            f"cosmology: k spans {k[0]:g} to {k[-1]:g}. It must be positive, and span at least "
            f"{WAVENUMBERS_NEEDED[0]:g} to {WAVENUMBERS_NEEDED[1]:g} in 1/Mpc."
        )
    linear, nonlinear = (_spectrum(getattr(tables, name), name, (len(z), len(k))) for name in ("linear", "nonlinear"))
    if nonlinear[0, (small := np.searchsorted(k, 1.0))] < 0.9 * linear[0, small]:
        raise InputError("cosmology: at k = 1/Mpc, nonlinear is less than linear. Are the two swapped?")
    z_distance = z if tables.z_distance is None else _axis(tables.z_distance, "z_distance")
    if (chi := _array(tables.distance, "distance")).shape != z_distance.shape:
        raise InputError(
            f"cosmology: distance has the shape {chi.shape} for {len(z_distance)} redshifts. If it has redshifts of "
            "its own, give them as z_distance."
        )
    slope = CubicSpline(np.log1p(z_distance), chi)(np.log1p(z_distance), 1) / (1 + z_distance)
    if abs(slope[0] * h / HUBBLE_DISTANCE - 1) > SLOPE_TOLERANCE or slope.min() <= 0 or slope[-1] > 2 * slope[0]:
        raise InputError(
            f"cosmology: distance must be the comoving distance in Mpc, which keeps rising, ever more slowly, from a "
            f"slope of c / H0 = {HUBBLE_DISTANCE / h:.0f}. Its slope goes from {slope[0]:.0f} to {slope[-1]:.0f}. Is "
            "it in Mpc/h, another kind of distance, or on too few redshifts?"
        )
    return z, k, linear, nonlinear, z_distance, chi, slope


def _array(values: Any, name: str) -> Floats:
    unit = str(getattr(values, "unit", "")).replace(" ", "")
    if unit not in ("", "redshift", {"k": "1/Mpc", "distance": "Mpc"}.get(name, "Mpc3")):
        raise InputError(f"cosmology: {name} is in {unit}. Give all lengths in Mpc.")
    try:
        array = np.array(values, float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"cosmology: {name} must be an array of numbers.") from None
    if not np.isfinite(array).all():
        raise InputError(f"cosmology: {name} is not finite throughout.")
    return array


def _axis(values: Any, name: str) -> Floats:
    axis = _array(values, name)
    if axis.ndim != 1 or len(axis) < 4 or (np.diff(axis) <= 0).any():
        raise InputError(f"cosmology: {name} must be a list of four or more numbers that rise.")
    if name != "k" and not 0 <= axis[0] <= LATEST_START:
        raise InputError(f"cosmology: {name} starts at {axis[0]:g}. It must start at 0.")
    return axis


def _spectrum(values: Any, name: str, shape: tuple[int, int]) -> Floats:
    power = _array(values, name)
    if power.shape != shape:
        raise InputError(f"cosmology: {name} has the shape {power.shape}, and must be [z, k], which is {shape}.")
    if power.min() <= 0:
        raise InputError(f"cosmology: {name} must be positive throughout. Give P itself, and not its logarithm.")
    if name == "linear" and (np.diff(power, axis=0) > 0).mean() > 0.2:
        raise InputError("cosmology: linear must fall as z rises. Are its rows reversed, or its axes swapped?")
    return power


def tables_of(cosmology: Any, z_max: float) -> CosmologyTables:
    """Return the tables themselves, or those of a pyccl `Cosmology` up to `z_max`."""
    if isinstance(cosmology, CosmologyTables):
        return cosmology
    pyccl: Any = sys.modules.get("pyccl")
    if pyccl is None or not isinstance(cosmology, pyccl.Cosmology):
        raise InputError(
            f"cosmology must be a covsis.CosmologyTables or a pyccl.Cosmology, not {type(cosmology).__name__}. "
            "The values of parameters go in `values`."
        )
    try:
        return _from_pyccl(cosmology, z_max)
    except pyccl.CCLError as error:
        raise InputError(
            f"cosmology: pyccl could not give its distances and spectra: {' '.join(str(error).split())}"
        ) from error


def _from_pyccl(cosmology: Any, z_max: float) -> CosmologyTables:
    """Read pyccl's splines within their own tables, since it would continue them in other ways than we do."""
    spectra = cosmology.get_linear_power(), cosmology.get_nonlin_power()
    scale_factors, ln_k, _ = zip(*(power.get_spline_arrays() for power in spectra), strict=True)
    ln_a = max(-np.log1p(z_max), *(np.log(a[0]) for a in scale_factors))
    k = np.exp(ln_k[0][(ln_k[0] >= ln_k[1][0]) & (ln_k[0] <= ln_k[1][-1])])
    a, a_distance = (
        np.maximum(np.exp(np.linspace(0, ln_a, 8 + round(-ln_a / step))), max(own[0] for own in scale_factors))
        for step in (0.05, 0.01)
    )
    return CosmologyTables(
        h=cosmology["h"],
        omega_m=cosmology["Omega_m"],
        omega_k=cosmology["Omega_k"],
        z=1 / a - 1,
        k=k,
        linear=spectra[0](k, a),
        nonlinear=spectra[1](k, a),
        distance=cosmology.comoving_radial_distance(a_distance),
        z_distance=1 / a_distance - 1,
    )
