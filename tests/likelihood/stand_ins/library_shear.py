"""Stands in for the standard library's load_nz_fits, photoz_bias, project_2d, shear_m_bias and cl_to_xi.

It follows their sections, keys and units, and shares no code with covsis: plain Limber and Hankel sums.
"""

import itertools

import numpy as np
from astropy.io import fits
from cosmosis.datablock import option_section
from scipy.interpolate import CubicSpline, RectBivariateSpline
from scipy.special import jv

ELL = np.geomspace(1, 3e4, 70)
FINE = np.geomspace(1, 3e4, 6000)


def hankel_weights(edges):
    """[theta, l] for xi+ and xi-, averaged over each bin."""
    x = np.outer(edges, FINE)
    weight = FINE**2 * np.gradient(np.log(FINE)) / (2 * np.pi) * np.exp(-((FINE / 2e4) ** 4))
    integrals = x * jv(1, x), (x - 8 / x) * jv(1, x) - 8 * jv(2, x)
    return [2 * np.diff(part, axis=0) / np.diff(x**2, axis=0) * weight for part in integrals]


def setup(options):
    table = fits.getdata(options[option_section, "data_file"], "nz_source")
    edges = np.radians(options[option_section, "theta_edges"] / 60)
    z, columns = np.r_[0, table["Z_MID"]], [np.r_[0, table[f"BIN{i}"]] for i in (1, 2)]
    calibration = options.get_string(option_section, "cal_section", "shear_calibration_parameters")
    return z, columns, edges, hankel_weights(edges), options.get_bool(option_section, "apply_m", True) and calibration


def execute(block, config):
    z, columns, edges, weights, calibration = config
    block["nz_source", "z"], block["nz_source", "nz"], block["nz_source", "nbin"] = z, len(z), 2
    h0, omega_m = (block["cosmological_parameters", name] for name in ("h0", "omega_m"))
    nodes = np.linspace(0.004, z[-1], 200)
    chi = CubicSpline(block["distances", "z"], block["distances", "d_m"] * h0)(nodes)
    kernels = []
    for number, column in enumerate(columns, 1):
        shifted = np.interp(z - block.get_double("source_errors", f"bias_{number}", 0.0), z, column, left=0, right=0)
        block["nz_source", f"bin_{number}"] = shifted = shifted / np.trapezoid(shifted, z)
        efficiency = np.trapezoid(np.interp(nodes, z, shifted) * np.maximum(1 - chi[:, None] / chi, 0), nodes)
        m = block.get_double(calibration, f"m{number}", 0.0) if calibration else 0
        kernels.append(1.5 * omega_m / 2997.92458**2 * (1 + nodes) * efficiency * (1 + m))
    redshifts, k, power = block.get_grid("matter_power_nl", "z", "k_h", "p_k")
    wanted = (ELL[:, None] + 0.5) / chi
    power = np.exp(RectBivariateSpline(redshifts, np.log(k), np.log(power)).ev(nodes, np.log(wanted))) * (
        wanted < k[-1]
    )
    block["shear_cl", "ell"] = ELL
    labels = {"sample_a": "source", "sample_b": "source", "save_name": "", "nbin_a": 2, "nbin_b": 2, "is_auto": True}
    for section, (key, value) in itertools.product(("shear_cl", "shear_xi_plus", "shear_xi_minus"), labels.items()):
        block[section, key] = value
    for section in ("shear_xi_plus", "shear_xi_minus"):
        block[section, "theta"], block[section, "theta_edges"] = np.sqrt(edges[1:] * edges[:-1]), edges
        block[section, "bin_avg"] = True
    for j, i in itertools.combinations_with_replacement((1, 2), 2):
        block["shear_cl", f"bin_{i}_{j}"] = cl = np.trapezoid(kernels[i - 1] * kernels[j - 1] * power, chi)
        fine = np.exp(CubicSpline(np.log(ELL), np.log(cl))(np.log(FINE)))
        block["shear_xi_plus", f"bin_{i}_{j}"], block["shear_xi_minus", f"bin_{i}_{j}"] = (w @ fine for w in weights)
    return 0
