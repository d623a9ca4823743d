"""What a stage must know about MPI, without importing it."""

import importlib
import sys
from collections.abc import Callable, Sequence
from typing import TypeVar

from covsis.common.progress import progress

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def mpi_rank_and_size() -> tuple[int, int]:
    """(0, 1) unless the program runs under MPI. Asking does not start MPI."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not mpi.Is_initialized() or mpi.Is_finalized():
        return 0, 1
    return mpi.COMM_WORLD.Get_rank(), mpi.COMM_WORLD.Get_size()


def abort_all_ranks_at_exit() -> None:
    """Under MPI, make this process's exit end the job: the other ranks would wait for it for ever."""
    if mpi_rank_and_size()[1] > 1:
        importlib.import_module("mpi4py.run").set_abort_status(1)


def shared_out(
    work: Callable[[Task], Outcome], tasks: Sequence[Task], what: str, together: bool
) -> tuple[list[Outcome], bool]:
    """Return the outcome of every task, and whether this process is the one that should save them.

    `together` promises that every rank makes this call now. Each then does a part, and all get the whole.
    """
    rank, size = mpi_rank_and_size() if together else (0, 1)
    own = [work(task) for task in (tasks[rank::size] if rank else progress(tasks[::size], what))]
    parts = sys.modules["mpi4py.MPI"].COMM_WORLD.allgather(own) if size > 1 else [own]
    return [parts[number % size][number // size] for number in range(len(tasks))], rank == 0
