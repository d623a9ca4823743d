"""The statistics and their bins: one section of the pipeline for each probe."""

from collections.abc import Callable
from typing import Any

import numpy as np

from covsis.common.arrays import Floats
from covsis.onecovariance.config import Config, Section
from covsis.onecovariance.draft import Draft
from covsis.onecovariance.translators.galaxies import Lenses
from covsis.onecovariance.translators.probes import Probes
from covsis.onecovariance.translators.tabulated_filters import translate_filters

SPACINGS = {"log": "log", "lin": "linear"}
TYPES = {
    "cl": (["cl_clustering"], ["cl_ggl"], ["cl_e"]),
    "real": (["w"], ["gamma_t"], ["xi_plus", "xi_minus"]),
    "cosebis": (["psi_clustering"], ["psi_ggl"], ["cosebis_e", "cosebis_b"]),
    "bandpowers": (["bandpowers_clustering"], ["bandpowers_ggl"], ["bandpowers_e", "bandpowers_b"]),
}


def translate_statistics(
    config: Config, probes: Probes, lenses: Lenses, tabulated: Floats | None, draft: Draft
) -> None:
    """`tabulated` are the multipoles of any table of C(l), which replace a spectrum's own points."""
    if probes.family == "custom":
        translate_filters(config, probes, lenses, draft)
        return
    active = {"clustering": probes.clustering, "ggl": probes.ggl, "shear": probes.shear}
    for (name, wanted), types in zip(active.items(), TYPES[probes.family], strict=True):
        if wanted:
            options = BINNINGS[probes.family](config, "lensing" if name == "shear" else "clustering", draft)
            if "ell" in options and tabulated is not None and len(tabulated) > 1:
                options = _points(tabulated, even=bool(np.allclose(np.diff(tabulated, 2), 0)))
            if name == "clustering" and lenses.clustering_pairs:
                options["pairs"] = lenses.clustering_pairs
            draft.statistic(name, types=_correlations(config) if "xi_plus" in types else types, **options)


def _correlations(config: Config) -> list[str]:
    section = config["covTHETAspace settings"]
    types = [name for key, name in (("xi_pp", "xi_plus"), ("xi_mm", "xi_minus")) if section.flag(key, True)]
    if not types:
        raise section.error("xi_pp", "and xi_mm are both False, which leaves cosmic shear no statistic.")
    if section.text("mix_term_do_mix_for", ""):
        section.refuse(
            "mix_term_do_mix_for", "empty it, count the triplets with `covsis count`, and name them in [survey]"
        )
    return types


def _keys(section: Section, variant: str, *keys: str) -> list[str]:
    """Choose each key's variant for this probe where that is given, and else the plain key."""
    return [section.first(f"{key}_{variant}", key) for key in keys]


def _angular_bins(config: Config, variant: str, draft: Draft) -> dict[str, Any]:
    section = config["covTHETAspace settings"]
    low, high, count, spacing = _keys(section, variant, "theta_min", "theta_max", "theta_bins", "theta_type")
    if section.text(spacing, "log") == "list":
        section.refuse(spacing, "convert with `log`, then list the edges in theta_edges")
        return {}
    limits = dict(zip(("theta_min", "theta_max"), section.limits(low, high), strict=True))
    return limits | {"n_theta": section.count(count), "spacing": SPACINGS[section.choice(spacing, SPACINGS, "log")]}


def _modes(config: Config, variant: str, draft: Draft) -> dict[str, Any]:
    section = config["covCOSEBI settings"]
    low, high, count = _keys(section, variant, "theta_min", "theta_max", "en_modes")
    if section.flag("dimensionless_cosebi", False):
        section.refuse("dimensionless_cosebi", "that basis is not built in; give its filters to `types = custom`")
    if variant == "lensing":
        draft.differs("E-B noise: with measured pair counts it is not zero, as OneCovariance sets it.")
    limits = dict(zip(("theta_min", "theta_max"), section.limits(low, high), strict=True))
    return limits | {"n_modes": section.count(count)}


def _bands(config: Config, variant: str, draft: Draft) -> dict[str, Any]:
    section = config["covbandpowers settings"]
    width, count, spacing = _keys(section, variant, "apodisation_log_width", "ell_bins", "ell_type")
    limits = _keys(section, variant, "theta_lo", "theta_up", "ell_min", "ell_max")
    angles, multipoles = section.limits(limits[0], limits[1]), section.limits(limits[2], limits[3])
    if variant == "lensing":
        draft.differs(
            "E-B blocks of band powers: their noise is up to 2 % of the E-E noise, and OneCovariance's is zero."
        )
    elif config["observables"].flag("clustering", False):
        draft.differs(
            "Clustering band powers: OneCovariance's sample variance, mixed, NG and SSC terms are about 4 times too "
            "large, its noise is 4 times too small, and its blocks with other probes are about twice too large."
        )
    return dict(zip(("theta_min", "theta_max", "ell_min", "ell_max"), (*angles, *multipoles), strict=True)) | {
        "n_ell": section.count(count),
        "spacing": SPACINGS[section.choice(spacing, SPACINGS)],
        "apodisation": section.number(width),
    }


def _multipoles(config: Config, variant: str, draft: Draft) -> dict[str, Any]:
    """Give a probe bins if it has all four keys of its own, and else points with widths for the Gaussian terms."""
    section, names = config["covELLspace settings"], ("ell_min", "ell_max", "ell_bins", "ell_type")
    binned = all(f"{name}_{variant}" in section for name in names)
    keys = _keys(section, variant, *names) if binned else [*_keys(section, "lensing", *names[:2]), *names[2:]]
    low, high = section.limits(keys[0], keys[1], (2, 1e4))
    if (nside := draft.ini["survey"].get("pixel_window_nside")) and keys[1] in section:
        section.ignore(keys[1], "pixelised_cell replaces it by 3 pixel_Nside - 1")
        high = 3 * nside - 1
    spacing = section.choice(keys[3], SPACINGS, "log")
    grid = (np.geomspace if spacing == "log" else np.linspace)(low, high, section.count(keys[2], 100) + binned)
    if binned:
        return {
            "ell_edges": np.unique(grid.astype(int)).tolist(),
            "spacing": SPACINGS[spacing],
            "ell_weights": "equal_in_gaussian",
        }
    if not section.flag("limber", True):
        grid = np.unique(grid.astype(int)).astype(float)
    if len(grid) < 2 or grid[0] < 1:
        raise section.error(keys[0], f"must be at least 1, and {keys[2]} at least 2: the points include both limits.")
    return _points(grid, even=spacing == "lin")


def _points(ell: Floats, even: bool) -> dict[str, Any]:
    """The width of a point is the step, or half a logarithmic step to each side."""
    return {"ell": ell, "ell_widths": np.gradient(ell) if even else 2 * ell * np.sinh(np.gradient(np.log(ell)) / 2)}


BINNINGS: dict[str, Callable[[Config, str, Draft], dict[str, Any]]] = {
    "cl": _multipoles,
    "real": _angular_bins,
    "cosebis": _modes,
    "bandpowers": _bands,
}
