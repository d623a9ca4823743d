"""A user's module that gives the shear a power law, so that the fit depends on none of covsis's physical models."""

import numpy as np


def execute(block):
    ell = np.geomspace(1, 1e5, 41)
    cl = 1e-9 * block["power_law", "amplitude"] * ((ell + 0.5) / 300) ** -block["power_law", "slope"]
    for name, value in {"ell": ell, "bin1": 1, "bin2": 1, "cl": cl}.items():
        block["covsis_shear_cl_table", name] = value
    return 0
