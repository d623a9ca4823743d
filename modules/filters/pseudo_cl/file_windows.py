"""Recognising the estimator behind a data file's windows in l.

A MASTER window sums to exactly 1 over its own band, and to 0 over every other band of the estimator, even one that was
later cut from the file. So the edges of all bands are where the running sums of all windows are whole numbers.
"""

import numpy as np

from covsis.common.arrays import Floats, Ints

SHARPNESS = 0.01
"""At an edge, every running sum is a whole number to within this share of the largest window's value there."""
LEAST_LEAKAGE = 1e-3
"""Windows with less than this outside their own band are plain top-hats."""


def master_edges(windows: Floats) -> Ints | None:
    """Return the edges of all bands if `windows[band, l]`, from l = 0, are decoupled ones. Otherwise return None."""
    running = np.pad(np.cumsum(windows, axis=1), ((0, 0), (1, 0)))
    size = np.abs(np.pad(windows, ((0, 0), (1, 1)), mode="edge")).max(axis=0)
    size = np.maximum(size[1:], size[:-1])
    # A window rises fastest at its lower edge. On a small footprint that is blurred, so nearby l are tried too.
    widest = np.abs(windows).max(axis=1).argmin()
    core = np.flatnonzero(windows[widest] > windows[widest].max() / 2)
    if not len(core):  # The window is nowhere positive.
        return None
    for start in sorted(range(max(2 * core[0] - core[-1] - 2, 0), core[-1] + 1), key=lambda ell: abs(ell - core[0])):
        since = running - running[:, start, None]
        edges = np.flatnonzero(np.abs(since - np.round(since)).max(axis=0) < SHARPNESS * size)
        edges = edges[edges >= np.abs(windows).any(axis=0).argmax()]
        sums = np.diff(running[:, edges], axis=1)
        whole = len(edges) > 1 and np.abs(sums - np.round(sums)).max() < 1e-4
        if whole and np.all(np.abs(np.round(sums)).sum(axis=1) == 1) and np.all(np.round(sums).sum(axis=0) <= 1):
            return edges if leakage(windows, edges).max() > LEAST_LEAKAGE else None
    return None


def own_bands(windows: Floats, edges: Ints) -> Ints:
    """Return the band between the `edges` that each window belongs to."""
    return np.add.reduceat(windows[:, : edges[-1]], edges[:-1], axis=1).argmax(axis=1)


def leakage(windows: Floats, edges: Ints) -> Floats:
    """Return the sum of each window's absolute value outside its own band."""
    band, ell = own_bands(windows, edges)[:, None], np.arange(windows.shape[1])
    return np.sum(np.abs(windows) * ((ell < edges[band]) | (ell >= edges[band + 1])), axis=1)
