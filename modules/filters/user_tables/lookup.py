"""Finding the user's tables for the `filters` stage: ready terms of the covariance, and custom filters."""

from typing import Any

import numpy as np

from covsis.common.memo import Memo
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.options import in_section
from covsis.common.pipeline.cosmosis_compat import DataBlock
from covsis.filters.assembly.factors import Factors
from covsis.filters.options import FiltersOptions
from covsis.filters.rows.layout import Layout
from covsis.filters.rows.sections import PreparedFilters, Sections
from covsis.filters.statistics.catalogue import statistic_of
from covsis.filters.statistics.custom import CustomOptions, Tables, custom_filters, custom_tables, saved_filters
from covsis.filters.statistics.forms import Filters
from covsis.filters.user_tables import harmonic_terms
from covsis.formats.ingredients.user_tables import Ingredients, SavedTables, arrays_in, given_note, with_ordered_pairs


def _filters_from(options: CustomOptions, arrays: tuple[tuple[str, Any], ...]) -> Filters:
    return custom_filters(options, custom_tables(options, dict(arrays), f"the datablock's {options.datablock_section}"))


class FilterStageTables:
    """This finds the user's tables at each point, in files or in the datablock, and hands them back for saving."""

    def __init__(self, options: FiltersOptions, sections: Sections) -> None:
        self.ingredients = Ingredients(harmonic_terms.KINDS, options)
        self.custom: dict[str, CustomOptions] = {
            name: statistic_of("custom", own).options for name, own in sections.items() if "custom" in own.types
        }
        self.late = {name: Memo(_filters_from) for name, own in self.custom.items() if own.datablock_section}
        self.factors: Factors | None = None

    def _tables(self, block: DataBlock, section: str) -> Tables:
        source = self.custom[section].datablock_section
        arrays = arrays_in(block, source) if source else None
        return custom_tables(self.custom[section], arrays, f"the datablock's {source}")

    def late_filters(self, block: DataBlock) -> PreparedFilters:
        """Return the filters that another module has written at this point. Equal tables give the same objects."""
        filters = {}
        for section, made in self.late.items():
            options = self.custom[section]
            with in_section(section):
                arrays = arrays_in(block, str(options.datablock_section))
                filters[section, "custom"] = made(options, tuple(arrays.items()))
        return filters

    def idle(self, block: DataBlock, layout: Layout) -> list[str]:
        """Name the tables of ready terms that have no block of the rows' pairs, as when the tracers are miscounted."""
        pairs = {tuple(pair) for group in layout.groups for pair in np.sort(group.tracers + 1).tolist()}
        return [
            f"{kind.option} has no effect, as no row has its tracers. They count from 1, the sources first."
            for kind, given in self.ingredients.at(block).items()
            if not any({labels[:2], labels[2:]} <= pairs for labels in given.by_labels(with_ordered_pairs))
        ]

    def with_terms(self, block: DataBlock, factors: Factors, notes: dict[str, str]) -> Factors:
        given = self.ingredients.at(block)
        notes |= given_note(given)
        self.factors = harmonic_terms.with_given_terms(factors, given)
        return self.factors

    def saved(
        self, block: DataBlock, section: str, accuracy: Accuracy, with_harmonic_terms: bool
    ) -> dict[str, SavedTables]:
        """Return the tables to save by ini section, of which `section` is the stage's own."""
        saved = {name: saved_filters(own, self._tables(block, name)) for name, own in self.custom.items()}
        if with_harmonic_terms and self.factors:
            saved[section] = SavedTables(harmonic_terms.harmonic_terms(self.factors, accuracy))
        elif given := self.ingredients.at(block):
            saved[section] = SavedTables({kind: list(own.grids) for kind, own in given.items()})
        return saved
