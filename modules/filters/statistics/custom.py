"""Any linear statistic, from tables of its filters: O = Int theta dtheta R xi = Int l dl / (2 pi) W C.

The tables' theta is in arcmin, but the integral is over radians.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import OptionError
from covsis.common.numerics.grids import gauss_panels, spline
from covsis.common.options import option
from covsis.common.physics.probes import FOOTPRINT
from covsis.cython_ext.bessel import NODES, hankel
from covsis.filters.statistics.forms import BESSEL_ORDER, Filters, HarmonicFilters, RealSpaceFilters, Scales
from covsis.filters.statistics.interface import PairStatistic, StatisticType
from covsis.filters.statistics.shared_options import ELL, MAX_SCALES, TypeOptions
from covsis.filters.statistics.tabulated_profile import tabulated_profile
from covsis.formats.ingredients.table_files import TableGrid, TableKind, grids_of, read_grids
from covsis.formats.ingredients.user_tables import SavedTables

REAL, HARMONIC = ("r", "r_plus", "r_minus"), ("w", "w_b")
KINDS = {name: TableKind(name, ("theta",), (), ("r",), wide=True, jumps=True, suffix="") for name in REAL} | {
    name: TableKind(name, ("ell",), (), ("w",), wide=True, suffix="") for name in HARMONIC
}
"""These are the formats of the tables, by option."""
AGREEMENT = 0.01
"""A given W may differ from the transform of the given R by this root-mean-square in ln l. It only checks input."""
DIED_AWAY = 1e-3
"""W may end where Int l^2 W^2 dln l gathers less than this share of itself in an e-fold. It only checks input."""
MAX_WEIGHTS = 50_000_000
"""W alone may have at most this many modes times multipoles, which holds each table of weights to 400 MB."""

Tables = dict[str, list[TableGrid]]


@dataclass(frozen=True)
class CustomOptions(TypeOptions):
    probe: str | None = option(None, "custom: the pair of tracers that is filtered.", choices=tuple(FOOTPRINT))
    r: tuple[Path, ...] = option((), "custom: tables of theta (arcmin) and R, a column for each mode, on gamma_t or w.")
    r_plus: tuple[Path, ...] = option((), "custom: the same, on xi+.")
    r_minus: tuple[Path, ...] = option((), "custom: the same, on xi-.")
    r_minus_sign: int = option(1, "custom: -1 subtracts the part on xi-, as B modes do.", minimum=-1, maximum=1)
    w: tuple[Path, ...] = option((), "custom: tables of l and W, a column for each mode: the response to E modes.")
    w_b: tuple[Path, ...] = option((), "custom: the same for B modes. By default, that of R, or else zero.")
    extrapolation: str = option(
        "none", "custom: `zero` accepts a W that has not died away at the ends of its table.", choices=("none", "zero")
    )
    datablock_section: str | None = option(
        None, "custom: the section in which a module writes the tables instead. They may change from point to point."
    )
    _: KW_ONLY
    apart: bool = option(
        False,
        "custom: take the signal and every term that holds it from W, and the pure noise from R, even if the two "
        "disagree. By default W is only checked against R.",
    )


class CustomStatistic(PairStatistic[CustomOptions]):
    types = {"custom": StatisticType("")}
    option_class = CustomOptions
    fits_any_data_set = True

    @property
    def probe(self) -> str:
        return self.options.require("probe")[0]

    @property
    def ready_at_setup(self) -> bool:
        return not self.options.datablock_section

    def filters(self) -> Filters:
        return custom_filters(self.options)


def custom_tables(options: CustomOptions, arrays: Mapping[str, Any] | None = None, source: str = "") -> Tables:
    """Return each option's tables, from its files or from the `arrays` of that name beside `theta` or `ell`."""
    tables = {}
    for name, kind in KINDS.items():
        tables[name] = [grid for path in getattr(options, name) for grid in read_grids(kind, path)]
        if arrays and name in arrays:
            tables[name] += grids_of(kind, {**arrays, kind.values[0]: arrays[name]}, source)
    return {name: grids for name, grids in tables.items() if grids}


