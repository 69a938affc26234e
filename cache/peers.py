"""What the cache asks of the other processes that serve the same clients."""

from typing import Protocol


class Peers(Protocol):
    def writing(self, table: bytes, row: bytes | None) -> bool:
        """Whether one is writing this row, or with None, any row of the table."""

    def catch_up(self) -> None:
        """Apply their writes so far. This comes before every call."""
