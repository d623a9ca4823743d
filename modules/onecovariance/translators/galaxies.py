"""The sources, the lenses and how they trace the matter, and the stellar mass function."""

from dataclasses import dataclass

import numpy as np

from covsis.common.physics.redshifts import central_range
from covsis.formats.tables import read_table
from covsis.halo_model.galaxies.linear_bias import read_bias_curves
from covsis.onecovariance.config import Config, Section
from covsis.onecovariance.draft import Draft
from covsis.onecovariance.translators.model import translate_alignments, translate_occupation
from covsis.onecovariance.translators.probes import Probes
from covsis.onecovariance.translators.redshifts import Redshifts, redshift_files, translate_redshifts


@dataclass(frozen=True)
class Lenses:
    """The lenses have `bins` in redshift, each cut into `masses` samples.

    `diagonal` says that each bin is correlated only with itself.
    """

    bins: int = 0
    masses: int = 1
    diagonal: bool = False
    has_hod: bool = False

    @property
    def clustering_pairs(self) -> list[str] | None:
        """List the pairs of samples that OneCovariance correlates, unless that is all of them."""
        if self.masses == 1:
            return ["auto"] if self.diagonal else None
        count = self.bins * self.masses
        return [f"{a + 1}-{b + 1}" for a in range(count) for b in range(a, count, self.masses)]


def translate_sources(config: Config, draft: Draft) -> int:
    """Translate the sources, and return their number of bins."""
    count = len(translate_redshifts(config, "lens", "source", draft).bins)
    section, survey = config["survey specs"], draft.ini["survey"]
    survey["source_n_eff"] = section.for_each("n_eff_lensing", count, "source bins")
    survey["source_sigma_e"] = section.for_each("ellipticity_dispersion", count, "source bins", [0.3])
    section = config["covELLspace settings"]
    sigma_m = section.numbers("mult_shear_bias", [0])
    if any(sigma_m) and len(sigma_m) < count:
        section.refuse("mult_shear_bias", f"OneCovariance reads a short list as zeros. Give {count} values, or none")
    elif any(sigma_m[:count]):
        survey["source_sigma_m"] = sigma_m[:count]
    translate_alignments(config, draft)
    return count


def translate_lenses(config: Config, probes: Probes, draft: Draft) -> Lenses:
    if not probes.has_lenses:
        return _sample_of_the_smf(config, draft) if probes.smf else Lenses()
    redshifts = translate_redshifts(config, "clust", "lens", draft)
    count = len(redshifts.bins)
    if config["observables"].flag("unbiased_clustering", False):
        draft.values["bias_lens"] = {f"b{number + 1}": 1.0 for number in range(count)}
        lenses = Lenses(count)
    elif "bias_files" in config["bias"]:
        _bias_tables(config["bias"], redshifts, draft)
        lenses = Lenses(count)
    else:
        lenses = _mass_samples(config, count, draft)
    section = config["survey specs"]
    if lenses.masses > 1 and len(section.numbers("n_eff_clust", [])) != count * lenses.masses:
        section.refuse(
            "n_eff_clust",
            f"OneCovariance replaces it by an estimate that depends on its step in distance. Give "
            f"{count * lenses.masses} densities, one for each redshift bin and stellar-mass sample, the mass fastest",
        )
    else:
        draft.ini["survey"]["lens_n_eff"] = section.for_each("n_eff_clust", count * lenses.masses, "lens bins")
    if probes.smf and not lenses.has_hod:
        config["observables"].refuse("cstellar_mf", "it needs lenses that follow the HOD, not a linear bias")
    if probes.smf and "zcsmf_file" in config["redshift"] and redshift_files(config, "csmf") != redshifts.files:
        config["redshift"].refuse("zcsmf_file", "the stellar mass function is that of the lenses: name zclust_file's")
    config["csmf settings"].ignore("f_tomo_file", "each bin's share of the galaxies follows from n_eff_clust")
    return lenses


def _bias_tables(section: Section, redshifts: Redshifts, draft: Draft) -> None:
    """OneCovariance continues b(z) along a straight line, so the tables are written anew over each whole bin."""
    curves = read_bias_curves(section.files("bias_files"))
    if len(curves) != len(redshifts.bins) or min(len(z) for z, _ in curves) < 2:
        raise section.error(
            "bias_files", f"must hold b(z), in two or more rows, for each of {len(redshifts.bins)} bins."
        )
    names = []
    for number, ((z, bias), lens) in enumerate(zip(curves, redshifts.bins, strict=True), 1):
        slopes = np.diff(bias) / np.diff(z)
        wider = np.unique(np.r_[min(z[0], max(lens.z[0], 0)), z, max(z[-1], lens.z[-1])])
        line = (
            np.interp(wider, z, bias)
            + slopes[0] * np.minimum(wider - z[0], 0)
            + slopes[-1] * np.maximum(wider - z[-1], 0)
        )
        names.append(draft.table(f"bias_{number}.txt", "z b", wider, line))
        low, high = central_range(lens, 1e-3)
        if low < z[0] or high > z[-1]:
            draft.remark(
                f"{names[-1]} continues b(z) along a straight line to the ends of its bin, as OneCovariance does."
            )
    draft.ini["halo_model"]["bias_table"] = names


