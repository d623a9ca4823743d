"""The sections of the ini, checked at set-up, and laid out once the survey's bins are known."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import ImpossiblePoint, OptionError, suggestion
from covsis.common.options import in_section
from covsis.common.physics.mass_bins import SmfOptions
from covsis.common.pipeline.context import Context
from covsis.common.pipeline.selection import find_smf
from covsis.common.records.projection import Spectra
from covsis.common.records.survey import OVERLAP
from covsis.filters.checks import require_size
from covsis.filters.options import SectionOptions, idle_options, section_class
from covsis.filters.rows.layout import Group, Piece, labels_of, piece_of, require_cut_pairs, tracers_of, within_cuts
from covsis.filters.rows.requests import BinCounts, Request, filters_of, pairs_of
from covsis.filters.statistics.catalogue import statistic_of
from covsis.filters.statistics.forms import Filters
from covsis.filters.statistics.interface import DerivedRows, DerivedStatistic, PairStatistic, Statistic, SurveyAtPoint

Sections = dict[str, SectionOptions | SmfOptions]
PreparedFilters = dict[tuple[str, str], Filters]
"""These are the filters that are made once for the whole run, by section and type."""


@dataclass(frozen=True)
class SurveyOutline:
    """What the rows need to know of the earlier stages. It seldom changes from point to point.

    mixed    the bins are linear mixes of the tracers
    areas    [footprint] in sr
    of_pair  [tracer, tracer] the footprint of each pair
    facts    for each type of each section: the section, the type, and what its statistic read from the survey
    """

    counts: BinCounts
    n_galaxy_sources: int
    mixed: bool
    areas: Floats
    of_pair: Ints
    facts: tuple[tuple[str, str, Any], ...]

    def statistics(self, section: str, options: SectionOptions | SmfOptions) -> list[Statistic]:
        """Return the statistic of each type of a section, with its facts of the survey."""
        own = [(name, facts) for owner, name, facts in self.facts if owner == section]
        return [dataclasses.replace(statistic_of(name, options), survey_facts=facts) for name, facts in own]


def survey_outline(sections: Sections, survey: SurveyAtPoint, spectra: Spectra) -> SurveyOutline:
    facts = []
    for section, options in sections.items():
        with in_section(section):
            facts += [(section, name, statistic_of(name, options).read_survey(survey)) for name in options.types]
    counts, mixed = (spectra.n_source, len(spectra.cl) - spectra.n_source), spectra.mixing is not None
    areas, of_pair = survey.footprints.area, survey.footprints.of_tracers(counts)
    return SurveyOutline(counts, len(survey.samples.sources), mixed, areas, of_pair, tuple(facts))


def read_sections(context: Context, names: tuple[str, ...]) -> Sections:
    smf = dict([found] if (found := find_smf(context)) else [])
    sections: Sections = {}
    for name in map(str.lower, names):
        if name not in context.ini:
            raise OptionError(f"statistics: there is no section [{name}]. {suggestion(name, context.ini)}")
        if name in sections:
            raise OptionError(f"statistics lists {name} twice.")
        idle = idle_options(context.entries(name).get("types", ""))
        sections[name] = smf[name] if name in smf else context.read(section_class(), name, idle)
    return sections


def prepared_filters(sections: Sections, data_file: bool) -> PreparedFilters:
    """Check each statistic's options, and make the filters that the ini alone gives: none with a data file."""
    prepared: PreparedFilters = {}
    for section, options in sections.items():
        with in_section(section):
            if options.data_sets and not data_file:
                raise OptionError("data_sets needs [survey] data_file.")
            if not isinstance(options, SectionOptions):
                continue
            for name in options.types:
                if data_file:
                    statistic_of(name, options)
                elif filters := filters_of(name, options):
                    prepared[section, name] = filters
    return prepared


def requests_from_ini(sections: Sections, prepared: PreparedFilters, survey: SurveyOutline) -> list[Request]:
    """Return a request for each statistic on pairs of bins. The filters that need the survey are made here."""
    requests = []
    for section, options in sections.items():
        with in_section(section):
            for statistic in survey.statistics(section, options):
                if isinstance(statistic, PairStatistic) and isinstance(options, SectionOptions):
                    pairs = pairs_of(statistic.name, options, survey.counts)
                    filters = prepared.get((section, statistic.name)) or statistic.filters()
                    requests.append(Request(section, statistic.name, options, pairs, filters))
    return requests


def pieces_of(sections: Sections, requests: list[Request], survey: SurveyOutline) -> list[Piece]:
    """Return the pieces in the order of the sections: those of `requests`, and those of the derived statistics."""
    require_size(sum(len(request.pairs) * len(request.filters.scales.centre) for request in requests))
    pieces = []
    for section, options in sections.items():
        with in_section(section):
            own = [_pair_piece(request, survey) for request in requests if request.section == section]
            own += [
                _derived_piece(section, statistic.name, options, statistic.rows(), survey.counts)
                for statistic in survey.statistics(section, options)
                if isinstance(statistic, DerivedStatistic)
            ]
            if isinstance(options, SectionOptions):
                require_cut_pairs(options, own)
            for piece in own:
                _require_overlap(piece, survey)
        pieces += own
    return pieces


def _pair_piece(request: Request, survey: SurveyOutline) -> Piece:
    if request.probe == "ggl" and survey.areas[OVERLAP] <= 0:
        raise OptionError(f"types: {request.type} needs lenses and sources that overlap, and their footprints do not.")
    return piece_of(request, survey.counts, survey.n_galaxy_sources, survey.mixed)


def _require_overlap(piece: Piece, survey: SurveyOutline) -> None:
    """Stop if a row needs a pair of bins whose footprints have nothing in common."""
    disjoint = [
        "-".join(str(tracer + 1 - survey.counts[0] * (tracer >= survey.counts[0])) for tracer in pair)
        for group in piece.groups
        for pair, rows in zip(group.tracers.tolist(), group.rows, strict=True)
        if survey.areas[survey.of_pair[*pair]] <= 0 and (piece.transform or piece.kept[rows].any())
    ]
    if disjoint:
        remedy = "Use bins that overlap" if piece.transform else "Leave them out, by listing the others in `pairs`"
        raise OptionError(
            f"types: {piece.labels.type[0]} needs the pair(s) of bins {' '.join(disjoint)}, whose footprints do not "
            f"overlap. {remedy}, or correct the masks or areas in [survey]."
        )


def _derived_piece(
    section: str, name: str, options: SectionOptions | SmfOptions, rows: DerivedRows, counts: BinCounts
) -> Piece:
    labels = labels_of(section, name, rows.pairs, rows.scales)
    kept = within_cuts(labels, options) if isinstance(options, SectionOptions) else np.ones(len(labels.scale), bool)
    if rows.kept is not None:
        kept &= rows.kept
    groups = tuple(
        Group(one.probe, tracers_of(one.probe, one.pairs, counts), (one.filters,), one.rows)
        for one in rows.measurements
    )
    size = sum(group.rows.size for group in groups) or len(labels.scale)
    if (estimator := rows.estimator) is None:
        return Piece(labels, kept, size, groups)

    def transform(signal: Floats, _: Floats | None) -> tuple[Floats, sparse.csr_array]:
        try:
            return estimator(signal)
        except ImpossiblePoint as error:
            raise ImpossiblePoint(f"[{section}] {error}") from None

    return Piece(labels, kept, size, groups, transform)
