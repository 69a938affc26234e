"""What the predictor asks of whoever fetches for it: the server's sockets, or the simulator."""

from collections.abc import Callable
from typing import Protocol

from palpatine.cache.table import Fill
from palpatine.mining.streams import Stream

from .routes import Route

Batch = list[tuple[Route, Fill]]  # rows of one table, for one call
# Hears of each row that arrives: stream, route, row, body, the time, and the fill's depth.
Follow = Callable[[Stream, Route, bytes, bytes, float, int], None]


class Prefetcher(Protocol):
    def room(self, table: bytes) -> int:
        """How many more prefetch calls may be sent now for a table."""

    def send(self, batch: Batch, stream: Stream, follow: Follow | None) -> None:
        """Fetch these rows in one call, and give each token back."""
