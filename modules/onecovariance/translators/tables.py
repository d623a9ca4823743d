"""Tabulated spectra and halo occupations, written anew in the layouts that covsis reads."""

from collections.abc import Iterator

import numpy as np

from covsis.common.arrays import Floats
from covsis.formats.tables import read_table
from covsis.onecovariance.config import Config, Section
from covsis.onecovariance.draft import Draft
from covsis.onecovariance.translators.galaxies import Lenses
from covsis.onecovariance.translators.probes import Probes

REFUSED = {
    "effbias_file": "the large-scale bias follows from the HOD; for a bias of your own, use bias_files",
    "trispec_file": "its layout is not certain. Give the table to [halo_model] trispectrum_table",
    "mor_cen_file": "its layout is not certain. Give the table to [halo_model] mass_observable_table",
    "mor_sat_file": "its layout is not certain. Give the table to [halo_model] mass_observable_table",
    "occprob_cen_file": "integrate it over each sample, and give occnum_cen_file",
    "occprob_sat_file": "integrate it over each sample, and give occnum_sat_file",
}


def translate_angular_spectra(config: Config, probes: Probes, lenses: Lenses, draft: Draft) -> Floats | None:
    """Translate the tables of C(l), and return their multipoles if there are any."""
    section, ell = config["tabulated inputs files"], None
    kinds = {
        "cmm_file": ("shear", probes.has_sources, 1, 1),
        "cgm_file": ("ggl", probes.has_sources and probes.has_lenses, lenses.masses, 1),
        "cgg_file": ("clustering", probes.has_lenses, lenses.masses, lenses.masses),
    }
    for key, (probe, needed, first, second) in kinds.items():
        if not needed or key not in section:
            continue
        if "?" in section.text(key):
            section.refuse(key, "give one file that holds every pair of bins")
        elif not (section.folder("cell_directory", "input_directory") / "".join(section.words(key))).is_file():
            section.ignore(key, "there is no such file, so the spectrum is computed, as OneCovariance would")
        else:
            table = _table(section, key, "cell_directory", 3 + first * second)
            ell, bins = np.unique(table[:, 0]), table[:, 1:3] - table[:, 1:3].min()
            rows = [
                np.column_stack([table[:, 0], bins * [first, second] + np.add(divmod(place, second), 1), spectrum])
                for place, spectrum in enumerate(table[:, 3:].T)
            ]
            beyond = "zero" if probes.family == "bandpowers" else "power_law"
            name = draft.table(f"{probe}_cl.txt", "ell bin1 bin2 cl", np.vstack(rows))
            draft.ini["projection"] |= {f"{probe}_cl_table": name, f"extrapolation_{probe}_cl": beyond}
            draft.remark(f"Beyond its ends, {name} is continued by extrapolation_{probe}_cl = {beyond}.")
    return ell


def translate_halo_tables(config: Config, probes: Probes, lenses: Lenses, draft: Draft) -> None:
    section, options = config["tabulated inputs files"], draft.ini["halo_model"]
    for key, reason in REFUSED.items():
        if key in section:
            section.refuse(key, reason)
    if "pmm_file" in section:
        name = draft.table("matter_power.txt", "z k power", _table(section, "pmm_file", "powspec_directory", 3))
        options |= {"matter_power_table": name, "extrapolation_matter_power": "power_law"}
    populations = lenses.bins if lenses.diagonal else lenses.masses
    if spectra := list(_galaxy_spectra(section, probes, lenses, populations)):
        name = draft.table("galaxy_power.txt", "z k i j power", np.vstack(spectra))
        options |= {"galaxy_power_table": name, "extrapolation_galaxy_power": "power_law"}
    keys = ("occnum_cen_file", "occnum_sat_file")
    if occupied := lenses.has_hod and any(key in section for key in keys):
        centrals, satellites = (_table(section, key, "input_directory", 1 + populations) for key in keys)
        if not np.array_equal(centrals[:, 0], satellites[:, 0]):
            raise section.error(keys[0], f"and {keys[1]} must have the same halo masses.")
        rows = [
            _rows(0, centrals[:, 0], number, centrals[:, number], satellites[:, number])
            for number in range(1, populations + 1)
        ]
        name = draft.table("occupation.txt", "z log10_m i centrals satellites", np.vstack(rows))
        options |= {"occupation_table": name, "extrapolation_occupation": "zero"}
        draft.remark(f"Haloes beyond the masses of {name} hold no galaxies: extrapolation_occupation = zero.")
    if (spectra or occupied) and not lenses.diagonal:
        options["lens_populations"] = list(range(1, populations + 1)) * lenses.bins
    if spectra and populations > 1 and "pgg_file" in section:
        draft.remark("Pgg_file has no spectra between different stellar-mass samples: those come from the HOD.")
    if spectra or "pmm_file" in section:
        draft.remark("The tables of P(k, z) are continued as power laws beyond their ends.")


def _galaxy_spectra(section: Section, probes: Probes, lenses: Lenses, populations: int) -> Iterator[Floats]:
    for key in ("pgm_file", "pgg_file"):
        if key in section and probes.has_lenses and not lenses.has_hod:
            section.refuse(key, "it contradicts unbiased_clustering or bias_files, by which lenses trace the matter")
        elif key in section and probes.has_lenses:
            z, k, *spectra = _table(section, key, "powspec_directory", 2 + populations).T
            for number, power in enumerate(spectra, 1):
                yield _rows(z, k, number if key == "pgg_file" else 0, number, power)


def _rows(*columns: Floats | int) -> Floats:
    return np.column_stack(np.broadcast_arrays(*columns))


def _table(section: Section, key: str, folder_key: str, width: int) -> Floats:
    path, *others = section.files(key, folder_key, "input_directory")
    if (table := read_table(path).values).shape[1] != width or others:
        raise section.error(key, f"must be one file of {width} columns, but '{path}' has {table.shape[1]}.")
    return table
