"""Which geometry the Gaussian terms get, and what the summary says about it."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from covsis.common.arrays import ARCMIN, Floats
from covsis.common.errors import InputError, warn
from covsis.common.memo import Memo
from covsis.common.physics.pair_density import half_angle
from covsis.common.records.coupling import PAIRS, CoarseMaps, MaskCoupling
from covsis.common.records.projection import Spectra
from covsis.common.records.survey import PairRatio
from covsis.filters.coupling.bands import RESOLUTION
from covsis.filters.geometry.area import AreaGeometry
from covsis.filters.geometry.mask import MaskGeometry
from covsis.filters.moments.filter_bank import FilterBank
from covsis.filters.pseudo_cl.master import PseudoFilters

Geometry = AreaGeometry | MaskGeometry
IDEAL = (
    "The footprint is an area alone, so the pair counts are ideal: no edge or hole removes a pair. "
    "A real survey has fewer. Give its mask or its pair counts, or set [terms] mask_coupling = pairs for a cap."
)
NO_ESTIMATOR = "statistics that are given in l alone, as they do not say how they are measured on a mask"
REMEDY = "Give those estimator = master, compute them in another run, or set [terms] mask_coupling = none."


class GeometryChoice:
    """Keeps the geometry for as long as the survey and the filters stay the same. `note` describes it."""

    def __init__(self) -> None:
        self._area, self._mask = Memo(AreaGeometry), Memo(self._new_mask)
        self.note, self.together = "", False
        self._comparison: Callable[[Callable[[Geometry], Floats]], str] | None = None
        self._described: Geometry | None = None

    def __call__(
        self,
        bank: FilterBank,
        inverse_area: Floats,
        ratios: Sequence[PairRatio],
        coupling: MaskCoupling | None,
        spectra: Spectra,
    ) -> Geometry:
        area = self._area(bank, inverse_area, ratios)
        tracers = (spectra.n_source, len(spectra.cl) - spectra.n_source), spectra.curved_sky
        usable = coupling if coupling and coupling.method != "none" and _can_couple(bank, coupling) else None
        geometry = self._mask(area, usable, *tracers) if usable else area
        if geometry is not self._described:
            self._described, self._comparison = geometry, None
            self._describe(geometry, coupling, bool(ratios), tracers)
        return geometry

    def compare(self, variances: Callable[[Geometry], Floats]) -> None:
        """Add to the note how a new geometry differs from the next best, given the variances that each one gives."""
        if self._comparison:
            self.note, self._comparison = f"{self.note} {self._comparison(variances)}", None

    def _new_mask(self, area: AreaGeometry, coupling: MaskCoupling, counts: tuple[int, int], curved: bool) -> Geometry:
        return MaskGeometry(area, coupling, counts, curved, self.together)

    def _describe(
        self, geometry: Geometry, coupling: MaskCoupling | None, has_pairs: bool, tracers: tuple[tuple[int, int], bool]
    ) -> None:
        if isinstance(geometry, MaskGeometry):
            self.note = _mask_note(geometry)
            if geometry.coupling.method == "exact" and geometry.long:
                self._comparison = lambda variances: _exact_note(geometry, variances, tracers)
            return
        moments = geometry.bank.moments
        self.note = IDEAL if moments.real and not has_pairs else ""
        if coupling and coupling.method != "none" and moments.harmonic:
            self.note = f"The mask enters the sample variance through its area alone, because of the {NO_ESTIMATOR}."
            if moments.real:
                warn(f"{self.note} {REMEDY}")
        elif coupling and moments.real and not moments.harmonic:
            self.note = "The pair counts enter the pure noise alone."
            self._comparison = lambda variances: _pairs_note(MaskGeometry(geometry, coupling, *tracers), variances)


def _ideal_spectra(bank: FilterBank) -> bool:
    return not all(isinstance(filters, PseudoFilters) for filters in bank.moments.harmonic)


def _can_couple(bank: FilterBank, coupling: MaskCoupling) -> bool:
    if _ideal_spectra(bank) and any(isinstance(filters, PseudoFilters) for filters in bank.moments.harmonic):
        raise InputError(
            f"Band powers of masked maps cannot share a matrix with the {NO_ESTIMATOR}. Give those "
            "estimator = master too, or compute them in another run."
        )
    if _ideal_spectra(bank) and not coupling.by_default:
        raise InputError(f"[terms] mask_coupling = {coupling.method} cannot serve the {NO_ESTIMATOR}. {REMEDY}")
    return bool(bank.groups) and not _ideal_spectra(bank)


def _coarse_bands_note(geometry: MaskGeometry) -> str:
    """Name the band powers whose modes are nearly as long as the footprint is wide."""
    coupling, parts = geometry.coupling, dict[str, None]()
    for own in geometry.groups:
        # On a strip, the pair density has fallen to half at 0.8 of its width.
        width = half_angle(coupling.theta, coupling.shapes[own.shape, PAIRS], 20 * ARCMIN) / 0.8
        for filters in (one for one in own.group.sets if isinstance(one, PseudoFilters)):
            if (low := filters.scales.centre[filters.scales.centre * width < 10]).size:
                parts[f"l = {' '.join(f'{ell:.0f}' for ell in low)} of {own.group.probe}"] = None
    if not parts:
        return ""
    return f" In the bands at {'; '.join(parts)}, l times the footprint's width is below 10, so they are less certain."


def _mask_note(geometry: MaskGeometry) -> str:
    coupling, long = geometry.coupling, geometry.long
    note = f"The footprint enters every Gaussian term, from {coupling.origin} (mask_coupling = {coupling.method})."
    if long:
        note += (
            f" Modes below l = {long.bands.nodes[long.bands.n_long]:.0f} are traced on {len(long.sky.weight)} map(s)."
        )
    if long and coupling.file:
        note += f" The traces were {'read from' if long.was_read else 'written to'} {coupling.file}."
    if geometry.leakage and (ell := geometry.leakage.first_unsampled):
        note += (
            f" From the band at l = {ell:.0f} on, the E modes that the mask leaks into B modes come from its pair "
            "density alone. Where their signal is well above the noise, the errors of BB are then too small."
        )
    return note + _coarse_bands_note(geometry)


def _pairs_note(geometry: MaskGeometry, variances: Callable[[Geometry], Floats]) -> str:
    return (
        "With [terms] mask_coupling = pairs they would enter every Gaussian term, which at the first point multiplies "
        f"the errors by {_span(variances(geometry), variances(geometry.area))}."
    )


def _exact_note(
    geometry: MaskGeometry, variances: Callable[[Geometry], Floats], tracers: tuple[tuple[int, int], bool]
) -> str:
    """Half the difference between two draws of the random fields is the sampling error of their mean."""
    first, second = (variances(geometry.one_draw(number)) for number in (0, 1))
    mean = (first + second) / 2
    error = np.abs(np.divide(first - second, 4 * mean, out=np.zeros(len(mean)), where=mean > 0))
    coupling = geometry.coupling
    cheaper = dataclasses.replace(coupling, method="pairs", file=None, maps=(_for_pairs(coupling.maps[0]),))
    pairs = variances(MaskGeometry(geometry.area, cheaper, *tracers))
    return (
        f"At the first point, their sampling error in a standard deviation is {np.sqrt(np.mean(error**2)):.2%} "
        f"(root-mean-square) and {error.max():.2%} at most, and `pairs` gives {_span(pairs, mean)} of these errors."
    )


def _for_pairs(maps: CoarseMaps) -> CoarseMaps:
    """Return the maps of `exact`, averaged down to the resolution that `pairs` needs."""
    shrink = 2 ** int(np.log2(maps.nside / (RESOLUTION / 2 * maps.last_mode[0])))
    pixels, parent = np.unique(maps.pixels // shrink**2, return_inverse=True)
    weight, noise = (
        np.array([np.bincount(parent, row) for row in own]) / shrink**2 for own in (maps.weight, maps.noise)
    )
    return dataclasses.replace(
        maps, last_mode=maps.last_mode[:1], nside=maps.nside // shrink, pixels=pixels, weight=weight, noise=noise
    )


def _span(variances: Floats, reference: Floats) -> str:
    """Return the range of the ratios of two sets of standard deviations, in words."""
    both = (variances > 0) & (reference > 0)
    ratio = np.sqrt(variances[both] / reference[both]) if both.any() else np.ones(1)
    return f"{ratio.min():.3f} to {ratio.max():.3f}"
