"""The tables that can stand in for parts of the halo model, and the ranges that they must cover.

`i j m n` name fields: 0 is the matter, and 1, 2, ... are the populations of lenses.
"""

from collections.abc import Sequence

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.physics.redshifts import central_range
from covsis.common.records.survey import Distribution, Samples
from covsis.formats.ingredients.table_files import TableKind

POWER_LAW = ("power_law",)
MATTER_POWER = TableKind("matter_power", ("z", "k"), (), ("power",), POWER_LAW)
LINEAR_POWER = TableKind("linear_power", ("z", "k"), (), ("power",), POWER_LAW)
GALAXY_POWER = TableKind("galaxy_power", ("z", "k"), ("i", "j"), ("power",), POWER_LAW)
RESPONSE = TableKind("response", ("z", "k"), ("i", "j"), ("response",), POWER_LAW)
TRISPECTRUM = TableKind("trispectrum", ("z", "k", "q"), ("i", "j", "m", "n"), ("trispectrum",), POWER_LAW)
RIDGE = TableKind("trispectrum_ridge", ("z", "k", "offset"), TRISPECTRUM.labels, ("excess",))
BIAS = TableKind("bias", ("z",), (), ("bias",), ("constant", "linear", "power_law"), wide=True)
OCCUPATION = TableKind(
    "occupation", ("z", "log10_m"), ("i",), ("centrals", "satellites"), ("zero", "constant", "power_law")
)
MASS_OBSERVABLE = TableKind("mass_observable", ("log10_m",), (), ("central", "satellite"), POWER_LAW)
CONCENTRATION = TableKind("concentration", ("z", "log10_m"), (), ("concentration",), ("constant", "power_law"))
KINDS = (
    MATTER_POWER, LINEAR_POWER, GALAXY_POWER, RESPONSE, TRISPECTRUM, RIDGE,
    BIAS, OCCUPATION, MASS_OBSERVABLE, CONCENTRATION,
)  # fmt: skip
BY_FIELD = (GALAXY_POWER, RESPONSE, TRISPECTRUM, RIDGE)
USED_BY = {RESPONSE: {"ssc"}, TRISPECTRUM: {"ng"}, CONCENTRATION: {"ssc", "ng", "hod"}}
POWER_SECTIONS = {LINEAR_POWER: "matter_power_lin", MATTER_POWER: "matter_power_nl"}

SPECTRUM_K = 1e-3, 10.0
TRISPECTRUM_K = 1e-3, 100.0
"""Tables must cover these k, in h/Mpc. A trispectrum must reach further than a spectrum, as nothing continues it."""
LOG10_MASSES = 10.0, 16.0
LENS_SHARE_PAST_TABLE = 1e-3
"""The share of a lens sample that may lie past each end of a table of its own."""
SHARE_PAST_MATTER_TABLE = 1e-4
"""The share of any sample that may lie beyond a table of the matter."""


def redshift_spans(distributions: Sequence[Distribution], tail: float) -> Floats:
    """Find the redshifts [sample, 2] between which each sample lies, but for the share `tail` on each side."""
    return np.reshape([central_range(distribution, tail) for distribution in distributions], (-1, 2))


def matter_table_depth(samples: Samples, limit: float) -> float:
    """Find the redshift that a table of the matter must reach, if the cosmology's own tables go to `limit`."""
    return min(limit, float(redshift_spans(samples.sources + samples.lenses, SHARE_PAST_MATTER_TABLE).max()))
