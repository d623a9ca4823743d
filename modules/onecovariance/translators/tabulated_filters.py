"""Statistics that are given as tables of their filters.

OneCovariance takes the noise from R and all else from W, and never compares the two. So a pair of tables can be one
filter, the bins of a correlation function in a convention of its own, or two filters that disagree.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.special import j0, j1, jv

from covsis.common.arrays import ARCMIN, Floats
from covsis.common.errors import InputError
from covsis.common.options import in_section
from covsis.filters.statistics.custom import CustomOptions, disagreement
from covsis.filters.statistics.shared_options import ELL
from covsis.formats.tables import read_table
from covsis.onecovariance.config import Config, Section
from covsis.onecovariance.draft import Draft
from covsis.onecovariance.translators.galaxies import Lenses
from covsis.onecovariance.translators.probes import Probes

LOGARITHMIC_BELOW = 16.118
"""A table of W(l) whose first column ends below this holds ln l."""
SAME_FILTER = 1e-3
"""A W is the mean over a bin if it differs from that by less than this root-mean-square."""
GALAXIES = {"gg": ("clustering", "w", 0), "gm": ("ggl", "gamma_t", 2)}
"""These are the probe, the correlation function and its Bessel order, by OneCovariance's name."""
Files = list[Path]


def translate_filters(config: Config, probes: Probes, lenses: Lenses, draft: Draft) -> None:
    """The sections are named for the blocks of OneCovariance's files: gg_a, gg_b, gm_a, ..., mme_a, ..., mmb_b."""
    section = config["tabulated inputs files"]
    for slot, (probe, kind, order) in GALAXIES.items():
        names = f"fourier_filter_{slot}", f"real_filter_{slot}"
        for letter, (w, r) in _patterns(section, names) if probe in probes.active else ():
            name = f"{slot}_{letter}"
            pairs = {"pairs": lenses.clustering_pairs} if slot == "gg" and lenses.clustering_pairs else {}
            if _are_swapped(name, probe, w, r):
                w, r = r, w
                draft.warn(
                    f"[{name}] The Fourier and the real files are swapped: only the other way round is W the transform "
                    "of R, so they are read that way. OneCovariance takes them as they are named, and its blocks of "
                    "this statistic are then wrong by orders of magnitude."
                )
            if edges := _bin_edges(w, r, order):
                _correlation(name, kind, edges, draft, **pairs)
            else:
                options = _custom(name, probe, w, {"r": r}, draft)
                draft.statistic(name, **options, **pairs)
    if probes.shear:
        _shear(section, draft)


def _are_swapped(name: str, probe: str, w: Files, r: Files) -> bool:
    """Tell whether each table has the other's name. Multipoles run to larger numbers than arcminutes do."""
    ends = [read_table(own[0]).values[-1, 0] for own in (w, r)]
    try:
        return bool(ends[0] < ends[1]) and not _fault(name, probe, r, {"r": w})
    except InputError:  # They are not even valid tables that way round.
        return False


def _shear(section: Section, draft: Draft) -> None:
    second = "fourier_filter_mmb" if "arb_fourier_filter_mmb_file" in section else "fourier_filter_mme"
    found = _patterns(section, ("fourier_filter_mme", second, "real_filter_mm_p", "real_filter_mm_m"))
    for letter, (w, leakage, plus, minus) in found:
        first, last = f"mme_{letter}", f"mmb_{letter}"
        if (edges := _bin_edges(w, plus, 0)) and np.allclose(_bin_edges(leakage, minus, 4) or [0], edges, 1e-3, 0):
            _correlation(first, "xi_plus", edges, draft)
            _correlation(last, "xi_minus", edges, draft)
            continue
        real = {"r_plus": plus, "r_minus": minus}
        swapped = {"r_plus": minus, "r_minus": plus}
        if _fault(first, "shear", w, real) and not _fault(first, "shear", w, swapped):
            real = swapped
            draft.remark(
                f"[{first}] The files of mm_p and mm_m are swapped: only so is W their transform. It has no effect on "
                "OneCovariance's results."
            )
        e_modes = _custom(first, "shear", w, real, draft)
        draft.statistic(first, **e_modes)
        if leakage != w:
            draft.statistic(last, **_custom(last, "shear", leakage, real, draft, r_minus_sign=-1))
        else:
            # OneCovariance gives this statistic no response to E modes.
            b_modes = {"w_b" if key == "w" else key: value for key, value in e_modes.items()}
            if not b_modes.get("apart"):
                del b_modes["w_b"]
            draft.statistic(last, **b_modes, r_minus_sign=-1)
        draft.differs(
            "The noise between the E and B statistics of a filter: OneCovariance sets it to zero. It is up to 2 % of "
            "the E-E noise for band powers, and about 16 % for COSEBIs with the pair counts of KiDS-1000."
        )
    draft.ini["filters"].get("statistics", []).sort(key=lambda name: name.startswith("mmb"))


