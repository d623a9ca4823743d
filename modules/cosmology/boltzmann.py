"""Distances, growth and matter power spectra from CAMB (Lewis, Challinor & Lasenby 2000), with one solve a point."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import camb
import numpy as np
from scipy.interpolate import CubicSpline

from covsis.common.arrays import Floats
from covsis.common.errors import ImpossiblePoint
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.physics.universe import Power, top_hat_sigma_8
from covsis.cosmology.options import CosmologyOptions
from covsis.cosmology.parameters import BARYON_DEFAULTS, Background, background_of

TRIAL_AMPLITUDE = 2e-9
"""sigma_8 is first computed for this A_s. Any value would do, as sigma_8^2 is proportional to A_s."""
NEARLY_LINEAR_REDSHIFT = 10.0
"""Above this redshift structure is nearly linear, so tables that reach far beyond it take longer steps there."""
LOWEST_WAVENUMBER = 5e-5
"""CAMB starts at this wavenumber in a flat universe, in 1/Mpc."""


@dataclass(frozen=True)
class Solution:
    """What CAMB gives for one cosmology, in the units of the CosmoSIS standard library.

    parameters         each cosmological parameter, under each of its names
    distances, growth  the keys of `distances` (Mpc; H/c in 1/Mpc) and of `growth_parameters`
    linear, nonlinear  P[z, k] of all matter in (Mpc/h)^3, at `z` and at `k_h` in h/Mpc
    cold               the linear P[z, k] of the cold dark matter and the baryons, if there are massive neutrinos
    sigma_8_ratio      the sigma_8 that was used, over our own integral of the linear spectrum
    """

    parameters: dict[str, float]
    distances: dict[str, Any]
    growth: dict[str, Floats]
    z: Floats
    k_h: Floats
    linear: Floats
    nonlinear: Floats
    cold: Floats | None = None
    sigma_8_ratio: float = 1.0


def redshift_nodes(z_max: float, step: float) -> Floats:
    """Choose redshifts from 0 to z_max, at most `step` apart in ln(1 + z), or four times that at early times."""
    turn, end = np.log1p([z_max if z_max < 2 * NEARLY_LINEAR_REDSHIFT else NEARLY_LINEAR_REDSHIFT, z_max])
    late = np.linspace(0, turn, max(int(np.ceil(turn / step)), 7) + 1)
    early = np.linspace(turn, end, int(np.ceil((end - turn) / (4 * step))) + 1)
    return np.append(np.expm1(np.r_[late, early[1:]])[:-1], z_max)


class Solver:
    """This runs CAMB, and keeps its last answer and the transfer functions, which no amplitude or tilt changes.

    The spectra have steps of 0.064 in ln(1 + z), to follow their growth, and of at most 0.024 in ln k, to follow the
    BAO. Distances are cheap, and have steps of 0.005 in ln(1 + z). These numbers are empirical. The tests in
    tests/cosmology compare the tables with the Friedmann equation and with a plain run of CAMB, but not with finer
    grids.
    """

    def __init__(self, options: CosmologyOptions, accuracy: Accuracy) -> None:
        self.options = options
        self.z = redshift_nodes(options.z_max, accuracy.step(0.064))
        self.z_distances = redshift_nodes(options.z_max, accuracy.step(0.005))
        self.k_count = int(np.ceil(np.log(options.k_max / LOWEST_WAVENUMBER) / min(accuracy.step(0.024), 0.024))) + 1
        self._transfers: tuple[Background, Any] | None = None
        self._last: tuple[Any, Solution] | None = None

    def solve(self, values: Mapping[str, float], baryons: Mapping[str, float], ratio: float | None = None) -> Solution:
        """Solve one cosmology. `values` has one name for each quantity, and `baryons` any parameters of HMcode.

        On frozen grids, `ratio` is the `sigma_8_ratio` of the fiducial point.
        """
        point = dict(values), dict(baryons), ratio
        if self._last and ratio == self._last[1].sigma_8_ratio and self._last[0][:2] == point[:2]:
            return self._last[1]
        if self._last is None or self._last[0] != point:
            try:
                self._last = point, self._solve(values, baryons, ratio)
            except (camb.CAMBError, camb.CAMBValueError) as error:
                self._transfers = None
                raise ImpossiblePoint(f"CAMB cannot solve this cosmology: {' '.join(str(error).split())}") from error
        return self._last[1]

    def _solve(self, values: Mapping[str, float], baryons: Mapping[str, float], ratio: float | None) -> Solution:
        background = background_of(values, _neutrino_density(values))
        if self._transfers is None or self._transfers[0] != background:
            self._transfers = background, camb.get_transfer_functions(self._camb_parameters(background))
        results = self._transfers[1]
        amplitudes = _normalise(results, values, background.omega_m, ratio)
        ratio = ratio or amplitudes["sigma_8"] / _own_sigma_8(results)
        k, _, linear = results.get_linear_matter_power_spectrum()
        k_h = np.geomspace(k[0], min(k[-1], self.options.k_max / background.h0), self.k_count)
        linear, nonlinear = (_resample(k, power, k_h) for power in (linear, self._nonlinear(results, baryons)))
        cold = None
        if background.omega_nu > 0:
            cold = _resample(k, results.get_linear_matter_power_spectrum("delta_nonu", "delta_nonu")[2], k_h)
        parameters = background.derived() | amplitudes | {"n_s": values["n_s"]}
        distances = _distances(results, self.z_distances)
        return Solution(parameters, distances, _growth(results, self.z), self.z, k_h, linear, nonlinear, cold, ratio)

    def _camb_parameters(self, model: Background) -> Any:
        parameters = camb.CAMBparams(WantCls=False, Want_CMB=False, Want_CMB_lensing=False, DoLensing=False)
        parameters.set_dark_energy(w=model.w, wa=model.wa, dark_energy_model="ppf" if model.wa else "fluid")
        try:
            parameters.set_cosmology(
                H0=100 * model.h0,
                ombh2=model.omega_b * model.h0**2,
                omch2=model.omega_c * model.h0**2,
                omk=model.omega_k,
                tau=model.tau,
                **_neutrinos(vars(model)),
            )
        except ValueError as error:
            raise camb.CAMBValueError(str(error)) from error
        parameters.set_matter_power(redshifts=self.z[::-1], kmax=self.options.k_max, silent=True)
        if self.options.nonlinear != "linear":
            parameters.NonLinear = camb.model.NonLinear_pk
        return parameters

    def _nonlinear(self, results: Any, baryons: Mapping[str, float]) -> Floats:
        """Compute P[z, k] in (Mpc/h)^3 at CAMB's own wavenumbers, with the non-linear model that the options name."""
        if self.options.nonlinear == "linear":
            return results.get_linear_matter_power_spectrum()[2]
        given = BARYON_DEFAULTS | dict(baryons)
        results.Params.NonLinearModel.set_params(
            self.options.nonlinear,
            HMCode_A_baryon=given["a"],
            HMCode_eta_baryon=given["eta0"],
            HMCode_logT_AGN=given["logt_agn"],
        )
        return results.get_nonlinear_matter_power_spectrum()[2]


