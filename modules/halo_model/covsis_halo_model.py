"""The `halo_model` stage: how galaxies trace the matter, and the responses and trispectra of both."""

import dataclasses
import functools
import importlib
import re

import numpy as np
from cosmosis.datablock import DataBlock

from covsis.common.arrays import ARCMIN, Floats
from covsis.common.errors import ImpossiblePoint, OptionError, warn
from covsis.common.pipeline.context import Context
from covsis.common.pipeline.cosmosis_compat import delete_section
from covsis.common.pipeline.parameters import names_in, parameter, parameter_for_bins, refuse_unknown
from covsis.common.pipeline.selection import find_smf, included_terms
from covsis.common.pipeline.stage import Stage, entry_points
from covsis.common.records.cosmology import read_universe
from covsis.common.records.halo_model import Z_LIMIT, Galaxies, GalaxySpectra, Responses, StellarMassCounts, Trispectra
from covsis.common.records.storage import missing_product
from covsis.common.records.survey import Samples
from covsis.formats.ingredients.table_files import TableKind
from covsis.formats.ingredients.user_tables import Ingredients, SavedTables, UserTable, given_note
from covsis.halo_model.galaxies.lens_samples import check_galaxies, lens_populations
from covsis.halo_model.galaxies.linear_bias import constant_bias, tabulated_bias
from covsis.halo_model.galaxies.populations import predicted_density
from covsis.halo_model.model import HaloModel
from covsis.halo_model.occupation import Occupation, occupation_class
from covsis.halo_model.options import HaloModelOptions
from covsis.halo_model.user_tables import export as saved
from covsis.halo_model.user_tables import halo_relations as given_haloes
from covsis.halo_model.user_tables import kinds
from covsis.halo_model.user_tables import polyspectra as given_spectra
from covsis.halo_model.user_tables.fields import named_populations, own_fields, population_numbers

HOD, CONCENTRATION = "hod_parameters", "concentration_factors"
LENS_TAIL = 1e-4
"""The share of a lens sample, at each end, that lies outside the tables of its galaxies."""
OVERFULL = 2.0
"""How many times its HOD's density a lens sample may have without a warning."""

Tables = dict[TableKind, UserTable]


