"""Attach covsis to the standard library's examples, and run them.

    make validate-library CSL=FOLDER [ARGS="kids-1000 --data FOLDER"]

The library must be built, and must run in this Python's environment. Nothing is written into it. For each example this
prints the chi-squared between the pipeline's theory and ours, and our errors over those in the data file.
"""

import argparse
import os
import sys
from pathlib import Path

from covsis.attach.user_pipeline import read_pipeline
from covsis.cli.installed import PACKAGE, modules_ini
from tests.support.pipelines import ROOT, SHARED
from tests.validation.library.commands import RunFailed, attach, run, write_overlay
from tests.validation.library.comparison import report
from tests.validation.library.des_y1 import as_twopoint
from tests.validation.library.examples import DES_HALF, EXAMPLES, JOINT_FILE
from tests.validation.library.fits import FITS, fit_before_and_after
from tests.validation.library.mocks import make_mock

BY_HAND = {"des_y3": "des-y3", "des_y1": "des-y1", "kids1000": "kids-1000", "lsst": "lsst"}
"""The inis `<name>_naive.ini` add covsis to these examples as the manual says, without `attach`."""


def parse_arguments():
    def folder(text):
        return Path(text).expanduser().absolute()

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("names", nargs="*", help=f"examples to run (default: all of {', '.join(EXAMPLES)})")
    add("--library", type=folder, required=True, help="the built library")
    add("--data", type=folder, help="a folder with NAME.fits or NAME.sacc, for examples whose own file is absent")
    add("--output", type=folder, default=ROOT / "output/library", help="where to write")
    add(
        "--by-hand",
        type=folder,
        nargs="?",
        const=SHARED / "library/overlays",
        help="run a folder's *_naive.ini instead",
    )
    add("--fit", action="store_true", help=f"fit {' and '.join(FITS)} instead, under the file's matrix and under ours")
    add("--kids-pair-counts", metavar="PATTERN", type=folder, help="the measured pair counts of KiDS-1000")
    add("--des-y1-sacc", type=folder, default=SHARED / "data/other/desy1_sacc.fits", help="TJPCov's DES Y1 file")
    arguments = parser.parse_args()
    known = FITS if arguments.fit else BY_HAND.values() if arguments.by_hand else EXAMPLES
    if unknown := set(arguments.names) - set(known):
        parser.error(f"there is no example {min(unknown)}. Choose from: {', '.join(known)}.")
    if not (arguments.library / JOINT_FILE).is_file():
        parser.error(f"{arguments.library} is not the standard library, or lacks {JOINT_FILE}. Give CSL=FOLDER.")
    if arguments.data and not arguments.data.is_dir():
        parser.error(f"--data: there is no folder {arguments.data}.")
    arguments.names = arguments.names or list(known)
    return arguments


def data_of(name, arguments):
    """Return the data file of an example, and the sections that point the example at it. Say what it is."""
    pipeline = read_pipeline(Path(EXAMPLES[name].ini))
    own = Path(pipeline.text("DEFAULT", "2PT_FILE") or pipeline.text("DEFAULT", "DATAFILE"))
    if not own.name or own.is_file():
        print(f"  The data are the example's own{'' if own.name else ' forecast'}.")
        return own if own.name else None, {}
    if arguments.data and (other := arguments.data / f"{name}{own.suffix}").is_file():
        print(f"  {own.name} is absent. The data are {other}.")
        return other, {"DEFAULT": {"2PT_FILE": other}}
    if name == "des-y3-shear":
        print(f"  {own.name} is absent. The data are the DES half of the library's DES + KiDS file.")
        return Path(JOINT_FILE), DES_HALF
    if name == "des-y1" and (sacc_file := arguments.des_y1_sacc).is_file():
        print(f"  {own.name} is absent. The data are the same after scale cuts, from {sacc_file.name}.")
        converted = as_twopoint(sacc_file, arguments.output / name / "des_y1.fits")
        return converted, {"DEFAULT": {"2PT_FILE": converted}}
    print(f"  {own.name} is absent. The data are a MOCK that the library saves.")
    mock = make_mock(EXAMPLES[name], arguments.output / name)
    return mock, {"DEFAULT": {"2PT_FILE": mock}}


def pair_counts(name, arguments):
    if not (arguments.kids_pair_counts and "kids" in name):
        return []
    return ["--shear-pair-counts", f"{'kids=' if 'des' in name else ''}{arguments.kids_pair_counts}"]


def run_attached(name, arguments):
    folder, (data_file, changes) = arguments.output / name, data_of(name, arguments)
    original = write_overlay(folder / f"{name}.ini", EXAMPLES[name].ini, changes)
    ini = attach(original, EXAMPLES[name], *pair_counts(name, arguments))
    print(f"  The run took {run(folder / 'run.log', 'cosmosis', ini):.0f} s of CPU time.")
    return report(folder / f"output/{ini.stem}.npz", data_file)


def run_by_hand(name, arguments):
    folder, (data_file, changes) = arguments.output / name / "by_hand", data_of(name, arguments)
    stem = next(stem for stem, example in BY_HAND.items() if example == name)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "modules.ini").write_text(modules_ini())
    # The example's own outputs would land in the library.
    settings = ["test.save_dir=", *([f"save_simulation.filename={folder}/simulation.fits"] if name == "lsst" else [])]
    settings += [f"DEFAULT.2pt_file={data_file}"] if changes else []
    places = {"CSL": Path.cwd(), "COVSIS": PACKAGE, "COVSIS_MODULES": folder / "modules.ini", "OUT": folder}
    ini, environment = arguments.by_hand / f"{stem}_naive.ini", {key: str(path) for key, path in places.items()}
    seconds = run(folder / "run.log", "cosmosis", ini, "-p", *settings, **environment)
    print(f"  {ini.name} took {seconds:.0f} s of CPU time.")
    return report(next(folder.glob("*.npz")), data_file)


def run_fits(name, arguments):
    _, changes = data_of(name, arguments)
    return fit_before_and_after(name, changes, arguments.output / f"{name}-fit", pair_counts(name, arguments))


def main():
    arguments, failed = parse_arguments(), []
    os.chdir(arguments.library)
    sys.stdout.reconfigure(line_buffering=True)
    task = run_fits if arguments.fit else run_by_hand if arguments.by_hand else run_attached
    for name in arguments.names:
        print(name)
        try:
            passed = task(name, arguments)
        except RunFailed as error:
            print(f"  {error}")
            passed = False
        failed += [] if passed else [name]
    print(f"These fall short: {', '.join(failed)}." if failed else "All ran, and met the goal.")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
