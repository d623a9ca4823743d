"""Effective numbers of weighted pairs, from TreeCorr (Jarvis, Bernstein & Jain 2004)."""

from typing import Any

import numpy as np

from covsis.catalogues.catalogue import Catalogue
from covsis.catalogues.columns import optional_library
from covsis.catalogues.workers import Workers, sky_order
from covsis.common.arrays import Floats

PATCH_SIZE = 20_000


def count_pairs(
    first: Catalogue, second: Catalogue, edges: Floats, slop: float, workers: Workers, what: str = "pairs"
) -> Floats:
    """Return the effective number of pairs in each ring of separation, as [bin of first, bin of second, ring].

    It is N = (Sum w_i w_j)^2 / Sum w_i^2 w_j^2, where the sums run over the ordered pairs (i, j) in the ring. A
    weighted mean over those pairs has the noise of a plain mean over N pairs, so N is the dimensionless count by which
    the pure noise term is divided (Schneider et al. 2002). An empty ring has N = 0.

    `edges` are in radians and even in ln theta. `slop` is the relative error allowed in a separation.
    """
    treecorr = optional_library("treecorr")
    step = np.log(edges[1] / edges[0])
    # With the weight as the scalar too, one pass gives both sums.
    correlation = treecorr.KKCorrelation(
        min_sep=edges[0],
        max_sep=edges[-1],
        nbins=edges.size - 1,
        sep_units="rad",
        bin_slop=slop / step,
        angle_slop=10,
        metric="Arc",
        verbose=0,
    )
    patches = [_patches(first.take(first.bin == a)) for a in range(first.n_bin)]
    pairs = [(a, b) for b in range(second.n_bin) for a in range(b + 1 if first is second else first.n_bin)]
    sums = np.zeros((2, first.n_bin, second.n_bin, edges.size - 1))
    current, whole = None, None
    jobs = [(a, b, patch) for a, b in pairs for patch in patches[a]]
    for a, b, patch in workers.share(jobs, what):
        if b != current:
            current, whole = b, _for_treecorr(treecorr, second.take(second.bin == b))
        correlation.process(_for_treecorr(treecorr, patch), whole, num_threads=workers.threads)
        sums[:, a, b] += correlation.weight, correlation.weight * correlation.xi
    workers.add_up(sums)
    if first is second:
        for a, b in pairs:
            sums[:, b, a] = sums[:, a, b]
    return np.divide(sums[0] ** 2, sums[1], out=np.zeros_like(sums[0]), where=sums[1] > 0)


def _patches(galaxies: Catalogue) -> list[Catalogue]:
    halvings = max(0, int(np.ceil(np.log2(galaxies.weight.size / PATCH_SIZE))))
    return [galaxies.take(rows) for rows in np.array_split(sky_order(galaxies.position), 2**halvings)]


def _for_treecorr(treecorr: Any, galaxies: Catalogue) -> Any:
    x, y, z = galaxies.position.T
    ra, dec = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    return treecorr.Catalog(ra=ra, dec=dec, ra_units="rad", dec_units="rad", w=galaxies.weight, k=galaxies.weight)
