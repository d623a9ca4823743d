"""The speed of the examples, as the tables of docs/performance.md: `make benchmark ARGS="examples threads"`.

A yardstick is the time of one ordinary CAMB call, with the same threads, in the same run.
update    every stage but `cosmology` and `save_covariance`, at a cosmology not seen before (a median)
cold run  the whole `cosmosis` process: imports, set-up, CAMB, the covariance, its summary and its file; no plots
memory    the peak of the cold run
"""

import argparse
import functools
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGE, FIGURE = ROOT / "docs/performance.md", ROOT / "docs/figures/scaling.png"
WALL, CPU = 0, 1
EXAMPLES = {
    "kids_legacy_xi": ("kids_legacy", "filters.statistics=xi"),
    "kids_legacy": ("kids_legacy",),
    "three_by_two": ("three_by_two",),
    "hod_smf": ("hod_smf",),
    "pseudo_cl": ("pseudo_cl",),
    "stage_iv": ("stage_iv",),
}


def environment(threads):
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
    return os.environ | (dict.fromkeys(names, str(threads)) if threads else {})


@functools.cache
def measured(threads, *arguments):
    """One of `measurements`, in a process of its own: threads are fixed on import, and memory is inherited."""
    command = [sys.executable, "-m", "tests.benchmarks.measurements", *arguments]
    output = subprocess.check_output(command, cwd=ROOT, env=environment(threads), text=True)
    return json.loads(output.splitlines()[-1])


def cold_run(threads, example, *overrides):
    """The wall and CPU seconds, and the peak memory in GB."""
    with tempfile.TemporaryDirectory() as folder:
        files = [f"save_covariance.filename={folder}/covariance.npz", "save_covariance.plots=F"]
        command = [Path(sys.executable).with_name("cosmosis"), f"pipelines/{example}.ini", "-p", *files, *overrides]
        start = time.perf_counter()
        process = subprocess.Popen(command, cwd=ROOT, env=environment(threads), stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"pipelines/{example}.ini failed.")
    return (seconds, usage.ru_utime + usage.ru_stime), usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


def table(arguments, caption, *rows):
    clock = "CPU time" if arguments.clock == CPU else "wall time"
    lines = [f"| {' | '.join(map(str, row))} |" for row in (rows[0], ["---"] * len(rows[0]), *rows[1:])]
    return "\n".join([f"{caption} The clock is {clock}.", "", *lines])


def on_threads(arguments):
    return f"On {arguments.threads} thread{'s' * (arguments.threads > 1)}"


def update_seconds(arguments, threads, *case):
    return sum(seconds[arguments.clock] for seconds in measured(threads, "update", *case)["stages"].values())


def examples(arguments):
    threads, clock = arguments.threads, arguments.clock
    unit, rows = measured(threads, "yardstick")[clock], []
    for name in arguments.example or EXAMPLES:
        (cold, memory), update = cold_run(threads, *EXAMPLES[name]), measured(threads, "update", *EXAMPLES[name])
        seconds = update_seconds(arguments, threads, *EXAMPLES[name])
        costs = f"{seconds / unit:.3f} ({seconds:.3f} s)", f"{cold[clock] / unit:.1f} ({cold[clock]:.1f} s)"
        stages = ", ".join(f"{stage} {1e3 * own[clock]:.0f}" for stage, own in update["stages"].items())
        rows.append((f"`{name}`", update["points"], *costs, f"{memory:.2f} GB", stages))
    heads = "example", "rows", "update", "cold run", "memory", "update by stage, in ms"
    return table(arguments, f"{on_threads(arguments)}, where a yardstick is {unit:.2f} s.", heads, *rows)


def flops(arguments):
    """Only the last product of each term counts, on one triangle. Single precision counts half."""
    rate, rows = measured(arguments.threads, "product_rate")[arguments.clock], []
    for name in arguments.example or EXAMPLES:
        update = measured(arguments.threads, "update", *EXAMPLES[name])
        size, seconds = update["points"], update_seconds(arguments, arguments.threads, *EXAMPLES[name])
        products, check = size**2 * sum(update["inner"]), size**3 / (6 if update["is_screened"] else 3)
        counts = " + ".join(map(str, update["inner"])), f"{products / 1e9:.2f}", f"{check / 1e9:.2f}"
        rows.append((f"`{name}`", *counts, f"{seconds:.3f} s", f"{(products + check) / seconds / rate:.1%}"))
    heads = "example", "multipoles + modes + nodes", "products, Gflop", "check, Gflop", "update", "share of the rate"
    return table(arguments, f"{on_threads(arguments)}, where the rate is {rate / 1e9:.0f} Gflop/s.", heads, *rows)


