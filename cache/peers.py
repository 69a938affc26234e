"""What the cache asks of the other processes that serve the same clients."""

from typing import Protocol


class Peers(Protocol):
    def writing(self, table: bytes, row: bytes | None) -> bool:
        """Whether one is writing this row, or with None, any row of the table."""

    def count(self, table: bytes | None, row: bytes | None, step: int) -> None:
        """Tell them that a write to a row, a table or everything begins (1) or is over (-1)."""

    def catch_up(self) -> None:
        """Apply their writes so far. This comes before every call."""
