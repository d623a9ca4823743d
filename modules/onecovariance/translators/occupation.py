"""The halo occupation: its parameters, and the tables that stand in for parts of it."""

import math

import numpy as np
from scipy.integrate import simpson

from covsis.common.arrays import Floats
from covsis.formats.tables import read_table
from covsis.halo_model.hods.csmf import ConditionalStellarMassFunction
from covsis.halo_model.user_tables.halo_relations import RELATION_PARAMETERS
from covsis.onecovariance.config import Config, Section
from covsis.onecovariance.draft import Draft

MODELS = {
    "model_mor_cen": "double_powerlaw",
    "model_mor_sat": "double_powerlaw",
    "model_scatter_cen": "lognormal",
    "model_scatter_sat": "modschechter",
}
SHAPE = {"logm1": "log10_m1", "a": "gamma1", "b": "gamma2"}
KINDS = ("cen", "sat")


def _relation(section: Section, kind: str) -> dict[str, float]:
    """Read the double power law of centrals or of satellites. A key that the satellites lack is the centrals'."""
    m0, norm, *shape = (section.first(f"dpow_{key}_{kind}", f"dpow_{key}_cen") for key in ("logm0", "norm", *SHAPE))
    if section.number(norm, 1) <= 0:
        raise section.error(norm, "must be positive.")
    amplitude = section.number(m0) + math.log10(section.number(norm, 1))
    return {"log10_m0": amplitude} | dict(zip(SHAPE.values(), map(section.number, shape), strict=True))


def hod_parameters(section: Section) -> dict[str, float]:
    """Return the parameters of `galaxies = csmf`."""

    def for_satellites(stem: str) -> str:
        return section.first(f"{stem}_sat", f"{stem}_cen")

    central, satellite = (_relation(section, kind) for kind in KINDS)
    b0, b1, *_ = [*section.numbers(for_satellites("modsch_b")), 0.0]
    return central | {
        "sigma_c": section.number("logn_sigma_c_cen"),
        "alpha_s": section.number(for_satellites("modsch_alpha_s")),
        "b0": -b0 + 0.0,
        "b1": b1,
        "satellite_ratio": 10 ** min(satellite["log10_m0"] - central["log10_m0"], 300),
        "log10_m_pivot": section.number(for_satellites("modsch_logmref")),
    }


def translate_occupation(config: Config, draft: Draft) -> None:
    section = config["hod"]
    for key, model in MODELS.items():
        section.expect(key, model, f"only {model} is built in; others can be your own class in [halo_model] galaxies")
    values = hod_parameters(section)
    if any(section.numbers(section.first("modsch_b_sat", "modsch_b_cen"))[2:]):
        draft.remark("OneCovariance uses only the first two numbers of modsch_b, and so does covsis.")
    if (table := _mass_relations(config, values)) is not None:
        name = draft.table("mass_observable.txt", "log10_m central satellite", table)
        draft.ini["halo_model"] |= {"mass_observable_table": name, "extrapolation_mass_observable": "power_law"}
        values = {name: value for name, value in values.items() if name not in RELATION_PARAMETERS}
    draft.values["hod_parameters"] = values
    draft.differs(
        "All that depends on the HOD: OneCovariance's galaxy bias is 1.2 to 1.5 times higher below z = 1, because it "
        "rescales the halo bias; it counts up to 1.38 times the centrals, because its log-normal is not normalised; "
        "and its one-halo trispectra of galaxies have fixed factors of 0.49 and 0.8. In an example with a scatter of "
        "0.35 dex, its Gaussian variances of galaxies were 0.4 to 2 times ours."
    )
    draft.remark("OneCovariance reads the first number of modsch_b as -b0, so b0 in values.ini has the opposite sign.")


def _mass_relations(config: Config, values: dict[str, float]) -> Floats | None:
    """Return the columns log10 M, M_c and M_s, if those are tabulated or if satellites have their own shape."""
    section = config["tabulated inputs files"]
    if any(section.is_set(f"mor_{kind}_file") for kind in KINDS):
        keys = "mor_cen_file", "mor_sat_file" if section.is_set("mor_sat_file") else "mor_cen_file"
        central, satellite = (section.table(key, "mor_directory", 2) for key in keys)
        if not np.array_equal(central[:, 0], satellite[:, 0]) or min(central[:, 1].min(), satellite[:, 1].min()) <= 0:
            raise section.error(keys[0], "and mor_sat_file need the same halo masses, and positive stellar masses.")
        return np.column_stack([central[:, 0], np.log10(central[:, 1]), np.log10(satellite[:, 1])])
    relations = [_relation(config["hod"], kind) for kind in KINDS]
    if all(relations[0][name] == relations[1][name] for name in SHAPE.values()):
        return None
    mass = np.linspace(6, 18, 601)
    hods = (ConditionalStellarMassFunction(**values | relation) for relation in relations)
    return np.column_stack([mass, *(hod.log10_central_mass(10**mass) for hod in hods)])


def tabulated_numbers(section: Section, samples: int) -> list[tuple[Floats, Floats, Floats]]:
    """Return log10 M, N_c and N_s of each sample, from the tables of numbers or else of probabilities, if any."""
    if any(section.is_set(f"occnum_{kind}_file") for kind in KINDS):
        keys = [f"occnum_{kind}_file" for kind in KINDS]
        tables = [section.table(key, "input_directory", 1 + samples) for key in keys]
        centrals, satellites = ([(table[:, 0], column) for column in table[:, 1:].T] for table in tables)
    elif any(section.is_set(f"occprob_{kind}_file") for kind in KINDS):
        keys = ["occprob_cen_file", "occprob_sat_file" if section.is_set("occprob_sat_file") else "occprob_cen_file"]
        centrals, satellites = (_integrated(section, key, samples) for key in keys)
    else:
        return []
    if not all(np.array_equal(first[0], second[0]) for first, second in zip(centrals, satellites, strict=True)):
        raise section.error(keys[0], f"and {keys[1]} must have the same halo masses.")
    return [(*first, second[1]) for first, second in zip(centrals, satellites, strict=True)]


def _integrated(section: Section, key: str, samples: int) -> list[tuple[Floats, Floats]]:
    """Return log10 M and N = Int dm Phi(m | M) of each sample's file, whose columns are log10 M, log10 m and Phi."""
    if len(paths := section.files(key, "occprob_directory", "input_directory")) != samples:
        raise section.error(key, f"names {len(paths)} files. It needs one for each of {samples} stellar-mass samples.")
    numbers = []
    for path in paths:
        table = read_table(path).values
        mass = np.unique(table[:, 0])
        grid = table.reshape(len(mass), -1, 3) if table.shape[1] == 3 and not len(table) % len(mass) else None
        if grid is None or (mass != grid[..., 0].T).any() or (np.diff(grid[..., 1]) <= 0).any() or grid[0, -1, 1] > 30:
            raise section.error(key, f"needs rising log10 M, log10 M_star (fastest) and a probability in '{path}'.")
        numbers.append((mass, simpson(grid[..., 2], x=10 ** grid[..., 1])))
    return numbers
