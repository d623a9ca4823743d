"""Giving each pair of bins the band powers of its own masks."""

import copy
import dataclasses
from collections.abc import Iterator

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import InputError, warn
from covsis.common.records.coupling import MaskSpectra, samples_of_tracers
from covsis.filters.pseudo_cl.file_windows import leakage, master_edges, own_bands
from covsis.filters.pseudo_cl.master import MaskPair, PseudoFilters, band_powers, band_weights
from covsis.filters.rows.layout import Group, Layout
from covsis.filters.statistics.forms import Filters, HarmonicFilters

WINDOW_REACH = 1.5
"""Windows are followed to this many times the last band's edge, or as far as the masks' spectrum goes."""
DOUBTFUL, WRONG = 0.05, 0.5
"""A file's windows may differ from those of the mask by the first of these shares of their leakage without a warning,
and by the second without an error."""


class PseudoSpectra:
    """Turns the filters that ask for it into `PseudoFilters`. `notes` are what the summary should say about that."""

    def __init__(self, masks: MaskSpectra | None, counts: tuple[int, int]) -> None:
        self.masks, self.notes = masks, dict[str, str]()
        self._pairs: dict[tuple[int, int], MaskPair] = {}
        self._edges: dict[Filters, Ints | None] = {}
        self._worst = 0.0
        if masks:
            sample = samples_of_tracers(masks.n_source, masks.area, counts)
            self.spectrum_of = masks.of_pair[np.ix_(sample, sample)]

    def applied_to(self, layout: Layout) -> Layout:
        """Return the same rows, with the masked band powers in groups of their own for each pair of masks."""
        result = copy.copy(layout)
        result.groups = tuple(part for group in layout.groups for part in self._split(group))
        if self._worst > DOUBTFUL:
            warn(f"{self.notes['windows']} Check that [survey] has the masks or weight maps of the measurement.")
        return result

    def _split(self, group: Group) -> Iterator[Group]:
        masked = np.array([self._is_masked(filters) for filters in group.sets])
        if not masked.any():
            yield group
            return
        of_filter = np.repeat(masked, [len(filters.scales.centre) for filters in group.sets])
        if others := tuple(filters for filters, own in zip(group.sets, masked, strict=True) if not own):
            yield dataclasses.replace(group, sets=others, rows=group.rows[:, ~of_filter])
        wanted = [f for f, own in zip(group.sets, masked, strict=True) if own and isinstance(f, HarmonicFilters)]
        spectra = self.spectrum_of[*group.tracers.T]
        for number in dict.fromkeys(spectra.tolist()):
            sets = tuple(self._on_masks(filters, group.probe, number) for filters in wanted)
            own = spectra == number
            yield dataclasses.replace(group, tracers=group.tracers[own], sets=sets, rows=group.rows[own][:, of_filter])

    def _is_masked(self, filters: Filters) -> bool:
        if not isinstance(filters, HarmonicFilters) or filters.estimator == "ideal":
            return False
        if filters.estimator == "master" and not self.masks:
            raise InputError("estimator = master needs the survey's mask. Give it in [survey] mask, or remove this.")
        if filters.estimator == "master":
            return True
        if filters not in self._edges:
            self._edges[filters] = _edges_in_file(filters)
        if (edges := self._edges[filters]) is not None and not self.masks and "no mask" not in self.notes:
            self.notes["no mask"] = _without_mask(filters, edges)
            warn(self.notes["no mask"])
        return edges is not None and self.masks is not None

    def _pair(self, number: int, l_max: int) -> MaskPair:
        assert self.masks
        return self._pairs.setdefault((number, l_max), MaskPair(self.masks.spectra[number], l_max))

    def _on_masks(self, filters: HarmonicFilters, probe: str, number: int) -> PseudoFilters:
        assert self.masks
        sign, shear, fields = -1 if filters.b.any() else 1, probe == "shear", vars(filters).copy()
        if filters.estimator != "master":
            masks = self._pair(number, int(filters.ell[-1]))
            return PseudoFilters(**fields, masks=masks, parts=self._like_file(filters, masks, probe, sign), shear=shear)
        edges = np.ceil(np.round(np.append(filters.scales.low, filters.scales.high[-1]), 6)).astype(int)
        reach = min(int(WINDOW_REACH * edges[-1]) + 100, self.masks.spectra.shape[1] - 1)
        masks = self._pair(number, max(reach, edges[-1] - 1))
        parts, windows = band_powers(masks, band_weights(edges), probe, sign)
        ell = np.arange(1.0, masks.l_max + 1)
        fields |= {"ell": ell, "nu": ell + 0.5, "e": windows[:, 0, 1:], "b": windows[:, 1, 1:]}
        return PseudoFilters(**fields, masks=masks, parts=parts, shear=shear)

    def _like_file(self, filters: HarmonicFilters, masks: MaskPair, probe: str, sign: int) -> dict[int, Floats]:
        """Return the estimator whose windows on these masks are nearest to the file's, which must be close."""
        given, edges = _dense(filters), self._edges[filters]
        assert edges is not None
        rows, decoupled, trials = own_bands(given, edges), filters.estimator == "file", []
        for by_modes in (False, True):
            parts, windows = band_powers(masks, band_weights(edges, by_modes), probe, sign, decoupled)
            ours = windows[rows, int(sign < 0)]
            # Spectra that are not decoupled keep the normalisation of their masks, which the windows show.
            scale = np.ones((len(rows), 1)) if decoupled else (given.sum(axis=1) / ours.sum(axis=1))[:, None]
            miss = np.abs(given - scale * ours)[:, 1:].sum() / max(
                leakage(w, edges).sum() for w in (given, scale * ours)
            )
            trials.append((miss, {order: scale * part[rows] for order, part in parts.items()}))
            if miss < DOUBTFUL / 10:
                break
        miss, parts = min(trials, key=lambda trial: trial[0])
        self._worst = max(self._worst, miss)
        self.notes["windows"] = (
            "The data file's windows are those of a masked estimator. They differ from the ones that the survey's "
            f"masks give by up to {self._worst:.1%} of their leakage."
        )
        if miss > WRONG:
            raise InputError(
                f"{self.notes['windows']} So they were made with other masks. Give those in [survey], with a weight "
                "map for each bin if they had weights; or set [terms] mask_coupling = none for too small errors."
            )
        return parts


