"""Every key of OneCovariance, and why one that the translation did not read has no effect."""

import difflib
import itertools
import re

from covsis.onecovariance.config import Config, Key

ACCURACY = "they set OneCovariance's numerical accuracy; covsis has the one option `accuracy`"
UNUSED = "OneCovariance does not use them either"
NOT_NEEDED = "these probes, statistics and models do not need them, or another key overrides them"
V = "{,_lensing,_clustering}"
P = "{clust,ggl,lensing}"
Z = "{clust,lens,csmf}"

# Each name stands for all that its braces spell, as in a shell.
KEYS: dict[str, dict[str, str]] = {
    "covariance terms": {NOT_NEEDED: "gauss nongauss ssc split_gauss sn_only"},
    "observables": {
        NOT_NEEDED: "cosmic_shear ggl clustering est_{shear,ggl,clust} cross_terms cstellar_mf unbiased_clustering "
        "clustering_z combinations_{clustering,ggl,lensing}"
    },
    "output settings": {
        NOT_NEEDED: "directory style file output_suffix list_style_spatial_first save_as_binary corrmatrix_plot "
        "save_{cells,alms,trispectra}",
        "the result file records every option and parameter": "save_configs",
        UNUSED: "use_tex",
    },
    "covELLspace settings": {
        ACCURACY: "delta_z tri_delta_z integration_steps nz_interpolation_polynom_order ell_{min,max,bins,type}",
        NOT_NEEDED: "ell_{min,max,bins,type}_{lensing,clustering} limber nglimber mult_shear_bias pixelised_cell "
        "pixel_nside n_spec ell_{spec,photo,spec_photo}_{min,max,bins,type} adjacent_clustering_bins",
    },
    "covTHETAspace settings": {
        ACCURACY: "theta_accuracy integration_intervals mix_term_{target_patchsize,do_overlap,do_ec} "
        "mix_term_{nbins_phi,nmax,subsample,nsubr}",
        NOT_NEEDED: f"theta_{{min,max,bins,type,list}}{V} xi_pp xi_mm mix_term_{{do_mix_for,isspherical}} "
        "mix_term_file_path_{catalog,save_triplets,load_triplets} mix_term_col_name_{weight,pos1,pos2,zbin}",
    },
    "covCOSEBI settings": {
        NOT_NEEDED: f"{{en_modes,theta_min,theta_max}}{V} dimensionless_cosebi",
        ACCURACY: "en_accuracy",
        UNUSED: "wn_style wn_accuracy",
    },
    "covbandpowers settings": {
        NOT_NEEDED: f"{{apodisation_log_width,theta_lo,theta_up,ell_min,ell_max,ell_bins,ell_type}}{V}",
        ACCURACY: "theta_binning bandpower_accuracy",
    },
    "arbitrary_summary": {NOT_NEEDED: "do_arbitrary_obs", ACCURACY: "oscillations_straddle arbitrary_accuracy"},
    "arbitrary_kernel": {NOT_NEEDED: "do_arbitrary_radial_weight add_to_matter add_to_galaxy"},
    "csmf settings": {
        NOT_NEEDED: "csmf_log10m_bins{,_lower,_upper} csmf_log10m{min,max} csmf_n_log10m_bin csmf_directory "
        "v_max_file f_tomo_file csmf_diagonal{,_lenses} csmf_auto_only"
    },
    "survey specs": {
        NOT_NEEDED: f"survey_area_{P}_in_deg2 {{mask,alm}}_file_{P} mask_directory alm_file_clust_ggl n_eff_lensing "
        "n_eff_clust{,_specz,_photz} ellipticity_dispersion tomos_6x2pt_clust",
        UNUSED: "n_eff_ggl{,_specz,_photz} shot_noise_{clust,gamma} alm_file_{clust_lensing,lensing_ggl}",
        "the spectra between footprints are computed from their maps": "alm_file_{clust_lens,lens_ggl}",
    },
    "redshift": {
        NOT_NEEDED: f"z{Z}_{{file,extension,directory}} z_directory value_loc_in_{{,clust,lens,csmf}}bin "
        "zclust_{specz,photz}_file"
    },
    "cosmo": {NOT_NEEDED: "sigma8 h omega_m omega_b omega_de w0 wa ns neff m_nu tcmb0", UNUSED: "a_s"},
    "bias": {NOT_NEEDED: "model bias_2h {,norm_}mc_relation_{cen,sat} log10mass_bins{,_lower,_upper} bias_files"},
    "IA": {NOT_NEEDED: "a_ia eta_ia z_pivot_ia"},
    "hod": {
        NOT_NEEDED: "{model_mor,model_scatter,logn_sigma_c}_{cen,sat} dpow_{logm0,logm1,a,b,norm}_{cen,sat} "
        "modsch_{logmref,alpha_s,b}_{cen,sat}"
    },
    "halomodel evaluation": {
        NOT_NEEDED: "hmf_model mdef_model mdef_params disable_mass_conversion delta_c transfer_model "
        "small_k_damping_for1h",
        ACCURACY: "m_bins log10m_{min,max}",
    },
    "powspec evaluation": {
        NOT_NEEDED: "non_linear_model hmcode_{a_baryon,eta_baryon,logt_agn} log10k_max",
        ACCURACY: "log10k_{bins,min}",
    },
    "trispec evaluation": {
        "the trispectrum is never damped; OneCovariance damps it below k = 0.01 h/Mpc": "small_k_damping_for1h",
        ACCURACY: "log10k_{bins,min,max} matter_klim matter_mulim lower_calc_limit",
    },
    "tabulated inputs files": {
        NOT_NEEDED: "{input,npair,powspec,cell,effbias,mor,occprob,trispec,arb_summary,arb_radial_weight}_directory "
        "{npair_,p,c}{gg,gm,mm}_file effbias_file trispec_file {mor,occnum,occprob}_{cen,sat}_file "
        "arb_fourier_filter_{gg,gm,mme,mmb}_file arb_real_filter_{gg,gm,mm_p,mm_m}_file arb_radial_filter_{gg,mm}_file",
        UNUSED: "occnum_directory cosebi_directory",
    },
    "misc": {"the environment variable OMP_NUM_THREADS sets the number of threads": "num_cores"},
}
UNUSED_SECTIONS = ("magnification", "covRspace settings")


def spelt_out(names: str) -> list[str]:
    words = (re.findall(r"\{([^}]*)\}|([^{]+)", name) for name in names.split())
    choices = ([[plain] if plain else braced.split(",") for braced, plain in pieces] for pieces in words)
    return ["".join(pieces) for word in choices for pieces in itertools.product(*word)]


def without_effect(config: Config) -> dict[Key, str]:
    """Return the reason for each key that is neither translated nor refused."""
    left = [
        key for key in config.keys if key not in config.refused and (key in config.ignored or key not in config.read)
    ]
    return {key: config.ignored.get(key) or _reason(*key) for key in left}


def _reason(section: str, key: str) -> str:
    if section in UNUSED_SECTIONS:
        return UNUSED
    if section not in KEYS:
        return _unknown("section", section, list(KEYS))
    reasons = {name: reason for reason, names in KEYS[section].items() for name in spelt_out(names)}
    return reasons.get(key) or _unknown("key", key, list(reasons))


def _unknown(what: str, name: str, known: list[str]) -> str:
    nearest = difflib.get_close_matches(name, known, n=1, cutoff=0.8)
    return f"OneCovariance reads no such {what}" + (f"; is '{name}' a slip for '{nearest[0]}'?" if nearest else "")
