"""A covariance with its labels and provenance, as the writers and readers of files hold it."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from covsis.common.arrays import Bools, Floats, Ints, Strings
from covsis.common.errors import InputError, suggestion
from covsis.common.numerics.correlation import in_units_of_errors
from covsis.common.records.row_labels import LABELS, RowLabels


@dataclass(frozen=True, eq=False, repr=False)
class _Numbers:
    """A dataclass takes the fields of its last base first, so these come before the labels in `Result(...)`."""

    total: Floats
    terms: dict[str, Floats]
    signal: Floats | None


@dataclass(frozen=True, eq=False, repr=False)
class LabelledMatrix(RowLabels, _Numbers):
    """A result holds a covariance of N rows, and says what each row is.

    total       [N, N]
    terms       [N, N] by name, such as `sva` or `ssc`: those that were kept apart
    signal      [N] the theory vector, or the data of a FITS or SACC file; None for a bare text matrix
    statistic, type, bin1, bin2, index, scale, scale_min, scale_max   [N] the labels, which `RowLabels` explains
    provenance  `options` and `parameters`, each by section and name; `versions`; the stages' `notes`; the
                `error_report`, if one was made; and `indefinite`, if the total was kept although it is not positive
    """

    provenance: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, covariance: Any, provenance: dict[str, Any]) -> Self:
        """Make a result from the datablock's `Covariance` record."""
        labels = {name: np.asarray(getattr(covariance, name)) for name in LABELS}
        if mark := getattr(covariance, "indefinite", None):
            provenance = provenance | {"indefinite": mark}
        return cls(covariance.total, covariance.terms, covariance.signal, **labels, provenance=provenance)

    @classmethod
    def unlabelled(cls, matrix: Floats) -> Self:
        """Make a result from a bare matrix. Its rows have no type, and have their numbers for a scale."""
        size = len(matrix)
        unnamed, zeros, index = np.full(size, ""), np.zeros(size, int), np.arange(1, size + 1)
        scale = index.astype(float)
        return cls(matrix, {}, None, unnamed, unnamed, zeros, zeros, index, scale, scale, scale)

    def __len__(self) -> int:
        return len(self.total)

    def __repr__(self) -> str:
        types = " ".join(dict.fromkeys(self.type.tolist()))
        return f"<Result: {len(self)} rows of {types or 'unknown type'}; terms {' '.join(self.terms) or 'not kept'}>"

    @property
    def mark(self) -> str:
        """This is what the header of a text file says of an indefinite total. For any other, it is empty."""
        return " (INDEFINITE: not for a likelihood)" if "indefinite" in self.provenance else ""

    @property
    def sigma(self) -> Floats:
        """This is the standard deviation sqrt(C_ii) of each row, in the units of the signal."""
        if (bad := np.flatnonzero(np.diag(self.total) <= 0)).size:
            raise InputError(f"The variance of {self.label(bad[0])} is not positive, so it has no standard deviation.")
        return np.sqrt(np.diag(self.total))

    @property
    def correlation(self) -> Floats:
        """This is the total scaled to a unit diagonal, C_ij / (sigma_i sigma_j)."""
        return in_units_of_errors(self.total, self.sigma)

    def blocks(self) -> dict[str, Ints]:
        """Return the rows of each type of each section, named by the type and, where needed, by the section."""
        keys = list(zip(self.statistic.tolist(), self.type.tolist(), strict=True))
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        of_row, types = np.array([numbers[key] for key in keys]), [kind for _, kind in numbers]
        return {
            (kind or "matrix") if types.count(kind) == 1 else f"{kind} [{section}]": np.flatnonzero(of_row == number)
            for (section, kind), number in numbers.items()
        }

    def label(self, row: int) -> str:
        """Describe one row in words."""
        if not self.type[row]:
            return f"row {row + 1}"
        return f"{self.type[row]} {self.bin1[row]}-{self.bin2[row]} at {self.scale[row]:.4g}"

    def rows(
        self,
        type: str | Iterable[str] | None = None,
        *,
        statistic: str | Iterable[str] | None = None,
        bins: tuple[int, int] | Iterable[tuple[int, int]] | None = None,
        scale: tuple[float | None, float | None] | None = None,
    ) -> Ints:
        """Return the rows, counted from 0, that meet every condition given.

        Args:
            type: One type of statistic, such as "xi_plus", or a list of them.
            statistic: The name of one ini section, or a list of them.
            bins: One pair of bins, or a list of pairs. Bins count from 1, and the lens or else the lower bin is first.
            scale: The lowest and the highest scale, which are both included. None leaves an end open.

        Raises:
            InputError: If a condition names something that the result lacks, or if no row meets them all.
        """
        keep = _named("type", self.type, type) & _named("statistic", self.statistic, statistic)
        if bins is not None:
            keep &= self._in_pairs(bins, keep)
        if scale is not None:
            if not np.iterable(scale) or len(scale) != 2:
                raise InputError(f"scale = {scale!r}: give (lowest, highest), with None for an open end.")
            low, high = scale
            keep &= (self.scale >= (-np.inf if low is None else low)) & (
                self.scale <= (np.inf if high is None else high)
            )
        if not keep.any():
            raise InputError("No row meets all of these conditions. Loosen one.")
        return np.flatnonzero(keep)

    def select(self, type: str | Iterable[str] | None = None, **conditions: Any) -> Self:
        """Return the result cut to `rows(type, **conditions)`."""
        return self.take(self.rows(type, **conditions))

    def take(self, rows: Ints | Bools | Iterable[int]) -> Self:
        """Return the result with these rows, in this order. A boolean mask serves too."""
        chosen = positions(rows, len(self))
        square = np.ix_(chosen, chosen)
        return dataclasses.replace(
            self,
            total=self.total[square],
            terms={name: matrix[square] for name, matrix in self.terms.items()},
            signal=None if self.signal is None else self.signal[chosen],
            **{name: getattr(self, name)[chosen] for name in LABELS},
        )

    def _in_pairs(self, bins: Any, among: Bools) -> Bools:
        wanted = list(bins) if np.iterable(bins) else []
        pairs = [wanted] if wanted and np.isscalar(wanted[0]) else wanted
        if not pairs or any(np.shape(pair) != (2,) for pair in pairs):
            raise InputError(f"bins = {bins!r}: give a pair such as (1, 2), or a list of pairs.")
        keep = np.zeros(len(self), bool)
        for first, second in pairs:
            found = among & (self.bin1 == first) & (self.bin2 == second)
            if not found.any():
                raise InputError(
                    f"bins: there is no pair ({first}, {second}). Bins count from 1: lens first, else the lower first."
                )
            keep |= found
        return keep


Result = LabelledMatrix


def positions(rows: Any, size: int) -> Ints:
    """Return the positions, among `size` rows, that a list of positions, a slice or a boolean mask stands for."""
    try:
        given: Any = rows if isinstance(rows, slice | np.ndarray) or not np.iterable(rows) else np.array(list(rows))
        return np.arange(size)[given if np.size(given) else slice(0)].reshape(-1)
    except (IndexError, ValueError):
        raise InputError(f"rows: give positions from 0 to {size - 1}, or a mask of {size} booleans.") from None


def _named(what: str, labels: Strings, wanted: str | Iterable[str] | None) -> Bools:
    if wanted is None:
        return np.ones(len(labels), bool)
    names = list(map(str, wanted)) if np.iterable(wanted) and not isinstance(wanted, str) else str(wanted).split()
    known = set(labels.tolist())
    for name in names:
        if name not in known:
            raise InputError(f"{what}: this result has no '{name}'. {suggestion(name, known)}")
    return np.isin(labels, names)
