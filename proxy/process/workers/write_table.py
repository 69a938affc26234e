"""Shared memory through which each worker knows of the others' writes.

Every process has a slot that only it writes to, so there is no lock for a dying one to keep. A slot
holds counts of the writes under way, by hash, and a ring of notices.

1. Before a write is sent, its rows are counted, and then a notice of them is posted.
2. Before a read is served, every notice so far is applied. It drops the rows and voids their fills.
3. No fill begins for a row that another slot counts.

So a fill either began before the count, and the notice voids it, or begins after the write is over.
A reader that finds a ring overrun or garbled drops everything.
"""

import mmap
import os
import struct
import tempfile
from collections.abc import Callable
from typing import Any
from zlib import crc32

import msgpack

RING = 8 * 2**20
# Counts for rows, for tables with any write, and for tables that are blocked. The last is for all.
_ROWS, _TABLES = 2**16, 2**10
_EVERYTHING = _ROWS + 2 * _TABLES
_SLOT = RING + 4 * (_EVERYTHING + 2)
_FRAME = struct.Struct("II")  # a notice's length, and a checksum of it and its place

WRITTEN, CHANGED = "written", "changed"


def create(workers: int) -> "WriteTable":
    """Return the supervisor's view of a new table. Its slot is the last."""
    slots = workers + 1
    if hasattr(os, "memfd_create"):
        descriptor = os.memfd_create("palpatine")
    else:
        with tempfile.TemporaryFile() as file:
            descriptor = os.dup(file.fileno())
    os.ftruncate(descriptor, slots * (8 + _SLOT))
    return WriteTable(descriptor, slots, workers)


class WriteTable:
    def __init__(self, descriptor: int, slots: int, own: int) -> None:
        self.hear: Callable[..., None] = lambda *notice: None
        self.overrun: Callable[[], None] = lambda: None  # Some notices were missed.
        self.descriptor = descriptor
        self._memory = mmap.mmap(descriptor, 0)
        whole, self._own, self._width = memoryview(self._memory), own, 8 * slots
        self._heads = whole[: self._width].cast("Q")  # bytes ever posted, by slot
        starts = range(self._width, len(whole), _SLOT)
        self._rings = [whole[start : start + RING] for start in starts]
        self._others = [whole[start + RING : start + _SLOT].cast("I") for start in starts]
        self._counts = self._others.pop(own)
        self._seen = self._memory[: self._width]
        self._places = self._heads.tolist()
        # What a worker that died in this slot was writing, which may yet land.
        self._inherited = memoryview(bytes(self._counts)).cast("I")
        self._others.append(self._inherited)

    def disinherit(self) -> None:
        self._others.pop()
        for at, count in enumerate(self._inherited):
            if count:
                self._counts[at] -= count

    @property
    def busy(self) -> bool:
        return any(any(counts[_ROWS:]) for counts in self._others)

    def writing(self, table: bytes, row: bytes | None) -> bool:
        """Whether another process is writing this row, or with None, any row of the table."""
        seed = crc32(table)
        at = _ROWS + seed % _TABLES if row is None else crc32(row, seed) % _ROWS
        blocked = _ROWS + _TABLES + seed % _TABLES
        return any(c[at] or c[blocked] or c[_EVERYTHING] for c in self._others)

    def count(self, table: bytes | None, row: bytes | None, step: int) -> None:
        """Note that a write to a row, a table or everything begins (1) or is over (-1)."""
        seed, counts = crc32(table or b""), self._counts
        if row is None:
            counts[_ROWS + _TABLES + seed % _TABLES if table else _EVERYTHING] += step
            self.post(CHANGED, table)
            return
        counts[crc32(row, seed) % _ROWS] += step
        counts[_ROWS + seed % _TABLES] += step
        if row:  # The second notice covers a processor that lets the first overtake the count.
            self.post(WRITTEN, table, row)

    def post(self, *notice: Any) -> None:
        body, head, ring = msgpack.packb(notice), self._heads[self._own], self._rings[self._own]
        if len(body) > RING // 2:
            body = msgpack.packb((CHANGED, None))
        data, at = _FRAME.pack(len(body), crc32(body, head % 2**32)) + body, head % RING
        first = min(len(data), RING - at)
        ring[at : at + first], ring[: len(data) - first] = data[:first], data[first:]
        self._heads[self._own] = head + len(data)

    def catch_up(self) -> None:
        """This runs before every hit."""
        if (heads := self._memory[: self._width]) != self._seen:
            self._seen = heads
            for slot, head in enumerate(memoryview(heads).cast("Q")):
                place, self._places[slot] = self._places[slot], head
                if head != place and slot != self._own and not self._read(slot, place, head):
                    self.hear(CHANGED, None)
                    self.overrun()

    @property
    def posted(self) -> int:
        return self._heads[self._own]

    def replay(self, slot: int, posted: int) -> None:
        """Hear again all that a process has posted since it had posted that much."""
        self._places[slot], self._seen = posted, b""
        self.catch_up()

    def _read(self, slot: int, place: int, head: int) -> bool:
        if not 0 < head - place <= RING:
            return False
        ring, at = self._rings[slot], place % RING
        data = bytes(ring[at : at + head - place])
        data += ring[: head - place - len(data)]
        at = 0
        while at + _FRAME.size <= len(data):
            length, checksum = _FRAME.unpack_from(data, at)
            body = data[at + _FRAME.size : at + _FRAME.size + length]
            if not body or checksum != crc32(body, (place + at) % 2**32):
                return False
            self.hear(*msgpack.unpackb(body))
            at += _FRAME.size + length
        return at == len(data)
