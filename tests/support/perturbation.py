"""The kernels of perturbation theory from their recursion (Goroff et al. 1986). Vectors are complex numbers."""

from itertools import permutations

import numpy as np

from tests.support.matter import universe


def dot(a, b):
    return (a * b.conj()).real


def kernels(vectors):
    """F_n and G_n of vectors in the plane, as complex numbers. A part whose momenta cancel exactly adds nothing."""
    n = len(vectors)
    if n == 1:
        return 1, 1
    f = g = 0
    for m in range(1, n):
        a, b = sum(vectors[:m]), sum(vectors[m:])
        if not a.any() or not b.any():
            continue
        (_, g_a), (f_b, g_b) = kernels(vectors[:m]), kernels(vectors[m:])
        alpha, beta = dot(a + b, a) / dot(a, a), dot(a + b, a + b) * dot(a, b) / (2 * dot(a, a) * dot(b, b))
        f += g_a * ((2 * n + 1) * alpha * f_b + 2 * beta * g_b) / ((2 * n + 3) * (n - 1))
        g += g_a * (3 * alpha * f_b + 2 * n * beta * g_b) / ((2 * n + 3) * (n - 1))
    return f, g


def symmetric(*vectors):
    return np.mean([kernels(order)[0] for order in permutations(vectors)], axis=0)


def power(vector):
    return universe().linear(np.zeros(1), np.abs(vector).astype(float))[0]
