"""Chunks: every row of a table from one key up to another, as a scan saw them.

The rules are those for single rows. A scan takes a token before its scanner is opened, and the
token notes each row in its range that is written from then on, or was being written already. No
chunk is stored over such a row, and a later write drops the chunk that covers it.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterator
from operator import attrgetter

from .entry import Entry

# No row key is empty, or longer than 32,767 bytes.
FIRST, END = b"\0", b"\xff" * 2**15
# A write drops a whole chunk, so they are kept small.
MAX_ROWS, MAX_BYTES = 128, 256 * 1024
# A write checks every one of these. Past the first two, the oldest token is voided.
MAX_TOKENS, MAX_WRITTEN, MAX_SHAPES = 64, 1000, 32
ROW_OVERHEAD = 100

_start = attrgetter("row")


def after_prefix(prefix: bytes) -> bytes:
    stem = prefix.rstrip(b"\xff")
    return stem[:-1] + bytes([stem[-1] + 1]) if stem else END


def after(key: bytes) -> bytes:
    return key + b"\0" if len(key) < len(END) - 1 else after_prefix(key)


class Chunk(Entry):
    """It starts at `row`, and has no body."""

    __slots__ = ("end", "items", "keys")

    def __init__(self, start: bytes, end: bytes, keys: list[bytes], items: list[bytes]) -> None:
        super().__init__(start, "", b"", 0, 0)
        self.end, self.keys, self.items = end, keys, items

    @property
    def content_size(self) -> int:
        size = sum(map(len, self.keys)) + sum(map(len, self.items)) + len(self.end) % len(END)
        return size + ROW_OVERHEAD * (2 + len(self.keys))


class RangeFill:
    def __init__(self, shape: str, start: bytes, end: bytes, now: float) -> None:
        self.shape, self.start, self.end, self.started = shape, start, end, now
        self.written: set[bytes] = set()

    def chunks(self, end: bytes, keys: list[bytes], items: list[bytes]) -> Iterator[Chunk]:
        """Cut up the scan's next rows, which are all that there are before `end`."""
        start, self.start = self.start, end
        holes = sorted(row for row in self.written if start <= row < end)
        for stop in *holes, end:
            at, last = bisect_left(keys, start), bisect_left(keys, stop)
            while start < stop:
                first, size = at, 0
                while at < min(last, first + MAX_ROWS) and size < MAX_BYTES:
                    size += len(items[at])
                    at += 1
                cut = keys[at] if at < last else stop
                yield Chunk(start, cut, keys[first:at], items[first:at])
                start = cut
            start = after(stop)


class Ranges:
    """One table's chunks, which do not overlap within a shape, and its scans' tokens."""

    def __init__(self) -> None:
        self.chunks: dict[str, list[Chunk]] = {}
        self.tokens: dict[RangeFill, None] = {}  # those that are not void

    def within(self, shape: str, start: bytes, end: bytes) -> Iterator[Chunk]:
        """Yield the chunks that overlap a range. None may be added or dropped meanwhile."""
        chunks = self.chunks.get(shape, ())
        for at in range(max(bisect_right(chunks, start, key=_start) - 1, 0), len(chunks)):
            if chunks[at].row >= end:
                break
            if chunks[at].end > start:
                yield chunks[at]

    def covering(self, row: bytes) -> list[Chunk]:
        return [chunk for shape in self.chunks for chunk in self.within(shape, row, row + b"\0")]

    def link(self, chunk: Chunk) -> None:
        chunks = self.chunks.setdefault(chunk.shape, [])
        chunks.insert(bisect_left(chunks, chunk.row, key=_start), chunk)

    def unlink(self, chunk: Chunk) -> None:
        chunks = self.chunks[chunk.shape]
        del chunks[bisect_left(chunks, chunk.row, key=_start)]
        if not chunks:
            del self.chunks[chunk.shape]

    def begin(self, token: RangeFill, held: Collection[bytes]) -> None:
        if len(held) > MAX_WRITTEN or len({*self.chunks, token.shape}) > MAX_SHAPES:
            return
        if len(self.tokens) >= MAX_TOKENS:
            del self.tokens[next(iter(self.tokens))]
        token.written = {row for row in held if token.start <= row < token.end}
        self.tokens[token] = None

    def note_write(self, row: bytes) -> None:
        for token in [token for token in self.tokens if token.start <= row < token.end]:
            token.written.add(row)
            if len(token.written) > MAX_WRITTEN:
                del self.tokens[token]
