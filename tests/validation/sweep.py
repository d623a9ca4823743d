"""Default against high accuracy, over random surveys and cosmologies: `make sweep`.

Each matrix must be finite and positive semi-definite, and no element may differ by more than 0.5 % of the two rows'
total standard deviations. Results are appended to a log, and a new run goes on where the last one stopped.
Where covsis refuses the standard halo model as indefinite, the draw is repeated with the remedy that the error names,
`one_loop = T`. It is then listed as ONE LOOP, if that passes and the fault was the model's and not the grids'.
`--seed N` repeats one draw, prints its ini, and shows which stage's grids make the difference.
"""

import argparse
import contextlib
import io
import json
import re
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from cosmosis.runtime import logs

from covsis.common.errors import Stop
from covsis.common.records.report import StageReport
from covsis.common.records.result import Covariance
from covsis.filters.checks import DOUBTFUL
from tests.support.pipelines import STAGES, build, merged
from tests.validation.sweep_masks import add_footprint, trace_fewer_modes
from tests.validation.sweep_priors import draw, words

ELEMENT_LIMIT, EIGENVALUE_LIMIT = 0.005, -1e-10
LATER_STAGES = STAGES.removeprefix("cosmology ")


class Draw:
    """One CAMB call serves both accuracies. Default gets every second node of its tables, fewer than its own."""

    def __init__(self, seed):
        self.ini, self.values = draw(seed)
        self.folder = tempfile.TemporaryDirectory()
        add_footprint(seed, self.ini, Path(self.folder.name))
        self.values["cosmological_parameters"]["sigma_8"] = None
        pipeline = build(merged(self.ini, {"cosmology": {"accuracy": "high"}}), self.values, "cosmology", camb=True)
        self.cosmology = pipeline.run_parameters(pipeline.start_vector())
        if "hod_parameters" in self.values:
            self.limit_lenses()
        self.use({})

    def use(self, options):
        """Build the stages after the cosmology, with these options besides the drawn ones."""
        self.ini = merged(self.ini, options)
        self.pipelines = {  # A stage holds its pipeline only weakly, so it is kept here.
            level: build(merged(self.ini, {"filters": {"accuracy": level}}), self.values, LATER_STAGES)
            for level in ("default", "high")
        }
        self.modules = {level: pipeline.modules for level, pipeline in self.pipelines.items()}

    def limit_lenses(self):
        """No sample can have more galaxies than its HOD holds. One that was drawn with more becomes complete."""
        block, pipeline = self.cosmology.clone(), build(self.ini, self.values, "survey halo_model")
        for module in pipeline.modules:
            with contextlib.redirect_stderr(io.StringIO()):
                module.execute(block)
        (note,) = StageReport.read(block, "halo_model").notes
        predicted_and_drawn = np.array(re.findall(r"(\d\S*) / (\S*\d)", note), float)
        self.ini["survey"]["lens_n_eff"] = words(predicted_and_drawn.min(axis=1))

    def unchecked(self, refined):
        """As `covariance`, also where covsis would refuse the matrix."""
        stages = [type(modules[-1].data).run.__globals__ for modules in self.modules.values()]
        with contextlib.ExitStack() as stack:
            for names in stages:
                stack.enter_context(mock.patch.dict(names, require_covariance=lambda *_: None))
            return self.covariance(refined)

    def covariance(self, refined):
        """With the stages that are named in `refined` at high accuracy."""
        block = self.cosmology.clone()
        if "cosmology" not in refined:
            thin_tables(block)
        for default, high in zip(*self.modules.values(), strict=True):
            if (high if high.name in refined else default).execute(block):
                raise Stop(f"{high.name} rejects the point.")
        return Covariance.read(block)


def thin_tables(block):
    def every_second(nodes):
        return np.r_[0 : len(nodes) - 2 : 2, -1]

    for section in ("matter_power_lin", "matter_power_nl"):
        z, k, power = block.get_grid(section, "z", "k_h", "p_k")
        rows, columns = every_second(z), every_second(k)
        block.replace_grid(section, "z", z[rows], "k_h", k[columns], "p_k", power[np.ix_(rows, columns)])


def differences(result, reference):
    """The largest difference of the total and of each term, in total standard deviations, and the row that has it."""
    sigma = np.sqrt(np.abs(reference.total.diagonal()))
    errors = {}
    for name in ("total", *reference.terms):
        by_row = (np.abs(getattr(result, name) - getattr(reference, name)) / np.outer(sigma, sigma)).max(axis=1)
        errors[name] = float(by_row.max())
        if name == "total":
            row = by_row.argmax()
    return errors, f"{result.type[row]} {result.bin1[row]}-{result.bin2[row]} at {result.scale[row]:.3g}"


def least_eigenvalue(matrix):
    sigma = np.sqrt(np.abs(matrix.diagonal()))
    return float(np.linalg.eigvalsh(matrix / np.outer(sigma, sigma))[0])


