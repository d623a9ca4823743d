"""What a stage must know about MPI, without importing it."""

import importlib
import sys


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
