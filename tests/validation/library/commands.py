"""Running the commands of this environment, as a user does. The working directory is the library's."""

import os
import resource
import subprocess
import sys
from pathlib import Path

from tests.support.pipelines import ROOT


class RunFailed(Exception):
    """The message names the log."""


def write_overlay(path, original, *changes):
    """Write an ini that includes `original`, and then has these sections."""
    lines = [f"%include {original}"]
    for section, options in (item for change in changes for item in change.items()):
        lines += [f"[{section}]", *(f"{name} = {value}" for name, value in options.items())]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n")
    return path


def run(log, program, *words, **environment):
    """Run a program with its output in the file `log`, and return its CPU time in seconds."""
    # The library's KiDS likelihood imports the library's own twopoint.py without saying where it is.
    link = log.parent / "pythonpath/twopoint.py"
    link.parent.mkdir(parents=True, exist_ok=True)
    link.unlink(missing_ok=True)
    link.symlink_to(Path("likelihood/2pt/twopoint.py").absolute())
    paths = os.pathsep.join(filter(None, [str(link.parent), str(ROOT), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": paths, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"} | environment
    before = _cpu_of_children()
    with log.open("w") as file:
        command = [Path(sys.executable).with_name(program), *map(str, words)]
        status = subprocess.run(command, env=environment, stdout=file, stderr=subprocess.STDOUT).returncode
    if status:
        raise RunFailed(f"{program} failed; see {log}. It ends: {log.read_text().strip().splitlines()[-1:]}")
    return _cpu_of_children() - before


def attach(ini, example, *flags):
    """Attach once to learn what is asked for, and again with those of the example's values. Return the new ini."""
    target, log = ini.with_name(f"{ini.stem}_covsis.ini"), ini.with_name("attach.log")
    words = ["attach", ini, "--output", target, "--force", *example.flags.split(), *flags]
    run(log, "covsis", *words)
    asked = [
        word
        for flag, text in example.if_asked.items()
        if f"({flag} " in log.read_text()
        for word in (flag, *text.split())
    ]
    if asked:
        run(log, "covsis", *words, *asked)
    return target


def _cpu_of_children():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
