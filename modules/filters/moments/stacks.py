"""Stacks of matrices M[x, f, g] over two lists of filters, such as their second moments at the nodes x in l.

A covariance needs only the sums Sum_x c[x] M[x], one for each two pairs of bins. With many pairs it pays to form the
stack, once. With few pairs and many filters the stack would dwarf the covariance, so each sum is made from its factors.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from covsis.common.arrays import Floats

ALWAYS_FORMED = 20_000_000
"""Second moments of up to this many numbers are formed, which is for about 400 filters."""
TIMES_THE_MATRIX = 4
"""Larger ones are formed if they hold no more than this many times the numbers of the covariance."""

Sums = Callable[[Floats], Floats]
"""A function from coefficients c[sum, x] to Sum_x c[sum, x] M[x, f, g], as a new array."""


@dataclass(frozen=True)
class Unformed:
    """A stack of this `shape` that is known by its `sums` alone."""

    shape: tuple[int, ...]
    sums: Sums

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def size(self) -> int:
        return math.prod(self.shape)


Stack = Floats | Unformed


def worth_forming(n_rows: int, n_filters: int, n_nodes: int) -> bool:
    """Say whether the stacks are formed for a covariance of `n_rows`."""
    return n_nodes * n_filters**2 <= max(ALWAYS_FORMED, TIMES_THE_MATRIX * n_rows**2)


def stack_of(shape: tuple[int, ...], sums: Sums, formed: bool) -> Stack:
    """Return the stack that has these `sums`."""
    return sums(np.eye(shape[0])) if formed else Unformed(shape, sums)


def weighted_sums(coefficients: Floats, stack: Stack) -> Floats:
    """Return Sum_x coefficients[..., x] stack[x, f, g], as [..., f, g]."""
    flat = coefficients.reshape(-1, len(stack))
    sums = stack.sums(flat) if isinstance(stack, Unformed) else flat @ stack.reshape(len(stack), -1)
    return sums.reshape(*coefficients.shape[:-1], *stack.shape[1:])


def transposed(stack: Stack) -> Stack:
    """Return M[x, g, f]."""
    if not isinstance(stack, Unformed):
        return stack.swapaxes(1, 2)
    return Unformed((len(stack), *stack.shape[:0:-1]), lambda c: weighted_sums(c, stack).swapaxes(1, 2))


def scaled(stack: Stack, factor: Floats) -> Stack:
    """Return factor[f, g] M[x, f, g]."""
    if isinstance(stack, Unformed):
        return Unformed(stack.shape, lambda c: factor * weighted_sums(c, stack))
    return factor * stack


def added(first: Stack, second: Stack) -> Stack:
    """Return M[x] + M'[x]."""
    if isinstance(first, Unformed) or isinstance(second, Unformed):
        return Unformed(first.shape, lambda c: weighted_sums(c, first) + weighted_sums(c, second))
    return np.add(first, second, order="C")


def joined(stacks: Sequence[Stack]) -> Stack:
    """Return the `stacks`, one after another along x."""
    if len(formed := [stack for stack in stacks if not isinstance(stack, Unformed)]) == len(stacks):
        return np.concatenate(formed)
    stops = np.cumsum([len(stack) for stack in stacks])

    def sums(coefficients: Floats) -> Floats:
        total = np.zeros((len(coefficients), *stacks[0].shape[1:]))
        for own, stack in zip(np.split(coefficients, stops[:-1], axis=1), stacks, strict=True):
            total += weighted_sums(own, stack)
        return total

    return Unformed((int(stops[-1]), *stacks[0].shape[1:]), sums)


def sandwiched(left: Floats, core: Floats, right: Floats, formed: bool) -> Stack:
    """Return M[x] = left[f, r] core[x, r, s] right[g, s]."""
    if formed:
        return left @ core @ right.T
    return Unformed((len(core), len(left), len(right)), lambda c: left @ weighted_sums(c, core) @ right.T)