def _neutrinos(values: Mapping[str, float]) -> dict[str, float]:
    """Collect the arguments of CAMB's `set_cosmology` that fix the density of the neutrinos."""
    return {
        "mnu": values["mnu"],
        "num_massive_neutrinos": int(values["num_massive_neutrinos"]) if values["mnu"] else 0,
        "nnu": values["nnu"] if "nnu" in values else values["neff"],
        "TCMB": values["tcmb"],
    }


def _neutrino_density(values: Mapping[str, float]) -> float:
    """Compute Omega_nu h^2 of the massive species, which depends on neither H0 nor the share of helium."""
    return float(camb.CAMBparams().set_cosmology(H0=70, YHe=0.25, **_neutrinos(values)).omnuh2)


def _normalise(results: Any, values: Mapping[str, float], omega_m: float, ratio: float | None) -> dict[str, float]:
    """Give `results` the primordial spectrum that was asked for, and return its amplitude under each name.

    A_s = A_trial (sigma_8 / sigma_8(A_trial))^2,    S_8 = sigma_8 (Omega_m / 0.3)^(1/2)

    sigma_8 is CAMB's own integral, which is the usual convention. It is low by about 1e-4, and at isolated parameters
    it jumps by 3e-4, which can spoil a Fisher matrix. So derivatives take our smooth integral, times a fixed `ratio`.
    """

    def sigma_8_for(a_s: float) -> float:
        results.Params.InitPower.set_params(As=a_s, ns=values["n_s"])
        results.power_spectra_from_transfer()
        return ratio * _own_sigma_8(results) if ratio else float(results.get_sigma8_0())

    s_8_factor = np.sqrt(omega_m / 0.3)
    if "a_s" in values or "log1e10as" in values:
        a_s = values["a_s"] if "a_s" in values else 1e-10 * np.exp(values["log1e10as"])
    else:
        wanted = values["sigma_8"] if "sigma_8" in values else values["s_8"] / s_8_factor
        a_s = TRIAL_AMPLITUDE * (wanted / sigma_8_for(TRIAL_AMPLITUDE)) ** 2
    sigma_8 = sigma_8_for(a_s)
    if not 0.01 < sigma_8 < 10:
        raise ImpossiblePoint(f"sigma_8 is {sigma_8:g} in this cosmology, outside 0.01 to 10.")
    return {"sigma_8": sigma_8, "s_8": sigma_8 * s_8_factor, "a_s": a_s, "log1e10as": np.log(1e10 * a_s)}


