"""The stellar mass function: Phi = N / (V_max Delta log10 M), in galaxies per (Mpc/h)^3 and per dex.

N counts the galaxies of one bin in stellar mass and redshift (Reischke et al. 2025, arXiv:2410.06962). It is a count
and has no filter, so this file only names the rows. The `terms` stage supplies their signal and their terms.
"""

from covsis.common.arrays import Ints
from covsis.common.physics.mass_bins import SmfOptions
from covsis.filters.statistics.forms import Scales
from covsis.filters.statistics.interface import DerivedRows, DerivedStatistic, StatisticType, SurveyAtPoint


class StellarMassFunction(DerivedStatistic[SmfOptions]):
    types = {"smf": StatisticType("clustering")}
    option_class = SmfOptions

    def read_survey(self, survey: SurveyAtPoint) -> Ints:
        return self.options.bins(survey.samples)

    def rows(self) -> DerivedRows:
        pairs, (low, high) = [(number, number) for number in self.survey_facts.tolist()], self.options.limits.T
        return DerivedRows(pairs, Scales((low + high) / 2, low, high), kept=self.options.kept(len(pairs)).ravel())