class HaloModelStage(Stage):
    """A product that an earlier module has put in the datablock is left as it is, but for what a table gives."""

    name = "halo_model"
    has_small_products = True

    def __init__(self, context: Context, section: str) -> None:
        super().__init__(context, section)
        self.options = context.read(HaloModelOptions, section)
        self.in_haloes = self.options.galaxies != "linear_bias"
        self.hod = (
            None if self.options.galaxies in ("linear_bias", "table") else occupation_class(self.options.galaxies)
        )
        self.ingredients = Ingredients(kinds.KINDS, self.options)
        self.terms = included_terms(context)
        for kind, terms in kinds.USED_BY.items():
            if self.ingredients.files[kind] and not ({*self.terms, "hod" if self.in_haloes else ""} & terms):
                warn(f"[{section}] {kind.option} has no effect on the terms that are included.")
        if self.options.one_loop and "ng" not in self.terms:
            warn(f"[{section}] one_loop has no effect, as ng is not among the terms that are included.")
        self.smf = find_smf(context)
        if self.smf and not (self.hod and self.hod.has_stellar_mass):
            raise OptionError(f"galaxies: the smf of [{self.smf[0]}] needs an HOD with stellar masses, such as csmf.")
        if self.in_haloes or {"ng", "ssc"} & set(self.terms):
            importlib.import_module("hmf")  # Slow, so it belongs to the set-up and not to the first point.

    def run(self, block: DataBlock) -> None:
        samples, given = Samples.read(block), self.ingredients.at(block)
        check_galaxies(self.options, self.hod, given, samples)
        if not self.hod:
            refuse_unknown(block, HOD, ())
        self.notes |= given_note(given)
        for kind in kinds.POWER_SECTIONS.keys() & given.keys():
            _write_power(block, kinds.POWER_SECTIONS[kind], given[kind], samples)
        if samples.lenses and not self.in_haloes and not Galaxies.is_in(block):
            _linear_bias(block, samples, given).write(block)
        terms = self.terms if self.context.switch.covariance else ()
        by_field = given.keys() & kinds.BY_FIELD
        if not (self.in_haloes or by_field or "ng" in terms or "ssc" in terms):
            return
        hods = self._hods(block, samples, given)
        model = self._model(block, samples, given, hods)
        if self.in_haloes:
            self._write_galaxies(block, model, samples, hods)
        if by_field:
            self._write_with_tables(block, model, samples, given, terms)
        if "ssc" in terms and not Responses.is_in(block):
            model.responses().write(block)
        if "ng" in terms and not Trispectra.is_in(block):
            model.trispectra().write(block)

    def _hods(self, block: DataBlock, samples: Samples, given: Tables) -> list[Occupation]:
        """The HOD of each lens redshift bin."""
        if self.in_haloes:
            refuse_unknown(block, "bias_lens", ())
        if not self.hod:
            return []
        tabulated = given.get(kinds.MASS_OBSERVABLE)
        unused = given_haloes.RELATION_PARAMETERS if tabulated else ()
        hods = _occupations(block, self.hod, int(samples.lens_redshift_bin.max()) + 1, unused)
        if self.smf and len(set(hods)) > 1:
            own = [name for name in names_in(block, HOD) if re.search(r"_\d+$", name)]
            raise OptionError(f"galaxies: an smf needs one HOD for all bins. Remove {', '.join(own)} from [{HOD}].")
        if (idle := [name for name in names_in(block, HOD) if name.startswith(unused)]) and "idle" not in self.notes:
            self.notes["idle"] = f"[{HOD}] {', '.join(idle)} have no effect beside mass_observable_table."
            warn(self.notes["idle"])
        return given_haloes.with_tabulated_masses(tabulated, hods) if tabulated else hods

    def _model(self, block: DataBlock, samples: Samples, given: Tables, hods: list[Occupation]) -> HaloModel:
        refuse_unknown(block, CONCENTRATION, ("matter", "satellites") if self.in_haloes else ("matter",))
        matter, satellites = (parameter(block, CONCENTRATION, name, 1.0) for name in ("matter", "satellites"))
        if min(matter, satellites) <= 0:
            raise ImpossiblePoint(f"[{CONCENTRATION}] matter and satellites must be greater than 0.")
        universe, numbers = read_universe(block), population_numbers(self.options.lens_populations, len(samples.lenses))
        lenses = lens_populations(hods, given.get(kinds.OCCUPATION), numbers, samples) if self.in_haloes else ()
        z_range, relation = self._z_range(samples) if lenses else None, None
        if table := given.get(kinds.CONCENTRATION):
            relation = given_haloes.concentration_relation(table, kinds.deepest(samples, min(universe.z_max, Z_LIMIT)))
        return HaloModel(universe, self.options, self.context.accuracy, lenses, z_range, matter, satellites, relation)

    def _z_range(self, samples: Samples) -> Floats:
        spans = kinds.spans(samples.lenses, LENS_TAIL)
        if self.smf:
            smf = self.smf[1]
            spans[:, 0] = np.minimum(spans[:, 0], np.inf if smf.z_min is None else smf.z_min)
            spans[:, 1] = np.maximum(spans[:, 1], max(smf.z_max or (0,)))
        return spans

    def _write_galaxies(self, block: DataBlock, model: HaloModel, samples: Samples, hods: list[Occupation]) -> None:
        if not Galaxies.is_in(block):
            model.galaxies().write(block)
        if not GalaxySpectra.is_in(block):
            model.galaxy_spectra().write(block)
        covariance = self.context.switch.covariance
        if self.smf and not StellarMassCounts.is_in(block):
            model.stellar_mass_counts(hods[0], self.smf[1].edges, covariance).write(block)
        if covariance:
            self._compare_densities(model, samples)

    def _compare_densities(self, model: HaloModel, samples: Samples) -> None:
        predicted = [
            predicted_density(model.universe, model.galaxy_haloes, population, lens)
            for population, lens in zip(model.lenses, samples.lenses, strict=True)
        ]
        excess = samples.lens_n_eff / predicted
        if excess.max() > OVERFULL and "density" not in self.notes:
            warn(
                f"lens_n_eff of lens {excess.argmax() + 1} is {excess.max():.3g} times the density of all the galaxies "
                "that its HOD holds. With so little shot noise, the matrix may be indefinite. Check both."
            )
        pairs = (f"{a:.3g} / {b:.3g}" for a, b in np.transpose([predicted, samples.lens_n_eff]) * ARCMIN**2)
        self.notes["density"] = f"Lenses per arcmin^2, predicted by the HOD / given: {', '.join(pairs)}."

    def _write_with_tables(
        self, block: DataBlock, model: HaloModel, samples: Samples, given: Tables, terms: tuple[str, ...]
    ) -> None:
        """Write every record that has channels anew, for fields in which each lens that a table names stands apart."""
        numbers = population_numbers(self.options.lens_populations, len(samples.lenses))
        named = named_populations((given[kind] for kind in kinds.BY_FIELD if kind in given), numbers)
        galaxies = Galaxies.read_if_present(block)
        fields = own_fields(galaxies, numbers, named, samples, self._z_range(samples), model.universe.z_max)
        spectra = GalaxySpectra.read(block).tables if GalaxySpectra.is_in(block) else ()
        spectra = given_spectra.galaxy_spectra(fields, given.get(kinds.GALAXY_POWER), model.universe, spectra)
        if fields.galaxies:
            fields.galaxies.write(block)
            GalaxySpectra(spectra).write(block)
        if "ssc" in terms:
            responses = functools.cache(lambda: (Responses.read_if_present(block) or model.responses()).tables)
            Responses(given_spectra.channel_tables(fields, given.get(kinds.RESPONSE), responses)).write(block)
        if "ng" in terms:
            tables = given_spectra.trispectrum_tables(
                fields, given.get(kinds.TRISPECTRUM), given.get(kinds.RIDGE),
                lambda: (Trispectra.read_if_present(block) or model.trispectra()).tables,
            )  # fmt: skip
            Trispectra(tables).write(block)
        if counts := StellarMassCounts.read_if_present(block):
            given_spectra.counts_for(fields, counts).write(block)

    def saved(self, block: DataBlock, harmonic_terms: bool) -> dict[str, SavedTables]:
        """The ingredients of this point, for `[save_covariance] ingredients`."""
        samples, given, galaxies = Samples.read(block), self.ingredients.at(block), Galaxies.read_if_present(block)
        hods = self._hods(block, samples, given)
        model = self._model(block, samples, given, hods)
        records = (record.read_if_present(block) for record in (GalaxySpectra, Responses, Trispectra))
        return {self.section: saved.saved_model(model, hods, galaxies, kinds.BIAS in given, *records)}


