"""The wide priors of the sweep: `draw(seed)` is one survey, its statistics and its cosmology."""

import numpy as np

MAX_ROWS = 900
"""The scales are thinned, and then the pairs, until a draw has about this many rows."""
Z_MAX = 6.0
FAMILIES = {
    "correlation": (("xi_plus", "xi_minus"), "gamma_t", "w"),
    "modes": (("cosebis_e", "cosebis_b"), "psi_ggl", "psi_clustering"),
    "bandpowers": (("bandpowers_e", "bandpowers_b"), "bandpowers_ggl", "bandpowers_clustering"),
    "cl": (("cl_e", "cl_b"), "cl_ggl", "cl_clustering"),
}


def words(values):
    return " ".join(f"{value:.5g}" for value in np.atleast_1d(values))


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def bin_count(rng, most):
    return int(log_uniform(rng, 1, most + 1))


def draw(seed):
    """The ini and the values, as {section: {name: text}}."""
    rng = np.random.default_rng(seed)
    galaxies = str(rng.choice(["none", "linear_bias", "zheng07", "csmf"], p=[0.35, 0.35, 0.12, 0.18]))
    limber = rng.random() < 0.7
    ini = {
        "cosmology": {"nonlinear": str(rng.choice(["mead2020", "mead2020_feedback", "mead2016", "takahashi"]))},
        "survey": {"area": words(log_uniform(rng, 10, 40_000))},
        "projection": {"sky": str(rng.choice(["flat", "curved"])), "limber": "FT"[limber]},
        "terms": {"include": "gaussian ng ssc"},
    }
    values = {"cosmological_parameters": cosmology(rng, flat=not limber)}
    n_source = 0 if galaxies != "none" and rng.random() < 0.15 else add_sources(rng, ini, values)
    n_lens = 0 if galaxies == "none" else add_lenses(rng, galaxies, ini, values)
    if n_source and n_lens and rng.random() < 0.3:
        area = float(ini["survey"]["area"])
        lens_area = area * rng.uniform(0.25, 1)
        overlap = max(lens_area * rng.uniform(0.3, 0.99), area + lens_area - 41_000)
        ini["survey"] |= {"lens_area": words(lens_area), "overlap_area": words(overlap)}
    add_statistics(rng, ini, n_source, n_lens, galaxies == "csmf")
    if n_lens:
        harden_lenses(np.random.default_rng([seed, 2]), ini)
    return ini, values


def cosmology(rng, flat):
    omega_m, w = rng.uniform(0.15, 0.5), rng.uniform(-1.5, -0.6)
    always = {
        "h0": rng.uniform(0.55, 0.85),
        "omega_m": omega_m,
        "omega_b": rng.uniform(0.03, 0.06),
        "n_s": rng.uniform(0.85, 1.1),
        "s_8": rng.uniform(0.55, 1.0),
    }
    sometimes = [{"w": w, "wa": rng.uniform(-1, min(0.5, -0.4 - w))}, {"mnu": rng.uniform(0.06, 0.6)}]
    sometimes += [] if flat else [{"omega_k": rng.uniform(-0.1, 0.1)}]
    for extension in sometimes:
        always |= extension if rng.random() < 0.35 else {}
    return {name: words(value) for name, value in always.items()}


def binned_parent(rng, family, count, z0, scatters, top):
    """Equally populated bins of a parent whose tail beyond `top` is negligible. Without scatter they are top-hats."""
    beta = rng.uniform(1.3, 2.2)
    edges = rng.choice([0, rng.uniform(0, 0.8) * z0]), min(z0 * rng.uniform(1.5, 5), top)
    options = {"parent": words([z0, rng.uniform(1, 2.5), beta]), "z_edges": words(edges), "equal_bins": str(count)}
    if rng.random() < 0.75:
        options["photoz_scatter"] = words(log_uniform(rng, *scatters))
    return {f"{family}_{name}": text for name, text in options.items()}


def add_sources(rng, ini, values):
    count = bin_count(rng, 20)
    ini["survey"] |= binned_parent(rng, "source", count, log_uniform(rng, 0.2, 1.6), (0.01, 0.1), Z_MAX)
    ini["survey"]["source_parent_n_eff"] = words(log_uniform(rng, 1, 100))
    ini["survey"]["source_sigma_e"] = words(rng.uniform(0.2, 0.32, count))
    ini["cosmology"]["z_max"] = "9"
    if rng.random() < 0.3:
        ini["survey"]["source_sigma_m"] = words(rng.uniform(0.002, 0.02, count))
        ini["terms"]["include"] += " mult"
    if rng.random() < 0.6:
        values["intrinsic_alignment_parameters"] = {"a": words(rng.uniform(-3, 3)), "alpha": words(rng.uniform(-2, 2))}
    return count


