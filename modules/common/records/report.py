"""What each stage leaves for the closing summary."""

from dataclasses import dataclass
from typing import Self

from covsis.common.pipeline.cosmosis_compat import DataBlock
from covsis.common.records.storage import read_fields, write_fields

SECTION = "covsis_report"


@dataclass(frozen=True)
class StageReport:
    setup_seconds: float
    seconds: float
    notes: tuple[str, ...]

    def write(self, block: DataBlock, stage: str) -> None:
        write_fields(block, SECTION, self, f"{stage}_")

    @classmethod
    def read(cls, block: DataBlock, stage: str) -> Self | None:
        """The stage's report, or None if it has not run."""
        return read_fields(block, SECTION, cls, f"{stage}_") if block.has_value(SECTION, f"{stage}_seconds") else None
