"""Change every option and parameter in turn, for every type of statistic, without and with the halo model's terms.

Each change must alter the result, or be refused, or draw a message that it has no effect.
"""

import argparse
import contextlib
import re
import sys
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path

from covsis.filters.statistics.catalogue import statistics_by_type
from tests.inputs.changes import write_files
from tests.inputs.sweep import IN_ORDER, option_changes, parameter_changes, setting, verdicts
from tests.support.pipelines import merged

TERMS = {"gaussian": "gaussian", "all": "gaussian ng ssc"}
OTHER_STAGES = {
    "cosmology": {"k_max": 1, "z_max": 2, "nonlinear": "takahashi"},
    "likelihood": {"covariance": "fixed"},
    "save_covariance": {"filename": "out/result.npz"},
}
"""What these stages do does not depend on the statistic, so each is swept once."""
WITH_DATA = {
    "survey": {"data_file": "data.fits"},
    "statistic": dict.fromkeys(("theta_min", "theta_max", "n_theta")),
    "likelihood": OTHER_STAGES["likelihood"],
    "save_covariance": {"filename": "out/copy.fits"},
}


def sweeps(arguments):
    for name in arguments.types:
        for terms in arguments.terms:
            base = setting(name, TERMS[terms])
            yield f"{name}, {terms}", [*option_changes(base, None, arguments.every_choice), *parameter_changes(base)]
    for section in arguments.stages:
        base = merged(setting("xi_plus", "gaussian"), {section: OTHER_STAGES[section]})
        yield section, list(option_changes(base, [section], arguments.every_choice))
    if arguments.stages:
        base = merged(setting("xi_plus", "gaussian"), WITH_DATA)
        changes = option_changes(base, None, arguments.every_choice)
        yield "data file", [change for change in changes if re.match(r"\[survey\] data|\[(stat|like|save)", change[0])]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--types", nargs="*", default=list(statistics_by_type()))
    parser.add_argument("--terms", nargs="*", choices=TERMS, default=list(TERMS))
    parser.add_argument("--stages", nargs="*", choices=OTHER_STAGES, default=list(OTHER_STAGES))
    parser.add_argument("--every-choice", action="store_true", help="try each choice of an option, and not just one")
    parser.add_argument("--only", nargs="*", help="just the changes whose label holds one of these words")
    arguments, seen = parser.parse_args(), defaultdict(set)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_files(Path(folder))
        for title, changes in sweeps(arguments):
            start = time.process_time()
            found = verdicts(one for one in changes if any(word in one[0] for word in arguments.only or [""]))
            counts = ", ".join(f"{count} {verdict}" for verdict, count in sorted(Counter(found.values()).items()))
            print(f"{title}: {counts} ({time.process_time() - start:.0f} CPU s)", flush=True)
            for label, verdict in found.items():
                seen[label.split(" =")[0]].add(verdict)
                if verdict not in IN_ORDER:
                    print(f"    {verdict}: {label}", flush=True)
    print("Never seen to change a result:", ", ".join(name for name, own in seen.items() if "changed" not in own))
    return int(any(own - IN_ORDER for own in seen.values()))


if __name__ == "__main__":
    sys.exit(main())
