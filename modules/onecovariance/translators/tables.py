"""Tabulated spectra, trispectra, occupations and biases, written anew in the layouts that covsis reads."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from covsis.common.arrays import Floats
from covsis.formats.tables import read_table
from covsis.halo_model.user_tables.polyspectra import LEAST_NODES
from covsis.onecovariance.config import Config, Section
from covsis.onecovariance.draft import Draft
from covsis.onecovariance.translators.galaxies import Lenses
from covsis.onecovariance.translators.occupation import tabulated_numbers
from covsis.onecovariance.translators.probes import Probes

TRISPECTRA = ("gggg", "gggm", "ggmm", "gmgm", "mmgm", "mmmm")
"""These are the last six columns of a table of trispectra. The first two legs carry its first wavenumber."""


def translate_angular_spectra(config: Config, probes: Probes, lenses: Lenses, draft: Draft) -> Floats | None:
    """Translate the tables of C(l), and return their multipoles if there are any."""
    section, ell = config["tabulated inputs files"], None
    kinds = {
        "cmm_file": ("shear", probes.has_sources, 1, 1),
        "cgm_file": ("ggl", probes.has_sources and probes.has_lenses, lenses.masses, 1),
        "cgg_file": ("clustering", probes.has_lenses, lenses.masses, lenses.masses),
    }
    for key, (probe, needed, first, second) in kinds.items():
        if not needed or not section.is_set(key):
            continue
        if "?" in section.text(key):
            section.refuse(key, "give one file that holds every pair of bins")
        elif not (section.folder("cell_directory", "input_directory") / "".join(section.words(key))).is_file():
            section.ignore(key, "there is no such file, so the spectrum is computed, as OneCovariance would")
            draft.warn(f"{key} names no file, so that spectrum is computed, as in OneCovariance.")
        else:
            table = section.table(key, "cell_directory", 3 + first * second)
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
    """Tables number the stellar-mass samples, which all redshift bins share."""
    section, options = config["tabulated inputs files"], draft.ini["halo_model"]

    def add(name: str, header: str, rows: Sequence[Floats], beyond: str = "power_law") -> None:
        if len(rows):
            table = draft.table(f"{name}.txt", header, np.vstack(rows))
            options.update({f"{name}_table": table, f"extrapolation_{name}": beyond})
            draft.remark(f"Beyond its ends, {table} is continued by extrapolation_{name} = {beyond}.")

    if section.is_set("pmm_file"):
        add("matter_power", "z k power", [section.table("pmm_file", "powspec_directory", 3)])
    spectra = list(_galaxy_spectra(section, lenses, draft)) if probes.has_lenses else []
    add("galaxy_power", "z k i j power", spectra)
    if spectra and lenses.populations > 1 and section.is_set("pgg_file"):
        draft.remark("Pgg_file has no spectra between different stellar-mass samples: those come from the model.")
    has_hod = lenses.has_hod and probes.has_lenses
    occupations = _occupations(section, lenses.populations, draft) if has_hod else []
    add("occupation", "z log10_m i centrals satellites", occupations, "zero")
    trispectra = list(_trispectra(section, lenses.populations if has_hod else 0)) if "ng" in draft.terms else []
    add("trispectrum", "z k q i j m n trispectrum", trispectra)
    if (spectra or occupations or any(rows[:, 3:7].any() for rows in trispectra)) and not lenses.diagonal:
        options["lens_populations"] = list(range(1, lenses.populations + 1)) * lenses.bins
    if has_hod and section.is_set("effbias_file"):
        z, *bias = section.table("effbias_file", "effbias_directory", 1 + lenses.populations).T
        columns = bias if lenses.diagonal else bias * lenses.bins
        options |= {"bias_table": draft.table("bias.txt", "z, then b of each lens", z, *columns)}
        options["extrapolation_bias"] = "linear"


def _galaxy_spectra(section: Section, lenses: Lenses, draft: Draft) -> Iterator[Floats]:
    for key in filter(section.is_set, ("pgm_file", "pgg_file")):
        if "bias_table" in draft.ini["halo_model"]:
            section.refuse(key, "OneCovariance multiplies it by the b(z) of bias_files too. Remove one of the two")
            continue
        z, k, *spectra = section.table(key, "powspec_directory", 2 + lenses.populations).T
        for number, power in enumerate(spectra, 1):
            yield _rows(z, k, number if key == "pgg_file" else 0, number, power)


def _occupations(section: Section, populations: int, draft: Draft) -> list[Floats]:
    numbers = tabulated_numbers(section, populations)
    if (most := max((centrals.max() for _, centrals, _ in numbers), default=0)) > 1:
        draft.differs(
            f"The tables give a halo up to {most:.4g} centrals, as OneCovariance's log-normal is not normalised. A "
            "halo has one at most, so inputs/occupation.txt is cut there."
        )
    return [
        _rows(0, mass, number, np.minimum(centrals, 1), satellites)
        for number, (mass, centrals, satellites) in enumerate(numbers, 1)
    ]


def _trispectra(section: Section, populations: int) -> Iterator[Floats]:
    """Yield the blocks of each file `name_<z>.ending`. Its samples count from 0, and a column of zeros is not given."""
    if not section.is_set(key := "trispec_file"):
        return
    named = section.folder("trispec_directory", "input_directory") / section.text(key)
    pattern = re.compile(rf"{re.escape(named.stem)}_([0-9]+\.?[0-9]*){re.escape(named.suffix)}")
    files = {float(found[1]): path for path in named.parent.glob("*") if (found := pattern.fullmatch(path.name))}
    if len(files) < LEAST_NODES:
        raise section.error(
            key,
            f"needs files like '{named.parent / named.stem}_0.5{named.suffix}' for {LEAST_NODES} or more redshifts.",
        )
    for z, path in sorted(files.items()):
        if (table := read_table(path).values).shape[1] != 10:
            raise section.error(key, f"needs log10 k1, log10 k2, two samples and six trispectra in '{path}'.")
        blocks: dict[object, Floats] = {}
        for samples in np.unique(table[:, 2:4], axis=0):
            rows = table[(table[:, 2:4] == samples).all(axis=1)]
            for name, values in zip(TRISPECTRA, rows[:, 4:].T, strict=True):
                legs = [int(samples[leg // 2]) + 1 if field == "g" else 0 for leg, field in enumerate(name)]
                if values.any() and max(legs) <= populations:
                    same = tuple(sorted([tuple(sorted(legs[:2])), tuple(sorted(legs[2:]))]))
                    blocks.setdefault(same, _rows(z, 10 ** rows[:, 0], 10 ** rows[:, 1], *legs, values))
        yield from blocks.values()


def _rows(*columns: Floats | float) -> Floats:
    return np.column_stack(np.broadcast_arrays(*columns))
