"""The choice of terms, how they will differ from OneCovariance's, and what more covsis could give."""

from covsis.onecovariance.config import Config
from covsis.onecovariance.draft import Draft
from covsis.onecovariance.translators.probes import Probes


def translate_terms(config: Config, probes: Probes, draft: Draft) -> None:
    section = config["covariance terms"]
    noise_only = section.flag("sn_only", False)
    further = [] if noise_only else [t for key, t in (("nongauss", "ng"), ("ssc", "ssc")) if section.flag(key, True)]
    terms = ["sn"] if noise_only and probes.family != "cl" else ["gaussian", *further]
    if not section.flag("gauss", True) and probes.n_spec and further:
        terms = further
    elif not section.flag("gauss", True):
        section.ignore("gauss", "OneCovariance keeps the Gaussian terms all the same; see [terms] include")
    if terms == ["sn"] or not probes.has_sources:
        draft.ini["survey"].pop("source_sigma_m", None)
        config["covELLspace settings"].ignore("mult_shear_bias", "the terms that were asked for do not hold it")
    draft.ini["terms"]["include"] = terms + ["mult"] * ("source_sigma_m" in draft.ini["survey"])
    if further:  # The models have the same Gaussian terms, and the run would say that the option has no effect.
        draft.ini["terms"]["model"] = "standard"
    _differences(config, probes, draft)


def _differences(config: Config, probes: Probes, draft: Draft) -> None:
    terms, section = draft.terms, config["covELLspace settings"]
    if "mult" in terms and probes.family == "cl":
        draft.differs(
            "Shear calibration: OneCovariance puts it in the NG term of C(l), wrongly divided by the area in sr, which "
            "is a factor 4.2 for 777 deg^2. Here it is in the sample variance, as for OneCovariance's other statistics."
        )
    if "ssc" in terms:
        draft.differs(
            "The super-sample term will come out lower, for shear by a factor of up to about 1.6, because "
            "OneCovariance rescales the halo bias. That is unphysical, so it is left off. To match it, set "
            "[halo_model] rescale_bias = T in pipeline.ini."
        )
    if "ssc" in terms and probes.has_lenses:
        draft.differs(
            "The super-sample term of galaxies: OneCovariance's is 0.9 to 8 times ours, as its local-mean term "
            "subtracts another spectrum."
        )
    if "ng" in terms:
        draft.differs(
            "The non-Gaussian term: OneCovariance's trispectrum is 0.9 to 1.3 times ours. It has the rescaled bias "
            "([halo_model] rescale_bias = T), swaps an argument of one two-halo term, and cuts the ridge at k = k'."
        )
    if "ng" in terms and not section.flag("nglimber", True):
        section.ignore("nglimber", "the non-Gaussian term is always in the Limber approximation")
        draft.differs(
            "The non-Gaussian term below about l = 100: it is in the Limber approximation here. The Gaussian terms "
            "are by far the larger there."
        )
    if config["observables"].flag("clustering_z", False):
        draft.remark(
            "clustering_z leaves the output an ordinary matrix of the clustering. For the covariance of the n(z) that "
            "is estimated from it, add a section with types = clustering_z."
        )
        if "ng" in terms:
            draft.differs(
                "With clustering_z, OneCovariance's non-Gaussian term is zero wherever a pair starts at the third "
                "lens bin or above. Here every block has it."
            )


def describe_gains(probes: Probes, draft: Draft) -> None:
    """Say what the options that OneCovariance lacks would change. The figures are those of docs/onecovariance.md."""
    sizes = ["2 % for cosmic shear"] * probes.shear + ["3 % for galaxy-galaxy lensing"] * probes.ggl
    sizes += ["38 % for clustering"] * probes.clustering
    draft.gains.append(
        "[terms] model = complete, with ng and ssc in `include`, adds what the standard halo model lacks, such as the "
        "connected shot noise of lenses and the rest of the super-sample term. In an example on 1000 deg^2, the "
        f"variances rise by up to {' and '.join(sizes)}."
    )
    how = "Give [survey] mask in place of the areas and of any `_ssc_mask`, and set [terms] mask_coupling = pairs"
    if probes.family == "cl":
        draft.gains.append(
            f"The real footprint, for band powers that are measured on maps. {how}. Each section then needs ell_edges "
            "and estimator = master, and no ell_weights. On a KiDS-Legacy mask the variances change by -5 to +29 %."
        )
    else:
        draft.gains.append(
            f"The real footprint in every term. {how}. On a KiDS-Legacy mask, the variances of xi+ change by -24 to "
            "+17 %, and those of xi- by +18 to +44 %."
        )
