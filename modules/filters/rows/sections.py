"""The sections of the ini, checked at set-up, and laid out once the survey's bins are known."""

from dataclasses import dataclass

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import OptionError, suggestion
from covsis.common.options import in_section
from covsis.common.physics.mass_bins import SmfOptions
from covsis.common.pipeline.context import Context
from covsis.common.pipeline.selection import find_smf
from covsis.common.records.survey import OVERLAP
from covsis.filters.checks import require_size
from covsis.filters.options import StatisticOptions, idle_options
from covsis.filters.rows.layout import Piece, labels_of, piece_of, require_cut_pairs
from covsis.filters.rows.requests import BinCounts, Request, filters_of, pairs_of
from covsis.filters.statistics import clustering_z
from covsis.filters.statistics.forms import Filters, Scales

Sections = dict[str, StatisticOptions | SmfOptions]


@dataclass(frozen=True)
class Tracers:
    """What the layout needs to know of the earlier stages. It seldom changes from point to point.

    smf_bins  the redshift bins of the stellar mass function
    slices    the geometry of each `clustering_z` section, in their order
    """

    counts: BinCounts
    n_galaxy_sources: int
    mixed: bool
    areas: Floats
    smf_bins: Ints
    slices: tuple[Floats, ...]


def read_sections(context: Context, names: tuple[str, ...]) -> Sections:
    smf = dict([found] if (found := find_smf(context)) else [])
    sections: Sections = {}
    for name in map(str.lower, names):
        if name not in context.ini:
            raise OptionError(f"statistics: there is no section [{name}]. {suggestion(name, context.ini)}")
        if name in sections:
            raise OptionError(f"statistics lists {name} twice.")
        idle = idle_options(context.ini[name].get("types", ""))
        sections[name] = smf[name] if name in smf else context.read(StatisticOptions, name, idle)
    return sections


def is_clustering_z(options: StatisticOptions | SmfOptions) -> bool:
    return options.types == ("clustering_z",)


def prepared_filters(sections: Sections, data_file: bool) -> dict[tuple[str, str], Filters]:
    """The filters of each section and type, where the ini alone says what they are: not with a data file."""
    prepared: dict[tuple[str, str], Filters] = {}
    for section, options in sections.items():
        with in_section(section):
            if isinstance(options, SmfOptions):
                continue
            if options.data_sets and not data_file:
                raise OptionError("data_sets needs [survey] data_file.")
            if is_clustering_z(options):
                clustering_z.check_options(options)
            elif not data_file and not options.datablock_section:
                prepared |= {(section, name): filters_of(name, options) for name in options.types}
    return prepared


def requests_from_ini(sections: Sections, prepared: dict[tuple[str, str], Filters], counts: BinCounts) -> list[Request]:
    requests = []
    for (section, name), filters in prepared.items():
        options = sections[section]
        assert isinstance(options, StatisticOptions)
        with in_section(section):
            requests.append(Request(section, name, options, pairs_of(name, options, counts), filters))
    return requests


def pieces_of(sections: Sections, requests: list[Request], tracers: Tracers) -> list[Piece]:
    """In the order of the sections. `requests` are those of all but the `smf` and `clustering_z` sections."""
    require_size(sum(len(request.pairs) * len(request.filters.scales.centre) for request in requests))
    pieces, slices = [], iter(tracers.slices)
    for section, options in sections.items():
        if isinstance(options, SmfOptions):
            pairs = [(number, number) for number in tracers.smf_bins.tolist()]
            labels = labels_of(section, "smf", pairs, Scales.of_bins(options.edges, "linear"))
            pieces.append(Piece(labels, np.ones(len(labels.scale), bool), len(labels.scale)))
            continue
        with in_section(section):
            if is_clustering_z(options):
                own = [clustering_z.clustering_z_piece(section, options, next(slices), tracers.counts)]
            else:
                own = [_piece(request, tracers) for request in requests if request.section == section]
            require_cut_pairs(options, own)
        pieces += own
    return pieces


def _piece(request: Request, tracers: Tracers) -> Piece:
    if request.probe == "ggl" and tracers.areas[OVERLAP] <= 0:
        raise OptionError(f"types: {request.type} needs lenses and sources that overlap, and their footprints do not.")
    return piece_of(request, tracers.counts, tracers.n_galaxy_sources, tracers.mixed)
