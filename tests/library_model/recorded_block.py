"""Writes all of a datablock that the standard library once wrote, but for the values that the block already has.

`without` lists sections to leave out, `only` the ones to keep, and `z_max` cuts the tables of P(k) and distances.
"""

import numpy as np
from cosmosis.datablock import option_section

TABLES = ("distances", "matter_power_lin", "matter_power_nl")


def setup(options):
    without, only = (options.get_string(option_section, name, "").split() for name in ("without", "only"))
    with np.load(options[option_section, "recording"]) as file:
        stored = {tuple(key.split("/")): file[key] for key in file if "/" in key}
    z_max = options.get_double(option_section, "z_max", np.inf)
    rows = {section: np.sum(stored[section, "z"] <= z_max) for section in TABLES}
    return {
        (section, key): value.item() if value.ndim == 0 else value[: None if key == "k_h" else rows.get(section)]
        for (section, key), value in stored.items()
        if section not in ("published", *without) and section in (only or [section])
    }


def execute(block, stored):
    for (section, key), value in stored.items():
        if key == "p_k":
            block.put_grid(section, "z", stored[section, "z"], "k_h", stored[section, "k_h"], key, value.astype(float))
        elif not block.has_value(section, key):
            block[section, key] = value
    return 0
