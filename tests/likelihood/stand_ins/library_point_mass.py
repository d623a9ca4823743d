"""Stands in for the standard library's 2pt_point_mass, with its attributes and its three modes."""

import numpy as np

from tests.likelihood.stand_ins.library_like import TwoPoint


class PointMass(TwoPoint):
    def build_data(self):
        _, data = super().build_data()
        self.sigma_a = self.options.get_double("sigma_a", -1.0)
        self.cov_orig = self.build_covariance()
        self.inv_cov = self.inv_cov_orig = np.linalg.inv(self.cov_orig)
        by_lens = self.options.get_bool("do_pm_sigcritinv", False)
        groups = [(i, 0 if by_lens else j) if name == "gammat" else None for name, i, j, *_ in self.rows]
        if self.options.get_bool("do_pm_marg", False) and any(groups):
            members = np.array([[own == group for own in groups] for group in sorted(set(filter(None, groups)))])
            self.template_matrix_pm = members / np.radians([row[4] / 60 for row in self.rows]) ** 2
            self.constant_covariance = not by_lens
            if self.constant_covariance:
                self.marginalise(self.template_matrix_pm)
        return None, data

    def marginalise(self, templates):
        projected = self.inv_cov_orig @ templates.T
        curvature = templates @ projected + np.eye(len(templates)) * (self.sigma_a > 0) / self.sigma_a**2
        self.inv_cov = self.inv_cov_orig - projected @ np.linalg.inv(curvature) @ projected.T
        self.logdet_fac = np.linalg.slogdet(curvature)[1]

    def build_inverse_covariance(self):
        return self.inv_cov

    def extract_covariance(self, block):
        return self.cov_orig

    def extract_inverse_covariance(self, block):
        section = "sigma_crit_inv_lens_source"
        factors = [block[section, f"sigma_crit_inv_{i}_{j}"] if name == "gammat" else 0 for name, i, j, *_ in self.rows]
        self.marginalise(self.template_matrix_pm * factors)
        return self.inv_cov

    def extract_covariance_log_determinant(self, block):
        return np.linalg.slogdet(self.cov_orig)[1] + self.logdet_fac


setup, execute, cleanup = PointMass.build_module()
