"""The `projection` stage: radial kernels and angular spectra."""

import dataclasses

import numpy as np
from cosmosis.datablock import DataBlock

from covsis.common.arrays import Floats
from covsis.common.errors import OptionError
from covsis.common.memo import Memo
from covsis.common.physics.universe import Universe
from covsis.common.pipeline.context import Context
from covsis.common.pipeline.parameters import parameter, parameter_for_bins, refuse_unknown
from covsis.common.pipeline.selection import find_smf
from covsis.common.pipeline.stage import Stage, entry_points
from covsis.common.records.cosmology import PARAMETERS, read_universe
from covsis.common.records.halo_model import Galaxies, GalaxySpectra
from covsis.common.records.projection import Kernels, Spectra
from covsis.common.records.survey import SOURCE, Footprints, Samples
from covsis.formats.ingredients.table_files import TableKind
from covsis.formats.ingredients.user_tables import Ingredients, SavedTables, UserTable, given_note
from covsis.projection.options import ProjectionOptions
from covsis.projection.spectra import limber as spectra
from covsis.projection.spectra.exact_kernels import exact_correction, exact_multipoles
from covsis.projection.spectra.non_limber import ExactLinear
from covsis.projection.tracers import cmb_lensing
from covsis.projection.tracers.kernels import Alignments, radial_kernels
from covsis.projection.tracers.mixing import bnt_matrix, given_matrix, mixing_matrix
from covsis.projection.tracers.radial_grid import RadialGrid, radial_grid
from covsis.projection.tracers.tabulated_kernels import Tracers, tracers_with_kernels
from covsis.projection.user_tables import angular_spectra as given_spectra
from covsis.projection.user_tables.export import saved_projection
from covsis.projection.user_tables.kinds import KERNELS, KINDS, MIXINGS

ALIGNMENTS = "intrinsic_alignment_parameters"
UNMAGNIFIED = 0.4
"""The slope of the counts at which magnification has no effect."""

Tables = dict[TableKind, UserTable]


