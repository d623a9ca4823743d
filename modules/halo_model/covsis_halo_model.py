"""The `halo_model` stage: how galaxies trace the matter, and the responses and trispectra of both."""

import dataclasses
import functools
import importlib
from collections.abc import Callable

import numpy as np
from cosmosis.datablock import DataBlock

from covsis.common.arrays import Floats
from covsis.common.errors import OptionError, warn
from covsis.common.inputs.plausible import power_warnings
from covsis.common.inputs.understood import Understood
from covsis.common.library.galaxy_parameters import BIAS, GalaxyParameters
from covsis.common.library.projections import Projections
from covsis.common.memo import Memo
from covsis.common.numerics.frozen import grids_in_force
from covsis.common.numerics.threads import side_by_side
from covsis.common.pipeline.context import Context
from covsis.common.pipeline.cosmosis_compat import delete_section
from covsis.common.pipeline.parameters import names_in, parameter, refuse_unknown
from covsis.common.pipeline.selection import find_smf, included_terms, terms_options
from covsis.common.pipeline.stage import Stage, entry_points
from covsis.common.records.cosmology import COLD_POWER, PARAMETERS, read_power, read_universe
from covsis.common.records.halo_model import (
    MATTER,
    Bispectra,
    CountedLenses,
    Galaxies,
    GalaxySpectra,
    MeanDensities,
    Responses,
    StellarMassCounts,
    Trispectra,
)
from covsis.common.records.storage import Record, missing_product
from covsis.common.records.survey import Samples
from covsis.formats.ingredients.table_files import TableKind
from covsis.formats.ingredients.user_tables import Ingredients, SavedTables, UserTable, given_note
from covsis.halo_model.galaxies.lens_density import density_note, density_warning, predicted_densities
from covsis.halo_model.galaxies.lens_samples import check_galaxies, modelled_redshifts
from covsis.halo_model.galaxies.linear_bias import constant_bias, mean_biases, tabulated_bias
from covsis.halo_model.haloes.abundance import OWN_FIT
from covsis.halo_model.haloes.cold_matter import ColdMatter
from covsis.halo_model.hods.parameters import HOD_SECTION, hods_by_bin, overridden, parameter_names, require_one_hod
from covsis.halo_model.model import HaloModel
from covsis.halo_model.occupation import Occupation, occupation_class
from covsis.halo_model.options import HaloModelOptions
from covsis.halo_model.survey_model import CONCENTRATION_SECTION, model_for_survey
from covsis.halo_model.user_tables import export, halo_relations, kinds, polyspectra
from covsis.halo_model.user_tables.fields import named_populations, population_numbers, table_fields

Tables = dict[TableKind, UserTable]
Products = dict[type[Record], Callable[[], Record]]
"""Some kinds of record, each with the function that makes it."""
OWN_BISPECTRA = (
    "Beside trispectrum_table, the lenses' connected shot noise and own mean density still come from the halo model. "
    "For the table alone, set [terms] model = standard."
)
NO_COLD_POWER = (
    f"Haloes form from all matter, neutrinos too, as nothing has written the section '{COLD_POWER}'. "
    "The standard library's camb writes it with power_spectra = delta_tot delta_nonu, and its class with "
    "save_cdm_baryon_power_lin = T."
)
OTHER_COLD_POWER = (
    f"Haloes form from all matter, neutrinos too, as '{COLD_POWER}' differs from 'matter_power_lin' by more than "
    "neutrinos can explain. A module that changes the shape of one should change the other too."
)


