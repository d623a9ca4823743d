"""Saving the ingredients of a point in the form in which the stages read them, with an ini that does so."""

import shlex
from collections.abc import Callable, Iterable, Mapping
from itertools import groupby
from pathlib import Path

from covsis.common.errors import OptionError
from covsis.common.files import check_targets
from covsis.formats.ingredients.table_files import TableGrid, write_grids
from covsis.formats.ingredients.user_tables import SavedTables

INI = "ingredients.ini"
MAX_TEXT_ROWS = 1_000_000
"""A larger table is saved as npz, whatever format was asked for."""


def check_folder(folder: str, inputs: Iterable[Path]) -> None:
    inputs = list(inputs)
    check_targets("ingredients", [Path(folder, INI)], inputs)
    for path in inputs:
        if path.resolve().parent == Path(folder).resolve():
            raise OptionError(
                f"ingredients: '{folder}' holds the input '{path}'. Give the ingredients a folder of their own."
            )


def write_ingredients(
    staged: Callable[[Path], Path], folder: Path, ending: str, saved: Mapping[str, SavedTables]
) -> str:
    """Write the tables of `saved`, which is keyed by ini section, and return a line for the summary.

    Grids that do not share their axes go to numbered files.
    """
    lines, count = ["; The ingredients of one run. To use them again, %include this file at the end of a pipeline."], 0
    for section, own in saved.items():
        lines += ["", f"[{section}]"]
        for kind, grids in own.tables.items():
            parts = [list(part) for _, part in groupby(grids, _axes)]
            stem = f"{section}_{kind.name}" if kind.option == kind.name else kind.name
            paths = []
            for number, part in enumerate(parts, 1):
                small = sum(grid.values[0].size for grid in part) <= MAX_TEXT_ROWS
                paths.append(folder / f"{stem}{f'_{number}' if len(parts) > 1 else ''}.{ending if small else 'npz'}")
                write_grids(staged(paths[-1]), kind, part)
            count += len(paths)
            line = f"{kind.option} = {' '.join(shlex.quote(str(path)) for path in paths)}".replace("%", "%%")
            if paths:
                lines += [f"; {own.unread[kind]}", f"; {line}"] if kind in own.unread else [line]
        lines += [f"{name} = {text}".strip() for name, text in own.options.items()]
    lines += ["", "[save_covariance]", "ingredients =", "ingredients_format =", "ingredients_harmonic_terms ="]
    staged(folder / INI).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return f"Wrote {count} tables of ingredients, and {folder / INI}, which reads them."


def _axes(grid: TableGrid) -> list[bytes]:
    return [axis.tobytes() for axis in grid.axes]
