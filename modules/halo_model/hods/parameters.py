"""From the numbers in [hod_parameters] to the HOD of each lens redshift bin."""

import dataclasses
import re
from collections.abc import Collection, Mapping, Sequence

from covsis.common.errors import InputError, OptionError
from covsis.halo_model.hods.base import Occupation

HOD_SECTION = "hod_parameters"


def parameter_names(hod: type[Occupation], bins: int) -> list[str]:
    """List the names that the values file may hold: `name` for all redshift bins, and `name_2` for bin 2 alone."""
    suffixes = ["", *(f"_{number}" for number in range(1, bins + 1))]
    return [field.name + suffix for field in dataclasses.fields(hod) for suffix in suffixes]


def hods_by_bin(
    hod: type[Occupation], values: Mapping[str, float], bins: int, unused: Collection[str] = ()
) -> list[Occupation]:
    """Make the HOD of each redshift bin from `values`, whose keys are among `parameter_names`.

    A bin takes its own value of a parameter, or else the shared one, or else the default of the class. The `unused`
    parameters have no effect, because a table stands in for them, so they may be left out.
    """
    fields = dataclasses.fields(hod)
    defaults = {field.name: field.default for field in fields if field.default is not dataclasses.MISSING}
    known = {**dict.fromkeys(unused, 1.0), **defaults, **values}

    def value(name: str, number: int) -> float:
        found = known.get(f"{name}_{number}", known.get(name))
        if found is None:
            raise InputError(f"[{HOD_SECTION}] {name} is missing. Add it to the values file.")
        return found

    return [hod(**{field.name: value(field.name, number) for field in fields}) for number in range(1, bins + 1)]


def overridden(names: Collection[str], bins: int) -> list[str]:
    """Return the shared parameters for which every bin has a value of its own."""
    return [name for name in names if all(f"{name}_{number}" in names for number in range(1, bins + 1))]


def require_one_hod(hods: Sequence[Occupation], names: Collection[str]) -> None:
    """Refuse bins with different HODs, as a stellar mass function must. `names` are those in the values file."""
    if len(set(hods)) > 1:
        own = [name for name in names if re.search(r"_\d+$", name)]
        raise OptionError(f"galaxies: an smf needs one HOD for all bins. Remove {', '.join(own)} from [{HOD_SECTION}].")
