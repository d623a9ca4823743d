"""Angular spectra: binned, at single multipoles, or through given windows."""

import dataclasses
from dataclasses import KW_ONLY, dataclass

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import OptionError
from covsis.common.options import option
from covsis.filters.statistics.forms import HarmonicFilters, Scales
from covsis.filters.statistics.interface import PairStatistic, StatisticType
from covsis.filters.statistics.shared_options import ELL, MAX_SCALES, MultipoleBins, bin_edges

MAX_WEIGHTS = 2e7
"""A section has at most this many bins times multipoles, which holds each table of weights to 160 MB."""


@dataclass(frozen=True)
class SpectrumOptions(MultipoleBins):
    ell: tuple[float, ...] | None = option(None, "C(l): single multipoles, in place of bins.", **ELL)
    ell_widths: tuple[float, ...] | None = option(
        None, "C(l): a width for each of `ell`, by which its Gaussian terms are divided. By default, 1.", above=0
    )
    ell_weights: str = option(
        "modes",
        "C(l): weight the multipoles of a bin by 2l + 1 (`modes`), or equally. `equal_in_gaussian` is `modes` but "
        "for the Gaussian terms, which is inconsistent, and only for matching OneCovariance.",
        choices=("modes", "equal", "equal_in_gaussian"),
    )
    # A new option must not move the released ones, which a program may pass by position.
    _: KW_ONLY
    estimator: str = option(
        "ideal",
        "C(l): `master` gives the decoupled band powers of maps with the survey's masks or weight maps, as NaMaster "
        "does, with equal weights in a band. `ideal` knows the footprint by its area alone.",
        choices=("ideal", "master"),
    )


class AngularSpectra(PairStatistic[SpectrumOptions]):
    types = {
        "cl_e": StatisticType("shear"),
        "cl_b": StatisticType("shear", -1),
        "cl_ggl": StatisticType("ggl"),
        "cl_clustering": StatisticType("clustering"),
        "cl_eb": StatisticType("shear", odd=True),
        "cl_ggl_b": StatisticType("ggl", odd=True),
    }
    option_class = SpectrumOptions
    scale_axis = "ell"
    takes_windows = True

    def filters(self) -> HarmonicFilters:
        options = self.options
        if options.estimator == "ideal":
            return dataclasses.replace(self._ideal_filters(), odd=self.odd)
        if options.ell or options.ell_widths or options.ell_weights == "equal_in_gaussian":
            raise OptionError(
                "estimator = master takes bands with equal weights. Remove ell, ell_widths or ell_weights."
            )
        bands = binned_filters(bin_edges(options, "ell", options.spacing), options.spacing, "equal", self.sign)
        return dataclasses.replace(bands, odd=self.odd, estimator="master")

    def _ideal_filters(self) -> HarmonicFilters:
        options = self.options
        if options.ell is None:
            if options.ell_widths:
                raise OptionError("ell_widths needs ell, the list of single multipoles.")
            edges = bin_edges(options, "ell", options.spacing)
            return binned_filters(edges, options.spacing, options.ell_weights, self.sign)
        binning = ("ell_min", "ell_max", "n_ell", "ell_edges")
        if given := [name for name in binning if getattr(options, name) is not None]:
            raise OptionError(f"ell stands in for {', '.join(given)}. Give one or the other.")
        if len(options.ell) > MAX_SCALES:
            raise OptionError(f"ell has {len(options.ell)} values, and the limit is {MAX_SCALES}. Use bins.")
        widths = np.array(options.ell_widths) if options.ell_widths else None
        return single_filters(np.array(options.ell), widths, self.sign)


def window_filters(
    scales: Scales, ell: Floats, weights: Floats, sign: int, width: Floats | float = 1.0
) -> HarmonicFilters:
    """Return the filters of O[f] = Sum_l weights[f, l] C(l), which has the unit of C, sr.

    C is the spectrum of the E modes, or of the B modes if `sign` is negative. l = 0 is left out. The Gaussian terms
    of each multipole that is kept are divided by its `width`.
    """
    used = (ell >= 1) & weights.any(axis=0)
    ell, weights = ell[used], weights[:, used]
    modes = (weights, np.zeros(weights.shape))[::sign]
    return HarmonicFilters(scales, ell, ell + 0.5, modes[0], modes[1], width)


def binned_filters(edges: Floats, spacing: str, weighting: str, sign: int) -> HarmonicFilters:
    """Return the filters of O = Sum_l w_l C(l) / Sum_l w_l, in sr, over the integers lo <= l < hi of each bin.

    w_l is the number of modes, 2l + 1, or else 1, as `weighting` says; see the option `ell_weights`.
    """
    limits = np.ceil(np.round(edges, 6))
    if (np.diff(limits) == 0).any():
        empty = np.argmax(np.diff(limits) == 0)
        raise OptionError(
            f"n_ell or ell_edges: the bin from {edges[empty]:.4g} to {edges[empty + 1]:.4g} holds no integer l. "
            "Use wider bins."
        )
    ell = np.arange(limits[0], limits[-1])
    if len(ell) * len(edges) > MAX_WEIGHTS:
        raise OptionError(f"n_ell times the number of multipoles must stay below {MAX_WEIGHTS:.0e}. Use fewer bins.")
    inside = (limits[:-1, None] <= ell) & (ell < limits[1:, None])
    equal, modes = (weights / weights.sum(axis=1, keepdims=True) for weights in (1.0 * inside, inside * (2 * ell + 1)))
    # The Gaussian terms hold weight^2 / width, so a width can give them other weights than the rest.
    width = (modes.sum(axis=0) / equal.sum(axis=0)) ** 2 if weighting == "equal_in_gaussian" else 1.0
    return window_filters(Scales.of_bins(edges, spacing), ell, equal if weighting == "equal" else modes, sign, width)


def single_filters(ell: Floats, widths: Floats | None, sign: int) -> HarmonicFilters:
    """Return the filters of O[f] = C(ell[f]), in sr. Row f has the Gaussian terms of `widths[f]` multipoles."""
    if (np.diff(ell) <= 0).any():
        raise OptionError("ell must rise.")
    if widths is not None and len(widths) != len(ell):
        raise OptionError(f"ell_widths has {len(widths)} values. Give one for each of the {len(ell)} in ell.")
    return window_filters(Scales.of_points(ell), ell, np.eye(len(ell)), sign, 1.0 if widths is None else widths)
