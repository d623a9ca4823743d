"""Angular spectra and noise spectra from a user's tables, and nodes in l that can follow them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import OptionError
from covsis.common.numerics.grids import spline
from covsis.common.numerics.resampling import resampled
from covsis.common.physics.probes import FAMILY_NAMES
from covsis.common.records.projection import GivenRange
from covsis.common.records.survey import LENS
from covsis.formats.ingredients.table_files import TableGrid, TableKind
from covsis.formats.ingredients.user_tables import UserTable, remedy, with_sorted_labels
from covsis.projection.user_tables.kinds import B_MODES, CMB_NOISE, NOISES, SPECTRA

SPLINE_TOLERANCE = 1e-3
"""Nodes are added until their spline is this close to every row of a table."""
MAX_MULTIPOLE_NODES = 500
"""No nodes are added beyond this number, which bounds the cost of the later stages."""
ROUGHNESS_LIMIT = 2e-2
"""A table that the most nodes still miss by this much is refused."""


@dataclass(frozen=True)
class TabulatedSpectrum:
    """The spectrum of the tracers `first` and `second`."""

    given: UserTable
    grid: TableGrid
    first: int
    second: int

    def __post_init__(self) -> None:
        if len(self.grid.axes[0]) < 2:
            raise self.given.error(self.grid, "needs two or more multipoles.")
        if self.first == self.second and (self.grid.values < 0).any():
            ell = self.grid.axes[0][self.grid.values.argmin()]
            raise self.given.error(self.grid, f"is negative at l = {ell:g}, which an auto-spectrum cannot be.")
        if self.given.extrapolation == "power_law" and self.rises:
            raise self.given.error(self.grid, "rises at its end, so a power law has no bound. Choose another.")

    @property
    def rises(self) -> bool:
        """Return whether the table's size grows over its last two rows."""
        return bool(np.diff(np.abs(self.grid.values[0, -2:]))[0] > 0)

    def __call__(self, ell: Floats) -> Floats:
        """Return the spectrum [l] in sr, interpolated in ln(l + 1/2).

        Where no extrapolation is named the statistics stay inside the table, and any smooth, bounded one will do.
        """
        beyond = self.given.extrapolation or ("constant" if self.rises else "power_law")
        return resampled(np.log(self.grid.axes[0] + 0.5), self.grid.values[0], np.log(ell + 0.5), beyond)

    def check_points(self, low: float, high: float) -> Floats:
        """Return the multipoles from `low` to `high` at which the nodes must reproduce the table.

        They are its rows, and integers on both sides of any end that it has in that range.
        """
        ell, offsets = self.grid.axes[0], np.unique(np.round(np.geomspace(0.4, 3000, 40)))
        ends = [end for end in ell[[0, -1]] if low + 1e-6 < end < high * (1 - 1e-6)]
        around = np.concatenate(
            [[], *(np.round(end) + side * offsets[offsets < end] for end in ends for side in (-1, 1))]
        )
        if not self.given.extrapolation:
            around = around[(around >= ell[0]) & (around <= ell[-1])]
        points = np.union1d(ell, around)
        return points[(points >= low) & (points <= high)]

    def misses(self, nodes: Floats, points: Floats) -> Floats:
        """Return how far the spline through `nodes` is off at `points`, over the size of the table near each."""
        error = spline(np.log(nodes + 0.5), self(nodes), np.log(points + 0.5)) - self(points)
        ell, size = self.grid.axes[0], np.abs(self.grid.values[0])
        ln_ell = np.log(ell + 0.5)
        reach = np.searchsorted(ln_ell, np.clip(np.log(points + 0.5) + [[-0.1], [0], [0.1]], ln_ell[0], ln_ell[-1]))
        near, alive = size[reach].max(axis=0), size > 0
        if not alive.any():
            return np.zeros(len(points))
        return np.abs(error) / np.where(near > 0, near, np.interp(points, ell[alive], size[alive]))


@dataclass(frozen=True)
class AngularTables:
    """The user's `spectra`, `noises` and `b_modes` at one point, and the nodes `ell` of a spline that follows them."""

    spectra: list[TabulatedSpectrum]
    noises: list[TabulatedSpectrum]
    b_modes: list[TabulatedSpectrum]
    ell: Floats


def angular_tables(tables: Sequence[UserTable], counts: Sequence[int], cmb: bool, nodes: Floats) -> AngularTables:
    """Assign the tables to their tracers, and add to the multipoles `nodes` until they follow every table.

    The nodes depend on these arguments alone, never on an earlier point. They come from halving fixed intervals, so
    tables that are smooth, or that change only in amplitude, keep the same nodes, and the filters keep their moments.
    """
    given = {table.kind: table for table in tables}
    (spectra, noises), b_modes = given_curves(given, counts, cmb), curves_of(given, B_MODES, counts)
    curves = spectra + noises + b_modes
    return AngularTables(spectra, noises, b_modes, refined_nodes(nodes, curves) if curves else nodes)


