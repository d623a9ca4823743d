"""Frozen grids: the choices of one point, kept for the points near it.

A grid that adapts to the parameters gains or loses a node now and then, and the results jump by the error of that grid.
The jump is harmless in a chain, but a finite difference divides it by a small step. So does anything that defines the
rows, such as the BNT matrix: a measurement does not change when the model is varied.

    choices = Choices()
    with choices.recording():
        ...  # Run at the fiducial point.
    with choices.frozen():
        ...  # Run at the points near it.

Outside these two contexts, `held` and `held_size` return what they are given.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Value = TypeVar("Value")


class Choices:
    """What was passed to `held` and to `held_size` at the fiducial point, by key."""

    def __init__(self) -> None:
        self.values: dict[Hashable, Any] = {}
        self.sizes: dict[Hashable, list[float]] = defaultdict(list)
        self.is_frozen = False

    def recording(self) -> AbstractContextManager[None]:
        return self._in_force(frozen=False)

    def frozen(self) -> AbstractContextManager[None]:
        return self._in_force(frozen=True)

    @contextmanager
    def _in_force(self, frozen: bool) -> Iterator[None]:
        self.is_frozen, token = frozen, _choices.set(self)
        try:
            yield
        finally:
            _choices.reset(token)


_choices: ContextVar[Choices | None] = ContextVar("choices", default=None)


def grids_in_force() -> Hashable:
    """Return what else a result that asks `held` depends on. It may be reused only while this stays the same."""
    choices = _choices.get()
    return None if choices is None else (choices, choices.is_frozen)


def held(key: Hashable, value: Value) -> Value:
    """Return `value`, or on frozen grids the value that this key had at the fiducial point."""
    if (choices := _choices.get()) is None:
        return value
    if not choices.is_frozen:
        choices.values[key] = value
    return choices.values.get(key, value)


def held_size(key: Hashable, size: float) -> float:
    """Return the size of a grid before it is rounded, or on frozen grids the size that it had at the fiducial point.

    Several grids may share a key. The one whose size was nearest is taken, if that is within one node.
    """
    if (choices := _choices.get()) is None:
        return size
    if not choices.is_frozen:
        choices.sizes[key].append(size)
    nearest = min(choices.sizes[key], key=lambda earlier: abs(earlier - size), default=size)
    return nearest if abs(nearest - size) < 1 else size