def _own_sigma_8(results: Any) -> float:
    k, z, linear = results.get_linear_matter_power_spectrum()
    if not (linear > 0).all():
        raise ImpossiblePoint("CAMB's matter spectrum is not finite and positive in this cosmology.")
    return top_hat_sigma_8(Power(z, np.log(k), np.log(linear)))


def _resample(k: Floats, power: Floats, k_new: Floats) -> Floats:
    """Interpolate `power[z, k]` to `k_new`, with a cubic spline of ln P in ln k."""
    if not (np.isfinite(power).all() and (power > 0).all()):
        raise ImpossiblePoint("CAMB's matter spectrum is not finite and positive in this cosmology.")
    return np.exp(CubicSpline(np.log(k), np.log(power), axis=1)(np.log(k_new)))


def _distances(results: Any, z: Floats) -> dict[str, Any]:
    """Tabulate the distances [z] in Mpc, and H / c in 1/Mpc, under the names of the CosmoSIS standard library.

        d_m = (1 + z) d_a,    d_l = (1 + z)^2 d_a    (Hogg 1999)

    d_a is the angular diameter distance, and d_c is the comoving distance along the line of sight.
    """
    d_a, derived = results.angular_diameter_distance(z), results.get_derived_params()
    return {
        "z": z,
        "a": 1 / (1 + z),
        "d_c": results.comoving_radial_distance(z),
        "d_m": d_a * (1 + z),
        "d_a": d_a,
        "d_l": d_a * (1 + z) ** 2,
        "h": results.h_of_z(z),
        "zstar": derived["zstar"],
        "chistar": results.comoving_radial_distance(derived["zstar"]),
        "rs_zdrag": derived["rdrag"],
        "age": derived["age"],
    }


def _growth(results: Any, z: Floats) -> dict[str, Floats]:
    """Tabulate the growth factor D[z] = sigma_8(z) / sigma_8(0), and the growth rate f[z] = f sigma_8 / sigma_8.

    Massive neutrinos make the growth depend on scale, and these hold on the scale of 8 Mpc/h.
    """
    sigma_8, f_sigma_8 = results.get_sigma8()[::-1], results.get_fsigma8()[::-1]
    return {"z": z, "d_z": sigma_8 / sigma_8[0], "f_z": f_sigma_8 / sigma_8, "sigma_8": sigma_8, "fsigma_8": f_sigma_8}
