"""The standard library's nz_<sample> sections: `z`, its length `nz`, `nbin`, and `bin_1` ... on that one grid."""

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import InputError
from covsis.common.pipeline.cosmosis_compat import DataBlock


def nz_section(sample: str) -> str:
    """The section of a sample, whose name may be given with or without the prefix."""
    return "nz_" + sample.lower().removeprefix("nz_")


def samples_in(block: DataBlock) -> list[str]:
    return [section.removeprefix("nz_") for section in block.sections() if section.startswith("nz_")]


def read_nz(block: DataBlock, sample: str) -> tuple[Floats, list[Floats]]:
    """The redshifts, and each bin's values there, as they are stored. `sample` may be a section's whole name."""
    section = sample.lower() if block.has_value(sample, "nbin") else nz_section(sample)

    def value(key: str) -> Floats:
        if not block.has_value(section, key):
            raise InputError(f"The datablock section '{section}' lacks the key '{key}'. Its writer must set it.")
        return np.asarray(block[section, key], float)

    return value("z"), [value(f"bin_{number}") for number in range(1, int(value("nbin")) + 1)]


def write_nz(block: DataBlock, sample: str, z: Floats, n: Floats) -> None:
    """Write n[bin, z]."""
    section = nz_section(sample)
    block.put_double_array_1d(section, "z", z)
    block.put_int(section, "nz", len(z))
    block.put_int(section, "nbin", len(n))
    for number, values in enumerate(n, 1):
        block.put_double_array_1d(section, f"bin_{number}", values)
