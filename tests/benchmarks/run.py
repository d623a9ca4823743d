"""The speed of the examples, as Markdown tables: `make benchmark`, or `make benchmark ARGS="examples scaling"`.

A yardstick is the time of one ordinary CAMB call, with the same threads, in the same run.
update    every stage but `cosmology` and `save_covariance`, at a cosmology not seen before (median of five)
cold run  the whole `cosmosis` process: imports, set-up, CAMB, the covariance, its summary and its file; no plots
memory    the peak of the cold run
"""

import argparse
import functools
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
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
    """Seconds, and the peak memory in GB."""
    with tempfile.TemporaryDirectory() as folder:
        files = [f"save_covariance.filename={folder}/covariance.npz", "save_covariance.plots=F"]
        command = [Path(sys.executable).with_name("cosmosis"), f"pipelines/{example}.ini", "-p", *files, *overrides]
        start = time.perf_counter()
        process = subprocess.Popen(command, cwd=ROOT, env=environment(threads), stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"pipelines/{example}.ini failed.")
    return seconds, usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(title, *cells):
    print(f"\n## {title}\n")
    row(*cells)
    print("|---" * len(cells) + "|")


def costs(threads, case):
    cold, memory = cold_run(threads, *case)
    update, unit = measured(threads, "update", *case), measured(threads, "yardstick")
    seconds = sum(update["stages"].values())
    return (
        update["points"],
        f"{seconds / unit:.3f} ({seconds:.3f} s)",
        f"{cold / unit:.1f} ({cold:.1f} s)",
        f"{memory:.2f} GB",
    )


def examples(arguments):
    title = f"Examples, in yardsticks of {measured(arguments.threads, 'yardstick'):.2f} s"
    header(title, "Example", "Points", "Update", "Cold run", "Memory", "Update by stage, in ms")
    for name in arguments.example or EXAMPLES:
        cells = costs(arguments.threads, EXAMPLES[name])
        stages = measured(arguments.threads, "update", *EXAMPLES[name])["stages"]
        row(f"`{name}`", *cells, ", ".join(f"{stage} {1e3 * seconds:.0f}" for stage, seconds in stages.items()))


def scaling(arguments):
    header("`three_by_two` with more angles, the total alone", "Threads", "Points", "Update", "Cold run", "Memory")
    for threads in (1, 2):
        for factor in arguments.factors:
            bins = [f"{section}.n_theta={15 * factor}" for section in ("shear_ggl", "clustering")]
            row(threads, *costs(threads, ("three_by_two", "filters.split_terms=F", *bins)))


def flops(arguments):
    """Only the last product of each term counts, on one triangle, with all the Gaussian terms as one."""
    name = (arguments.example or list(EXAMPLES))[-1]
    update, rate = measured(arguments.threads, "update", *EXAMPLES[name]), measured(arguments.threads, "product_rate")
    size, check = update["points"], update["check_seconds"]
    title = f"`{name}` against the {rate / 1e9:.0f} Gflop/s of a large matrix product"
    header(title, "Part of the update", "Gflop needed", "Seconds", "Share of that rate")
    parts = {
        f"All but the check: N^2 ({' + '.join(f'{n} {what}' for what, n in update['inner'].items())})": (
            size**2 * sum(update["inner"].values()),
            sum(update["stages"].values()) - check,
        ),
        "Check of positivity, in single precision if that decides: N^3 / 3": (size**3 / 3, check),
    }
    parts["Both"] = tuple(map(sum, zip(*parts.values(), strict=True)))
    for part, (count, seconds) in parts.items():
        row(part, f"{count / 1e9:.1f}", f"{seconds:.3f}", f"{count / seconds / rate:.0%}")


def pyccl(arguments):
    found = measured(arguments.threads, "beside_pyccl", *["coarse"] * arguments.coarse)
    header(f"NG + SSC of 21 shear spectra at 15 multipoles, {found['survey']}", "Work", "Wall time", "CPU time")
    for name, (wall, cpu) in found["seconds"].items():
        row(name, f"{wall:.3f} s", f"{cpu:.3f} s")
    theirs, ours = found["seconds"]["pyccl, in all"], found["seconds"]["covsis, update"]
    row("pyccl over the update", *(f"{a / b:.0f}" for a, b in zip(theirs, ours, strict=True)))
    header("covsis over pyccl", "Term", "Variances", "All elements", "Median")
    for term, ratios in found["ratios"].items():
        row(term, "{:.3f} to {:.3f}".format(*ratios[:2]), "{:.3f} to {:.3f}".format(*ratios[2:4]), f"{ratios[4]:.3f}")


def main():
    parts = {part.__name__: part for part in (examples, scaling, flops, pyccl)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", nargs="*", help=f"any of {', '.join(parts)}; by default all. pyccl takes minutes")
    parser.add_argument("--example", nargs="+", choices=EXAMPLES, help="these alone; flops takes the last")
    parser.add_argument("--factors", nargs="+", type=int, default=[1, 3, 10], help="scaling: multiples of 900 points")
    parser.add_argument("--threads", type=int, help="by default, what the environment says")
    parser.add_argument("--coarse", action="store_true", help="give pyccl tiny grids, only to try the script")
    arguments = parser.parse_args()
    if unknown := set(arguments.part) - set(parts):
        parser.error(f"{', '.join(unknown)}: choose from {', '.join(parts)}")
    for name in arguments.part or parts:
        parts[name](arguments)


if __name__ == "__main__":
    main()
