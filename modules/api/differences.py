"""Finite differences of the theory vector and of the covariance, on frozen grids."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from cosmosis.datablock import DataBlock

from covsis.api.result import Result
from covsis.api.runner import COSMOLOGY_SECTIONS, RejectedPoint, Runner
from covsis.api.values import Key, Numbers, entries, find, full_name, key_of, number
from covsis.common.arrays import Floats, Ints
from covsis.common.errors import InputError
from covsis.common.numerics.frozen import Choices
from covsis.common.numerics.memory import machine_memory
from covsis.common.pipeline.section_names import PARAMETER_SECTIONS
from covsis.common.pipeline.surveys import survey_blocks
from covsis.common.progress import progress, watched
from covsis.common.records.result import BeyondTable, Covariance, Theory
from covsis.common.records.survey import Samples
from covsis.cosmology.parameters import SECTION
from covsis.likelihood import calibration

STENCIL = {-2: (1, 1, 1), -1: (-8, -2, -4), 1: (8, 2, -4), 2: (-1, -1, 1)}
DIVISORS = (12, 12, 8)
"""By offset in steps, the weights of f(x + offset h) - f(x) in three sums. Each is divided by its divisor times h.

The first sum is the derivative, to O(h^4). The second is its difference from the two-point formula, which measures
the error of that cruder formula, and so overstates the error of a smooth function. The third is the fourth difference.
It sees a kink at x, and for independent rounding errors it has the same variance as the derivative, to 20 %.
"""
COSMOLOGICAL_STEPS = {"w": 0.04, "wa": 0.1, "mnu": 0.02, "omega_k": 0.01, "omega_lambda": 0.01, "log1e10as": 0.04}
"""The steps of the parameters for which 2 % of the value is no guide. HMcode's noise, of 1e-4, calls for long ones."""
PHOTO_Z_STEP = 0.002
KEEP_TRANSFERS = ("sigma_8", "s_8", "a_s", "log1e10as", "n_s")


def default_step(key: Key, value: float) -> float:
    """Return 2 % of a scale or a density, 0.01 for a nuisance parameter, and less for a redshift."""
    section, name = key
    if section == SECTION and name in COSMOLOGICAL_STEPS:
        return COSMOLOGICAL_STEPS[name]
    if "photoz" in section:
        return PHOTO_Z_STEP
    if section != SECTION and section in PARAMETER_SECTIONS:
        return 0.01
    return 0.02 * abs(value) or 0.01


def steps_of(names: Sequence[str], numbers: Numbers, given: Any) -> Floats:
    steps = {name: default_step(key_of(name), numbers[key_of(name)]) for name in names}
    for name, value in entries(given, "steps"):
        steps[full := find(name, names, "steps")] = number(value, f"steps: {name}")
        if steps[full] <= 1e-12 * abs(numbers[key_of(full)]):
            raise InputError(f"steps: {name} = {value:g} must be positive, and long enough to change the parameter.")
    return np.array(list(steps.values()), float)


@dataclass(frozen=True)
class Centre:
    """The point about which differences are taken.

    signal  the theory vector with any shear calibration
    beyond  the part of the theory vector that comes from k beyond the table of P(k)
    fitted  the rows that pass the cuts of the pipeline's likelihood
    """

    numbers: Numbers
    result: Result
    signal: Floats
    beyond: Floats
    fitted: Ints


@dataclass(frozen=True)
class Differences:
    """The sums of `STENCIL` about one point.

    signal                        [3, parameter, row]: the derivative, and the two signed measures of its error
    covariance, covariance_error  [parameter, row, row], or None if they were not asked for
    """

    names: tuple[str, ...]
    values: Floats
    steps: Floats
    centre: Centre
    signal: Floats
    covariance: Floats | None
    covariance_error: Floats | None


