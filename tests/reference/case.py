"""The 3x2pt case, as plain numbers that both covsis and the brute-force reference are given."""

import numpy as np

COSMOLOGY = {"h0": 0.7, "omega_m": 0.3, "omega_b": 0.05, "n_s": 0.96, "sigma_8": 0.8}
AREA = 1000.0  # deg^2
THETA_EDGES = np.array([5.0, 15.0, 45.0, 135.0])  # arcmin

# The lenses overlap each other and the sources, so that no cross-spectrum and no alignment term is zero.
Z = np.linspace(0, 2.2, 441)
SOURCE_NZ = [Z**2 * np.exp(-0.5 * ((Z - mean) / width) ** 2) for mean, width in ((0.4, 0.2), (0.9, 0.25))]
LENS_NZ = [Z**2 * np.exp(-0.5 * ((Z - mean) / width) ** 2) for mean, width in ((0.3, 0.08), (0.5, 0.1))]
SOURCE_DENSITY, LENS_DENSITY = [3.0, 5.0], [0.2, 0.4]  # arcmin^-2
SIGMA_E, SIGMA_M, M_CORRELATION = [0.26, 0.29], [0.02, 0.03], 0.5
BIAS = [1.3, 1.8]
ALIGNMENT = {"a": 0.8, "alpha": 1.0, "z0": 0.62}