class HaloModelStage(Stage):
    """A product that an earlier module has put in the datablock is left as it is, but for what a table gives.

    A model's fields are all its inputs. While they stay `unchanged`, the last model serves, with all that it has made.
    """

    name = "halo_model"
    has_small_products = True

    def __init__(self, context: Context, section: str) -> None:
        super().__init__(context, section)
        self.options = context.read(HaloModelOptions, section)
        self.in_haloes = self.options.galaxies != "linear_bias"
        context.announced.has_hod = self.in_haloes
        self.bias_origin, self.tables_compared = "another module", False
        self.smf = find_smf(context)
        self.hod = _hod_class(self.options, self.smf[0] if self.smf else None)
        self.ingredients = Ingredients(kinds.KINDS, self.options)
        self.others = Projections(context, section)
        self.unchanged = Memo(_model_on_grids)
        self.terms = included_terms(context)
        self.complete = terms_options(context).complete
        for kind, terms in kinds.USED_BY.items():
            # The complete model's response of the matter needs no haloes.
            users = terms - {"ssc"} if self.complete and kind == kinds.CONCENTRATION else terms
            if self.ingredients.files[kind] and not ({*self.terms, "hod" if self.in_haloes else ""} & users):
                warn(f"[{section}] {kind.option} has no effect on the terms that are included.")
        if self.options.one_loop and "ng" not in self.terms:
            warn(f"[{section}] one_loop has no effect, as ng is not among the terms that are included.")
        tables = {kind.option: self.ingredients.files[kind] for kind in (kinds.RESPONSE, kinds.TRISPECTRUM)}
        of_matter = (name for name, grids in tables.items() if {max(grid.labels) for grid in grids} == {MATTER})
        context.announced.matter_tables = tuple(of_matter)
        if self.options.mass_function != OWN_FIT and (self.hod or self.in_haloes or {"ng", "ssc"} & set(self.terms)):
            importlib.import_module("hmf")  # Slow, so it belongs to the set-up and not to the first point.

    def run(self, block: DataBlock) -> None:
        samples, given = Samples.read(block), self.ingredients.at(block)
        check_galaxies(self.options, self.hod, given, samples)
        if not self.hod:
            refuse_unknown(block, HOD_SECTION, ())
        self.notes |= given_note(given)
        for kind in kinds.POWER_SECTIONS.keys() & given.keys():
            if not self.tables_compared:
                _compare_power(block, kinds.POWER_SECTIONS[kind], given[kind])
            _write_power(block, kinds.POWER_SECTIONS[kind], given[kind], samples)
        self.tables_compared = True
        if samples.lenses and not self.in_haloes and not Galaxies.is_in(block):
            self._linear_bias(block, samples, given).write(block)
        terms = self.terms if self.context.switch.covariance else ()
        by_field = given.keys() & kinds.BY_FIELD
        if not (self.in_haloes or self.smf or by_field or "ng" in terms or "ssc" in terms):
            return
        hods = self._hods(block, samples, given)
        model = self.unchanged(self._model(block, samples, given, hods), grids_in_force())
        if self.in_haloes:
            self._write_galaxies(block, model, samples)
            self.bias_origin = f"[{self.section}] bias_table" if kinds.BIAS in given else self.bias_origin
        if self.smf and not StellarMassCounts.is_in(block):
            model.stellar_mass_counts(hods[0], self.smf[1].limits, self.context.switch.covariance).write(block)
        wanted: Products = {}
        if "ng" in terms and self.complete and samples.lenses:
            wanted |= self._shot_noise(block, model, samples, hods)
            self.notes |= {"bispectra": OWN_BISPECTRA} if kinds.TRISPECTRUM in given else {}
        if by_field:
            self._write_with_tables(block, model, samples, given, terms)
        if "ssc" in terms:
            wanted[Responses] = model.responses
        if "ng" in terms:
            wanted[Trispectra] = model.trispectra
        for record in side_by_side(*(make for kind, make in wanted.items() if not kind.is_in(block))):
            record.write(block)

    def _linear_bias(self, block: DataBlock, samples: Samples, given: Tables) -> Galaxies:
        parameters = GalaxyParameters(block, self.others, samples)
        if kinds.BIAS in given:
            parameters.refuse_unknown(BIAS, [])
            self.bias_origin = "the mean of bias_table over n(z)"
            return tabulated_bias(given[kinds.BIAS], samples.lenses)
        bias = parameters.bias(self.options.bias_section)
        if parameters.origins:
            self.notes["bias"] = f"Our model has {'; and '.join(dict.fromkeys(parameters.origins))}."
        self.bias_origin = " and ".join(dict.fromkeys(parameters.origins)) or f"[{self.options.bias_section or BIAS}]"
        return constant_bias(bias)

    def _hods(self, block: DataBlock, samples: Samples, given: Tables) -> list[Occupation]:
        """Read the parameters of the HOD, and return the HOD of each lens redshift bin."""
        if self.in_haloes:
            GalaxyParameters(block, self.others, samples).refuse_unknown(BIAS, [])
        if not self.hod:
            return []
        tabulated = given.get(kinds.MASS_OBSERVABLE)
        unused = halo_relations.RELATION_PARAMETERS if tabulated else ()
        bins = int(samples.lens_redshift_bin.max(initial=0)) + 1
        refuse_unknown(block, HOD_SECTION, parameter_names(self.hod, bins))
        values = {name: parameter(block, HOD_SECTION, name) for name in names_in(block, HOD_SECTION)}
        hods = hods_by_bin(self.hod, values, bins, unused)
        if self.smf:
            require_one_hod(hods, values)
        if "shared" not in self.notes and (shared := overridden(values, bins)):
            self.notes["shared"] = f"[{HOD_SECTION}] {', '.join(shared)}: no effect, as every bin has its own."
            warn(self.notes["shared"])
        if (idle := [name for name in values if name.startswith(unused)]) and "idle" not in self.notes:
            self.notes["idle"] = f"[{HOD_SECTION}] {', '.join(idle)} have no effect beside mass_observable_table."
            warn(self.notes["idle"])
        return halo_relations.with_tabulated_masses(tabulated, hods) if tabulated else hods

    def _model(self, block: DataBlock, samples: Samples, given: Tables, hods: list[Occupation]) -> HaloModel:
        names = ("matter", "satellites") if self.in_haloes else ("matter",)
        refuse_unknown(block, CONCENTRATION_SECTION, names)
        factors = {name: parameter(block, CONCENTRATION_SECTION, name, 1.0) for name in names}
        universe, z_range = read_universe(block), self._z_range(samples) if self.in_haloes or self.smf else None
        model = model_for_survey(
            universe, self.options, self.context.accuracy, samples, given, hods, z_range, **factors
        )
        return dataclasses.replace(model, complete=True, cold=self._cold(block)) if self.complete else model

    def _cold(self, block: DataBlock) -> ColdMatter | None:
        cold = _read_cold_matter(block)
        if cold and not cold.is_possible:
            if self.notes.get("neutrinos") != OTHER_COLD_POWER:
                warn(OTHER_COLD_POWER)
            self.notes["neutrinos"] = OTHER_COLD_POWER
            return None
        if not cold and _neutrino_share(block) > 0:
            self.notes["neutrinos"] = NO_COLD_POWER
        return cold

    def _z_range(self, samples: Samples) -> Floats:
        if not self.smf:
            return modelled_redshifts(samples)
        if samples.counted or not samples.lenses:
            limits = self.smf[1].redshift_limits(samples)
            wider = modelled_redshifts(samples, float(limits.min()), float(limits.max()))
            return wider if samples.lenses else np.array([[limits.min(), limits.max()]])
        return modelled_redshifts(samples, self.smf[1].z_min, max(self.smf[1].z_max or (0,)))

    def _write_galaxies(self, block: DataBlock, model: HaloModel, samples: Samples) -> None:
        if not Galaxies.is_in(block):
            model.galaxies().write(block)
            self.bias_origin = f"the mean over n(z) of the HOD {self.options.galaxies}"
        if not GalaxySpectra.is_in(block):
            model.galaxy_spectra().write(block)
        if self.context.switch.covariance:
            self._compare_densities(model, samples)

    def _shot_noise(self, block: DataBlock, model: HaloModel, samples: Samples, hods: list[Occupation]) -> Products:
        """Lenses to which another module has given fields of its own are not the model's, and are left to that one."""
        if (Galaxies.read(block).field != (model.lens_fields if self.in_haloes else MATTER)).any():
            return {}
        count, smf = len(samples.lenses), self.smf
        products: Products = {
            Bispectra: lambda: model.bispectra(self._z_range(samples)),
            MeanDensities: lambda: model.mean_densities(count),
        }
        if smf:
            shared = samples.lens_stellar_mass if self.in_haloes and not samples.counted else None
            products[CountedLenses] = lambda: model.counted_lenses(hods[0], smf[1].limits, shared, count)
        return products

    def _compare_densities(self, model: HaloModel, samples: Samples) -> None:
        predicted = predicted_densities(model.universe, [model.occupied(own) for own in model.lenses], samples.lenses)
        if "density" not in self.notes and (warning := density_warning(predicted, samples.lens_n_eff)):
            warn(warning)
        self.notes["density"] = density_note(predicted, samples.lens_n_eff)

    def _write_with_tables(
        self, block: DataBlock, model: HaloModel, samples: Samples, given: Tables, terms: tuple[str, ...]
    ) -> None:
        """Write every record that has channels anew, for fields in which each lens that a table names stands apart."""
        numbers = population_numbers(self.options.lens_populations, len(samples.lenses))
        named = named_populations((given[kind] for kind in kinds.BY_FIELD if kind in given), numbers)
        galaxies = Galaxies.read_if_present(block)
        fields = table_fields(galaxies, numbers, named, samples, self._z_range(samples), model.universe.z_max)
        spectra = GalaxySpectra.read(block).tables if GalaxySpectra.is_in(block) else ()
        spectra = polyspectra.galaxy_spectra(fields, given.get(kinds.GALAXY_POWER), model.universe, spectra)
        if fields.galaxies:
            fields.galaxies.write(block)
            GalaxySpectra(spectra).write(block)
        if "ssc" in terms:
            responses = functools.cache(lambda: (Responses.read_if_present(block) or model.responses()).tables)
            Responses(polyspectra.channel_tables(fields, given.get(kinds.RESPONSE), responses)).write(block)
        if "ng" in terms:
            tables = polyspectra.trispectrum_tables(
                fields, given.get(kinds.TRISPECTRUM), given.get(kinds.RIDGE),
                lambda: (Trispectra.read_if_present(block) or model.trispectra()).tables,
            )  # fmt: skip
            Trispectra(tables).write(block)
        if counts := StellarMassCounts.read_if_present(block):
            polyspectra.counts_by_field(fields, counts).write(block)

    def understood(self, block: DataBlock) -> Understood:
        found = Understood()
        if galaxies := Galaxies.read_if_present(block):
            found.add("lens", "bias", mean_biases(galaxies, Samples.read(block).lenses), self.bias_origin)
        return found

    def saved(self, block: DataBlock, harmonic_terms: bool) -> dict[str, SavedTables]:
        """The ingredients of this point, for `[save_covariance] ingredients`."""
        samples, given, galaxies = Samples.read(block), self.ingredients.at(block), Galaxies.read_if_present(block)
        hods = self._hods(block, samples, given)
        model = self._model(block, samples, given, hods)
        records = (record.read_if_present(block) for record in (GalaxySpectra, Responses, Trispectra))
        return {self.section: export.saved_model(model, hods, galaxies, kinds.BIAS in given, *records)}


