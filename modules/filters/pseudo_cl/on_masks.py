"""Giving each pair of bins the band powers of its own masks."""

import copy
import dataclasses
from collections.abc import Iterator

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.errors import InputError, warn
from covsis.common.records.coupling import MaskSpectra, samples_of_tracers
from covsis.filters.pseudo_cl.file_windows import LEAST_LEAKAGE, leakage, master_edges, own_bands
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
        master = filters.estimator in ("master", "file_master")
        if master and not self.masks:
            raise InputError("estimator = master needs the survey's mask. Give it in [survey] mask, or remove this.")
        if filters.estimator == "master":
            return True
        if filters not in self._edges:
            self._edges[filters] = None if filters.estimator == "coupled" else _edges_in_file(filters)
        if self._edges[filters] is None and filters.estimator != "coupled":
            return master
        share = _leaked_share(filters, self._edges[filters])
        if not self.masks and share.max() > LEAST_LEAKAGE and "no mask" not in self.notes:
            self.notes["no mask"] = _without_mask(share)
            warn(self.notes["no mask"])
        return self.masks is not None

    def _pair(self, number: int, l_max: int) -> MaskPair:
        assert self.masks
        return self._pairs.setdefault((number, l_max), MaskPair(self.masks.spectra[number], l_max))

    def _on_masks(self, filters: HarmonicFilters, probe: str, number: int) -> PseudoFilters:
        assert self.masks
        shear, fields, from_file = probe == "shear", vars(filters).copy(), filters.estimator != "master"
        sign = -1 if np.abs(filters.b).sum() > np.abs(filters.e).sum() else 1
        if filters.binning is not None:
            masks = self._pair(number, max(self._reach(filters.binning.shape[1]), int(filters.ell[-1])))
            return PseudoFilters(**fields, masks=masks, parts=self._coupled(filters, masks, probe, sign), shear=shear)
        if from_file and self._edges[filters] is not None:
            masks = self._pair(number, int(filters.ell[-1]))
            return PseudoFilters(**fields, masks=masks, parts=self._like_file(filters, masks, probe, sign), shear=shear)
        edges = np.ceil(np.round(np.append(filters.scales.low, filters.scales.high[-1]), 6)).astype(int)
        weights, factor = _plain_bands(filters) if from_file else (band_weights(edges), 1.0)
        masks = self._pair(number, self._reach(weights.shape[1]))
        parts, windows = band_powers(masks, weights, probe, sign)
        ell, (e, b) = np.arange(1.0, masks.l_max + 1), factor * windows[..., 1:].swapaxes(0, 1)
        fields |= {"ell": ell, "nu": ell + 0.5, "e": e, "b": b, "width": 1.0}
        return PseudoFilters(**fields, masks=masks, parts={n: factor * part for n, part in parts.items()}, shear=shear)

    def _reach(self, last_edge: int) -> int:
        assert self.masks
        return max(min(int(WINDOW_REACH * last_edge) + 100, self.masks.spectra.shape[1] - 1), last_edge - 1)

    def _coupled(self, filters: HarmonicFilters, masks: MaskPair, probe: str, sign: int) -> dict[int, Floats]:
        """Return the estimator of spectra that are not decoupled. Their mixing matrices must be those of the masks.

        Such spectra keep the normalisation of their maps. The peaks of the windows show it: unlike their sums, those
        do not depend on where the file's author cut the masks' spectrum.
        """
        assert filters.binning is not None
        parts, windows = band_powers(masks, filters.binning, probe, sign, decoupled=False)
        given, ours = np.stack([filters.e, filters.b], axis=1), windows[..., filters.ell.astype(int)]
        scale = np.sum(given * ours, axis=(1, 2)) / np.sum(ours**2, axis=(1, 2))
        size = np.abs(given).sum(axis=(1, 2))
        leaked = np.maximum(_leaked_share(filters, None), LEAST_LEAKAGE / DOUBTFUL) @ size
        self._judge(np.abs(given - scale[:, None, None] * ours).sum() / leaked)
        return {order: scale[:, None] * part for order, part in parts.items()}

    def _like_file(self, filters: HarmonicFilters, masks: MaskPair, probe: str, sign: int) -> dict[int, Floats]:
        """Return the estimator whose windows on these masks are nearest to the file's, which must be close."""
        given, edges = _dense(filters), self._edges[filters]
        assert edges is not None
        rows, trials = own_bands(given, edges), []
        for by_modes in (False, True):
            parts, windows = band_powers(masks, band_weights(edges, by_modes), probe, sign)
            ours = windows[rows, int(sign < 0)]
            miss = np.abs(given - ours)[:, 1:].sum() / max(leakage(w, edges).sum() for w in (given, ours))
            trials.append((miss, {order: part[rows] for order, part in parts.items()}))
            if miss < DOUBTFUL / 10:
                break
        miss, parts = min(trials, key=lambda trial: trial[0])
        self._judge(miss)
        return parts

    def _judge(self, miss: float) -> None:
        """`miss` is how far the file's windows are from those of the masks, as a share of their leakage."""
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


def _dense(filters: HarmonicFilters) -> Floats:
    """Return the windows [f, l] for every l from 0."""
    windows = np.zeros((len(filters.e), int(filters.ell[-1]) + 1))
    windows[:, 0], windows[:, filters.ell.astype(int)] = filters.monopole, filters.e + filters.b
    return windows


def _edges_in_file(filters: HarmonicFilters) -> Ints | None:
    """Return the edges of the bands behind a file's windows, or None if they are not those of a masked estimator."""
    if np.any(np.asarray(filters.width) != 1) or np.any(filters.ell != np.round(filters.ell)):
        return None
    return master_edges(_dense(filters))


def _plain_bands(filters: HarmonicFilters) -> tuple[Floats, float]:
    """Return the weights [f, l] of windows that are plain bands, and the sign that they share."""
    if np.all(np.asarray(filters.width) == 1) and np.all(filters.ell == np.round(filters.ell)):
        factor = float(np.sign((windows := _dense(filters)).sum()))
        weights = factor * windows
        if weights.min() >= 0 and (weights > 0).sum(axis=0).max() == 1 and np.allclose(weights.sum(axis=1), 1, 1e-4):
            return weights, factor
    raise InputError(
        "estimator = master: the data file's windows are neither those of decoupled band powers, nor normalised bands "
        "at every l that do not overlap. Remove this option."
    )


def _leaked_share(filters: HarmonicFilters, edges: Ints | None) -> Floats:
    """Return the share of each window that lies outside its own band."""
    windows = _dense(filters)
    if edges is not None:
        return leakage(windows, edges) / np.abs(windows).sum(axis=1)
    assert filters.binning is not None
    inside = (np.abs(windows[:, : filters.binning.shape[1]]) * (filters.binning[:, : windows.shape[1]] > 0)).sum(axis=1)
    return 1 - inside / np.abs(windows).sum(axis=1)


def _without_mask(share: Floats) -> str:
    """Say what the area alone gets wrong. The share that a window leaks is about what its variance lacks."""
    return (
        "The data file's windows are those of a masked estimator, but no mask couples the Gaussian terms. The "
        f"variances will be wrong by about {np.median(share):.0%}, and by up to {share.max():.0%} in the narrowest "
        "bands; decoupled ones are too low. The correlations of neighbours will be wrong by about half of that. "
        "Give [survey] mask, and leave [terms] mask_coupling at its default."
    )