def threads(arguments):
    rows = []
    for name in arguments.example or ("three_by_two", "stage_iv"):
        one, more = (update_seconds(arguments, count, *EXAMPLES[name]) for count in (1, arguments.threads))
        rows.append((f"`{name}`", f"{one:.3f} s", f"{more:.3f} s", f"{one / more:.2f}"))
    heads = "example", "1 thread", f"{arguments.threads} threads", "gain"
    return table(arguments, "These are updates.", heads, *rows)


def nuisance(arguments):
    rows = []
    for name, lean in (("every matrix is in the datablock", ()), ("the total alone, as in a chain", ("lean",))):
        full, part = (seconds[arguments.clock] for seconds in measured(arguments.threads, "steps", *lean))
        rows.append((name, f"{full:.3f} s", f"{part:.3f} s", f"{part / full:.2f}"))
    heads = "output", "step in the cosmology", "step in the nuisance parameters", "ratio"
    return table(arguments, f"{on_threads(arguments)}.", heads, *rows)


def output(arguments):
    row = [f"{seconds[arguments.clock]:.2f} s" for seconds in measured(arguments.threads, "output")]
    return table(arguments, f"{on_threads(arguments)}.", ("summary and file", "with the two plots"), row)


def scaling(arguments):
    angles = [str(count) for count in arguments.angles]
    found = {count: measured(count, "scaling", *angles) for count in sorted({1, arguments.threads})}
    sizes = [size for size, _ in found[1]]
    curves = {f"{n} thread{'s' * (n > 1)}": [own[arguments.clock] for _, own in runs] for n, runs in found.items()}
    if arguments.write:
        draw_scaling(sizes, curves)
    rows = [(name, *(f"{seconds:.3f} s" for seconds in curve)) for name, curve in curves.items()]
    return table(arguments, "These are updates.", ("rows", *sizes), *rows)


def draw_scaling(sizes, curves):
    from matplotlib.figure import Figure

    figure = Figure((6, 3.8), 110, layout="constrained")
    axes = figure.subplots()
    for (name, seconds), colour in zip(curves.items(), ("#0072b2", "#d55e00"), strict=False):
        axes.loglog(sizes, seconds, "o-", color=colour, label=name)
    top = curves["1 thread"][-1]
    axes.loglog(sizes[-3:], [top * (size / sizes[-1]) ** 2 for size in sizes[-3:]], ":", color="0.4", label="N²")
    axes.set(xlabel="rows, N", ylabel="update, in seconds")
    axes.set_xticks(sizes, map(str, sizes))
    axes.set_xticks([], minor=True)
    axes.legend(frameon=False)
    figure.savefig(FIGURE)


def pyccl(arguments):
    found = measured(arguments.threads, "beside_pyccl", *["coarse"] * arguments.coarse)
    seconds = {name: own[arguments.clock] for name, own in found["seconds"].items()}
    rows = [(name, f"{value:.3f} s") for name, value in seconds.items()]
    rows.append(("pyccl over the update", f"{seconds['pyccl, in all'] / seconds['covsis, update']:.0f}"))
    for term, ratios in found["ratios"].items():
        text = "variances {:.3f} to {:.3f}, all elements {:.3f} to {:.3f}, median {:.3f}".format(*ratios)
        rows.append((f"`{term}`, covsis over pyccl", text))
    return table(arguments, f"{on_threads(arguments)}, for {found['survey']}.", ("work", "result"), *rows)


def write(name, text):
    """Replace what stands between a part's two marks on the page."""
    marked = rf"(?s)(<!-- {name} -->\n).*?(<!-- end -->)"
    PAGE.write_text(re.sub(marked, lambda found: f"{found[1]}{text}\n\n{found[2]}", PAGE.read_text("utf-8")), "utf-8")


def main():
    parts = {part.__name__: part for part in (examples, flops, threads, nuisance, output, scaling, pyccl)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", nargs="*", help=f"any of {', '.join(parts)}; by default all but pyccl, which is slow")
    parser.add_argument("--example", nargs="+", choices=EXAMPLES, help="these alone")
    parser.add_argument("--angles", nargs="+", type=int, default=[7, 15, 30, 60], help="scaling: 60 rows for each")
    parser.add_argument("--threads", type=int, default=2, help="2 by default")
    parser.add_argument(
        "--cpu", dest="clock", action="store_const", const=CPU, default=WALL, help="use CPU time, on a busy machine"
    )
    parser.add_argument("--write", action="store_true", help="put the tables and the plot into the manual")
    parser.add_argument("--coarse", action="store_true", help="give pyccl tiny grids, only to try the script")
    arguments = parser.parse_args()
    if unknown := set(arguments.part) - set(parts):
        parser.error(f"{', '.join(unknown)}: choose from {', '.join(parts)}")
    for name in arguments.part or list(parts)[:-1]:
        text = parts[name](arguments)
        print(f"\n## {name}\n\n{text}", flush=True)
        if arguments.write:
            write(name, text)


if __name__ == "__main__":
    main()