def _limits(section: Section, stem: str) -> list[tuple[float, float]]:
    """Read the bins' limits from the keys `stem`_lower and `stem`_upper."""
    lower, upper = section.numbers(f"{stem}_lower"), section.numbers(f"{stem}_upper")
    if len(lower) != len(upper):
        raise section.error(f"{stem}_lower", f"and {stem}_upper differ in length.")
    return list(zip(lower, upper, strict=True))


def _edges(section: Section, stem: str, limits: list[tuple[float, float]]) -> list[float]:
    if any(first[1] != second[0] for first, second in zip(limits, limits[1:], strict=False)):
        section.refuse(f"{stem}_lower", "each stellar-mass bin must start where the one before it ends")
    return [limits[0][0], *(upper for _, upper in limits)]


def _mass_samples(config: Config, count: int, draft: Draft) -> Lenses:
    translate_occupation(config, draft)
    section, stem, survey = config["bias"], "log10mass_bins", draft.ini["survey"]
    if stem in section:
        edges = section.numbers(stem)
        limits = list(zip(edges, edges[1:], strict=False))
    else:
        limits = _limits(section, stem) if f"{stem}_lower" in section else []
    if not limits:
        section.refuse(stem, "it is needed, with two or more edges: an uncut sample has no finite density")
        return Lenses(count, has_hod=True)
    if not config["csmf settings"].flag("csmf_diagonal_lenses", False):
        survey["lens_stellar_mass_edges"] = _edges(section, stem, limits)
        return Lenses(count, len(limits), has_hod=True)
    if len(limits) != count:
        raise section.error(
            stem, f"gives {len(limits)} samples, but csmf_diagonal_lenses needs one for each of {count} bins."
        )
    survey |= {f"lens_stellar_mass_edges_{number}": edges for number, edges in enumerate(limits, 1)}
    return Lenses(count, diagonal=True, has_hod=True)


def smf_edges(section: Section) -> list[float]:
    stem = "csmf_log10m_bins"
    if f"{stem}_lower" in section:
        return _edges(section, stem, _limits(section, stem))
    if stem in section:
        return section.numbers(stem)
    low, high = section.limits("csmf_log10mmin", "csmf_log10mmax")
    return np.linspace(low, high, section.count("csmf_n_log10m_bin") + 1).tolist()


def _sample_of_the_smf(config: Config, draft: Draft) -> Lenses:
    """With no statistic of the lenses, they are the galaxies that are counted, and only the ratios of n_eff matter."""
    section, count = config["csmf settings"], len(translate_redshifts(config, "csmf", "lens", draft).bins)
    fractions = read_table(section.files("f_tomo_file", "csmf_directory")[0]).values.ravel()
    if len(fractions) != count:
        raise section.error("f_tomo_file", f"holds {len(fractions)} numbers, for {count} redshift bins.")
    edges = smf_edges(section)
    draft.ini["survey"] |= {
        "lens_z_is": "centre",
        "lens_n_eff": fractions,
        "lens_stellar_mass_edges": [edges[0], edges[-1]],
    }
    draft.remark("lens_n_eff holds the fractions of f_tomo_file: only its ratios enter the stellar mass function.")
    translate_occupation(config, draft)
    return Lenses(count, has_hod=True)


def translate_smf(config: Config, draft: Draft) -> None:
    section = config["csmf settings"]
    v_max = draft.path(section.files("v_max_file", "csmf_directory")[0])
    draft.statistic("smf", types="smf", mass_edges=smf_edges(section), v_max=v_max)
    if section.flag("csmf_diagonal", False):
        section.refuse("csmf_diagonal", "every mass bin is counted in every redshift bin; select rows afterwards")
    if section.flag("csmf_auto_only", False):
        draft.ini["save_covariance"]["onecovariance_smf_cross_terms"] = False
    draft.differs(
        "The stellar mass function: OneCovariance weights the redshift bins equally, and gives galaxy legs the "
        "matter's bispectrum. Outside C(l), its blocks with the two-point statistics lack a factor l in the integrand."
    )
