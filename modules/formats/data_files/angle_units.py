"""The unit of a data file's angles. SACC has no place for one: most files are in arcmin, and some in radians."""

import dataclasses

import numpy as np

from covsis.common.errors import InputError, OptionError
from covsis.common.records.data_file import SACC, DataFile, DataSet
from covsis.formats.data_files.type_names import ARCMIN_PER_UNIT, FILE_TYPES, usual_type

HALF_TURN = 10800.0
NARROWEST = 0.5
"""No survey's widest angle is below this many arcmin. Read as arcmin, radians stay below it up to 28 degrees."""


def holds_angles(data_set: DataSet) -> bool:
    """Say whether a data set is in real space, by its name or else by twopoint's codes."""
    if kind := FILE_TYPES.get(usual_type(data_set)):
        return kind.tag == "theta"
    return data_set.quantities.endswith("R")


def with_unit(data: DataFile, stated: str | None, sacc_like: str | None = None) -> DataFile:
    """Give the `stated` unit to the data sets that have none. It must not contradict the others.

    `sacc_like` is the section of the standard library's module of that name, if it fits this file. That module takes
    every angle for radians, so no other unit will do.
    """
    angular = [number for number, one in enumerate(data.data_sets) if holds_angles(one)]
    for one in (data.data_sets[number] for number in angular):
        if stated and one.unit in ARCMIN_PER_UNIT and one.unit != stated:
            raise OptionError(f"data_theta_unit = {stated}, but '{one.name}' in the file says {one.unit}. Remove it.")
    for number in angular if sacc_like else ():
        too_wide = widest_angle(data, number) > np.pi
        if (unit := data.data_sets[number].unit or stated or ("arcmin" if too_wide else "rad")) != "rad":
            raise InputError(
                f"[{sacc_like}] takes the angles of '{data.path}' for radians, but they are in {unit}, so it would "
                "predict nothing. Run without it once, to write a copy with [save_covariance] theta_unit = rad."
            )
    if not (unit := stated or ("rad" if sacc_like and angular else "")):
        return data
    data_sets = (one if one.unit in ARCMIN_PER_UNIT else dataclasses.replace(one, unit=unit) for one in data.data_sets)
    return dataclasses.replace(data, data_sets=tuple(data_sets))


def widest_angle(data: DataFile, number: int) -> float:
    """Return a data set's greatest scale or edge, in the file's unit; or else the end of its windows; or NaN."""
    own = data.data_set == number
    widest = float(np.fmax.reduce(np.fmax(data.scale, data.scale_max)[own]))
    ends = [float(data.windows[table].ell.max()) for table in set(data.window[own].tolist()) - {-1}]
    return max(ends) if np.isnan(widest) and ends else widest


def arcmin_per_unit(data: DataFile, number: int, where: str) -> float:
    """Return the unit of a data set's angles, in arcmin, unless it is unknown or plainly wrong."""
    data_set = data.data_sets[number]
    unit = data_set.unit or ("arcmin" if data.format == SACC else "")
    remedy = f"State their unit in [survey] data_theta_unit, or in the file: one of {', '.join(ARCMIN_PER_UNIT)}."
    if unit not in ARCMIN_PER_UNIT:
        raise OptionError(f"types: the angles of {where} have {f'the unit {unit!r}' if unit else 'no unit'}. {remedy}")
    widest = widest_angle(data, number)
    arcmin = widest * ARCMIN_PER_UNIT[unit]
    if arcmin > HALF_TURN * (1 + 1e-6) or (arcmin < NARROWEST and data.format == SACC and not data_set.type):
        raise OptionError(f"types: the angles of {where} end at {widest:.3g}, so they cannot be in {unit}. {remedy}")
    return ARCMIN_PER_UNIT[unit]
