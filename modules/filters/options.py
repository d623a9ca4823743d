"""The options of the `filters` stage, and of the sections that it lists."""

import dataclasses
import functools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_type_hints

from covsis.common.errors import OptionError, suggestion
from covsis.common.options import REQUIRED, StatedOptions, of_a_table, option
from covsis.common.physics.probes import LEGS
from covsis.common.records.survey import LENS, SOURCE
from covsis.filters.statistics import catalogue
from covsis.filters.statistics.interface import DerivedStatistic, PairStatistic, Statistic
from covsis.filters.statistics.shared_options import TypeOptions

PAIR_SELECTION = ("pairs", "source_bins", "lens_bins")
IN_EVERY_SECTION = ("types", "scale_range", "data_sets")


def options_used_by(statistic: type[Statistic]) -> list[str]:
    """Return the names of the options that a statistic adds to those of every section."""
    own = [field.name for field in dataclasses.fields(statistic.option_class) if field.name != "types"]
    return [*own, *(PAIR_SELECTION if issubclass(statistic, PairStatistic) else ())]


def idle_options(types: str) -> set[str]:
    """Return the options that mean nothing to a section with this text for `types`."""
    known = catalogue.statistics_by_type()
    statistics = {known[name] for name in types.lower().split() if name in known}
    used = set(IN_EVERY_SECTION).union(*map(options_used_by, statistics))
    return {field.name for field in dataclasses.fields(section_class())} - used if statistics else set()


@dataclass(frozen=True)
class FiltersOptions(StatedOptions):
    statistics: tuple[str, ...] = option(REQUIRED, "The sections that describe the statistics, in the order of rows.")
    split_terms: bool = option(True, "Keep each term as a matrix of its own. F keeps the total alone, to save memory.")
    ng_table: tuple[Path, ...] = option(
        (),
        "Columns `ell1 ell2 i j m n covariance`: a ready connected term of the spectra, which is only mapped to the "
        "statistics. Tracers count from 1, the sources first. If `[terms] include` has `ng`, that fills other blocks.",
        unit="sr^2",
    )
    ssc_table: tuple[Path, ...] = option((), "The same for the super-sample term.", unit="sr^2")
    extrapolation: dict[str, str] = option(
        {},
        "`extrapolation_ng` and `extrapolation_ssc` continue those tables in l.",
        choices=("power_law",),
        inherited=of_a_table,
    )
    keep_indefinite: bool = option(
        False,
        "Keep a total that is not positive semi-definite, unrepaired and marked, in place of refusing it. No "
        "likelihood takes it, and it is not written as FITS or SACC.",
    )


