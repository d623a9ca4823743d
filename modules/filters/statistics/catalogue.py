"""The list of the statistics. A new one needs its file, and its name here."""

from covsis.filters.statistics import bandpowers, clustering_z, correlation, cosebis, custom, harmonic, psi, smf
from covsis.filters.statistics.interface import Statistic

STATISTICS: tuple[type[Statistic], ...] = (
    correlation.CorrelationFunctions,
    cosebis.Cosebis,
    psi.PsiStatistics,
    bandpowers.BandPowers,
    harmonic.AngularSpectra,
    smf.StellarMassFunction,
    clustering_z.ClusteringRedshifts,
    custom.CustomStatistic,
)


def statistics_by_type() -> dict[str, type[Statistic]]:
    """Return the statistic to which each word of the option `types` belongs."""
    return {name: statistic for statistic in STATISTICS for name in statistic.types}


def statistic_of(name: str, section: object) -> Statistic:
    """Return the type `name` of a section, given the section's options."""
    return statistics_by_type()[name].of_section(name, section)
