"""The cosmology, intrinsic alignments, the halo model and the halo occupation."""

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
ALIASES = {"mead": "mead2016", "halofit": "takahashi"}
CONCENTRATIONS = {"duffy08": "Duffy08", "flat": "constant"}
NEUTRINO_MASS = 93.14
"""Neutrinos of this total mass, in eV, have omega h^2 = 1."""


def translate_cosmology(config: Config, draft: Draft) -> None:
    section, values = config["cosmo"], draft.values["cosmological_parameters"]
    values["sigma_8"] = section.number("sigma8") if section.exists else 0.811
    values |= {name: section.number(key, default) for key, (name, default) in COSMOLOGY.items()}
    if curvature := round(1 - values["omega_m"] - section.number("omega_de", 1 - values["omega_m"]), 10):
        values["omega_k"] = curvature
        draft.differs(
            f"Curvature (omega_k = {curvature:g}): OneCovariance projects with the distances of a flat space, which "
            f"differ by about {abs(curvature) * 10:.2g} % at z = 1."
        )
    if values["mnu"] > 0 and values["h0"] > 0 and values["omega_m"] > 0:
        share = values["mnu"] / NEUTRINO_MASS / values["h0"] ** 2 / values["omega_m"]
        values["omega_c"] = values.pop("omega_m") - values["omega_b"]
        draft.differs(
            "Neutrinos: OneCovariance adds them to its omega_m, so values.ini has omega_c = omega_m - omega_b. It "
            f"leaves them out of the lensing kernel, so its shear spectra are about {200 * share:.2g} % lower."
        )

    section = config["powspec evaluation"]
    model = section.choice("non_linear_model", {*NONLINEAR_MODELS, *ALIASES} - {"linear"}, "mead2015")
    draft.ini["cosmology"]["nonlinear"] = model = ALIASES.get(model, model)
    # The rescaled halo bias needs the spectrum this far; beyond it, a larger k_max only takes longer.
    k_max = 10 ** min(section.number("log10k_max", 4), 4) * values["h0"]
    draft.ini["cosmology"]["k_max"] = round(min(max(k_max, CosmologyOptions().k_max), 50.0))
    for name in BARYON_NAMES.get(model, ()):
        draft.values["halo_model_parameters"][name] = section.number(*HMCODE[name])

    section = config["halomodel evaluation"]
    if (transfer := section.text("transfer_model", "CAMB" if section.exists else "EH")) != "CAMB":
        section.ignore("transfer_model", "the spectra of covsis come from CAMB")
        reason = f"transfer_model = {transfer}" if section.exists else "no [halomodel evaluation]"
        draft.differs(
            f"Every term but the noise, by roughly 20 % near k = 1 h/Mpc: with {reason}, OneCovariance takes "
            f"the matter spectrum from its halo model and a fitted transfer function. Here it is CAMB's, with {model}."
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
    kinds = {"cen": "matter"} | ({"sat": "satellites"} if has_hod else {})
    relations = {bias.choice(f"mc_relation_{kind}", CONCENTRATIONS, "duffy08") for kind in kinds}
    if len(relations) > 1:
        bias.refuse("mc_relation_sat", "satellites have the matter's relation, but for a factor. Give both the same")
    if relations != {"duffy08"}:
        options["concentration"] = CONCENTRATIONS["flat"]
    for kind, name in kinds.items():
        if (factor := bias.number(f"norm_mc_relation_{kind}", 1)) != 1:
            draft.values["concentration_factors"][name] = factor
    if has_hod and section.choice("small_k_damping_for1h", ("damped", "none"), "damped") == "none":
        options["one_halo_damping"] = 0
