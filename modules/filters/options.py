"""The options of the `filters` stage, and of the sections that it lists."""

import dataclasses
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import OptionError, suggestion
from covsis.common.options import REQUIRED, option
from covsis.common.physics.probes import FOOTPRINT, LEGS
from covsis.common.records.survey import LENS, SOURCE
from covsis.filters.statistics.catalogue import TYPES

MAX_SCALES = 1000
"""Bins in one section."""
MAX_MODES = 100
THETA: dict[str, Any] = {"unit": "arcmin", "minimum": 0.01, "maximum": 5400}
ELL = {"minimum": 1, "maximum": 200_000}

THETA_BINS = ("theta_min", "theta_max", "n_theta", "theta_edges", "spacing")
ELL_BINS = ("ell_min", "ell_max", "n_ell", "ell_edges", "spacing")
SELECTION = ("pairs", "source_bins", "lens_bins")
FAMILY_OPTIONS = {
    "correlation": (*THETA_BINS, *SELECTION),
    "cosebis": ("theta_min", "theta_max", "n_modes", *SELECTION),
    "psi": ("theta_min", "theta_max", "n_modes", *SELECTION),
    "bandpowers": ("theta_min", "theta_max", "apodisation", *ELL_BINS, *SELECTION),
    "cl": (*ELL_BINS, "ell", "ell_widths", "ell_weights", *SELECTION),
    "clustering_z": ("reference_bins", "target_bins", "r_min", "r_max", "fiducial_omega_m", "normalise"),
    "custom": (
        "probe",
        "r",
        "r_plus",
        "r_minus",
        "r_minus_sign",
        "w",
        "w_b",
        "extrapolation",
        "datablock_section",
        *SELECTION,
    ),
}


def idle_options(types: str) -> set[str]:
    """The options that mean nothing to a section with this text for `types`."""
    families = {TYPES[name].family for name in types.lower().split() if name in TYPES}
    used = {name for family in families for name in FAMILY_OPTIONS.get(family, ())}
    return set().union(*FAMILY_OPTIONS.values()) - used if families else set()


@dataclass(frozen=True)
class FiltersOptions:
    statistics: tuple[str, ...] = option(REQUIRED, "The sections that describe the statistics, in the order of rows.")
    split_terms: bool = option(True, "Keep each term as a matrix of its own. F keeps the total alone, to save memory.")
    ng_table: tuple[Path, ...] = option(
        (),
        "Columns `ell1 ell2 i j m n covariance`: a ready connected term of the spectra, which is only mapped to the "
        "statistics. Tracers count from 1, the sources first. If `[terms] include` has `ng`, that fills other blocks.",
        unit="sr^2",
    )
    ssc_table: tuple[Path, ...] = option((), "The same for the super-sample term.", unit="sr^2")
    extrapolation: dict[str, str] = option(
        {}, "`extrapolation_ng` and `extrapolation_ssc` continue those tables in l.", choices=("power_law",)
    )


