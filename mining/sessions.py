"""The moving window of recent reads, in sessions."""

from collections import deque

from .items import ALL_STREAMS, PAUSE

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
            self._bytes -= sum(map(len, oldest)) + _ITEM_OVERHEAD * len(oldest)
            oldest.clear()

    def interrupt(self) -> None:
        """End every session."""
        self._open.clear()