def _hod_class(options: HaloModelOptions, smf: str | None) -> type[Occupation] | None:
    """Return the HOD of the lenses, or that of the stellar mass function in the section `smf` if they have none."""
    if options.counted_galaxies and (options.galaxies != "linear_bias" or not smf):
        raise OptionError("counted_galaxies needs galaxies = linear_bias, and a stellar mass function. Remove it.")
    name = options.counted_galaxies or options.galaxies
    hod = None if name in ("linear_bias", "table") else occupation_class(name)
    if smf and not (hod and hod.has_stellar_mass):
        raise OptionError(
            f"galaxies: the smf of [{smf}] needs an HOD with stellar masses, such as csmf. Beside linearly biased "
            "lenses, set counted_galaxies = csmf."
        )
    return hod


def _compare_power(block: DataBlock, section: str, given: UserTable) -> None:
    """Warn if a table of P(k) is far from the cosmology's on large scales, as one in other units is."""
    (z, k), power = given.only.axes, given.only.values[0, 0]
    if block.has_section(section) and k[0] <= 0.01 <= k[-1] and (power > 0).all():
        ln_k, own = np.log([0.01]), read_power(block, section)
        ratio = np.exp(np.interp(ln_k, np.log(k), np.log(power)) - own.log(np.minimum(z[:1], own.z[-1]), ln_k))
        for message in power_warnings(given.kind.option, ratio.item(), parameter(block, PARAMETERS, "h0", 0.7)):
            warn(message)


