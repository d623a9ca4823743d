"""The galaxy samples that the options describe: their n(z), densities, shape noise and calibration."""

import dataclasses
import re

import numpy as np

from covsis.common.arrays import ARCMIN, Floats
from covsis.common.errors import OptionError, suggestion, warn
from covsis.common.inputs.plausible import PERCENT
from covsis.common.physics.mass_bins import common_limits, listed_limits
from covsis.common.records.survey import Samples
from covsis.formats.tables import read_table
from covsis.survey.options import SurveyOptions
from covsis.survey.samples.families import GalaxyFamily, given_option, option_numbers

TOTAL_LOOKING_SIGMA_E = 0.34
"""Real surveys have 0.24 to 0.31 per component, and so 0.34 to 0.44 in total."""


def describe_samples(options: SurveyOptions, sources: GalaxyFamily, lenses: GalaxyFamily) -> Samples:
    """Return the record of the samples, with densities in 1/sr. Its n(z) are left empty, as they depend on the
    point.
    """
    if not len(sources.n_eff) + len(lenses.n_eff):
        raise OptionError("source_n_eff or lens_n_eff is required, with an n(z) for each: there are no galaxies.")
    for family in (sources, lenses):
        _refuse_options_of_absent(options, family)
    count = len(sources.n_eff)
    if sources.bins is not None:
        require_length("source_n_eff", count, len(sources.bins), "source bin", sources.origin)
    redshift_bin, stellar_mass = _stellar_mass_bins(options, lenses)
    shared = _shared_densities(options.lens_shared, lenses.n_eff)
    if stellar_mass is not None:
        _require_shared_galaxies(redshift_bin, stellar_mass, shared)
    return Samples(
        sources=(),
        lenses=(),
        source_n_eff=sources.n_eff,
        source_sigma_e=_sigma_e(options, count),
        lens_n_eff=lenses.n_eff,
        lens_shared=shared,
        lens_redshift_bin=np.array(redshift_bin, int),
        lens_stellar_mass=stellar_mass,
        m_covariance=_m_covariance(options, count),
    )


def by_redshift_bin(options: SurveyOptions, lenses: GalaxyFamily) -> GalaxyFamily:
    """Return the lenses with one n(z) for each redshift bin, where a file repeats it for each stellar-mass bin."""
    if not options.lens_stellar_mass or not lenses.bins or len(lenses.bins) != len(lenses.n_eff):
        return lenses
    try:
        redshift_bin, _ = _stellar_mass_bins(options, dataclasses.replace(lenses, bins=None))
    except OptionError:
        return lenses  # They are not repeated, and `describe_samples` names the fault.
    for sample, own in enumerate(lenses.bins):
        first = redshift_bin.index(redshift_bin[sample])
        if not (np.array_equal(own.z, lenses.bins[first].z) and np.array_equal(own.n, lenses.bins[first].n)):
            raise OptionError(
                f"lens_n_eff has a value for each n(z), but lens_stellar_mass_edges cuts one redshift bin into the "
                f"samples {first + 1} and {sample + 1}, whose n(z) differ. Give a density for each redshift and "
                "stellar-mass bin, or give each n(z) its own two edges in lens_stellar_mass_edges_<i>."
            )
    return dataclasses.replace(lenses, bins=tuple(dict(zip(redshift_bin, lenses.bins, strict=True)).values()))


def require_length(name: str, given: int, needed: int, item: str, origin: str = "") -> None:
    if given != needed:
        where = f" They are those of {origin}." if origin else ""
        raise OptionError(f"{name} has {given} value(s), but there are {needed} {item}(s). Give one for each.{where}")


def _refuse_options_of_absent(options: SurveyOptions, family: GalaxyFamily) -> None:
    if len(family.n_eff):
        return
    blank = SurveyOptions()
    for name in (field.name for field in dataclasses.fields(options)):
        if name.startswith(f"{family.name}_") and getattr(options, name) != getattr(blank, name):
            raise OptionError(f"{name} is given, but there is no {family.name} sample. Add {family.name}_n_eff.")


