"""The reader's own pipeline, to which a few lines of an ini from the manual are added.

It is a small survey of cosmic shear, made of the USUAL pieces. A comment above a block adds others or leaves some out.
"""

import configparser
import re
from pathlib import Path

from covsis.cli.installed import PACKAGE, modules_ini
from tests.manual.files import provide
from tests.support.pipelines import COSMOLOGY, STAGES, merged

USUAL = ("area", "sources", "density", "sigma_e", "xi")
ANGLES = {"theta_min": 10, "theta_max": 160, "n_theta": 4}
LENSES = {"lens_parent": "0.3 2 1.5", "lens_photoz_scatter": 0.02}
CSMF = {"log10_m0": 10.51, "log10_m1": 11.38, "gamma1": 7.1, "gamma2": 0.2, "sigma_c": 0.2, "alpha_s": -0.86}
PARAMETER_SECTION = re.compile(r"\[(\w+_parameters|\w+_photoz_errors|\w+_lens|concentration_factors)\]")

STATISTICS = {
    "xi": {"types": "xi_plus xi_minus", **ANGLES},
    "ggl": {"types": "gamma_t", **ANGLES},
    "clustering": {"types": "w", **ANGLES},
    "cl_lenses": {"types": "cl_e cl_ggl cl_clustering", "ell_edges": "50 200 800"},
}
OPTIONS = {
    "area": {"survey": {"area": 1000}},
    "sources": {"survey": {"source_parent": "0.5 2 1.5", "source_z_edges": "0.3 0.7 1.5"}},
    "density": {"survey": {"source_n_eff": "2 3"}},
    "sigma_e": {"survey": {"source_sigma_e": 0.27}},
    "lens": {"survey": LENSES | {"lens_z_edges": "0.2 0.4", "lens_n_eff": 0.03}},
    "lenses": {"survey": LENSES | {"lens_z_edges": "0.2 0.4 0.6", "lens_n_eff": "0.03 0.03"}},
    "lenses3": {"survey": LENSES | {"lens_z_edges": "0.2 0.4 0.6 0.8", "lens_n_eff": "0.1 0.1 0.1"}},
    "lenses4": {"survey": LENSES | {"lens_z_edges": "0.2 0.35 0.5 0.65 0.8", "lens_n_eff": "0.1 0.1 0.1 0.1"}},
    "csmf": {"halo_model": {"galaxies": "csmf"}},
    "one_mass_bin": {"survey": {"lens_stellar_mass_edges": "10 11"}},
    "three_densities": {"survey": {"lens_n_eff": "0.03 0.02 0.005"}},
    "xi_of_file": {"filters": {"statistics": "xi"}, "xi": {"types": "xi_plus xi_minus"}},
    "spectra": {"filters": {"statistics": "spectra"}, "spectra": {"ell_edges": "50 200 800"}},
    "likelihood": {"pipeline": {"modules": f"{STAGES} likelihood save_covariance"}},
    "short_chain": {"emcee": {"walkers": 2, "samples": 1, "nsteps": 1}, "output": {"filename": "chain.txt"}},
    "linear_maps": {
        "pipeline": {"modules": f"tied_eta0 correlated_shifts {STAGES} save_covariance"},
        "cosmology": {"nonlinear": "mead2016"},
    },
}
VALUES = {
    **{f"bias{count}": {"bias_lens": {f"b{n + 1}": 1.5 for n in range(count)}} for count in range(1, 7)},
    "csmf": {"hod_parameters": CSMF | {"b0": -0.024, "b1": 1.15}},
    "emitters": {"hod_parameters": {"log10_m_peak": 11.5, "log10_m1": 13.5}},
    "my_bias": {"my_bias": {"b1": 1.5, "b2": 0.1}},
    "short_chain": {"cosmological_parameters": {"sigma_8": "0.5 0.8 1.1"}},
    "linear_maps": {"halo_model_parameters": {"a": 2.8}, "uncorrelated_shifts": {"p1": 0.5, "p2": -0.5}},
}
LINEAR_BIAS = {"lens": "bias1", "lenses": "bias2", "lenses3": "bias3", "lenses4": "bias4"}


def pieces_of(snippet):
    """The usual pieces, as the snippet's comment changes them. Lenses have a linear bias unless they have an HOD."""
    added, removed = ([word[1:] for word in snippet.words if word[0] == sign] for sign in "+-")
    assert set(added) <= {*STATISTICS, *OPTIONS, *VALUES}, f"{snippet} adds an unknown piece."
    assert set(removed) <= {*USUAL, "all"}, f"{snippet} leaves out an unknown piece."
    pieces = [piece for piece in USUAL if not {piece, "all"} & set(removed)] + added
    has_hod = {"csmf", "emitters"} & set(pieces)
    return pieces if has_hod else pieces + [LINEAR_BIAS[piece] for piece in pieces if piece in LINEAR_BIAS]


def as_text(sections):
    return "".join(f"[{name}]\n" + "".join(f"{k} = {v}\n" for k, v in own.items()) for name, own in sections.items())


def sections_in(text):
    parser = configparser.ConfigParser(interpolation=None, strict=False, inline_comment_prefixes=";#")
    parser.read_string(re.sub(r"^%include.*", "", text, flags=re.MULTILINE))
    return {name: dict(parser[name]) for name in parser.sections()}


def write_pipeline(snippet):
    """Write pipeline.ini and values.ini here. The snippet is added to one of them exactly as it is printed."""
    pieces, modules = pieces_of(snippet), f"{STAGES} save_covariance"
    statistics = {piece: STATISTICS[piece] for piece in pieces if piece in STATISTICS}
    common = {
        "runtime": {"sampler": "test", "verbosity": "quiet"},
        "test": {"fatal_errors": "T"},
        "pipeline": {"modules": modules, "values": "values.ini"},
        "filters": {"statistics": " ".join(statistics)} if statistics else {},
    }
    if snippet.language == "python":
        file = Path(f"my_module_{snippet.line}.py")  # CosmoSIS imports a name only once in a process.
        file.write_text(snippet.code, encoding="utf-8")
        common["pipeline"]["modules"] = modules.replace(snippet.words[1], f"{snippet.words[1]} my_module")
        common["my_module"] = {"file": file}
    ini = as_text(merged(common, statistics, *(OPTIONS.get(piece, {}) for piece in pieces)))
    values = as_text(merged({"cosmological_parameters": COSMOLOGY}, *(VALUES.get(piece, {}) for piece in pieces)))
    if "%(covsis)s" in snippet.code:
        ini += f"[DEFAULT]\ncovsis = {PACKAGE}\n"
    if PARAMETER_SECTION.match(snippet.code):
        values += snippet.code
    elif snippet.language == "ini":
        ini += snippet.code
    for name, text in {"pipeline.ini": modules_ini() + ini, "values.ini": values}.items():
        Path(name).write_text(text, encoding="utf-8")
    provide(ini)
