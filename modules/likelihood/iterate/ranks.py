"""Calls from the first MPI rank to the same object on every rank."""

from collections.abc import Sequence
from typing import Any

_local: Any = None


def _call(task: tuple[str, tuple[Any, ...]]) -> Any:
    return getattr(_local, task[0])(*task[1])


class Ranks:
    """Every rank makes one, with its own `local` object. The others then wait in CosmoSIS's pool."""

    def __init__(self, pool: Any, local: Any) -> None:
        global _local
        _local, self.pool = local, pool
        self.size = pool.size if pool else 1

    def scatter(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Rank i calls the method with arguments[i]."""
        tasks = [(method, own) for own in arguments]
        return self.pool.map(_call, tasks) if self.pool else [_call(task) for task in tasks]

    def everywhere(self, method: str, *arguments: Any) -> None:
        self.scatter(method, [arguments] * self.size)
