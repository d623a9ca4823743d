"""Which columns of a text file of n(z) are redshifts, which are bins of galaxies, and which are neither."""

import re

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import InputError, warn
from covsis.formats.headers import is_auxiliary, role_of
from covsis.formats.tables import Table

LEAST_ROWS = 4
"""With fewer rows, a bin of galaxies could follow the redshifts by chance."""
OTHER_AXES = r"a|scale_?factor|chi|(log|ln).*z\W*|\(?1\+z\)?"


def column_name(table: Table, column: int) -> str:
    return f"column {column + 1}" + (f" ({table.names[column]})" if table.names else "")


def centres_and_bins(table: Table, z_is: str, option: str) -> tuple[Floats, list[int]]:
    """Return the redshifts of the rows' centres, and the columns that hold an n(z). `option` is the name of `z_is`."""
    width = table.values.shape[1]
    names = table.names or ("",) * width
    roles = {n: role for n, name in enumerate(names) if (role := role_of(name, "z|redshift"))}
    named = [n for n, role in roles.items() if _rises(table.values[:, n]) or (role == "centre" and len(roles) == 1)]
    first = next((n for n in named if roles[n] == "centre"), named[0] if named and is_auxiliary(names[0]) else 0)
    z = table.rising(first, "z")
    redshifts = {first, *named, *(n for n in range(width) if _follows(table.values[:, n], z))}
    bins = [n for n in range(width) if n not in redshifts]
    if left_out := [n for n in bins if is_auxiliary(names[n])]:
        listed = " and ".join(column_name(table, n) for n in left_out)
        warn(f"{table.path}: {listed} is not read as an n(z), because of its name. If it is one, rename it.")
    bins = [n for n in bins if n not in left_out]
    _warn_of_other_quantities(table, first, bins)
    if len(redshifts) == 1:
        return _from_one_column(table, first, roles.get(first), z_is, option), bins
    if z_is not in ("centre", "center"):
        warn(f"{option} has no effect on {table.path}, whose columns tell where its bins lie.")
    ordered = sorted(redshifts, key=lambda n: table.values[:, n].sum())
    return _from_several_columns(table, ordered, [roles.get(n) for n in ordered]), bins


def _warn_of_other_quantities(table: Table, first: int, bins: list[int]) -> None:
    """The column `first` is read as z, and the `bins` as densities per unit z. Their names may say otherwise."""
    if not table.names:
        return
    steps, names = np.diff(table.values[:, first]), " ".join(table.names[n] for n in bins).lower()
    if re.fullmatch(OTHER_AXES, table.names[first].lower()):
        warn(f"{table.path}: {column_name(table, first)} is read as the redshift. Give z, and n per unit z.")
    if re.search(r"cdf|cumul", names):
        warn(f"{table.path} seems to hold a cumulative distribution, and is read as n(z). Give its derivative.")
    elif re.search(r"count|n_?gal|number", names) and steps.max() > 1.1 * steps.min():
        warn(
            f"{table.path} seems to hold counts in bins of unequal width, but they are read as densities per unit z. "
            "Divide each by the width of its bin."
        )


def _rises(values: Floats) -> bool:
    return bool(np.all(values[1:] > values[:-1]))


def _follows(values: Floats, z: Floats) -> bool:
    """Say whether a column lies half a step or a whole step above or below z in every row, as edges and centres do."""
    steps, offset = np.diff(z), values - z
    patterns = [(offset[:-1], 0.5), (offset[:-1], 1.0), (offset[1:], -0.5), (offset[1:], -1.0)]
    return len(z) >= LEAST_ROWS and any(np.allclose(own, part * steps, rtol=0.05, atol=0) for own, part in patterns)


def _from_one_column(table: Table, column: int, role: str | None, z_is: str, option: str) -> Floats:
    z, given = table.values[:, column], "centre" if z_is == "center" else z_is
    name = table.names[column] if table.names else ""
    if role in ("left", "right") and given != role:
        warn(
            f"{table.path} calls its redshifts '{name}', but they are not read as {role} edges. "
            f"If they are edges, set {option} to {role}."
        )
    elif role == "edge" and given == "centre":
        warn(f"{table.path} calls its redshifts '{name}', but they are read as centres. Set {option} to left or right.")
    elif role in ("centre", "mean") and given != "centre" and name.lower() not in ("z", "redshift"):
        warn(f"{table.path} calls its redshifts '{name}', but they are read as {given} edges. Check {option}.")
    steps = np.diff(z)
    return z + {"left": np.append(steps, steps[-1]) / 2, "right": -np.append(steps[0], steps) / 2}.get(given, 0)


def _from_several_columns(table: Table, columns: list[int], roles: list[str | None]) -> Floats:
    """`columns` are in rising order of redshift."""
    low, high = table.values[:, columns[0]], table.values[:, columns[-1]]
    adjoin = np.all(np.abs(high[:-1] - low[1:]) <= 0.05 * np.diff(low))
    if "centre" in roles and not (adjoin and len(columns) == 2):
        return table.values[:, columns[roles.index("centre")]]
    if adjoin or (roles[0], roles[-1]) == ("left", "right"):
        return (low + high) / 2
    if "mean" in roles:
        return table.values[:, columns[roles.index("mean")]]
    listed = " and ".join(column_name(table, n) for n in sorted(columns))
    raise InputError(
        f"{table.path}: {listed} are both redshifts, and nothing says which is the bins' centre. "
        "Add a header that calls it z, or remove the other."
    )
