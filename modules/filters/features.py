"""What the rows of a run depend on, by which the inputs without effect are found."""

from collections.abc import Iterator

import numpy as np

from covsis.common.options import stated_options
from covsis.common.physics.probes import LEGS
from covsis.common.pipeline.context import Context
from covsis.common.pipeline.cosmosis_compat import DataBlock
from covsis.common.pipeline.selection import included_terms, terms_options
from covsis.common.records.halo_model import MATTER
from covsis.common.records.projection import Kernels, Spectra
from covsis.common.records.result import GAUSSIAN
from covsis.common.records.survey import SOURCE, Footprints, Samples
from covsis.common.records.terms import CountTerms
from covsis.filters.pseudo_cl.master import PseudoFilters
from covsis.filters.rows.layout import Layout
from covsis.filters.rows.sections import Sections
from covsis.filters.statistics.catalogue import statistics_by_type
from covsis.filters.statistics.forms import Filters, RealSpaceFilters, noise_profiles
from covsis.filters.statistics.interface import DerivedStatistic


def features_of(context: Context, block: DataBlock, layout: Layout, spectra: Spectra) -> set[str]:
    """Return the included terms, and those keys of `effects.LACKING` that this run has."""
    features = set(included_terms(context))
    for group, filters in ((one, filters) for one in layout.groups for filters in one.sets):
        features |= {"spectra", *("sources" if leg == SOURCE else "lenses" for leg in LEGS[group.probe])}
        holds = {
            f"{group.probe} pairs": noise_profiles(filters) is not None,
            "depth": noise_profiles(filters) is not None or isinstance(filters, PseudoFilters),
            "b modes": group.odd or (group.probe == "shear" and _has_part(filters, "b")),
            "signal": (_has_part(filters, "e") and not group.odd) or isinstance(filters, PseudoFilters),
        }
        features |= {name for name, has in holds.items() if has}
    features |= {"lenses", "signal"} if len(layout.count_rows) else set()
    redshift_bin = Samples.read(block).lens_redshift_bin
    hod = "lenses" in features and context.announced.has_hod is not False
    terms, has_mask = terms_options(context), Footprints.read(block).mask_power is not None
    can_couple = bool(features & set(GAUSSIAN)) or ("ng" in features and has_mask)
    is_pseudo = any(isinstance(filters, PseudoFilters) for group in layout.groups for filters in group.sets)
    is_coupled = terms.coupling(has_mask, is_pseudo) != "none"
    shot_noise = terms.complete and {"ng", "lenses"} <= features
    holds = {
        "hod": hod,
        "b modes": (is_coupled and "sources" in features) or (spectra.curved_sky and "shear pairs" in features),
        "coupling": can_couple or shot_noise,
        "noise": bool(features & {"mix", "sn"}) or shot_noise or spectra.exact_share is not None,
        "footprint": included_terms(context) != ("mult",) or is_pseudo or len(layout.count_rows) > 0,
        "pair density": "sn" in features or (can_couple and is_coupled) or shot_noise,
        "haloes": hod or "ng" in features or ("ssc" in features and not terms.complete) or len(layout.count_rows) > 0,
        "mass samples": len(set(redshift_bin.tolist())) < len(redshift_bin),
        "count variance": (counts := CountTerms.read_if_present(block)) is not None
        and counts.sample_variance is not None,
        "signal": spectra.cl_b is not None,
        "mask": has_mask and not is_pseudo,
        "growth": context.announced.uses_growth is not False,
        "standard model": not terms.complete,
        "flat sky": not spectra.curved_sky,
        "other spectra": any(
            block.has_value(name, "ell") for name in block.sections() if not name.startswith("covsis")
        ),
    }
    return features | {name for name, has in holds.items() if has}


def _has_part(filters: Filters, mode: str) -> bool:
    """Say whether some filters answer to the modes "e" or "b"."""
    if isinstance(filters, RealSpaceFilters):
        return not (filters.pure_e if mode == "b" else filters.pure_b)
    return isinstance(filters, PseudoFilters) or bool(getattr(filters, mode).any())