def _patterns(section: Section, names: Sequence[str]) -> list[tuple[str, tuple[Files, ...]]]:
    """Return the files of each name, for statistic a and for any statistic b."""
    keys = [f"arb_{name}_file" for name in names]
    found = [section.matching_files(key, "arb_summary_directory", "input_directory") for key in keys]
    if not all(group for groups in found for group in groups):
        remedy = "supply those tables; or set it to False, for the built-in statistics that [observables] names"
        section.config["arbitrary_summary"].refuse("do_arbitrary_obs", remedy)
        return []
    if len({tuple(map(len, groups)) for groups in found}) > 1 or len(found[0]) not in (1, 2):
        raise section.error(keys[0], f"and {', '.join(keys[1:])} need one or two patterns, with a file for each mode.")
    return list(zip("ab", zip(*found, strict=True), strict=False))


def _correlation(name: str, kind: str, edges: list[float], draft: Draft, **options: Any) -> None:
    draft.statistic(name, types=kind, theta_edges=edges, **options)
    draft.remark(f"[{name}] The tables are OneCovariance's bins of a correlation function, and are written as {kind}.")


def _fault(name: str, probe: str, w: Files, real: dict[str, Files], **options: Any) -> str:
    """Return how the W differ from the transforms of the R, or "" if they do not."""
    files: dict[str, Any] = {key: tuple(own) for key, own in real.items()}
    trial = Draft()
    windows = tuple(map(Path, _windows(name, w, trial)))
    with trial.in_folder(), in_section(name):
        return disagreement(CustomOptions(("custom",), probe, w=windows, **files, **options))


def _custom(name: str, probe: str, w: Files, real: dict[str, Files], draft: Draft, **options: Any) -> dict[str, Any]:
    if fault := _fault(name, probe, w, real, **options):
        draft.warn(
            f"[{name}] The tables contradict each other. {fault} As in OneCovariance, the noise comes from R and all "
            "other terms from W, which is the covariance of no statistic. To keep R alone, remove `w` and `apart`; to "
            "keep W alone, remove the R and `apart`, and set extrapolation = zero. OneCovariance's tables of "
            "clustering band powers have this fault: for those, use types = bandpowers_clustering."
        )
    files = {key: [draft.path(path) for path in own] for key, own in real.items()}
    apart = {"apart": True} if fault else {}
    return {"types": "custom", "probe": probe, **files, "w": _windows(name, w, draft), **options, **apart}


def _window(path: Path) -> tuple[Floats, Floats, bool]:
    """Return l and W up to the highest l that covsis takes, and whether that is the file as it stands."""
    first, last = read_table(path).values.T[[0, -1]]
    ell = np.exp(first) if first[-1] < LOGARITHMIC_BELOW else first
    kept = ell <= ELL["maximum"]
    return ell[kept], last[kept], ell is first and bool(kept.all())


def _windows(name: str, files: Files, draft: Draft) -> list[str]:
    names = []
    for number, path in enumerate(files, 1):
        ell, w, as_it_stands = _window(path)
        names.append(draft.path(path) if as_it_stands else draft.table(f"{name}_w_{number}.txt", "l W", ell, w))
    return names


def _bin_edges(w: Files, r: Files, order: int) -> list[float] | None:
    """Return the edges in arcmin, if each W is the mean of J_order over the bin that its R fills, and those adjoin."""
    limits = []
    for window, profile in zip(w, r, strict=True):
        if (own := _fitted_bin(window, profile, order)) is None:
            return None
        limits.append(own)
    low, high = np.transpose(limits)
    if not np.allclose(low[1:], high[:-1], 1e-3, 0):
        return None
    return [float(f"{edge:.6g}") for edge in (*low, high[-1])]


def _fitted_bin(window: Path, profile: Path, order: int) -> Floats | None:
    """R gives the limits only to one row of its table, so they are fitted to W."""
    theta, r = read_table(profile).values.T[[0, -1]]
    filled = np.flatnonzero(r)
    if len(filled) < 2 or (r[filled[0] : filled[-1]] <= 0).any() or theta[filled[0]] <= 0:
        return None
    start = np.log(theta[filled[[0, -1]]])
    ell, w, _ = _window(window)
    rows = np.unique(np.searchsorted(ell, np.geomspace(0.3, 30, 200) / (theta[filled[-1]] * ARCMIN)))
    if len(rows := rows[(rows < len(ell))]) < 10 or not w[rows].any() or ell[rows[0]] <= 0 or start[1] <= start[0]:
        return None

    def miss(ln_limits: Floats) -> Floats:
        return (_bin_mean(order, ell[rows], np.exp(ln_limits) * ARCMIN) - w[rows]) / np.linalg.norm(w[rows])

    margin = 0.3 * (start[1] - start[0])
    fit = least_squares(miss, start, bounds=(start - margin, start + margin), xtol=1e-12, ftol=1e-14, gtol=1e-14)
    return np.exp(fit.x) if np.linalg.norm(fit.fun) < SAME_FILTER else None


def _bin_mean(order: int, ell: Floats, limits: Floats) -> Floats:
    """Return the mean of J_order(l theta) over the area of a ring (Reischke et al. 2025), with `limits` in radians."""
    x = np.outer(ell, limits)
    primitive = {0: x * j1(x), 2: -x * j1(x) - 2 * j0(x), 4: (x - 8 / x) * j1(x) - 8 * jv(2, x)}[order]
    return 2 * np.diff(primitive)[:, 0] / np.diff(x**2)[:, 0]
