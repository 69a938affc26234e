"""What scans leave in the cache: chunks of plain scans, and whole answers of the others.

The rules are those for single rows. A scan takes a token before its scanner is opened, and the
token notes each row in its range that is written from then on, or was being written already.
Nothing is stored over such a row, and a later write drops whatever covers it.
"""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Collection, Iterator
from operator import attrgetter

from .entry import Entry

# No row key is empty, or longer than 32,767 bytes.
FIRST, END = b"\0", b"\xff" * 2**15
# A write drops a whole chunk, so they are kept small.
MAX_ROWS, MAX_BYTES = 128, 256 * 1024
# A write checks every one of these. Past the first two, the oldest token is voided.
MAX_TOKENS, MAX_WRITTEN, MAX_SHAPES = 128, 1000, 32
# Answers are filed by the stem that all keys in their range share. A write checks those under
# each stem of its row, so both are bounded.
MAX_STEM, MAX_PER_STEM = 48, 512
ROW_OVERHEAD = 100

_start = attrgetter("row")


def after_prefix(prefix: bytes) -> bytes:
    stem = prefix.rstrip(b"\xff")
    return stem[:-1] + bytes([stem[-1] + 1]) if stem else END


def after(key: bytes) -> bytes:
    return key + b"\0" if len(key) < len(END) - 1 else after_prefix(key)


def weigh_rows(keys: list[bytes], items: list[bytes]) -> int:
    return sum(map(len, keys)) + sum(map(len, items)) + ROW_OVERHEAD * len(keys)


class Chunk(Entry):
    """Every row from `row` up to `end`. It has no body."""

    __slots__ = ("end", "items", "keys", "start")

    def __init__(self, start: bytes, end: bytes, keys: list[bytes], items: list[bytes]) -> None:
        super().__init__(start, "", b"", 0, 0)
        self.start, self.end, self.keys, self.items = start, end, keys, items

    def item(self, row: bytes) -> bytes | None:
        at = bisect_left(self.keys, row)
        return self.items[at] if self.keys[at : at + 1] == [row] else None

    @property
    def content_size(self) -> int:
        return weigh_rows(self.keys, self.items) + len(self.end) % len(END) + 2 * ROW_OVERHEAD


class Answer(Chunk):
    """All that one request returned from the keys `start` up to `end`. `row` is the request."""

    __slots__ = ("stem",)

    def __init__(
        self, request: bytes, start: bytes, end: bytes, keys: list[bytes], items: list[bytes]
    ) -> None:
        super().__init__(request, end, keys, items)
        self.start, stem = start, start[:MAX_STEM]
        while stem and after_prefix(stem) < end:
            stem = stem[:-1]
        self.stem = stem

    @property
    def content_size(self) -> int:
        return super().content_size + 2 * len(self.start) + 3 * ROW_OVERHEAD


class RangeFill:
    def __init__(self, shape: str, start: bytes, end: bytes, now: float) -> None:
        self.shape, self.start, self.end, self.started = shape, start, end, now
        self.written: set[bytes] = set()

    def chunks(
        self, start: bytes, end: bytes, keys: list[bytes], items: list[bytes]
    ) -> Iterator[Chunk]:
        """Cut up rows that are all that there are from `start` up to `end`."""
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
    """One table's chunks, which do not overlap within a shape, its answers, and its tokens."""

    def __init__(self) -> None:
        self.count = 0  # of chunks and answers
        self.chunks: dict[str, list[Chunk]] = {}
        self.tokens: dict[RangeFill, None] = {}  # those that are not void
        self._answers: dict[bytes, dict[Answer, None]] = {}  # by stem
        self._stem_lengths: Counter[int] = Counter()

    def clear(self) -> None:
        self.count = 0
        self.chunks.clear()
        self._answers.clear()
        self._stem_lengths.clear()

    def within(self, shape: str, start: bytes, end: bytes) -> Iterator[Chunk]:
        """Yield the chunks that overlap a range. None may be added or dropped meanwhile."""
        chunks = self.chunks.get(shape, ())
        for at in range(max(bisect_right(chunks, start, key=_start) - 1, 0), len(chunks)):
            if chunks[at].row >= end:
                break
            if chunks[at].end > start:
                yield chunks[at]

    def chunks_over(self, row: bytes) -> list[Chunk]:
        return [chunk for shape in self.chunks for chunk in self.within(shape, row, row + b"\0")]

    def covering(self, row: bytes) -> list[Chunk]:
        """Return the chunks and answers that a write to the row would make untrue."""
        found = self.chunks_over(row)
        for length in self._stem_lengths:
            if length <= len(row) and (answers := self._answers.get(row[:length])):
                found += [answer for answer in answers if answer.start <= row < answer.end]
        return found

    def displaced(self, chunk: Chunk) -> list[Chunk]:
        """Return what must be dropped before this is linked."""
        if not isinstance(chunk, Answer):
            return list(self.within(chunk.shape, chunk.row, chunk.end))
        answers = self._answers.get(chunk.stem, {})
        return [next(iter(answers))] if len(answers) >= MAX_PER_STEM else []

    def link(self, chunk: Chunk) -> None:
        self.count += 1
        if isinstance(chunk, Answer):
            self._answers.setdefault(chunk.stem, {})[chunk] = None
            self._stem_lengths[len(chunk.stem)] += 1
        else:
            chunks = self.chunks.setdefault(chunk.shape, [])
            chunks.insert(bisect_left(chunks, chunk.row, key=_start), chunk)

    def unlink(self, chunk: Chunk) -> None:
        self.count -= 1
        if isinstance(chunk, Answer):
            del self._answers[chunk.stem][chunk]
            if not self._answers[chunk.stem]:
                del self._answers[chunk.stem]
            self._stem_lengths -= Counter([len(chunk.stem)])
        else:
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

    def unwritten(self, token: RangeFill | None, start: bytes, end: bytes) -> bool:
        """Whether a token shows that nothing between two keys has changed since it was taken."""
        if token is None or token not in self.tokens:
            return False
        return not any(start <= row < end for row in token.written)

    def note_write(self, row: bytes) -> None:
        for token in [token for token in self.tokens if token.start <= row < token.end]:
            token.written.add(row)
            if len(token.written) > MAX_WRITTEN:
                del self.tokens[token]
