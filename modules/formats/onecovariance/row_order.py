"""Where each row of a result stands in OneCovariance's files, and the names that they give it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import OptionError
from covsis.formats.onecovariance.options import OneCovarianceOptions
from covsis.formats.results.result import Result

PROBES = ("gg", "gm", "+", "-", "smf")
"""Clustering, galaxy-galaxy lensing, xi+ or E, xi- or B, and the stellar mass function."""
BLOCKS = (
    *[("gg", other) for other in PROBES[:4]],
    *[("gm", "gm"), ("+", "gm"), ("-", "gm")],
    *[("+", "+"), ("+", "-"), ("-", "-")],
)


@dataclass(frozen=True)
class OneCovarianceFamily:
    """A family is a set of statistics that one of OneCovariance's files can hold together.

    types   ours, for the first four PROBES
    words   OneCovariance's, which it joins into the name of a block
    scales  the titles of the list's two columns of scales
    """

    types: tuple[str | None, ...]
    words: tuple[str, ...]
    scales: str

    def name(self, first: str, second: str) -> str:
        """Name the block of two keys of `probes_of`. Beside gm, shear is first in the columns but may be named last."""
        places = [PROBES.index(probe_of(key)) for key in (first, second)]
        if self is TABULATED:
            return "__".join(f"{self.words[n]}_summary_{k[-1]}" for n, k in zip(places, (first, second), strict=True))
        return "".join(self.words[place] for place in sorted(places)).replace("gmmm", "mmgm")


HARMONIC = OneCovarianceFamily(("cl_clustering", "cl_ggl", "cl_e", None), ("gg", "gm", "mm", ""), "ell1\tell2\t")
REAL = OneCovarianceFamily(("w", "gamma_t", "xi_plus", "xi_minus"), ("gg", "gm", "xip", "xim"), "theta1\ttheta2\t")
COSEBIS = OneCovarianceFamily(
    ("psi_clustering", "psi_ggl", "cosebis_e", "cosebis_b"), ("Psigg", "Psigm", "Emm", "Bmm"), "n1\t\tn2"
)
BAND_POWERS = OneCovarianceFamily(
    ("bandpowers_clustering", "bandpowers_ggl", "bandpowers_e", "bandpowers_b"),
    ("CE_gg", "CE_gm", "CE_mm", "CB_mm"),
    "ell1\tell2\t",
)
TABULATED = OneCovarianceFamily(("custom",) * 4, ("gg", "gm", "mmE", "mmB"), "n\tm\t")
TABULATED_SECTIONS = {
    f"{word}_{letter}".lower(): probe + letter
    for probe, word in zip(PROBES, TABULATED.words, strict=False)
    for letter in "AB"
}
"""Tabulated statistics take their places by the names of their sections: gg_a, gg_b, gm_a, ..., mmb_b."""
SIX_BY_TWO_SECTIONS = {
    "spec_spec": "ggA", "spec_photo": "ggB", "photo_photo": "ggC", "spec_ggl": "gmA", "photo_ggl": "gmB", "shear": "+",
}  # fmt: skip
"""So do the spectra of a 6x2pt matrix, whose lenses are spectroscopic or photometric."""
SIX_BY_TWO = replace(HARMONIC, scales="")
"""This family has no list."""


@dataclass(frozen=True)
class Probe:
    """A probe holds its rows in the order of the matrix file.

    labels  [row, 3] the two redshift bins and the stellar-mass sample, from 1
    index   [row] the number of the scale from 1; `scale` is the centre of its bin
    """

    rows: Ints
    labels: Ints
    index: Ints
    scale: Floats


def probe_of(key: str) -> str:
    """Return the entry of PROBES that a key stands for. A probe in several sections has a letter for each."""
    return key.rstrip("ABC")


def is_kept(first: str, second: str, options: OneCovarianceOptions, family: OneCovarianceFamily) -> bool:
    """Tell whether the files hold the block of two probes, or else zeros."""
    first, second = probe_of(first), probe_of(second)
    if first == second:
        return True
    if "smf" in (first, second):
        return options.onecovariance_smf_cross_terms
    return options.onecovariance_cross_terms or ({first, second} == {"+", "-"} and family is not REAL)


def summed_terms(result: Result, terms: Iterable[str], *where: Any) -> Floats:
    """Return the sum of those of the `terms` that the result has, at the elements `where`."""
    zero = np.zeros(np.broadcast_shapes(*map(np.shape, where)))
    return sum((result.terms[term][where] for term in terms if term in result.terms), zero)


def family_of(sections: Iterable[tuple[str, str]]) -> OneCovarianceFamily:
    """Return the one family that holds all statistics, which are given by their sections and types."""
    listed = [(section, kind) for section, kind in sections if kind != "smf"]
    names, types = {section for section, _ in listed}, [kind for _, kind in listed]

    def are_named(places: Mapping[str, str], family: OneCovarianceFamily, *others: str) -> bool:
        """Tell whether each section has one of the `places`, and the type that this family has there."""
        return len(names) == len(types) and all(
            section in places and kind in (family.types[PROBES.index(probe_of(places[section]))], *others)
            for section, kind in listed
        )

    if listed and are_named(TABULATED_SECTIONS, REAL, "custom"):
        return TABULATED
    if names - {"shear"} and are_named(SIX_BY_TWO_SECTIONS, HARMONIC):
        return SIX_BY_TWO
    for family in (HARMONIC, REAL, COSEBIS, BAND_POWERS, TABULATED):
        if set(types) <= set(family.types) and (len(set(types)) == len(types) or family is TABULATED):
            return family
    raise OptionError(
        f"onecovariance_list, onecovariance_matrix: these files cannot hold {' '.join(types)}. They hold each probe "
        "once, all as C(l) without B modes, correlation functions, COSEBIs, band powers or custom statistics."
    )


def probes_of(result: Result, lens_redshift_bin: Ints) -> tuple[OneCovarianceFamily, dict[str, Probe]]:
    """Return the family, and the probes in the matrix's order.

    `lens_redshift_bin` is the bin, from 0, that each lens sample is cut from.
    """
    family = family_of(dict.fromkeys(zip(result.statistic.tolist(), result.type.tolist(), strict=True)))
    if family is TABULATED:
        if unknown := set(result.statistic[result.type == "custom"].tolist()) - set(TABULATED_SECTIONS):
            section, known = min(unknown), " ".join(TABULATED_SECTIONS)
            raise OptionError(f"onecovariance_list, onecovariance_matrix: rename [{section}] to one of: {known}.")
        chosen = {key: result.statistic == section for section, key in TABULATED_SECTIONS.items()}
    elif family is SIX_BY_TWO:
        chosen = {key: result.statistic == section for section, key in SIX_BY_TWO_SECTIONS.items()}
    else:
        chosen = {probe: result.type == kind for probe, kind in zip(PROBES, family.types, strict=False)}
    chosen["smf"] = result.type == "smf"
    rows = {key: np.flatnonzero(mask) for key, mask in chosen.items() if mask.any()}
    return family, {key: _in_order(probe_of(key), rows[key], result, lens_redshift_bin) for key in rows}


def _in_order(probe: str, rows: Ints, result: Result, lens_redshift_bin: Ints) -> Probe:
    first, second, sample = result.bin1[rows], result.bin2[rows], np.ones(len(rows), int)
    keep = np.ones(len(rows), bool)
    if probe in ("gg", "gm"):
        first, sample = _redshift_and_mass(first, lens_redshift_bin)
    if probe == "gg":  # The files have no place for the spectrum of two different stellar-mass samples.
        second, other_sample = _redshift_and_mass(second, lens_redshift_bin)
        keep = sample == other_sample
    order = np.lexsort((result.index[rows], sample, second, first))
    order = order[keep[order]]
    labels, rows = np.column_stack([first, second, sample])[order], rows[order]
    return Probe(rows, labels, result.index[rows], _centres(result, rows))


def _redshift_and_mass(lens: Ints, lens_redshift_bin: Ints) -> tuple[Ints, Ints]:
    """Return the lenses' redshift bins and mass samples, from 1. A tracer past the lenses is a further bin."""
    extra = np.max(lens_redshift_bin, initial=-1) + 1 + np.arange(max(lens.max() - len(lens_redshift_bin), 0))
    bins = np.concatenate([lens_redshift_bin, extra]).astype(int)
    return bins[lens - 1] + 1, lens - np.searchsorted(bins, bins)[lens - 1]


def _centres(result: Result, rows: Ints) -> Floats:
    """Return the geometric mean of each bin's edges, or the arithmetic one where the bins are evenly spaced."""
    low, high = result.scale_min[rows], result.scale_max[rows]
    options: Mapping[str, Any] = result.provenance.get("options", {}).get(result.statistic[rows[0]], {})
    even = len(np.unique(low)) > 2 and np.ptp(high - low) <= (1 if result.type[rows[0]].startswith("cl_") else 1e-9)
    return (low + high) / 2 if even or options.get("spacing") == "linear" else np.sqrt(low * high)
