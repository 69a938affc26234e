"""What a mined policy may tell the cache. `refreshes` and `bonus` run on the hit path."""

from collections.abc import Callable, Sequence
from typing import Any

from ..model import Model

# From an item's prefix to the seconds that fetching a row of that table takes: 0 if not yet known.
FetchCost = Callable[[bytes], float]


class Adviser:
    ranks = False  # Its bonuses are ranks, which do not age.

    def __init__(
        self, model: Model, log: list[Any], fetch_cost: FetchCost = lambda prefix: 0
    ) -> None:
        """`log` goes to the policy's trainer: see `Learner.add`."""
        self.model, self.log, self.fetch_cost = model, log, fetch_cost
        self.time = 0.0  # of the last read, in seconds since 1970

    def refreshes(self, item: bytes) -> Sequence[bytes]:
        """Return the items to treat as if they had been read with this one."""
        return ()

    def bonus(self, prefix: bytes, row: bytes, size: int) -> float:
        """Say how long to keep an entry that has just been read, compared with others."""
        return 1

    def outdated(self, now: float) -> float | None:
        """If ranks that it gave have changed since the last call, return the least of them."""
        return None

    def preloads(self) -> Sequence[bytes]:
        """Return the items to fetch unasked, best first: the same object until they change."""
        return ()
