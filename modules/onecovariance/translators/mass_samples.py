"""The samples into which stellar mass cuts the lenses, and their densities."""

import itertools
import warnings
from typing import Any

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.records.survey import Distribution
from covsis.halo_model.hods.csmf import ConditionalStellarMassFunction
from covsis.onecovariance.config import Config, Section
from covsis.onecovariance.draft import Draft
from covsis.onecovariance.translators.occupation import hod_parameters

Limits = list[tuple[float, float]]
HEAVIEST = 16.0
"""No galaxy has a higher log10 of its stellar mass, and covsis takes no higher limit."""


def listed_limits(section: Section, stem: str) -> Limits:
    """Read the bins' limits from the keys `stem`_lower and `stem`_upper."""
    lower, upper = section.numbers(f"{stem}_lower"), section.numbers(f"{stem}_upper")
    if len(lower) != len(upper):
        raise section.error(f"{stem}_lower", f"and {stem}_upper differ in length.")
    return list(zip(lower, upper, strict=True))


def mass_option(stem: str, limits: Limits) -> dict[str, list[float]]:
    """Return the option `stem`_edges if each bin starts where the last one ends, and else `stem`_limits."""
    if all(first[1] == second[0] for first, second in itertools.pairwise(limits)):
        return {f"{stem}_edges": [limits[0][0], *(upper for _, upper in limits)]}
    return {f"{stem}_limits": [mass for own in limits for mass in own]}


def lens_mass_limits(config: Config) -> Limits:
    """Return log10 of each sample's limits, or none if the lenses are not cut."""
    section, stem = config["bias"], "log10mass_bins"
    if stem not in section:
        limits = listed_limits(section, stem) if f"{stem}_lower" in section else []
    elif not (limits := list(itertools.pairwise(section.numbers(stem)))):
        raise section.error(stem, "needs two or more edges.")
    return [(low, min(high, HEAVIEST)) for low, high in limits if low != high or len(limits) > 1]


def uncut_limits(config: Config, draft: Draft) -> Limits:
    """The one sample of lenses that are not cut spans OneCovariance's grid of halo masses."""
    low, high = config["halomodel evaluation"].limits("log10m_min", "log10m_max", (9, 18))
    high = min(high, HEAVIEST)
    draft.remark(
        f"There is no log10mass_bins, so the lenses are one sample with stellar masses from 10^{low:g} to 10^{high:g}: "
        "OneCovariance takes its range of halo masses for that. The shot noise is that of n_eff_clust."
    )
    return [(low, high)]


def translate_densities(config: Config, bins: list[Distribution], limits: Limits, draft: Draft) -> Floats:
    """Give each redshift bin and each of the samples that `limits` cut from it a density, the mass fastest.

    Return the share of its redshift bin's galaxies that each sample holds.
    """
    section, survey, masses = config["survey specs"], draft.ini["survey"], max(len(limits), 1)
    keys = [key for key in ("n_eff_clust_specz", "n_eff_clust_photz") if key in section] or ["n_eff_clust"]
    given = np.array([value for key in keys for value in section.numbers(key)])
    if len(given) not in (1, len(bins), len(bins) * masses):
        raise section.error(" and ".join(keys), f"has {len(given)} values, for {len(bins)} lens bins.")
    if masses == 1:
        survey["lens_n_eff"] = np.resize(given, len(bins))
        return np.ones(len(bins))
    by_sample = len(given) == len(bins) * masses
    edges = np.unique(limits)
    inside = np.array([(edges[:-1] >= low) & (edges[1:] <= high) for low, high in limits])
    overlaps = [(a, b) for a, b in itertools.combinations(range(masses), 2) if (inside[a] & inside[b]).any()]
    if by_sample and not overlaps:
        density = given.reshape(-1, masses)
    else:
        pieces = _hod_densities(config, draft, bins, edges) * inside.any(axis=0)
        whole = pieces @ inside.T
        if not (whole > 0).all():
            raise config["bias"].error("log10mass_bins", "has a sample in which [hod] puts no galaxies.")
        per_bin = np.resize(given, len(bins)) / pieces.sum(axis=1)
        density = given.reshape(-1, masses) if by_sample else whole * per_bin[:, None]
        survey["lens_shared"] = [
            f"{i * masses + a + 1}-{i * masses + b + 1}:"
            f"{pieces[i] @ (inside[a] & inside[b]) * min(density[i, [a, b]] / whole[i, [a, b]]) * (1 - 1e-9):.12g}"
            for i in range(len(bins))
            for a, b in overlaps
        ]
        if not overlaps:
            del survey["lens_shared"]
    survey["lens_n_eff"] = density.ravel()
    draft.differs(
        "The shot noise of stellar-mass samples, by any factor (5 to 45 in two examples): OneCovariance replaces "
        "n_eff_clust by an estimate that is proportional to its step in distance. "
        + ("Here it is as given." if by_sample else "Here each bin's n_eff_clust is shared out as the HOD predicts.")
        + " Check [survey] lens_n_eff against your catalogue."
    )
    return np.ravel(density.T / (density.sum(axis=1) if by_sample else np.resize(given, len(bins))), "F")


def _hod_densities(config: Config, draft: Draft, bins: list[Distribution], edges: Floats) -> Floats:
    """Return n[redshift bin, mass interval] = Int dM (dn/dM) (N_c + N_s) in (h/Mpc)^3, at each bin's mean redshift.

    Only its ratios are used, so Eisenstein & Hu's transfer function is good enough for the mass function.
    """
    from hmf import MassFunction

    hod = ConditionalStellarMassFunction(**hod_parameters(config["hod"]))
    values = draft.values["cosmological_parameters"]
    omega_m = values.get("omega_m") or values["omega_c"] + values["omega_b"]
    background: dict[str, Any] = {"H0": 100 * values["h0"], "Om0": omega_m, "Ob0": values["omega_b"]}
    rows = []
    try:
        with warnings.catch_warnings(action="ignore"):
            haloes = MassFunction(
                Mmin=9, Mmax=16, dlog10m=0.02, hmf_model="Tinker10", transfer_model="EH", cosmo_params=background,
                sigma_8=values["sigma_8"], n=values["n_s"],
            )  # fmt: skip
            for lens in bins:
                z = float(np.trapezoid(lens.z * lens.n, lens.z))
                haloes.update(z=z)
                arguments = [(haloes.m, np.array(z), own) for own in itertools.pairwise(edges.tolist())]
                rows.append([(hod.centrals(*own) + hod.satellites(*own)) @ haloes.dndlog10m for own in arguments])
    except ValueError as error:
        raise config["cosmo"].error("gives", f"no mass function: {error}") from None
    return 0.02 * np.array(rows)
