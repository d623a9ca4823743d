"""The `projection` stage: radial kernels and angular spectra."""

import numpy as np
from cosmosis.datablock import DataBlock

from covsis.common.arrays import Floats
from covsis.common.errors import warn
from covsis.common.inputs.plausible import spectrum_warnings
from covsis.common.inputs.understood import Understood
from covsis.common.library.galaxy_parameters import ALIGNMENTS, MAGNIFICATION, UNMAGNIFIED, GalaxyParameters
from covsis.common.library.projections import Projections
from covsis.common.library.spectra import SpectraReader
from covsis.common.memo import Memo
from covsis.common.numerics.frozen import held
from covsis.common.physics.universe import Universe
from covsis.common.pipeline.context import Context
from covsis.common.pipeline.parameters import parameter
from covsis.common.pipeline.selection import find_smf
from covsis.common.pipeline.stage import Stage, entry_points
from covsis.common.records.cosmology import PARAMETERS, read_universe
from covsis.common.records.halo_model import Galaxies, GalaxySpectra
from covsis.common.records.projection import Kernels, Spectra
from covsis.common.records.survey import Footprints, Samples
from covsis.formats.ingredients.table_files import TableKind
from covsis.formats.ingredients.user_tables import Ingredients, SavedTables, UserTable, given_note
from covsis.projection.options import ProjectionOptions
from covsis.projection.spectra.exact_kernels import (
    ContinuousKernels,
    LastExactMultipole,
    distributions_in_kernels,
    exact_correction,
)
from covsis.projection.spectra.from_pipeline import (
    spectra_note,
    spectra_warnings,
    with_pipeline_spectra,
    without_tracers,
)
from covsis.projection.spectra.joining import JoinedSpectra
from covsis.projection.spectra.limber import multipole_nodes
from covsis.projection.spectra.model import model_spectra
from covsis.projection.spectra.non_limber import ExactLinear
from covsis.projection.spectra.observed import observed_spectra, white_noise
from covsis.projection.spectra.thin_slices import thin_slabs, thin_slices
from covsis.projection.tracers import cmb_lensing
from covsis.projection.tracers.kernels import Alignments, radial_kernels
from covsis.projection.tracers.mixing import mixing_matrix
from covsis.projection.tracers.radial_grid import on_frozen_cells, radial_grid
from covsis.projection.tracers.table_reach import extension_note
from covsis.projection.tracers.tabulated_kernels import tracers_with_kernels
from covsis.projection.tracers.tracer_samples import TracerSamples
from covsis.projection.user_tables.angular_spectra import AngularTables, angular_tables, with_noise
from covsis.projection.user_tables.export import saved_projection
from covsis.projection.user_tables.kinds import ANGULAR_KINDS, KERNELS, KINDS, MIXINGS

Tables = dict[TableKind, UserTable]


