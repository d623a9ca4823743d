"""What the stages understood of their inputs, with which the summary starts."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Understood:
    """One stage's part.

    columns  for each family, "source" or "lens", and each quantity: a value for each bin, or None where it is unknown
    origins  for each quantity: where it came from. One that is in no column is described here in full
    """

    columns: dict[str, dict[str, list[float | None]]] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)

    def add(self, family: str, quantity: str, values: Iterable[Any], origin: str) -> None:
        if column := [None if value is None else float(value) for value in values]:
            self.columns.setdefault(family, {})[quantity] = column
            self.origins[f"{family} {quantity}"] = origin

    def update(self, other: "Understood") -> None:
        for family, columns in other.columns.items():
            self.columns.setdefault(family, {}).update(columns)
        self.origins |= other.origins
