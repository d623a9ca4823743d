"""A checked catalogue of sources or lenses, and the density and shape noise of its bins."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from covsis.catalogues.columns import Column, read_columns
from covsis.common.arrays import Bools, Floats, Ints
from covsis.common.errors import InputError

MAX_BINS = 200
MAX_ELLIPTICITY = 10.0
"""Noisy calibrated estimators pass 1, but a component above this is a flag such as -99."""
RADIANS = {"deg": np.pi / 180, "rad": 1.0}


@dataclass(frozen=True)
class CatalogueLayout:
    """A layout says where a catalogue is, and what its columns are called.

    family      "source" or "lens", for messages
    bin_edges   if given, `bin` holds a quantity such as a redshift, and bin i is edges[i] <= value < edges[i + 1]
    bin_labels  if given, the value of `bin` for each bin. With neither, `bin` holds 1, 2, ... and every row is used.
    """

    path: Path
    family: str
    table: str | None = None
    ra: str = "ra"
    dec: str = "dec"
    unit: str = "deg"
    weight: str | None = None
    bin: str | None = None
    bin_edges: tuple[float, ...] = ()
    bin_labels: tuple[int, ...] = ()
    ellipticity: tuple[str, ...] = ()


@dataclass(frozen=True)
class Catalogue:
    """A catalogue holds the galaxies that lie in a bin and have a weight. All of its fields are dimensionless.

    position     [galaxy, 3] unit vectors
    weight       [galaxy] positive
    bin          [galaxy] from 0; none is empty
    ellipticity  [galaxy, 2], or None for lenses
    """

    position: Floats
    weight: Floats
    bin: Ints
    ellipticity: Floats | None = None

    @property
    def n_bin(self) -> int:
        return int(self.bin.max()) + 1

    def effective_number(self) -> Floats:
        """Return the effective number of galaxies in each bin, N_eff = (Sum w)^2 / Sum w^2, as [bin].

        That many galaxies of equal weight would have the same noise. N_eff is dimensionless, and equals n_eff times the
        area (Heymans et al. 2012).
        """
        return np.bincount(self.bin, self.weight) ** 2 / np.bincount(self.bin, self.weight**2)

    def sigma_e(self) -> Floats:
        """Return the dimensionless dispersion of one component of the ellipticity, as [bin].

        It is sigma_e^2 = Sum w^2 (e1^2 + e2^2) / (2 Sum w^2). The weights are squared so that sigma_e^2 / N_eff is the
        variance of the weighted mean ellipticity, Sum w e / Sum w.
        """
        assert self.ellipticity is not None
        squares = self.weight**2
        return np.sqrt(
            np.bincount(self.bin, squares * np.mean(self.ellipticity**2, 1)) / np.bincount(self.bin, squares)
        )

    def take(self, rows: Ints | Bools) -> "Catalogue":
        shapes = None if self.ellipticity is None else self.ellipticity[rows]
        return Catalogue(self.position[rows], self.weight[rows], self.bin[rows], shapes)


def unit_vectors(ra: Floats, dec: Floats) -> Floats:
    """Return (cos dec cos ra, cos dec sin ra, sin dec) as [galaxy, 3]. Both angles are in radians."""
    return np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


def read_catalogue(layout: CatalogueLayout) -> tuple[Catalogue, int]:
    """Return the galaxies that lie in a bin and have a weight, and the number of rows that do not."""
    names = [name for name in (layout.ra, layout.dec, layout.weight, layout.bin, *layout.ellipticity) if name]
    columns = read_columns(layout.path, names, layout.table)
    rows = columns[layout.ra].values.size
    if not rows:
        raise InputError(f"{layout.path}: the table has no rows.")

    def checked(name: str, used: Bools, low: float, high: float, rule: str) -> Floats:
        values = columns[name].values
        _refuse(layout, name, values, used & ~((values >= low) & (values <= high)), rule)
        return values

    weight: Floats = columns[layout.weight].values if layout.weight else np.ones(rows)
    used = weight != 0
    bins, n_bin = _bins(layout, columns[layout.bin].values, used) if layout.bin else (np.zeros(rows, int), 1)
    used &= bins >= 0
    if layout.weight:
        checked(layout.weight, used, 0, np.finfo(float).max, "A weight must be finite and not negative.")
    _refuse_small_bins(layout, np.bincount(bins[used], minlength=n_bin))

    _check_units(layout, columns)
    turn = 2 * np.pi / RADIANS[layout.unit] * (1 + 1e-6)
    remedy = f"Check the column, and that it is in {layout.unit} (--angle-unit)."
    ra = checked(layout.ra, used, -turn, turn, f"A right ascension is at most one turn. {remedy}")
    dec = checked(layout.dec, used, -turn / 4, turn / 4, f"A declination lies between the poles. {remedy}")
    position = unit_vectors(*(angle[used] * RADIANS[layout.unit] for angle in (ra, dec)))
    rule = f"An ellipticity must be finite and at most {MAX_ELLIPTICITY:g}. Give failed measurements a weight of 0."
    shapes = [checked(name, used, -MAX_ELLIPTICITY, MAX_ELLIPTICITY, rule)[used] for name in layout.ellipticity]

    bins, weight = bins[used], weight[used] / weight[used].max()
    weight /= (np.bincount(bins, weight) / np.bincount(bins))[bins]  # Nothing depends on the scale of a bin's weights.
    catalogue = Catalogue(position, weight, bins, np.column_stack(shapes) if shapes else None)
    if shapes and not catalogue.sigma_e().all():
        raise InputError(f"{layout.path}: the ellipticities of a bin are all zero. Check --e1 and --e2.")
    return catalogue, rows - bins.size


def _refuse(layout: CatalogueLayout, name: str, values: Floats, bad: Bools, rule: str) -> None:
    if bad.any():
        row, others = int(np.argmax(bad)), int(bad.sum()) - 1
        more = f" (and {others} more like it)" if others else ""
        raise InputError(f"{layout.path}, row {row + 1}: {name} = {values[row]:g}{more}. {rule}")


def _bins(layout: CatalogueLayout, values: Floats, used: Bools) -> tuple[Ints, int]:
    """Return the bin of each row, from 0 or -1 for none, and the number of bins."""
    name, flag = str(layout.bin), f"--{layout.family}-bin"
    _refuse(layout, name, values, used & np.isnan(values), "Give these rows a value, or a weight of 0.")
    if edges := layout.bin_edges:
        bins = np.searchsorted(edges, values, side="right") - 1
        return np.where(bins < len(edges) - 1, bins, -1), len(edges) - 1
    rule = f"This is not a bin's number. To bin by this quantity, give {flag}-edges."
    _refuse(layout, name, values, used & (values != np.round(values)), rule)
    if not (labels := layout.bin_labels):
        rule = f"Bins count from 1 to at most {MAX_BINS}. If yours do not, list the values to use in {flag}-labels."
        _refuse(layout, name, values, used & ((values < 1) | (values > MAX_BINS)), rule)
        labels = tuple(range(1, int(values[used].max(initial=1)) + 1))
    bins = np.full(values.size, -1)
    for number, label in enumerate(labels):
        bins[values == label] = number
    return bins, len(labels)


def _refuse_small_bins(layout: CatalogueLayout, counts: Ints) -> None:
    if (small := np.flatnonzero(counts < 2)).size:
        number = small[0]
        raise InputError(
            f"{layout.path}: {layout.family} bin {number + 1} has {counts[number]} galaxies with a weight above 0, "
            f"so it has no pairs. Check the weights, and --{layout.family}-bin with its edges or labels."
        )


def _check_units(layout: CatalogueLayout, columns: dict[str, Column]) -> None:
    for name in (layout.ra, layout.dec):
        stated = columns[name].unit.strip().lower()
        if stated.startswith(("deg", "rad", "hour", "arc")) and not stated.startswith(layout.unit):
            remedy = f"Give --angle-unit {stated[:3]}." if stated[:3] in RADIANS else "Convert it to degrees."
            raise InputError(f"{layout.path} says that column '{name}' is in '{stated}', not {layout.unit}. {remedy}")