@dataclass(frozen=True)
class StatisticOptions:
    """A section that `[filters] statistics` lists. An option that none of its types uses is an error."""

    types: tuple[str, ...] = option(REQUIRED, "The statistics that share this binning.", choices=tuple(TYPES))
    pairs: tuple[str, ...] = option(("all",), "`all`, `auto`, or a list such as `1-1 1-2 2-2`, the lens first.")
    source_bins: tuple[int, ...] | None = option(None, "The source bins to pair. By default, all.", minimum=1)
    lens_bins: tuple[int, ...] | None = option(None, "The lens samples to pair. By default, all.", minimum=1)
    scale_range: dict[str, tuple[float, ...]] = option(
        {},
        "`scale_range_<type> = low high` keeps the rows of that type whose scale lies between the two, and "
        "`scale_range_<type>_<i>_<j>` does so for one pair instead.",
    )
    data_sets: tuple[str, ...] | None = option(
        None, "With a data file: the extension or SACC type that holds each of `types`. By default, its usual name."
    )
    theta_min: float | None = option(None, "The smallest angle.", **THETA)
    theta_max: float | None = option(None, "The largest angle.", **THETA)
    n_theta: int | None = option(None, "The number of angular bins.", minimum=1, maximum=MAX_SCALES)
    theta_edges: tuple[float, ...] | None = option(None, "The edges, in place of the three options above.", **THETA)
    spacing: str = option("log", "How bins are spaced between their limits.", choices=("log", "linear"))
    n_modes: int | None = option(None, "The number of COSEBIs or Psi modes.", minimum=1, maximum=MAX_MODES)
    ell_min: float | None = option(None, "The lower edge of the first band or bin in l.", **ELL)
    ell_max: float | None = option(None, "The upper edge of the last.", **ELL)
    n_ell: int | None = option(None, "The number of bands or bins.", minimum=1, maximum=MAX_SCALES)
    ell_edges: tuple[float, ...] | None = option(None, "The edges, in place of the three options above.", **ELL)
    apodisation: float = option(
        0.5,
        "Band powers: the full width in ln theta of the Hann ramps centred on the two limits.",
        minimum=0,
        maximum=3,
    )
    ell: tuple[float, ...] | None = option(None, "C(l): single multipoles, in place of bins.", **ELL)
    ell_widths: tuple[float, ...] | None = option(
        None, "C(l): a width for each of `ell`, by which its Gaussian terms are divided. By default, 1.", above=0
    )
    ell_weights: str = option(
        "modes",
        "C(l): weight the multipoles of a bin by 2l + 1 (`modes`), or equally. `equal_in_gaussian` is `modes` but "
        "for the Gaussian terms, which is inconsistent, and only for matching OneCovariance.",
        choices=("modes", "equal", "equal_in_gaussian"),
    )
    reference_bins: tuple[int, ...] | None = option(
        None, "clustering_z: the lens samples that are the slices of the reference sample.", minimum=1
    )
    target_bins: tuple[int, ...] | None = option(
        None, "clustering_z: the lens samples whose n(z) is estimated.", minimum=1
    )
    r_min: float | None = option(None, "clustering_z: the smallest comoving separation.", unit="Mpc/h", above=0)
    r_max: float | None = option(None, "clustering_z: the largest comoving separation.", unit="Mpc/h", above=0)
    fiducial_omega_m: float | None = option(
        None,
        "clustering_z: the flat LCDM model that turns separations into angles. By default it is the cosmology of "
        "each point, and the filters are then made anew whenever that changes.",
        above=0,
        maximum=1,
    )
    normalise: bool = option(False, "clustering_z: scale each estimate to unit integral, which makes it singular.")
    probe: str | None = option(None, "custom: the pair of tracers that is filtered.", choices=tuple(FOOTPRINT))
    r: tuple[Path, ...] = option((), "custom: tables of theta (arcmin) and R, a column for each mode, on gamma_t or w.")
    r_plus: tuple[Path, ...] = option((), "custom: the same, on xi+.")
    r_minus: tuple[Path, ...] = option((), "custom: the same, on xi-.")
    r_minus_sign: int = option(1, "custom: -1 subtracts the part on xi-, as B modes do.", minimum=-1, maximum=1)
    w: tuple[Path, ...] = option((), "custom: tables of l and W, a column for each mode: the response to E modes.")
    w_b: tuple[Path, ...] = option((), "custom: the same for B modes. By default, that of R, or else zero.")
    extrapolation: str = option(
        "none", "custom: `zero` accepts a W that has not died away at the ends of its table.", choices=("none", "zero")
    )
    datablock_section: str | None = option(
        None, "custom: the section in which a module writes the tables instead. It is read at the first point."
    )

    def __post_init__(self) -> None:
        families = {TYPES[name].family for name in self.types}
        if len(set(self.types)) < len(self.types):
            raise OptionError("types lists a type twice.")
        if len(self.types) > 1 and families & {"smf", "clustering_z"}:
            raise OptionError("types: smf and clustering_z each need a section of their own.")
        used = {"types", "scale_range", "data_sets"}.union(*(FAMILY_OPTIONS.get(family, ()) for family in families))
        for field in dataclasses.fields(self):
            if field.name not in used and getattr(self, field.name) != field.default:
                raise OptionError(f"{field.name} has no meaning for types = {' '.join(self.types)}. Remove it.")
        for name in ("theta", "ell", "r"):
            low, high = getattr(self, f"{name}_min"), getattr(self, f"{name}_max")
            if low is not None and high is not None and low >= high:
                raise OptionError(f"{name}_min = {low:g} must be less than {name}_max = {high:g}.")
        for name in ("source_bins", "lens_bins", "reference_bins", "target_bins"):
            if (bins := getattr(self, name)) and len(set(bins)) < len(bins):
                raise OptionError(f"{name} lists a bin twice.")
        families_in_use = {leg for name in self.types for leg in LEGS.get(TYPES[name].probe or self.probe or "", ())}
        for family, name in ((SOURCE, "source_bins"), (LENS, "lens_bins")):
            if getattr(self, name) and families_in_use == {SOURCE, LENS} - {family}:
                raise OptionError(f"{name} has no meaning for types = {' '.join(self.types)}. Remove it.")
        if self.data_sets and len(self.data_sets) != len(self.types):
            raise OptionError(f"data_sets has {len(self.data_sets)} names. Give one for each of the types.")
        self.listed_pairs()
        self.cuts()

    def listed_pairs(self) -> list[tuple[int, int]] | None:
        """The pairs as typed, or None for `all` and `auto`."""
        if self.pairs in (("all",), ("auto",)):
            return None
        matches = [re.fullmatch(r"(\d+)-(\d+)", word) for word in self.pairs]
        if not all(matches):
            raise OptionError(f"pairs = {' '.join(self.pairs)}: write all, auto, or a list such as 1-1 1-2 2-2.")
        return [(int(match[1]), int(match[2])) for match in matches if match]

    def cuts(self) -> dict[tuple[str, int, int], tuple[float, ...]]:
        """The ranges by (type, bin1, bin2), with zeros for the whole type."""
        cuts: dict[tuple[str, int, int], tuple[float, ...]] = {}
        for key, limits in self.scale_range.items():
            match = re.fullmatch(r"(.+)_(\d+)_(\d+)", key)
            name, first, second = match.groups() if match else (key, 0, 0)
            if name not in self.types:
                raise OptionError(f"scale_range_{key}: '{name}' is not among the types. {suggestion(name, self.types)}")
            if len(limits) != 2 or limits[0] > limits[1]:
                raise OptionError(f"scale_range_{key} needs two numbers, the lower first.")
            cuts[name, int(first), int(second)] = limits
        return cuts

    def require(self, *names: str) -> list:
        """The values of options that this section's types cannot do without."""
        for name in names:
            if getattr(self, name) is None:
                raise OptionError(f"{name} is required for types = {' '.join(self.types)}.")
        return [getattr(self, name) for name in names]

    def edges(self, name: str) -> Floats:
        """The edges of the bins in "theta" (arcmin) or in "ell"."""
        steps = (f"{name}_min", f"{name}_max", f"n_{name}")
        listed = getattr(self, f"{name}_edges")
        if listed is None:
            low, high, count = self.require(*steps)
            return (np.geomspace if self.spacing == "log" else np.linspace)(low, high, count + 1)
        if given := [step for step in steps if getattr(self, step) is not None]:
            raise OptionError(f"{name}_edges stands in for {', '.join(given)}. Give one or the other.")
        if not 2 <= len(listed) <= MAX_SCALES + 1 or (np.diff(listed) <= 0).any():
            raise OptionError(f"{name}_edges must be 2 to {MAX_SCALES + 1} rising numbers.")
        return np.array(listed)
