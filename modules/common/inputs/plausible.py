"""Values that are allowed, but more likely a slip of units. Each warning names the likely unit."""

import math
import re
from collections.abc import Iterator, Mapping

import numpy as np

from covsis.common.arrays import Floats

ARCMIN2_PER_DEG2, ARCMIN2_PER_SR, DEG2_PER_SR = 3600.0, (10800 / math.pi) ** 2, (180 / math.pi) ** 2
DENSEST = {"source": 100.0, "lens": 50.0}
"""In arcmin^-2. Deep fields from space have about 80 sources, and all of LSST's lenses will number 48."""
PERCENT = "It looks like a percentage: give a fraction."
PARAMETERS = (
    ("cosmological_parameters", "omega_[mbc]|omega_lambda|om[mbc]h2", 1.5, math.inf, PERCENT),
    ("cosmological_parameters", "omega_b", 0.018, 0.026, "It looks like Omega_b h^2, whose name is ombh2."),
    ("cosmological_parameters", "ombh2", 0.04, 0.06, "It looks like Omega_b, whose name is omega_b."),
    ("cosmological_parameters", "omch2|ommh2", 0.25, 0.35, "It looks like a density without h^2: omega_c or omega_m."),
    ("cosmological_parameters", "hubble", 0, 5, "It looks like H0/100, whose name is h0. hubble is in km/s/Mpc."),
    ("cosmological_parameters", "mnu", 5, math.inf, "It looks like meV: give eV."),
    ("cosmological_parameters", "mnu", 1e-4, 2e-3, "It looks like Omega_nu h^2: multiply that by 93.14 eV."),
    ("cosmological_parameters", "w", 0.5, math.inf, "It looks like -w. A cosmological constant has w = -1."),
    ("halo_model_parameters", "logt_agn", 100, math.inf, "It looks like a temperature: give its log10."),
    ("(source|lens)_photoz_errors", r"bias_\d+", 0.5, math.inf, "It is a shift in z, and neither a factor nor in %."),
    ("(source|lens)_photoz_errors", r"bias_\d+", -math.inf, -0.5, "It is a shift in z, and not in %."),
    ("shear_calibration_parameters", r"m\d+", 0.5, math.inf, "It looks like 1 + m, or a percentage: give m."),
    ("magnification_lens", r"s\d+", 1.5, math.inf, "It looks like alpha = 2.5 s: give s, which is 0.4 for no effect."),
    ("hod_parameters", r"log.*", 100, math.inf, "It looks like a mass: give its log10."),
)
"""Patterns for the section and the name, the range in which a value is suspect, and the likely cause."""


def implausible(section: str, name: str, value: float) -> str:
    """Return a warning on one parameter's value, or nothing."""
    for sections, names, low, high, cause in PARAMETERS:
        if low < value < high and re.fullmatch(sections, section) and re.fullmatch(names, name):
            return f"[{section}] {name} = {value:g} is implausible. {cause}"
    return ""


def parameter_warnings(values: Mapping[tuple[str, str], float]) -> Iterator[str]:
    """Check the starting values, by (section, name)."""
    yield from filter(None, (implausible(*key, value) for key, value in values.items()))
    alignments = {name for section, name in values if section == "intrinsic_alignment_parameters"}
    if alignments and alignments <= {"alpha", "z0"}:
        yield f"[intrinsic_alignment_parameters] {' and '.join(sorted(alignments))}: no effect without the amplitude a."
    elif alignments == {"a", "z0"}:
        yield "[intrinsic_alignment_parameters] z0 has no effect without the slope alpha."
    if {name for _, name in values} & {"num_massive_neutrinos", "mnu", "omnuh2"} == {"num_massive_neutrinos"}:
        yield "[cosmological_parameters] num_massive_neutrinos has no effect without mnu, whose default is 0."


def density_warnings(family: str, densest: float, area: float) -> Iterator[str]:
    """`densest` is the family's largest n_eff in arcmin^-2, and `area` is in deg^2."""
    if densest > DENSEST[family]:
        units = {"per deg^2": ARCMIN2_PER_DEG2, "per steradian": ARCMIN2_PER_SR}
        units["the number of galaxies"] = area * ARCMIN2_PER_DEG2
        sparsest = 0.05 if family == "source" else 1e-3
        likely = [unit for unit, size in units.items() if sparsest < densest / size < DENSEST[family]] or [*units][:1]
        remedies = " ".join(f"If it is {unit}, divide it by {units[unit]:.5g}." for unit in likely)
        yield f"{family}_n_eff = {densest:g} per arcmin^2 is implausibly dense. {remedies}"
    elif family == "source" and densest < 0.005:
        yield f"source_n_eff = {densest:g} per arcmin^2 is implausibly sparse. If it is per arcsec^2, multiply by 3600."


def area_warnings(name: str, area: float) -> Iterator[str]:
    if area <= 4 * math.pi:
        share = f" If it is a share of the sky, write {4 * math.pi * DEG2_PER_SR * area:.5g}." if area <= 1 else ""
        yield f"{name} = {area:g} is in deg^2, and is very small.{share} In steradians, write {area * DEG2_PER_SR:.5g}."


def shape_warnings(least_sigma_e: float, most_sigma_m: float) -> Iterator[str]:
    if least_sigma_e < 0.12:
        root = math.sqrt(least_sigma_e)
        yield f"source_sigma_e = {least_sigma_e:g} looks like a variance. If it is, give its root, {root:.3f}."
    if most_sigma_m > 0.2:
        yield f"source_sigma_m = {most_sigma_m:g} is implausibly large. {PERCENT}"


def redshift_warnings(family: str, origin: str, mean: float) -> Iterator[str]:
    """CMB lensing has been entered as a source bin at z = 1100, so that is let pass."""
    if 6 < mean < 1000:
        yield f"A {family} bin has a mean z of {mean:.3g} ({origin}). The first column must be z, not a row's number."


def angle_warnings(section: str, low: float, high: float) -> Iterator[str]:
    """The limits of a statistic's angles, in arcmin."""
    if low < 0.1 and high <= 10:
        yield f"[{section}] spans {low:g} to {high:g} arcmin. If those are degrees, multiply them by 60."


def power_warnings(option: str, ratio: float, h: float) -> Iterator[str]:
    """`ratio` is that of a table of P(k) to the cosmology's own, near the peak of the spectrum."""
    if not 0.5 < ratio < 2:
        causes = {
            f"It may be in Mpc: divide k by h = {h:g}, and multiply P by h^3.": h**-3,
            "It may have h^3 twice: divide P by it.": h**3,
            "It may hold k^3 P / 2 pi^2: give P itself.": 1e-6 / (2 * math.pi**2),
        }
        cause = min(causes, key=lambda text: abs(math.log(ratio / causes[text])))
        yield f"{option} is {ratio:.3g} times the cosmology's spectrum near k = 0.01 h/Mpc. {cause}"


def spectrum_warnings(option: str, ell: Floats, given: Floats, model: Floats) -> Iterator[str]:
    """`given` and `model` are a table's C(l) and ours, at the multipoles `ell`."""
    used = (ell > 100) & (given != 0) & (model != 0)
    if used.any() and 0.2 < np.median(np.abs(given[used] / model[used]) / ell[used] ** 2) * 2 * math.pi < 5:
        yield f"{option} is about l (l + 1) / 2 pi times our model. If it holds that product, give C(l) itself."