def _dense(filters: HarmonicFilters) -> Floats:
    """Return the windows [f, l] for every l from 0."""
    windows = np.zeros((len(filters.e), int(filters.ell[-1]) + 1))
    windows[:, filters.ell.astype(int)] = filters.e + filters.b
    return windows


def _edges_in_file(filters: HarmonicFilters) -> Ints | None:
    """Return the edges of the bands behind a file's windows, or None if they are not those of a masked estimator."""
    if np.any(np.asarray(filters.width) != 1) or np.any(filters.ell != np.round(filters.ell)):
        return None
    if filters.estimator == "file":
        return master_edges(_dense(filters))
    return np.unique(np.ceil(np.round([filters.scales.low, filters.scales.high], 6))).astype(int)


def _without_mask(filters: HarmonicFilters, edges: Ints) -> str:
    """Say what the area alone gets wrong. The share that a window leaks is about what its variance lacks."""
    windows = _dense(filters)
    share = leakage(windows, edges) / np.abs(windows).sum(axis=1)
    return (
        "The data file's windows are those of a masked estimator, but no mask couples the Gaussian terms. The "
        f"variances will be wrong by about {np.median(share):.0%}, and by up to {share.max():.0%} in the narrowest "
        "bands; decoupled ones are too low. The correlations of neighbours will be wrong by about half of that. "
        "Give [survey] mask, and leave [terms] mask_coupling at its default."
    )
