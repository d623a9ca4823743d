"""One-off work that needs an earlier stage's product, and so cannot be done in `setup`."""

import dataclasses
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


def same(first: Any, second: Any) -> bool:
    """Say whether two arrays, records or tuples of them hold equal values, so that one-off work still stands."""
    if first is second:
        return True
    if dataclasses.is_dataclass(first) and type(first) is type(second):
        return all(same(getattr(first, f.name), getattr(second, f.name)) for f in dataclasses.fields(first))
    if isinstance(first, tuple) and isinstance(second, tuple):
        return len(first) == len(second) and all(map(same, first, second))
    return bool(np.array_equal(first, second))


class Memo(Generic[Arguments, Value]):
    """A function that keeps its last result for as long as its arguments, arrays and records too, stay equal."""

    def __init__(self, function: Callable[Arguments, Value]) -> None:
        self.function = function
        self.last: tuple[tuple[object, ...], Value] | None = None

    def __call__(self, *arguments: Arguments.args, **named: Arguments.kwargs) -> Value:
        key = (*arguments, *named.items())
        if self.last is None or not same(key, self.last[0]):
            self.last = key, self.function(*arguments, **named)
        return self.last[1]
