"""What Firecrown, the likelihood of LSST DESC, asks of a SACC file beyond the format itself.

It tells a tracer's kind from its place in a data point, skips data types with the short names of NaMaster's users, and
refuses an n(z) that has no data. The standard library's `sacc_like` wants the other order, and every n(z).
"""

from typing import Any

from covsis.formats.data_files.sacc_reader import tracer_bins
from covsis.formats.data_files.type_names import FILE_TYPES, GGL, standard_type

SHORT_NAMES = ("cl_", "xi_")


def arrange_for_firecrown(stored: Any, roles: dict[str, str]) -> None:
    """Change a `sacc.Sacc` in place. `roles` says of each sample if it is "source" or "lens". Rows keep their order."""
    bins = tracer_bins([*stored.tracers, *(name for point in stored.data for name in point.tracers)])
    for point in stored.data:
        own = [roles.get(bins[name][0], "") for name in point.tracers]
        if not (kind := standard_type(point.data_type)) or not set(own) <= {"source", "lens"}:
            continue
        if FILE_TYPES[kind].roles == GGL and own == ["lens", "source"]:
            point.tracers = tuple(point.tracers[::-1])
        if point.data_type.startswith(SHORT_NAMES):
            full = FILE_TYPES[kind].data_types.split()[0]
            point.data_type = full.replace("_eb", "_be") if point.data_type == "cl_be" else full
    for name in stored.tracers.keys() - {name for point in stored.data for name in point.tracers}:
        del stored.tracers[name]
