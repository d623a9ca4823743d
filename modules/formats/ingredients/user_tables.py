"""The ingredients that a user has given to a stage, from files or through the datablock."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from covsis.common.errors import InputError, OptionError, suggestion
from covsis.formats.ingredients.table_files import TableGrid, TableKind, grids_of, read_grids

Labels = tuple[int, ...]


class SectionStore(Protocol):
    """A store holds values by section and name. CosmoSIS's datablock is one, so this file need not import it."""

    def has_section(self, section: str) -> bool: ...

    def keys(self, section: str) -> list[tuple[str, str]]: ...

    def __getitem__(self, section_and_name: tuple[str, str]) -> Any: ...


@dataclass(frozen=True)
class UserTable:
    """A user's table holds the grids of one ingredient, and any extrapolation that the user has named for them."""

    kind: TableKind
    grids: tuple[TableGrid, ...]
    extrapolation: str | None = None

    def error(self, grid: TableGrid, fault: str) -> OptionError:
        which = f" ({' '.join(self.kind.labels)} = {' '.join(map(str, grid.labels))})" if grid.labels else ""
        return OptionError(f"{self.kind.option}: {grid.source}{which} {fault}")

    @property
    def only(self) -> TableGrid:
        if len(self.grids) > 1:
            raise self.error(self.grids[1], f"is a second table, after {self.grids[0].source}. Give one.")
        return self.grids[0]

    def by_labels(self, ordered: Callable[[TableGrid], TableGrid] = lambda grid: grid) -> dict[Labels, TableGrid]:
        """`ordered` gives the one form of grids that mean the same, such as the pairs 1-2 and 2-1."""
        found: dict[Labels, TableGrid] = {}
        for grid in map(ordered, self.grids):
            first = found.setdefault(grid.labels, grid)
            if first is not grid and not _equal(first, grid):
                raise self.error(grid, f"differs from the same table in {first.source}. Give it once.")
        return found

    def require(self, grid: TableGrid, axis: int, low: float, high: float) -> None:
        """The grid must reach from `low` to `high` on an axis, unless an extrapolation is named."""
        name, nodes = self.kind.axes[axis], grid.axes[axis]
        if not self.extrapolation and not covers(nodes[0], nodes[-1], low, high):
            raise self.error(
                grid,
                f"covers {name} = {nodes[0]:.4g} to {nodes[-1]:.4g}, but {low:.4g} to {high:.4g} is needed. "
                + remedy(self.kind),
            )


def covers(first: float, last: float, low: float, high: float) -> bool:
    """Say whether a table from `first` to `last` spans `low` to `high`, but for the rounding of its numbers."""
    return low >= high * (1 + 1e-9) or (first <= low * (1 + 1e-4) and last >= high * (1 - 1e-4))


def remedy(kind: TableKind) -> str:
    return f"Extend the table, or set extrapolation_{kind.name} to one of: {', '.join(kind.extrapolations)}."


def with_sorted_labels(grid: TableGrid) -> TableGrid:
    return TableGrid(tuple(sorted(grid.labels)), grid.axes, grid.values, grid.source)


def with_ordered_pairs(grid: TableGrid) -> TableGrid:
    """Sort four labels within their two pairs, and then put the lower pair first.

    The first pair goes with the last axis but one and the second with the last, so those axes swap with the pairs.
    """
    first, second = sorted(grid.labels[:2]), sorted(grid.labels[2:])
    if first <= second:
        return TableGrid((*first, *second), grid.axes, grid.values, grid.source)
    return TableGrid(
        (*second, *first), (*grid.axes[:-2], *grid.axes[:-3:-1]), grid.values.swapaxes(-1, -2), grid.source
    )


def _equal(first: TableGrid, second: TableGrid) -> bool:
    pairs = zip((*first.axes, first.values), (*second.axes, second.values), strict=True)
    return all(a.shape == b.shape and np.allclose(a, b, rtol=1e-4, atol=0) for a, b in pairs)


class Ingredients:
    """This reads the files of a stage's `<name>_table` options at set-up, and checks each `extrapolation_<name>`.

    At each point, a module may add arrays of the same names in the datablock section `covsis_<name>_table`.
    `also` has the choices of any `extrapolation_` option that is not a table's.
    """

    def __init__(
        self, kinds: Sequence[TableKind], options: Any, also: Mapping[str, tuple[str, ...]] | None = None
    ) -> None:
        self.kinds, self.extrapolation = kinds, options.extrapolation
        self.choices = {kind.name: kind.extrapolations for kind in kinds if kind.extrapolations}
        _check_extrapolations(self.extrapolation, self.choices | dict(also or {}))
        self.files = {
            kind: tuple(grid for path in getattr(options, kind.option) for grid in read_grids(kind, path))
            for kind in kinds
        }

    def at(self, block: SectionStore) -> dict[TableKind, UserTable]:
        """Return the tables that the user gives at this point, in files or in the datablock."""
        found = {}
        for kind in self.kinds:
            grids, section = self.files[kind], f"covsis_{kind.option}"
            if block.has_section(section):
                grids += tuple(grids_of(kind, arrays_in(block, section), f"the datablock's {section}"))
            if grids:
                found[kind] = UserTable(kind, grids, self.extrapolation.get(kind.name))
            elif kind.name in self.extrapolation:
                raise OptionError(f"extrapolation_{kind.name} has no effect without {kind.option}. Remove it.")
        return found


def arrays_in(block: SectionStore, section: str) -> dict[str, Any]:
    if not block.has_section(section):
        raise InputError(f"[pipeline] modules: nothing has written the datablock section '{section}' yet.")
    return {name: block[section, name] for _, name in block.keys(section)}


def given_note(given: Mapping[TableKind, UserTable]) -> dict[str, str]:
    """Return a line for the closing summary, if the user has given any table."""
    names = [
        kind.option + (f" ({own.extrapolation} beyond)" if own.extrapolation else "") for kind, own in given.items()
    ]
    return {"given": f"Given by the user: {', '.join(names)}."} if names else {}


def _check_extrapolations(named: Mapping[str, str], choices: Mapping[str, Collection[str]]) -> None:
    for name, method in named.items():
        if name not in choices:
            known = [f"extrapolation_{name}" for name in choices]
            raise OptionError(f"extrapolation_{name} is not an option. {suggestion(f'extrapolation_{name}', known)}")
        if method not in choices[name]:
            raise OptionError(
                f"extrapolation_{name} = {method} is not possible. Choose from: {', '.join(choices[name])}."
            )


@dataclass
class SavedTables:
    """These are the tables that a stage has used, in the form that it reads. Each ini section has one set.

    options  further lines of its ini section that the tables need
    unread   for a table that the saved ini should not read by default, the reason
    """

    tables: dict[TableKind, list[TableGrid]] = field(default_factory=dict)
    options: dict[str, str] = field(default_factory=dict)
    unread: dict[TableKind, str] = field(default_factory=dict)
