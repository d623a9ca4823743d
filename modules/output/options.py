"""The options of `[save_covariance]`."""

import importlib.util
from dataclasses import dataclass
from pathlib import Path

from covsis.common.errors import OptionError
from covsis.common.options import BOOLEANS, option
from covsis.formats.data_files.type_names import ARCMIN_PER_UNIT
from covsis.formats.onecovariance.options import OneCovarianceOptions

HDF5 = ".hdf5"
FORMATS = {
    ".npz": "npz",
    ".txt": "text",
    ".sacc": "sacc",
    ".sacc.fits": "sacc",
    HDF5: "sacc",
    ".euclid.fits": "euclid",
    ".fits": "twopoint",
}
POINT = "{n}"


def format_of(name: str) -> str:
    for ending, kind in FORMATS.items():
        if name.lower().endswith(ending):
            return kind
    raise OptionError(
        f"filename: '{name}' must end in .npz, .fits (twopoint), .sacc, .hdf5 (SACC) or .txt. "
        "Put quotes around a name with spaces."
    )


@dataclass(frozen=True)
class OutputOptions(OneCovarianceOptions):
    filename: tuple[str, ...] = option(
        ("output/covariance.npz",),
        "The files to write. The ending picks the format: .npz (every term, with labels), .fits (twopoint), .sacc, "
        ".hdf5 (SACC in HDF5), .euclid.fits (the covariance of spectra, for euclidlib) or .txt (the total alone). "
        "With {n} in every output's name, each point of a sweep is written.",
    )
    list_file: str | None = option(
        None, "A text file to write with a line for each element: the labels of its rows, the total and each term."
    )
    plots: str | None = option(
        None,
        "Where to draw the correlation matrix and each term's share of the variance: a folder, a prefix that ends "
        "in _ or -, or T for beside the first file.",
    )
    summary: bool = option(True, "Print the closing summary, which costs one Cholesky factorisation.")
    error_report: bool = option(
        False, "Repeat the run on grids twice as fine, and report the numerical error of each term and of chi-squared."
    )
    data_vector: str = option(
        "auto",
        "The data in .fits and .sacc output: those of the data file, or the theory vector. auto takes the data "
        "file's if there is one.",
        choices=("auto", "file", "theory"),
    )
    noise_seed: int | None = option(
        None, "Add a Gaussian draw from the covariance, with this seed, to a theory vector written as data.", minimum=0
    )
    unmodelled_rows: str = option(
        "auto",
        "What a copy of the data file does with rows that were cut or not modelled: drop them, or keep them with "
        "the file's covariance and none with ours. auto keeps only data sets that the file holds to be independent.",
        choices=("auto", "drop", "keep"),
    )
    theta_unit: str | None = option(
        None,
        "The unit of the angles in .sacc output. The standard library's `sacc_like` needs rad. By default a copy of "
        "the data file keeps its unit, and a new file is in arcmin.",
        choices=tuple(ARCMIN_PER_UNIT),
    )
    ingredients: str | None = option(
        None,
        "A folder for the ingredients of the run, as the tables that the stages read, with an ini that names them.",
    )
    ingredients_format: str = option("npz", "The format of those tables.", choices=("npz", "txt", "fits"))
    ingredients_harmonic_terms: bool = option(
        False, "Save the connected and super-sample terms of the angular spectra too. They can take a gigabyte."
    )
    for_firecrown: bool = option(
        False,
        "Write .sacc output as Firecrown wants it: the source before the lens, angles in arcmin, SACC's full names "
        "for the data types, and no n(z) that has no data.",
    )

    def __post_init__(self) -> None:
        if not self.ingredients and (self.ingredients_format != "npz" or self.ingredients_harmonic_terms):
            raise OptionError("ingredients_format and ingredients_harmonic_terms need ingredients, the folder.")
        self.check_onecovariance()
        formats = {format_of(name) for name in self.filename}
        if not formats:
            raise OptionError("filename: give at least one name.")
        if len({POINT in name for name in self.names}) > 1:
            raise OptionError(f"filename and the other outputs: put {POINT} in every name or in none.")
        if (self.theta_unit or self.for_firecrown) and "sacc" not in formats:
            name = "theta_unit" if self.theta_unit else "for_firecrown"
            raise OptionError(f"{name} acts on .sacc output alone. Add such a name to filename.")
        if any(name.lower().endswith(HDF5) for name in self.filename) and not importlib.util.find_spec("h5py"):
            raise OptionError("filename: a .hdf5 file needs h5py. Run `pip install h5py`, or use .sacc.")
        if self.for_firecrown and self.theta_unit not in (None, "arcmin"):
            raise OptionError("theta_unit: Firecrown takes angles in arcmin. Remove this option, or for_firecrown.")
        asked = {"noise_seed": self.noise_seed is not None}
        asked |= {name: getattr(self, name) != "auto" for name in ("data_vector", "unmodelled_rows")}
        if any(asked.values()) and not formats & {"twopoint", "sacc"}:
            name = next(name for name in asked if asked[name])
            raise OptionError(f"{name} acts on .fits and .sacc output alone. Add such a name to filename.")

    @property
    def plot_place(self) -> str | None:
        if self.plots is None or self.plots.lower() not in BOOLEANS:
            return self.plots
        return f"{Path(self.filename[0]).with_suffix('')}_" if BOOLEANS[self.plots.lower()] else None

    @property
    def names(self) -> list[str]:
        converted = [name for _, name, _ in self.onecovariance_files]
        return [
            name for name in (*self.filename, self.list_file, self.plot_place, self.ingredients, *converted) if name
        ]

    @property
    def every_point(self) -> bool:
        return POINT in self.filename[0]
