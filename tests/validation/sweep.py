"""Default against high accuracy, over random surveys and cosmologies: `make sweep`.

Each matrix must be finite and positive semi-definite, and no element may differ by more than 0.5 % of the two rows'
total standard deviations. Results are appended to a log, and a new run goes on where the last one stopped.
`--positivity` checks only the first, at the default accuracy and with a lean CAMB, which is several times quicker.
`--seed N` repeats one draw, prints its ini, and shows which stage's grids make the difference.
"""

import argparse
import contextlib
import hashlib
import io
import json
import pickle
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
from covsis.cosmology.boltzmann import Solver
from covsis.filters.checks import DOUBTFUL
from tests.support.pipelines import STAGES, build, merged
from tests.validation.sweep_masks import add_footprint, trace_fewer_modes
from tests.validation.sweep_priors import draw, words

ELEMENT_LIMIT, EIGENVALUE_LIMIT = 0.005, -1e-10
LEAST_DENSITY = 1e-9
LATER_STAGES = STAGES.removeprefix("cosmology ")


class Draw:
    """One CAMB call serves both `levels`. Beside high, default gets every second node of it, fewer than its own."""

    def __init__(self, seed, levels=("default", "high"), tables=None):
        self.ini, self.values = draw(seed)
        self.folder = tempfile.TemporaryDirectory()
        add_footprint(seed, self.ini, Path(self.folder.name))
        self.values["cosmological_parameters"]["sigma_8"] = None
        self.cosmology = solved(self.ini, self.values, levels[-1], tables, lean=len(levels) == 1)
        if "hod_parameters" in self.values:
            self.limit_lenses()
        kept = merged(self.ini, {"filters": {"keep_indefinite": "T"}})
        inis = (merged(kept, {"filters": {"accuracy": level}}) for level in levels)
        self.pipelines = [build(ini, self.values, LATER_STAGES) for ini in inis]

    def limit_lenses(self):
        """No sample can have more galaxies than its HOD holds. One that was drawn with more becomes complete.

        If the HOD holds too few to be valid input, which is less than one galaxy on the sky, the masses move down.
        """
        block, ini = self.cosmology.clone(), merged(self.ini, {"terms": {"include": "gaussian"}})
        pipeline = build(ini, self.values, "survey halo_model terms")
        for module in pipeline.modules[:2]:
            with contextlib.redirect_stderr(io.StringIO()):
                module.execute(block)
        (note,) = StageReport.read(block, "halo_model").notes
        predicted_and_drawn = np.array(re.findall(r"(\d\S*) / (\S*\d)", note), float)
        survey = self.ini["survey"]
        if predicted_and_drawn.min() >= LEAST_DENSITY:
            survey["lens_n_eff"] = words(predicted_and_drawn.min(axis=1))
        else:
            survey["lens_stellar_mass_edges"] = words(np.array(survey["lens_stellar_mass_edges"].split(), float) - 0.1)
            self.limit_lenses()

    def covariance(self, refined):
        """With the stages that are named in `refined` at the last of the levels."""
        block = self.cosmology.clone()
        if "cosmology" not in refined:
            thin_tables(block)
        for default, high in zip(self.pipelines[0].modules, self.pipelines[-1].modules, strict=True):
            if (high if high.name in refined else default).execute(block):
                raise Stop(f"{high.name} rejects the point.")
        return Covariance.read(block)


def lean_parameters(solver, model, usual=Solver._camb_parameters):
    """These take a third of CAMB's usual time, and move the linear spectrum by up to 1.5 %."""
    parameters = usual(solver, model)
    parameters.Transfer.high_precision, parameters.MassiveNuMethod = False, "Nu_trunc"
    parameters.set_accuracy(AccuracyBoost=0.7, lAccuracyBoost=0.8)
    return parameters


def solved(ini, values, accuracy, tables, lean=False):
    """The datablock after the cosmology stage. CAMB's part of it is kept in the folder `tables`, if there is one."""
    options = {"cosmology": ini["cosmology"] | {"accuracy": accuracy}}
    key = hashlib.sha256(json.dumps([options, values["cosmological_parameters"], lean]).encode()).hexdigest()
    pipeline = build(options, values, "cosmology", camb=True)
    block, path = pipeline.build_starting_block(pipeline.start_vector()), tables and tables / f"{key[:20]}.pickle"
    if path and path.exists():
        for place, value in pickle.loads(path.read_bytes()).items():
            block[place] = value
        return block
    drawn = set(block.keys())
    with mock.patch.object(Solver, "_camb_parameters", lean_parameters) if lean else contextlib.nullcontext():
        if pipeline.modules[0].execute(block):
            raise Stop("cosmology rejects the point.")
    if path:
        tables.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps({place: block[place] for place in set(block.keys()) - drawn}))
    return block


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