def idle_bins(context: Context, samples: Samples, layout: Layout, spectra: Spectra) -> Iterator[str]:
    """Name the bins that no row has, in a family that other rows use; and any mixing that some rows ignore."""
    used = {int(tracer) for group in layout.groups for tracer in group.tracers.flat}
    families = {"source": range(spectra.n_source), "lens": range(spectra.n_source, len(spectra.cl))}
    for family, tracers in families.items():
        idle = [number for number, tracer in enumerate(tracers, 1) if tracer not in used]
        if 0 < len(idle) < len(tracers) and not (family == "lens" and len(layout.count_rows)):
            has_cmb = family == "lens" and bool(context.announced.has_cmb_lensing)
            galaxies = len(samples.sources if family == "source" else samples.lenses)
            options = [f"{family}_kernel_table"] * any(galaxies < n <= len(tracers) - has_cmb for n in idle)
            options += ["cmb_lensing", "cmb_lensing_noise_table"] * (has_cmb and len(tracers) in idle)
            named = f" ({', '.join(options)})" if options else ""
            yield f"No row has the {family} bin(s) {' '.join(map(str, idle))}{named}, so their inputs have no effect."
    if spectra.mixing is not None and (spectra.mixing != np.eye(len(spectra.mixing)))[spectra.n_source :].any():
        for name in dict.fromkeys(layout.labels.type):
            if issubclass(statistics_by_type()[name], DerivedStatistic):
                yield f"lens_mixing_table has no effect on {name}, which is of the unmixed bins."


def idle_areas(context: Context, layout: Layout) -> Iterator[str]:
    """Once one probe has an area of its own, all must. The Gaussian terms use only those of the rows' probes."""
    if not {"ng", "ssc"} & set(included_terms(context)) and not len(layout.count_rows):
        used = {group.probe for group in layout.groups}
        for probe in context.announced.probes_with_areas:
            if probe not in used:
                yield f"{probe}_area has no effect, as no row is of that probe."


def idle_matter_tables(context: Context, block: DataBlock, layout: Layout) -> Iterator[str]:
    """Lenses in haloes have fields of their own, so the matter's tables reach their rows only by magnification."""
    if (names := context.announced.matter_tables) and layout.groups:
        kernels = Kernels.read(block)
        sees_matter = kernels.matter.any(axis=1) | (kernels.field == MATTER)
        if not any(sees_matter[group.tracers].all(axis=1).any() for group in layout.groups):
            yield f"{' and '.join(names)}: no effect, as every row has lenses in haloes, and all labels are 0."


def idle_in_statistics(sections: Sections, layout: Layout, has_data_file: bool) -> tuple[list[str], list[str]]:
    """Return warnings on the types that have lost all rows and on options without effect, and notes on idle cuts."""
    warnings, notes, labels = [], [], layout.labels
    for section, options in sections.items():
        if empty := [name for name in options.types if name not in labels.type[labels.statistic == section]]:
            warnings.append(f"[{section}] has no rows of {' or '.join(empty)}: its scale cuts leave none.")
        pieces = (piece for piece in layout.pieces if section in piece.labels.statistic[:1])
        cuts = {} if has_data_file else getattr(options, "scale_range", {})  # A file's rows are cut as they are read.
        if cuts and all(piece.kept.all() for piece in pieces):
            notes.append(f"[{section}] scale_range_{min(cuts)} has no effect: the section's cuts remove no row.")
        weights, is_single = getattr(options, "ell_weights", ""), bool(getattr(options, "ell", None))
        if weights == "modes" and "ell_weights" in stated_options(options) and vars(options)["estimator"] == "master":
            warnings.append(f"[{section}] ell_weights = modes has no effect: estimator = master has equal weights.")
        if is_single and weights != "modes":
            warnings.append(f"[{section}] ell_weights has no effect, as ell lists single multipoles.")
        if is_single and vars(options)["spacing"] != "log" and all(name.startswith("cl_") for name in options.types):
            warnings.append(f"[{section}] spacing has no effect, as ell lists single multipoles.")
    return warnings, notes
