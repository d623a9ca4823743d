"""Where the n(z) and the densities of the sources, or of the lenses, come from."""

from dataclasses import dataclass

import numpy as np

from covsis.common.arrays import ARCMIN, Floats
from covsis.common.errors import InputError, OptionError, warn
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.records.data_file import DataFile
from covsis.common.records.survey import Distribution
from covsis.formats.data_files.reading import sample_bins, sample_names
from covsis.formats.headers import refuse_other_conventions
from covsis.formats.tables import read_table
from covsis.survey.options import MAX_BINS, SurveyOptions
from covsis.survey.samples.forecast import forecast_bins
from covsis.survey.samples.redshifts import checked, integral, named_distributions

FORECAST_OPTIONS = ("photoz_scatter", "z_edges", "equal_bins", "parent_n_eff")
DENSITY_LIMITS = (1e-9, 1e9)
"""In arcmin^-2. The noise goes as the inverse square of a density, which must stay within floating point."""


@dataclass(frozen=True)
class GalaxyFamily:
    """The sources or the lenses.

    n_eff    [sample] in 1/sr
    bins     each redshift bin before its shift, or None if they come from the datablock at each point
    samples  the names of their n(z) in the data file or the datablock, if they come from either
    origin   where `bins` come from, in words
    """

    name: str
    n_eff: Floats
    bins: tuple[Distribution, ...] | None
    samples: tuple[str, ...] = ()
    origin: str = ""

    @property
    def in_file(self) -> tuple[str, ...]:
        """Return the names of the data file's samples that make up the family."""
        return self.samples if self.bins else ()


def read_family(options: SurveyOptions, name: str, data: DataFile | None, accuracy: Accuracy) -> GalaxyFamily:
    """Read the family `name`, which is "source" or "lens". It is empty if it has no n(z) option and no density."""
    origin = given_option(options, name, "nz", "parent", "sample")
    density = given_option(options, name, "n_eff", "n_eff_file", "parent_n_eff")
    _refuse_stray_options(options, name, origin)
    if origin and not density:
        raise OptionError(f"{name}_n_eff is required with {name}_{origin}: one density for each bin, in arcmin^-2.")
    if not density:
        return GalaxyFamily(name, np.zeros(0), ())
    n_eff, samples = option_numbers(options, name, "n_eff"), options.of(name, "sample")
    bins: tuple[Distribution, ...] | None = None
    words = f"{name}_{origin}"
    if origin == "nz":
        bins, words = _from_text_files(options, name)
    elif origin == "parent":
        pieces = forecast_bins(options, name, accuracy)
        bins = tuple(checked(d.z, d.n, f"{name}_parent, bin {number}") for number, d in enumerate(pieces, 1))
        if density == "parent_n_eff":
            n_eff = options.of(name, density) * np.array([integral(d.z, d.n) for d in pieces])
    elif data and (sample_names(data, name) or (samples and any(sample.bins for sample in data.samples))):
        samples, bins = _from_data_file(data, name, samples)
        words = f"{' + '.join(samples)} in {data.path}"
    else:
        samples = samples or (name,)
    if data and bins and origin in ("nz", "parent"):
        _compare_with_file(data, f"{name}_{origin}", name, len(bins))
    if (count := max(len(n_eff), len(bins or ()))) > MAX_BINS:
        raise OptionError(f"{name}_{origin or density} gives {count} bins, and the limit is {MAX_BINS}.")
    if not DENSITY_LIMITS[0] <= n_eff.min() <= n_eff.max() <= DENSITY_LIMITS[1]:
        raise OptionError(
            f"{name}_{density} must be in arcmin^-2, from {DENSITY_LIMITS[0]:g} to {DENSITY_LIMITS[1]:g}."
        )
    return GalaxyFamily(name, n_eff / ARCMIN**2, bins, samples, words)


def _from_text_files(options: SurveyOptions, family: str) -> tuple[tuple[Distribution, ...], str]:
    z_is = options.of(family, "z_is")
    files = [(path, named_distributions(path, z_is, f"{family}_z_is")) for path in options.of(family, "nz")]
    places = "; ".join(f"{path}, {', '.join(named)}" for path, named in files)
    edges = "" if z_is in ("centre", "center") else f", with z as {z_is} edges"
    return tuple(bin_ for _, named in files for bin_ in named.values()), places + edges


def _compare_with_file(data: DataFile, option: str, family: str, count: int) -> None:
    """Rows find their bins by number, so an n(z) with further bins may give them the wrong ones."""
    stored = [len(sample.bins) for sample in data.samples if sample.bins and sample.role == family]
    if len(stored) == 1 and count > stored[0]:
        warn(
            f"{option} gives {count} bins in place of the {stored[0]} in {data.path}. The file's rows take the first "
            f"{stored[0]}: check that those are its bins."
        )


def _from_data_file(
    data: DataFile, family: str, names: tuple[str, ...]
) -> tuple[tuple[str, ...], tuple[Distribution, ...]]:
    if not names and len(names := sample_names(data, family)) > 1:
        raise OptionError(f"{family}_sample is required, as {data.path} has several: {' '.join(names)}.")
    names, bins = sample_bins(data, names, f"{family}_sample")
    return names, tuple(checked(b.z, b.n, f"{data.path}, {family} bin {i}") for i, b in enumerate(bins, 1))


def _refuse_stray_options(options: SurveyOptions, family: str, origin: str | None) -> None:
    for name in FORECAST_OPTIONS:
        if origin != "parent" and given_option(options, family, name):
            raise OptionError(f"{family}_{name} has no effect without {family}_parent.")
    if origin != "nz" and options.of(family, "z_is") not in ("centre", "center"):
        raise OptionError(f"{family}_z_is applies to the files of {family}_nz alone. Remove it.")


def given_option(options: SurveyOptions, family: str, *names: str) -> str | None:
    """Return which of these options is given, if any. They stand in for one another, so two are refused."""
    given = [name for name in names if options.of(family, name) not in (None, ())]
    if len(given) > 1:
        raise OptionError(f"{family}_{given[0]} and {family}_{given[1]} stand in for each other. Give only one.")
    return given[0] if given else None


def option_numbers(options: SurveyOptions, family: str, quantity: str) -> Floats:
    """Return the numbers of an option, or of its file: one row, one column, or the column named after the quantity."""
    if given_option(options, family, quantity, f"{quantity}_file") != f"{quantity}_file":
        return np.array(options.of(family, quantity), float)
    table = read_table(options.of(family, f"{quantity}_file"))
    refuse_other_conventions(table, (quantity,))
    column = table.find(quantity, f"{family}_{quantity}")
    if column is None and min(table.values.shape) > 1:
        raise InputError(f"{table.path} must be one row or one column, or have a column named {quantity}.")
    values = table.values if column is None else table.values[:, column : column + 1]
    refused = values < 0 if quantity == "sigma_m" else values <= 0
    if refused.any():
        row, place = np.argwhere(refused)[0]
        raise InputError(f"{table.where(row)}: {quantity} = {values[row, place]:g}, and must be positive.")
    return values.ravel()
