"""What the summary says of the data file: which rows are modelled, which are not, and how they could be."""

from pathlib import Path

import numpy as np

from covsis.common.arrays import Ints
from covsis.common.records.data_file import CMB, DataFile, DataRows
from covsis.filters.rows.data_rows import Claims
from covsis.formats.data_files.row_names import describe_rows
from covsis.formats.data_files.type_names import has_b_mode_first, usual_type


def data_note(data: DataFile, rows: DataRows, claims: Claims, cmb_bin: int) -> str:
    """Count the modelled rows of each data set, and name all the others."""
    used, stored = (
        np.bincount(sets, minlength=len(data.data_sets)) for sets in (data.data_set[rows.file_row], data.data_set)
    )
    parts = [f"{own} of {total} of {one.name}" for one, own, total in zip(data.data_sets, used, stored, strict=True)]
    sentences = [f"The rows follow {Path(data.path).name}: {', '.join(parts)}."]
    if len(others := np.setdiff1d(np.arange(len(data.value)), rows.file_row)):
        sentences += [f"These rows have no covariance here: {describe_rows(data, others)}."]
        sentences += _remedies(data, others, claims, cmb_bin)
    if data.window_rule == "normalise":
        sentences += ["Each window is divided by its sum. A copy of the file keeps the windows as they are stored."]
    return " ".join(sentences)


def _remedies(data: DataFile, others: Ints, claims: Claims, cmb_bin: int) -> list[str]:
    claimed = {number for rows in claims.values() for number in data.data_set[rows.row].tolist()}
    asked = {kind for _, kind in claims}
    unclaimed = [one for number, one in enumerate(data.data_sets) if number not in claimed]
    sentences = []
    if kinds := [kind for kind in dict.fromkeys(map(usual_type, unclaimed)) if kind and kind not in asked]:
        sentences.append(f"Further types would model some: {' '.join(kinds)}.")
    if not cmb_bin and any(data.samples[n].role == CMB for n in {*data.sample1[others], *data.sample2[others]}):
        sentences.append("Those of CMB lensing need [projection] cmb_lensing = T.")
    b_first = np.array([has_b_mode_first(one) for one in data.data_sets])[data.data_set]
    if "cl_eb" in asked and np.any((b_first & (data.bin1 == data.bin2))[others]):
        sentences.append("BE of a bin with itself repeats its EB, and would make the matrix singular.")
    return sentences
