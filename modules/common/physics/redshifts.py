"""Exact integrals of an n(z) that is linear between its nodes and zero outside."""

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.records.survey import Distribution


def evaluate(distribution: Distribution, z: Floats) -> Floats:
    """Return n(z) per unit of redshift, in the shape of `z`."""
    return np.interp(z, distribution.z, distribution.n, left=0, right=0)


def cumulative_moments(distribution: Distribution, z: Floats) -> Floats:
    """Return [3, z]: the integrals of n, z n and n^2, from 0 to each `z`.

    At t past a node z0, n = n0 + s t. From that node the integrals are A = n0 t + s t^2 / 2, then z0 A + n0 t^2 / 2 + s
    t^3 / 3, and n0^2 t + n0 s t^2 + s^2 t^3 / 3. The whole intervals below it are added.
    """
    start, n, width = distribution.z[:-1], distribution.n[:-1], np.diff(distribution.z)
    slope = np.diff(distribution.n) / width

    def from_node(z0: Floats, n0: Floats, s: Floats, t: Floats) -> Floats:
        area = t * (n0 + s * t / 2)
        return np.array([area, z0 * area + t * t * (n0 / 2 + s * t / 3), t * (n0 * n0 + s * t * (n0 + s * t / 3))])

    whole = from_node(start, n, slope, width)
    i = np.clip(np.searchsorted(start, z) - 1, 0, len(start) - 1)
    return (whole.cumsum(axis=1) - whole)[:, i] + from_node(
        start[i], n[i], slope[i], np.clip(z - start[i], 0, width[i])
    )


def mean_and_width(distribution: Distribution) -> tuple[float, float]:
    """Return the mean redshift Int z n dz, and 1 / Int n^2 dz, which for a top-hat is its width."""
    _, mean, square = cumulative_moments(distribution, distribution.z[-1:])[:, 0]
    return float(mean), float(1 / square)


def quantiles(distribution: Distribution, tail: float) -> Floats:
    """Return the two redshifts below and above which `tail` of n(z) lies, wherever its nodes fall."""
    z = np.linspace(*central_range(distribution, tail), 2000)
    return np.interp([tail, 1 - tail], np.maximum.accumulate(cumulative_moments(distribution, z)[0]), z)


def central_range(distribution: Distribution, tail: float) -> tuple[float, float]:
    """Return the two nodes between which all of n(z) lies, but for at most `tail` on each side."""
    below = cumulative_moments(distribution, distribution.z)[0]
    low, high = np.argmax(below > tail) - 1, len(below) - np.argmax(below[::-1] < 1 - tail)
    return float(distribution.z[low]), float(distribution.z[high])
