"""The `filters` stage: the theory vector, and the covariance wherever one is wanted."""

import dataclasses
from functools import partial

from cosmosis.datablock import DataBlock
from scipy import sparse

from covsis.common.arrays import Floats
from covsis.common.errors import warn
from covsis.common.inputs.effects import idle_inputs
from covsis.common.inputs.plausible import angle_warnings
from covsis.common.library.theory_check import theory_check
from covsis.common.memo import Memo
from covsis.common.mpi import mpi_rank_and_size
from covsis.common.numerics.frozen import held
from covsis.common.numerics.memory import keep_freed_memory
from covsis.common.numerics.threads import side_by_side
from covsis.common.pipeline.context import Context
from covsis.common.pipeline.readers import is_closed, is_to_be_saved
from covsis.common.pipeline.reruns import run_earlier_modules
from covsis.common.pipeline.selection import included_terms, terms_options
from covsis.common.pipeline.stage import Stage, entry_points
from covsis.common.records.cosmology import read_universe
from covsis.common.records.coupling import MaskCoupling, MaskSpectra
from covsis.common.records.data_file import DataFile, DataRows
from covsis.common.records.halo_model import Bispectra, Trispectra
from covsis.common.records.projection import Kernels, Spectra
from covsis.common.records.result import GAUSSIAN, BeyondTable, Covariance, Theory
from covsis.common.records.survey import Footprints, PairCounts, Samples
from covsis.common.records.terms import CountTerms, NonGaussian, ShotNoise, SuperSample, Terms
from covsis.common.records.triplets import TripletCounts
from covsis.filters.assembly.covariance import matrices
from covsis.filters.assembly.factors import Factors, FilteredSoFar
from covsis.filters.checks import negative_variance_note, require_covariance, require_memory
from covsis.filters.features import features_of, idle_areas, idle_bins, idle_in_statistics, idle_matter_tables
from covsis.filters.geometry.choice import Geometry, GeometryChoice
from covsis.filters.geometry.pair_clustering import PairClustering
from covsis.filters.geometry.pair_noise import held_ratio_notes
from covsis.filters.geometry.triplets import TripletGeometry
from covsis.filters.moments.filter_bank import FilterBank
from covsis.filters.options import FiltersOptions
from covsis.filters.pseudo_cl.on_masks import PseudoSpectra
from covsis.filters.rows.data_note import data_note
from covsis.filters.rows.data_order import layout_in_data_order, requests_from_data
from covsis.filters.rows.layout import Layout
from covsis.filters.rows.multipole_range import require_given_ranges
from covsis.filters.rows.sections import (
    SurveyOutline,
    pieces_of,
    prepared_filters,
    read_sections,
    requests_from_ini,
    survey_outline,
)
from covsis.filters.statistics.interface import SurveyAtPoint
from covsis.filters.user_tables.lookup import FilterStageTables
from covsis.formats.ingredients.user_tables import SavedTables

THREADED_FROM = 2500
"""Rows from which the matrix products gain from threads."""