def custom_filters(options: CustomOptions, tables: Tables | None = None) -> Filters:
    """Return filters in real space if R is given, when any W is only checked, and else on rings of unit width in l.

    With `apart` they are on rings, and carry R for their noise.
    """
    if tables is None and options.datablock_section:
        raise OptionError("datablock_section cannot be used with [survey] data_file. Give the filters as files.")
    tables = custom_tables(options) if tables is None else tables
    (probe,) = options.require("probe")
    _check_tables(options, tables, [*_orders(probe), "w", *(["w_b"] if probe == "shear" else [])])
    scales, windows = Scales.of_modes(len(next(iter(tables.values())))), _windows(tables)
    if options.apart and len(windows) in (0, len(tables)):
        raise OptionError("apart needs both W and R. Give both, or remove it.")
    if len(windows) == len(tables):
        return _harmonic_filters(scales, tables, options.extrapolation == "zero")
    if options.extrapolation != "none":
        raise OptionError("extrapolation is for a W that is given without R. R is zero outside its table.")
    filters = _real_space_filters(options, tables)
    if options.apart:
        return dataclasses.replace(_harmonic_filters(scales, windows, zero_beyond=True), for_noise=filters)
    if fault := _disagreement(tables, filters):
        raise OptionError(
            f"{fault} W = Int theta dtheta R J(l theta), in radians, summed over r_plus and r_minus. Check the "
            "normalisation. Or give R alone, or W alone, or set apart = T to take the noise from R and the rest from W."
        )
    return dataclasses.replace(filters, pure_b="w" in tables and not any(grid.values.any() for grid in tables["w"]))


def disagreement(options: CustomOptions) -> str:
    """Return a sentence on the first W of these options that is not the transform of its R, or "" if all are."""
    tables = custom_tables(options)
    _check_tables(options, tables, list(KINDS))
    return _disagreement(tables, _real_space_filters(options, tables))


def _orders(probe: str) -> dict[str, int]:
    """Return the Bessel order of each option that gives an R."""
    return {"r_plus": 0, "r_minus": 4} if probe == "shear" else {"r": BESSEL_ORDER[probe]}


def _windows(tables: Tables) -> Tables:
    return {name: grids for name, grids in tables.items() if name in HARMONIC}


def _real_space_filters(options: CustomOptions, tables: Tables) -> RealSpaceFilters:
    parts = {
        order: (options.r_minus_sign if order == 4 else 1, tabulated_profile(name, tables[name]))
        for name, order in _orders(*options.require("probe")).items()
        if name in tables
    }
    return RealSpaceFilters(Scales.of_modes(len(next(iter(tables.values())))), parts)


def saved_filters(options: CustomOptions, tables: Tables) -> SavedTables:
    """Return the tables as they were given, and the W of any R."""
    saved = SavedTables({KINDS[name]: grids for name, grids in tables.items()}, {"datablock_section": ""})
    if isinstance(filters := custom_filters(options, tables), RealSpaceFilters):
        ell = np.geomspace(1, 1e5, 10_000)
        parts = responses(filters, ell)
        for name in HARMONIC if tables.keys() & {"r_plus", "r_minus"} else HARMONIC[:1]:
            if name not in tables:
                saved.tables[KINDS[name]] = [TableGrid((), (ell,), w[None]) for w in summed(parts, name)]
                saved.unread[KINDS[name]] = "This is the transform of R, on the flat sky."
    return saved


def _check_tables(options: CustomOptions, tables: Tables, allowed: Sequence[str]) -> None:
    if not tables or tables.keys() - allowed:
        raise OptionError(
            f"probe = {options.probe} takes its filters from {', '.join(allowed)}, and needs one of them."
        )
    if options.r_minus_sign not in (1, -1) or (options.r_minus_sign < 0 and "r_minus" not in tables):
        raise OptionError("r_minus_sign is 1, or -1 beside r_minus.")
    counts = {name: len(grids) for name, grids in tables.items()}
    if len(set(counts.values())) > 1 or max(counts.values()) > MAX_SCALES:
        have = ", ".join(f"{name} has {count}" for name, count in counts.items())
        raise OptionError(f"{have} modes. Give each table the same number, up to {MAX_SCALES}.")
    real = [grids for name, grids in tables.items() if name in REAL]
    for mode, own in enumerate(zip(*(real or tables.values()), strict=True), 1):
        if not any(grid.values.any() for grid in own):
            raise OptionError(f"{next(iter(tables))}: mode {mode} is zero throughout in {own[0].source}. Remove it.")
    for name in tables.keys() & HARMONIC:
        if short := [grid for grid in tables[name] if grid.axes[0][-1] < 20]:
            end = short[0].axes[0][-1]
            raise OptionError(f"{name}: {short[0].source} ends at l = {end:g}. Give l, not its logarithm.")


def responses(filters: RealSpaceFilters, ell: Floats) -> dict[int, Floats]:
    """Return the flat-sky response W[mode, l] = sign Int theta dtheta R J_order(l theta) of each Bessel order.

    theta is in radians, so W has the unit of R times rad^2.
    """
    result = {}
    for order, (sign, profile) in filters.parts.items():
        theta = gauss_panels(profile.edges, NODES)[0]
        result[order] = (
            sign * hankel(order, ell, profile.edges, profile.values(theta.ravel()).reshape(-1, *theta.shape)).T
        )
    return result


