"""The geometry of the mixed term: how each multipole of the triplet counts weighs xi at the triangle's third side.

Galaxy i is shared by two pairs, of sides theta_1 (to j) and theta_2 (to k). phi, alpha and beta are the angles at i, j
and k, and E = phi + alpha + beta - pi is zero on a flat sky. The shape noise of i, per component, multiplies

    (+, +)  xi+(theta_3) cos 2E               (+, -)  xi-(theta_3) cos(4 beta - 2E)
    (-, -)  xi+(theta_3) cos(4 phi - 2E)      (-, +)  xi-(theta_3) cos(4 alpha - 2E)

(Schneider et al. 2002, for E = 0). Angles are in radians.
"""

from dataclasses import dataclass

import numpy as np

from covsis.common.arrays import ARCMIN, Floats, Ints
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.grids import gauss_rule

WIDEST_PIECE = 0.25
"""In ln theta."""
SMOOTH_BELOW = 0.03 * ARCMIN
"""The filters fade out at the multipoles that would give xi structure on smaller scales."""


@dataclass(frozen=True)
class Pieces:
    """An angular bin cut into pieces [piece], each within one ring of the counts and holding a `share` of its area."""

    low: Floats
    high: Floats
    ring: Ints
    share: Floats


def cut_into_pieces(low: float, high: float, rings: Floats) -> Pieces:
    """`rings` are the edges of the counts, which reach to within rounding of `low` and `high`."""
    edges = np.concatenate([[low], rings[(rings > low * 1.0001) & (rings < high / 1.0001)], [high]])
    parts = np.ceil(np.diff(np.log(edges)) / WIDEST_PIECE).astype(int)
    inner = [np.geomspace(a, b, n + 1)[1:] for a, b, n in zip(edges[:-1], edges[1:], parts, strict=True)]
    edges = np.concatenate([[low], *inner])
    ring = np.clip(np.searchsorted(rings, np.sqrt(edges[1:] * edges[:-1])) - 1, 0, rings.size - 2)
    return Pieces(edges[:-1], edges[1:], ring, np.diff(edges**2) / np.diff(rings**2)[ring])


class TriangleQuadrature:
    """Averages over the triangles of two pieces. xi is a cubic in ln theta_3 between `nodes`, and flat below them."""

    def __init__(self, smallest: float, largest: float, n_order: int, curved: bool, accuracy: Accuracy) -> None:
        first, last = max(smallest / 150, min(smallest / 15, SMOOTH_BELOW)), min(2.3 * largest, 3.0)
        self.nodes = np.geomspace(first, last, accuracy.count(np.log(last / first) / 0.15))
        self.curved = curved
        self.outer, self.inner = gauss_rule(accuracy.count(3)), gauss_rule(accuracy.count(5))
        # xi peaks at theta_3 = 0, so the nodes crowd towards phi = 0 and theta_2 = theta_1.
        t, weights = gauss_rule(max(accuracy.count(56), 2 * n_order + 14))
        self.phi, orders = np.pi * t**2, np.arange(n_order)[:, None]
        self.harmonics = np.where(orders > 0, 2, 1) * np.cos(orders * self.phi) * 2 * t * weights

    def weights(self, first: Pieces, second: Pieces) -> tuple[Floats, slice]:
        """K[sign 1, sign 2, piece 1, piece 2, n, node] on a slice of the nodes, with + before -.

        The sum over triplets is Sum K M_n xi(node), where xi is xi+ for equal signs and xi- for unequal ones.
        """
        pair, theta_1, theta_2, weight = self._sides(first, second)
        theta_3, phases = self._triangles(theta_1[:, None], theta_2[:, None])
        start, cubic = self._interpolation(theta_3)
        used = slice(start.min(), start.max() + 4)
        shape = (first.ring.size, second.ring.size, self.phi.size, used.stop - used.start)
        index = (pair[:, None] * shape[2] + np.arange(shape[2])) * shape[3] + start - used.start
        index, cubic = (index + np.arange(4)[:, None, None]).ravel(), cubic * weight[:, None]
        sums = np.array([np.bincount(index, (cubic * phase).ravel(), np.prod(shape)) for phase in phases])
        return self.harmonics @ sums.reshape(2, 2, *shape), used

    def _sides(self, first: Pieces, second: Pieces) -> tuple[Ints, Floats, Floats, Floats]:
        """The pair of pieces, the two sides and the weight of each node. Pairs in a ring are even in area."""
        (s, outer), (t, inner) = self.outer, self.inner
        theta_1 = first.low[:, None] + np.outer(first.high - first.low, s)
        weight_1 = theta_1 * outer * (2 * first.share / (first.high + first.low))[:, None]
        # Axes: piece 1, piece 2, node of theta_1, side of it, node of theta_2.
        theta_1, weight_1 = theta_1[:, None, :, None, None], weight_1[:, None, :, None, None]
        low, high, share = (array[:, None, None, None] for array in (second.low, second.high, second.share))
        nearest = np.clip(theta_1, low, high)
        length = np.concatenate([low - nearest, high - nearest], axis=3)
        theta_2 = nearest + length * t**2
        weight = weight_1 * np.abs(length) * 2 * t * inner * theta_2 * 2 * share / (high**2 - low**2)
        kept = weight > 0
        piece_1, piece_2 = np.nonzero(kept)[:2]
        return (
            piece_1 * second.ring.size + piece_2,
            np.broadcast_to(theta_1, kept.shape)[kept],
            theta_2[kept],
            weight[kept],
        )

    def _triangles(self, theta_1: Floats, theta_2: Floats) -> tuple[Floats, list[Floats]]:
        """theta_3, and the cosines for (+, +), (+, -), (-, +) and (-, -)."""
        sin, cos = (np.sin, np.cos) if self.curved else (np.positive, np.ones_like)
        sin_1, sin_2, cos_1, cos_2 = sin(theta_1), sin(theta_2), cos(theta_1), cos(theta_2)
        half_chord = np.sqrt(sin((theta_1 - theta_2) / 2) ** 2 + sin_1 * sin_2 * np.sin(self.phi / 2) ** 2)
        turn = np.exp(1j * self.phi)

        def twice(near_sin: Floats, near_cos: Floats, far_sin: Floats, far_cos: Floats) -> Floats:
            """exp(2i x) of the angle x at the end of the near side."""
            z = (near_sin * far_cos - near_cos * far_sin * turn.real) + 1j * far_sin * turn.imag
            return z / z.conj()

        alpha, beta, phi = twice(sin_1, cos_1, sin_2, cos_2), twice(sin_2, cos_2, sin_1, cos_1), turn**2
        phases = [(phi * a * b).real for a in (alpha, alpha.conj()) for b in (beta, beta.conj())]
        return 2 * (np.arcsin(half_chord) if self.curved else half_chord), phases

    def _interpolation(self, theta: Floats) -> tuple[Ints, Floats]:
        """The first of the four nodes around each angle, and their Lagrange weights [4, ...]."""
        place = np.log(np.maximum(theta / self.nodes[0], 1)) / np.log(self.nodes[1] / self.nodes[0])
        start = np.clip(place.astype(int) - 1, 0, self.nodes.size - 4)
        x = place - start
        lower, upper = x * (x - 1), (x - 2) * (x - 3)
        return start, np.array([upper * (1 - x) / 6, upper * x / 2, lower * (3 - x) / 2, lower * (x - 2) / 6])
