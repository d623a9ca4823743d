"""Change every option and parameter in turn, for every type of statistic and in several other settings.

Each change must alter the result, or be refused, or draw a message that it has no effect. The part `slips` gives each
option wrong values and wrong files, none of which may end in a traceback.
"""

import argparse
import contextlib
import re
import sys
import tempfile
import time
from collections import Counter, defaultdict
from itertools import groupby
from pathlib import Path

from covsis.filters.statistics.catalogue import statistics_by_type
from tests.inputs.changes import HOD, MASK, write_files
from tests.inputs.sweep import (
    CAMB,
    IN_ORDER,
    merged_values,
    option_changes,
    outcome,
    parameter_changes,
    setting,
    slips,
    verdicts,
)

ALL_TERMS = "gaussian ng ssc"
JOINT = {"statistic": {"types": "xi_plus gamma_t w"}}
NO_BINS = dict.fromkeys(("theta_min", "theta_max", "n_theta"))
OF_MODEL = r"\[(halo_model|terms|conc|hod|filters|survey\] \w+_ssc)"
OF_SKY = r"\[(terms|survey\] .*(count|map|pixel|shared))"
SETTINGS = {
    "standard": ("xi_plus", ALL_TERMS, JOINT | {"terms": {"model": "standard"}}, OF_MODEL),
    "hod": ("gamma_t", ALL_TERMS, HOD, OF_MODEL),
    "ssc": ("xi_plus", "ssc", {}, f"{OF_MODEL}|{OF_SKY}"),
    "ssc-lenses": ("w", "gaussian ssc", {}, OF_MODEL),
    "ng": ("xi_plus", "ng", {}, f"{OF_MODEL}|{OF_SKY}"),
    "sva": ("w", "sva", {}, OF_SKY),
    "sn": ("xi_plus", "sn", {}, OF_SKY),
    "mult": ("gamma_t", "mult", {"survey": {"source_sigma_m": 0.05}}, r"\[(terms|survey\] .*(_m|count))"),
    "curved": ("cl_e", "gaussian", {"projection": {"sky": "curved"}}, r"\[projection\] (limber|spin|rsd)"),
    "single": ("cl_e", "gaussian", {"statistic": {"ell": "90 400", "ell_min": None, "ell_max": None, "n_ell": None}},
               r"\[statistic"),
    "master": ("cl_ggl", "gaussian", MASK | {"statistic": {"estimator": "master"}},
               r"(?!.*= equal$)\[(stat|terms|survey\] .*(map|pixel|count))"),
    "cosmology": ("xi_plus", "gaussian", {"cosmology": CAMB}, r"\[(cosmology|halo_model_p)"),
    "likelihood": ("xi_plus", "gaussian", {"likelihood": {"covariance": "fixed"}}, r"\[(like|shear_cal)"),
    "output": ("xi_plus", "gaussian", {"save_covariance": {"filename": "out/result.npz"}}, r"\[save"),
    "data": ("xi_plus", "gaussian", {"survey": {"data_file": "data.fits"}, "statistic": NO_BINS,
                                     "likelihood": {"covariance": "fixed"},
                                     "save_covariance": {"filename": "out/copy.fits"}},
             r"\[(survey\] data|stat|like|save)"),
}  # fmt: skip
"""For each: a type, the terms, what else differs, and a pattern for the changes to which that can matter.

With `master`, `ell_weights = equal` only states what that estimator does anyway."""


def changes_of(base, arguments, pattern=""):
    changes = [*option_changes(base, None, arguments.every_choice), *parameter_changes(base)]
    return [change for change in changes if re.match(pattern, change[0]) and re.search(arguments.only, change[0])]


def sweeps(part, arguments):
    """Yield a title and the verdicts. With all terms, just the model's options that have yet to act are tried."""
    if part == "slips":
        base = merged_values(setting("xi_plus", "gaussian ssc"), JOINT)
        chosen = (slip for slip in slips(base) if re.search(arguments.only, slip[0]))
        for section, own in groupby(chosen, lambda slip: slip[0].split()[0]):
            yield f"slips in {section}", {label: outcome(settings) for label, settings in own}
    elif part in SETTINGS:
        name, terms, more, pattern = SETTINGS[part]
        yield part, verdicts(changes_of(merged_values(setting(name, terms), more), arguments, pattern))
    else:
        yield f"{part}, gaussian", (first := verdicts(changes_of(setting(part, "gaussian"), arguments)))
        changes = changes_of(setting(part, ALL_TERMS), arguments, OF_MODEL)
        yield f"{part}, all terms", verdicts(change for change in changes if first.get(change[0]) != "changed")


def main():
    parts = [*statistics_by_type(), *SETTINGS, "slips"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=parts, help=f"any of {' '.join(parts)}; by default, all")
    parser.add_argument("--every-choice", action="store_true", help="try each choice of an option, and not just one")
    parser.add_argument("--only", default="", metavar="PATTERN", help="just the changes whose label holds this")
    arguments, seen, total = parser.parse_args(), defaultdict(set), Counter()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)}")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_files(Path(folder))
        for title, found in (sweep for part in arguments.parts for sweep in sweeps(part, arguments)):
            total.update(found.values())
            print(f"{title}: {in_words(Counter(found.values()))} (at {time.process_time():.0f} CPU s)", flush=True)
            for label, verdict in found.items():
                seen[label.split(" =")[0]].add(verdict)
                if verdict not in {*IN_ORDER, "ran"}:
                    print(f"    {verdict}: {label}", flush=True)
    print("In all:", in_words(total))
    print("Never seen to change a result:", ", ".join(name for name, own in seen.items() if "changed" not in own))
    return int(bool(total.keys() - {*IN_ORDER, "ran"}))


def in_words(counts):
    kinds = Counter(verdict.split()[0] for verdict in counts.elements())
    return ", ".join(f"{count} {verdict}" for verdict, count in sorted(kinds.items()))


if __name__ == "__main__":
    sys.exit(main())
