"""Stands in for the standard library's module of this name. It takes `theta` for radians, whatever the file says."""

import numpy as np
import sacc
from cosmosis.gaussian_likelihood import GaussianLikelihood

SECTIONS = {"galaxy_shear_xi_plus": "shear_xi_plus", "galaxy_shear_xi_minus": "shear_xi_minus"}


class SaccLike(GaussianLikelihood):
    like_name = "2pt"

    def build_data(self):
        self.sacc_data = sacc.Sacc.load_fits(self.options["data_file"])
        return None, self.sacc_data.mean

    def build_covariance(self):
        return self.sacc_data.covariance.dense

    def extract_theory_points(self, block):
        """The theory is linear in the logarithms between its angles, and zero beyond them."""
        theory = []
        for point in self.sacc_data.data:
            i, j = (int(tracer.rpartition("_")[2]) + 1 for tracer in point.tracers)
            angles, values = (np.log(block[SECTIONS[point.data_type], key]) for key in ("theta", f"bin_{j}_{i}"))
            theory.append(
                np.exp(np.interp(np.round(np.log(point["theta"]), 9), angles.round(9), values, -np.inf, -np.inf))
            )
        return np.array(theory)


setup, execute, cleanup = SaccLike.build_module()
