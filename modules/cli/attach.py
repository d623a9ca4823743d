"""Add a covariance to a pipeline of the CosmoSIS standard library.

    covsis attach examples/des-y3-shear.ini --area 4143
    cosmosis des-y3-shear_covsis.ini

Run both from the folder in which you run the pipeline. The new ini includes the original, which stays as it is. A value
that neither the pipeline nor its data file records is marked TO_BE_GIVEN, and the run stops until you have given it,
there or with a flag below. If the pipeline fits several surveys, name the survey, as in --area des=4143 kids=867.
"""

import argparse
import os
import shlex
import textwrap
from pathlib import Path

from covsis.cli.installed import PACKAGE
from covsis.common.errors import InputError
from covsis.common.files import staged_file

VALUES = {
    "area": ("DEG2", "the survey's area, to which the densities refer"),
    "mask": ("FILE", "a map of the footprint, in place of --area"),
    "source_n_eff": ("N", "the effective density of each source bin, in arcmin^-2"),
    "source_sigma_e": ("SIGMA", "the dispersion of one ellipticity component: one for all bins, or one for each"),
    "lens_n_eff": ("N", "the density of each lens bin, in arcmin^-2"),
    "source_sigma_m": ("SIGMA", "the error of each bin's shear calibration, if the matrix is to hold it"),
    "shear_pair_counts": ("PATTERN", "files of measured pair counts, with {i} and {j} for the bins"),
    "theta_bins": ("X", "MIN MAX N: logarithmic bins in arcmin, if the data file stores no edges"),
    "ell_bins": ("X", "MIN MAX N: the same in l"),
    "theta_range": ("X", "MIN MAX: the angles of COSEBIs or band powers in arcmin, if no module states them"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("ini", type=Path, metavar="INI", help="the pipeline, as you give it to cosmosis")
    parser.add_argument("--iterate", action="store_true", help="refit, and recompute the matrix, until the fit settles")
    parser.add_argument("--output", type=Path, metavar="FILE", help="the ini to write (default: NAME_covsis.ini)")
    parser.add_argument("--force", action="store_true", help="replace that file if it is there")
    parser.add_argument(
        "--likelihood",
        nargs="+",
        default=[],
        metavar="SECTION",
        help="the modules whose data get a covariance (default: the library's two-point likelihoods)",
    )
    group = parser.add_argument_group("what the pipeline may not record")
    for name, (metavar, meaning) in VALUES.items():
        group.add_argument(f"--{name.replace('_', '-')}", nargs="+", action="extend", metavar=metavar, help=meaning)


def run(arguments: argparse.Namespace) -> int:
    from covsis.attach.attachment import attach

    original = arguments.ini.expanduser()
    target = (arguments.output or Path(f"{original.stem}_covsis.ini")).expanduser()
    flags = {name: words for name in VALUES if (words := getattr(arguments, name))}
    attachment = attach(original, target, PACKAGE, flags, arguments.likelihood, arguments.iterate)
    contents = attachment.text.encode()
    with staged_file(target, attachment.inputs) as path:
        if os.path.lexists(target) and not (arguments.force or (target.is_file() and target.read_bytes() == contents)):
            raise InputError(f"'{target}' exists, and differs. Name another with --output, or replace it with --force.")
        path.write_bytes(contents)
    _print_list(f"Wrote {target}, which computes the covariance of:", attachment.surveys)
    _print_list("Notes:", attachment.remarks)
    _print_list("You must still give these, in that file or with the flag and --force:", attachment.missing)
    print(f"{'Then run' if attachment.missing else 'Run'}:\n    cosmosis {shlex.quote(str(target))}")
    return 0


def _print_list(heading: str, items: list[str]) -> None:
    if items:
        print(heading)
    for item in items:
        print(textwrap.fill(item, 118, initial_indent="  - ", subsequent_indent="    ", break_on_hyphens=False))
