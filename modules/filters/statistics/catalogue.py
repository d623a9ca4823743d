"""The types of statistic. Each is a family of filters, applied to a probe."""

from dataclasses import dataclass

BESSEL_ORDER = {"ggl": 2, "clustering": 0}
"""Of gamma_t and w. The shear has two: 0 for xi+ and 4 for xi-."""


@dataclass(frozen=True)
class Kind:
    """`sign` is -1 for xi- and for B modes. A `custom` section names its own probe."""

    family: str
    probe: str
    sign: int = 1


TYPES = {
    "xi_plus": Kind("correlation", "shear"),
    "xi_minus": Kind("correlation", "shear", -1),
    "gamma_t": Kind("correlation", "ggl"),
    "w": Kind("correlation", "clustering"),
    "cosebis_e": Kind("cosebis", "shear"),
    "cosebis_b": Kind("cosebis", "shear", -1),
    "psi_ggl": Kind("psi", "ggl"),
    "psi_clustering": Kind("psi", "clustering"),
    "bandpowers_e": Kind("bandpowers", "shear"),
    "bandpowers_b": Kind("bandpowers", "shear", -1),
    "bandpowers_ggl": Kind("bandpowers", "ggl"),
    "bandpowers_clustering": Kind("bandpowers", "clustering"),
    "cl_e": Kind("cl", "shear"),
    "cl_b": Kind("cl", "shear", -1),
    "cl_ggl": Kind("cl", "ggl"),
    "cl_clustering": Kind("cl", "clustering"),
    "smf": Kind("smf", "clustering"),
    "clustering_z": Kind("clustering_z", "clustering"),
    "custom": Kind("custom", ""),
}