def _write_power(block: DataBlock, section: str, given: UserTable, samples: Samples) -> None:
    if not block.has_section("distances"):
        raise missing_product("distances", "cosmology")
    z_max = block["distances", "z"][-1]
    z, k, power = given_spectra.matter_power(given, kinds.deepest(samples, z_max), z_max)
    if block.has_section(section):
        delete_section(block, section)
    block.put_grid(section, "z", z, "k_h", k, "p_k", np.ascontiguousarray(power))


def _linear_bias(block: DataBlock, samples: Samples, given: Tables) -> Galaxies:
    if kinds.BIAS not in given:
        return constant_bias(parameter_for_bins(block, "bias_lens", "b", len(samples.lenses)))
    refuse_unknown(block, "bias_lens", ())
    return tabulated_bias(given[kinds.BIAS], samples.lenses)


def _occupations(block: DataBlock, hod: type[Occupation], count: int, unused: tuple[str, ...]) -> list[Occupation]:
    """`name_2` in the values file stands in for `name` in bin 2. The `unused` parameters may be left out."""
    fields = {field.name: field.name.lower() for field in dataclasses.fields(hod)}
    defaults = dict.fromkeys(unused, 1.0) | {
        field.name: field.default for field in dataclasses.fields(hod) if field.default is not dataclasses.MISSING
    }
    suffixes = [f"_{number}" for number in range(1, count + 1)]
    refuse_unknown(block, HOD, [key + suffix for key in fields.values() for suffix in ("", *suffixes)])

    def value(name: str, suffix: str) -> float:
        key = fields[name] + suffix
        return parameter(block, HOD, key if block.has_value(HOD, key) else fields[name], defaults.get(name))

    return [hod(**{name: value(name, suffix) for name in fields}) for suffix in suffixes]


setup, execute = entry_points(HaloModelStage)