def curves_of(
    given: Mapping[TableKind, UserTable], kinds: Mapping[TableKind, tuple[int, int]], counts: Sequence[int]
) -> list[TabulatedSpectrum]:
    """Return the tables of these kinds, each with its two tracers. `counts` has the numbers of spin 2 and of spin 0."""
    curves = []
    for kind, families in kinds.items():
        if kind not in given:
            continue
        grids = given[kind].by_labels(with_sorted_labels) if families[0] == families[1] else given[kind].by_labels()
        for grid in grids.values():
            for number, family in zip(grid.labels, families, strict=True):
                if not 1 <= number <= counts[family]:
                    fault = f"names {FAMILY_NAMES[family]} bin {number}. There are {counts[family]}, counted from 1."
                    raise given[kind].error(grid, fault)
            tracers = (
                number - 1 + counts[0] * (family == LENS) for number, family in zip(grid.labels, families, strict=True)
            )
            curves.append(TabulatedSpectrum(given[kind], grid, *tracers))
    return curves


def given_curves(
    given: Mapping[TableKind, UserTable], counts: Sequence[int], cmb: bool
) -> tuple[list[TabulatedSpectrum], list[TabulatedSpectrum]]:
    """Return the user's spectra and noise spectra. With `cmb`, the last tracer is CMB lensing."""
    noises, last = curves_of(given, NOISES, counts), sum(counts) - 1
    if CMB_NOISE in given and not cmb:
        raise OptionError("cmb_lensing_noise_table needs cmb_lensing = T.")
    if CMB_NOISE in given:
        noises.append(TabulatedSpectrum(given[CMB_NOISE], given[CMB_NOISE].only, last, last))
    if cmb and sum(curve.first == curve.second == last for curve in noises) != 1:
        raise OptionError("cmb_lensing needs its noise spectrum, once. Give cmb_lensing_noise_table.")
    return curves_of(given, SPECTRA, counts), noises


def refined_nodes(nodes: Floats, curves: Sequence[TabulatedSpectrum]) -> Floats:
    """Return `nodes` if they follow all curves, and otherwise whole numbers that close in on every edge and feature."""
    check_points = [curve.check_points(nodes[0], nodes[-1]) for curve in curves]
    whole = False
    while True:
        misses = [curve.misses(nodes, points) for curve, points in zip(curves, check_points, strict=True)]
        worst = np.zeros(len(nodes) - 1)
        for points, miss in zip(check_points, misses, strict=True):
            np.maximum.at(worst, np.clip(np.searchsorted(nodes, points) - 1, 0, len(worst) - 1), miss)
        if worst.max() > SPLINE_TOLERANCE and not whole:
            nodes, whole = np.unique(np.round(nodes)), True
            continue
        worst[np.diff(nodes) < 1.5] = 0
        split = np.argsort(-worst)[: min(np.sum(worst > SPLINE_TOLERANCE), max(MAX_MULTIPOLE_NODES - len(nodes), 0))]
        if not len(split):
            break
        nodes = np.union1d(nodes, np.round((nodes[split] + nodes[split + 1]) / 2))
    if len(nodes) >= MAX_MULTIPOLE_NODES and worst.max() > ROUGHNESS_LIMIT:
        curve, points, miss = max(zip(curves, check_points, misses, strict=True), key=lambda own: own[2].max(initial=0))
        fault = (
            f"is rough, and {MAX_MULTIPOLE_NODES} nodes miss it by {miss.max():.1%} "
            f"at l = {points[miss.argmax()]:g}. Smooth it."
        )
        raise curve.given.error(curve.grid, fault)
    return nodes


def with_spectra(
    curves: Sequence[TabulatedSpectrum], ell: Floats, cl: Floats, beyond_table: Floats
) -> tuple[Floats, Floats]:
    """Return `cl` with the user's pairs in place of the model's, and `beyond_table` with zeros for those pairs.

    Both are [tracer, tracer, l] in sr.
    """
    cl, beyond_table = cl.copy(), beyond_table.copy()
    for curve in curves:
        pair = [curve.first, curve.second], [curve.second, curve.first]
        cl[pair], beyond_table[pair] = curve(ell), 0
    return cl, beyond_table


def with_noise(curves: Sequence[TabulatedSpectrum], ell: Floats, white: Floats) -> tuple[Floats, Floats | None]:
    """Return the white noise [tracer, tracer] and the rest [tracer, tracer, l], in sr. The rest is None if it is
    zero.

    A curve's white part is its least size, as pair counts act on that part alone.
    """
    if not curves:
        return white, None
    white, coloured = white.copy(), np.zeros((*white.shape, len(ell)))
    for curve in curves:
        pair, values = ([curve.first, curve.second], [curve.second, curve.first]), curve(ell)
        floor = values[np.abs(values).argmin()]
        white[pair], coloured[pair] = floor, values - floor
    return white, coloured if np.abs(coloured).max() > 1e-12 * np.abs(white[white != 0]).min(initial=1) else None


def given_ranges(curves: Sequence[TabulatedSpectrum]) -> tuple[GivenRange, ...]:
    """Return the range in l of each curve that has no extrapolation, and so must cover the statistics."""
    return tuple(
        GivenRange(
            c.first,
            c.second,
            c.grid.axes[0][0],
            c.grid.axes[0][-1],
            str(c.given.error(c.grid, "")),
            remedy(c.given.kind),
        )
        for c in curves
        if not c.given.extrapolation
    )