@dataclass(frozen=True)
class SectionOptions(TypeOptions):
    """A section that `[filters] statistics` lists. An option that none of its types uses is an error."""

    pairs: tuple[str, ...] = option(("all",), "`all`, `auto`, or a list such as `1-1 1-2 2-2`, the lens first.")
    source_bins: tuple[int, ...] | None = option(None, "The source bins to pair. By default, all.", minimum=1)
    lens_bins: tuple[int, ...] | None = option(None, "The lens samples to pair. By default, all.", minimum=1)
    scale_range: dict[str, tuple[float, ...]] = option(
        {},
        "`scale_range_<type> = low high` keeps the rows of that type whose scale lies between the two, and "
        "`scale_range_<type>_<i>_<j>` does so for one pair instead.",
        inherited=lambda key, entries: re.sub(r"_\d+_\d+$", "", key) in entries.get("types", "").lower().split(),
    )
    data_sets: tuple[str, ...] | None = option(
        None,
        "With a data file: the extension or SACC type that holds each of `types`, or several joined by +. "
        "By default, all that have its usual names.",
    )

    def __post_init__(self) -> None:
        known = catalogue.statistics_by_type()
        statistics = {name: known[name] for name in self.types}
        if len(statistics) < len(self.types):
            raise OptionError("types lists a type twice.")
        alone = [name for name, statistic in known.items() if issubclass(statistic, DerivedStatistic)]
        if len(self.types) > 1 and statistics.keys() & alone:
            raise OptionError(f"types: {' and '.join(alone)} each need a section of their own.")
        used = set(IN_EVERY_SECTION).union(*map(options_used_by, statistics.values()))
        given = [field.name for field in dataclasses.fields(self) if getattr(self, field.name) != field.default]
        if idle := [name for name in given if name not in used]:
            raise OptionError(f"{idle[0]} has no meaning for types = {' '.join(self.types)}. Remove it.")
        super().__post_init__()
        probes = [own.types[name].probe or getattr(self, "probe", "") for name, own in statistics.items()]
        families_in_use = {leg for probe in probes for leg in LEGS.get(probe, ())}
        for family, name in ((SOURCE, "source_bins"), (LENS, "lens_bins")):
            if getattr(self, name) and families_in_use == {SOURCE, LENS} - {family}:
                raise OptionError(f"{name} has no meaning for types = {' '.join(self.types)}. Remove it.")
        if self.data_sets and len(self.data_sets) != len(self.types):
            raise OptionError(f"data_sets has {len(self.data_sets)} names. Give one for each of the types.")
        self.listed_pairs()
        self.cuts()

    def listed_pairs(self) -> list[tuple[int, int]] | None:
        """Return the pairs as typed, or None for `all` and `auto`."""
        if self.pairs in (("all",), ("auto",)):
            return None
        matches = [re.fullmatch(r"(\d+)-(\d+)", word) for word in self.pairs]
        if not all(matches):
            raise OptionError(f"pairs = {' '.join(self.pairs)}: write all, auto, or a list such as 1-1 1-2 2-2.")
        return [(int(match[1]), int(match[2])) for match in matches if match]

    def cuts(self) -> dict[tuple[str, int, int], tuple[float, ...]]:
        """Return the ranges by (type, bin1, bin2), with zeros for the whole type."""
        cuts: dict[tuple[str, int, int], tuple[float, ...]] = {}
        for key, limits in self.scale_range.items():
            match = re.fullmatch(r"(.+)_(\d+)_(\d+)", key)
            name, first, second = match.groups() if match else (key, 0, 0)
            if name not in self.types:
                raise OptionError(f"scale_range_{key}: '{name}' is not among the types. {suggestion(name, self.types)}")
            if len(limits) != 2 or limits[0] > limits[1]:
                raise OptionError(f"scale_range_{key} needs two numbers, the lower first.")
            cuts[name, int(first), int(second)] = limits
        return cuts


def section_class() -> type[SectionOptions]:
    """Return the class of a whole section: `SectionOptions`, and then the options of each statistic in the catalogue.

    A section may mix the types of several statistics, which then share the options that have the same name.
    """
    return _combined(catalogue.STATISTICS)


@functools.cache
def _combined(statistics: tuple[type[Statistic], ...]) -> type[SectionOptions]:
    # A class that does not derive from TypeOptions describes a whole section by itself, as SmfOptions does.
    parts: list[type[TypeOptions]] = [SectionOptions]
    parts += [statistic.option_class for statistic in statistics if issubclass(statistic.option_class, TypeOptions)]
    declarations: dict[str, tuple[Any, dict[str, Any]]] = {}
    for part in parts:
        hints = get_type_hints(part)
        for field in dataclasses.fields(part):
            rules = {name: getattr(field, name) for name in ("default", "default_factory", "metadata", "kw_only")}
            if declarations.setdefault(field.name, (hints[field.name], rules)) != (hints[field.name], rules):
                raise TypeError(f"{part.__name__} declares the option {field.name} unlike another statistic does.")
    types = tuple(name for statistic in statistics for name in statistic.types)
    if len(set(types)) < len(types):
        raise TypeError("Two statistics of the catalogue have a type of the same name.")
    rules = declarations["types"][1]
    rules["metadata"] = {"declaration": dataclasses.replace(rules["metadata"]["declaration"], choices=types)}
    fields = [(name, hint, dataclasses.field(**rules)) for name, (hint, rules) in declarations.items()]
    namespace = {"__module__": __name__, "__doc__": SectionOptions.__doc__}
    return dataclasses.make_dataclass(
        "StatisticOptions", fields, bases=(SectionOptions,), namespace=namespace, frozen=True
    )


if TYPE_CHECKING:
    StatisticOptions = SectionOptions
else:
    StatisticOptions = section_class()
