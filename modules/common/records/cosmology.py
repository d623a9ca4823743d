"""The cosmology, read from the sections of the CosmoSIS standard library, whichever module wrote them."""

from collections import defaultdict

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import ImpossiblePoint, InputError
from covsis.common.memo import Memo
from covsis.common.physics.extension import extended
from covsis.common.physics.universe import Power, Universe
from covsis.common.pipeline.cosmosis_compat import DataBlock
from covsis.common.pipeline.parameters import parameter
from covsis.common.records.storage import missing_product
from covsis.common.records.survey import Samples

PARAMETERS = "cosmological_parameters"
COLD_POWER = "cdm_baryon_power_lin"
"""The section of the linear spectrum of the cold dark matter and the baryons."""
LATEST_START = 0.011
"""Tables must start at z = 0, or so near it that their splines reach it."""


def read_universe(block: DataBlock) -> Universe:
    for section in ("distances", "matter_power_lin", "matter_power_nl"):
        if not block.has_section(section):
            raise missing_product(section, "cosmology")
        z = np.atleast_1d(block[section, "z"])
        if len(z) < 4 or z[0] > LATEST_START or (np.diff(z) <= 0).any():
            raise InputError(
                f"The datablock's {section} has {len(z)} redshifts from z = {z[0]:g}. It needs four or more, rising "
                "from z = 0: change the options of the module that writes it."
            )
    h = parameter(block, PARAMETERS, "h0")
    universe = Universe(
        omega_m=parameter(block, PARAMETERS, "omega_m"),
        omega_k=parameter(block, PARAMETERS, "omega_k", 0.0),
        z=block["distances", "z"],
        f_k_table=block["distances", "d_m"] * h,
        dchi_dz_table=h / block["distances", "h"],
        linear=read_power(block, "matter_power_lin"),
        nonlinear=read_power(block, "matter_power_nl"),
    )
    needed = parameter(block, Samples.section, "z_needed", 0.0)
    # The end is rounded up, so that the grids in z seldom move with the photo-z shifts.
    return extended(universe, np.ceil(2 * needed) / 2) if needed > universe.z_max else universe


def read_power(block: DataBlock, section: str) -> Power:
    return _POWERS[section](section, *block.get_grid(section, "z", "k_h", "p_k"))


def _power(section: str, z: Floats, k: Floats, power: Floats) -> Power:
    if not (np.isfinite(power) & (power > 0)).all():
        raise ImpossiblePoint(f"The datablock's {section} is not positive and finite throughout.")
    return Power(z, np.log(k), np.ascontiguousarray(np.log(power)))


_POWERS: dict[str, Memo[[str, Floats, Floats, Floats], Power]] = defaultdict(lambda: Memo(_power))
"""Every stage reads the same tables, so the splines of each section are made once for all."""
