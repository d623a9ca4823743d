"""A stand-in for every stage up to `filters`: a formula for the covariance of the rows that 2pt_like has labelled."""

import numpy as np

from covsis.common.pipeline.stage import Stage, entry_points
from covsis.common.records.result import Covariance, Theory

TYPES = {"xip": "xi_plus", "xim": "xi_minus", "gammat": "gamma_t", "wtheta": "w"}


def formula(signal, amplitude):
    errors = 0.3 * np.abs(signal / amplitude) + 0.1 * np.abs(signal) + 1e-6
    return np.outer(errors, errors) * 0.5 ** np.abs(np.subtract.outer(*[np.arange(len(signal))] * 2))


class Rows(Stage):
    name = "toy"

    def run(self, block):
        name, bin1, bin2, angle = (block["data_vector", f"2pt_{key}"] for key in ("name", "bin1", "bin2", "angle"))
        types, scale = np.array([TYPES[one] for one in name]), np.degrees(angle) * 60
        signal = block["data_vector", "2pt_theory"]
        theory = Theory(signal, np.full(len(name), "xi"), types, bin1, bin2, np.ones_like(bin1), scale, scale, scale)
        theory.write(block)
        if self.context.switch.covariance:
            Covariance.of(theory, total=formula(signal, block["replay", "amplitude"])).write(block)


setup, execute = entry_points(Rows)