class ProjectionStage(Stage):
    """Each `Memo` holds work that is repeated only at a point that changes its arguments."""

    name = "projection"
    has_small_products = True

    def __init__(self, context: Context, section: str) -> None:
        super().__init__(context, section)
        self.options = context.read(ProjectionOptions, section)
        self.ingredients = Ingredients(KINDS, self.options, also={"cmb_lensing": cmb_lensing.EXTRAPOLATIONS})
        self.curved = self.options.sky == "curved"
        self.smf = find_smf(context)
        context.announced.has_cmb_lensing = self.options.cmb_lensing
        self.nodes = multipole_nodes(context.accuracy, self.curved)
        self.grid = Memo(radial_grid)
        self.angular_tables = Memo(angular_tables)
        self.exact_linear = Memo(ExactLinear)
        self.last_exact_multipole = LastExactMultipole()
        self.others = Projections(context, section)
        self.tables_compared = False

    def run(self, block: DataBlock) -> None:
        options, accuracy = self.options, self.context.accuracy
        universe, samples, given = read_universe(block), Samples.read(block), self.ingredients.at(block)
        tracers, cmb = self._tracers(block, universe, given), self._last_scattering(block, universe)
        alignments, slopes = self._galaxy_parameters(block, samples, tracers.n_source)
        aligned = block.has_section(ALIGNMENTS) or "parameters" in self.notes or bool(options.alignment_section)
        self.context.announced.uses_growth = aligned or options.cmb_lensing or not options.limber
        if universe.extended_from:
            self.notes["extension"] = extension_note(universe.extended_from, samples, self.others)

        grid = self.grid(tracers.samples, universe.z_max, accuracy, cmb is not None, self.smf and self.smf[1])
        if (fiducial := held((self, "grid"), grid)) is not grid:
            grid = on_frozen_cells(fiducial, grid, tracers.samples)
        kernels = radial_kernels(universe, grid, tracers, alignments, slopes, cmb)
        kernels.write(block)

        counts = tracers.n_source, len(kernels.matter) - tracers.n_source
        angular = tuple(given[kind] for kind in ANGULAR_KINDS if kind in given)
        tables = self.angular_tables(angular, counts, cmb is not None, self.nodes)
        correction = None
        if not options.limber:
            correction = exact_correction(
                self.exact_linear(tables.ell, accuracy),
                ContinuousKernels(universe, grid, tracers, alignments, kernels, options.rsd, cmb),
                self.last_exact_multipole(distributions_in_kernels(tracers, aligned)),
            )
        cl, beyond_table = model_spectra(
            universe,
            kernels,
            GalaxySpectra.read(block).tables if GalaxySpectra.is_in(block) else (),
            tables.ell,
            tracers.n_source,
            curved_sky=self.curved,
            spin_factor=options.spin_factor,
            correction=correction,
            cmb=cmb,
        )
        if not self.tables_compared:
            self._compare_tables(tables, cl)
        if correction is None:
            thin = thin_slabs(universe, kernels, tables.ell)
        else:
            thin = thin_slices(cl, correction, white_noise(samples, counts), np.any(kernels.galaxy, axis=1))
        if joined := self._with_pipeline_spectra(block, samples, tracers, tables, cl):
            cl, beyond_table = joined.cl, beyond_table * ~joined.given[..., None]
        mixes = [given.get(kind) for kind in MIXINGS.values()]
        mixing = mixing_matrix(universe, samples, grid, mixes, counts, options)
        observed_spectra(
            cl,
            beyond_table,
            tables,
            samples,
            counts,
            pixel_window=Footprints.read(block).pixel_window,
            mixing=held((self, "bnt"), mixing) if options.bnt else mixing,
            curved_sky=self.curved,
            cl_b=joined.cl_b if joined else None,
            thin=thin,
        ).write(block)

        if cmb:
            self.notes["cmb"] = f"CMB lensing is lens bin {counts[1]}."
        self.notes |= given_note(given)
        if options.bnt:
            self.notes["bnt"] = "The source bins are BNT mixes, made anew at each point."

    def _galaxy_parameters(self, block: DataBlock, samples: Samples, n_source: int) -> tuple[Alignments, Floats]:
        """Return the alignments of all `n_source` tracers of spin 2, and the slopes of the lenses' counts."""
        parameters = GalaxyParameters(block, self.others, samples)
        table = parameters.alignments(self.options.alignment_section)
        slopes = parameters.count_slopes(self.options.magnification_section)
        if self.options.spectra == "pipeline":
            lacking = "is not in the pipeline's spectra, and so not in the Gaussian terms. For that, set spectra = own."
            self._warn_once([f"[{section}] {lacking}" for section in parameters.unapplied])
        if parameters.origins:
            self.notes["parameters"] = f"Our model has {'; and '.join(dict.fromkeys(parameters.origins))}."
        return Alignments(*np.pad(table, ((0, 0), (0, n_source - table.shape[1])))[..., None]), slopes

    def _with_pipeline_spectra(
        self, block: DataBlock, samples: Samples, tracers: TracerSamples, tables: AngularTables, cl: Floats
    ) -> JoinedSpectra | None:
        options, n_source = self.options, tracers.n_source
        if options.spectra == "own":
            return None
        reader = SpectraReader(block, self.others, samples, n_source)
        sections = without_tracers(reader.read(vars(options)), tracers.direct)
        self._warn_once(reader.refusals)
        if not sections:
            return None
        white, coloured = with_noise(tables.noises, tables.ell, white_noise(samples, (n_source, len(cl) - n_source)))
        noise = white[..., None] + (0 if coloured is None else coloured)
        has_spin = self.curved or not options.limber or options.spin_factor
        joined = with_pipeline_spectra(
            tables.ell, cl, noise, sections, n_source, model_has_spin=has_spin, spin_factor=options.spin_factor
        )
        if "spectra" not in self.notes:
            self.notes["spectra"] = spectra_note(sections, joined)
            self._warn_once(spectra_warnings(tables.ell, joined, n_source))
        return joined

    def _compare_tables(self, tables: AngularTables, cl: Floats) -> None:
        self.tables_compared = True
        for one in tables.spectra:
            inside = (tables.ell >= one.grid.axes[0][0]) & (tables.ell <= one.grid.axes[0][-1])
            ell, model = tables.ell[inside], cl[one.first, one.second, inside]
            self._warn_once(list(spectrum_warnings(one.given.kind.option, ell, one(ell), model)) if len(ell) else [])

    def _warn_once(self, messages: list[str]) -> None:
        for message in messages:
            if message not in self.notes:
                self.notes[message] = message
                warn(f"[{self.section}] {message}")

    def _tracers(self, block: DataBlock, universe: Universe, given: Tables) -> TracerSamples:
        samples, bins = Samples.read(block), (self.options.source_kernel_bins, self.options.lens_kernel_bins)
        galaxies = Galaxies.read(block) if samples.lenses else None
        return tracers_with_kernels(samples, galaxies, universe, [given.get(kind) for kind in KERNELS.values()], bins)

    def _last_scattering(self, block: DataBlock, universe: Universe) -> cmb_lensing.LastScattering | None:
        if not self.options.cmb_lensing:
            return None
        z = parameter(block, "distances", "zstar", cmb_lensing.Z_STAR)
        chi = parameter(block, "distances", "chistar", 0.0) * parameter(block, PARAMETERS, "h0")
        return cmb_lensing.LastScattering(universe, z, chi or None, self.options.extrapolation.get("cmb_lensing"))

    def understood(self, block: DataBlock) -> Understood:
        found, samples, options = Understood(), Samples.read(block), self.options
        parameters = GalaxyParameters(block, self.others, samples)
        a, alpha, z0, _ = parameters.alignments(options.alignment_section)
        if a.any():
            origin = " and ".join(dict.fromkeys(parameters.origins)) or f"[{options.alignment_section or ALIGNMENTS}]"
            values = (" ".join(f"{x:g}" for x in (own if np.ptp(own) else own[:1])) for own in (a, alpha, z0))
            found.origins["alignments"] = "NLA with a = {}, alpha = {} and z0 = {}, from ".format(*values) + origin
        elif samples.sources:
            found.origins["alignments"] = "none"
        parameters.origins.clear()
        if ((slopes := parameters.count_slopes(options.magnification_section)) != UNMAGNIFIED).any():
            own = f"[{options.magnification_section or MAGNIFICATION}]"
            found.add("lens", "slope s", slopes, " and ".join(dict.fromkeys(parameters.origins)) or own)
        return found

    def saved(self, block: DataBlock, harmonic_terms: bool) -> dict[str, SavedTables]:
        """The ingredients of this point, for `[save_covariance] ingredients`."""
        universe = read_universe(block)
        tracers = self._tracers(block, universe, self.ingredients.at(block))
        return {self.section: saved_projection(Spectra.read(block), Kernels.read(block), tracers, universe)}


setup, execute = entry_points(ProjectionStage)
