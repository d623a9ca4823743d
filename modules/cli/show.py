"""Print the summary of a covariance, and draw its plots."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", type=Path, help="an .npz, twopoint FITS, SACC or text file")
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--plots", metavar="PLACE", help="a folder, or a prefix that ends in _ or - (default: beside RESULT)"
    )
    where.add_argument("--no-plots", action="store_true", help="print the summary alone")


def run(arguments: argparse.Namespace) -> int:
    from covsis.common.files import staged_files
    from covsis.formats.results.loading import load
    from covsis.output.report.error_report import describe_errors
    from covsis.output.report.plots import plot_correlation, plot_path, plot_terms
    from covsis.output.report.summary import summary

    result = load(arguments.result)
    if version := result.provenance.get("versions", {}).get("covsis"):
        print(f"Made by covsis {version}")
    print(*summary(result), sep="\n")
    if report := result.provenance.get("error_report"):
        print(*describe_errors(report), sep="\n")
    if arguments.no_plots:
        return 0
    place = arguments.plots or f"{arguments.result.with_suffix('')}_"
    plots = {plot_path(place, "correlation"): plot_correlation}
    if result.terms:
        plots[plot_path(place, "terms")] = plot_terms
    with staged_files([arguments.result]) as staged:
        for name, plot in plots.items():
            plot(staged(name), result)
    print(*(f"Wrote {name}" for name in plots), sep="\n")
    return 0