def measure(seed, positivity=False, tables=None):
    start, record = time.process_time(), {"seed": seed}
    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            case = Draw(seed, ("default",) if positivity else ("default", "high"), tables)
            results = [case.covariance(refined) for refined in ([] if positivity else [()]) + [STAGES.split()]]
        last = results[-1]
        if not positivity:
            record["errors"], record["worst"] = differences(*results)
        record["removed"] = float(np.max(last.ng.diagonal() / (last.ng - last.total).diagonal()))
        record |= {"rows": len(last.total), "eigenvalue": min(least_eigenvalue(result.total) for result in results)}
        record["indefinite"] = results[0].indefinite or last.indefinite
    except (Stop, Exception) as error:  # A draw that breaks is a finding, and the sweep goes on.
        record["failure"] = f"{type(error).__name__}: {error}"
    return record | {"seconds": time.process_time() - start}


def passes(record):
    if "failure" in record or record.get("indefinite") or record["eigenvalue"] < EIGENVALUE_LIMIT:
        return False
    return "errors" not in record or record["errors"]["total"] <= ELEMENT_LIMIT


def percentages(errors):
    return " ".join(f"{name} {100 * error:.3f}" for name, error in errors.items())


def line(record):
    head = f"{record['seed']:4} {'ok' if passes(record) else 'FAIL':4} {record['seconds']:5.1f} s"
    if "failure" in record:
        return f"{head}  {record['failure']}"
    errors = f"; %: {percentages(record['errors'])}; {record['worst']}" if "errors" in record else ""
    return f"{head} {record['rows']:5} rows, eigenvalue {record['eigenvalue']:8.1e}{errors}"


def explain(seed):
    with contextlib.redirect_stdout(io.StringIO()):
        case = Draw(seed)
    for section, options in (case.ini | case.values).items():
        print(f"[{section}]", *(f"{name} = {text}" for name, text in options.items() if text), sep="\n")
    high = case.covariance(STAGES.split())
    print("\nDifference from high, in per cent, with default grids in")
    for coarse in (STAGES, *STAGES.split()):
        errors, row = differences(case.covariance(set(STAGES.split()) - set(coarse.split())), high)
        print(f"{'every stage' if coarse == STAGES else coarse:12} {percentages(errors)}; {row}")


def summarise(records):
    done = [record for record in records if "failure" not in record]
    failed = [record["seed"] for record in records if not passes(record)]
    minutes = sum(record["seconds"] for record in records) / 60
    print(f"\n{len(records)} draws in {minutes:.1f} CPU minutes, of which {len(records) - len(failed)} pass.")
    print(f"Failed: {' '.join(map(str, failed)) or 'none'}.")
    if done:
        least = min(record["eigenvalue"] for record in done)
        doubtful = [record["seed"] for record in done if record["removed"] >= DOUBTFUL]
        print(f"Smallest eigenvalue of a correlation matrix: {least:.1e}")
        print(f"With a note on a negative connected term: {' '.join(map(str, doubtful)) or 'none'}.\n")
    if done := [record for record in done if "errors" in record]:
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
    parser.add_argument("--positivity", action="store_true", help="leave out the comparison with high accuracy")
    parser.add_argument("--log", type=Path, help="by default output/sweep.jsonl, or output/positivity.jsonl")
    parser.add_argument("--tables", type=Path, help="a folder that keeps CAMB's results for the next run")
    arguments = parser.parse_args()
    arguments.log = arguments.log or Path("output", "positivity.jsonl" if arguments.positivity else "sweep.jsonl")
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
        if seed not in records or not passes(records[seed]):
            records[seed] = measure(seed, arguments.positivity, arguments.tables)
            print(line(records[seed]), flush=True)
            with arguments.log.open("a") as log:
                print(json.dumps(records[seed]), file=log)
    sys.exit(0 if summarise([records[seed] for seed in seeds]) else 1)


if __name__ == "__main__":
    main()
