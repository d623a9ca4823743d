"""The options of a stellar mass function. They are here because three stages need its bins."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import OptionError
from covsis.common.options import StatedOptions, option
from covsis.common.physics.redshifts import quantiles
from covsis.common.records.survey import Samples

MASS_UNIT = "log10 of stellar mass"
TAIL = 1e-3
"""By default the counted volume leaves out this share of the lenses at each end. It is a convention, and no fit."""


@dataclass(frozen=True)
class SmfOptions(StatedOptions):
    """A statistics section with `types = smf`: galaxies per (Mpc/h)^3 and per dex, in each lens redshift bin."""

    types: tuple[str, ...] = option(("smf",), "`smf` stands alone in its section.", choices=("smf",))
    mass_min: float | None = option(None, "The lower edge of the first bin.", unit=MASS_UNIT, above=0, maximum=15)
    mass_max: float | None = option(None, "The upper edge of the last bin.", unit=MASS_UNIT, above=0, maximum=15)
    n_mass: int | None = option(None, "The number of bins, even in the logarithm.", minimum=1, maximum=200)
    mass_edges: tuple[float, ...] | None = option(
        None, "The edges, in place of the three options above.", unit=MASS_UNIT, above=0, maximum=15
    )
    redshift_bins: tuple[int, ...] | None = option(
        None, "The lens redshift bins in which it is measured. By default, all.", minimum=1
    )
    z_min: float | None = option(
        None, "Where the counted volume starts. By default, at the first 0.1 % of the lenses.", minimum=0
    )
    z_max: tuple[float, ...] | None = option(
        None,
        "Where it ends: one redshift, or the limit of visibility of each mass bin. By default, at the last 0.1 %.",
        above=0,
    )
    v_max: Path | None = option(
        None,
        "A table whose last column is V_max, with a row for each redshift bin and mass bin, mass fastest. "
        "Each mass is then visible out to the distance that holds this volume.",
        unit="(Mpc/h)^3",
    )
    data_sets: tuple[str, ...] | None = option(
        None, "With a data file: the extension or SACC type that holds the mass function. By default, its usual name."
    )

    def __post_init__(self) -> None:
        steps = (self.mass_min, self.mass_max, self.n_mass)
        if steps.count(None) != (0 if self.mass_edges is None else 3):
            raise OptionError("mass_edges, or else all of mass_min, mass_max and n_mass, must be given.")
        if len(self.edges) < 2 or (np.diff(self.edges) <= 0).any():
            raise OptionError("mass_min and mass_max, or mass_edges, must rise.")
        if self.data_sets and len(self.data_sets) > 1:
            raise OptionError(f"data_sets has {len(self.data_sets)} names. Give one.")
        if self.z_max and len(self.z_max) not in (1, len(self.edges) - 1):
            raise OptionError(f"z_max has {len(self.z_max)} values. Give one, or one for each mass bin.")
        if self.z_max and min(self.z_max) <= (self.z_min or 0):
            raise OptionError("z_max must be greater than z_min.")

    @property
    def edges(self) -> Floats:
        """These are the edges of the mass bins, in log10 of the stellar mass."""
        if self.mass_min is None or self.mass_max is None or self.n_mass is None:
            return np.array(self.mass_edges)
        return np.linspace(self.mass_min, self.mass_max, self.n_mass + 1)

    def redshift_limits(self, samples: Samples) -> Floats:
        """Return [1 + mass bin] redshifts: where the counted volume starts, and then where it ends for each bin."""
        spans = np.array([quantiles(lens, TAIL) for lens in samples.lenses])
        ends = np.broadcast_to(self.z_max or spans.max(), len(self.edges) - 1)
        return np.append(spans.min() if self.z_min is None else self.z_min, ends)

    def bins(self, samples: Samples) -> Ints:
        """Return the lens redshift bins in which the mass function is measured, counted from 1."""
        count = int(samples.lens_redshift_bin.max()) + 1
        bins = self.redshift_bins or range(1, count + 1)
        if max(bins) > count or len(set(bins)) < len(bins):
            raise OptionError(f"redshift_bins must be distinct, and at most {count}, the number that the lenses have.")
        return np.array(bins)
