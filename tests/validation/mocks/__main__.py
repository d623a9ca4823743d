"""Measure log-normal mock surveys, and compare their mean and covariance with covsis's.

An interrupted run resumes. The exit status is 1 if a figure is beyond its limit by more than three times the mocks' own
sampling error. The limits are 5 % for a mean and 10 % for a standard deviation with the best method of coupling. For
the mean chi-squared they are 2 % with `exact` and 3 % with `pairs`.
"""

import argparse
import importlib.util
import sys
import traceback
from pathlib import Path

from tests.validation.mocks import design, realisations


def compare(folder, count, figures, methods):
    from tests.validation.mocks import comparison, models, plots, sample_variance

    depth = design.depth_map()
    sources = design.source_samples(depth)
    vectors, seconds = realisations.load(folder, count)
    predicted = models.predictions(folder, depth, sources, methods)
    mean = predicted[comparison.best_of(predicted)].signal + models.integral_constraint(folder, depth, sources)
    exact_sva = sample_variance.on_footprint(sources[1], realisations.spectra(folder)["cl"][1, 1])
    tables, failures = comparison.report(vectors, predicted, mean, exact_sva)
    verdict = "".join(f"Beyond its limit: {line}\n" for line in failures) or "No row is beyond its limit.\n"
    text = f"{count} realisations, measured in {seconds / 60:.1f} CPU minutes.\n\n{tables}\n{verdict}"
    (folder / "report.md").write_text(text, encoding="utf-8")
    plots.draw(figures or folder, vectors, predicted, mean, depth)
    print(f"\n{text}\nThe report is in {folder}, and the figures are in {figures or folder}.")
    return 1 if failures else 0


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.validation.mocks", description=__doc__)
    parser.add_argument("--realisations", type=int, default=400, help="how many (default: %(default)s)")
    parser.add_argument("--output", type=Path, default=Path("output/mocks"), help="where they are kept")
    parser.add_argument("--figures", type=Path, help="a folder for the figures, such as docs/figures")
    methods = ("pairs", "exact")
    parser.add_argument("--methods", nargs="+", choices=methods, default=methods, help="of mask coupling")
    parser.add_argument("--mpi", action="store_true", help="share the skies among the ranks of mpirun")
    arguments = parser.parse_args()
    if arguments.realisations < design.COPIES:
        parser.error(f"--realisations must be at least {design.COPIES}")
    for name in ("glass", "treecorr"):
        if importlib.util.find_spec(name) is None:
            parser.error(f"{name} is needed. Run: pip install -e '.[validation]'")
    comm = importlib.import_module("mpi4py.MPI").COMM_WORLD if arguments.mpi else None
    folder = arguments.output / realisations.design_digest()
    try:
        realisations.make(folder, arguments.realisations, comm)
    except Exception:
        if comm:  # The other ranks would wait for this one for ever.
            traceback.print_exc()
            comm.Abort(1)
        raise
    if comm and comm.rank:
        return 0
    return compare(folder, arguments.realisations, arguments.figures, arguments.methods)


if __name__ == "__main__":
    sys.exit(main())
