"""The sum over the multipoles of two footprints, Sum_L w_L C_L with w_L = Sum_m a_Lm(u)* a_Lm(v) / (A_u A_v).

C_L is taken to be linear in ln(L + 1/2) between a few nodes. So each node gets a sum of the w_L with positive
coefficients, and its weights are a covariance between the footprints, as those of each L are.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from covsis.common.arrays import Floats
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.records.survey import Footprints
from covsis.terms.background_variance import multipole_weights

STEP, LONGEST_STEP = 0.08, 0.5
"""These are the nodes' steps in ln(L + 1/2), where the footprints have most of their variance and far from there."""


@dataclass(frozen=True)
class Multipoles:
    """The weight of the footprints u and v at `nu` = L + 1/2 is Sum_s mixing[u, v, s] weight[s, node].

    There is one sum s for each distinct pair of footprints, or one for each node if that makes fewer.
    """

    nu: Floats
    weight: Floats
    mixing: Floats


def footprint_multipoles(footprints: Footprints, accuracy: Accuracy) -> Multipoles:
    """Return the weights of the masks, or of spherical caps for footprints that are given as areas."""
    nu, weight = multipole_weights(footprints, curved_sky=True)
    nodes = _nodes(nu, weight.diagonal().T, accuracy)
    place = np.interp(np.log(nu), np.log(nodes), np.arange(len(nodes)))
    below = np.minimum(place.astype(int), len(nodes) - 2)
    shares = np.concatenate([below + 1 - place, place - below])
    hats = sparse.csr_array((shares, (np.append(below, below + 1), np.tile(np.arange(len(nu)), 2))))
    by_pair = np.array([hats @ row for row in weight.reshape(-1, len(nu))])
    # Pairs of footprints that differ by rounding alone share one sum.
    scale = np.abs(by_pair).max(axis=1)
    alike = np.array([np.argmax(np.abs(by_pair - row).max(axis=1) <= 1e-12 * scale) for row in by_pair])
    distinct, which = np.unique(alike, return_inverse=True)
    if len(distinct) > len(nodes):
        return Multipoles(nodes, np.eye(len(nodes)), by_pair.reshape(*weight.shape[:2], -1))
    return Multipoles(nodes, by_pair[distinct], np.eye(len(distinct))[which].reshape(*weight.shape[:2], -1))


def _nodes(nu: Floats, own_weight: Floats, accuracy: Accuracy) -> Floats:
    """Choose some of the multipoles `nu`, from the first to the last, given each footprint's `own_weight[u, L]`.

    The steps grow where little of any footprint's variance lies to one side. For that, C_L has a rough shape that needs
    no cosmology: it rises as L, up to the peak of P(k) at a few Gpc/h, and then falls as L^-1.3.
    """
    own_weight = own_weight[own_weight.any(axis=1)]  # Masks that do not meet have an empty overlap.
    below = np.cumsum(own_weight * nu / (1 + (nu / 60) ** 2.3), axis=1)
    below /= below[:, -1:]
    # Near distances see only the falling side of P(k), so the low multipoles count for at least their plain weight.
    head = np.maximum(below, np.cumsum(own_weight, axis=1) / own_weight.sum(axis=1, keepdims=True))
    share = np.clip(2 * np.minimum(head, 1 - below).max(axis=0), 1e-9, 1)
    step = accuracy.step(1) * np.minimum(STEP / np.cbrt(share), LONGEST_STEP)
    chosen = [0]
    while (last := chosen[-1]) < len(nu) - 1:
        chosen.append(min(last + max(int(nu[last] * np.expm1(step[last])), 1), len(nu) - 1))
    return nu[chosen]
