"""What every halo occupation distribution (HOD) provides: the mean numbers of centrals and satellites in a halo.

A halo holds 0 or 1 central and, independently of that, a Poisson number of satellites. Halo masses are in Msun/h.
"""

import dataclasses
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from covsis.common.arrays import Floats
from covsis.common.errors import ImpossiblePoint

StellarMass = tuple[float, float] | None
"""These are log10 of the lower and upper limit of a sample's stellar mass, or None for a sample that has none."""


@dataclass(frozen=True)
class Occupation(ABC):
    """An HOD. Its fields are its parameters, which [hod_parameters] in the values file gives by name.

    Both methods take mass[M] and z[z, 1], and return an array that broadcasts to [z, M].
    `has_stellar_mass` says whether they use the limits in stellar mass, as mass bins and the SMF require.
    """

    has_stellar_mass: ClassVar[bool] = False

    def __post_init__(self) -> None:
        """Raise `ImpossiblePoint` where the model does not exist. A subclass adds its own conditions."""
        for field in dataclasses.fields(self):
            if not math.isfinite(getattr(self, field.name)):
                raise self.impossible(field.name, "must be finite")

    @abstractmethod
    def centrals(self, mass: Floats, z: Floats, stellar_mass: StellarMass) -> Floats:
        """Return the probability N_c that a halo has a central galaxy in the sample."""

    @abstractmethod
    def satellites(self, mass: Floats, z: Floats, stellar_mass: StellarMass) -> Floats:
        """Return the mean number N_s of a halo's satellites that are in the sample."""

    def impossible(self, name: str, rule: str) -> ImpossiblePoint:
        """Make the error for a parameter that breaks a rule."""
        return ImpossiblePoint(f"[hod_parameters] {name} = {getattr(self, name):g}: it {rule}.")

    def require_positive(self, *names: str) -> None:
        """Raise `ImpossiblePoint` unless each of the named parameters is greater than 0."""
        for name in names:
            if getattr(self, name) <= 0:
                raise self.impossible(name, "must be greater than 0")
