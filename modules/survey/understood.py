"""The survey's part of the summary, and its checks for slips of units."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from covsis.common.arrays import ARCMIN, DEG2, Floats
from covsis.common.inputs import plausible
from covsis.common.inputs.understood import Understood
from covsis.common.physics.redshifts import mean_and_width
from covsis.common.records.survey import LENS, SOURCE, Footprints, PairRatio, Samples
from covsis.survey.options import SurveyOptions
from covsis.survey.pairs.pair_counts import bin_pairs
from covsis.survey.samples.families import GalaxyFamily


def _areas(family: GalaxyFamily, footprints: Footprints) -> Floats:
    return footprints.area[footprints.of_bins(SOURCE if family.name == "source" else LENS, len(family.n_eff))] / DEG2


def implausible_inputs(
    options: SurveyOptions, families: Sequence[GalaxyFamily], samples: Samples, footprints: Footprints
) -> Iterator[str]:
    for family in (family for family in families if len(family.n_eff)):
        area = float(_areas(family, footprints).max())
        yield from plausible.density_warnings(family.name, float(family.n_eff.max()) * ARCMIN**2, area)
        if (scatter := options.of(family.name, "photoz_scatter") or 0) > 0.5:
            yield f"{family.name}_photoz_scatter = {scatter:g} is implausibly large. {plausible.PERCENT}"
        if family.bins:
            deepest = max(family.bins, key=lambda own: own.z[-1])
            mean = np.trapezoid(deepest.z * deepest.n, deepest.z) / np.trapezoid(deepest.n, deepest.z)
            yield from plausible.redshift_warnings(family.name, family.origin, float(mean))
    for name in (
        ("area", "source_area", "lens_area", "shear_area", "ggl_area", "clustering_area")
        if footprints.mask_power is None
        else ()
    ):
        if areas := getattr(options, name):
            yield from plausible.area_warnings(name, float(np.min(areas)))
    if len(samples.source_sigma_e):
        sigma_m = 0 if samples.m_covariance is None else np.sqrt(samples.m_covariance.diagonal().max())
        yield from plausible.shape_warnings(float(samples.source_sigma_e.min()), sigma_m)


def understood_family(
    family: GalaxyFamily,
    samples: Samples,
    footprints: Footprints,
    shifts: Sequence[float] | None,
    origin: Callable[..., str],
) -> Understood:
    """`shifts` are those of each sample, or None if the n(z) is another module's.

    `origin` says where the first of some options of [survey] that is given came from.
    """
    found, name = Understood(), family.name
    bins = samples.sources if name == "source" else samples.lenses
    sections = samples.source_sections if name == "source" else samples.lens_sections
    whence = f"the datablock's {' + '.join(sections)}" if shifts is None else family.origin
    found.add(name, "mean z", (mean_and_width(own)[0] for own in bins), whence)
    densities = (f"{name}_{option}" for option in ("n_eff", "n_eff_file", "parent_n_eff"))
    found.add(name, "n_eff", family.n_eff * ARCMIN**2, origin(*densities))
    if name == "source":
        found.add(name, "sigma_e", samples.source_sigma_e, origin("source_sigma_e", "source_sigma_e_file"))
    areas = f"{name}_mask", "mask", f"{name}_area", "area", "shear_area" if name == "source" else "clustering_area"
    found.add(name, "area", _areas(family, footprints), origin(*areas))
    if shifts is None:
        found.add(name, "shift", [None] * len(bins), "whatever the earlier modules have applied")
    else:
        found.add(name, "shift", shifts, f"[{name}_photoz_errors]" if any(shifts) else "none")
    return found


def pair_count_origins(samples: Samples, measured: Sequence[PairRatio], otherwise: str) -> str:
    """Say for each probe whether its pairs are counted in files, or are `otherwise`."""
    by_origin: dict[str, list[str]] = {}
    for probe in (probe for probe in ("shear", "ggl", "clustering") if bin_pairs(samples, probe)):
        count, pairs = sum(ratio.probe == probe for ratio in measured), len(bin_pairs(samples, probe))
        partly = f"measured for {count} of {pairs} pairs of bins and else {otherwise}"
        by_origin.setdefault("measured" if count == pairs else partly if count else otherwise, []).append(probe)
    return ", ".join(f"{origin} for {' and '.join(probes)}" for origin, probes in by_origin.items())
