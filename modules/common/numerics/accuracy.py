"""The one accuracy knob: every grid in covsis takes its size from here."""

from dataclasses import dataclass

REFINEMENTS = {"fast": 0.7, "default": 1.0, "high": 1.8}
"""These factors are choices, and no fit. The error report measures what a level gives for a particular run."""


@dataclass(frozen=True)
class Accuracy:
    """`refinement` multiplies the number of nodes of each grid."""

    refinement: float = 1.0

    def count(self, default: float) -> int:
        """Return the size of a grid that has `default` nodes at default accuracy."""
        return round(default * self.refinement)

    def step(self, default: float) -> float:
        """Return the step of a grid whose step is `default` at default accuracy."""
        return default / self.refinement
