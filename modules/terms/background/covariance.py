"""The covariance of the background's density and tide between any two distances, in any two footprints.

    Cov(Int dchi K delta_u, Int dchi K' delta_v) = Sum_L w_L(u, v) C_L(K, K')

C_L is the exact linear spectrum of two kernels (Lacasa, Lima & Aguena 2018, arXiv:1612.05958), with P(k, z) = D(z)^2
P(k, 0). A kernel on the tide has j_L / 6 + j_L'' / 2 in place of j_L (Barreira, Krause & Schmidt 2018). Both the long
and the short waves are sums of squares with positive weights, so the result is a covariance whatever the grids are.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from covsis.common.arrays import Floats
from covsis.common.memo import Memo
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.numerics.threads import side_by_side
from covsis.common.physics.universe import Universe
from covsis.common.records.projection import Kernels
from covsis.common.records.survey import Footprints
from covsis.terms.background.long_waves import LongWaves
from covsis.terms.background.multipoles import footprint_multipoles
from covsis.terms.background.short_waves import add_short_waves

Z_NEAR = 0.002
"""Nodes nearer than this, at 6 Mpc/h, stay in Limber's approximation. They hold next to nothing of any statistic."""
RESIDUAL = 1e-6
"""The modes may leave out this share of the variance of a node's density, from the density and from the tide."""
LN_K_STEP = 0.01
LN_K = np.arange(-16, 14, LN_K_STEP)


@dataclass(frozen=True)
class _LinearPower:
    """This maps ln k, in any order, to the linear P today. It is straight between the `values` at `LN_K`."""

    values: Floats

    def __call__(self, ln_k: Floats) -> Floats:
        place = np.clip((ln_k - LN_K[0]) / LN_K_STEP, 0, len(LN_K) - 1.001)
        below = place.astype(int)
        return self.values[below] + (place - below) * (self.values[below + 1] - self.values[below])


class BackgroundModes:
    """This keeps what depends on the footprints alone, and the long waves for as long as P(k) and the grid stay."""

    def __init__(self, footprints: Footprints, accuracy: Accuracy) -> None:
        self.accuracy, self.multipoles = accuracy, footprint_multipoles(footprints, accuracy)
        self.long_waves = Memo(LongWaves(self.multipoles, accuracy).covariance)

    def modes(self, universe: Universe, kernels: Kernels, sharpest: Floats) -> tuple[Floats, Floats]:
        """Return F[2 chi, mode] and M[sum, mode, mode], such that F M F^T is the `covariance` with these arguments.

        The density at all distances nearly fixes the tide, so there are about as many modes as distances. They come
        from a Cholesky factorisation with pivots, of the sum of each footprint's own covariance.
        """
        covariance, count = self.covariance(universe, kernels, sharpest), len(kernels.z)
        own = self.multipoles.mixing.diagonal().T
        own = own[(own @ self.multipoles.weight).any(axis=1)]
        variance = own @ covariance.diagonal(axis1=1, axis2=2)[:, :count]
        shares = (own / variance.sum(axis=1, keepdims=True)).sum(axis=0)
        summed = np.tensordot(shares, covariance, 1)
        sigma = np.tile(np.sqrt(summed.diagonal()[:count]), 2)
        lower, order, rank, _ = lapack.dpstrf(summed / np.outer(sigma, sigma), tol=RESIDUAL, lower=True)
        modes, pivots = np.empty((2 * count, rank)), order[:rank] - 1
        modes[order - 1] = np.tril(lower[:, :rank])
        if len(covariance) == 1:  # The factorisation was of that one sum, so its amplitudes are independent.
            return modes * sigma[:, None] / np.sqrt(shares[0]), np.eye(rank)[None]
        inverse = lapack.dtrtri(modes[pivots], lower=True)[0] / sigma[pivots]
        amplitudes = inverse @ covariance[:, pivots[:, None], pivots] @ inverse.T
        return modes * sigma[:, None], (amplitudes + amplitudes.swapaxes(1, 2)) / 2

    def covariance(self, universe: Universe, kernels: Kernels, sharpest: Floats) -> Floats:
        """Return [sum, 2 chi, 2 chi]: the covariance of weight f_K delta on each node, and then of the tide likewise.

        It is in (Mpc/h)^4, and `multipoles.mixing` takes the sums to pairs of footprints. `sharpest[any, chi]` are
        functions with all the structure that a kernel has. Curved space is taken as flat, with f_K for the distance
        and with the amplitude that gives Limber's approximation its right value.
        """
        count, power = len(kernels.z), _LinearPower(np.exp(universe.linear.log(np.zeros(1), LN_K)[0]))
        first = int(np.searchsorted(kernels.z, Z_NEAR)) // 2 * 2
        far = slice(first, count - count % 2)
        chi, stretch = kernels.f_k, universe.cosine(kernels.f_k)
        total = np.zeros((len(self.multipoles.weight), 2, count, 2, count))
        if far.stop > far.start:
            grid = chi[far], (kernels.weight * stretch)[far]
            waves = total[:, :, far, :, far]
            waves += side_by_side(
                lambda: self.long_waves(*grid, power),
                lambda: add_short_waves(waves, *grid, sharpest[:, far], self.multipoles, power, self.accuracy),
            )[0]
        for node in (*range(first), *range(far.stop, count)):
            variance = self.multipoles.weight @ power(np.log(self.multipoles.nu / chi[node]))
            variance /= kernels.weight[node] * stretch[node] * chi[node] ** 2
            total[:, :, node, :, node] = np.multiply.outer(variance, np.outer([1, 1 / 6], [1, 1 / 6]))
        scale = np.tile(kernels.weight * chi * universe.growth(kernels.z) * np.sqrt(stretch), 2)
        total *= np.outer(scale, scale).reshape(total.shape[1:])
        return total.reshape(-1, 2 * count, 2 * count)
