"""Compare two covariances: the ratios of their variances, term by term, and their generalised eigenvalues."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("first", metavar="A", type=Path, help="an .npz, twopoint FITS, SACC or text file")
    parser.add_argument("second", metavar="B", type=Path, help="the reference, in any of these formats")
    parser.add_argument("--by-position", action="store_true", help="match the rows by their order, not their labels")
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--plots",
        metavar="PLACE",
        default=".",
        help="a folder for comparison.png, or a prefix that ends in _ or - (default: the working directory)",
    )
    where.add_argument("--no-plots", action="store_true", help="print the figures alone")


def run(arguments: argparse.Namespace) -> int:
    from covsis.common.files import staged_file
    from covsis.formats.results.loading import load
    from covsis.output.compare.comparison import compare, describe_comparison
    from covsis.output.compare.matching import on_shared_rows
    from covsis.output.report.plots import plot_comparison, plot_path

    paths = (arguments.first, arguments.second)
    first, second = map(load, paths)
    print(f"A = {paths[0]}, {len(first)} rows\nB = {paths[1]}, {len(second)} rows")
    comparison = compare(*on_shared_rows(first, second, arguments.by_position))
    print(*describe_comparison(comparison), sep="\n")
    if not arguments.no_plots:
        name = plot_path(arguments.plots, "comparison")
        with staged_file(name, paths) as path:
            plot_comparison(path, comparison, (str(paths[0]), str(paths[1])))
        print(f"Wrote {name}")
    return 0
