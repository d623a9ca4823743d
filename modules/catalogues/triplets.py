"""Multipoles of the weighted triplet counts (Slepian & Eisenstein 2015; Porth et al. 2024; Reischke et al. 2025).

With c_n(i, b, r) = Sum_j w_j exp(i n phi_ij) over the galaxies of bin b in ring r around galaxy i, the counts are
M_n = Sum_i w_i^2 Re c_n(i, b, r) c_n*(i, c, s), less the terms j = k. One walk of the tree gives c_n for all bins, and
M_n for all triples of bins is then a matrix product. TreeCorr's estimator would walk again for each triple.
"""

import numpy as np

from covsis.catalogues.catalogue import Catalogue
from covsis.catalogues.workers import Workers, sky_order
from covsis.common.arrays import Floats
from covsis.cython_ext.triplets import RingTree
from covsis.formats.triplet_counts import TripletTable

PATCH_SIZE = 1024


def count_triplets(sources: Catalogue, edges: Floats, max_order: int, slop: float, workers: Workers) -> TripletTable:
    """Count the triplets' multipoles M_n for n = 0 to `max_order`, by the equation at the top of this file.

    The counts are dimensionless, and have the axes [a, n, b, r, c, s]: a is the bin of the central galaxy, and (b, r)
    and (c, s) are the bin and the ring of each of the other two. The source is the appendix "Mixed term reconsidered"
    of Reischke et al. 2025.

    `edges` are in radians. A group of galaxies is taken whole where its radius is below `slop` times its distance.
    """
    sources = sources.take(sky_order(sources.position))
    bins, rings = sources.n_bin, edges.size - 1
    chords = 2 * np.sin(edges / 2)
    tree = RingTree(sources.position, sources.weight, sources.bin.astype(np.intc), bins, chords, max_order, slop)
    multipoles = np.zeros((bins, max_order + 1, bins * rings, bins * rings))
    pair_weight, coincident = np.zeros((2, bins, bins * rings))
    for node, start, count in workers.share(tree.patches(PATCH_SIZE), "triplets"):
        own_bin = sources.bin[start : start + count]
        sums, squares = tree.multipoles(node, np.argsort(np.argsort(own_bin, kind="stable")))
        ends = np.cumsum(np.bincount(own_bin, minlength=bins))
        for a, rows in enumerate(map(slice, [0, *ends[:-1]], ends)):
            pair_weight[a] += sums[0, rows, 0].sum(axis=0)
            coincident[a] += squares[rows].sum(axis=0)
            for n, parts in enumerate(sums[:, rows].reshape(max_order + 1, -1, bins * rings)):
                multipoles[a, n] += parts.T @ parts
    diagonal = np.arange(bins * rings)
    multipoles[:, :, diagonal, diagonal] -= coincident[:, None]
    workers.add_up(multipoles)
    workers.add_up(pair_weight)
    return TripletTable(
        edges,
        sources.effective_number(),
        pair_weight.reshape(bins, bins, rings),
        multipoles.reshape(bins, max_order + 1, bins, rings, bins, rings),
    )