def _for_each_source(options: SurveyOptions, quantity: str, count: int) -> Floats:
    """One number in the ini serves every bin. A file must list them all, as one that does not may be cut short."""
    numbers = option_numbers(options, "source", quantity)
    return np.repeat(numbers, count) if len(options.of("source", quantity)) == 1 else numbers


def _sigma_e(options: SurveyOptions, count: int) -> Floats:
    """Return the dispersion of one ellipticity component as [source]."""
    sigma_e = _for_each_source(options, "sigma_e", count)
    if count and not len(sigma_e):
        raise OptionError("source_sigma_e is required: the dispersion of one ellipticity component.")
    require_length("source_sigma_e", len(sigma_e), count, "source bin")
    if count and sigma_e.max() > 5:
        warn(f"source_sigma_e = {sigma_e.max():g} is implausibly large. {PERCENT}")
    elif count and sigma_e.max() >= TOTAL_LOOKING_SIGMA_E:
        warn(
            f"source_sigma_e = {sigma_e.max():g} looks like the total dispersion of both components. It must be per "
            f"component: if it is the total, divide it by sqrt(2) to get {sigma_e.max() / 2**0.5:.3f}."
        )
    return sigma_e


def _m_covariance(options: SurveyOptions, count: int) -> Floats | None:
    """Return the covariance of the multiplicative shear biases as [source, source], or None if none is given.

    It is read from a file, or is Cov(m_a, m_b) = sigma_a sigma_b r_ab, with r_aa = 1 and one correlation r for all a
    != b.
    """
    origin = given_option(options, "source", "sigma_m", "sigma_m_file", "m_covariance")
    correlation = options.source_m_correlation
    if correlation != 1 and origin in (None, "m_covariance"):
        raise OptionError("source_m_correlation has no effect without source_sigma_m.")
    if origin is None:
        return None
    if options.source_m_covariance is None:
        sigma = _for_each_source(options, "sigma_m", count)
        require_length("source_sigma_m", len(sigma), count, "source bin")
        if correlation * (count - 1) < -1:
            raise OptionError(f"source_m_correlation: {count} bins cannot all be below {-1 / (count - 1):.3g}.")
        return np.outer(sigma, sigma) * np.where(np.eye(count), 1, correlation)
    matrix = read_table(options.source_m_covariance).values
    where = f"source_m_covariance: the matrix in {options.source_m_covariance}"
    if matrix.shape != (count, count):
        raise OptionError(f"{where} is {len(matrix)} x {matrix.shape[1]}, but there are {count} source bins.")
    # A fully correlated matrix is singular, so the rounding of its printed digits may leave it slightly indefinite.
    rounding = 1e-4 * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > rounding:
        raise OptionError(f"{where} is not symmetric.")
    if np.linalg.eigvalsh(matrix)[0] < -rounding:
        raise OptionError(f"{where} is not positive semi-definite. If it is rounded, save more digits.")
    return (matrix + matrix.T) / 2


def _stellar_mass_bins(options: SurveyOptions, lenses: GalaxyFamily) -> tuple[list[int], Floats | None]:
    """Return each lens sample's redshift bin, and log10 of its limits in stellar mass as [sample, 2]."""
    given, samples = options.lens_stellar_mass, len(lenses.n_eff)
    if not given:
        bins = samples if lenses.bins is None else len(lenses.bins)
        require_length("lens_n_eff", samples, bins, "lens bin", lenses.origin)
        return list(range(samples)), None
    pieces = _mass_pieces(given)
    if options.lens_parent_n_eff:
        raise OptionError("lens_parent_n_eff cannot be shared among stellar-mass bins. Give lens_n_eff.")
    redshift_bin: list[int] = []
    limits: list[tuple[float, float]] = []
    done = 0
    # With n(z) from the datablock, the densities are all that tells how many redshift bins there are.
    while len(limits) < samples if lenses.bins is None else done < len(lenses.bins):
        own = pieces.get(done + 1) or pieces.get(0)
        if not own:
            raise OptionError(f"lens_stellar_mass_edges_{done + 1} is missing. Every redshift bin needs its edges.")
        limits += own
        redshift_bin += [done] * len(own)
        done += 1
    if max(pieces) > done:
        key = next(key for key in given if key.endswith(f"_{max(pieces)}"))
        raise OptionError(f"lens_stellar_mass_{key}: there are only {done} lens redshift bins.")
    if "edges" in given and len(given) > done and lenses.bins is not None:
        warn("lens_stellar_mass_edges has no effect, as every redshift bin has edges of its own.")
    require_length("lens_n_eff", samples, len(limits), "redshift and stellar-mass bin")
    return redshift_bin, np.array(limits)


