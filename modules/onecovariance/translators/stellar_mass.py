"""The stellar mass function."""

import itertools

import numpy as np

from covsis.formats.tables import read_table
from covsis.onecovariance.config import Config, Section
from covsis.onecovariance.draft import Draft
from covsis.onecovariance.translators.mass_samples import Limits, listed_limits, mass_option
from covsis.onecovariance.translators.probes import Probes
from covsis.onecovariance.translators.redshifts import counted_redshifts


def smf_limits(section: Section) -> Limits:
    stem = "csmf_log10m_bins"
    if f"{stem}_lower" in section and f"{stem}_upper" in section:
        return listed_limits(section, stem)
    if stem in section:
        edges = section.numbers(stem)
    else:
        low, high = section.limits("csmf_log10mmin", "csmf_log10mmax")
        edges = np.linspace(low, high, section.count("csmf_n_log10m_bin") + 1).tolist()
    if len(edges) < 2:
        raise section.error(stem, "needs two or more edges.")
    return list(itertools.pairwise(edges))


def fractions(section: Section, count: int) -> list[float]:
    """Read the share of the counted galaxies that each of `count` redshift bins holds."""
    values = read_table(section.files("f_tomo_file", "csmf_directory")[0]).values.ravel()
    if len(values) != count:
        raise section.error("f_tomo_file", f"holds {len(values)} numbers, for {count} redshift bins.")
    return values.tolist()


def translate_smf(config: Config, probes: Probes, lens_bins: int, draft: Draft) -> None:
    """Without a statistic of lenses, the counted galaxies are already the survey's lenses."""
    section, count = config["csmf settings"], lens_bins
    limits = smf_limits(section)
    options: dict[str, object] = {"types": "smf", **mass_option("mass", limits)}
    if probes.has_lenses and "zcsmf_file" in config["redshift"]:
        names, count = counted_redshifts(config, draft)
        draft.ini["survey"] |= {"counted_nz": names, "counted_fractions": fractions(section, count)}
    elif probes.has_lenses:
        section.ignore("f_tomo_file", "without zcsmf_file the lenses are counted, in the shares of n_eff_clust")
    path = section.files("v_max_file", "csmf_directory")[0]
    table = read_table(path).values
    if table.shape[1] < 2 or len(table) != count * len(limits):
        raise section.error(
            "v_max_file",
            f"needs log10 M and V_max in a row for each of {count} redshift bins and {len(limits)} mass bins, but "
            f"'{path}' has {len(table)} rows of {table.shape[1]} columns.",
        )
    options["v_max"] = draft.path(path) if table.shape[1] == 2 else draft.table("v_max.txt", "mass V_max", table[:, :2])
    if section.flag("csmf_diagonal", False):
        if count != len(limits):
            raise section.error("csmf_diagonal", f"needs as many mass bins, {len(limits)}, as redshift bins, {count}.")
        options["diagonal"] = True
    if "sva" in draft.terms and "ssc" not in draft.terms:
        options["sample_variance"] = True
        draft.remark("As in OneCovariance, the stellar mass function keeps its super-sample variance with ssc = False.")
    if section.flag("csmf_auto_only", False):
        draft.ini["save_covariance"]["onecovariance_smf_cross_terms"] = False
    else:
        _cross_differences(probes.family, draft)
    draft.statistic("smf", **options)
    draft.differs(
        "The variance of the stellar mass function: covsis counts each mass out to the distance that holds its V_max, "
        "and has the galaxies that share a halo. OneCovariance has neither, so its super-sample term is higher by "
        "about the ratio of the whole volume to V_max. With the HOD's differences, its variances were 3 to 8 times "
        "ours in two examples."
    )


def _cross_differences(family: str, draft: Draft) -> None:
    """OneCovariance has both parts of these blocks, whichever terms are asked for."""
    parts = {"ng": ("the bispectrum", "nongauss"), "ssc": ("the super-sample term", "ssc")}
    for name, key in (words for term, words in parts.items() if term not in draft.terms):
        draft.differs(
            f"Blocks of the stellar mass function with two-point statistics lack {name}, which OneCovariance has even "
            f"with {key} = False. Its correlations can then exceed 1. Set {key} = True to have that part here."
        )
    if "ng" in draft.terms:
        draft.differs(
            "Blocks of the stellar mass function with two-point statistics: OneCovariance gives galaxy legs the "
            "matter's bispectrum, which changes them by about the galaxy bias for each leg."
        )
    if {"ng", "ssc"} & set(draft.terms) and family != "cl":
        draft.differs(
            "Blocks of the stellar mass function with two-point statistics: OneCovariance lacks a factor l in their "
            "integrand, so that they are too small by about the statistic's typical l."
        )
