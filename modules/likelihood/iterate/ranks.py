"""Calls from the first MPI rank to the same object on every rank."""

from collections.abc import Sequence
from typing import Any


class Ranks:
    """Every rank makes one, with its own `local` object. All but the first then `serve` until they are released."""

    def __init__(self, pool: Any, local: Any) -> None:
        self.pool, self.local = pool, local
        self.size = pool.size if pool else 1

    def scatter(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Have rank i call the method with arguments[i], and return the results in the order of the ranks."""
        if not self.pool:
            return [getattr(self.local, method)(*own) for own in arguments]
        self.pool.bcast((method, arguments))
        return self._answer(method, arguments)

    def serve(self) -> None:
        """Answer the first rank's calls until it calls `release`."""
        while (call := self.pool.bcast(None)) is not None:
            self._answer(*call)

    def release(self) -> None:
        if self.pool:
            self.pool.bcast(None)

    def _answer(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> Any:
        return self.pool.gather(getattr(self.local, method)(*arguments[self.pool.rank]))

    def everywhere(self, method: str, *arguments: Any) -> None:
        self.scatter(method, [arguments] * self.size)
