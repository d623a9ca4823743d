"""The `survey` stage: the galaxy samples, their footprints and their pair counts."""

import dataclasses
import functools
from pathlib import Path

from cosmosis.datablock import DataBlock

from covsis.common.errors import OptionError, warn
from covsis.common.inputs.understood import Understood
from covsis.common.library.modules import OtherModules
from covsis.common.physics.probes import FOOTPRINT, LEGS
from covsis.common.pipeline.context import Context
from covsis.common.pipeline.cosmosis_compat import allow_accents_in_ini
from covsis.common.pipeline.parameters import parameter
from covsis.common.pipeline.section_names import warn_of_value_sections
from covsis.common.pipeline.selection import find_smf, has_b_mode_spectra, last_master_multipole, terms_options
from covsis.common.pipeline.stage import Stage, entry_points
from covsis.common.records.nz import nz_section
from covsis.common.records.storage import Record
from covsis.common.records.survey import SOURCE, PairCounts, PairRatio, Samples
from covsis.formats.triplet_counts import read_triplet_counts
from covsis.survey.coupling.record import mask_coupling
from covsis.survey.coupling.spectra import MaskedBands, mask_spectra, reach_of_pseudo_spectra
from covsis.survey.data_file import read_survey_data
from covsis.survey.footprint.areas import cap_footprints
from covsis.survey.footprint.masks import MaskedSky, read_masks
from covsis.survey.footprint.pixel_window import field_windows
from covsis.survey.footprint.probe_areas import refuse_rivals
from covsis.survey.footprint.ssc_masks import ssc_masks, with_ssc_masks
from covsis.survey.options import SurveyOptions
from covsis.survey.pairs.from_masks import ratios_from_masks
from covsis.survey.pairs.pair_counts import measured_pairs
from covsis.survey.samples.at_point import RedshiftsAtPoint, needed_redshift
from covsis.survey.samples.counted import with_counted_sample
from covsis.survey.samples.description import by_redshift_bin, describe_samples
from covsis.survey.samples.families import read_family
from covsis.survey.understood import implausible_inputs, pair_count_origins, understood_family


class SurveyStage(Stage):
    """All files are read at set-up. A point only shifts the n(z), and writes the `fixed` records beside them."""

    name = "survey"

    def __init__(self, context: Context, section: str) -> None:
        super().__init__(context, section)
        options = context.read(SurveyOptions, section)
        self.input_files: list[Path] = []
        data = read_survey_data(
            options, context.module_fitting(path, "sacc_like") if (path := options.data_file) else None
        )
        self.sources = read_family(options, "source", data, context.accuracy)
        self.lenses = by_redshift_bin(options, read_family(options, "lens", data, context.accuracy))
        self.samples = describe_samples(options, self.sources, self.lenses)
        self.samples = with_counted_sample(self.samples, options, find_smf(context) is not None)
        self.others = OtherModules(context, section)
        self.unchecked = {name for name, _ in context.start_values} - context.stated_sections
        self.redshifts = RedshiftsAtPoint(options, (self.sources, self.lenses), self.others)

        context.announced.data_files = (options.data_file,) if options.data_file else ()
        context.announced.has_calibration_errors = self.samples.m_covariance is not None
        context.announced.probes_with_areas = tuple(probe for probe in LEGS if getattr(options, f"{probe}_area"))
        refuse_rivals(options)
        sky = read_masks(options, self.samples, context.accuracy)
        self.footprints = sky.footprints if sky else cap_footprints(options, self.samples)
        if ssc_masks(options):
            self.footprints, self.notes["ssc_mask"] = with_ssc_masks(
                self.footprints, options, self.samples, context.accuracy
            )
        if options.pixel_window_nside:
            windows = field_windows(options.pixel_window_nside)
            self.footprints = dataclasses.replace(self.footprints, pixel_window=windows)

        self.fixed: list[Record] = [self.footprints]
        for message in implausible_inputs(options, (self.sources, self.lenses), self.samples, self.footprints):
            warn(f"[{section}] {message}")
        measured = self._measured_ratios(options)
        ratios = measured + (self._mask_ratios(sky, measured) if sky else [])
        known = self.samples, self.footprints, sky, ratios
        reach = reach_of_pseudo_spectra(last_master_multipole(context), data, terms_options(context)) if sky else 0
        bands = MaskedBands(reach, has_b_mode_spectra(context)) if reach else None
        self.coupling, on_caps = mask_coupling(terms_options(context), *known, context.accuracy, bands)
        unmeasured = "those of the mask" if sky else "those of a spherical cap" if on_caps else "ideal"
        self.pair_counts = pair_count_origins(self.samples, measured, unmeasured)
        if sky and reach:
            self.fixed.append(mask_spectra(sky, self.samples, reach))
        if ratios or on_caps:
            self.fixed.append(PairCounts((*ratios, *on_caps)))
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
        warn_of_value_sections(name for name in self.unchecked if not self.others.claim(block, name))
        self.unchecked = set()
        ours = () if block.has_section(nz_section("source")) else (nz_section("source"),)
        sources, source_sections = self.redshifts.at(block, self.sources, list(range(len(self.sources.n_eff))))
        lenses, lens_sections = self.redshifts.at(block, self.lenses, self.samples.lens_redshift_bin.tolist(), ours)
        self.notes |= self.redshifts.notes
        everything = (*sources, *lenses, *self.samples.counted)
        dataclasses.replace(
            self.samples,
            sources=sources,
            lenses=lenses,
            source_sections=source_sections,
            lens_sections=lens_sections,
            z_needed=None if "cosmology" in self.context.sections else needed_redshift(everything),
        ).write(block)
        for record in self.fixed:
            record.write(block)
        if self.coupling and self.context.switch.covariance:
            self.coupling.write(block)

    def understood(self, block: DataBlock) -> Understood:
        found, samples = Understood(), Samples.read(block)
        origin = functools.partial(self.context.origin_of, self.section)
        for family, bins in ((self.sources, range(len(samples.sources))), (self.lenses, samples.lens_redshift_bin)):
            shifts = None
            if family.name not in self.redshifts.from_block:
                shifts = [parameter(block, f"{family.name}_photoz_errors", f"bias_{n + 1}", 0.0) for n in bins]
            found.update(understood_family(family, samples, self.footprints, shifts, origin))
        found.origins["pair counts"] = self.pair_counts
        return found


if not __package__:  # CosmoSIS is loading this file by its path.
    allow_accents_in_ini(__file__)
setup, execute = entry_points(SurveyStage)
