"""The route of a scan."""

from itertools import islice

from palpatine.cache.entry import Entry
from palpatine.cache.ranges import Chunk

from ..wire.scans import ScanShape
from .routes import Route

_LOOK_AHEAD = 64  # chunks


class RangeRoute(Route):
    """Its rows are ranges, as `ScanShape` spells them."""

    shape: ScanShape
    goes_on = 1.0  # the share of its scans that want a second batch

    def fresh(self, row: bytes, now: float) -> Entry | None:
        return self.chunk_at(self.shape.bounds(row)[0], now)

    def chunk_at(self, key: bytes, now: float) -> Chunk | None:
        chunk = next(self.rows.ranges.within(self.key, key, key + b"\0"), None)
        return chunk if chunk and not self.rows.blocked and self.serves(chunk, now) else None

    def next_cached(self, start: bytes, stop: bytes, now: float) -> bytes:
        """Return where the gap that begins at `start` ends."""
        for chunk in islice(self.rows.ranges.within(self.key, start, stop), _LOOK_AHEAD):
            if chunk.row > start and not self.rows.blocked and self.serves(chunk, now):
                return chunk.row
        return stop
