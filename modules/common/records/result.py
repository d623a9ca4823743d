"""What the `filters` stage writes: the theory vector at every point, and the covariance where one is wanted."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import ImpossiblePoint
from covsis.common.pipeline.cosmosis_compat import DataBlock
from covsis.common.records.row_labels import RowLabels
from covsis.common.records.storage import Record, missing_product, write_text


@dataclass(frozen=True)
class TermInfo:
    """A term of the covariance: its `title` in plots, and the `file` in filters/assembly that multiplies it out."""

    title: str
    file: str
    gaussian: bool = False


def term(title: str, file: str, gaussian: bool = False) -> Any:
    """A field of `Covariance` that is a term."""
    return dataclasses.field(default=None, metadata={"term": TermInfo(title, file, gaussian)})


@dataclass(frozen=True)
class _Signal:
    """A dataclass takes the fields of its last base first, so this comes before the labels in `Theory(...)`."""

    signal: Floats


@dataclass(frozen=True)
class Theory(RowLabels, _Signal, Record):
    """The record holds the theory vector, `signal`, and the labels of its rows, which `RowLabels` explains.

    source_legs  [row, 2] the source bin of each leg; 0 for a leg that is not a galaxy shear
    """

    section, stage = "covsis_theory", "filters"
    source_legs: Ints | None = dataclasses.field(default=None, kw_only=True)


@dataclass(frozen=True)
class Covariance(Theory):
    """The matrix, with those of its terms that were computed and kept apart. They sum to `total`.

    These fields are the one list of terms. The options, the result file and the plots all follow it.

    indefinite  where the total fails, if it is not positive semi-definite and `[filters] keep_indefinite` has kept it
    """

    section = "covariance"
    total: Floats
    sva: Floats | None = term("sample variance", "sample_variance", gaussian=True)
    mix: Floats | None = term("mixed", "mixed", gaussian=True)
    sn: Floats | None = term("noise", "noise", gaussian=True)
    ng: Floats | None = term("non-Gaussian", "connected")
    ssc: Floats | None = term("super-sample", "super_sample")
    mult: Floats | None = term("shear calibration", "calibration")
    indefinite: str | None = dataclasses.field(default=None, kw_only=True)

    @classmethod
    def of(cls, theory: Theory, **matrices: Any) -> "Covariance":
        return cls(**(vars(theory) | matrices))

    @classmethod
    def mark_indefinite(cls, block: DataBlock, fault: str) -> None:
        """Add `indefinite` to the record that is in the block."""
        write_text(block, cls.section, "indefinite", fault)

    @classmethod
    def for_a_likelihood(cls, block: DataBlock) -> Floats:
        """Read the total alone. One that is marked is refused whole, even if the rows that are fitted would pass."""
        if not cls.is_in(block):
            raise missing_product(cls.section, cls.stage)
        if block.has_value(cls.section, "indefinite"):
            raise ImpossiblePoint(
                f"{block[cls.section, 'indefinite']} Remove [filters] keep_indefinite to see the causes, and mend them."
            )
        return block[cls.section, "total"]

    @property
    def terms(self) -> dict[str, Floats]:
        return {name: matrix for name in TERMS if (matrix := getattr(self, name)) is not None}


TERM_LIST: dict[str, TermInfo] = {f.name: f.metadata["term"] for f in dataclasses.fields(Covariance) if f.metadata}
TERMS = tuple(TERM_LIST)
GAUSSIAN = tuple(name for name, info in TERM_LIST.items() if info.gaussian)


@dataclass(frozen=True)
class BeyondTable(Record):
    """The part of each row's signal that comes from k beyond the end of the table of P(k)."""

    section, stage = "covsis_beyond_table", "filters"
    signal: Floats
