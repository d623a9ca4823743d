"""The mixed term between correlation functions of the shear, from a catalogue's triplet counts.

    mix = Sum over the four ways to share a bin of  sigma_e^2 / (N_1 N_2) Sum_ijk w_i^2 w_j w_k Y(theta_3, angles)

with N = Sum w_i w_j over ordered pairs, and Y as in `triangles.py`. It is linear in xi at a few values of theta_3,
so the counts and the geometry are folded once into a sparse matrix, and a point costs one product with it.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from covsis.common.arrays import ARCMIN, Floats, Ints
from covsis.common.errors import InputError
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.progress import progress
from covsis.common.records.projection import Spectra
from covsis.common.records.result import Theory
from covsis.common.records.triplets import TripletCounts
from covsis.filters.geometry.triangles import Pieces, TriangleQuadrature, cut_into_pieces
from covsis.filters.moments.splines import Moments
from covsis.filters.rows.blocks import MatrixSum
from covsis.filters.rows.layout import Layout
from covsis.filters.statistics.correlation import correlation_filters
from covsis.formats.triplet_counts import TripletTable, load_triplet_table

TYPES = ("xi_plus", "xi_minus")
OPTION = "[survey] shear_triplet_counts"
NODE_WIDTH = 0.02
"""xi at a node is its mean over this fraction of the angle on either side."""


@dataclass(frozen=True)
class BinLegs:
    """The rows of one angular bin, each seen from each of its source bins. All but `pieces` are [leg].

    sign    0 for xi+ and 1 for xi-
    weight  1 / N, or 2 / N for a pair within one bin, whose two legs are alike
    """

    pieces: Pieces
    row: Ints
    sign: Ints
    own: Ints
    partner: Ints
    weight: Floats


class TripletMixed:
    """The linear map from the spectra to the elements (`rows`, `columns`) of one triangle of the mixed term."""

    def __init__(self, counts: TripletCounts, labels: Theory, ell: Floats, curved: bool, accuracy: Accuracy) -> None:
        table = load_triplet_table(counts)
        rows = _rows_of_xi(labels, table)
        edges = np.column_stack([labels.scale_min[rows], labels.scale_max[rows]]) * ARCMIN
        # Rounded, so that a data file's copies of one bin are seen to be one.
        _, first, angular_bin = np.unique(np.round(np.log(edges), 9), axis=0, return_index=True, return_inverse=True)
        legs = [_legs(labels, rows[angular_bin == n], edges[row], table) for n, row in enumerate(first)]
        quadrature = TriangleQuadrature(edges.min(), edges.max(), table.multipoles.shape[1], curved, accuracy)
        self.n_bin, self.to_xi = len(table.effective_number), _xi_at(quadrature.nodes, ell, curved, accuracy)
        self.rows, self.columns, self.weights = _linear_map(legs, table, quadrature, labels.type.size)

    def values(self, spectra: Spectra, sigma_e: Floats) -> Floats:
        """The value of each of those elements. All others between xi and xi are zero, as they share no bin."""
        sources = slice(self.n_bin)
        _require_plain_shear(spectra, sources, sigma_e)
        xi = spectra.cl[sources, sources] @ self.to_xi.T
        if spectra.cl_b is not None:  # B modes add to xi+, and subtract from xi-.
            xi += spectra.cl_b[sources, sources] @ self.to_xi.T * np.repeat([1, -1], len(self.to_xi) // 2)
        return self.weights @ np.multiply.outer(sigma_e**2, xi).ravel()


class TripletGeometry:
    """The mixed term of the `groups` of a layout that hold xi+ and xi-. `sigma_e` is per component and source bin."""

    def __init__(
        self, counts: TripletCounts, layout: Layout, sigma_e: Floats, ell: Floats, curved: bool, accuracy: Accuracy
    ) -> None:
        self.term, self.sigma_e = TripletMixed(counts, layout.labels, ell, curved, accuracy), sigma_e
        base = layout.base_rows
        self.rows, self.columns = base[self.term.rows], base[self.term.columns]
        self.groups = [number for number, group in enumerate(layout.groups) if np.isin(self.rows, group.rows).any()]

    def add_signal_noise(self, total: MatrixSum, spectra: Spectra) -> None:
        values = self.term.values(spectra, self.sigma_e)
        total.half[self.rows, self.columns] += np.where(self.rows == self.columns, values / 2, values)


def _rows_of_xi(labels: Theory, table: TripletTable) -> Ints:
    """The rows that the counts serve. No other row may be made from pairs of sources."""
    is_xi = np.isin(labels.type, TYPES)
    if not is_xi.any():
        raise InputError(f"{OPTION} is for xi_plus and xi_minus, and the statistics have neither. Remove it.")
    assert labels.source_legs is not None
    of_sources = np.all(labels.source_legs > 0, axis=1)
    if (other := of_sources & ~is_xi).any():
        row = other.argmax()
        raise InputError(
            f"{OPTION} changes xi_plus and xi_minus alone. [{labels.statistic[row]}] {labels.type[row]} is made from "
            "the same pairs of sources, so its ideal mixed term would contradict theirs. Compute it in another run."
        )
    if (uncounted := is_xi & (~of_sources | (labels.bin2 > len(table.effective_number)))).any():
        row = uncounted.argmax()
        raise InputError(
            f"{OPTION} has no counts for pair {labels.bin1[row]}-{labels.bin2[row]} of [{labels.statistic[row]}]. "
            "Limit its `pairs` to the bins of the catalogue."
        )
    low, high = table.edges[[0, -1]] / ARCMIN
    if (outside := is_xi & ((labels.scale_min < low / 1.001) | (labels.scale_max > high * 1.001))).any():
        row = outside.argmax()
        raise InputError(
            f"{OPTION} covers {low:.4g} to {high:.4g} arcmin, but [{labels.statistic[row]}] has a bin from "
            f"{labels.scale_min[row]:.4g} to {labels.scale_max[row]:.4g}. Run covsis count with a wider --theta-min "
            "and --theta-max."
        )
    return np.flatnonzero(is_xi)


def _require_plain_shear(spectra: Spectra, sources: slice, sigma_e: Floats) -> None:
    """The counts describe independent shapes in the bins of the catalogue, and no other noise."""
    noise = spectra.noise[sources, sources]
    if spectra.mixing is not None:
        raise InputError(f"{OPTION} is for the catalogue's own bins, and these are mixed. Remove one or the other.")
    if len(sigma_e) != len(noise) or spectra.n_source < len(noise):
        raise InputError(f"{OPTION} has {sources.stop} source bin(s), and the survey has {len(sigma_e)}.")
    coloured = spectra.noise_cl is not None and spectra.noise_cl[sources, sources].any()
    if coloured or np.any(noise != np.diag(noise.diagonal())):
        raise InputError(f"{OPTION} is for shape noise alone, and the sources have other noise. Remove one of them.")


def _legs(labels: Theory, rows: Ints, edges: Floats, table: TripletTable) -> BinLegs:
    pieces = cut_into_pieces(edges[0], edges[1], table.edges)
    first, second = labels.bin1[rows] - 1, labels.bin2[rows] - 1
    cross = first != second
    rows, own, partner = np.append(rows, rows[cross]), np.append(first, second[cross]), np.append(second, first[cross])
    pairs = (table.pair_weight[:, :, pieces.ring] @ pieces.share)[own, partner]
    if not pairs.all():
        row = rows[pairs == 0][0]
        raise InputError(
            f"{OPTION} has no pairs of bins {labels.bin1[row]} and {labels.bin2[row]} between "
            f"{edges[0] / ARCMIN:.4g} and {edges[1] / ARCMIN:.4g} arcmin. Cut it from [{labels.statistic[row]}]."
        )
    sign = (labels.type[rows] == TYPES[1]).astype(int)
    return BinLegs(pieces, rows, sign, own, partner, (1 + (own == partner)) / pairs)


def _xi_at(nodes: Floats, ell: Floats, curved: bool, accuracy: Accuracy) -> Floats:
    """[+ or - and theta, l]: the matrix that takes C(l) at its nodes to xi at these."""
    edges = np.outer(nodes / ARCMIN, [1 - NODE_WIDTH, 1 + NODE_WIDTH]).ravel()
    sets = [correlation_filters(edges, order) for order in (0, 4)]
    moments = Moments(dict.fromkeys(sets, True), ell, curved, accuracy)
    return np.vstack([moments.first[moments.span[filters]][::2] for filters in sets])


def _linear_map(
    legs: list[BinLegs], table: TripletTable, quadrature: TriangleQuadrature, size: int
) -> tuple[Ints, Ints, sparse.csr_array]:
    """Elements of one triangle of the matrix, and the weights that give them from sigma_e^2[a] xi[b, c, sign, node]."""
    n_bin, n_node = len(table.effective_number), quadrature.nodes.size
    multipoles = table.multipoles.transpose(0, 2, 4, 3, 5, 1)  # [a, b, c, r, s, n]
    elements, blocks = [], []
    for left, right in progress(list(combinations_with_replacement(legs, 2)), "Triplets"):
        kernel, used = quadrature.weights(left.pieces, right.pieces)
        counts = multipoles[:, :, :, left.pieces.ring[:, None], right.pieces.ring]
        sums = np.tensordot(counts, kernel, axes=([3, 4, 5], [2, 3, 4]))  # [a, b, c, sign 1, sign 2, node]
        p, q = np.nonzero((left.own[:, None] == right.own) & ((left is not right) | (left.row[:, None] <= right.row)))
        a, b, c = left.own[p], left.partner[p], right.partner[q]
        values = sums[a, b, c, left.sign[p], right.sign[q]] * (left.weight[p] * right.weight[q])[:, None]
        start = np.ravel_multi_index((a, b, c, left.sign[p] ^ right.sign[q]), (n_bin, n_bin, n_bin, 2)) * n_node
        places = start[:, None] + np.arange(used.start, used.stop)
        element, index = np.unique(left.row[p] * size + right.row[q], return_inverse=True)
        entries = (np.repeat(index, values.shape[1]).astype(np.int32), places.ravel().astype(np.int32))
        blocks.append(sparse.csr_array((values.ravel(), entries), shape=(element.size, n_bin**3 * 2 * n_node)))
        elements.append(element)
    rows, columns = np.divmod(np.concatenate(elements), size)
    return rows, columns, sparse.vstack(blocks, format="csr")