def add_lenses(rng, galaxies, ini, values):
    linear = galaxies == "linear_bias"
    count = bin_count(rng, 20 if linear else 3)
    z0, top = (log_uniform(rng, 0.1, 1.2), 4.0) if linear else (log_uniform(rng, 0.1, 0.5), 1.5)
    ini["survey"] |= binned_parent(rng, "lens", count, z0, (0.003, 0.05), top)
    ini["halo_model"] = {"galaxies": galaxies}
    if linear:
        values["bias_lens"] = {f"b{i + 1}": words(b) for i, b in enumerate(np.sort(rng.uniform(0.8, 3, count)))}
    else:
        values["hod_parameters"] = {name: words(value) for name, value in occupation(rng, galaxies).items()}
    if galaxies == "csmf":
        edges = rng.uniform(9, 10.3) + np.cumsum([0, *rng.uniform(0.2, 0.5, rng.integers(1, 3))])
        ini["survey"]["lens_stellar_mass_edges"] = words(edges)
        count *= len(edges) - 1
    ini["survey"]["lens_n_eff"] = words(log_uniform(rng, 0.01, 10 if linear else 0.5) * rng.uniform(0.5, 1, count))
    if rng.random() < 0.3:
        values["magnification_lens"] = {f"s{i + 1}": words(s) for i, s in enumerate(rng.uniform(0, 1, count))}
    if ini["projection"]["limber"] == "F" and rng.random() < 0.5:
        ini["projection"]["rsd"] = "T"
    return count


def harden_lenses(rng, ini):
    """A quarter of the lenses become thin slices, and half of the stellar masses move up to end at 10^11.2 to 10^11.8.

    Half of those slices are 0.01 thick, and a third of those masses reach the top.
    """
    survey = ini["survey"]
    if rng.random() < 0.25:
        width, start = max(log_uniform(rng, 0.002, 0.05), 0.01), log_uniform(rng, 0.05, 1)
        edges = start + width * np.arange(int(survey.pop("lens_equal_bins")) + 1)
        survey |= {"lens_parent": words([edges.mean(), 2, 1.5]), "lens_z_edges": words(edges)}
        survey.pop("lens_photoz_scatter", None)
    if "lens_stellar_mass_edges" in survey and rng.random() < 0.5:
        edges, top = np.array(survey["lens_stellar_mass_edges"].split(), float), min(rng.uniform(11.2, 12.1), 11.8)
        survey["lens_stellar_mass_edges"] = words(edges - edges[-1] + top)
        if "smf" in ini:
            ini["smf"]["mass_max"] = "11.8"


def occupation(rng, galaxies):
    """Around the fits of Zheng et al. 2007 and of Dvornik et al. 2023."""
    if galaxies == "zheng07":
        least = rng.uniform(11.3, 13.3)
        return {
            "log10_m_min": least,
            "sigma_log10_m": rng.uniform(0.15, 0.6),
            "log10_m0": least + rng.uniform(-0.5, 0.3),
            "log10_m1": least + rng.uniform(1.0, 1.4),
            "alpha": rng.uniform(0.8, 1.2),
        }
    ranges = {
        "log10_m0": (10.3, 10.7), "log10_m1": (11, 11.6), "gamma1": (3, 8), "gamma2": (0.15, 0.3),
        "sigma_c": (0.1, 0.3), "alpha_s": (-1.3, -0.7), "b0": (-0.5, 0.1), "b1": (0.8, 1.2),
    }  # fmt: skip
    return {name: rng.uniform(*limits) for name, limits in ranges.items()}


def add_statistics(rng, ini, n_source, n_lens, with_smf):
    families = [str(name) for name in rng.choice(list(FAMILIES), rng.choice([1, 1, 2]), replace=False)]
    n_pairs = n_source * (n_source + 1) + n_source * n_lens + n_lens * (n_lens + 1) // 2
    scales = int(np.clip(MAX_ROWS / len(families) / n_pairs, 2, rng.integers(4, 21)))
    widest = min(1200, 30 * np.sqrt(float(ini["survey"].get("overlap_area", ini["survey"]["area"]))))
    for family in families:
        shear, ggl, clustering = FAMILIES[family]
        types = [*shear * bool(n_source), *[ggl] * bool(n_source and n_lens), *[clustering] * bool(n_lens)]
        ini[family] = {"types": " ".join(types)} | binning(rng, family, scales, widest)
        if n_pairs * scales * len(families) > 1.5 * MAX_ROWS:
            for name, count in (("source_bins", n_source), ("lens_bins", n_lens)):
                if count > 8:
                    ini[family][name] = words(np.sort(rng.choice(count, 8, replace=False)) + 1)
    if with_smf and rng.random() < 0.6:
        families.append("smf")
        ini["smf"] = {"types": "smf", "mass_min": "9.3", "mass_max": "11.3", "n_mass": str(rng.integers(2, 11))}
    ini["filters"] = {"statistics": " ".join(families)}


def binning(rng, family, scales, widest):
    """Angles reach 0.1 arcmin, and 20 degrees or half the width of the survey, in one draw of five each."""
    low, high = max(log_uniform(rng, 0.04, 5), 0.1), min(widest * log_uniform(rng, 0.1, 1.8), widest)
    theta = {"theta_min": words(low), "theta_max": words(max(high, 8 * low))}
    if family == "correlation":
        return theta | {"n_theta": str(scales)}
    if family == "modes":
        return theta | {"n_modes": str(scales)}
    first = np.ceil(log_uniform(rng, 1, 10) * 10_800 / (widest * (5 if family == "cl" else 1)))
    bands = {"ell_min": words(first), "ell_max": words(log_uniform(rng, 3, 30) * max(first, 500)), "n_ell": str(scales)}
    if family == "bandpowers":
        return theta | bands
    edges = np.unique(np.round(np.geomspace(first, float(bands["ell_max"]), scales + 1)))
    return {"ell" if rng.random() < 0.25 else "ell_edges": words(edges)}
