"""Compare the Gaussian terms on several footprints with traces that use no part of covsis.

The truth is kept in the output folder, so only the first run pays for it. Delete it if a survey changes.
The exit status is 1 if a figure misses its goal.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from cosmosis.runtime import logs
from matplotlib.figure import Figure
from scipy.linalg import eigh

from tests.validation.footprints import models, truth
from tests.validation.footprints.surveys import SURVEYS
from tests.validation.mocks.realisations import stored

TERMS = ("sva", "mix", "sn")
GOALS = {"pairs": (0.05, 0.02, 0.75, 1.3), "exact": (0.02, 0.01, 0.92, 1.08)}
GOALS |= dict.fromkeys(models.WITHOUT_MAP, (0.08, np.inf, 0, np.inf))
"""The largest relative error of a standard deviation and of the mean chi-squared, and the range of the eigenvalues."""
EXACT_ON = ("patches", "two_masks")
"""`exact` takes minutes, so by default it runs on these alone."""


def total(terms, noise):
    """The Gaussian terms, for `noise` times the survey's own noise power."""
    return sum(terms[name] * noise**power for power, name in enumerate(TERMS))


def figures(matrix, true):
    """The standard deviations over the true ones, and the eigenvalues of the true matrix in units of this one."""
    scale = np.sqrt(np.outer(true.diagonal(), true.diagonal()))
    return np.sqrt(np.diag(matrix / scale)), eigh(true / scale, matrix / scale, eigvals_only=True)


def meets_goal(method, sigma, values):
    most, chi2, low, high = GOALS.get(method, (np.inf, np.inf, 0, np.inf))
    return np.abs(sigma - 1).max() <= most and abs(values.mean() - 1) <= chi2 and low <= values[0] <= values[-1] <= high


def compare(name, method, result, true, noise):
    """Print a row for each family of statistics, and return whether all meet their goals."""
    good = True
    for family in dict.fromkeys(result["statistic"]):
        rows = np.ix_(*[result["statistic"] == family] * 2)
        sigma, values = figures(total(result, noise)[rows], total(true, noise)[rows])
        good &= (met := meets_goal(method, sigma, values))
        cells = f"{sigma.min():.3f}–{sigma.max():.3f} | {values.mean():.3f} | {values[0]:.2f}–{values[-1]:.2f}"
        print(f"| {name} | {family} | {method} | {noise:g} | {cells} | {'' if met else 'missed'} |", flush=True)
    return good


def print_terms(result, true):
    for kind in dict.fromkeys(result["type"]):
        rows = result["type"] == kind
        for term in TERMS:
            wanted = true[term].diagonal()[rows]
            ratio, share = result[term].diagonal()[rows] / wanted, wanted / total(true, 1).diagonal()[rows]
            print(f"    {kind:13}{term:4}", *(f"{a:.2f} ({b:.0%})" for a, b in zip(ratio, share, strict=True)))


def prediction(survey, method, path, keep):
    """covsis's result, which is left in `path`. With `keep`, one that is there already is used."""
    if not keep:
        path.unlink(missing_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        return stored(path, lambda: models.predicted(survey, method, Path(folder)))


def draw(ratios, path):
    """`ratios[survey][method]` holds each row's standard deviation over the true one."""
    figure = Figure((8.5, 3.2), layout="constrained")
    panel = figure.subplots()
    panel.axhspan(0.95, 1.05, color="0.92")
    panel.axhline(1, color="0.5", linewidth=0.6)
    styles = {"none": ("#d55e00", "without mask coupling"), "pairs": ("#0072b2", "with it (the default)")}
    for method, (colour, label) in styles.items():
        x = [place + np.linspace(-0.35, 0.35, own[method].size) for place, own in enumerate(ratios.values())]
        y = [own[method] for own in ratios.values()]
        panel.plot(np.concatenate(x), np.concatenate(y), "o", color=colour, markersize=3.5, label=label)
    panel.set_xticks(range(len(ratios)), [name.replace("_", " ") for name in ratios])
    panel.set_ylabel(r"$\sigma$ over the true $\sigma$")
    panel.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)


def arguments():
    parser = argparse.ArgumentParser(prog="python -m tests.validation.footprints", description=__doc__)
    parser.add_argument("--surveys", nargs="+", choices=SURVEYS, default=list(SURVEYS))
    parser.add_argument("--methods", nargs="+", choices=models.METHODS, help=f"by default all; `exact` on {EXACT_ON}")
    parser.add_argument("--refinement", type=int, choices=(1, 2), default=1, help="2 doubles the truth's resolution")
    parser.add_argument("--noise", nargs="+", type=float, default=[1], help="factors on the noise power")
    parser.add_argument("--keep", action="store_true", help="use covsis's results of the last run, where there are any")
    parser.add_argument("--terms", action="store_true", help="print each term's variance over the truth, and its share")
    parser.add_argument("--output", type=Path, default=Path("output/footprints"), help="where the truth is kept")
    parser.add_argument("--figure", type=Path, help="such as docs/figures/mask-coupling.png")
    given = parser.parse_args()
    if given.figure and given.methods and not {"none", "pairs"} <= set(given.methods):
        parser.error("--figure needs the methods none and pairs")
    return given


def main():
    given, ratios, good, notes = arguments(), {}, True, []
    logs.set_verbosity("silent")
    given.output.mkdir(parents=True, exist_ok=True)
    print("| survey | statistics | method | noise | σ | χ²/n | eigenvalues | goal |\n" + "|---" * 8 + "|")
    for name in given.surveys:
        survey, start = SURVEYS[name](), time.process_time()
        path = given.output / f"{name}_{given.refinement}.npz"
        true = stored(path, lambda survey=survey: truth.gaussian_terms(survey, given.refinement))
        note = f"{name}: the truth's sampling error is {true['error'].max():.2%} at most. CPU seconds: truth"
        note += f" {time.process_time() - start:.0f}"
        methods = given.methods or [method for method in models.METHODS if method != "exact" or name in EXACT_ON]
        for method in (method for method in methods if models.applies(method, name, survey)):
            result = prediction(survey, method, given.output / f"{name}_{method}.npz", given.keep)
            offset = np.abs(result["signal"] - true["signal"]) / np.sqrt(total(true, 1).diagonal())
            assert offset.max() < 0.5, f"{name}: the two sides do not define the same statistics: {offset}"
            for noise in given.noise:
                good &= compare(name, method, result, true, noise)
            if given.terms:
                print_terms(result, true)
            ratios.setdefault(name, {})[method] = np.sqrt(total(result, 1).diagonal() / total(true, 1).diagonal())
            note += f", {method} {result['seconds']:.0f}"
        notes.append(note)
    print("", *notes, sep="\n")
    if given.figure:
        draw(ratios, given.figure)
    return 0 if good else 1


if __name__ == "__main__":
    sys.exit(main())
