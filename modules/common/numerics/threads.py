"""Threads: small matrix products stay on one, and independent pieces of work are shared out among several.

NumPy, SciPy and CAMB each bring a pool of threads that spin for a while after their work. Between many small products
the pools take the cores from one another, and two threads are slower than one. Our own helpers sleep when they are
idle. They gain wherever NumPy or an extension releases Python's lock, as both do in long loops.
"""

import contextvars
import functools
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Value = TypeVar("Value")
MOST_THREADS = 8
"""An update has few pieces of work, and each needs Python's lock for a part of its time."""


@functools.cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  The controller knows only the libraries that are loaded when it is made.

    return ThreadpoolController()


def small_products(small: bool = True) -> AbstractContextManager[Any]:
    """Return a context in which BLAS has one thread, if `small`. It never adds threads to those that are allowed."""
    return _controller().limit(limits=1, user_api="blas") if small else nullcontext()


def thread_count() -> int:
    """Return how many threads may share the work: OMP_NUM_THREADS if it is set, or else the cores that we may use."""
    asked = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(int(asked) if asked.isdigit() and int(asked) else cores, MOST_THREADS)


@functools.cache
def _helpers(count: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count, "covsis")


os.register_at_fork(after_in_child=_helpers.cache_clear)  # Threads do not survive the fork of `cosmosis --smp`.


def shared_out(function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """Return `[function(item) for item in items]`, with the work shared among the threads.

    No call may write what another uses, so the result does not depend on the number of threads. The caller works
    from the first item on, and the helpers from the last. It waits only for work that has begun, so calls can nest.
    """
    items = list(items)
    if len(items) < 2 or (count := thread_count()) < 2:
        return [function(item) for item in items]
    with small_products():
        offer = _helpers(count - 1).submit
        offers = [offer(contextvars.copy_context().run, function, item) for item in items[:0:-1]][::-1]
        try:
            values = [function(items[0])]
            own = {offer: function(item) for offer, item in zip(offers, items[1:], strict=True) if offer.cancel()}
            return values + [own[offer] if offer in own else offer.result() for offer in offers]
        finally:
            wait([offer for offer in offers if not offer.cancel()])


def side_by_side(*tasks: Callable[[], Any]) -> list[Any]:
    """Call some functions that take no arguments, as `shared_out` does, and return what each returns."""
    return shared_out(lambda task: task(), tasks)
