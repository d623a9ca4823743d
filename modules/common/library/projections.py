"""Which spectra the library's `project_2d` is asked for, and what later modules do to them in place."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.library.modules import ListedModule, OtherModules
from covsis.common.pipeline.cosmosis_compat import DataBlock
from covsis.common.pipeline.parameters import parameter
from covsis.common.records.survey import LENS, SOURCE, Samples

SHEAR, SHEAR_B, GGL, CLUSTERING, INTRINSIC = "shear_cl", "shear_cl_bb", "galaxy_shear_cl", "galaxy_cl", "intrinsic"
FAMILIES = {SHEAR: (SOURCE, SOURCE), SHEAR_B: (SOURCE, SOURCE), GGL: (LENS, SOURCE), CLUSTERING: (LENS, LENS)}
"""The usual section of each kind of spectrum, and whose bins its two numbers are."""
LEGS = dict.fromkeys(("shear", "weyl", "ppfshear"), "s") | dict.fromkeys(
    ("position", "lingal", "nlgal", "genericclustering"), "g"
)
KINDS = {
    ("s", "s"): SHEAR,
    ("g", "s"): GGL,
    ("g", "g"): CLUSTERING,
    ("intrinsicb", "intrinsicb"): SHEAR_B,
    ("s", INTRINSIC): INTRINSIC,
    ("g", INTRINSIC): INTRINSIC,
}
CALIBRATION = "shear_calibration_parameters"


@dataclass(frozen=True)
class NamedBins:
    """A sample as the pipeline calls it: `count` bins, which start at `first` among those of its family."""

    name: str
    first: int
    count: int


def named_bins(block: DataBlock, samples: Samples, family: int) -> list[NamedBins]:
    """Return the datablock's samples that make up a family. There are none if the survey has an n(z) of its own."""
    named, first = [], 0
    for section in samples.source_sections if family == SOURCE else samples.lens_sections:
        named.append(NamedBins(section.removeprefix("nz_"), first, int(block[section, "nbin"])))
        first += named[-1].count
    return named


@dataclass(frozen=True)
class Projected:
    """One entry, such as `lingal-shear = lens-source`, among the options of `project_2d`.

    tracer        how the first leg traces the matter, such as "lingal"
    combined      the shear's kernel has the alignments in it
    power_suffix  that of the section of P(k)
    suffix        that of the section of the result
    """

    module: ListedModule
    kind: str
    tracer: str
    combined: bool
    samples: tuple[str, str]
    power_suffix: str
    suffix: str

    @property
    def section(self) -> str:
        return self.kind + self.suffix


class Projections(OtherModules):
    """The other modules, with the entries of every `project_2d` among them."""

    @cached_property
    def entries(self) -> list[Projected]:
        return [entry for module in self.all for entry in entries_of(module)]

    def find(self, kinds: tuple[str, ...], first: str | None, second: str | None) -> Projected | None:
        """Return the last entry for these samples before our stage, or else the first after it. None is any sample."""
        for kind in kinds:
            found = [
                entry
                for entry in self.entries
                if entry.kind == kind and first in (None, entry.samples[0]) and second in (None, entry.samples[1])
            ]
            if found:
                return ([entry for entry in found if entry.module.place < self.place] or found[:1])[-1]
        return None

    def following(self, entry: Projected, *kinds: str) -> list[ListedModule]:
        """Return the modules of these kinds that run after an entry, and before its section is written anew."""
        start = entry.module.place
        again = [e.module.place for e in self.entries if e.section == entry.section and e.module.place > start]
        return [module for module in self.of_kind(*kinds) if start < module.place < min(again, default=np.inf)]

    def calibration(
        self, block: DataBlock, entry: Projected | None, sections: set[str], count: int, before: float = np.inf
    ) -> Floats:
        """Return the factor 1 + m [source bin] that the modules `before` a place have put on any of these sections.

        That is `shear_m_bias`, as its options say, or any other module that has read m and written the section.
        """
        factor = np.ones(count)
        for module in self.following(entry, "shear_m_bias") if entry else self.of_kind("shear_m_bias"):
            scaled = f"{module.text('cl_section', SHEAR)} {module.text('cross_section', GGL)}".split()
            if module.place < before and sections & set(scaled):
                factor *= 1 + _m(block, module.text("cal_section", CALIBRATION), count, module.flag("m_per_bin", True))
        known = {module.name for module in self.of_kind("shear_m_bias")}
        for name, use in self.uses(block).items():
            if name not in known and CALIBRATION in use.read and sections & use.written:
                factor *= 1 + _m(block, CALIBRATION, count, block.has_value(CALIBRATION, "m1"))
        return factor


def _m(block: DataBlock, section: str, count: int, per_bin: bool) -> Floats:
    return np.array([parameter(block, section, f"m{number * per_bin}", 0.0) for number in range(1, count + 1)])


def entries_of(module: ListedModule) -> list[Projected]:
    """Each value reads `a-b`, `a-b:result` or `a-b:power:result`."""
    entries = []
    for option in module.options:
        combined = option.startswith("fast-")
        legs = option.split("-")[combined:][:2]
        kind = KINDS.get((LEGS.get(legs[0], legs[0]), LEGS.get(legs[-1], legs[-1]))) if len(legs) == 2 else None
        for word in module.text(option).split():
            pair, *names = word.split(":")
            first, dash, second = pair.partition("-")
            if kind and dash:
                power, result = (f"_{name}" if name else "" for name in ["", "", *names][-2:])
                entries.append(Projected(module, kind, legs[0], combined, (first, second), power, result))
    return entries


def sections_of(block: DataBlock, usual: str, first: str | None, second: str | None) -> list[str]:
    """Return the sections that hold one kind of statistic for two samples. None is any sample.

    The library appends `save_name` to the usual name. That tells a total from a part, such as `shear_cl_gi`.
    """

    def text(section: str, key: str) -> str:
        return str(block[section, key]).lower().removeprefix("nz_") if block.has_value(section, key) else ""

    return [
        section
        for section in block.sections()
        if section.startswith(usual)
        and section == f"{usual}_{text(section, 'save_name')}".rstrip("_")
        and first in (None, text(section, "sample_a"))
        and second in (None, text(section, "sample_b"))
    ]
