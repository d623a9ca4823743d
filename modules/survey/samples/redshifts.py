"""Redshift distributions: reading, checking and shifting them. Each is linear between its nodes and zero outside."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import ImpossiblePoint, InputError
from covsis.common.records.survey import Distribution
from covsis.formats.euclid.redshifts import read_euclid_redshifts
from covsis.formats.tables import read_table
from covsis.survey.samples.nz_columns import centres_and_bins, column_name

MAX_NZ_NODES = 100_000
MAX_REDSHIFT = 1100.0
MIN_WIDTH = 1e-8
MAX_NEGATIVE_SHARE = 0.5
"""Calibrated n(z) dip below zero. One whose negative part cancels more of the positive part is no distribution."""
COMMON_GRID_NODES = 4000
"""The n(z) that is written for other modules is thinned to about this size. Our own stages use each bin's nodes."""


def read_distributions(path: Path, z_is: str) -> list[Distribution]:
    """Read one distribution from each column after the redshifts. `z_is` says if those are centres or edges."""
    return list(named_distributions(path, z_is).values())


def named_distributions(path: Path, z_is: str, option: str = "source_z_is or lens_z_is") -> dict[str, Distribution]:
    """Read the distributions of a file, by their place in it. `option` is the name of `z_is` in messages."""
    if histograms := read_euclid_redshifts(path):
        if z_is not in ("centre", "center"):
            raise InputError(f"{path} is in Euclid's format, which fixes its redshifts. Remove {option}.")
        return {f"bin {n}": checked(one.z, one.n, f"{path}, bin {n}") for n, one in enumerate(histograms, 1)}
    table = read_table(path)
    rows, width = table.values.shape
    with np.errstate(over="ignore", invalid="ignore"):
        z, columns = centres_and_bins(table, z_is, option) if rows > 1 and width > 1 else (np.zeros(0), [])
    if not columns:
        raise InputError(
            f"{path} has {rows} row(s) of {width} column(s). An n(z) needs at least two rows, each with z and then "
            "one column for each bin."
        )
    if not np.abs(z).max() <= 2 * MAX_REDSHIFT:
        raise InputError(f"{path}: z spans {z[0]:g} to {z[-1]:g}. The first column must be the redshift.")
    return {column_name(table, n): checked(z, table.values[:, n], f"{path}, column {n + 1}") for n in columns}


def checked(z: Floats, n: Floats, where: str) -> Distribution:
    """Refuse an n[z] that is no distribution, and return it without the zeros of its tails.

    The result has a largest size of one, and is not yet normalised. `where` names it in messages.
    """
    if z.ndim != 1 or z.shape != n.shape or not 2 <= len(z) <= MAX_NZ_NODES:
        raise InputError(
            f"{where}: n(z) needs a value at each of 2 to {MAX_NZ_NODES} redshifts, not {n.size} at {z.size}."
        )
    if not (np.isfinite(z).all() and np.isfinite(n).all()):
        raise InputError(f"{where}: n(z) is not finite.")
    if np.any(z[1:] <= z[:-1]):
        raise InputError(f"{where}: the redshifts of n(z) must rise, with no value twice.")
    filled = np.flatnonzero(n)
    if not len(filled):
        raise InputError(f"{where}: n(z) is zero everywhere. Remove the bin, or give it galaxies.")
    kept = slice(max(filled[0] - 1, 0), filled[-1] + 2)
    z, n = z[kept], n[kept] / np.abs(n).max()
    if z[-1] <= 0 or max(-z[0], z[-1]) > MAX_REDSHIFT:
        raise InputError(f"{where}: n(z) spans z = {z[0]:g} to {z[-1]:g}. The first column must be the redshift.")
    cut = _above_zero(z, n)
    if integral(cut.z, np.abs(cut.n)) < MIN_WIDTH:
        raise InputError(f"{where}: above z = 0, n(z) is narrower than {MIN_WIDTH:g}. Check its redshifts.")
    if integral(cut.z, np.maximum(-cut.n, 0)) >= MAX_NEGATIVE_SHARE * integral(cut.z, np.maximum(cut.n, 0)):
        raise InputError(f"{where}: much of n(z) is negative, or below z = 0. Only small negative values are allowed.")
    return Distribution(z, n)


def integral(z: Floats, n: Floats) -> float:
    """Return Int n dz by the trapezoidal rule, which is exact because n[z] is linear between its nodes."""
    return float((z[1:] - z[:-1]) @ (n[1:] + n[:-1])) / 2


def shifted(distribution: Distribution, shift: float, name: str) -> Distribution:
    """Return n(z - shift) / Int_0^inf n(z' - shift) dz' for z >= 0, per unit redshift.

    A positive shift moves the galaxies away from us. `name` is the parameter that a message blames.
    """
    cut = _above_zero(distribution.z + shift, distribution.n)
    total = integral(cut.z, cut.n)
    if not total > 0:
        raise ImpossiblePoint(f"{name} = {shift:g} moves the whole n(z) below z = 0.")
    return Distribution(cut.z, cut.n / total)


def _above_zero(z: Floats, n: Floats) -> Distribution:
    """Return the part of n[z] at z >= 0, with a new node at zero if it is cut there."""
    if z[0] >= 0:
        return Distribution(z, n)
    kept = z > 0
    return Distribution(np.append(0.0, z[kept]), np.append(np.interp(0.0, z, n), n[kept]))


def on_common_grid(distributions: Sequence[Distribution]) -> tuple[Floats, Floats]:
    """Return one grid z that starts at 0, and n[bin, z] per unit redshift, with Int n dz = 1 for each bin.

    The grid holds every bin's nodes, up to about `COMMON_GRID_NODES`, so the shapes are kept.
    """
    top = max(d.z[-1] for d in distributions)
    nodes = [np.zeros(1), *(d.z for d in distributions)]
    for d in distributions:
        # A bin that ends on a step gets a node of zero close outside it.
        if d.n[0] and d.z[0] > 0:
            nodes.append(np.maximum(d.z[:1] - (d.z[1] - d.z[0]) / 100, 0))
        if d.n[-1]:
            nodes.append(np.minimum(d.z[-1:] + (d.z[-1] - d.z[-2]) / 100, top))
    z = np.unique(np.concatenate(nodes))
    z = z[np.append(True, z[1:] - z[:-1] > 1e-10)]
    if len(z) > COMMON_GRID_NODES:
        z = np.unique(np.concatenate([z[:: len(z) // COMMON_GRID_NODES + 1], *(_landmarks(d) for d in distributions)]))
    n = np.array([np.interp(z, d.z, d.n, left=0, right=0) for d in distributions])
    return z, n / ((n[:, 1:] + n[:, :-1]) @ (z[1:] - z[:-1]) / 2)[:, None]


def _landmarks(distribution: Distribution) -> Floats:
    """Return the redshifts of the ends and the peak, which a thinned grid must keep so as not to miss a narrow bin."""
    return distribution.z[[0, int(distribution.n.argmax()), -1]]
