"""What a mined policy may tell the cache. All but `preloads` run on the hit path."""

from collections.abc import Sequence
from typing import Any

from ..model import Model


class Adviser:
    def __init__(self, model: Model, log: list[Any]) -> None:
        """`log` goes to the policy's trainer: see `Learner.add`."""
        self.model, self.log = model, log
        self.time = 0.0  # of the last read, in seconds since 1970

    def refreshes(self, item: bytes) -> Sequence[bytes]:
        """Return the items to treat as if they had been read with this one."""
        return ()

    def bonus(self, prefix: bytes, row: bytes, size: int) -> float:
        """Say how long to keep an entry that has just been read, compared with others."""
        return 1

    def preloads(self) -> Sequence[bytes]:
        """Return the items to fetch unasked, best first: the same object until they change."""
        return ()
