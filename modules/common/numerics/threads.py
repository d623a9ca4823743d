"""Keep small matrix products on one thread.

NumPy, SciPy and CAMB each bring a pool of threads that spin for a while after their work. Between many small products
the pools take the cores from one another, and two threads are slower than one.
"""

import functools
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from threadpoolctl import ThreadpoolController


@functools.cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  The controller knows only the libraries that are loaded when it is made.

    return ThreadpoolController()


def small_products(small: bool = True) -> AbstractContextManager[Any]:
    """Return a context in which BLAS has one thread, if `small`. It never adds threads to those that are allowed."""
    return _controller().limit(limits=1, user_api="blas") if small else nullcontext()
