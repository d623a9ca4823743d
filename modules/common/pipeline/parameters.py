"""Parameters of the values file, read from the datablock."""

from collections.abc import Iterable

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import InputError, suggestion
from covsis.common.pipeline.cosmosis_compat import DataBlock

OTHER_NAMES = {"a_ia": "a", "a1": "a", "eta": "alpha", "eta_ia": "alpha", "alpha1": "alpha", "z_piv": "z0"}
"""What other codes call the parameters of the alignments."""


def parameter(block: DataBlock, section: str, name: str, default: float | None = None) -> float:
    """One parameter. With no default it is required."""
    if block.has_value(section, name):
        return float(block[section, name])
    if default is None:
        raise InputError(f"[{section}] {name} is missing. Add it to the values file.")
    return default


def parameter_for_bins(block: DataBlock, section: str, prefix: str, count: int, default: float | None = None) -> Floats:
    """The parameters `prefix`1 ... `prefix``count`. Any other in their section is an error."""
    names = [f"{prefix}{number}" for number in range(1, count + 1)]
    refuse_unknown(block, section, names)
    return np.array([parameter(block, section, name, default) for name in names])


def names_in(block: DataBlock, section: str) -> list[str]:
    return [name for _, name in block.keys(section)] if block.has_section(section) else []


def refuse_unknown(block: DataBlock, section: str, known: Iterable[str]) -> None:
    """CosmoSIS is silent about a parameter that nothing reads, and a misspelt one would fall back on its default."""
    names = list(known)
    for name in names_in(block, section):
        if name not in names:
            meant = OTHER_NAMES.get(name, name)
            remedy = suggestion(meant if meant in names else name, names) if names else "Remove the section."
            raise InputError(f"[{section}] {name} in the values file is not used by this pipeline. {remedy}")
