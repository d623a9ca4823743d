"""Signs of life: bars for slow loops on a terminal, and a line on stderr for any step that takes long."""

import math
import os
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager, suppress
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")
PATIENCE = 5.0
"""The seconds after which a step is first reported. The variable COVSIS_PROGRESS changes it, and 0 means never."""
LONGEST_SILENCE = 300.0
_loops: dict[object, str] = {}
_steps: dict[object, float] = {}
"""How far each running loop has come, and when each running step began. The innermost is last."""


def progress(items: Iterable[Item], what: str, total: int | None = None) -> Iterator[Item]:
    """Iterate, with a bar on the terminal once the loop has taken a second. Elsewhere `watched` reports the count."""
    total, key = len(items) if total is None and isinstance(items, Sized) else total, object()
    try:
        for done, item in enumerate(tqdm(items, desc=what, total=total, delay=1.0, leave=False, disable=None)):
            _loops[key] = f"{what}: {done} of {total or '?'} done"
            yield item
    finally:
        _loops.pop(key, None)


def patience() -> float:
    with suppress(ValueError):
        return seconds if (seconds := float(os.environ.get("COVSIS_PROGRESS", PATIENCE))) > 0 else math.inf
    return PATIENCE


@contextmanager
def watched(what: str) -> Iterator[None]:
    """Say that `what` is still running, after five seconds and then each time that its duration has doubled.

    A thread does this, so it covers single long calls such as CAMB's, and it reaches a batch job's log. A step keeps
    quiet while one inside it has run for long enough to speak for itself.
    """
    if (first := patience()) > threading.TIMEOUT_MAX:
        yield
        return
    finished, start = threading.Event(), time.perf_counter()

    def report() -> None:
        wait = first
        while not finished.wait(wait):
            now, loops = time.perf_counter(), list(_loops.values())
            seconds = now - start
            if not any(start < inner <= now - first for inner in list(_steps.values())):
                count = f" ({'; '.join(loops)})" if loops else ""
                tqdm.write(f"covsis: {what} has run for {seconds:.0f} s{count}.", file=sys.stderr)
            wait = min(seconds, LONGEST_SILENCE)

    thread = threading.Thread(target=report, daemon=True)
    _steps[finished] = start
    with suppress(RuntimeError):  # Under a tight ulimit there may be no room for a thread, and the work needs none.
        thread.start()
    try:
        yield
    finally:
        finished.set()
        if thread.ident:
            thread.join()
        del _steps[finished]