class FiltersStage(Stage):
    name = "filters"

    def __init__(self, context: Context, section: str) -> None:
        super().__init__(context, section)
        self.options = context.read(FiltersOptions, section)
        self.sections = read_sections(context, self.options.statistics)
        for name, own in self.sections.items():
            context.announced.statistic_types[name] = own.types
            if (low := getattr(own, "theta_min", None)) and (high := getattr(own, "theta_max", None)):
                context.announced.angular_ranges[name] = low, high
            if angles := context.announced.angular_ranges.get(name) or getattr(own, "theta_edges", None):
                for message in angle_warnings(name, angles[0], angles[-1]):
                    warn(message)
        self.prepared = prepared_filters(self.sections, data_file=bool(context.announced.data_files))
        calibrated = any(section == "shear_calibration_parameters" for section, _ in context.start_values)
        if calibrated and context.all_ours and "likelihood" not in context.sections:
            warn("[shear_calibration_parameters] has no effect without the likelihood stage. For its error, use mult.")
        self.connected = "ng" in included_terms(context)
        self.complete = terms_options(context).complete
        self.user_tables = FilterStageTables(self.options, self.sections)
        self.data: DataFile | None = None
        self.bank = Memo(self._bank)
        self.geometry = GeometryChoice()
        self.triplets = Memo(TripletGeometry)
        self.pair_clustering = Memo(PairClustering)
        self.filtered = FilteredSoFar()
        self.is_closed = is_closed(context)
        self.covariances = 0
        self.inputs_checked = False
        if terms_options(context).mask_coupling == "exact" and mpi_rank_and_size()[1] > 1:
            self._trace_together()

    def _trace_together(self) -> None:
        """Make a first covariance now. Set-up is the one time at which all MPI ranks are sure to be at this stage."""
        self.geometry.together = True
        self.run(run_earlier_modules(self.context, self.section))
        self.geometry.together = False

    def run(self, block: DataBlock) -> None:
        spectra = Spectra.read(block)
        self.data = self.data or DataFile.read_if_present(block)
        late = self.user_tables.late_filters(block)
        if any(filters is not self.prepared.get(key) for key, filters in late.items()):
            self.prepared, self.bank = self.prepared | late, Memo(self._bank)
        bank, data_rows = self.bank(
            self._survey_outline(block, spectra), MaskSpectra.read_if_present(block), spectra.ell, spectra.curved_sky
        )
        layout = bank.layout
        self.has_small_products = layout.size < THREADED_FROM
        require_given_ranges(layout, spectra)
        if not self.inputs_checked:
            self._name_idle_inputs(block, layout, spectra)
        counts = CountTerms.read(block) if len(layout.count_rows) else None
        base = bank.signal(spectra.cl, spectra.cl_b)
        if counts:
            base[layout.count_rows[layout.count_rows >= 0]] = counts.signal[layout.count_rows >= 0]
        signal, jacobian = layout.from_base(base, spectra.mixing)
        # A calibration factor belongs to a tracer, and a mix of tracers has no single one.
        legs = layout.labels.source_legs if spectra.mixing is None else None
        theory = dataclasses.replace(layout.labels, signal=signal, source_legs=legs)
        theory.write(block)
        if data_rows:
            data_rows.write(block)
        if spectra.beyond_table is not None:
            beyond = bank.signal(spectra.beyond_table)
            BeyondTable(beyond if jacobian is None else jacobian @ beyond).write(block)
        if self.context.switch.covariance:
            self.covariances += 1
            if self.covariances == 2:
                keep_freed_memory()
            self._write_covariance(block, self._factors(block, bank, spectra, base, counts), jacobian, theory)
            if self.covariances == 1 and "output" not in self.context.sections:
                self._check_theory(block)

    def _name_idle_inputs(self, block: DataBlock, layout: Layout, spectra: Spectra) -> None:
        self.inputs_checked = True
        warnings, notes = idle_inputs(self.context, block, features_of(self.context, block, layout, spectra))
        in_statistics, idle_cuts = idle_in_statistics(self.sections, layout, self.data is not None)
        warnings += [*in_statistics, *idle_matter_tables(self.context, block, layout)]
        warnings += self.user_tables.idle(block, layout)
        notes += [*idle_cuts, *idle_areas(self.context, layout)]
        notes += idle_bins(self.context, Samples.read(block), layout, spectra)
        self.notes |= {text: text for text in warnings + notes}
        for message in warnings if mpi_rank_and_size()[0] == 0 else ():
            warn(message)

    def _check_theory(self, block: DataBlock) -> None:
        """The output stage does this, where there is one."""
        if (check := theory_check([self.context], [block], self.section)) and check.warning:
            warn(check.warning)

    def _survey_outline(self, block: DataBlock, spectra: Spectra) -> SurveyOutline:
        survey = SurveyAtPoint(Samples.read(block), Footprints.read(block), lambda: read_universe(block))
        return held(self, survey_outline(self.sections, survey, spectra))

    def _layout(self, survey: SurveyOutline) -> tuple[Layout, DataRows | None]:
        if self.data is None:
            requests = requests_from_ini(self.sections, self.prepared, survey)
            return Layout(pieces_of(self.sections, requests, survey)), None
        cmb_bin = survey.counts[1] if self.context.announced.has_cmb_lensing else 0
        requests, claims = requests_from_data(self.data, self.sections, survey, cmb_bin)
        pieces = pieces_of(self.sections, requests, survey)
        layout, data_rows = layout_in_data_order(self.data, self.sections, claims, pieces)
        self.notes["data_file"] = data_note(self.data, data_rows, claims, cmb_bin)
        return layout, data_rows

    def _bank(
        self, survey: SurveyOutline, masks: MaskSpectra | None, nodes: Floats, curved_sky: bool
    ) -> tuple[FilterBank, DataRows | None]:
        layout, data_rows = self._layout(survey)
        pseudo = PseudoSpectra(masks, survey.counts)
        layout = pseudo.applied_to(layout.on_footprints(survey.of_pair))
        self.notes |= pseudo.notes
        require_memory(layout.size, 7 if self.options.split_terms else 1, layout.n_filters, len(nodes), self.connected)
        return FilterBank(layout, nodes, curved_sky, self.context.accuracy), data_rows

    def _factors(
        self, block: DataBlock, bank: FilterBank, spectra: Spectra, base: Floats, counts: CountTerms | None
    ) -> Factors:
        terms, ratios = Terms.read(block), PairCounts.read(block).ratios if PairCounts.is_in(block) else ()
        if "sn" in terms.names:
            self.notes |= {note: note for note in held_ratio_notes(bank.groups, ratios)}
        factors = Factors(
            bank=bank,
            terms=terms,
            spectra=spectra,
            signal=base,
            kernels=Kernels.read(block),
            geometry=self.geometry(bank, terms.inverse_area, ratios, MaskCoupling.read_if_present(block), spectra),
            triplets=self._triplets(block, bank, spectra, wanted="mix" in terms.names),
            super_sample=SuperSample.read(block) if "ssc" in terms.names else None,
            non_gaussian=NonGaussian.read(block) if "ng" in terms.names else None,
            trispectra=Trispectra.read(block) if "ng" in terms.names else None,
            counts=counts,
            shot_noise=ShotNoise.read_if_present(block),
            bispectra=Bispectra.read_if_present(block),
            pair_clustering=self.pair_clustering(bank, ratios, spectra.n_source, spectra.curved_sky),
            filtered=self.filtered,
        )
        return self.user_tables.with_terms(block, factors, self.notes)

    def _triplets(self, block: DataBlock, bank: FilterBank, spectra: Spectra, wanted: bool) -> TripletGeometry | None:
        if not (counted := TripletCounts.read_if_present(block)):
            return None
        use = "give the mixed term of xi+ and xi-" if wanted else "are not used, as [terms] include lacks mix"
        self.notes["triplets"] = f"The triplet counts {use}."
        sigma_e, sky = Samples.read(block).source_sigma_e, (spectra.ell, spectra.curved_sky, self.context.accuracy)
        return self.triplets(counted, bank.layout, sigma_e, *sky) if wanted else None

    def _write_covariance(
        self, block: DataBlock, factors: Factors, jacobian: sparse.csr_array | None, theory: Theory
    ) -> None:
        split = self.options.split_terms and (is_to_be_saved(self.context) or not self.is_closed)
        result = matrices(factors, jacobian, split, at_once=self.covariances > 1 and self.has_small_products)

        def variances(geometry: Geometry) -> Floats:
            return matrices(dataclasses.replace(factors, geometry=geometry), jacobian, split=False)["total"].diagonal()

        self.geometry.compare(variances)
        self.notes |= {"geometry": self.geometry.note} if self.geometry.note else {}
        has_gaussian = set(GAUSSIAN) <= set(factors.terms.names)
        positive = has_gaussian and not self._likelihood_checks()
        check = partial(require_covariance, result["total"], theory, positive, self.options.keep_indefinite)
        write = partial(Covariance.of(theory, **result).write, block)
        # A large matrix has all the threads for its check, and does not need the memory of both at once.
        indefinite, _ = side_by_side(check, write) if self.has_small_products else (check(), write())
        for name in ("negative", "indefinite"):
            self.notes.pop(name, None)
        if indefinite:
            Covariance.mark_indefinite(block, indefinite)
            self.notes["indefinite"] = indefinite
            warn(indefinite)
        if has_gaussian and "ng" in result:
            self.notes |= negative_variance_note(result["total"], result["ng"], theory, self.complete)

    def _likelihood_checks(self) -> bool:
        """The likelihood's own factorisation refuses a matrix that is not positive, so that one can serve for both."""
        marked_or_saved = self.options.keep_indefinite or is_to_be_saved(self.context)
        return bool(self.context.announced.factorises_every_matrix) and not marked_or_saved

    def saved(self, block: DataBlock, harmonic_terms: bool) -> dict[str, SavedTables]:
        """The ingredients of this point, for `[save_covariance] ingredients`."""
        return self.user_tables.saved(block, self.section, self.context.accuracy, harmonic_terms)


setup, execute = entry_points(FiltersStage)
