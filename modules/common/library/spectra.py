"""The angular spectra of a survey's samples that earlier modules have left in the datablock."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import ImpossiblePoint, InputError, OptionError
from covsis.common.library.galaxy_parameters import BIN_BIAS
from covsis.common.library.projections import (
    CLUSTERING,
    FAMILIES,
    GGL,
    SHEAR,
    SHEAR_B,
    NamedBins,
    Projected,
    Projections,
    named_bins,
    sections_of,
)
from covsis.common.pipeline.cosmosis_compat import DataBlock
from covsis.common.pipeline.parameters import parameter
from covsis.common.records.survey import LENS, SOURCE, Samples

OPTIONS = {
    SHEAR: "shear_cl_section",
    SHEAR_B: "shear_cl_bb_section",
    GGL: "ggl_cl_section",
    CLUSTERING: "clustering_cl_section",
}
FINISHERS = {
    SHEAR: ("add_intrinsic",),
    SHEAR_B: (),
    GGL: ("add_intrinsic", "add_magnification", *BIN_BIAS),
    CLUSTERING: ("add_magnification", *BIN_BIAS),
}
"""The library's modules that complete each kind of spectrum in place."""


@dataclass(frozen=True)
class PipelineSpectra:
    """One section's `values[pair, l]` in sr, without m. `tracers[pair, 2]` counts from 0, with the sources first."""

    section: str
    b_modes: bool
    ell: Floats
    tracers: Ints
    values: Floats


class SpectraReader:
    """Reads the spectra of one point. `refusals` says, in whole sentences, why any were passed over."""

    def __init__(self, block: DataBlock, others: Projections, samples: Samples, n_source: int) -> None:
        self.block, self.others, self.samples = block, others, samples
        self.start = {SOURCE: 0, LENS: n_source}
        self.counts = {SOURCE: len(samples.sources), LENS: len(samples.lenses)}
        self.refusals: list[str] = []

    def read(self, stated: Mapping[str, str | None]) -> list[PipelineSpectra]:
        """`stated` holds the options that may name a section."""
        found = []
        for kind, families in FAMILIES.items():
            if section := stated[OPTIONS[kind]]:
                found.append(self._stated(kind, section.lower()))
                continue
            for pair in itertools.product(*map(self._named, families)):
                if section := self._section(kind, pair):
                    found.append(self._read(kind, section, pair))
        if not any(not spectra.b_modes and (spectra.tracers < self.counts[SOURCE]).all() for spectra in found):
            found = [spectra for spectra in found if not spectra.b_modes or stated[OPTIONS[SHEAR_B]]]
        return [spectra for spectra in found if len(spectra.tracers) and (spectra.values.any() or not spectra.b_modes)]

    def _named(self, family: int) -> list[NamedBins]:
        """Lenses that are cut by stellar mass have no spectra of their own in the pipeline."""
        named = named_bins(self.block, self.samples, family)
        return named if sum(sample.count for sample in named) == self.counts[family] else []

    def _stated(self, kind: str, section: str) -> PipelineSpectra:
        if not self.block.has_value(section, "ell"):
            raise OptionError(f"{OPTIONS[kind]}: no earlier module has written 'ell' in the section '{section}'.")
        keys = zip(FAMILIES[kind], ("sample_a", "sample_b"), strict=True)
        pair = tuple(
            NamedBins(
                str(self.block[section, key]).lower() if self.block.has_value(section, key) else "",
                0,
                self.counts[family],
            )
            for family, key in keys
        )
        spectra = self._read(kind, section, pair)
        if not len(spectra.tracers):
            raise OptionError(f"{OPTIONS[kind]}: '{section}' holds no pair of this survey's bins, such as bin_1_1.")
        return spectra

    def _section(self, kind: str, pair: tuple[NamedBins, ...]) -> str | None:
        names = pair[0].name, pair[1].name
        entry, sections = self.others.find((kind,), *names), sections_of(self.block, kind, *names)
        if len(sections) > 1:
            raise OptionError(f"{OPTIONS[kind]} is required, as {' and '.join(sections)} are for the same samples.")
        if kind == SHEAR_B:
            return next(iter(sections), None)
        late = (
            [module for module in self.others.following(entry, *FINISHERS[kind]) if module.place > self.others.place]
            if entry
            else []
        )
        if entry and (late or entry.module.place > self.others.place):
            last = [entry.module, *late][-1].name
            self.refusals.append(
                f"'{entry.section}' is not used, as it is not yet complete. List our stages after '{last}'."
            )
            return None
        if entry and not sections:
            self.refusals.append(
                f"'{entry.section}' is not used, as it no longer holds the spectra of {names[0]}. "
                "List this survey's stages before the module that overwrites it."
            )
        if not sections and self.block.has_value(kind, "ell") and not self.block.has_value(kind, "sample_a"):
            self.refusals.append(f"'{kind}' is not used, as it names no samples. If it is ours, set {OPTIONS[kind]}.")
        return next(iter(sections), None)

    def _read(self, kind: str, section: str, pair: tuple[NamedBins, ...]) -> PipelineSpectra:
        block, families = self.block, FAMILIES[kind]
        for key, sample in zip(("nbin_a", "nbin_b"), pair, strict=True):
            if (count := parameter(block, section, key, sample.count)) != sample.count:
                raise InputError(
                    f"The datablock's '{section}' has {key} = {count:g}, and the survey has {sample.count} such bins. "
                    "Give both the same samples, or set [projection] spectra = own."
                )
        entry = self.others.find((kind,), pair[0].name, pair[1].name)
        first, second = (self._leg_factor(entry, section, *leg) for leg in zip(families, pair, strict=True))
        ell = np.asarray(block[section, "ell"], float)
        symmetric = families[0] == families[1] and pair[0] == pair[1]
        tracers, rows = [], []
        for i, j in itertools.product(range(pair[0].count), range(pair[1].count)):
            keys = [f"bin_{i + 1}_{j + 1}", f"bin_{j + 1}_{i + 1}"][: 1 + symmetric]
            stored = [name for name in keys if block.has_value(section, name)]
            if stored and (i >= j or not symmetric):
                tracers.append([self.start[f] + s.first + n for f, s, n in zip(families, pair, (i, j), strict=True)])
                rows.append(block[section, stored[0]] * first[i] * second[j])
        if (
            np.ndim(ell) != 1
            or len(ell) < 2
            or (np.diff(ell) <= 0).any()
            or any(row.shape != ell.shape for row in rows)
        ):
            raise InputError(f"The datablock's '{section}' needs two or more rising multipoles, with a value at each.")
        if not np.isfinite(rows).all():
            raise ImpossiblePoint(f"The datablock's '{section}' is not finite.")
        return PipelineSpectra(section, kind == SHEAR_B, ell, np.array(tracers, int), np.array(rows))

    def _leg_factor(self, entry: Projected | None, section: str, family: int, sample: NamedBins) -> Floats:
        """Return the factor [bin] that takes m out of a shear, or puts in a bias that the pipeline leaves to xi."""
        if family == SOURCE:
            return 1 / self.others.calibration(self.block, entry, {section}, sample.count, self.others.place)
        factor = np.ones(sample.count)
        for module in self.others.following(entry, *BIN_BIAS) if entry else []:
            if not module.flag("apply_to_cl", True):
                numbers = np.arange(1, sample.count + 1) * module.flag("perbin", True)
                factor *= [parameter(self.block, "bin_bias", f"b{number}") for number in numbers]
        return factor
