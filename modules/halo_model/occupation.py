"""The public names of the halo occupation distributions. Derive your own HOD from `Occupation`.

The code is in the folder `hods`, with one file for each model.
"""

from covsis.halo_model.hods.base import Occupation, StellarMass
from covsis.halo_model.hods.csmf import LN10, ConditionalStellarMassFunction, gamma_between
from covsis.halo_model.hods.loading import OCCUPATIONS, occupation_class
from covsis.halo_model.hods.zheng07 import Zheng07

__all__ = [
    "LN10",
    "OCCUPATIONS",
    "ConditionalStellarMassFunction",
    "Occupation",
    "StellarMass",
    "Zheng07",
    "gamma_between",
    "occupation_class",
]
