"""Which rows of two results are the same data point."""

import dataclasses

import numpy as np

from covsis.common.arrays import Bools, Ints
from covsis.common.errors import InputError
from covsis.common.records.row_labels import LABELS
from covsis.formats.results.result import Result

SAME_EDGE = 1e-3
SAME_SCALE = 0.02


def on_shared_rows(first: Result, second: Result, by_position: bool = False) -> tuple[Result, Result]:
    """Cut both results to the rows that they share. A bare matrix is matched by position, and takes the labels."""
    if not by_position and first.type[0] and second.type[0]:
        in_first, in_second = shared_rows(first, second)
        first, second = _take(first, in_first), _take(second, in_second)
    elif len(first) != len(second):
        raise InputError(f"The rows are matched by position, but A has {len(first)} and B has {len(second)}.")
    # Only a result file knows the sections, so its labels serve best.
    labelled = first if first.type[0] and (not second.type[0] or (first.terms and not second.terms)) else second
    return first, dataclasses.replace(second, **{name: getattr(labelled, name) for name in LABELS})


def shared_rows(first: Result, second: Result) -> tuple[Ints, Ints]:
    """Return the rows of each result that the other has too, in the order of the second."""
    if all(np.array_equal(getattr(first, name), getattr(second, name)) for name in LABELS):
        return np.arange(len(first)), np.arange(len(second))
    groups = _groups(first)
    matches = []
    for key, rows in _groups(second).items():
        if (others := groups.get(key)) is None:
            continue
        same = _same_bin(first, others[:, None], second, rows)
        if _ambiguous(same):
            same &= first.statistic[others, None] == second.statistic[rows]
        if _ambiguous(same):
            raise InputError(
                f"The scales of {key[0]} {key[1]}-{key[2]} in A and B do not match one to one. "
                "If the rows are the same, give --by-position."
            )
        matches += [(rows[b], others[a]) for a, b in zip(*np.nonzero(same), strict=True)]
    if not matches:
        raise InputError(
            f"A and B share no row: A starts with {first.label(0)}, and B with {second.label(0)}. "
            "If only their labels differ, give --by-position."
        )
    in_second, in_first = np.array(sorted(matches)).T
    return in_first, in_second


def _take(result: Result, rows: Ints) -> Result:
    return result if np.array_equal(rows, np.arange(len(result))) else result.take(rows)


def _groups(result: Result) -> dict[tuple[str, int, int], Ints]:
    rows: dict[tuple[str, int, int], list[int]] = {}
    for row, key in enumerate(zip(result.type.tolist(), result.bin1.tolist(), result.bin2.tolist(), strict=True)):
        rows.setdefault(key, []).append(row)
    return {key: np.array(own) for key, own in rows.items()}


def _same_bin(first: Result, a: Ints, second: Result, b: Ints) -> Bools:
    """Where both have edges these must agree; where one has, it must hold the other's scale."""
    (low_a, mid_a, high_a), (low_b, mid_b, high_b) = (
        (result.scale_min[rows], result.scale[rows], result.scale_max[rows])
        for result, rows in ((first, a), (second, b))
    )
    edges = np.isclose(low_a, low_b, rtol=SAME_EDGE, atol=0) & np.isclose(high_a, high_b, rtol=SAME_EDGE, atol=0)
    inside = ((low_a < mid_b) & (mid_b < high_a)) | ((low_b < mid_a) & (mid_a < high_b))
    distance = np.abs(mid_a - mid_b)
    nearest = (distance == distance.min(axis=0)) & (distance == distance.min(axis=1, keepdims=True))
    close = nearest & (distance <= SAME_SCALE * np.abs(mid_b))
    binned_a, binned_b = high_a > low_a, high_b > low_b
    return np.where(binned_a & binned_b, edges, np.where(binned_a | binned_b, inside, close))


def _ambiguous(same: Bools) -> bool:
    return bool(same.sum(axis=0).max() > 1 or same.sum(axis=1).max() > 1)