def summed(parts: Mapping[int, Floats], name: str) -> Floats:
    """Return the response [mode, l] to E modes, W_0 + W_2 + W_4, for `w`; or to B modes, W_0 - W_4, for `w_b`."""
    return np.sum([-part if (order, name) == (4, "w_b") else part for order, part in parts.items()], axis=0)


def _disagreement(tables: Tables, filters: RealSpaceFilters) -> str:
    known: dict[bytes, dict[int, Floats]] = {}
    for name, mode, grid in ((name, *own) for name, grids in _windows(tables).items() for own in enumerate(grids)):
        ell = grid.axes[0]
        rows = np.unique(np.searchsorted(ell, np.geomspace(max(ell[0], 1), ell[-1], 600) * (1 - 1e-12)))
        ell, given = ell[rows], grid.values[0, rows]
        if ell.tobytes() not in known:
            known[ell.tobytes()] = responses(filters, ell)
        parts = {order: part[mode] for order, part in known[ell.tobytes()].items()}
        ours, size = summed(parts, name), np.sum(np.abs(list(parts.values())), axis=0)
        # The second weight is that of the noise, for which the tail at high l matters.
        miss = max(np.linalg.norm((given - ours) * weight) / np.linalg.norm(size * weight) for weight in (1, ell))
        if not miss <= AGREEMENT:
            return (
                f"{name}: mode {mode + 1} in {grid.source} differs by {miss:.1%} from the transform of R, and is on "
                f"average {given @ ours / max(ours @ ours, 1e-300):.4g} times it."
            )
    return ""


def _harmonic_filters(scales: Scales, tables: Tables, zero_beyond: bool) -> HarmonicFilters:
    """Return the weights [mode, l] = l W / (2 pi) on l = 1.5, 2.5, ...: the midpoint rule for Int l dl / (2 pi) W C."""
    last = max(_last_alive(grid) for grids in tables.values() for grid in grids)
    if last > ELL["maximum"] + 1 or last * len(scales.centre) > MAX_WEIGHTS or last < 2:
        raise OptionError(
            f"w reaches l = {last:g} in {len(scales.centre)} modes. It must end between 2 and {ELL['maximum']}, with "
            f"at most {MAX_WEIGHTS} values in all. Cut the table, or give R."
        )
    ell = np.arange(1.5, last)
    weights = {name: np.zeros((len(scales.centre), len(ell))) for name in HARMONIC}
    for name, grids in tables.items():
        for mode, grid in enumerate(grids):
            (nodes,), (w,) = grid.axes, grid.values
            inside = (ell >= nodes[0]) & (ell <= nodes[-1])
            weights[name][mode, inside] = _between_rows(nodes, w, ell[inside]) * ell[inside] / (2 * np.pi)
            if not zero_beyond:
                _require_died_away(name, mode, grid)
    used = weights["w"].any(axis=0) | weights["w_b"].any(axis=0)
    if len(empty := np.flatnonzero(~(weights["w"].any(axis=1) | weights["w_b"].any(axis=1)))):
        raise OptionError(f"w: mode {empty[0] + 1} is zero at every l = 1.5, 2.5, ... Widen it, or use types = cl_e.")
    return HarmonicFilters(scales, ell[used], ell[used], weights["w"][:, used], weights["w_b"][:, used])


def _last_alive(grid: TableGrid) -> float:
    alive = np.flatnonzero(grid.values[0])
    return float(grid.axes[0][min(alive[-1] + 1, len(grid.axes[0]) - 1)]) if len(alive) else 0.0


def _between_rows(nodes: Floats, w: Floats, ell: Floats) -> Floats:
    """Interpolate W by a cubic spline, but by a line beside equal rows, where a spline would ring after a step."""
    flat = np.diff(w) == 0
    flat = np.convolve(flat, np.ones(3))[1:-1] > 0
    interval = np.clip(np.searchsorted(nodes, ell) - 1, 0, len(flat) - 1)
    return np.where(flat[interval], np.interp(ell, nodes, w), spline(nodes, w, ell))


def _require_died_away(name: str, mode: int, grid: TableGrid) -> None:
    (ell,), (w,) = grid.axes, grid.values
    total = np.trapezoid(ell * w**2, ell)
    ends = {0: ell <= 1.1 * ell[0]} if ell[0] > 2 else {}
    for end, near in (ends | {-1: ell >= ell[-1] / 1.1}).items():
        if w[end] and (share := np.mean((ell * w)[near] ** 2) / total) > DIED_AWAY:
            raise OptionError(
                f"{name}: mode {mode + 1} in {grid.source} has not died away at l = {ell[end]:g}, where each unit "
                f"of ln l adds {share:.2%} to its noise. Extend the table, give R, or set extrapolation = zero."
            )
