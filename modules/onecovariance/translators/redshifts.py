"""Redshift distributions, from text or FITS."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.physics.redshifts import cumulative_moments
from covsis.common.records.survey import Distribution
from covsis.cosmology.options import CosmologyOptions
from covsis.formats.signatures import is_fits
from covsis.formats.tables import read_table
from covsis.onecovariance.config import Config, Section
from covsis.onecovariance.draft import Draft
from covsis.survey.samples.redshifts import checked, named_distributions, shifted

Z_IS = {"mid": "centre", "left": "left", "right": "right"}
Histograms = tuple[list[str], str, list[Distribution]]


@dataclass(frozen=True)
class Redshifts:
    """This holds the n(z) of each bin, and the files that they were read from."""

    bins: list[Distribution]
    files: list[Path]


def redshift_files(config: Config, prefix: str) -> list[Path]:
    """`prefix` is OneCovariance's: `lens` for the sources, `clust` for the lenses, or `csmf`."""
    section, key = config["redshift"], f"z{prefix}_file"
    # With zcsmf_directory, OneCovariance looks for those files among the sources'.
    misled = prefix == "csmf" and "zcsmf_directory" in section and "zlens_directory" in section
    if misled and all((section.folder("zlens_directory") / name).is_file() for name in section.words(key)):
        return section.files(key, "zlens_directory")
    return section.files(key, f"z{prefix}_directory", "z_directory")


def _histograms(section: Section, prefix: str, files: list[Path], name: str, draft: Draft) -> Histograms:
    """Return the names by which the pipeline reads the n(z), where their redshifts lie, and the n(z) themselves."""
    if is_fits(files[0]):
        z, columns, z_is = _read_fits(section, prefix, files)
        z_is = "centre" if prefix == "csmf" else z_is
        centres = z + np.gradient(z) / 2 * (z_is == "left")
        bins = [checked(centres, n, f"{files[0]}, BIN{number}") for number, n in enumerate(columns, 1)]
        return [draft.table(f"{name}_nz.txt", "z, then n(z) of each bin", z, *columns)], z_is, bins
    if prefix == "csmf":
        section.ignore("value_loc_in_csmfbin", "OneCovariance does not move the n(z) of the stellar mass function")
        z_is = "centre"
    else:
        z_is = Z_IS[section.choice(section.first(f"value_loc_in_{prefix}bin", "value_loc_in_bin"), Z_IS, "mid")]
    key = f"value_loc_in_{prefix}bin"
    option = "[survey] counted_z_is in pipeline.ini" if prefix == "csmf" else key
    bins = [own for path in files for own in named_distributions(path, z_is, option).values()]
    grids = [read_table(path).values[:, 0] for path in files] if prefix == "lens" else []
    if len({len(z) for z in grids}) == 1 and (shift := float(np.ptp(grids, axis=0).max())) > 1e-4:
        draft.differs(
            f"The source n(z), by up to {shift:.2g} in z: OneCovariance gives files of one length the redshifts of the "
            "first. Here each keeps its own."
        )
    return [draft.path(path) for path in files], z_is, bins


def _cover(bins: list[Distribution], draft: Draft) -> None:
    reach = float(np.ceil(max(d.z[-1] for d in bins) * 10 + 1) / 10)
    if reach > draft.ini["cosmology"].get("z_max", CosmologyOptions().z_max):
        draft.ini["cosmology"]["z_max"] = reach


def counted_redshifts(config: Config, draft: Draft) -> tuple[list[str], int]:
    """Return the files of the stellar mass function's own n(z), and its number of bins."""
    names, _, bins = _histograms(config["redshift"], "csmf", redshift_files(config, "csmf"), "smf", draft)
    _cover(bins, draft)
    return names, len(bins)


def translate_redshifts(config: Config, prefix: str, family: str, draft: Draft) -> Redshifts:
    """A bin with a tabulated kernel has that kernel's shape for its n(z), which only sets its range of redshifts."""
    kernels, appended = _kernels(config, prefix)
    files = redshift_files(config, prefix) if appended else []
    names, z_is, bins = _histograms(config["redshift"], prefix, files, family, draft) if files else ([], "centre", [])
    nearest = (cumulative_moments(shifted(own, 0, family), np.array([0.01]))[0, 0] for own in bins)
    if z_is != "left" and (share := max(nearest, default=0)) > 1e-5:
        draft.differs(
            f"The nearest {family} galaxies, at most {share:.2%} of a bin: OneCovariance drops up to two rows of n(z) "
            "below z = 0.01."
        )
    for path in kernels:
        z, kernel = read_table(path).values.T[[0, -1]]
        bins.append(checked(z, np.abs(kernel), str(path)))
        names.append(draft.table(f"{family}_range_{len(bins)}.txt", "z |W|", z, np.abs(kernel)))
    if kernels:
        draft.ini["projection"] |= {
            f"{family}_kernel_table": [draft.path(path) for path in kernels],
            f"{family}_kernel_bins": list(range(len(bins) - len(kernels) + 1, len(bins) + 1)),
            f"extrapolation_{family}_kernel": "zero",
        }
    draft.ini["survey"] |= {f"{family}_nz": names, f"{family}_z_is": z_is}
    _cover(bins, draft)
    return Redshifts([shifted(distribution, 0, family) for distribution in bins], files)


def _kernels(config: Config, prefix: str) -> tuple[list[Path], bool]:
    """Return the files of a family's radial kernels, and whether the bins of its n(z) come before them."""
    section, tables = config["arbitrary_kernel"], config["tabulated inputs files"]
    probe, field = ("mm", "matter") if prefix == "lens" else ("gg", "galaxy")
    key = f"arb_radial_filter_{probe}_file"
    if prefix == "csmf" or not section.flag("do_arbitrary_radial_weight", False) or not tables.is_set(key):
        return [], True
    files = [
        path for group in tables.matching_files(key, "arb_radial_weight_directory", "input_directory") for path in group
    ]
    return files, not files or section.flag(f"add_to_{field}", False)


def _read_fits(section: Section, prefix: str, files: list[Path]) -> tuple[Floats, list[Floats], str]:
    from astropy.io import fits

    key = f"z{prefix}_extension"
    if len(files) > 1:
        raise section.error(f"z{prefix}_file", "takes one FITS file, not several.")
    name = section.text(key)
    try:
        with fits.open(files[0]) as hdus:
            table = hdus[name].data
            columns = {column.upper(): np.array(table[column], float) for column in table.names}
    except (KeyError, AttributeError, OSError, TypeError, ValueError):
        raise section.error(key, f"= {name}: '{files[0]}' has no readable table of that name.") from None
    bins: list[Floats] = []
    while (column := f"BIN{len(bins) + 1}") in columns:
        bins.append(columns[column])
    if not bins or not {"Z_MID", "Z_LOW"} & set(columns) or len(bins[0]) < 2:
        raise section.error(key, f"= {name}: the table needs Z_MID or Z_LOW, and BIN1, BIN2, ..., in two or more rows.")
    section.ignore(f"value_loc_in_{prefix}bin", "the FITS table says where its redshifts lie")
    return (columns["Z_MID"], bins, "centre") if "Z_MID" in columns else (columns["Z_LOW"], bins, "left")