class ProjectionStage(Stage):
    name = "projection"
    has_small_products = True

    def __init__(self, context: Context, section: str) -> None:
        super().__init__(context, section)
        self.options = context.read(ProjectionOptions, section)
        self.ingredients = Ingredients(KINDS, self.options, also={"cmb_lensing": cmb_lensing.EXTRAPOLATIONS})
        self.curved = self.options.sky == "curved"
        self.on_sphere = self.curved or not self.options.limber
        self.ell = spectra.multipole_nodes(context.accuracy, self.curved)
        self.nodes_are_set = False
        self.smf = find_smf(context)
        self.grid = Memo(radial_grid)
        self.exact: ExactLinear | None = None

    def run(self, block: DataBlock) -> None:
        universe, samples, given = read_universe(block), Samples.read(block), self.ingredients.at(block)
        tracers, cmb = self._tracers(block, universe, given), self._last_scattering(block, universe)
        n_source, alignments = tracers.n_source, _alignments(block)
        slopes = np.full(len(tracers.samples.lenses), UNMAGNIFIED)
        slopes[: len(samples.lenses)] = parameter_for_bins(
            block, "magnification_lens", "s", len(samples.lenses), UNMAGNIFIED
        )

        grid = self.grid(
            tracers.samples, universe.z_max, self.context.accuracy, cmb is not None, self.smf and self.smf[1]
        )
        kernels = radial_kernels(universe, grid, alignments, tracers.galaxies, slopes, tracers.direct)
        kernels = cmb.appended_to(kernels) if cmb else kernels
        kernels.write(block)

        counts = n_source, len(kernels.matter) - n_source
        curves, noises = given_spectra.given_curves(given, counts, cmb is not None)
        if (curves or noises) and not self.nodes_are_set:
            self.ell = given_spectra.refined_nodes(self.ell, curves + noises)
        self.nodes_are_set, ell = True, self.ell
        cl, beyond = self._spectra(block, universe, tracers, grid, kernels, alignments, cmb)
        if cmb:
            self.notes["cmb"] = f"CMB lensing is lens bin {counts[1]}."
        given_spectra.put_spectra(curves, ell, cl, beyond)
        noise, coloured = given_spectra.with_noise(noises, ell, spectra.white_noise(samples, counts))
        self.notes |= given_note(given)

        window = Footprints.read(block).pixel_window
        pixels = spectra.pixel_factor(window, ell)
        Spectra(
            curved_sky=self.curved,
            n_source=n_source,
            ell=ell,
            cl=spectra.on_both_legs(cl, pixels, n_source),
            leg_window=pixels * spectra.spin_factors(ell) if self.curved else pixels,
            noise=noise,
            noise_cl=coloured,
            beyond_table=spectra.on_both_legs(beyond, pixels, n_source),
            mixing=self._mixing(universe, samples, grid, given, counts),
            unwindowed_cl=None if window is None else cl,
            given_ranges=given_spectra.given_ranges(curves + noises),
        ).write(block)

    def _tracers(self, block: DataBlock, universe: Universe, given: Tables) -> Tracers:
        samples, bins = Samples.read(block), (self.options.source_kernel_bins, self.options.lens_kernel_bins)
        galaxies = Galaxies.read(block) if samples.lenses else None
        return tracers_with_kernels(samples, galaxies, universe, [given.get(kind) for kind in KERNELS.values()], bins)

    def _last_scattering(self, block: DataBlock, universe: Universe) -> cmb_lensing.LastScattering | None:
        if not self.options.cmb_lensing:
            return None
        z = parameter(block, "distances", "zstar", cmb_lensing.Z_STAR)
        chi = parameter(block, "distances", "chistar", 0.0) * parameter(block, PARAMETERS, "h0")
        return cmb_lensing.LastScattering(universe, z, chi or None, self.options.extrapolation.get("cmb_lensing"))

    def _spectra(
        self, block: DataBlock, universe: Universe, tracers: Tracers, grid: RadialGrid, kernels: Kernels,
        alignments: Alignments, cmb: cmb_lensing.LastScattering | None,
    ) -> tuple[Floats, Floats]:  # fmt: skip
        """The model's C[i, j, l], and its part from beyond the table of P(k)."""
        tables, ell = GalaxySpectra.read(block).tables if GalaxySpectra.is_in(block) else (), self.ell
        if self.on_sphere:
            cl, beyond = spectra.with_lensing_factor(universe, kernels, tables, ell, tracers.n_source)
        else:
            cl, beyond = spectra.limber_spectra(universe, kernels, tables, ell)
        if self.on_sphere or self.options.spin_factor:
            cl = spectra.on_both_legs(cl, spectra.spin_factors(ell), tracers.n_source)
        if not self.options.limber:
            aligned = block.has_section(ALIGNMENTS)
            self.exact = self.exact or ExactLinear(exact_multipoles(ell, tracers, aligned), self.context.accuracy)
            added = exact_correction(self.exact, universe, tracers, grid, kernels, alignments, self.options.rsd, cmb)
            cl[..., : added.shape[-1] - 1] += added[..., :-1]
        if cmb:
            cl[-1, -1] += cmb.spectrum_beyond(ell, self.on_sphere)
        return cl, beyond

    def _mixing(
        self, universe: Universe, samples: Samples, grid: RadialGrid, given: Tables, counts: tuple[int, int]
    ) -> Floats | None:
        own = len(samples.sources), len(samples.lenses)
        matrices = [
            given_matrix(given[kind], (own[f], counts[f])) if kind in given else None for f, kind in MIXINGS.items()
        ]
        if self.options.bnt:
            replaced = min(self.options.source_kernel_bins or (np.inf,)) <= own[SOURCE]
            if own[SOURCE] < 2 or replaced or matrices[SOURCE] is not None:
                raise OptionError("bnt needs two or more source bins with their own n(z), and no source_mixing_table.")
            matrices[SOURCE] = bnt_matrix(universe, grid.z, grid.sources[: own[SOURCE]] * grid.weight)
            self.notes["bnt"] = "The source bins are BNT mixes, made anew at each point."
        return mixing_matrix(matrices, counts)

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
