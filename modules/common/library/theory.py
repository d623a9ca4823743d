"""The theory vector from the sections of the CosmoSIS standard library, sampled as its `2pt_like` samples them."""

from collections.abc import Callable, Mapping

import numpy as np

from covsis.common.arrays import ARCMIN, Floats, Ints
from covsis.common.errors import InputError, OptionError, suggestion
from covsis.common.physics.probes import SYMMETRIC_TYPES
from covsis.common.records.likelihood import LibrarySection
from covsis.common.records.result import Theory

SECTIONS = {
    "xi_plus": ("shear_xi_plus", "theta"),
    "xi_minus": ("shear_xi_minus", "theta"),
    "gamma_t": ("galaxy_shear_xi", "theta"),
    "w": ("galaxy_xi", "theta"),
    "cl_e": ("shear_cl", "ell"),
    "cl_b": ("shear_cl_bb", "ell"),
    "cl_ggl": ("galaxy_shear_cl", "ell"),
    "cl_clustering": ("galaxy_cl", "ell"),
    "cosebis_e": ("cosebis", "n"),
}
"""The usual section of each type of statistic, and the key of its scales."""
EDGE_TOLERANCE = 1e-3

Reader = Callable[[str, str, set[tuple[int, int]], bool], LibrarySection]


def check_sections(sections: Mapping[str, str]) -> None:
    for name in sections:
        if name not in SECTIONS:
            raise OptionError(f"theory_section_{name}: the library has no such type. {suggestion(name, SECTIONS)}")


def library_vector(
    theory: Theory, rows: Ints, read: Reader, sections: Mapping[str, str], ranges: Mapping[str, tuple[float, float]]
) -> Floats:
    """The library's prediction for some rows. `ranges` holds the angular range of each ini section that has one."""
    vector = np.empty(len(theory.signal))
    for kind in np.unique(theory.type[rows]):
        if kind not in SECTIONS:
            raise OptionError(f"theory = standard_library has no {kind}. Leave it out of data_sets, or use our theory.")
        own = rows[theory.type[rows] == kind]
        usual, axis = SECTIONS[kind]
        pairs = set(zip(theory.bin1[own].tolist(), theory.bin2[own].tolist(), strict=True))
        section = read(sections.get(kind, usual), axis, pairs, bool(SYMMETRIC_TYPES.fullmatch(kind)))
        if axis == "n":
            _check_range(section, [ranges[name] for name in np.unique(theory.statistic[own]) if name in ranges])
        unit = ARCMIN if axis == "theta" else 1.0
        for (first, second), values in section.values.items():
            pair = own[(theory.bin1[own] == first) & (theory.bin2[own] == second)]
            if section.edges is not None:
                edges = np.c_[theory.scale_min[pair], theory.scale_max[pair]] * unit
                vector[pair] = values[_positions(np.c_[section.edges[:-1], section.edges[1:]], edges, section, unit)]
            elif axis == "n":
                vector[pair] = values[_positions(section.scales[:, None], theory.scale[pair, None], section, unit)]
            else:
                vector[pair] = _interpolated(section, values, theory.scale[pair] * unit, unit)
    return vector[rows]


def _check_range(section: LibrarySection, ranges: list[tuple[float, float]]) -> None:
    for ours in ranges:
        if section.limits and not np.allclose(section.limits, ours, rtol=EDGE_TOLERANCE):
            raise InputError(
                f"The COSEBIs in the datablock section '{section.name}' are for {section.limits} arcmin, and the "
                f"covariance is for {ours}. Give both the same theta_min and theta_max."
            )


def _positions(stored: Floats, wanted: Floats, section: LibrarySection, unit: float) -> Ints:
    """Where each bin of `wanted` [row, edge] is in `stored` [bin, edge]."""
    equal = np.asarray(np.isclose(wanted[:, None], stored, rtol=EDGE_TOLERANCE, atol=0).all(axis=2))
    if len(missing := wanted[~equal.any(axis=1)]):
        name = " to ".join(f"{value / unit:.4g}" for value in missing[0])
        raise InputError(f"The datablock section '{section.name}' has no bin {name}. Give it the bins of the data.")
    return equal.argmax(axis=1)


def _interpolated(section: LibrarySection, values: Floats, scales: Floats, unit: float) -> Floats:
    """Interpolate linearly in the logarithm of the scale, and of the values if they keep one sign."""
    positive = section.scales > 0
    nodes, values = section.scales[positive], values[positive]
    if scales.min() < nodes[0] * (1 - 1e-6) or scales.max() > nodes[-1] * (1 + 1e-6):
        raise InputError(
            f"The datablock section '{section.name}' covers scales {nodes[0] / unit:.4g} to {nodes[-1] / unit:.4g}, "
            f"and the data {scales.min() / unit:.4g} to {scales.max() / unit:.4g}. Widen it, or cut the data."
        )
    if (values * values[0] > 0).all():
        return np.sign(values[0]) * np.exp(np.interp(np.log(scales), np.log(nodes), np.log(np.abs(values))))
    return np.interp(np.log(scales), np.log(nodes), values)
