"""Tables of the matter must reach as far as the kernels do, and a new tracer's can go further than any galaxy."""

from collections.abc import Sequence

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import InputError
from covsis.common.records.halo_model import Z_LIMIT
from covsis.common.records.projection import Kernels

KERNEL_BEYOND_TABLES = 3e-3
"""The share of a kernel that may lie beyond the tables, and before the redshift at which haloes stop counting."""


def require_coverage(name: str, kernels: Kernels, redshifts: Sequence[Floats]) -> None:
    """Refuse tables that end before the kernels do. `redshifts` are those of each table of the ingredient `name`."""
    end = max((z[-1] for z in redshifts), default=0)
    if (beyond := (kernels.z > end * (1 + 1e-6)) & (kernels.z < Z_LIMIT)).any():
        size = (np.abs(kernels.matter) + np.abs(kernels.galaxy)) * kernels.weight
        if (size[:, beyond].sum(axis=1) > KERNEL_BEYOND_TABLES * size.sum(axis=1)).any():
            raise InputError(
                f"The {name} of the matter ends at z = {end:.3g}, but a radial kernel needs it to "
                f"{min(kernels.z[-1], Z_LIMIT):.3g}. Extend {name}_table, or set extrapolation_{name} = power_law."
            )
