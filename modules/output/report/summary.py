"""The closing summary, which `covsis show` prints too."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from covsis.common.arrays import Floats
from covsis.formats.results.result import Result
from covsis.output.report.diagnostics import ROUNDING, Conditioning, conditioning, signal_to_noise, variance_shares

FAMILIES = {"source": "Sources", "lens": "Lenses"}
NEARLY_SINGULAR = 1e-6
FACTORISED_UP_TO = 4000
"""A larger matrix takes longer to factorise than to compute, so a run leaves that to `covsis show`."""


def summary(result: Result, quick: bool = False) -> list[str]:
    """Return what was understood, a line for each block, the state of the whole matrix, and the stages' notes.

    `quick` factorises no matrix of more than `FACTORISED_UP_TO` rows, and leaves out the figures that need it.
    """
    most, blocks = FACTORISED_UP_TO if quick else len(result), result.blocks()
    whole = conditioning(result.total, result.signal) if len(result) <= most else Conditioning(None, None)
    shares = variance_shares(result.total, result.terms)
    lines = [["", "rows", *shares, "S/N"]]
    for name, rows in blocks.items():
        alone = len(blocks) > 1 and result.signal is not None and len(rows) <= most
        ratio = signal_to_noise(result.total, np.asarray(result.signal), rows) if alone else whole.signal_to_noise
        lines.append([name, str(len(rows)), *(_mean_share(share[rows]) for share in shares.values()), _ratio(ratio)])
    if len(blocks) > 1:
        lines.append(["all", str(len(result)), *map(_mean_share, shares.values()), _ratio(whole.signal_to_noise)])
    what = "each term's mean share of the variance, and the " if shares else "the "
    return [
        *(line for item in result.provenance.get("understood", {}).items() for line in understood(*item)),
        f"Covariance of {len(result)} x {len(result)}: {what}signal-to-noise ratio (S/N)",
        *table(lines),
        *paragraph(_state(result, whole) if len(result) <= most else _left_out(most)),
        *(line for note in result.provenance.get("notes", []) for line in paragraph(f"Note: {note}")),
    ]


def understood(survey: str, found: Mapping[str, Any]) -> list[str]:
    """Tabulate each bin of a survey, and say where the numbers came from. `found` has the fields of `Understood`."""
    columns, origins = found["columns"], found["origins"]
    if not columns:
        return []
    names = list(dict.fromkeys(name for own in columns.values() for name in own))
    lines = [["", *names]]
    for family, own in columns.items():
        for number in range(max(map(len, own.values()))):
            values = (own[name][number] if number < len(own.get(name, ())) else None for name in names)
            lines.append([f"{family} {number + 1}", *("-" if value is None else f"{value:.5g}" for value in values)])
    by_family = {family: [f"{name}: {origins[f'{family} {name}']}" for name in own] for family, own in columns.items()}
    texts = [f"{FAMILIES[family]}. {'; '.join(parts)}." for family, parts in by_family.items()]
    texts += [f"{name.capitalize()}: {text}." for name, text in origins.items() if name.split()[0] not in columns]
    return [
        f"Understood of [{survey}], with n_eff in arcmin^-2, sigma_e per component and the area in deg^2:",
        *table(lines),
        *(f"  {line}" for text in texts for line in paragraph(text, 116)),
    ]


def timings(seconds: Mapping[str, tuple[float, float]]) -> list[str]:
    """Tabulate each stage's time in set-up and at this point, in seconds."""
    setup, run = ([f"{pair[n]:.2f}" for pair in seconds.values()] for n in (0, 1))
    return table([["Time in seconds", *seconds], ["set-up", *setup], ["this point", *run]])


def table(lines: Sequence[Sequence[str]]) -> list[str]:
    """Align the columns of a table: the first to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return ["  ".join(["", line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip() for line in lines]


def paragraph(text: str, width: int = 118) -> list[str]:
    return textwrap.wrap(text, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)


def _mean_share(shares: Floats) -> str:
    known = shares[np.isfinite(shares)]
    return f"{known.mean():.1%}" if known.size else "-"


def _ratio(value: float | None) -> str:
    return "-" if value is None else f"{value:.1f}"


def _left_out(most: int) -> str:
    return (
        f"The S/N of more than {most} rows and the smallest eigenvalue are left out, to save time. "
        "`covsis show` computes them from the file."
    )


def _state(result: Result, whole: Conditioning) -> str:
    if whole.smallest is None:
        bad = np.flatnonzero(np.diag(result.total) <= 0)
        return (
            f"There is no correlation matrix: {len(bad)} rows have no positive variance, the first being "
            f"{result.label(bad[0])}. A total without the Gaussian terms need not have."
        )
    value = f"{whole.smallest:.3g}" if np.isfinite(whole.smallest) else "negative"
    text = f"The smallest eigenvalue of the correlation matrix is {value}."
    if whole.smallest < -ROUNDING:
        return f"{text} The matrix is not positive semi-definite, so it cannot serve in a likelihood."
    if whole.smallest <= ROUNDING:
        return (
            f"{text} The matrix is singular: some rows are combinations of others, so it has no inverse and no "
            "joint S/N. For a likelihood, leave out rows that repeat the same information."
        )
    if whole.smallest < NEARLY_SINGULAR:
        return (
            f"{text} The matrix is nearly singular: some rows nearly repeat others, so the joint S/N and any joint "
            "chi-squared magnify small errors of the theory vector."
        )
    return text
