"""The options that several statistics share: a range of angles, a number of modes, and bins in l."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import OptionError
from covsis.common.options import REQUIRED, StatedOptions, option

MAX_SCALES = 1000
"""A section has at most this many bins."""
MAX_MODES = 100
THETA: dict[str, Any] = {"unit": "arcmin", "minimum": 0.01, "maximum": 5400}
ELL = {"minimum": 1, "maximum": 200_000}


@dataclass(frozen=True)
class TypeOptions(StatedOptions):
    """The options of every statistic derive from this class, which holds the checks that they all need."""

    types: tuple[str, ...] = option(REQUIRED, "The statistics that share this binning.")

    def __post_init__(self) -> None:
        names = [field.name for field in dataclasses.fields(self)]
        for stem in (name.removesuffix("_min") for name in names if name.endswith("_min")):
            low, high = getattr(self, f"{stem}_min"), getattr(self, f"{stem}_max", None)
            if low is not None and high is not None and low >= high:
                raise OptionError(f"{stem}_min = {low:g} must be less than {stem}_max = {high:g}.")
        for name in names:
            if name.endswith("_bins") and (bins := getattr(self, name)) and len(set(bins)) < len(bins):
                raise OptionError(f"{name} lists a bin twice.")

    def require(self, *names: str) -> list:
        """Return the values of the options that this section's types cannot do without."""
        if missing := [name for name in names if getattr(self, name) is None]:
            raise OptionError(f"{missing[0]} is required for types = {' '.join(self.types)}.")
        return [getattr(self, name) for name in names]


def spacing_option() -> Any:
    """Declare the option `spacing`, which bins in theta and bins in l share."""
    return option("log", "How bins are spaced between their limits.", choices=("log", "linear"))


@dataclass(frozen=True)
class AngularRange(TypeOptions):
    theta_min: float | None = option(None, "The smallest angle.", **THETA)
    theta_max: float | None = option(None, "The largest angle.", **THETA)


@dataclass(frozen=True)
class ModeOptions(AngularRange):
    n_modes: int | None = option(None, "The number of COSEBIs or Psi modes.", minimum=1, maximum=MAX_MODES)


@dataclass(frozen=True)
class MultipoleBins(TypeOptions):
    ell_min: float | None = option(None, "The lower edge of the first band or bin in l.", **ELL)
    ell_max: float | None = option(None, "The upper edge of the last.", **ELL)
    n_ell: int | None = option(None, "The number of bands or bins.", minimum=1, maximum=MAX_SCALES)
    ell_edges: tuple[float, ...] | None = option(None, "The edges, in place of the three options above.", **ELL)
    spacing: str = spacing_option()


def bin_edges(options: TypeOptions, axis: str, spacing: str) -> Floats:
    """Return the edges of the bins in "theta" (arcmin) or in "ell": the listed ones, or those of limits and a count."""
    steps = (f"{axis}_min", f"{axis}_max", f"n_{axis}")
    listed = getattr(options, f"{axis}_edges")
    if listed is None:
        low, high, count = options.require(*steps)
        return (np.geomspace if spacing == "log" else np.linspace)(low, high, count + 1)
    if given := [step for step in steps if getattr(options, step) is not None]:
        raise OptionError(f"{axis}_edges stands in for {', '.join(given)}. Give one or the other.")
    if not 2 <= len(listed) <= MAX_SCALES + 1 or (np.diff(listed) <= 0).any():
        raise OptionError(f"{axis}_edges must be 2 to {MAX_SCALES + 1} rising numbers.")
    return np.array(listed)
