"""The `survey` stage: the galaxy samples, their footprints and their pair counts."""

import dataclasses
from pathlib import Path

import numpy as np
from cosmosis.datablock import DataBlock

from covsis.common.errors import OptionError, warn
from covsis.common.physics.probes import FOOTPRINT
from covsis.common.pipeline.context import Context
from covsis.common.pipeline.cosmosis_compat import allow_accents_in_ini
from covsis.common.pipeline.parameters import parameter_for_bins, refuse_unknown
from covsis.common.pipeline.stage import Stage, entry_points
from covsis.common.records.nz import nz_section, read_nz, samples_in, write_nz
from covsis.common.records.storage import Record
from covsis.common.records.survey import SOURCE, Distribution, PairCounts, PairRatio
from covsis.formats.data_files.angle_units import with_unit
from covsis.formats.data_files.reading import read_data_file
from covsis.formats.triplet_counts import read_triplet_counts
from covsis.survey.footprint.areas import cap_footprints
from covsis.survey.footprint.masks import MaskedSky, read_masks
from covsis.survey.footprint.pixel_window import field_windows
from covsis.survey.options import SurveyOptions
from covsis.survey.pairs.from_masks import ratios_from_masks
from covsis.survey.pairs.pair_counts import measured_pairs
from covsis.survey.samples.description import by_redshift_bin, describe_samples
from covsis.survey.samples.families import GalaxyFamily, read_family
from covsis.survey.samples.redshifts import checked, on_common_grid, shifted


class SurveyStage(Stage):
    """All files are read at set-up. A point only shifts the n(z), and writes the `fixed` records beside them."""

    name = "survey"

    def __init__(self, context: Context, section: str) -> None:
        super().__init__(context, section)
        options = context.read(SurveyOptions, section)
        self.input_files: list[Path] = []
        data = None
        if path := options.data_file:
            data = with_unit(read_data_file(path), options.data_theta_unit, context.module_fitting(path, "sacc_like"))
        elif options.data_theta_unit:
            raise OptionError("data_theta_unit has no effect without data_file.")
        self.sources = read_family(options, "source", data, context.accuracy)
        self.lenses = by_redshift_bin(options, read_family(options, "lens", data, context.accuracy))
        self.samples = describe_samples(options, self.sources, self.lenses)

        context.announced.data_files = (options.data_file,) if options.data_file else ()
        context.announced.has_calibration_errors = self.samples.m_covariance is not None
        sky = read_masks(options, self.samples, context.accuracy)
        self.footprints = sky.footprints if sky else cap_footprints(options, self.samples)
        if options.pixel_window_nside:
            windows = field_windows(options.pixel_window_nside)
            self.footprints = dataclasses.replace(self.footprints, pixel_window=windows)

        self.fixed: list[Record] = [self.footprints]
        ratios = self._measured_ratios(options)
        if ratios := ratios + (self._mask_ratios(sky, ratios) if sky else []):
            self.fixed.append(PairCounts(tuple(ratios)))
        if options.shear_triplet_counts:
            density = self.samples.source_n_eff
            numbers = density * self.footprints.area[self.footprints.of_bins(SOURCE, len(density))]
            self.fixed.append(read_triplet_counts(options.shear_triplet_counts, numbers))
        if data:
            self.fixed.append(dataclasses.replace(data, sources=self.sources.in_file, lenses=self.lenses.in_file))

    def _measured_ratios(self, options: SurveyOptions) -> list[PairRatio]:
        probes = [probe for probe in FOOTPRINT if getattr(options, f"{probe}_pair_counts")]
        if options.auto_pairs_counted == "once" and not set(probes) - {"ggl"}:
            raise OptionError("auto_pairs_counted has no effect without shear_pair_counts or clustering_pair_counts.")
        ratios: list[PairRatio] = []
        for probe in probes:
            measured = measured_pairs(options, probe, self.samples, self.footprints)
            ratios += measured.ratios
            self.input_files += measured.files
            self.notes[f"{probe}_pair_counts"] = measured.note
        return ratios

    def _mask_ratios(self, sky: MaskedSky, measured: list[PairRatio]) -> list[PairRatio]:
        """The masks' pair density, for each probe that has a pair of bins with no file."""
        ratios = ratios_from_masks(sky, self.samples, measured, self.context.accuracy)
        self.notes["mask"] = sky.summary(ratios)
        return ratios

    def run(self, block: DataBlock) -> None:
        sources = self._distributions(block, self.sources, np.arange(len(self.sources.n_eff)).tolist())
        lenses = self._distributions(block, self.lenses, self.samples.lens_redshift_bin.tolist())
        dataclasses.replace(self.samples, sources=sources, lenses=lenses).write(block)
        for record in self.fixed:
            record.write(block)

    def _distributions(
        self, block: DataBlock, family: GalaxyFamily, redshift_bin: list[int]
    ) -> tuple[Distribution, ...]:
        """The n(z) of each sample at this point, given the redshift bin that each is cut from."""
        errors = f"{family.name}_photoz_errors"
        loaded = family.in_file and all(block.has_section(nz_section(name)) for name in family.samples)
        if family.bins is None or loaded:
            bins = self._from_block(block, family, redshift_bin[-1] + 1)
            return tuple(bins[number] for number in redshift_bin)
        if not family.bins:
            refuse_unknown(block, errors, ())
            return ()
        shifts = parameter_for_bins(block, errors, "bias_", len(family.bins), 0.0)
        bins = [shifted(d, shifts[n], f"[{errors}] bias_{n + 1}") for n, d in enumerate(family.bins)]
        samples = tuple(bins[number] for number in redshift_bin)
        if not block.has_section(nz_section(family.name)):
            write_nz(block, family.name, *on_common_grid(samples))
        return samples

    def _from_block(self, block: DataBlock, family: GalaxyFamily, count: int) -> list[Distribution]:
        """An earlier module's n(z), which has had any shift already."""
        name, bins = family.name, []
        sections = [nz_section(sample) for sample in family.samples]
        for section in sections:
            if not block.has_section(section):
                found = f" The datablock has: {', '.join(samples_in(block))}." if samples_in(block) else ""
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
            if block.has_section(f"{name}_photoz_errors"):
                warn(f"{self.notes[name]} An earlier module must apply [{name}_photoz_errors].")
        return bins


if not __package__:  # CosmoSIS is loading this file by its path.
    allow_accents_in_ini(__file__)
setup, execute = entry_points(SurveyStage)
