"""Words for some rows of a data file, so that a user can find them in it."""

import numpy as np

from covsis.common.arrays import Ints
from covsis.common.records.data_file import CMB, DataFile

LONGEST_LIST = 12
"""A longer list of pairs or of scales is given by its start, its end and its length."""


def describe_rows(data: DataFile, rows: Ints) -> str:
    """Name the data sets of the rows. Where they are part of one, name its whole pairs, and the scales of the rest."""
    chosen = np.isin(np.arange(len(data.value)), rows)
    parts = []
    for number in dict.fromkeys(data.data_set[rows].tolist()):
        own, name = np.flatnonzero(data.data_set == number), data.data_sets[number].name
        if chosen[own].all():
            parts.append(name)
            continue
        pairs = _pair_names(data, own)
        in_part = np.isin(pairs, pairs[~chosen[own]])
        whole, cut = (list(dict.fromkeys(pairs[chosen[own] & some].tolist())) for some in (~in_part, in_part))
        details = [f"all of {_shortened(whole)}"] if whole else []
        if cut:
            scales = np.where(np.isnan(data.scale), (data.scale_min + data.scale_max) / 2, data.scale)
            listed = dict.fromkeys(f"{scale:.4g}" for scale in np.sort(scales[own[chosen[own] & in_part]]))
            details.append(f"{_shortened(cut)} at scales among {_shortened(list(listed))}")
        parts.append(f"{name}: {', and '.join(details)}")
    return ("; " if any(":" in part for part in parts) else ", ").join(parts)


def _pair_names(data: DataFile, rows: Ints) -> np.ndarray:
    """Return "1-2" for each row, or "lens 1 x kappa" if the rows have several pairs of samples."""
    legs = np.c_[data.sample1, data.bin1, data.sample2, data.bin2][rows]
    if len(np.unique(legs[:, ::2], axis=0)) == 1:
        return np.array([f"{first}-{second}" for first, second in legs[:, 1::2].tolist()])

    def leg(sample: int, number: int) -> str:
        return data.samples[sample].name + ("" if data.samples[sample].role == CMB else f" {number}")

    return np.array([f"{leg(*row[:2])} x {leg(*row[2:])}" for row in legs.tolist()])


def _shortened(words: list[str]) -> str:
    if len(words) <= LONGEST_LIST:
        return ", ".join(words)
    return f"{', '.join(words[: LONGEST_LIST - 2])}, ..., {words[-1]} ({len(words)} in all)"
