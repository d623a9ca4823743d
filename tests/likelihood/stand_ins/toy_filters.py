"""A stand-in for every stage up to `filters`, whose model is a formula, so that tests can solve the same problem."""

import os
import signal

import numpy as np

from covsis.common.errors import ImpossiblePoint, InputError
from covsis.common.mpi import mpi_rank_and_size
from covsis.common.pipeline.stage import Stage, entry_points
from covsis.common.records.result import BeyondTable, Covariance, Theory

PAIRS = np.repeat([[1, 1], [1, 2], [2, 2]], 6, axis=0)
EDGES = np.geomspace(1, 64, 7)
SCALE = np.tile(np.sqrt(EDGES[1:] * EDGES[:-1]), 3)
NAMES = ("amplitude", "slope", "offset")


def toy_signal(amplitude, slope, offset):
    return amplitude**2 * PAIRS.prod(axis=1) * (SCALE / 8) ** -slope + offset


def toy_covariance(amplitude, slope, offset, noise=0.3):
    values = toy_signal(amplitude, slope, offset)
    distance = np.abs(np.subtract.outer(np.log(SCALE), np.log(SCALE)))
    return 0.01 * np.outer(values, values) * np.exp(-distance) + np.diag(noise**2 + 0.02 * values**2)


class Toy(Stage):
    """Its options ask for a fault: a kill at some covariance, an error on some rank, or a region with no model."""

    name = "toy"

    def __init__(self, context, section):
        super().__init__(context, section)
        self.settings = {name: float(text) for name, text in context.ini[section].items() if name != "file"}
        self.covariances_at, self.runs = [], 0

    def run(self, block):
        self.runs += 1
        point = [block["toy", name] for name in NAMES]
        if mpi_rank_and_size()[0] == self.settings.get("fail_on_rank"):
            raise InputError("this rank was told to fail.")
        if point[1] > self.settings.get("highest_slope", np.inf):
            raise ImpossiblePoint("the slope is too steep.")
        labels = [np.full(18, "xi"), np.full(18, "xi_plus"), *PAIRS.T, np.tile(np.arange(1, 7), 3)]
        theory = Theory(toy_signal(*point), *labels, SCALE, np.tile(EDGES[:-1], 3), np.tile(EDGES[1:], 3))
        theory.write(block)
        if self.context.switch.covariance:
            self.covariances_at.append(point)
            if len(self.covariances_at) == self.settings.get("kill_at_covariance") and "TOY_SURVIVES" not in os.environ:
                os.kill(os.getpid(), signal.SIGKILL)
            noise = float(os.environ.get("TOY_NOISE", self.settings.get("noise", 0.3)))
            Covariance.of(theory, total=toy_covariance(*point, noise)).write(block)
            BeyondTable(self.settings.get("beyond", 0) * theory.signal * (SCALE < 2)).write(block)
        block["toy", "rank"] = float(mpi_rank_and_size()[0])


setup, execute = entry_points(Toy)
