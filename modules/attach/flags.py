"""The values that the user gives on the command line, for one survey or for each of several."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from covsis.common.errors import InputError, suggestion

ONE_SERVES_ALL = ("source_sigma_e", "source_sigma_m")
"""As in an ini, one value of these flags stands for every bin."""


@dataclass
class GivenValues:
    """The words of each flag for one survey. `label` is `<survey>=` if there are several, and else empty."""

    label: str
    words: dict[str, list[str]] = field(default_factory=dict)

    def flag(self, name: str, values: str = "") -> str:
        """Return a flag as the user would type it."""
        return f"--{name.replace('_', '-')} {self.label}{values}".strip()

    def take_word(self, name: str) -> str | None:
        if (words := self.words.pop(name, None)) and len(words) > 1:
            raise InputError(f"{self.flag(name)} takes one value, and has {len(words)}.")
        return words[0] if words else None

    def take_numbers(self, name: str, count: int | None, zero: bool = False) -> list[float] | None:
        """Return the positive numbers of a flag, or None if it was not given. `count` is None if it is not known."""
        if (words := self.words.pop(name, None)) is None:
            return None
        try:
            values = [float(word) for word in words]
        except ValueError:
            raise InputError(f"{self.flag(name, ' '.join(words))}: give numbers, separated by spaces.") from None
        if not all(math.isfinite(value) and (value > 0 or (zero and value == 0)) for value in values):
            raise InputError(f"{self.flag(name, ' '.join(words))}: the values must be positive and finite.")
        if count and len(values) == 1 and name in ONE_SERVES_ALL:
            return values * count
        if count not in (None, len(values)):
            raise InputError(f"{self.flag(name)} needs {count} value{'s' * (count != 1)}, and has {len(values)}.")
        return values

    def refuse_unused(self) -> None:
        if self.words:
            raise InputError(
                f"{self.flag(next(iter(self.words)))} has no use here: the pipeline or its data file settles that, or "
                "fits no statistic that needs it. Leave it out."
            )


def share_out(flags: Mapping[str, Sequence[str]], surveys: Sequence[str]) -> list[GivenValues]:
    """Give each survey its words. With several surveys, a word `<survey>=<value>` begins that survey's."""
    given = {survey: GivenValues(f"{survey}=" if len(surveys) > 1 else "") for survey in surveys}
    for name, words in flags.items():
        flag, current = f"--{name.replace('_', '-')}", None
        for word in words:
            label, equals, value = word.partition("=")
            if equals and (label in given or len(surveys) > 1):
                if label not in given:
                    raise InputError(f"{flag}: the pipeline has no survey '{label}'. {suggestion(label, given)}")
                if name in given[label].words:
                    raise InputError(f"{flag} is given twice for {label}.")
                current = given[label].words[name] = [value]
            elif current is not None:
                current.append(word)
            elif len(surveys) == 1:
                current = given[surveys[0]].words[name] = [word]
            else:
                example = " ".join(f"{survey}=..." for survey in surveys)
                raise InputError(
                    f"{flag}: the pipeline fits {len(surveys)} surveys. Name each, as in {flag} {example}."
                )
    return list(given.values())
