"""The `projection` stage: radial kernels and angular spectra."""

import dataclasses

from cosmosis.datablock import DataBlock

from covsis.common.memo import Memo
from covsis.common.physics.universe import Universe
from covsis.common.pipeline.context import Context
from covsis.common.pipeline.parameters import parameter, parameter_for_bins, refuse_unknown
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
from covsis.projection.spectra.limber import multipole_nodes
from covsis.projection.spectra.model import model_spectra
from covsis.projection.spectra.non_limber import ExactLinear
from covsis.projection.spectra.observed import observed_spectra
from covsis.projection.tracers import cmb_lensing
from covsis.projection.tracers.kernels import UNMAGNIFIED, Alignments, radial_kernels
from covsis.projection.tracers.mixing import mixing_matrix
from covsis.projection.tracers.radial_grid import radial_grid
from covsis.projection.tracers.tabulated_kernels import tracers_with_kernels
from covsis.projection.tracers.tracer_samples import TracerSamples
from covsis.projection.user_tables.angular_spectra import angular_tables
from covsis.projection.user_tables.export import saved_projection
from covsis.projection.user_tables.kinds import ANGULAR_KINDS, KERNELS, KINDS, MIXINGS

ALIGNMENTS = "intrinsic_alignment_parameters"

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
        self.nodes = multipole_nodes(context.accuracy, self.curved)
        self.grid = Memo(radial_grid)
        self.angular_tables = Memo(angular_tables)
        self.exact_linear = Memo(ExactLinear)
        self.last_exact_multipole = LastExactMultipole()

    def run(self, block: DataBlock) -> None:
        options, accuracy = self.options, self.context.accuracy
        universe, samples, given = read_universe(block), Samples.read(block), self.ingredients.at(block)
        tracers, cmb = self._tracers(block, universe, given), self._last_scattering(block, universe)
        alignments = _alignments(block)
        slopes = parameter_for_bins(block, "magnification_lens", "s", len(samples.lenses), UNMAGNIFIED)

        grid = self.grid(tracers.samples, universe.z_max, accuracy, cmb is not None, self.smf and self.smf[1])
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
                self.last_exact_multipole(distributions_in_kernels(tracers, aligned=block.has_section(ALIGNMENTS))),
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
        mixes = [given.get(kind) for kind in MIXINGS.values()]
        observed_spectra(
            cl,
            beyond_table,
            tables,
            samples,
            counts,
            pixel_window=Footprints.read(block).pixel_window,
            mixing=mixing_matrix(universe, samples, grid, mixes, counts, options),
            curved_sky=self.curved,
        ).write(block)

        if cmb:
            self.notes["cmb"] = f"CMB lensing is lens bin {counts[1]}."
        self.notes |= given_note(given)
        if options.bnt:
            self.notes["bnt"] = "The source bins are BNT mixes, made anew at each point."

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

    def saved(self, block: DataBlock, harmonic_terms: bool) -> dict[str, SavedTables]:
        """The ingredients of this point, for `[save_covariance] ingredients`."""
        universe = read_universe(block)
        tracers = self._tracers(block, universe, self.ingredients.at(block))
        return {self.section: saved_projection(Spectra.read(block), Kernels.read(block), tracers, universe)}


def _alignments(block: DataBlock) -> Alignments:
    defaults = dataclasses.asdict(Alignments())
    refuse_unknown(block, ALIGNMENTS, defaults)
    return Alignments(**{name: parameter(block, ALIGNMENTS, name, default) for name, default in defaults.items()})


setup, execute = entry_points(ProjectionStage)
