"""The moving window of recent reads, in sessions."""

from collections import deque
from typing import Any

from .items import ALL_STREAMS, MAX_ITEM, PAUSE

# An endless session is stored in pieces, so that its start can leave the window.
_PIECE = 4096
MAX_STREAMS = 20_000
_ITEM_OVERHEAD = 48


class Window:
    def __init__(self) -> None:
        self.max_reads = self.max_bytes = 0
        self.sessions: deque[list[bytes]] = deque()
        self.reads = self._bytes = 0
        self._open: dict[int, list[bytes]] = {}  # by stream

    def extend(self, reads: list[Any]) -> int:
        """Take part of the log, and return how many reads it held."""
        count, longest = 0, MAX_ITEM
        for at in range(0, len(reads), 2):
            stream, item = reads[at], reads[at + 1]
            if stream >= ALL_STREAMS and len(item) <= longest:
                self.add(stream, item)
                count += len(item) > 0
        return count

    def add(self, stream: int, item: bytes) -> None:
        if item == PAUSE:
            self._open.pop(stream, None)
            if stream == ALL_STREAMS:
                self.interrupt()
            return
        session = self._open.get(stream)
        if not session or len(session) >= _PIECE or 4 * len(session) > self.max_reads:
            if len(self._open) >= MAX_STREAMS:
                self.interrupt()
            session = self._open[stream] = []
            self.sessions.append(session)
        session.append(item)
        self.reads += 1
        self._bytes += len(item) + _ITEM_OVERHEAD
        while self.reads > self.max_reads or self._bytes > self.max_bytes:
            oldest = self.sessions.popleft()
            self.reads -= len(oldest)
            for each in oldest:
                self._bytes -= len(each) + _ITEM_OVERHEAD
            oldest.clear()

    def interrupt(self) -> None:
        """End every session."""
        self._open.clear()
