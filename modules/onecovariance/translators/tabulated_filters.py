"""Statistics that are given as tables of their filters."""

from pathlib import Path

import numpy as np

from covsis.formats.tables import read_table
from covsis.onecovariance.config import Config
from covsis.onecovariance.draft import Draft
from covsis.onecovariance.translators.galaxies import Lenses
from covsis.onecovariance.translators.probes import Probes

LOGARITHMIC_BELOW = 16.118
"""A table of W(l) whose first column ends below this holds ln l."""


def translate_filters(config: Config, probes: Probes, lenses: Lenses, draft: Draft) -> None:
    """The sections are named for the blocks of OneCovariance's files: gg_a, gg_b, gm_a, ..., mme_a, ..., mmb_b."""
    section = config["tabulated inputs files"]

    def patterns(*names: str) -> list[tuple[str, tuple[list[Path], ...]]]:
        """Return the files of each name, for statistic a and for any statistic b."""
        keys = [f"arb_{name}_file" for name in names]
        found = [section.matching_files(key, "arb_summary_directory", "input_directory") for key in keys]
        if len({tuple(map(len, groups)) for groups in found}) > 1 or len(found[0]) not in (1, 2):
            raise section.error(
                keys[0], f"and {', '.join(keys[1:])} need one or two patterns, with a file for each mode."
            )
        return list(zip("ab", zip(*found, strict=True), strict=False))

    def paths(files: list[Path]) -> list[str]:
        return [draft.path(path) for path in files]

    for slot, probe, active in (("gg", "clustering", probes.clustering), ("gm", "ggl", probes.ggl)):
        for letter, (w, r) in patterns(f"fourier_filter_{slot}", f"real_filter_{slot}") if active else ():
            pairs = {"pairs": lenses.clustering_pairs} if slot == "gg" and lenses.clustering_pairs else {}
            name = f"{slot}_{letter}"
            draft.statistic(name, types="custom", probe=probe, r=paths(r), **_windows(name, w, draft), **pairs)
    names = ("fourier_filter_mme", "fourier_filter_mmb", "real_filter_mm_p", "real_filter_mm_m")
    shear = patterns(*names) if probes.shear else []
    for letter, (w, _, plus, minus) in shear:
        filters = {"r_plus": paths(plus), "r_minus": paths(minus)} | _windows(f"mme_{letter}", w, draft)
        draft.statistic(f"mme_{letter}", types="custom", probe="shear", **filters)
    for letter, (w, leakage, plus, minus) in shear:
        filters = {"r_plus": paths(plus), "r_minus": paths(minus)}
        windows = {} if leakage == w else _windows(f"mmb_{letter}", leakage, draft)
        draft.statistic(f"mmb_{letter}", types="custom", probe="shear", **filters, r_minus_sign=-1, **windows)
    if shear:
        draft.differs("The noise between the two shear statistics of a filter: OneCovariance sets it to zero.")


def _windows(name: str, files: list[Path], draft: Draft) -> dict[str, list[str]]:
    """covsis computes W from R, and stops if these tables disagree with it."""
    names = []
    for number, path in enumerate(files, 1):
        first, last = read_table(path).values.T[[0, -1]]
        if first[-1] < LOGARITHMIC_BELOW:
            names.append(draft.table(f"{name}_w_{number}.txt", "l W", np.exp(first), last))
        else:
            names.append(draft.path(path))
    return {"w": names}
