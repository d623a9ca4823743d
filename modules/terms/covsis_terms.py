"""The `terms` stage: the factors from which the `filters` stage multiplies out each term of the covariance."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from cosmosis.datablock import DataBlock

from covsis.common.errors import OptionError, warn
from covsis.common.memo import Memo
from covsis.common.numerics.threads import side_by_side
from covsis.common.options import in_section
from covsis.common.physics.universe import Universe
from covsis.common.pipeline.context import Context
from covsis.common.pipeline.selection import find_smf
from covsis.common.pipeline.stage import Stage, entry_points
from covsis.common.records.cosmology import read_universe
from covsis.common.records.halo_model import (
    Bispectra,
    ChannelTable,
    CountedLenses,
    Galaxies,
    GalaxySpectra,
    MeanDensities,
    Responses,
    StellarMassCounts,
    Trispectra,
)
from covsis.common.records.projection import Kernels, Spectra
from covsis.common.records.storage import Record
from covsis.common.records.survey import Footprints, Samples
from covsis.common.records.terms import CountTerms, NonGaussian, Terms
from covsis.formats.tables import read_table
from covsis.terms.background.covariance import BackgroundModes
from covsis.terms.background_variance import background_window
from covsis.terms.connected import trispectrum_nodes
from covsis.terms.options import TermsOptions
from covsis.terms.redshift_coverage import require_coverage
from covsis.terms.shot_noise import bispectrum_nodes, shot_noise
from covsis.terms.stellar_mass import count_terms, counted_volumes, with_counted_lenses, with_sample_variance
from covsis.terms.super_sample import completed, super_sample

Maker = Callable[[], Record]
"""It makes a record from what has been read already, so threads can run several at once."""
NO_CALIBRATION = "include: mult needs the error of the shear calibration. Set [survey] source_sigma_m."
NO_BISPECTRA = (
    "The matrix lacks the lenses' connected shot noise and their own mean density, because the module that describes "
    f"the lenses in place of halo_model has not written the section '{Bispectra.section}'."
)


class TermsStage(Stage):
    name = "terms"
    has_small_products = True

    def __init__(self, context: Context, section: str) -> None:
        super().__init__(context, section)
        self.names = context.read(TermsOptions, section).names
        if "mult" in self.names and context.all_ours and not context.announced.has_calibration_errors:
            raise OptionError(NO_CALIBRATION)
        self.complete = context.read(TermsOptions, section).complete
        self.window, self.background = Memo(background_window), Memo(BackgroundModes)
        self.smf = find_smf(context)
        self.v_max = None
        self.counts_vary = "sva" in self.names and "ssc" not in self.names
        if self.smf and self.smf[1].sample_variance and not self.counts_vary:
            warn(f"[{self.smf[0]}] sample_variance has no effect: it needs sva, and no ssc, in [{section}] include.")
        if self.smf and self.smf[1].v_max:
            table = read_table(self.smf[1].v_max)
            self.v_max = table.column(-1 if (named := table.find("v_max", "vmax")) is None else named)

    def run(self, block: DataBlock) -> None:
        if self.smf:
            self._write_counts(block)
        if not self.context.switch.covariance:
            return
        footprints = Footprints.read(block)
        self._gaussian(block, footprints).write(block)
        if not {"ng", "ssc"} & set(self.names):
            return
        universe, kernels, spectra = read_universe(block), Kernels.read(block), Spectra.read(block)
        tables = GalaxySpectra.read(block).tables if GalaxySpectra.is_in(block) else ()
        makers: list[Maker | None] = []
        if "ssc" in self.names:
            makers.append(self._super_sample(block, universe, kernels, spectra, tables, footprints))
        if "ng" in self.names:
            makers.append(self._non_gaussian(block, universe, kernels, spectra))
            makers.append(self._shot_noise(block, universe, kernels, spectra, tables) if self.complete else None)
        for record in side_by_side(*filter(None, makers)):
            record.write(block)

    def _super_sample(
        self, block: DataBlock, universe: Universe, kernels: Kernels, spectra: Spectra, tables: Sequence[ChannelTable],
        footprints: Footprints,
    ) -> Maker:  # fmt: skip
        window, responses = self.window(footprints, spectra.curved_sky, self.context.accuracy), Responses.read(block)
        require_coverage("response", kernels, [table.z for table in responses.tables])
        standard = partial(super_sample, universe, kernels, spectra.ell, responses, tables, window)
        if not self.complete:
            return standard
        counts = CountTerms.read(block).response if self.smf else None
        background, galaxies = self.background(footprints, self.context.accuracy), Galaxies.read_if_present(block)
        return partial(completed, standard, universe, kernels, spectra, galaxies, counts, background)

    def _non_gaussian(self, block: DataBlock, universe: Universe, kernels: Kernels, spectra: Spectra) -> Maker:
        redshifts, accuracy = Trispectra.redshifts(block), self.context.accuracy
        require_coverage("trispectrum", kernels, redshifts)
        scale = spectra.leg_scale if self.complete else None
        return lambda: NonGaussian(tuple(trispectrum_nodes(universe, kernels, z, accuracy) for z in redshifts), scale)

    def _shot_noise(
        self, block: DataBlock, universe: Universe, kernels: Kernels, spectra: Spectra, tables: Sequence[ChannelTable]
    ) -> Maker | None:
        samples = Samples.read(block)
        if not samples.lenses:
            return None
        if not Bispectra.is_in(block):
            if "shot_noise" not in self.notes:
                self.notes["shot_noise"] = NO_BISPECTRA
                warn(NO_BISPECTRA)
            return None
        nodes = bispectrum_nodes(universe, kernels, Bispectra.redshifts(block)[0], self.context.accuracy)
        return partial(shot_noise, universe, samples, kernels, spectra, tables, MeanDensities.read(block), nodes)

    def _gaussian(self, block: DataBlock, footprints: Footprints) -> Terms:
        m_covariance = Samples.read(block).m_covariance if "mult" in self.names else None
        if "mult" in self.names and m_covariance is None:
            raise OptionError(NO_CALIBRATION)
        product = np.outer(footprints.area, footprints.area)
        inverse_area = np.divide(footprints.shared_area, product, out=np.zeros(product.shape), where=product > 0)
        if footprints.of_pair is None:
            return Terms(self.names, inverse_area, m_covariance)
        spectra = Spectra.read(block)
        of_pair = footprints.of_tracers((spectra.n_source, len(spectra.cl) - spectra.n_source))
        return Terms(self.names, inverse_area, m_covariance, of_pair)

    def _write_counts(self, block: DataBlock) -> None:
        assert self.smf
        section, options = self.smf
        universe, kernels, footprints = read_universe(block), Kernels.read(block), Footprints.read(block)
        samples, spectra = Samples.read(block), Spectra.read(block)
        with in_section(section):
            volumes = counted_volumes(options, self.v_max, universe, samples, kernels, footprints)
        if volumes.excess_note and "v_max" not in self.notes:
            self.notes["v_max"] = f"[{section}] {volumes.excess_note}"
            warn(self.notes["v_max"])
        terms = count_terms(StellarMassCounts.read(block), volumes, options.limits, universe, kernels, spectra.ell)
        if self.complete and terms.bispectrum is not None and (counted := CountedLenses.read_if_present(block)):
            terms = with_counted_lenses(terms, counted, volumes, options.limits, universe, samples, kernels, spectra)
        if options.sample_variance and self.counts_vary and terms.response is not None:
            window = self.window(footprints, spectra.curved_sky, self.context.accuracy)
            terms = with_sample_variance(terms, window.variance(universe.linear, kernels.z, kernels.f_k), kernels)
        terms.write(block)


setup, execute = entry_points(TermsStage)
