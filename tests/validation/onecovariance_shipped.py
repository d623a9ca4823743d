"""Supply what a checkout of OneCovariance lacks for its own configurations, and compare its tables with our filters.

    make validate-onecovariance-shipped ARGS="CHECKOUT FOLDER"

FOLDER becomes a copy of the checkout, made of links, with stand-ins for the tables of filters that are missing. Every
configuration is then converted there. The script fails if one does not convert, or if a filter disagrees.
"""

import contextlib
import shutil
import sys
from pathlib import Path

import numpy as np

from covsis.common.arrays import ARCMIN
from covsis.common.errors import InputError
from covsis.filters.statistics.cosebis import cosebis_filters
from covsis.filters.statistics.custom import responses, summed
from covsis.onecovariance.conversion import convert

MODES = 20
SAME_FILTER = 1e-6


def add_stand_ins(tables):
    """The W of COSEBIs are computed. One configuration names tables that are shipped under other names."""
    ell = np.geomspace(1, 1e5, 5000)
    windows = summed(responses(cosebis_filters(0.5, 300, MODES, 1), ell), "w")
    for mode, window in enumerate(windows, 1):
        if not (path := tables / f"cosebis/Wn_0.5_to_300.0_{mode:02}.table").exists():
            np.savetxt(path, np.transpose([ell, window]))
        for old, new in {"Wn": "WnLog{}-", "Tp": "Tplus{}_", "Tm": "Tminus{}_"}.items():
            name = new.format(f"{mode:02}") + "0.50-300.00.table"
            (tables / name).symlink_to(f"cosebis/{old}_0.5_to_300.0_{mode:02}.table")
    for path in tables.glob("bandpowers/*_mm[EB]_*.table"):
        (tables / path.name).symlink_to(path)


def dimensionless_error(tables):
    """Return the largest difference from the shipped T+ of the dimensionless COSEBIs, over each one's peak."""
    profile, errors = cosebis_filters(0.5, 300, MODES, 1, dimensionless=True).parts[0][1], []
    for mode in range(MODES):
        theta, theirs = np.loadtxt(tables / f"dimless_cosebis/dimensionless_Tp_0.5_to_300.0_{mode + 1:02}.table").T
        errors.append(np.abs(profile.values(theta * ARCMIN)[mode] - theirs).max() / np.abs(theirs).max())
    return max(errors)


def failures(folder):
    """Return the message of each configuration that does not convert."""
    found = {}
    with contextlib.chdir(folder):
        for path in (Path("config.ini"), *sorted(Path("config_files").glob("*.ini"))):
            try:
                convert(path)
            except InputError as error:
                found[path] = str(error)
    return found


if __name__ == "__main__":
    checkout, folder = (Path(word).resolve() for word in sys.argv[1:])
    shutil.copytree(
        checkout, folder, copy_function=lambda old, new: Path(new).symlink_to(old), ignore=lambda *_: [".git"]
    )
    print("As shipped:", *failures(folder).values(), sep="\n")
    add_stand_ins(tables := folder / "input/arbitrary_summary")
    left, error = failures(folder), dimensionless_error(tables)
    print(f"With stand-ins, {len(left)} do not convert.", *left.values(), sep="\n")
    print(f"Dimensionless COSEBIs differ from the shipped tables by {error:.1e}.")
    sys.exit(int(bool(left) or error > SAME_FILTER))
