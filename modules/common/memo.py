"""Work that is repeated only when its inputs change: what `setup` cannot do yet, and what nearby points share."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

import numpy as np

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")
Owner = TypeVar("Owner")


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
        key, last = (*arguments, *named.items()), self.last  # Another thread may replace `self.last` meanwhile.
        if last is None or not same(key, last[0]):
            last = self.last = key, self.function(*arguments, **named)
        return last[1]


def kept(
    method: Callable[Concatenate[Owner, Arguments], Value],
) -> Callable[Concatenate[Owner, Arguments], Value]:
    """Make a method of an object that never changes keep its last result, as a `Memo` does."""
    name = f"_last_{method.__name__}"

    @functools.wraps(method)
    def keeping(owner: Owner, /, *arguments: Arguments.args, **named: Arguments.kwargs) -> Value:
        key, last = (*arguments, *named.items()), vars(owner).get(name)
        if last is None or not same(key, last[0]):
            last = vars(owner)[name] = key, method(owner, *arguments, **named)
        value: Value = last[1]
        return value

    return keeping
