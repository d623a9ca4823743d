"""Stands in for the standard library up to its likelihoods, by replaying a datablock that it wrote.

The parameter [replay] amplitude scales the two-point theory, and [replay] distance raises each inverse critical density
to that power, so that there is something to fit.
"""

import numpy as np
from cosmosis.datablock import option_section

from covsis.common.mpi import mpi_rank_and_size

THEORY = ("shear_xi_plus", "shear_xi_minus", "galaxy_shear_xi", "galaxy_xi", "cosebis")
BACKGROUND = ("cosmological_parameters", "distances", "matter_power_lin", "matter_power_nl", "bias_lens")


def setup(options):
    with np.load(options[option_section, "recording"]) as file:
        stored = {tuple(key.split("/")): file[key] for key in file if "/" in key}
    wanted = {key: value for key, value in stored.items() if key[0].startswith((*THEORY, *BACKGROUND, "nz_", "sigma_"))}
    return {key: value.item() if value.ndim == 0 else value for key, value in wanted.items()}


def execute(block, stored):
    amplitude, distance = (block.get_double("replay", name, 1.0) for name in ("amplitude", "distance"))
    for (section, key), value in stored.items():
        if key == "p_k":
            block.put_grid(section, "z", stored[section, "z"], "k_h", stored[section, "k_h"], key, value.astype(float))
        elif section in THEORY and key.startswith("bin_") and key != "bin_avg":
            block[section, key] = amplitude * value
        elif section.startswith("sigma_crit_inv"):
            block[section, key] = value**distance
        elif not section.startswith("matter_power"):
            block[section, key] = value
    block["replay", "rank"] = float(mpi_rank_and_size()[0])
    return 0