def _model_on_grids(model: HaloModel, grids: object) -> HaloModel:
    """Return the model. The grids are an argument only so that a `Memo` sees them change."""
    return model


def _write_power(block: DataBlock, section: str, given: UserTable, samples: Samples) -> None:
    if not block.has_section("distances"):
        raise missing_product("distances", "cosmology")
    z_max = block["distances", "z"][-1]
    z, k, power = polyspectra.matter_power(given, kinds.matter_table_depth(samples, z_max), z_max)
    tables = {section: power}
    if section == "matter_power_lin" and (cold := _read_cold_matter(block)):
        tables[COLD_POWER] = power * np.exp(cold.ln_excess(z, np.log(k)))
    for name, values in tables.items():
        if block.has_section(name):
            delete_section(block, name)
        block.put_grid(name, "z", z, "k_h", k, "p_k", np.ascontiguousarray(values))


def _neutrino_share(block: DataBlock) -> float:
    """Return Omega_nu / Omega_m of the massive neutrinos."""
    physical = parameter(block, PARAMETERS, "omnuh2", 0.0) / parameter(block, PARAMETERS, "h0") ** 2
    return parameter(block, PARAMETERS, "omega_nu", physical) / parameter(block, PARAMETERS, "omega_m")


def _read_cold_matter(block: DataBlock) -> ColdMatter | None:
    if not (block.has_section(COLD_POWER) and block.has_section("matter_power_lin") and _neutrino_share(block) > 0):
        return None
    return ColdMatter.of(
        1 - _neutrino_share(block), read_power(block, COLD_POWER), read_power(block, "matter_power_lin")
    )


setup, execute = entry_points(HaloModelStage)
