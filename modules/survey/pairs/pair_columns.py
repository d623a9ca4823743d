"""The count and the unit of theta in a table of pairs, by its header and by TreeCorr's conventions."""

import re

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import InputError
from covsis.formats.headers import ARCMIN_PER, angle_unit, role_of
from covsis.formats.tables import Table

RAW, EFFECTIVE = ("npairs", "npair", "n_pairs"), ("npairs_weighted", "npairs_eff", "npairs_effective")
LAST_DIGIT = 1.5e-4
"""TreeCorr prints five digits, so two equal numbers differ by less than this."""


def pair_counts(table: Table) -> tuple[Floats, tuple[str, ...]]:
    """Return the effective number of pairs as [row], and a remark if it is not the last column.

    It is (Sum w_i w_j)^2 / Sum w_i^2 w_j^2. TreeCorr writes Sum w_i w_j as `weight` or `DD`, and the plain number of
    pairs as `npairs`. Those two are equal only without weights, and the effective number does not follow from them.
    """
    last = table.values.shape[1] - 1
    raw, weight, randoms = table.find(*RAW), table.find("weight", "dd"), table.find("rr")
    if last not in (raw, weight, randoms):
        return table.column(last), ()
    if (effective := table.find(*EFFECTIVE)) is not None:
        return table.column(effective), (f"the count is the column {table.names[effective]}",)
    if raw is not None and weight is not None:
        _refuse_weighted(table, raw, weight, randoms)
    if randoms not in (None, last):
        return table.column(randoms), ("the count is the column RR, as the data's own pairs are clustered",)
    return table.column(last), ()


def _refuse_weighted(table: Table, raw: int, weight: int, randoms: int | None) -> None:
    if np.allclose(table.column(weight), table.column(raw), rtol=LAST_DIGIT, atol=0):
        return
    plain = table.names[raw] if randoms is None else f"RR x {table.names[raw]} / {table.names[weight]}"
    raise InputError(
        f"{table.path}: the columns {table.names[weight]} and {table.names[raw]} differ, so the galaxies have weights, "
        "and neither is the effective number of pairs that sets the noise. Count them with `covsis count`. Or add a "
        f"last column npairs_weighted = {plain} x f_i x f_j, where f = (Sum w)^2 / (N Sum w^2) for each of the two "
        "bins, which holds if the weights do not vary over the sky."
    )


def arcmin_per_unit(table: Table) -> tuple[float, tuple[str, ...]]:
    """Return the factor that takes the table's angles to arcmin, and a remark if it is not 1."""
    unit = angle_unit(table) or _treecorr_unit(table) or "arcmin"
    return ARCMIN_PER[unit], () if unit == "arcmin" else (f"theta is in {unit}, as the header says",)


def _treecorr_unit(table: Table) -> str | None:
    """TreeCorr writes its settings above the names. They are void if the angles have since been converted."""
    settings = dict(re.findall(r"'(\w+)': '?([\w.+-]+)", " ".join(table.comments)))
    try:
        in_force = float(settings["min_sep"]) <= table.values[0, 0] <= table.values[-1, 0] <= float(settings["max_sep"])
    except (KeyError, ValueError):
        return None
    if not in_force:
        return None
    if settings.get("coords") == "3d" and settings.get("metric") != "Arc":
        raise InputError(f"{table.path}: TreeCorr has binned these pairs by distance. Count them by angle, without r.")
    unit = settings.get("sep_units", "rad" if settings.get("coords") == "spherical" else "")
    return next((name for name in ARCMIN_PER if unit.startswith(name)), None)


def refuse_other_angles(table: Table) -> None:
    """For a table without edges. They follow from its first column, which must therefore be the nominal centre."""
    name = table.names[0] if table.names else ""
    role = role_of(name, "theta|r|logr")
    wide = np.median(table.values[1:, 0] / table.values[:-1, 0]) > 1.2
    if role in ("left", "right", "edge") or (role == "mean" and wide):
        raise InputError(
            f"{table.path}: the first column, {name}, is not the rows' nominal centre, so their edges are not known. "
            "Put that centre first, as TreeCorr's r_nom, or give the columns theta_min and theta_max."
        )
