"""Sharing patches of sky among MPI ranks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from scipy.spatial import cKDTree

from covsis.common.arrays import Floats, Ints
from covsis.common.progress import progress

Job = TypeVar("Job")


@dataclass(frozen=True)
class Workers:
    """`comm` is an MPI communicator, or None for this process alone. `threads` is for TreeCorr; None takes all."""

    comm: Any = None
    threads: int | None = None

    @property
    def is_first(self) -> bool:
        return self.comm is None or self.comm.rank == 0

    def share(self, jobs: Sequence[Job], what: str) -> Iterable[Job]:
        """Return this rank's jobs. The first rank shows its progress."""
        mine = jobs if self.comm is None else jobs[self.comm.rank :: self.comm.size]
        return progress(mine, what) if self.is_first else mine

    def add_up(self, array: Floats) -> None:
        """Replace a contiguous array by its sum over the ranks."""
        if self.comm is not None:
            from mpi4py import MPI

            self.comm.Allreduce(MPI.IN_PLACE, array)


def sky_order(position: Floats) -> Ints:
    """Return an order in which each half of the galaxies, each quarter and so on, is a compact patch of sky."""
    return np.asarray(cKDTree(position, leafsize=1, balanced_tree=True, compact_nodes=True).indices)
