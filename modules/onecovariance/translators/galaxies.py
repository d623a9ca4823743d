"""The sources, and the lenses and how they trace the matter."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from covsis.common.physics.redshifts import central_range
from covsis.halo_model.galaxies.linear_bias import read_bias_curves
from covsis.onecovariance.config import Config, Section
from covsis.onecovariance.draft import Draft
from covsis.onecovariance.translators.mass_samples import (
    lens_mass_limits,
    mass_option,
    translate_densities,
    uncut_limits,
)
from covsis.onecovariance.translators.model import translate_alignments
from covsis.onecovariance.translators.occupation import translate_occupation
from covsis.onecovariance.translators.probes import Probes
from covsis.onecovariance.translators.redshifts import Redshifts, translate_redshifts
from covsis.onecovariance.translators.stellar_mass import fractions, smf_limits


@dataclass(frozen=True)
class Lenses:
    """The lenses have `bins` in redshift, each cut into `masses` samples.

    `diagonal` says that each bin has its own one sample, and is correlated only with itself. `shares` are the
    parts of its redshift bin's galaxies that each sample holds.
    """

    bins: int = 0
    masses: int = 1
    diagonal: bool = False
    has_hod: bool = False
    shares: tuple[float, ...] = ()

    @property
    def populations(self) -> int:
        """This is the number of stellar-mass samples in OneCovariance's tables."""
        return self.bins if self.diagonal else self.masses

    @property
    def clustering_pairs(self) -> list[str] | None:
        """List the pairs of samples that OneCovariance correlates, unless that is all of them."""
        if self.masses == 1:
            return ["auto"] if self.diagonal else None
        return self.pairs_of((i, j) for i in range(self.bins) for j in range(i, self.bins))

    def pairs_of(self, bins: Iterable[tuple[int, int]]) -> list[str]:
        """List the pairs of samples of one stellar mass, for pairs of redshift bins that count from 0."""
        masses = range(1, self.masses + 1)
        pairs = sorted((i * self.masses + mass, j * self.masses + mass) for i, j in bins for mass in masses)
        return [f"{a}-{b}" for a, b in pairs]


def translate_sources(config: Config, draft: Draft) -> int:
    """Translate the sources, and return their number of bins."""
    count = len(translate_redshifts(config, "lens", "source", draft).bins)
    section, survey = config["survey specs"], draft.ini["survey"]
    survey["source_n_eff"] = section.for_each("n_eff_lensing", count, "source bins")
    survey["source_sigma_e"] = section.for_each("ellipticity_dispersion", count, "source bins", [0.3])
    section = config["covELLspace settings"]
    sigma_m = section.numbers("mult_shear_bias") if section.is_set("mult_shear_bias") else []
    if any(sigma_m) and len(sigma_m) < count:
        section.ignore("mult_shear_bias", "OneCovariance reads a list that is too short as zeros")
        draft.warn(
            f"mult_shear_bias has {len(sigma_m)} value(s) for {count} source bins, so the matrix has no error of the "
            "shear calibration, as in OneCovariance. Give a value for each bin to have it."
        )
    elif any(sigma_m[:count]):
        survey["source_sigma_m"] = sigma_m[:count]
    translate_alignments(config, draft)
    return count


def translate_lenses(config: Config, probes: Probes, draft: Draft) -> Lenses:
    """The samples of stellar mass have their own rows, whatever the model of the bias."""
    if not probes.has_lenses:
        return _sample_of_the_smf(config, draft) if probes.smf else Lenses()
    redshifts = translate_redshifts(config, "clust", "lens", draft)
    count, survey, limits = len(redshifts.bins), draft.ini["survey"], lens_mass_limits(config)
    unbiased = config["observables"].flag("unbiased_clustering", False)
    has_hod = not unbiased and not config["bias"].is_set("bias_files")
    if has_hod and not limits:
        limits = uncut_limits(config, draft)
    diagonal = _is_diagonal(config["csmf settings"], probes, len(limits), draft)
    if diagonal and max(len(limits), 1) != count:
        raise config["bias"].error(
            "log10mass_bins",
            f"gives {len(limits)} samples, but csmf_diagonal_lenses needs one for each of {count} bins.",
        )
    lenses = Lenses(count, 1 if diagonal else max(len(limits), 1), diagonal, has_hod)
    if diagonal and has_hod:
        survey |= {f"lens_stellar_mass_edges_{number}": edges for number, edges in enumerate(limits, 1)}
    elif has_hod or lenses.masses > 1:
        survey |= mass_option("lens_stellar_mass", limits)
    elif not diagonal:
        for ending in ("", "_lower", "_upper"):
            config["bias"].ignore(f"log10mass_bins{ending}", "one sample with a linear bias needs no stellar masses")
    if diagonal and count > 1:
        draft.differs(
            "The shot noise of the lenses, by any factor: with several stellar-mass samples, OneCovariance replaces "
            "n_eff_clust by an estimate that is proportional to its step in distance. Here it is as given."
        )
    shares = translate_densities(config, redshifts.bins, [] if diagonal else limits, draft)
    if has_hod or probes.smf:
        draft.ini["halo_model"]["galaxies" if has_hod else "counted_galaxies"] = "csmf"
        translate_occupation(config, draft)
    if unbiased:
        draft.values["bias_lens"] = {f"b{number + 1}": 1.0 for number in range(count * lenses.masses)}
    elif not has_hod:
        names = _bias_tables(config["bias"], redshifts, draft)
        draft.ini["halo_model"]["bias_table"] = [name for name in names for _ in range(lenses.masses)]
    return replace(lenses, shares=tuple(shares.tolist()))


def _is_diagonal(section: Section, probes: Probes, masses: int, draft: Draft) -> bool:
    wanted = (probes.smf or masses > 1) and section.flag("csmf_diagonal_lenses", False)
    if wanted and not probes.smf:
        section.ignore("csmf_diagonal_lenses", "OneCovariance reads it only with cstellar_mf = True")
        draft.warn(
            f"csmf_diagonal_lenses has no effect without cstellar_mf, so every lens bin is cut into all {masses} "
            "stellar-mass samples, as in OneCovariance. If each bin is one sample, give [bias] one range of masses."
        )
    return wanted and probes.smf


def _bias_tables(section: Section, redshifts: Redshifts, draft: Draft) -> list[str]:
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
    return names


def _sample_of_the_smf(config: Config, draft: Draft) -> Lenses:
    """With no statistic of the lenses, they are the galaxies that are counted, and only the ratios of n_eff matter."""
    section, count = config["csmf settings"], len(translate_redshifts(config, "csmf", "lens", draft).bins)
    limits = np.array(smf_limits(section))
    draft.ini["survey"] |= {
        "lens_n_eff": fractions(section, count),
        "lens_stellar_mass_edges": [limits.min(), limits.max()],
    }
    draft.remark("lens_n_eff holds the fractions of f_tomo_file: only its ratios enter the stellar mass function.")
    draft.ini["halo_model"]["galaxies"] = "csmf"
    translate_occupation(config, draft)
    return Lenses(count, has_hod=True)