def measure(seed):
    start, record = time.process_time(), {"seed": seed}
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            case = Draw(seed)
            try:
                default, high = case.covariance(()), case.covariance(STAGES.split())
            except Stop as refusal:
                if "not positive semi-definite" not in str(refusal):
                    raise
                record["refused"] = [least_eigenvalue(case.unchecked(fine).total) for fine in ((), STAGES.split())]
                case.use({"halo_model": {"one_loop": "T"}})
                default, high = case.covariance(()), case.covariance(STAGES.split())
        errors, row = differences(default, high)
        least = min(least_eigenvalue(result.total) for result in (default, high))
        record["removed"] = float(np.max(high.ng.diagonal() / (high.ng - high.total).diagonal()))
        record |= {"rows": len(high.total), "errors": errors, "worst": row, "eigenvalue": least}
    except (Stop, Exception) as error:  # A draw that breaks is a finding, and the sweep goes on.
        record["failure"] = f"{type(error).__name__}: {error}"
    return record | {"seconds": time.process_time() - start}


def verdict(record):
    """The model is at fault if both accuracies agree on a negative eigenvalue."""
    if "failure" in record or not record["errors"]["total"] <= ELEMENT_LIMIT or record["eigenvalue"] < EIGENVALUE_LIMIT:
        return "FAIL"
    if "refused" not in record:
        return "ok"
    default, high = record["refused"]
    return "ONE LOOP" if high < -ELEMENT_LIMIT and abs(default / high - 1) < 0.1 else "FAIL"


def percentages(errors):
    return " ".join(f"{name} {100 * error:.3f}" for name, error in errors.items())


def line(record):
    head = f"{record['seed']:4} {verdict(record):8} {record['seconds']:5.1f} s"
    if "failure" in record:
        return f"{head}  {record['failure']}"
    errors, least = percentages(record["errors"]), min(record.get("refused", [record["eigenvalue"]]))
    return f"{head} {record['rows']:5} rows, eigenvalue {least:8.1e}; %: {errors}; {record['worst']}"


def explain(seed):
    with contextlib.redirect_stdout(io.StringIO()):
        case = Draw(seed)
    for section, options in (case.ini | case.values).items():
        print(f"[{section}]", *(f"{name} = {text}" for name, text in options.items() if text), sep="\n")
    high = case.unchecked(STAGES.split())
    print("\nDifference from high, in per cent, with default grids in")
    for coarse in (STAGES, *STAGES.split()):
        errors, row = differences(case.unchecked(set(STAGES.split()) - set(coarse.split())), high)
        print(f"{'every stage' if coarse == STAGES else coarse:12} {percentages(errors)}; {row}")


def summarise(records):
    done = [record for record in records if "failure" not in record]
    passed, looped, failed = ([r["seed"] for r in records if verdict(r) == word] for word in ("ok", "ONE LOOP", "FAIL"))
    minutes = sum(record["seconds"] for record in records) / 60
    print(f"\n{len(records)} draws in {minutes:.1f} CPU minutes, of which {len(passed)} pass as they were drawn.")
    for what, seeds in (("Refused as indefinite, and passed with one_loop = T", looped), ("Failed", failed)):
        print(f"{what}: {' '.join(map(str, seeds)) or 'none'}.")
    if done:
        least = min(record["eigenvalue"] for record in done)
        doubtful = [record["seed"] for record in done if record["removed"] >= DOUBTFUL]
        print(f"Smallest eigenvalue of a correlation matrix that was not refused: {least:.1e}")
        print(f"With a note on a negative connected term: {' '.join(map(str, doubtful)) or 'none'}.\n")
        print("| Term | Median | 90 % of draws | Largest | Its seed |\n|---|---|---|---|---|")
        for name in dict.fromkeys(name for record in done for name in record["errors"]):
            errors = {record["seed"]: record["errors"][name] for record in done if name in record["errors"]}
            levels = " | ".join(f"{100 * level:.3f} %" for level in np.quantile(list(errors.values()), [0.5, 0.9, 1]))
            print(f"| {name} | {levels} | {max(errors, key=errors.get)} |")
    return not failed


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--draws", type=int, default=200, help="the number of seeds")
    parser.add_argument("--first", type=int, default=0, help="the first seed; two runs can share one log")
    parser.add_argument("--seed", type=int, help="explain this one draw")
    parser.add_argument("--log", type=Path, default=Path("output/sweep.jsonl"), help="delete it to start afresh")
    arguments = parser.parse_args()
    logs.set_verbosity("silent")
    trace_fewer_modes()
    if arguments.seed is not None:
        return explain(arguments.seed)
    arguments.log.parent.mkdir(parents=True, exist_ok=True)
    arguments.log.touch()
    records = {record["seed"]: record for record in map(json.loads, arguments.log.read_text().splitlines())}
    if records:
        print(f"Keeping the draws that passed in {arguments.log}. Delete it if the code has changed since.")
    seeds = range(arguments.first, arguments.first + arguments.draws)
    for seed in seeds:
        if seed not in records or verdict(records[seed]) == "FAIL":
            records[seed] = measure(seed)
            print(line(records[seed]), flush=True)
            with arguments.log.open("a") as log:
                print(json.dumps(records[seed]), file=log)
    sys.exit(0 if summarise([records[seed] for seed in seeds]) else 1)


if __name__ == "__main__":
    main()
