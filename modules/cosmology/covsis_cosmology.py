"""The `cosmology` stage: CAMB's distances, growth and spectra, in the sections of the CosmoSIS standard library."""

import difflib
import math
from collections.abc import Collection

import numpy as np
from cosmosis.datablock import DataBlock

from covsis.common.errors import InputError, warn
from covsis.common.numerics.frozen import held
from covsis.common.pipeline.context import Context
from covsis.common.pipeline.parameters import names_in, parameter
from covsis.common.pipeline.stage import Stage, entry_points
from covsis.common.records.cosmology import COLD_POWER
from covsis.cosmology import parameters
from covsis.cosmology.boltzmann import Solution, Solver
from covsis.cosmology.options import CosmologyOptions
from covsis.cosmology.parameters import BARYON_DEFAULTS, BARYON_NAMES, BARYON_SECTION, NAMES, SECTION


class CosmologyStage(Stage):
    name = "cosmology"

    def __init__(self, context: Context, section: str) -> None:
        super().__init__(context, section)
        options = context.read(CosmologyOptions, section)
        self.baryon_names = BARYON_NAMES.get(options.nonlinear, ())
        self.given = self._names_in_values_file(SECTION, NAMES)
        parameters.check_not_repeated(self.given)
        if context.pipeline.modules[0].name.lower() == section:
            parameters.choose(self.given)
        for name in self._names_in_values_file(BARYON_SECTION, BARYON_DEFAULTS):
            if name not in self.baryon_names:
                warn(f"[{BARYON_SECTION}] {name} has no effect with [{section}] nonlinear = {options.nonlinear}.")
        self.solver = Solver(options, context.accuracy)

    def _names_in_values_file(self, section: str, known: Collection[str]) -> list[str]:
        """Any other name is an error, unless a module that is not ours might read it and it looks like no slip."""
        names = [name for its_section, name in self.context.start_values if its_section == section]
        alone = self.context.all_ours
        suspects = [name for name in names if alone or difflib.get_close_matches(name, known, cutoff=0.9)]
        parameters.check_names(section, suspects, known)
        for name in sorted(set(names) - set(known)):
            warn(f"[{section}] {name} is not read by [{self.section}]. If no other module reads it, it is misspelt.")
        return [name for name in names if name in known]

    def run(self, block: DataBlock) -> None:
        chosen = parameters.choose(names_in(block, SECTION), preferred=self.given)
        values = parameters.with_defaults({name: parameter(block, SECTION, name) for name in chosen})
        baryons = {name: parameter(block, BARYON_SECTION, name, BARYON_DEFAULTS[name]) for name in self.baryon_names}
        solution = self.solver.solve(values, baryons, held(self, None))
        held(self, solution.sigma_8_ratio)  # The points on frozen grids get this in place of None.
        _write_parameters(block, solution.parameters)
        _write_tables(block, solution)


def _write_parameters(block: DataBlock, derived: dict[str, float]) -> None:
    for name, value in derived.items():
        if not block.has_value(SECTION, name):
            block[SECTION, name] = value if isinstance(value, int) else float(value)
            continue
        # Codes differ by 1 % in the neutrinos' density, and by 1e-4 in whether radiation is counted.
        earlier = parameter(block, SECTION, name)
        if not math.isclose(earlier, value, rel_tol=1e-3, abs_tol=0 if name == "a_s" else 2e-4):
            raise InputError(
                f"[{SECTION}] {name} = {earlier:g} contradicts the other parameters, which give {value:g}. Remove it."
            )


def _write_tables(block: DataBlock, solution: Solution) -> None:
    for section, keys in (("distances", solution.distances), ("growth_parameters", solution.growth)):
        for name, value in keys.items():
            block[section, name] = np.ascontiguousarray(value) if np.ndim(value) else float(value)
    block.put_grid("matter_power_lin", "z", solution.z, "k_h", solution.k_h, "p_k", solution.linear)
    block.put_grid("matter_power_nl", "z", solution.z, "k_h", solution.k_h, "p_k", solution.nonlinear)
    if solution.cold is not None:
        block.put_grid(COLD_POWER, "z", solution.z, "k_h", solution.k_h, "p_k", solution.cold)


setup, execute = entry_points(CosmologyStage)
