"""The responses of both models, against separate-universe simulations: `make validate-responses`.

The measurements are those of Wagner et al. 2015 and Schmidt et al. 2018, as CosmoCov distributes them. Its files do not
state their cosmology, so that of the fit is used.
"""

import contextlib
import io
import sys

import numpy as np

from covsis.common.numerics.grids import spline
from covsis.common.physics.limber import Sightline
from covsis.common.physics.simulated_responses import logarithmic_responses
from covsis.common.records.cosmology import read_universe
from covsis.halo_model.model import HaloModel
from tests.support.pipelines import SHARED, run

FOLDER = SHARED / "data/nbody/separate_universe"
SIMULATED = {"h0": 0.7, "omega_m": 0.27, "omega_b": 0.047, "n_s": 0.95, "sigma_8": 0.8}
REDSHIFTS, TIDAL_REDSHIFTS = np.array([0, 0.5, 1, 2]), np.array([0, 0.46, 0.98, 1.89])
SHOWN = 0.1, 0.3, 1, 3


def simulated_universe(camb, **changes):
    values = {"cosmological_parameters": SIMULATED | ({"mnu": 0.0} if camb else {}) | changes}
    with contextlib.redirect_stdout(io.StringIO()):
        return read_universe(run({"cosmology": {"z_max": 3.0}}, values, "cosmology", camb))


def measured(name, universe, z):
    """The wavenumbers to 3 h/Mpc, and there the measured G[z, k] and the slope of the non-linear spectrum."""
    table = np.loadtxt(FOLDER / name, skiprows=1)
    k, growth = table[table[:, 0] <= 3, 0], table[table[:, 0] <= 3, 1:5].T
    return k, growth, np.log(universe.nonlinear(z, 1.01 * k) / universe.nonlinear(z, k / 1.01)) / np.log(1.01**2)


def response_ratios(universe, complete, own_power=False):
    """The wavenumbers, and a model's dP/d(delta) over the measured one. With `own_power`, each is over its own P."""
    k, growth, slope = measured("Resp_G1_fromsims.dat", universe, REDSHIFTS)
    model, line = HaloModel(universe, complete=complete), Sightline(universe.nonlinear, REDSHIFTS, np.ones(4), k - 0.5)
    power = line.table(model.matter.power(0.1))[0] if own_power else line.matter_power
    return k, line.table(model.responses().tables[0])[0] / power / (1 + growth - slope / 3)


def tidal_errors(universe):
    """Our R_K less the measured one, as [z, k]."""
    k, growth, slope = measured("Resp_GK_fromsims_Andreas.dat", universe, TIDAL_REDSHIFTS)
    return logarithmic_responses(universe, TIDAL_REDSHIFTS, k)[1] - (growth - slope)


def show(title, k, ratios):
    print(f"{title}: {ratios.min():.3f} to {ratios.max():.3f}. At k = {SHOWN} h/Mpc:")
    for z, row in zip(REDSHIFTS, spline(k, ratios, np.array(SHOWN)), strict=True):
        print(f"  z = {z:3}", *(f"{ratio:.2f}" for ratio in row))
    return np.abs(ratios - 1).max()


if __name__ == "__main__":
    universe = simulated_universe(camb=True)
    worst = show("complete", *response_ratios(universe, True))
    other = simulated_universe(camb=True, omega_m=0.3, sigma_8=0.82355, h0=0.69, n_s=0.97, omega_b=0.048)
    worst = max(worst, show("complete, at Omega_m = 0.3 and sigma_8 = 0.82", *response_ratios(other, True)))
    show("standard", *response_ratios(universe, False))
    show("the halo model's, over its own spectrum", *response_ratios(universe, False, own_power=True))
    print(f"R_K, which is 1 to 3 here, is off by at most {np.abs(tidal_errors(universe)).max():.3f}.")
    sys.exit(f"The complete model's response is off by {worst:.1%}." if worst > 0.1 else 0)
