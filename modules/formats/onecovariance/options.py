"""The options of `[save_covariance]` that ask for files in OneCovariance's formats."""

import re
from dataclasses import MISSING, dataclass, fields
from pathlib import PurePath

from covsis.common.errors import OptionError, suggestion
from covsis.common.options import option

PREFIX = "onecovariance_"
SPLIT_FILES = {"gauss": ("sva", "mix", "sn", "mult"), "nongauss": ("ng",), "SSC": ("ssc",)}
"""The ending of each further matrix file, and the terms in it."""
REDUCED_PROBES = {"gg": "clustering", "gm": "ggl", "+": "lensing"}
ONLY_FOR = dict.fromkeys(("fastest", "unlisted", "diagonal_lenses"), ("list",)) | {"reduced": ("matrix",)}
"""These options act on one kind of file alone."""


@dataclass(frozen=True)
class OneCovarianceOptions:
    onecovariance_list: str | None = option(None, "A list file to write, in OneCovariance's columns and order.")
    onecovariance_matrix: str | None = option(
        None, "A matrix file to write, in OneCovariance's order. With the ending .npz it is in its binary format."
    )
    onecovariance_split: bool = option(
        True,
        "Give the list a column for each Gaussian term, and write the matrices `_gauss`, `_nongauss` and `_SSC` too. "
        "Shear calibration counts as sample variance.",
    )
    onecovariance_fastest: str = option(
        "scales", "The labels that run fastest down the list: the scales, or the bins.", choices=("scales", "bins")
    )
    onecovariance_cross_terms: bool = option(
        True, "F leaves the blocks between probes, and between xi+ and xi-, out of the list and zero in the matrix."
    )
    onecovariance_smf_cross_terms: bool = option(
        True, "F zeroes the blocks between the stellar mass function and the rest, in both files."
    )
    onecovariance_unlisted: tuple[str, ...] = option(
        (), "Blocks to leave out of the list, by their names there, such as `CE_mmCB_mm`."
    )
    onecovariance_reduced: dict[str, tuple[str, ...]] = option(
        {},
        "`onecovariance_reduced_clustering`, `_ggl` and `_lensing` list pairs, as in `1-1 1-2`. They add the matrix "
        "`_reduced`, of those pairs and the first shear statistic.",
    )
    onecovariance_diagonal_lenses: bool = option(
        False, "T gives the lenses of redshift bin i the stellar-mass sample i in the list, and F the sample 1."
    )

    def check_onecovariance(self) -> None:
        for probe, pairs in self.onecovariance_reduced.items():
            if probe not in (known := REDUCED_PROBES.values()):
                raise OptionError(f"{PREFIX}reduced_{probe} is not an option. {suggestion(probe, known)}")
            if bad := [pair for pair in pairs if not re.fullmatch(r"\d+-\d+", pair)]:
                raise OptionError(f"{PREFIX}reduced_{probe}: '{bad[0]}' is not a pair of bins, such as 1-2.")
        for field in fields(OneCovarianceOptions)[2:]:
            name = field.name.removeprefix(PREFIX)
            needs = ONLY_FOR.get(name, ("list", "matrix"))
            changed = getattr(self, field.name) != ({} if field.default is MISSING else field.default)
            if changed and not any(getattr(self, PREFIX + file) for file in needs):
                raise OptionError(f"{field.name} needs {' or '.join(PREFIX + file for file in needs)}.")

    @property
    def onecovariance_files(self) -> list[tuple[str, str, str]]:
        """This lists, for each file, the option that asks for it, its name and its kind."""
        files = [(f"{PREFIX}list", self.onecovariance_list, f"{PREFIX}list")] if self.onecovariance_list else []
        if name := self.onecovariance_matrix:
            stem, ending = name.removesuffix(PurePath(name).suffix), PurePath(name).suffix
            names = {"matrix": name} | {
                part: f"{stem}_{part}{ending}" for part in SPLIT_FILES if self.onecovariance_split
            }
            if self.onecovariance_reduced:
                names["reduced"] = f"{stem}_reduced{ending}"
            files += [(f"{PREFIX}matrix", path, PREFIX + part) for part, path in names.items()]
        return files