def _mass_pieces(given: dict[str, tuple[float, ...]]) -> dict[int, list[tuple[float, float]]]:
    """Return the limits of the pieces by the number of their redshift bin, where 0 stands for all the others."""
    pieces: dict[int, list[tuple[float, float]]] = {}
    for key, values in given.items():
        name = f"lens_stellar_mass_{key}"
        if not (found := re.fullmatch("(edges|limits)(?:_([1-9][0-9]*))?", key)):
            known = [f"lens_stellar_mass_{own}" for own in ("edges", "edges_1", "limits", "limits_1")]
            raise OptionError(f"{name} is not an option. {suggestion(name, known)}")
        if (number := int(found[2] or 0)) in pieces:
            raise OptionError(f"{name} cuts the same bins as another option. Give their edges or their limits.")
        if found[1] == "limits":
            pieces[number] = [(low, high) for low, high in listed_limits(name, values).tolist()]
        elif len(values) < 2 or np.any(np.diff(values) <= 0):
            raise OptionError(f"{name} takes two or more rising edges.")
        else:
            pieces[number] = list(zip(values, values[1:], strict=False))
    return pieces


def _require_shared_galaxies(redshift_bin: list[int], stellar_mass: Floats, shared: Floats) -> None:
    """Two pieces of one redshift bin whose masses overlap have galaxies in common, and so a common shot noise."""
    overlap = common_limits(stellar_mass, stellar_mass)[1] & np.equal.outer(redshift_bin, redshift_bin)
    if len(lacking := np.argwhere(overlap & (shared == 0)) + 1):
        i, j = lacking[0]
        raise OptionError(
            f"lens_stellar_mass_limits: the samples {i} and {j} overlap in stellar mass, so they share galaxies. Give "
            f"the density of those in lens_shared, as in {i}-{j}:0.01."
        )


def _shared_densities(entries: tuple[str, ...], n_eff: Floats) -> Floats:
    """Return the density of the galaxies that are in both of two samples, as [lens, lens] in 1/sr.

    The diagonal is `n_eff`. The shot noise N_ij = n_shared,ij / (n_i n_j) must be positive definite.
    """
    shared = np.diag(n_eff)
    seen = set()
    for entry in entries:
        found = re.fullmatch(r"([0-9]{1,9})-([0-9]{1,9}):((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)", entry)
        if not found:
            raise OptionError(f"lens_shared: '{entry}' must read like 1-3:0.5, two samples and a density in arcmin^-2.")
        i, j = sorted((int(found[1]) - 1, int(found[2]) - 1))
        if not 0 <= i < j < len(n_eff) or (i, j) in seen:
            raise OptionError(f"lens_shared: '{entry}' must name a new pair of two samples from 1 to {len(n_eff)}.")
        seen.add((i, j))
        shared[i, j] = shared[j, i] = float(found[3]) / ARCMIN**2
        if shared[i, j] > (smaller := min(n_eff[i], n_eff[j])) * (1 + 1e-12):
            raise OptionError(f"lens_shared: '{entry}' is more than the {smaller * ARCMIN**2:g} of the sparser sample.")
    if entries and np.linalg.eigvalsh(shared / np.sqrt(np.outer(n_eff, n_eff)))[0] < 1e-10:
        raise OptionError(
            "lens_shared: the shot noise is not positive definite. Either no galaxies can overlap in this way, "
            "or one sample is a copy or a sum of others and should be removed."
        )
    return shared
