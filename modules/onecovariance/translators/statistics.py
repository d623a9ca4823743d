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
    if probes.n_spec:
        _six_by_two(config, probes, lenses, draft)
    for name, types in zip(("clustering", "ggl", "shear"), TYPES[probes.family], strict=True):
        if name in probes.active and (name == "shear" or not probes.n_spec):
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
    return types


def _keys(section: Section, variant: str, *keys: str) -> list[str]:
    """Choose each key's variant for this probe where that is given, and else the plain key."""
    return [section.first(f"{key}_{variant}", key) for key in keys]


def _angular_bins(config: Config, variant: str, draft: Draft) -> dict[str, Any]:
    section = config["covTHETAspace settings"]
    low, high, count, spacing = _keys(section, variant, "theta_min", "theta_max", "theta_bins", "theta_type")
    if section.text(spacing, "log") == "list":
        edges = section.numbers(section.first(f"theta_list_{variant}", "theta_list"))
        return {"theta_edges": edges, "spacing": "linear"}
    limits = dict(zip(("theta_min", "theta_max"), section.limits(low, high), strict=True))
    return limits | {"n_theta": section.count(count), "spacing": SPACINGS[section.choice(spacing, SPACINGS, "log")]}


def _modes(config: Config, variant: str, draft: Draft) -> dict[str, Any]:
    section = config["covCOSEBI settings"]
    low, high, count = _keys(section, variant, "theta_min", "theta_max", "en_modes")
    basis = {"dimensionless": True} if variant == "lensing" and section.flag("dimensionless_cosebi", False) else {}
    if variant == "lensing" and "shear_pair_counts" in draft.ini["survey"]:
        draft.differs(
            "E-B noise: OneCovariance's is zero. With measured pair counts it is not, and for those of KiDS-1000 its "
            "correlations reach 0.16."
        )
    limits = dict(zip(("theta_min", "theta_max"), section.limits(low, high), strict=True))
    return limits | {"n_modes": section.count(count)} | basis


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
        return _integer_bins(grid, spacing, keeps_repeats=spacing == "lin", draft=draft)
    if not section.flag("limber", True):
        grid = np.unique(grid.astype(int)).astype(float)
    if len(grid) < 2 or grid[0] < 1:
        raise section.error(keys[0], f"must be at least 1, and {keys[2]} at least 2: the points include both limits.")
    return _points(grid, even=spacing == "lin")


def _integer_bins(edges: Floats, spacing: str, keeps_repeats: bool, draft: Draft) -> dict[str, Any]:
    """OneCovariance cuts the edges to integers. Where it `keeps_repeats` among them, it has bins with no multipole."""
    distinct = np.unique(edges.astype(int)).tolist()
    if len(distinct) < len(edges):
        fate = "Its files have rows of NaN for them, and ours have none" if keeps_repeats else "Both codes drop them"
        (draft.differs if keeps_repeats else draft.remark)(
            f"{len(edges) - len(distinct)} of the {len(edges) - 1} bins from l = {edges[0]:g} to {edges[-1]:g} hold no "
            f"multipole, once OneCovariance has cut their edges to integers. {fate}."
        )
    return {"ell_edges": distinct, "spacing": SPACINGS[spacing], "ell_weights": "equal_in_gaussian"}


def _six_by_two(config: Config, probes: Probes, lenses: Lenses, draft: Draft) -> None:
    """Write the sections of spectroscopic and photometric lenses, under the names by which the matrix orders them."""
    section = config["covELLspace settings"]
    if probes.n_spec > lenses.bins:
        raise section.error("n_spec", f"= {probes.n_spec}, but there are only {lenses.bins} lens bins.")

    def bins(group: str) -> dict[str, Any]:
        stems = [f"ell_{group}", *(["ell_photo"] if group == "spec_photo" else [])]
        low, high, count = (section.first(*(f"{stem}_{key}" for stem in stems)) for key in ("min", "max", "bins"))
        spacing = section.choice(f"ell_{group}_type", SPACINGS, "log")
        steps = np.geomspace if spacing == "log" else np.linspace
        edges = steps(*section.limits(low, high), section.count(count) + 1)
        return _integer_bins(edges, spacing, keeps_repeats=True, draft=draft)

    spec, photo = range(probes.n_spec), range(probes.n_spec, lenses.bins)
    if probes.clustering:
        reach = int(section.flag("adjacent_clustering_bins", False))
        if reach and probes.n_spec > 1:
            draft.differs(
                "Blocks of two adjacent spectroscopic bins (i, i + 1) with any other group of spectra, by factors of "
                "0.2 to 2 in an example: OneCovariance fills them from (i, i)."
            )
        groups = {
            ("spec_spec", "spec"): [(i, j) for i in spec for j in spec if 0 <= j - i <= reach],
            ("spec_photo", "spec_photo"): [(i, j) for i in spec for j in photo],
            ("photo_photo", "photo"): [(i, j) for i in photo for j in photo if i <= j],
        }
        for (name, group), pairs in groups.items():
            if pairs:
                draft.statistic(name, types="cl_clustering", pairs=lenses.pairs_of(pairs), **bins(group))
    for name, group, own in (("spec_ggl", "spec_photo", spec), ("photo_ggl", "photo", photo)) if probes.ggl else ():
        if samples := list(range(own.start * lenses.masses + 1, own.stop * lenses.masses + 1)):
            draft.statistic(name, types="cl_ggl", lens_bins=samples, **bins(group))


def _points(ell: Floats, even: bool) -> dict[str, Any]:
    """The width of a point is the step, or half a logarithmic step to each side."""
    return {"ell": ell, "ell_widths": np.gradient(ell) if even else 2 * ell * np.sinh(np.gradient(np.log(ell)) / 2)}


BINNINGS: dict[str, Callable[[Config, str, Draft], dict[str, Any]]] = {
    "cl": _multipoles,
    "real": _angular_bins,
    "cosebis": _modes,
    "bandpowers": _bands,
}
