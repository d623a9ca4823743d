"""Angular spectra: binned, at single multipoles, or through given windows."""

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import OptionError
from covsis.filters.statistics.forms import HarmonicFilters, Scales

MAX_WEIGHTS = 2e7
"""Bins times multipoles, in one section."""


def window_filters(
    scales: Scales, ell: Floats, weights: Floats, sign: int, width: Floats | float = 1.0
) -> HarmonicFilters:
    """O = Sum_l weights[f, l] C(l), of the E modes, or of the B modes if `sign` is negative. l = 0 is left out."""
    used = (ell >= 1) & weights.any(axis=0)
    ell, weights = ell[used], weights[:, used]
    modes = (weights, np.zeros(weights.shape))[::sign]
    return HarmonicFilters(scales, ell, ell + 0.5, modes[0], modes[1], width)


def binned_filters(edges: Floats, spacing: str, weighting: str, sign: int) -> HarmonicFilters:
    """The mean over the integers lo <= l < hi, with the `weighting` of the option `ell_weights`."""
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
    if (np.diff(ell) <= 0).any():
        raise OptionError("ell must rise.")
    if widths is not None and len(widths) != len(ell):
        raise OptionError(f"ell_widths has {len(widths)} values. Give one for each of the {len(ell)} in ell.")
    return window_filters(Scales.of_points(ell), ell, np.eye(len(ell)), sign, 1.0 if widths is None else widths)
