"""The multipoles that the statistics need, which a user's table in l must cover."""

import numpy as np

from covsis.common.arrays import ARCMIN, Floats
from covsis.common.errors import InputError
from covsis.common.records.projection import Spectra
from covsis.filters.rows.layout import Group, Layout
from covsis.filters.statistics.forms import Filters, HarmonicFilters
from covsis.formats.ingredients.user_tables import covers

LOWEST, REACH = 2.0, 10.0
"""A real-space filter needs l from LOWEST to REACH / theta_min. These limits only check a user's table."""


def _range_of(filters: Filters) -> Floats:
    """Return [filter, 2]: the least and the greatest l that each filter needs."""
    if isinstance(filters, HarmonicFilters):
        used = (filters.e != 0) | (filters.b != 0)
        return filters.ell[np.transpose([used.argmax(axis=1), -1 - used[:, ::-1].argmax(axis=1)])]
    profiles = [profile for _, profile in filters.parts.values()]
    smallest = np.full(len(filters.scales.centre), min(profile.edges[0] for profile in profiles))
    if all(profile.pair_weighted for profile in profiles):
        smallest = np.maximum(smallest, filters.scales.low * ARCMIN * (filters.scales.high > filters.scales.low))
    return np.column_stack([np.full(len(smallest), LOWEST), REACH / smallest])


def needed_multipoles(group: Group) -> Floats:
    """Return [pair, 2]: the least and the greatest l of the rows that are not cut; (inf, 0) if all are."""
    low, high = np.vstack([_range_of(filters) for filters in group.sets]).T
    kept = group.rows >= 0
    return np.column_stack([np.where(kept, low, np.inf).min(axis=1), np.where(kept, high, 0).max(axis=1)])


def require_given_ranges(layout: Layout, spectra: Spectra) -> None:
    """The spectrum of two tracers enters the Gaussian terms wherever both of them are in some statistic."""
    if not spectra.given_ranges:
        return
    low, high = np.full(len(spectra.cl), np.inf), np.zeros(len(spectra.cl))
    for group in layout.groups:
        needed = needed_multipoles(group)
        np.minimum.at(low, group.tracers, needed[:, :1])
        np.maximum.at(high, group.tracers, np.minimum(needed[:, 1:], spectra.ell[-1]))
    for given in spectra.given_ranges:
        pair = [given.first, given.second]
        if not covers(given.low, given.high, low[pair].max(), high[pair].min()):
            raise InputError(
                f"{given.table}covers l = {given.low:g} to {given.high:g}, but the statistics need "
                f"{low[pair].max():g} to {np.ceil(high[pair].min()):g}. {given.remedy}"
            )
