"""What a statistic must provide. The rest of the stage knows a statistic through this interface alone.

To add one, write a file with its options and a subclass of `PairStatistic` (or of `DerivedStatistic`), and name the
subclass in `catalogue.py`. `correlation.py` is the shortest example.
"""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

from scipy import sparse

from covsis.common.arrays import Bools, Floats, Ints
from covsis.common.physics.universe import Universe
from covsis.common.records.survey import Footprints, Samples
from covsis.filters.statistics.forms import Filters, Scales

OwnOptions = TypeVar("OwnOptions")
Pair = tuple[int, int]


@dataclass(frozen=True)
class StatisticType:
    """One word of the option `types`. `sign` is -1 for xi- and for B modes. An empty `probe` is left to the user.

    An `odd` type changes sign in a mirror, as EB does. Its pairs of source bins are ordered, with the B mode second.
    """

    probe: str
    sign: int = 1
    odd: bool = False


@dataclass(frozen=True)
class SurveyAtPoint:
    """What the earlier stages say at one point. `universe` is a function, as few statistics need distances."""

    samples: Samples
    footprints: Footprints
    universe: Callable[[], Universe]


@dataclass(frozen=True)
class Statistic(ABC, Generic[OwnOptions]):
    """A subclass is a family of statistics. An instance is one type of one section of the ini.

    name          the type, a key of `types`
    options       the section's values of the options in `option_class`
    survey_facts  what `read_survey` returned; it is None at set-up
    """

    name: str
    options: OwnOptions
    survey_facts: Any = None

    types: ClassVar[Mapping[str, StatisticType]]
    option_class: ClassVar[type[Any]]
    fits_any_data_set: ClassVar[bool] = False
    """If this is true, the user may say that a data set which is named for another statistic holds this one."""

    @classmethod
    def of_section(cls, name: str, section: object) -> "Statistic[OwnOptions]":
        """Make the type `name` from the options of a whole section, of which it keeps its own."""
        own = [field.name for field in dataclasses.fields(cls.option_class) if hasattr(section, field.name)]
        return cls(name, cls.option_class(**{key: getattr(section, key) for key in own}))

    @property
    def probe(self) -> str:
        return self.types[self.name].probe

    @property
    def sign(self) -> int:
        return self.types[self.name].sign

    @property
    def odd(self) -> bool:
        return self.types[self.name].odd

    @property
    def ordered_pairs(self) -> bool:
        """The pairs i-j and j-i differ."""
        return self.probe == "ggl" or self.odd

    def read_survey(self, survey: SurveyAtPoint) -> Any:
        """Return the numbers, arrays or records on which the rows depend, besides the options.

        This runs at every point, so it must be quick. The rows are made anew only when its result changes.
        """
        return None


class PairStatistic(Statistic[OwnOptions]):
    """A statistic that applies one set of filters to each pair of bins that the section selects."""

    scale_axis: ClassVar[str] = ""
    """This names the binning that a data file may supply: bins in "theta" or "ell", a number of "modes", or none."""
    takes_windows: ClassVar[bool] = False
    """If this is true, a data file's tables of weights in l replace the filters."""

    @property
    def ready_at_setup(self) -> bool:
        """The options alone give the filters. A statistic whose filters use `survey_facts` must say False."""
        return True

    @abstractmethod
    def filters(self) -> Filters:
        """Return the filters, in either of the two forms of `forms.py`."""


@dataclass(frozen=True)
class Measurement:
    """`filters` act on the `pairs` of bins of a probe, and give the base rows `rows[pair, filter]`."""

    probe: str
    pairs: Sequence[Pair]
    filters: Filters
    rows: Ints


@dataclass(frozen=True)
class DerivedRows:
    """The result has a row for each of `pairs` and `scales`, the scale fastest.

    measurements  the two-point base rows; if there are none, the rows are counts of galaxies
    estimator     from the base rows' signal, to the rows' signal and their Jacobian [row, base row]
    kept          which of the rows are measured, if not all are
    """

    pairs: Sequence[Pair]
    scales: Scales
    measurements: Sequence[Measurement] = ()
    estimator: Callable[[Floats], tuple[Floats, sparse.csr_array]] | None = None
    kept: Bools | None = None


class DerivedStatistic(Statistic[OwnOptions]):
    """A statistic that chooses its own rows, in place of the option `pairs`. It stands alone in its section."""

    @abstractmethod
    def rows(self) -> DerivedRows:
        """Return the rows, and what they are made from."""
