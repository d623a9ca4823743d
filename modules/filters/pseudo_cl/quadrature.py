"""Transforms between l and theta on the sphere, by a Gauss-Legendre rule that is exact for band-limited fields."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from covsis.common.arrays import Floats
from covsis.filters.moments.sky import wigner_d

CHUNK = 16_000_000
"""The values of Wigner's functions that are held at a time."""


@dataclass(frozen=True, eq=False)
class SphereRule:
    """The nodes `theta` in radians, and the `weight` of each in Int dOmega."""

    theta: Floats
    weight: Floats

    @classmethod
    def for_degree(cls, degree: int) -> "SphereRule":
        """Make the rule that integrates polynomials in cos theta up to this degree."""
        from ducc0.misc import GL_thetas, GL_weights

        return cls(GL_thetas(degree // 2 + 1), GL_weights(degree // 2 + 1, 1))

    def to_angles(self, coefficients: Floats, indices: tuple[int, int]) -> Floats:
        """Return Sum_l coefficients[..., l] d^l_mn(theta), as [..., theta], for (m, n) = `indices`."""
        return np.concatenate([coefficients @ d for _, d in self._wigner(coefficients.shape[-1] - 1, indices)], axis=-1)

    def to_multipoles(self, values: Floats, indices: tuple[int, int], l_max: int) -> Floats:
        """Return Int dOmega values[..., theta] d^l_mn(theta), as [..., l] for l = 0 ... `l_max`."""
        weighted = values * self.weight
        return np.sum([weighted[..., part] @ d.T for part, d in self._wigner(l_max, indices)], axis=0)

    def _wigner(self, l_max: int, indices: tuple[int, int]) -> Iterator[tuple[slice, Floats]]:
        step = max(CHUNK // (l_max + 1), 1)
        for start in range(0, len(self.theta), step):
            part = slice(start, start + step)
            yield part, wigner_d(max(l_max, 2), *indices, self.theta[part])[: l_max + 1]
