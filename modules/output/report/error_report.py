"""The numerical error of a covariance, from its difference to the same covariance on finer grids."""

from typing import Any

import numpy as np

from covsis.common.pipeline.provenance import plain
from covsis.formats.results.result import Result
from covsis.output.compare.comparison import MATTERS, Directions, compare
from covsis.output.report.summary import paragraph, table

REFINEMENT = 2.0


def error_report(result: Result, finer: Result) -> dict[str, Any]:
    """Compare a result with the same on finer grids. The figures are fractions, as the provenance stores them."""
    comparison = compare(result, finer)
    terms = {
        name: {"variance": np.nanmax(np.abs(ratio - 1)) if np.isfinite(ratio).any() else None, "element": element}
        for (name, ratio), element in zip(comparison.ratios.items(), comparison.elements.values(), strict=True)
    }
    sections = {name: _figures(directions) for name, directions in comparison.sections.items()}
    return plain({"refinement": REFINEMENT, "terms": terms, **_figures(comparison.joint), "sections": sections})


def describe_errors(report: dict[str, Any]) -> list[str]:
    terms = report["terms"]
    parts = {f"[{name}] alone": figures for name, figures in report["sections"].items()} | {"all rows": report}
    lines = [
        f"Numerical error, against grids {report['refinement']:g} times as fine",
        *table(
            [
                ["largest error of", *terms],
                [
                    f"its variance, where over {MATTERS:.0%} of the total",
                    *(_percent(t["variance"]) for t in terms.values()),
                ],
                ["any element, over sigma_i sigma_j", *(_percent(t["element"]) for t in terms.values())],
            ]
        ),
        *table(
            [["", "largest change of chi-squared in any direction", "chi-squared of the signal's error"]]
            + [[name, _percent(p["chi_squared_change"]), _number(p["signal_chi_squared"])] for name, p in parts.items()]
        ),
    ]
    if report["rows_left_out"]:
        lines += paragraph(
            f"The matrix is singular. The figures for all rows leave out {report['rows_left_out']} that repeat others."
        )
    if report["chi_squared_change"] is None:
        lines += paragraph("This total is not positive semi-definite, so it defines no chi-squared.")
    elif report["sections"] and float(report["chi_squared_change"]) > 10 * max(
        float(p["chi_squared_change"] or 0) for p in report["sections"].values()
    ):
        lines += paragraph(
            "The joint error is far larger than any section's. It lies in directions where the sections nearly repeat "
            "one another and the variance is tiny: use a higher accuracy before fitting them together."
        )
    return lines


def _figures(directions: Directions) -> dict[str, Any]:
    return {
        "chi_squared_change": directions.chi_squared_change,
        "eigenvalue_range": None if directions.eigenvalues is None else directions.eigenvalues[[0, -1]],
        "rows_left_out": directions.left_out,
        "signal_chi_squared": directions.shift,
    }


def _percent(value: float | str | None) -> str:
    return "-" if value is None else f"{float(value):.3%}"


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.2g}"
