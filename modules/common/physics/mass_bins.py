"""The options of a stellar mass function. They are here because three stages need its bins."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from covsis.common.arrays import Bools, Floats, Ints
from covsis.common.errors import InputError, OptionError
from covsis.common.options import StatedOptions, option
from covsis.common.physics.redshifts import quantiles
from covsis.common.records.survey import Distribution, Samples

MASS_UNIT = "log10 of stellar mass"
TAIL = 1e-3
"""By default the counted volume leaves out this share of the lenses at each end. It is a convention, and no fit."""
LEAST_OVERLAP = 1e-9
"""Two ranges of log10 stellar mass that have less than this in common only meet at a rounded edge."""


def listed_limits(name: str, values: tuple[float, ...]) -> Floats:
    """Return the limits [bin, 2] from the option `name`, which lists the lower and the upper one of each bin."""
    limits = np.reshape(values[: len(values) // 2 * 2], (-1, 2))
    if len(values) % 2 or not len(limits) or (np.diff(limits) <= 0).any():
        raise OptionError(f"{name} takes a lower and a higher limit for each bin, as in 10 10.4 10.6 11.")
    if len(np.unique(limits, axis=0)) < len(limits):
        raise OptionError(f"{name} lists a bin twice.")
    return limits


@dataclass(frozen=True)
class SmfOptions(StatedOptions):
    """A statistics section with `types = smf`: galaxies per (Mpc/h)^3 and per dex, in each redshift bin."""

    types: tuple[str, ...] = option(("smf",), "`smf` stands alone in its section.", choices=("smf",))
    mass_min: float | None = option(None, "The lower edge of the first bin.", unit=MASS_UNIT, above=0, maximum=15)
    mass_max: float | None = option(None, "The upper edge of the last bin.", unit=MASS_UNIT, above=0, maximum=15)
    n_mass: int | None = option(None, "The number of bins, even in the logarithm.", minimum=1, maximum=200)
    mass_edges: tuple[float, ...] | None = option(
        None, "The edges, in place of the three options above.", unit=MASS_UNIT, above=0, maximum=15
    )
    mass_limits: tuple[float, ...] | None = option(
        None,
        "For bins with gaps or overlaps, in place of the edges: the lower and upper limit of each bin in turn.",
        unit=MASS_UNIT,
        above=0,
        maximum=15,
    )
    redshift_bins: tuple[int, ...] | None = option(
        None,
        "The redshift bins in which it is measured: of `[survey] counted_nz`, or else of the lenses. By default, all.",
        minimum=1,
    )
    diagonal: bool = option(
        False, "Keep only the first mass bin in the first redshift bin, the second in the second, ..."
    )
    z_min: float | None = option(
        None, "Where the counted volume starts. By default, at the first 0.1 % of the galaxies.", minimum=0
    )
    z_max: tuple[float, ...] | None = option(
        None,
        "Where it ends: one redshift, or the limit of visibility of each mass bin. By default, at the last 0.1 %.",
        above=0,
    )
    v_max: Path | None = option(
        None,
        "A table whose last column is V_max, with a row for each redshift bin and mass bin, mass fastest. "
        "Each mass is then visible out to the distance that holds this volume. With `diagonal`, its own rows suffice.",
        unit="(Mpc/h)^3",
    )
    data_sets: tuple[str, ...] | None = option(
        None, "With a data file: the extension or SACC type that holds the mass function. By default, its usual name."
    )
    sample_variance: bool = option(
        False,
        "Where `[terms] include` lacks `ssc`: keep that term's block of the counts with themselves, as part of `sva`.",
    )

    def __post_init__(self) -> None:
        steps = (self.mass_min, self.mass_max, self.n_mass)
        lists = (self.mass_edges, self.mass_limits)
        if (steps.count(None), lists.count(None)) not in ((0, 2), (3, 1)):
            raise OptionError(
                "mass_edges, or mass_limits, or else all of mass_min, mass_max and n_mass, must be given."
            )
        if not len(self.limits) or (np.diff(self.limits) <= 0).any():
            raise OptionError("mass_min and mass_max, or mass_edges, must rise.")
        if self.data_sets and len(self.data_sets) > 1:
            raise OptionError(f"data_sets has {len(self.data_sets)} names. Give one.")
        if self.z_max and len(self.z_max) not in (1, len(self.limits)):
            raise OptionError(f"z_max has {len(self.z_max)} values. Give one, or one for each mass bin.")
        if self.z_max and min(self.z_max) <= (self.z_min or 0):
            raise OptionError("z_max must be greater than z_min.")

    @property
    def limits(self) -> Floats:
        """These are the lower and upper limits [mass bin, 2], in log10 of the stellar mass."""
        if self.mass_limits is not None:
            return listed_limits("mass_limits", self.mass_limits)
        edges = np.array(self.mass_edges)
        if self.mass_min is not None and self.mass_max is not None and self.n_mass is not None:
            edges = np.linspace(self.mass_min, self.mass_max, self.n_mass + 1)
        return np.column_stack([edges[:-1], edges[1:]])

    def redshift_limits(self, samples: Samples) -> Floats:
        """Return [1 + mass bin] redshifts: where the counted volume starts, and then where it ends for each bin."""
        spans = np.array([quantiles(own, TAIL) for own in counted_sample(samples)[0]])
        ends = np.broadcast_to(self.z_max or spans.max(), len(self.limits))
        return np.append(spans.min() if self.z_min is None else self.z_min, ends)

    def bins(self, samples: Samples) -> Ints:
        """Return the redshift bins in which the mass function is measured, counted from 1."""
        count = int(counted_sample(samples)[2].max()) + 1
        bins = self.redshift_bins or range(1, count + 1)
        if max(bins) > count or len(set(bins)) < len(bins):
            owner = "counted_nz has" if samples.counted else "the lenses have"
            raise OptionError(f"redshift_bins must be distinct, and at most {count}, the number that {owner}.")
        if self.diagonal and len(bins) != len(self.limits):
            raise OptionError(f"diagonal needs as many mass bins, {len(self.limits)}, as redshift bins, {len(bins)}.")
        return np.array(bins)

    def kept(self, count: int) -> Bools:
        """Tell which of the rows [redshift bin, mass bin] are measured, in `count` redshift bins."""
        return np.eye(count, dtype=bool) if self.diagonal else np.ones((count, len(self.limits)), bool)


def counted_sample(samples: Samples) -> tuple[tuple[Distribution, ...], Floats, Ints]:
    """Return the n(z) of the galaxies that are counted, the relative number in each, and its redshift bin from 0."""
    if samples.counted and samples.counted_fractions is not None:
        return samples.counted, samples.counted_fractions, np.arange(len(samples.counted))
    if not samples.lenses:
        raise InputError("A stellar mass function needs galaxies to count. Give [survey] lenses, or counted_nz.")
    return samples.lenses, samples.lens_n_eff, samples.lens_redshift_bin


def common_limits(first: Floats, second: Floats) -> tuple[Floats, Bools]:
    """Return the limits [a, b, 2] of the masses that two lists of bins [bin, 2] share, and whether there are any."""
    low, high = np.maximum.outer(first[:, 0], second[:, 0]), np.minimum.outer(first[:, 1], second[:, 1])
    return np.stack([low, high], axis=-1), high - low > LEAST_OVERLAP
