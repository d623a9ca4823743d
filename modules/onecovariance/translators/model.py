"""The cosmology, intrinsic alignments, the halo model and the halo occupation."""

import math

from covsis.common.options import declared
from covsis.cosmology.options import NONLINEAR_MODELS, CosmologyOptions
from covsis.cosmology.parameters import BARYON_NAMES
from covsis.halo_model.options import HaloModelOptions
from covsis.onecovariance.config import Config
from covsis.onecovariance.draft import Draft

COSMOLOGY = {
    "h": ("h0", 0.674),
    "omega_m": ("omega_m", 0.315),
    "omega_b": ("omega_b", 0.049),
    "ns": ("n_s", 0.965),
    "w0": ("w", -1.0),
    "wa": ("wa", 0.0),
    "m_nu": ("mnu", 0.0),
    "neff": ("nnu", 3.046),
    "tcmb0": ("tcmb", 2.725),
}
HMCODE = {"a": ("hmcode_a_baryon", 3.13), "eta0": ("hmcode_eta_baryon", 0.603), "logt_agn": ("hmcode_logt_agn", 7.8)}
ALIGNMENTS = {"a_ia": ("a", 0.4), "eta_ia": ("alpha", 0.0), "z_pivot_ia": ("z0", 0.3)}
MASS_RELATION = {"logm1": "log10_m1", "a": "gamma1", "b": "gamma2"}


def translate_cosmology(config: Config, draft: Draft) -> None:
    section, values = config["cosmo"], draft.values["cosmological_parameters"]
    values["sigma_8"] = section.number("sigma8") if section.exists else 0.811
    values |= {name: section.number(key, default) for key, (name, default) in COSMOLOGY.items()}
    if curvature := round(1 - values["omega_m"] - section.number("omega_de", 1 - values["omega_m"]), 10):
        values["omega_k"] = curvature
        draft.differs(
            f"Curvature (omega_k = {curvature:g}): OneCovariance projects with the distances of a flat space."
        )

    section = config["powspec evaluation"]
    model = section.choice("non_linear_model", {*NONLINEAR_MODELS, "mead"} - {"linear"}, "mead2015")
    draft.ini["cosmology"]["nonlinear"] = model = "mead2016" if model == "mead" else model
    # The rescaled halo bias needs the spectrum this far; beyond it, a larger k_max only takes longer.
    k_max = 10 ** min(section.number("log10k_max", 4), 4) * values["h0"]
    draft.ini["cosmology"]["k_max"] = round(min(max(k_max, CosmologyOptions().k_max), 50.0))
    for name in BARYON_NAMES.get(model, ()):
        draft.values["halo_model_parameters"][name] = section.number(*HMCODE[name])

    section = config["halomodel evaluation"]
    section.expect("transfer_model", "CAMB", "the spectra of covsis come from CAMB")
    if not section.exists:
        draft.differs(
            "Every term but the noise: with no [halomodel evaluation], OneCovariance takes the matter spectrum from "
            f"its halo model and Eisenstein & Hu's transfer function. Here it is CAMB's, with {model}."
        )


def translate_alignments(config: Config, draft: Draft) -> None:
    section = config["IA"]
    values = {name: section.number(key, default) for key, (name, default) in ALIGNMENTS.items()}
    draft.values["intrinsic_alignment_parameters"] = values
    if "a_ia" not in section:
        draft.remark("[IA] A_IA is not set, so values.ini has OneCovariance's default of 0.4.")


def translate_haloes(config: Config, has_hod: bool, draft: Draft) -> None:
    choices = {field.name: rules.choices for field, _, rules in declared(HaloModelOptions)}
    section, bias, options = config["halomodel evaluation"], config["bias"], draft.ini["halo_model"]
    for where, key, name in ((section, "hmf_model", "mass_function"), (bias, "model", "halo_bias")):
        options[name] = where.text(key, "Tinker10")
        if options[name] not in choices[name]:
            where.refuse(key, f"covsis has {', '.join(choices[name])}")
    options["rescale_bias"] = False
    section.expect("mdef_model", "SOMean", "haloes have 200 times the mean density")
    if section.words("mdef_params", ["overdensity", "200"]) not in (["overdensity", "200"], ["overdensity", "200.0"]):
        section.refuse("mdef_params", "haloes have 200 times the mean density")
    if not section.flag("disable_mass_conversion", True) and not options["mass_function"].startswith("Tinker"):
        section.refuse("disable_mass_conversion", "the masses of a fit are never converted")
    section.expect("delta_c", 1.686, "the collapse threshold is 1.686")
    bias.expect("bias_2h", 1, "the halo bias has no free amplitude")
    for kind, name in {"cen": "matter", "sat": "satellites"}.items():
        if kind == "cen" or has_hod:
            bias.expect(f"mc_relation_{kind}", "duffy08", "use duffy08, then see [halo_model] concentration")
            if (factor := bias.number(f"norm_mc_relation_{kind}", 1)) != 1:
                draft.values["concentration_factors"][name] = factor
    if has_hod and section.choice("small_k_damping_for1h", ("damped", "none"), "damped") == "none":
        options["one_halo_damping"] = 0


def translate_occupation(config: Config, draft: Draft) -> None:
    section = config["hod"]
    for key, model in {
        "model_mor_cen": "double_powerlaw",
        "model_mor_sat": "double_powerlaw",
        "model_scatter_cen": "lognormal",
        "model_scatter_sat": "modschechter",
    }.items():
        section.expect(key, model, f"only {model} is built in; others can be your own class in [halo_model] galaxies")

    def for_satellites(stem: str) -> str:
        return section.first(f"{stem}_sat", f"{stem}_cen")

    def log10_amplitude(m0: str, norm: str) -> float:
        if section.number(norm, 1) <= 0:
            raise section.error(norm, "must be positive.")
        return section.number(m0) + math.log10(section.number(norm, 1))

    values = {"log10_m0": log10_amplitude("dpow_logm0_cen", "dpow_norm_cen")}
    for key, name in MASS_RELATION.items():
        values[name] = section.number(f"dpow_{key}_cen")
        section.expect(
            f"dpow_{key}_sat", values[name], "satellites share the centrals' relation, but for its amplitude"
        )
    b0, b1, *higher = [*section.numbers(for_satellites("modsch_b")), 0.0]
    if any(higher):
        section.refuse(for_satellites("modsch_b"), "log phi_s is linear in log M, so it takes two numbers")
    satellites = log10_amplitude(for_satellites("dpow_logm0"), for_satellites("dpow_norm"))
    draft.ini["halo_model"]["galaxies"] = "csmf"
    draft.values["hod_parameters"] = values | {
        "sigma_c": section.number("logn_sigma_c_cen"),
        "alpha_s": section.number(for_satellites("modsch_alpha_s")),
        "b0": -b0 + 0.0,
        "b1": b1,
        "satellite_ratio": 10 ** (satellites - values["log10_m0"]),
        "log10_m_pivot": section.number(for_satellites("modsch_logmref")),
    }
    draft.differs(
        "All that depends on the HOD: OneCovariance's galaxy bias is 1.2 to 1.5 times higher below z = 1, because it "
        "rescales the halo bias; it counts up to 1.38 times the centrals, because its log-normal is not normalised; "
        "and its galaxy spectra and trispectra are approximations."
    )
    draft.remark("OneCovariance reads the first number of modsch_b as -b0, so b0 in values.ini has the opposite sign.")
