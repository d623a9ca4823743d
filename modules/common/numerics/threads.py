"""Threads: small matrix products stay on one, and independent pieces of work are shared out among several.

NumPy, SciPy and CAMB each bring a pool of threads that spin for a while after their work. Between many small products
the pools take the cores from one another, and two threads are slower than one. Our own helpers sleep when they are
idle. They gain wherever NumPy or an extension releases Python's lock, as both do in long loops.
"""

import functools
import os
import threading
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar, copy_context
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


_batches: ContextVar[tuple[object, ...]] = ContextVar("batches", default=())
"""The calls of `shared_out` within which the running piece of work lies."""


class _Job:
    """One piece of work, which runs in the context in which it was made and keeps its `value` or its `error`."""

    def __init__(self, function: Callable[[], Any], batch: object) -> None:
        self.function, self.batches, self.context = function, (*_batches.get(), batch), copy_context()
        self.value: Any = None
        self.error: BaseException | None = None
        self.is_done = False

    def run(self) -> None:
        try:
            self.context.run(_batches.set, self.batches)
            self.value = self.context.run(self.function)
        except BaseException as error:
            self.error = error


class _Pool:
    """Helpers, and the jobs that wait for a thread.

    A pool of the standard library would leave a caller idle while a helper works through the jobs within a job.
    """

    def __init__(self, helpers: int) -> None:
        self.waiting: list[_Job] = []
        self.changed = threading.Condition()
        for _ in range(helpers):
            threading.Thread(target=self._work, args=(None, lambda: False), name="covsis", daemon=True).start()

    def finish(self, jobs: list[_Job], batch: object) -> None:
        """Offer the jobs of one batch, and work on them and on the jobs within them until all are done."""
        with self.changed:
            self.waiting += jobs
            self.changed.notify_all()
        self._work(batch, lambda: all(job.is_done for job in jobs))

    def _work(self, batch: object, is_over: Callable[[], bool]) -> None:
        while self._do_next(batch, is_over):
            pass

    def _do_next(self, batch: object, is_over: Callable[[], bool]) -> bool:
        """Wait for a job within `batch`, or for any job if that is None, and do it. Say whether there was one."""
        with self.changed:
            while not (job := next((job for job in self.waiting if batch is None or batch in job.batches), None)):
                if is_over():
                    return False
                self.changed.wait()
            self.waiting.remove(job)
        job.run()
        with self.changed:
            dropped = [other for other in self.waiting if other.batches == job.batches] if job.error else []
            self.waiting = [other for other in self.waiting if other not in dropped]
            for other in (job, *dropped):
                other.is_done = True
            self.changed.notify_all()
        return True


_pool = functools.cache(_Pool)
os.register_at_fork(after_in_child=_pool.cache_clear)  # Threads do not survive the fork of `cosmosis --smp`.


def shared_out(function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """Return `[function(item) for item in items]`, with the work shared among the threads. Calls can nest.

    No call of `function` may write what another uses, or touch the datablock at the same time as another. Then the
    result does not depend on the number of threads. If some calls fail, the error is that of the first item.
    """
    items, batch = list(items), object()
    if len(items) < 2 or (count := thread_count()) < 2:
        return [function(item) for item in items]
    jobs = [_Job(functools.partial(function, item), batch) for item in items]
    with small_products(not _batches.get()):
        _pool(count - 1).finish(jobs, batch)
    if error := next((job.error for job in jobs if job.error), None):
        raise error
    return [job.value for job in jobs]


def side_by_side(*tasks: Callable[[], Any]) -> list[Any]:
    """Call some functions that take no arguments, as `shared_out` does, and return what each returns."""
    return shared_out(lambda task: task(), tasks)