def run_centre(runner: Runner, numbers: Numbers) -> tuple[Centre, Choices]:
    """Run the pipeline at one point, and return it with the grids that it chose."""
    choices = Choices()
    with runner.running():
        with choices.recording():
            block = runner.run(numbers)
        result, fitted = runner.result(block, numbers, None, report=False), runner.fitted_rows(block, numbers)
        beyond = [
            own[BeyondTable.section, "signal"] if BeyondTable.is_in(own) else 0 * own[Theory.section, "signal"]
            for own in survey_blocks(runner.context(numbers), block)
        ]
        return Centre(numbers, result, _observed_signal(block, numbers), np.concatenate(beyond), fitted), choices


@watched("differentiation")
def differentiate(
    runner: Runner, centre: Centre, choices: Choices, names: Sequence[str], steps: Floats, matrix: bool
) -> Differences:
    """Run the pipeline at four points beside the centre for each parameter. `matrix` asks for dC too."""
    numbers, result, size = centre.numbers, centre.result, len(centre.result)
    signal = np.zeros((3, len(names), size))
    covariance, error = _matrices(len(names), size) if matrix else (None, None)
    order = sorted(range(len(names)), key=lambda place: _cost(key_of(names[place])))
    for place in progress(order, "derivatives"):
        key, step, sums = key_of(names[place]), float(steps[place]), np.zeros((3, size, size) if matrix else 0)
        for offset, weights in STENCIL.items():
            point, factors = numbers | {key: numbers[key] + offset * step}, np.divide(weights, DIVISORS) / step
            with choices.frozen():
                block = _run_beside(runner, point, key, matrix)
            signal[:, place] += np.outer(factors, _observed_signal(block, point) - centre.signal)
            if matrix:
                change = block[Covariance.section, "total"] - result.total
                for own, factor in zip(sums, factors, strict=True):
                    own += factor * change
        if covariance is not None and error is not None:
            covariance[place], error[place] = sums[0], np.abs(sums[1]) + np.abs(sums[2])
    values = np.array([numbers[key_of(name)] for name in names], float)
    return Differences(tuple(names), values, steps, centre, signal, covariance, error)


def _cost(key: Key) -> int:
    """CAMB keeps its last answer and its last transfer functions, so the parameters that need neither anew go first."""
    return (key[0] in COSMOLOGY_SECTIONS) + (key[0] == SECTION and key[1] not in KEEP_TRANSFERS)


def _matrices(count: int, size: int) -> tuple[Floats, Floats]:
    if (needed := 8 * (2 * count + 6) * size**2) > machine_memory():
        raise InputError(
            f"The derivatives of a matrix of {size} rows by {count} parameters need {needed / 2**30:.0f} GB, which is "
            "more than this machine has. Take fewer parameters at a time. `Model.fisher` needs none of these matrices."
        )
    return np.empty((count, size, size)), np.empty((count, size, size))


def _run_beside(runner: Runner, point: Numbers, key: Key, covariance: bool) -> DataBlock:
    try:
        with runner.running():
            return runner.run(point, covariance=covariance)
    except InputError as error:
        raise (RejectedPoint if isinstance(error, RejectedPoint) else InputError)(
            f"The derivative by {full_name(key)} needs the model two steps to either side, and it fails at "
            f"{point[key]:g}: {error} If that is past a limit, move the value away from it, or shorten its step."
        ) from None


def is_calibrated(numbers: Numbers) -> bool:
    return any(value for (section, _), value in numbers.items() if section == calibration.SECTION)


def _observed_signal(block: DataBlock, numbers: Numbers) -> Floats:
    """Return the theory vector with any shear calibration, as the likelihood stage compares it with the data."""
    theory = Theory.read(block)
    if not is_calibrated(numbers):
        return theory.signal
    if theory.source_legs is None:
        raise InputError(f"[{calibration.SECTION}] cannot be applied to several surveys, or to maps that mix the bins.")
    m = calibration.biases(block, len(Samples.read(block).sources))
    return theory.signal * calibration.calibration_factors(theory.source_legs, m)
