"""The n(z) of one point: another module's, or the survey's own with its shifts."""

from collections.abc import Collection, Sequence

from covsis.common.errors import OptionError, warn
from covsis.common.library.modules import OtherModules
from covsis.common.library.nz_sections import loaded_as
from covsis.common.physics.redshifts import central_range
from covsis.common.pipeline.cosmosis_compat import DataBlock
from covsis.common.pipeline.parameters import parameter, parameter_for_bins, refuse_unknown
from covsis.common.records.nz import nz_section, read_nz, samples_in, write_nz
from covsis.common.records.survey import Distribution
from covsis.survey.options import SurveyOptions
from covsis.survey.samples.families import GalaxyFamily
from covsis.survey.samples.redshifts import checked, on_common_grid, shifted

IGNORED_TAIL = 0.99e-4
"""The projection leaves out a little more than this share of a bin, if it lies beyond the cosmology's tables."""


def needed_redshift(distributions: Sequence[Distribution]) -> float:
    """Return the redshift that the tables of P(k) and distances must reach."""
    return max(central_range(distribution, IGNORED_TAIL)[1] for distribution in distributions)


class RedshiftsAtPoint:
    """`sections` holds where each family's n(z) would be in the datablock, and `notes` says what was found.

    `from_block` names the families whose n(z) is another module's.
    """

    def __init__(self, options: SurveyOptions, families: Sequence[GalaxyFamily], others: OtherModules) -> None:
        self.others = others
        self.stated = {family.name: options.of(family.name, "nz_section") for family in families}
        self.sections = {family.name: self._sections(options, family) for family in families}
        self.notes: dict[str, str] = {}
        self.from_block: set[str] = set()

    def _sections(self, options: SurveyOptions, family: GalaxyFamily) -> tuple[str, ...]:
        option = f"{family.name}_nz_section"
        if stated := self.stated[family.name]:
            if not family.samples:
                raise OptionError(
                    f"{option} has no effect beside {family.name}_nz or {family.name}_parent. Remove one."
                )
            return tuple(section.lower() for section in stated)
        if family.in_file and options.data_file:
            return tuple(loaded_as(self.others, options.data_file, sample, option) for sample in family.samples)
        return tuple(map(nz_section, family.samples))

    def at(
        self, block: DataBlock, family: GalaxyFamily, redshift_bin: list[int], ours: Collection[str] = ()
    ) -> tuple[tuple[Distribution, ...], tuple[str, ...]]:
        """Return the n(z) of each sample, given the redshift bin that each is cut from, and their sections.

        `ours` are the sections that this stage has just written. They hold the other family's shifts.
        """
        name, errors = family.name, f"{family.name}_photoz_errors"
        sections = tuple(s if block.has_section(s) else nz_section(s) for s in self.sections[name])
        loaded = sections and all(block.has_section(section) and section not in ours for section in sections)
        if family.bins is None or self.stated[name] or loaded:
            self.from_block.add(name)
            bins = self._from_block(block, name, sections, redshift_bin[-1] + 1)
            return tuple(bins[number] for number in redshift_bin), sections
        if not family.bins:
            if block.has_section(errors) and not (
                block.has_section(nz_section(name)) or self.others.claim(block, errors)
            ):
                refuse_unknown(block, errors, ())
            return (), ()
        if family.in_file and name not in self.notes:
            self._warn_of_other_samples(block, family)
        if block.has_section(errors) and self.others.claim(block, errors):
            shifts = [parameter(block, errors, f"bias_{number + 1}", 0.0) for number in range(len(family.bins))]
        else:
            shifts = parameter_for_bins(block, errors, "bias_", len(family.bins), 0.0).tolist()
        bins = [shifted(d, shifts[n], f"[{errors}] bias_{n + 1}") for n, d in enumerate(family.bins)]
        samples = tuple(bins[number] for number in redshift_bin)
        if block.has_section(nz_section(name)):
            return samples, ()
        write_nz(block, name, *on_common_grid(samples))
        return samples, (nz_section(name),)

    def _warn_of_other_samples(self, block: DataBlock, family: GalaxyFamily) -> None:
        """The file's n(z) is about to be used, though the pipeline may hold it, shifted, under another name."""
        taken = {nz_section("source"), nz_section("lens"), *(s for own in self.sections.values() for s in own)}
        taken.discard(nz_section(family.name))
        alike = [
            section
            for section in map(nz_section, samples_in(block))
            if section not in taken and parameter(block, section, "nbin", 0) == len(family.bins or ())
        ]
        alike += [f"the work of '{module.name}'" for module in self.others.later if "nz_file" in module.options][:1] * (
            not alike
        )
        if alike:
            self.notes[family.name] = (
                f"The {family.name} n(z) is the data file's, and not {' or '.join(alike)}. To take the pipeline's, "
                f"with its shifts, list the survey after it, and name it in {family.name}_nz_section."
            )
            warn(self.notes[family.name])

    def _from_block(self, block: DataBlock, name: str, sections: Sequence[str], count: int) -> list[Distribution]:
        """Return an earlier module's n(z), which has had any shift already."""
        bins = []
        for section in sections:
            if not block.has_section(section):
                found = f" The datablock has: {', '.join(samples_in(block))}." if samples_in(block) else ""
                if self.stated[name]:
                    raise OptionError(f"{name}_nz_section: no earlier module has written '{section}'.{found}")
                raise OptionError(
                    f"{name}_nz or {name}_parent is required, as no earlier module has written '{section}' and no "
                    f"data_file holds it. To take another module's n(z), name it in {name}_sample.{found}"
                )
            z, columns = read_nz(block, section)
            bins += [shifted(checked(z, n, f"{section}/bin_{i}"), 0.0, section) for i, n in enumerate(columns, 1)]
        if len(bins) != count:
            raise OptionError(
                f"{name}_n_eff is for {count} redshift bin(s), but {' + '.join(sections)} has {len(bins)}."
            )
        if name not in self.notes:
            self.notes[name] = f"The {name} n(z) is the datablock's {' + '.join(sections)}, with no further shift."
            if block.has_section(errors := f"{name}_photoz_errors") and not self.others.claim(block, errors):
                warn(f"{self.notes[name]} An earlier module must apply [{errors}].")
            if late := [module.name for module in self.others.later if module.text("sample") in sections]:
                warn(f"'{late[0]}' changes the {name} n(z) after the survey has taken it. List the survey after it.")
        return bins
